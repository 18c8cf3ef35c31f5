package sipgohost

import (
	"context"
	"fmt"
	"net/url"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/plugin"
)

// The audio is anchored in the gateway, so a transfer only swaps the call's SIP
// leg. The line or the trunk at the other end sees nothing of it.

const (
	transferTimeout = 3 * time.Minute
	// lingerTimeout is how long a transferor has to hang up by itself.
	lingerTimeout = 10 * time.Second
	// maxTransfers bounds the tags that one call can pile up.
	maxTransfers = 100
)

// receiveRefer calls the target, and reports how that goes (RFC 3515, RFC 5589).
func (l *leg) receiveRefer(r *request) {
	s := l.s
	targets := values(r, "Refer-To")
	if len(targets) != 1 {
		r.reply(sip.StatusBadRequest, warning("a REFER needs one Refer-To"))
		return
	}
	_, target, _, readable := parseParty(targets[0])
	method, _ := param(target.UriParams, "method")
	switch {
	case !readable || !isDialable(target) || method != "" && method != string(sip.INVITE):
		r.reply(sip.StatusBadRequest, warning("the Refer-To is not something to call"))
		return
	case l.host.opts.RefuseTransfers || !l.host.Allows(r.source()) || len(s.tags) > maxTransfers: // it would place a call at our expense
		r.reply(sip.StatusForbidden)
		return
	case s.current != l || !l.confirmed || s.outgoing != nil:
		r.reply(statusRequestPending)
		return
	}
	setup := plugin.Setup{From: s.self, To: numberOf(target)}
	ok := l.host.authorise(r, "", &setup)
	if ok {
		setup.SDP, ok = l.negotiate(r, nil)
	}
	if !ok {
		return
	}
	r.reply(sip.StatusAccepted, l.contact())

	// A proxy relays the REFERs of outside parties, who must not get a call made in the subscriber's name.
	o := &outgoing{setup: setup, target: &target, unvouched: !l.host.trusts(r.source()), progress: func(plugin.Progress) {}}
	if escaped, ok := param(target.Headers, "Replaces"); ok {
		replaces, _ := url.PathUnescape(escaped)
		o.headers = []sip.Header{sip.NewHeader("Replaces", plain(replaces)), sip.NewHeader("Require", "replaces")}
	}
	if by := value(r, "Referred-By"); by != "" {
		o.headers = append(o.headers, sip.NewHeader("Referred-By", plain(by)))
	}
	target.Headers = nil
	target.UriParams.Remove("method")
	l.transfer(o, r.CSeq().SeqNo)
}

func (l *leg) transfer(o *outgoing, id uint32) {
	s := l.s
	notify := func(status int, text string) {
		state := "terminated;reason=noresource"
		if status == sip.StatusTrying {
			state = "active;expires=" + seconds(transferTimeout+time.Minute)
		}
		l.enqueue(queued{
			method: sip.NOTIFY, contentType: "message/sipfrag", body: fmt.Sprintf("SIP/2.0 %d %s\r\n", status, plain(text)),
			headers: []sip.Header{l.contact(), sip.NewHeader("Event", fmt.Sprint("refer;id=", id)), sip.NewHeader("Subscription-State", state)},
		})
	}
	var timer loop.Timer
	o.failed = func(res *sip.Response) {
		timer.Stop()
		if notify(res.StatusCode, res.Reason); s.current == nil { // the transferor did not wait
			s.end(s.causeOf(res))
		}
	}
	o.answered = func(target *leg) {
		if target.takeAudio() != nil {
			target.hangUp(plugin.CauseBearerUnsupported)
			o.failed(assumed(sip.StatusNotAcceptableHere))
			return
		}
		s.current = target
		notify(sip.StatusOK, statusText[sip.StatusOK])
		timer.Start(s.after, lingerTimeout, func() { l.hangUp(plugin.CauseNormalClearing) })
	}
	timer.Start(s.after, transferTimeout, func() {
		if s.outgoing == o {
			o.cancel(plugin.CauseNoAnswer)
			o.failed(localFailure(nil))
		}
	})
	notify(sip.StatusTrying, statusText[sip.StatusTrying])
	if s.hops == nil {
		s.hops = s.host.hopsFor(o.setup)
	}
	s.invite(o)
}

// replacement names the dialog that an INVITE takes the place of (RFC 3891).
type replacement struct {
	callID, localTag, remoteTag string
	earlyOnly                   bool
}

func parseReplaces(r *request) (replacement, bool) {
	callID, params := parameters(value(r, "Replaces"))
	_, earlyOnly := params["early-only"]
	return replacement{callID, params["to-tag"], params["from-tag"], earlyOnly}, callID != ""
}

// replace follows RFC 3891 3.
func (s *session) replace(r *request, named replacement) *serverInvite {
	old := s.legOf(named.callID, named.localTag, named.remoteTag)
	offer, _ := sdpOf(r)
	switch {
	case old == nil || !old.confirmed && !old.ours:
		r.reply(sip.StatusCallTransactionDoesNotExists)
		return nil
	case !old.carriesAudio() || len(s.tags) > maxTransfers:
		r.reply(sip.StatusGlobalDecline)
		return nil
	case old.confirmed && named.earlyOnly:
		r.reply(sip.StatusBusyHere)
		return nil
	case !old.confirmed && offer == nil:
		r.reply(sip.StatusNotAcceptableHere, warning("picking up a call needs an offer"))
		return nil
	}
	s.call.TraceDialog(r.CallID().Value())
	sdp, ok := old.negotiate(r, offer)
	if !ok {
		return nil
	}
	s.outgoing.cancel(plugin.CauseNormalClearing)
	if s.current != nil {
		s.current.hangUp(plugin.CauseNormalClearing)
	}
	s.current = s.acceptLeg(r)
	invite := s.current.invite
	invite.answer(sdp)
	if !old.confirmed {
		_ = s.tell(func(ctx context.Context) error { return s.call.Answer(ctx, nil) })
	}
	return invite
}
