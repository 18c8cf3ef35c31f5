package sipgohost

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"
	"weak"

	"github.com/emiago/sipgo/sip"

	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/plugin"
)

// A serverInvite is an INVITE or a re-INVITE from the peer. Its methods do
// nothing on a nil one, which is a leg's when no INVITE is under way.
type serverInvite struct {
	*request
	leg           *leg
	settled       chan struct{}
	timer, expiry loop.Timer
	onCancel      func(*sip.Request)

	first        bool // it creates the dialog
	offerless    bool
	reliable     bool // provisional responses are (RFC 3262)
	described    bool // our SDP has gone out reliably
	awaitsAnswer bool // and it was an offer
	accepted     bool // our 2xx is out

	rseq    uint32
	unacked bool
	next    func() // the latest response that waits for the PRACK
}

// acceptLeg starts a dialog for a new INVITE.
func (s *session) acceptLeg(r *request) *leg {
	l := s.newLeg(serverDialog(r, s.newTag()))
	in := l.serve(r)
	cancelled := func(cause plugin.Cause) {
		if l.invite == in && !in.accepted {
			in.settle()
			l.lost(cause)
		}
	}
	// sipgo calls back with the transaction locked, which the loop may be waiting for. It keeps
	// the callback for 32 s, which must not keep the whole call from being collected.
	in.onCancel = func(cancel *sip.Request) { s.post(func() { cancelled(reasonOf(cancel, s.causeOfCancel())) }) }
	unsettled := weak.Make(in)
	if !r.tx.OnCancel(func(cancel *sip.Request) {
		if in := unsettled.Value(); in != nil {
			go in.onCancel(cancel)
		}
	}) {
		s.loop.Later(s.guarded(func() { cancelled(s.causeOfCancel()) }))
	}
	if limit := parseSeconds(value(r, "Expires")); limit > 0 { // RFC 3261 13.3.1
		in.expiry.Start(s.after, limit, func() {
			if !in.accepted {
				in.refuse(sip.StatusRequestTerminated)
				l.lost(plugin.CauseNoAnswer)
			}
		})
	}
	r.reply(sip.StatusTrying)
	r.tag = l.local.tag
	return l
}

func (l *leg) serve(r *request) *serverInvite {
	offer, _ := sdpOf(r)
	l.updates = l.updates || lists(r, "Allow", "UPDATE")
	l.invite = &serverInvite{
		request: r, leg: l, settled: make(chan struct{}), first: !l.confirmed, offerless: offer == nil,
		reliable: lists(r, "Require", "100rel") || hasPreconditions(offer), rseq: rand.Uint32N(1 << 30),
	}
	return l.invite
}

// wait holds sipgo's handler goroutine, whose return would end the transaction.
func (in *serverInvite) wait() {
	if in == nil {
		return
	}
	s := in.leg.s
	for {
		select {
		case ack := <-in.tx.Acks(): // one that reuses the INVITE's branch
			s.post(func() { in.acknowledged(ack) })
		case <-in.settled:
			return
		case <-s.loop.Done():
			return
		}
	}
}

// settle ends the INVITE's hold on its leg.
func (in *serverInvite) settle() {
	if l := in.leg; l.invite == in {
		l.invite = nil
		in.timer.Stop()
		in.expiry.Stop()
		close(in.settled)
	}
}

func (in *serverInvite) refuse(status int, extra ...sip.Header) {
	if in == nil {
		return
	}
	if !in.accepted {
		in.reply(status, extra...)
	}
	in.settle()
}

func (in *serverInvite) progress(p plugin.Progress) {
	if in == nil || in.accepted {
		return
	}
	if in.unacked { // RFC 3262 3: one at a time
		in.next = func() { in.progress(p) }
		return
	}
	status := sip.StatusSessionInProgress
	if p.Alerting {
		status = sip.StatusRinging
	}
	res := in.response(status, append(capabilities(), in.leg.contact())...)
	if len(headers(in, "P-Early-Media")) > 0 { // RFC 5009
		res.AppendHeader(sip.NewHeader("P-Early-Media", map[bool]string{true: "sendonly", false: "inactive"}[p.EarlyMedia]))
	}
	in.lendTag(res.To())
	if !in.reliable {
		setBody(res, sdpType, p.SDP)
		if in.send(res) { // RFC 3261 13.3.1.1: or a proxy may give up
			in.timer.Start(in.leg.s.after, time.Minute, func() { in.progress(p) })
		}
		return
	}
	if in.offerless && !in.described { // RFC 3262 5: the first reliable response makes the offer
		p.SDP, _ = ask(in.leg.s.call.RequestOffer)
	}
	in.describe(res, p.SDP)
	in.rseq++
	res.AppendHeader(sip.NewHeader("Require", "100rel"))
	res.AppendHeader(sip.NewHeader("RSeq", fmt.Sprint(in.rseq)))
	in.unacked = true
	in.repeat(res, sip.Timer_B, func() { in.leg.lost(plugin.CauseTimerExpiry) })
}

