package transaction

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/loop"
)

// Why a request has no reply. It may still have run.
var (
	ErrTimeout         = errors.New("h248: no reply")
	ErrTooManyPendings = errors.New("h248: too many Pendings, and no reply")
	// ErrUnreadable and ErrRefused are joined with the [h248.Error] that says more.
	ErrUnreadable = errors.New("h248: the reply cannot be read")
	ErrRefused    = errors.New("h248: the peer refuses the whole message")
)

// A Peer is a gateway or a controller that requests are sent to. Its owner keeps
// one for as long as it talks to it, and may change the fields between events.
type Peer[A comparable] struct {
	// Addr is where requests go. Repeats go to the address of the moment.
	Addr     A
	Encoding h248.Encoding
	// Version is that of new requests. Zero means 1, in which a gateway registers.
	Version int
}

// A Reply is a peer's answer. Its Err method says whether the request failed there.
type Reply struct {
	h248.Transaction
	MID     h248.MID
	Version int
}

// An outstanding request has been sent and not yet answered.
type outstanding[A comparable] struct {
	peer    *Peer[A]
	id      h248.TransactionID
	message []byte
	done    func(*Reply, error)
	timer   loop.Timer

	to       A // where it last went
	deadline time.Time
	copies   int
	pendings int
	blamed   int // the copy after which the peer first complained
}

// Send asks a peer to run the actions. Later, and never from within Send, done gets
// the reply, or else why there is none. After abandon it gets nothing.
func (l *Layer[A]) Send(peer *Peer[A], actions []h248.Action, done func(*Reply, error)) (abandon func()) {
	l.lastID = l.lastID%maxID + 1
	message, err := l.encode(*peer, holding(h248.Transaction{Kind: h248.Request, ID: l.lastID, Actions: actions}))
	if err != nil {
		return l.cfg.After(0, func() { done(nil, err) })
	}
	o := &outstanding[A]{peer: peer, id: l.lastID, message: message, done: done, deadline: time.Now().Add(l.cfg.GiveUp)}
	l.outstanding[o.id] = o
	l.transmit(o)
	l.wait(o, l.cfg.Retransmit, l.cfg.Retransmit)
	return func() { l.forget(o) }
}

// Repeat sends at once, in order, the requests that await a reply from there, as when a connection has come up.
func (l *Layer[A]) Repeat(to A) {
	for _, o := range l.awaiting(func(o *outstanding[A]) bool { return o.peer.Addr == to }) {
		l.transmit(o)
	}
}

// awaiting returns those of the outstanding requests that match, oldest first.
func (l *Layer[A]) awaiting(match func(*outstanding[A]) bool) (found []*outstanding[A]) {
	for _, o := range l.outstanding {
		if match(o) {
			found = append(found, o)
		}
	}
	slices.SortFunc(found, func(a, b *outstanding[A]) int { return cmp.Compare(l.lastID-b.id, l.lastID-a.id) })
	return found
}

func (l *Layer[A]) transmit(o *outstanding[A]) {
	o.to = o.peer.Addr
	o.copies++
	l.cfg.Send(o.to, o.message)
}

// wait repeats a request after d. The next wait is drawn from the upper half of twice the base (D.1.3).
func (l *Layer[A]) wait(o *outstanding[A], d, base time.Duration) {
	if l.cfg.Reliable { // D.2.3: only a lost connection loses a message
		d = max(d, l.cfg.MaxRetransmit)
	}
	o.timer.Start(l.cfg.After, min(d, time.Until(o.deadline)), func() {
		switch {
		case time.Now().Before(o.deadline):
			l.stats.Repeated++
			l.transmit(o)
			base = min(base, l.cfg.MaxRetransmit/2+1)
			l.wait(o, base+time.Duration(l.jitter(int64(base))), 2*base)
		case o.pendings > l.cfg.PendingLimit:
			l.finish(o, nil, ErrTooManyPendings)
		default:
			l.finish(o, nil, ErrTimeout)
		}
	})
}

// asked returns the request that an answer from there is for, or nil.
func (l *Layer[A]) asked(from A, id h248.TransactionID) *outstanding[A] {
	if o := l.outstanding[id]; o != nil && (l.cfg.SamePeer(o.to, from) || l.cfg.SamePeer(o.peer.Addr, from)) {
		return o
	}
	return nil
}

// receivePending gives the peer more time (D.1.4). One over the limit may be
// the network's copy, so it does not end the request, but nor does it buy time.
func (l *Layer[A]) receivePending(from A, id h248.TransactionID) {
	o := l.asked(from, id)
	if o == nil {
		return
	}
	if o.pendings++; o.pendings <= l.cfg.PendingLimit {
		next := l.cfg.PeerExecution + l.cfg.Retransmit
		o.deadline = time.Now().Add(max(l.cfg.GiveUp, next))
		l.wait(o, next, next)
	}
}

func (l *Layer[A]) receiveReply(source Peer[A], r *Reply) {
	if r.ImmAckRequired { // for a repeat too, since the ack may have been lost
		l.tell(source, holding(h248.Transaction{Kind: h248.Ack, Acks: []h248.AckRange{{First: r.ID, Last: r.ID}}}))
	}
	if o := l.asked(source.Addr, r.ID); o != nil {
		l.finish(o, r, nil)
	}
}

// receiveComplaint handles an error that names no transaction. It may be about any message
// of ours, so a request is given up only when two of its copies have each been followed by one.
func (l *Layer[A]) receiveComplaint(from A, err *h248.Error) {
	if l.cfg.Complaint != nil {
		l.cfg.Complaint(from, err)
	}
	for _, o := range l.awaiting(func(o *outstanding[A]) bool { return o.to == from && o.pendings == 0 }) {
		if o.blamed = cmp.Or(o.blamed, o.copies); o.copies > o.blamed && l.outstanding[o.id] == o {
			l.finish(o, nil, errors.Join(ErrRefused, err))
		}
	}
}

func (l *Layer[A]) finish(o *outstanding[A], r *Reply, err error) {
	l.forget(o)
	o.done(r, err)
}

func (l *Layer[A]) forget(o *outstanding[A]) {
	o.timer.Stop()
	delete(l.outstanding, o.id)
}
