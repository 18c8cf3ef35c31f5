package sipgohost

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/plugin"
)

const (
	maxRedirects = 5
	// maxForks bounds the dialogs that one INVITE may create.
	maxForks = 16
)

// An outgoing is the search for someone to answer: an INVITE, tried at each hop
// and each redirection in turn.
type outgoing struct {
	setup   plugin.Setup
	target  *sip.Uri // nil for the number of setup.To
	headers []sip.Header
	// unvouched withholds our credentials and the asserted identity.
	unvouched bool

	progress func(plugin.Progress)
	answered func(*leg)
	failed   func(*sip.Response)

	s          *session
	first      *dialog // the Call-ID, tag and CSeq that all attempts share
	hops       []proxy
	redirects  []sip.Uri
	redirected int
	expiry     sessionTimer
	attempt    *attempt
	alerting   bool
}

// An attempt is one INVITE transaction, with the dialogs that it creates.
type attempt struct {
	*outgoing
	exchange
	dialog    *dialog
	forks     map[string]*leg         // by the peer's tag
	acks      map[string]*sip.Request // the same
	sent      *sip.Request            // the INVITE, once a 1xx allows a CANCEL
	decided   bool                    // its first final response has come
	late      []*sip.Response
	cancelled plugin.Cause
	timer     loop.Timer
}

func (s *session) invite(o *outgoing) {
	o.s, o.expiry.interval, s.outgoing = s, s.host.opts.SessionExpires, o
	o.first = s.host.newDialog(party{tag: s.newTag()}, sip.Uri{}, hop{})
	s.call.TraceDialog(o.first.callID)
	s.log.Debug("SIP call placed", "sip_call_id", o.first.callID)
	o.aim()
}

// aim starts on a new target. It goes straight there only if that is somewhere that may call us.
func (o *outgoing) aim() {
	o.hops = o.s.hops
	if o.target != nil && o.s.host.Allows(hostAddr(o.target.Host)) {
		o.hops = []proxy{{hopOf(*o.target), *o.target}}
	}
	if len(o.hops) == 0 {
		o.fail(assumed(sip.StatusNotFound))
		return
	}
	o.try()
}

// try sends the INVITE to the first of the hops that are left.
func (o *outgoing) try() {
	s, via := o.s, o.hops[0]
	domain, toNode := s.host.domainAt(via), o.setup.Node.IsValid() && o.target == nil
	if o.first.remote.uri.Scheme == "" {
		from := fromOf(o.setup.From, domain)
		o.first.local.name, o.first.local.uri = from.name, from.uri
		o.first.remote.uri = *cmp.Or(o.target, new(uriOf(o.setup.To, domain)))
	}
	d := *o.first
	d.target, d.flow = *cmp.Or(o.target, new(uriOf(o.setup.To, domain))), via.hop
	a := &attempt{outgoing: o, dialog: &d, forks: map[string]*leg{}, acks: map[string]*sip.Request{}}
	a.exchange = exchange{credentials: s.credentials, provisional: a.receiveProvisional, final: a.receiveFinal, repeated: a.receiveRepeated}
	if o.unvouched {
		a.credentials = Credentials{}
	}
	a.build = func() *sip.Request {
		if a.cancelled != 0 {
			return nil
		}
		o.first.localSeq++
		d.localSeq, a.sent = o.first.localSeq, nil
		req := d.numbered(sip.INVITE, d.localSeq, slices.Concat([]sip.Header{d.contact()}, capabilities(), o.expiry.request(), o.headers)...)
		*req.MaxForwards() = sip.MaxForwardsHeader(cmp.Or(o.setup.Hops, defaultMaxForwards))
		req.AppendHeader(sip.NewHeader("P-Early-Media", "supported"))
		identify(req, o.setup, domain, (toNode || s.host.trusts(via.addr)) && !o.unvouched)
		if toNode {
			req.AppendHeader(sip.NewHeader(passHeader, o.setup.Pass))
		}
		setBody(req, sdpType, o.setup.SDP)
		return req
	}
	o.attempt = a
	if s.send(&a.exchange); toNode {
		a.awaitNode()
	} else if len(o.hops) > 1 {
		a.timer.Start(s.after, failOverAfter, func() {
			a.cancel(plugin.CauseTimerExpiry)
			o.failOver()
		})
	}
}

