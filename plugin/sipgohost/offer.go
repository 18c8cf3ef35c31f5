package sipgohost

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/tandemgw/tandem/plugin"
)

// Offers and answers within a dialog: the peer's re-INVITE and UPDATE, and our own.

// carriesAudio reports whether the leg may change the call's media.
func (l *leg) carriesAudio() bool { return !l.s.ended && (l.s.current == l || l.ours && !l.confirmed) }

// takeAudio points the call's audio at a leg that has answered. Another fork may have had it since.
func (l *leg) takeAudio() error {
	if l.s.hearFrom(l.flow.addr); !l.reoffered {
		return l.s.agree(l.remoteSDP)
	}
	_, err := ask(func(ctx context.Context) ([]byte, error) { return l.s.call.Offer(ctx, l.remoteSDP) })
	return err
}

// negotiate returns the answer to the offer in a request, or else refuses the request and leaves the call as it was.
func (l *leg) negotiate(r *request, offer []byte) (sdp []byte, ok bool) {
	l.s.hearFrom(r.source())
	sdp, err := ask(func(ctx context.Context) ([]byte, error) {
		if offer == nil {
			return l.s.call.RequestOffer(ctx)
		}
		return l.s.call.Offer(ctx, offer)
	})
	if errors.Is(err, plugin.ErrSDP) {
		r.reply(sip.StatusNotAcceptableHere, warning(err.Error()))
	} else if err != nil {
		r.reply(sip.StatusRequestTerminated) // the call has just ended
	}
	return sdp, err == nil
}

func retryLater() sip.Header { return sip.NewHeader("Retry-After", strconv.Itoa(rand.N(11))) }

// receiveReinvite follows RFC 3261 14.2.
func (l *leg) receiveReinvite(r *request) *serverInvite {
	if in := l.invite; in != nil && in.accepted && !in.awaitsAnswer {
		in.settle() // the peer has our 2xx, or it would not ask again
		defer l.proceed()
	}
	offer, _ := sdpOf(r)
	switch {
	case l.invite != nil:
		r.reply(sip.StatusInternalServerError, retryLater())
	case l.offering || !l.confirmed:
		r.reply(statusRequestPending)
	case !l.carriesAudio():
		r.reply(sip.StatusNotAcceptableHere, warning("the call has left this dialog"))
	default:
		if sdp, ok := l.negotiate(r, offer); ok {
			l.refreshFrom(r)
			in := l.serve(r)
			in.answer(sdp)
			return in
		}
	}
	return nil
}

// receiveUpdate follows RFC 3311 5.2.
func (l *leg) receiveUpdate(r *request) {
	offer, _ := sdpOf(r)
	var answer []byte
	switch in := l.invite; {
	case offer == nil:
	case l.offering || in != nil && in.awaitsAnswer || l.ours && !l.confirmed && !l.settled:
		r.reply(statusRequestPending)
		return
	case in != nil && !in.described:
		r.reply(sip.StatusInternalServerError, retryLater())
		return
	case !l.carriesAudio():
		r.reply(sip.StatusNotAcceptableHere, warning("the call has left this dialog"))
		return
	default:
		var ok bool
		if answer, ok = l.negotiate(r, offer); !ok {
			return
		}
		l.remoteSDP, l.reoffered = offer, true
	}
	l.refreshFrom(r)
	res := r.response(sip.StatusOK, append(l.acceptExpiry(r), l.contact())...)
	setBody(res, sdpType, answer)
	r.respond(res)
}

// proceed does what had to wait for the leg to be free.
func (l *leg) proceed() {
	switch {
	case l.closed || l.invite != nil:
	case l.parting != 0:
		l.hangUp(l.parting)
	case l.wantsOffer && l.confirmed && !l.offering && !l.retry.Running() && l.carriesAudio():
		l.wantsOffer = false
		l.reinvite()
	}
}

// reinvite sends the gateway's present offer (RFC 3261 14.1).
func (l *leg) reinvite() {
	s := l.s
	offer, err := ask(s.call.RequestOffer)
	if err != nil {
		return
	}
	var ack *sip.Request
	x := &exchange{credentials: s.credentials}
	x.build = func() *sip.Request {
		req := l.request(sip.INVITE, slices.Concat([]sip.Header{l.contact()}, capabilities(), l.expiry.request())...)
		setBody(req, sdpType, offer)
		return req
	}
	x.repeated = func(*sip.Request, *sip.Response) {
		s.post(func() {
			if ack != nil {
				s.acknowledge(ack)
			}
		})
	}
	stopWaiting := s.after(sip.Timer_B, x.abandon) // sipgo's own timer stops at the first 1xx
	x.final = func(req *sip.Request, res *sip.Response) {
		stopWaiting()
		l.offering = false
		if res.IsSuccess() {
			l.refreshTarget(res.Contact())
			ack = ackFor(l.dialog, req)
			s.acknowledge(ack)
			if answer, _ := sdpOf(res); l.carriesAudio() {
				_ = s.agree(answer) // if it is unusable, the call stays as it was
			}
		}
		l.refreshed(req, res)
	}
	l.offering = true
	s.send(x)
}

// refreshed handles the outcome of our re-INVITE or UPDATE.
func (l *leg) refreshed(req *sip.Request, res *sip.Response) {
	seconds, _, _ := strings.Cut(strings.ReplaceAll(value(res, "Retry-After"), ";", " "), " ")
	again := func(pause time.Duration) {
		l.wantsOffer = true
		l.retry.Start(l.s.after, pause, l.proceed)
	}
	switch status := res.StatusCode; {
	case l.closed:
	case dialogLost(res):
		l.lost(l.s.causeOf(res))
	case status == statusRequestPending && l.ours: // glare: the end that placed the call waits longer
		again(2100*time.Millisecond + rand.N(1900*time.Millisecond))
	case status == statusRequestPending:
		again(rand.N(2 * time.Second))
	case status == sip.StatusInternalServerError && seconds != "":
		again(max(parseSeconds(seconds), time.Second))
	case l.expiry.raise(res):
		l.wantsOffer = true
	case req.Method == sip.UPDATE && (status == sip.StatusMethodNotAllowed || status == sip.StatusNotImplemented):
		l.updates, l.wantsOffer = false, true
	default:
		if l.confirmExpiry(res); req.IsInvite() && !res.IsSuccess() && l.carriesAudio() {
			_ = l.s.agree(nil)
		}
	}
	l.proceed()
}