// lendTag puts our tag in the request, from which sipgo makes the 487 for a CANCEL (RFC 3261 8.2.6.2). sipgo has
// no lock for that, so it waits for the first response that shows the tag, long after sipgo's own 100 can be sent.
// A CANCEL at this very moment finds the old header or the new one, and nothing torn.
func (in *serverInvite) lendTag(to *sip.ToHeader) {
	if tagOf(in.To().Params) == "" && in.tx.Err() == nil {
		in.ReplaceHeader(sip.HeaderClone(to))
	}
}

// describe adds our SDP to a reliable response, unless an earlier one had it.
func (in *serverInvite) describe(res *sip.Response, sdp []byte) {
	if !in.described && len(sdp) > 0 {
		in.described, in.awaitsAnswer = true, in.offerless
		setBody(res, sdpType, sdp)
	}
}

func (in *serverInvite) answer(sdp []byte) {
	if in == nil || in.accepted {
		return
	}
	if in.unacked {
		in.next = func() { in.answer(sdp) }
		return
	}
	l := in.leg
	in.accepted, l.confirmed = true, true
	res := in.response(sip.StatusOK, append(append(capabilities(), l.contact()), l.acceptExpiry(in.request)...)...)
	in.describe(res, sdp)
	in.repeat(res, sip.T2, func() { // RFC 3261 13.3.1.4: the dialog stands, and is ended at once
		in.settle()
		l.lost(cmp.Or(l.parting, plugin.CauseTimerExpiry))
	})
}

// send reports whether the response went out. If not, a CANCEL has just won or the peer has gone.
func (in *serverInvite) send(res *sip.Response) bool {
	if in.respond(res) {
		return true
	}
	if in.settle(); in.first {
		in.leg.confirmed = false
		in.leg.lost(plugin.CauseNormalClearing)
	}
	return false
}

// repeat sends a response at doubling intervals until it is acknowledged, for at most 64*T1.
func (in *serverInvite) repeat(res *sip.Response, longest time.Duration, gaveUp func()) {
	deadline := time.Now().Add(sip.Timer_B)
	var wait func(time.Duration)
	wait = func(interval time.Duration) {
		in.timer.Start(in.leg.s.after, min(interval, time.Until(deadline)), func() {
			if time.Until(deadline) <= 0 {
				gaveUp()
				return
			}
			in.respond(res)
			wait(min(2*interval, longest))
		})
	}
	if in.send(res) {
		wait(sip.T1)
	}
}

// takeAnswer reads the answer to our offer from a PRACK or an ACK. Without one there can be no audio.
func (in *serverInvite) takeAnswer(m message) bool {
	in.awaitsAnswer = false
	answer, _ := sdpOf(m)
	return !in.leg.carriesAudio() || in.leg.s.agree(answer) == nil
}

func (in *serverInvite) receivePRACK(r *request) {
	if in == nil || !in.unacked || strings.Join(strings.Fields(value(r, "RAck")), " ") != fmt.Sprintf("%d %d INVITE", in.rseq, in.CSeq().SeqNo) {
		r.reply(sip.StatusCallTransactionDoesNotExists)
		return
	}
	in.unacked = false
	in.timer.Stop()
	if offer, _ := sdpOf(r); in.awaitsAnswer {
		if r.reply(sip.StatusOK); !in.takeAnswer(r) {
			in.leg.lost(plugin.CauseBearerUnsupported)
			return
		}
	} else if offer == nil || !in.described {
		r.reply(sip.StatusOK)
	} else if answer, ok := in.leg.negotiate(r, offer); ok {
		res := r.response(sip.StatusOK)
		setBody(res, sdpType, answer)
		r.respond(res)
	}
	if next := in.next; next != nil {
		in.next = nil
		next()
	}
}

func (in *serverInvite) acknowledged(ack *sip.Request) {
	if in == nil || in.leg.invite != in || !in.accepted || ack.CSeq().SeqNo != in.CSeq().SeqNo {
		return
	}
	l := in.leg
	usable := !in.awaitsAnswer || in.takeAnswer(ack)
	if in.settle(); !usable && in.first {
		l.lost(plugin.CauseBearerUnsupported)
	}
	l.proceed()
}