func (o *outgoing) failOver() {
	o.s.host.proxies.mark(o.hops[0].hop, false)
	o.hops = o.hops[1:]
	o.try()
}

func (o *outgoing) fail(res *sip.Response) {
	o.s.outgoing = nil
	o.failed(res)
}

// cancel gives the search up, if there is one.
func (o *outgoing) cancel(cause plugin.Cause) {
	if o != nil {
		o.s.outgoing = nil
		o.attempt.cancel(cause)
	}
}

// cancel follows RFC 3261 9.1: the CANCEL waits for a 1xx, and the final response for 64*T1.
func (a *attempt) cancel(cause plugin.Cause) {
	a.cancelled = cause
	a.timer.Stop()
	invite := a.sent
	if invite == nil {
		return
	}
	a.timer.Start(a.s.after, sip.Timer_B, a.abandon)
	a.s.send(&exchange{final: func(*sip.Request, *sip.Response) {}, build: func() *sip.Request {
		req := a.dialog.numbered(sip.CANCEL, invite.CSeq().SeqNo, reason(cause))
		req.ReplaceHeader(invite.Via().Clone())
		a.s.host.aim(req, hop{transport: transport(invite.Transport()), hostPort: invite.Destination()})
		return req
	}})
}

// fork returns the leg of the peer that sent a response, or nil if there are too many.
func (a *attempt) fork(res *sip.Response) *leg {
	tag := tagOf(res.To().Params)
	if a.forks[tag] == nil && (len(a.forks) < maxForks || res.IsSuccess()) {
		l := a.s.newLeg(a.dialog.answeredBy(res))
		l.ours, l.expiry, a.forks[tag] = true, a.expiry, l
	}
	return a.forks[tag]
}

func (a *attempt) receiveProvisional(req *sip.Request, res *sip.Response) {
	if a.sent == nil {
		a.sent = req
		if a.timer.Stop(); a.cancelled != 0 {
			a.cancel(a.cancelled)
		}
	}
	if res.StatusCode == sip.StatusTrying || a.cancelled != 0 {
		return
	}
	l := a.fork(res)
	if l == nil || l.closed {
		return
	}
	rseq, err := strconv.ParseUint(value(res, "RSeq"), 10, 32)
	reliable := err == nil && lists(res, "Require", "100rel")
	if reliable {
		if l.rseq != 0 && rseq != l.rseq+1 { // RFC 3262 4: a repeat, or out of order
			return
		}
		l.rseq = rseq
		rack := sip.NewHeader("RAck", fmt.Sprintf("%d %d INVITE", rseq, req.CSeq().SeqNo))
		l.send(func() *sip.Request { return l.request(sip.PRACK, rack) }, func(*sip.Response) {})
	}
	p := plugin.Progress{}
	if sdp, _ := sdpOf(res); sdp != nil && !l.settled {
		l.earlyMedia = l.earlyMedia || l.remoteSDP == nil
		l.remoteSDP, l.settled, p.SDP = sdp, reliable, sdp
	}
	if gates := values(res, "P-Early-Media"); len(gates) > 0 { // RFC 5009 8
		switch strings.ToLower(gates[0]) {
		case "sendrecv", "sendonly":
			l.earlyMedia = true
		case "recvonly", "inactive":
			l.earlyMedia = false
		}
	}
	a.alerting = a.alerting || res.StatusCode == sip.StatusRinging
	p.Alerting = a.alerting
	for _, fork := range a.forks {
		p.EarlyMedia = p.EarlyMedia || fork.earlyMedia && !fork.closed
	}
	a.s.hearFrom(l.flow.addr)
	a.progress(p)
}

func (a *attempt) receiveFinal(req *sip.Request, res *sip.Response) {
	a.timer.Stop()
	var winner *leg
	if res.IsSuccess() && res.To() != nil {
		winner = a.confirm(req, res)
	}
	for _, l := range a.forks {
		if l != winner && !l.closed {
			l.close()
		}
	}
	a.decided = true
	a.turnAwayLate(req)
	o := a.outgoing
	switch {
	case a.cancelled != 0:
		if winner != nil { // the 200 crossed our CANCEL
			winner.hangUp(a.cancelled)
		}
	case winner != nil:
		o.s.outgoing = nil
		o.s.host.proxies.mark(o.hops[0].hop, true)
		winner.confirmExpiry(res)
		o.answered(winner)
	case o.expiry.raise(res):
		o.try()
	case hopFailed(res) && len(o.hops) > 1:
		o.failOver()
	default:
		o.redirect(res)
	}
}

