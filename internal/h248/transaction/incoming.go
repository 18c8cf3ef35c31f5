package transaction

import (
	"errors"
	"time"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/loop"
)

// maxRunning is how many requests may await their replies. More get error 510.
const maxRunning = 1 << 14

// A Request is a transaction to run. Its Peer is where it came from, in which
// version and encoding, and so where the reply goes, and how.
type Request[A comparable] struct {
	Peer[A]
	MID     h248.MID
	ID      h248.TransactionID
	Actions []h248.Action
}

// A boot is what tells one registration from the next. It is zero for any other request.
type boot struct {
	reason h248.Reason
	time   h248.Timestamp
}

func (r *Request[A]) boot() boot {
	if len(r.Actions) > 0 && len(r.Actions[0].Commands) > 0 {
		if c := r.Actions[0].Commands[0]; c.Termination == h248.Root && c.Services != nil && c.Services.Method == h248.Restart {
			return boot{c.Services.Reason, c.Services.Time}
		}
	}
	return boot{}
}

// An incoming request is one that is running or was lately answered.
type incoming[A comparable] struct {
	source   Peer[A]
	mid      h248.MID
	id       h248.TransactionID
	boot     boot
	timer    loop.Timer
	pendings int

	reply   []byte    // nil before it is sent, and once it is acknowledged
	expires time.Time // zero while it runs
}

func (in *incoming[A]) isRunning() bool { return in.expires.IsZero() }

// receiveRequest runs a request, or refuses it with its fault, unless it is a repeat.
func (l *Layer[A]) receiveRequest(r *Request[A], fault *h248.Error) {
	in, boot := l.history.lookup(r.MID, r.ID), r.boot()
	switch {
	case in == nil && boot.reason == h248.ReasonColdBoot, in != nil && boot.reason != 0 && boot != in.boot:
		delete(l.history.senders, r.MID) // the peer has restarted, and counts its ids afresh
	case in != nil:
		l.answerRepeat(r.Addr, in)
		return
	}
	in = &incoming[A]{source: r.Peer, mid: r.MID, id: r.ID, boot: boot}
	l.history.add(in)
	if l.running++; fault == nil && l.running > maxRunning {
		fault = h248.Errorf(h248.CodeNoResources, "too many transactions are running")
	}
	if fault != nil {
		l.conclude(in, h248.Transaction{Error: fault})
		return
	}
	defer l.watch(in, 0) // also if Handle panics
	l.cfg.Handle(r, func(t h248.Transaction) { l.conclude(in, t) })
}

func (l *Layer[A]) answerRepeat(from A, in *incoming[A]) {
	l.stats.Duplicates++
	switch {
	case in.isRunning():
		in.source.Addr = from // the sender may have lost its other address
		l.pend(in)
	case in.reply != nil:
		l.cfg.Send(from, in.reply)
	default: // D.1.2.2: it has been acknowledged, so this copy was only delayed
	}
}

// watch sends a Pending each time that the execution time runs out (8.2.3).
func (l *Layer[A]) watch(in *incoming[A], overruns int) {
	if !in.isRunning() {
		return
	}
	in.timer.Start(l.cfg.After, l.cfg.Execution, func() {
		if overruns == l.cfg.PendingLimit {
			l.conclude(in, h248.Transaction{Error: &h248.Error{Code: h248.CodeTooManyPendings}})
			return
		}
		l.pend(in)
		l.watch(in, overruns+1)
	})
}

func (l *Layer[A]) pend(in *incoming[A]) {
	if in.pendings < l.cfg.PendingLimit {
		in.pendings++
		l.tell(in.source, holding(h248.Transaction{Kind: h248.Pending, ID: in.id}))
	}
}

// conclude sends the reply. Only the first counts.
func (l *Layer[A]) conclude(in *incoming[A], t h248.Transaction) {
	if !in.isRunning() {
		return
	}
	in.timer.Stop()
	l.running--
	t.Kind, t.ID, t.ImmAckRequired = h248.Reply, in.id, t.ImmAckRequired || in.pendings > 0 // D.1.4
	reply, err := l.encode(in.source, holding(t))
	if err != nil {
		t.Actions, t.Error = nil, h248.Errorf(h248.CodeInternal, "the reply cannot be written: %.200v", err)
		if cause, ok := errors.AsType[*h248.Error](err); ok && cause.Code == h248.CodeReplyTooLarge {
			t.Error = cause
		}
		reply, err = l.encode(in.source, holding(t))
	}
	if l.history.keep(in, reply); err == nil {
		l.cfg.Send(in.source.Addr, reply)
	}
}
