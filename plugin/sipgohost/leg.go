package sipgohost

import (
	"slices"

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