// confirm acknowledges a 2xx (RFC 3261 13.2.2.4).
func (a *attempt) confirm(req *sip.Request, res *sip.Response) *leg {
	tag := tagOf(res.To().Params)
	seq := a.dialog.localSeq
	if early := a.forks[tag]; early != nil {
		if seq = early.localSeq; early.closed {
			delete(a.forks, tag)
		}
	}
	l := a.fork(res)
	remoteSeq := l.remoteSeq
	l.dialog = a.dialog.answeredBy(res) // the route set is worked out afresh
	l.localSeq, l.remoteSeq = seq, remoteSeq
	l.confirmed, l.updates = true, lists(res, "Allow", "UPDATE")
	if sdp, _ := sdpOf(res); sdp != nil && !l.settled {
		l.remoteSDP = sdp
	}
	a.acks[tag] = ackFor(l.dialog, req)
	a.s.acknowledge(a.acks[tag])
	return l
}

// receiveRepeated acknowledges a 2xx that was sent again, and turns away one from another fork.
func (a *attempt) receiveRepeated(req *sip.Request, res *sip.Response) {
	if res.To() == nil {
		return
	}
	alive := a.s.do(func() {
		if ack := a.acks[tagOf(res.To().Params)]; ack != nil {
			a.s.acknowledge(ack)
		} else if len(a.acks) <= maxForks {
			// The first 2xx may still be on its way to the loop, and then has to win.
			a.late = append(a.late[:min(len(a.late), maxForks)], res)
			a.turnAwayLate(req)
		}
	})
	if alive {
		return
	}
	// The call is over, but that peer does not know it.
	s := a.s.host.newSession()
	s.do(func() {
		l := s.newLeg(a.dialog.answeredBy(res))
		l.confirmed = true
		s.acknowledge(ackFor(l.dialog, req))
		l.hangUp(plugin.CauseNormalClearing)
	})
}

func (a *attempt) turnAwayLate(req *sip.Request) {
	for ; a.decided && len(a.late) > 0; a.late = a.late[1:] {
		if res := a.late[0]; a.acks[tagOf(res.To().Params)] == nil {
			a.confirm(req, res).hangUp(plugin.CauseNormalClearing)
		}
	}
}

// redirect tries the next target that a 3xx has named (RFC 3261 8.1.3.4), or else fails.
func (o *outgoing) redirect(res *sip.Response) {
	if res.StatusCode >= 300 && res.StatusCode <= sip.StatusMovedTemporarily {
		var contacts []*sip.ContactHeader
		for _, header := range res.GetHeaders("Contact") {
			if contact, ok := header.(*sip.ContactHeader); ok && isDialable(contact.Address) {
				contacts = append(contacts, contact)
			}
		}
		slices.SortStableFunc(contacts, func(a, b *sip.ContactHeader) int { return cmp.Compare(preference(b), preference(a)) })
		for i, contact := range contacts[:min(len(contacts), maxRedirects)] {
			o.redirects = slices.Insert(o.redirects, i, contact.Address)
		}
	}
	const globalFailure = 600
	if len(o.redirects) == 0 || o.redirected == maxRedirects || res.StatusCode >= globalFailure {
		o.fail(res)
		return
	}
	target := o.redirects[0]
	target.Headers = nil
	o.target, o.redirects = &target, o.redirects[1:]
	o.redirected++
	o.aim()
}

func isDialable(uri sip.Uri) bool {
	return !strings.ContainsFunc(uri.String(), func(r rune) bool { return r <= ' ' }) &&
		(uri.Scheme == "tel" || (uri.Scheme == "sip" || uri.Scheme == "sips") && uri.Host != "")
}

func preference(contact *sip.ContactHeader) float64 {
	q, _ := param(contact.Params, "q")
	if n, err := strconv.ParseFloat(q, 64); err == nil {
		return n
	}
	return 1
}
