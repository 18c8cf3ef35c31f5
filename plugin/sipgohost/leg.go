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

	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/plugin"
)

// A leg is one INVITE dialog of a session.
type leg struct {
	*dialog
	s         *session
	release   func()
	ours      bool // we sent the first INVITE
	confirmed bool
	closed    bool

	invite     *serverInvite // the peer's, until it is refused or acknowledged
	offering   bool          // our re-INVITE is out
	wantsOffer bool          // and one is needed, when nothing else is under way
	parting    plugin.Cause  // a BYE is needed, when our 2xx has its ACK
	retry      loop.Timer

	// Of a leg that our INVITE created.
	remoteSDP  []byte
	reoffered  bool // remoteSDP is an offer from an UPDATE, and not the answer to ours
	rseq       uint64
	settled    bool // the offer has had a reliable answer
	earlyMedia bool

	expiry  sessionTimer
	queue   []queued // INFOs and NOTIFYs, of which the first is out
	updates bool     // the peer takes UPDATE
}

func (s *session) newLeg(d *dialog) *leg {
	l := &leg{dialog: d, s: s, release: s.hold()}
	s.legs = append(s.legs, l)
	return l
}

// close forgets the leg, with no word to the peer.
func (l *leg) close() {
	l.closed = true
	l.retry.Stop()
	l.expiry.stop()
	l.invite.refuse(sip.StatusRequestTerminated) // RFC 3261 15.1.2
	l.s.legs = slices.DeleteFunc(l.s.legs, func(other *leg) bool { return other == l })
	if l.s.current == l {
		l.s.current = nil
	}
	l.release()
}

// hangUp ends the dialog in the way that its state allows.
func (l *leg) hangUp(cause plugin.Cause) {
	switch {
	case l.closed:
	case !l.confirmed && l.ours: // the CANCEL sees to it
	case !l.confirmed && cause == plugin.CauseCongestion && l.s.interworking() == plugin.RFC3398:
		l.invite.refuse(sip.StatusServiceUnavailable, retrySoon(), reason(cause))
		l.close()
	case !l.confirmed:
		l.invite.refuse(statusOf(cause, l.s.interworking()), reason(cause))
		l.close()
	case l.invite != nil: // RFC 3261 15: not before the ACK
		l.parting = cause
	default:
		l.send(func() *sip.Request { return l.request(sip.BYE, reason(cause)) }, func(*sip.Response) {})
		l.close()
	}
}

// lost ends the leg, and the call too unless a transfer is under way or done.
func (l *leg) lost(cause plugin.Cause) {
	carriedTheCall := l.s.current == l
	if l.hangUp(cause); carriedTheCall && l.s.outgoing == nil {
		l.s.end(cause)
	}
}

func (l *leg) send(build func() *sip.Request, done func(*sip.Response)) {
	l.s.send(&exchange{build: build, credentials: l.s.credentials, final: func(_ *sip.Request, res *sip.Response) { done(res) }})
}

func (l *leg) receive(r *request) *serverInvite {
	seq := r.CSeq().SeqNo
	switch {
	case r.IsAck():
		l.invite.acknowledged(r.Request)
		return nil
	case r.Method == sip.BYE: // whatever its CSeq, since sipgo can reorder requests
		r.reply(sip.StatusOK)
		carriedTheCall := l.s.current == l
		if l.close(); carriedTheCall && l.s.outgoing == nil {
			l.s.end(reasonOf(r, plugin.CauseNormalClearing))
		}
		return nil
	case seq < l.remoteSeq: // RFC 3261 12.2.2
		r.reply(sip.StatusInternalServerError, warning("the CSeq is out of order"))
		return nil
	}
	if l.remoteSeq = seq; !r.understood() {
		return nil
	}
	switch r.Method {
	case sip.INVITE:
		return l.receiveReinvite(r)
	case sip.UPDATE:
		l.receiveUpdate(r)
	case sip.PRACK:
		l.invite.receivePRACK(r)
	case sip.INFO:
		l.receiveInfo(r)
	case sip.REFER:
		l.receiveRefer(r)
	case sip.OPTIONS:
		r.reply(sip.StatusOK, capabilities()...)
	case sip.CANCEL, sip.NOTIFY:
		r.reply(sip.StatusCallTransactionDoesNotExists)
	default:
		r.reply(sip.StatusMethodNotAllowed, capabilities()...)
	}
	return nil
}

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

// maxQueued bounds the requests that wait their turn on one leg.
const maxQueued = 32

type queued struct {
	method      sip.RequestMethod
	headers     []sip.Header
	contentType string
	body        string
}

// enqueue sends requests one at a time, so that they arrive in order.
func (l *leg) enqueue(q queued) {
	if l.closed || len(l.queue) == maxQueued {
		return
	}
	if l.queue = append(l.queue, q); len(l.queue) == 1 {
		l.sendQueued()
	}
}

func (l *leg) sendQueued() {
	q := l.queue[0]
	l.send(func() *sip.Request {
		req := l.request(q.method, q.headers...)
		setBody(req, q.contentType, []byte(q.body))
		return req
	}, func(*sip.Response) {
		if l.queue = l.queue[1:]; len(l.queue) > 0 && !l.closed {
			l.sendQueued()
		}
	})
}
