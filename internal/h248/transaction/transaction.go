// Package transaction makes H.248 reliable (H.248.1 clause 8 and Annex D): it
// repeats requests until they are answered, and runs each request that it
// receives at most once. Gateways and controllers both use it.
//
// A [Layer] has no socket, goroutine or lock. Its one owner feeds it messages
// and lends it a clock. The type A is whatever names a peer on the owner's
// transport, such as a [net/netip.AddrPort].
package transaction

import (
	"cmp"
	"errors"
	"math"
	"math/rand/v2"
	"time"

	"github.com/tandemgw/tandem/bicc/h248"
)

const (
	latestVersion = 2
	// maxID keeps ids within reach of peers that hold them in signed integers.
	maxID = math.MaxInt32
	// maxComplaints is how many message errors are sent in a second. It ends a
	// quarrel with a peer that answers each with something else unreadable.
	maxComplaints = 10
)

// Timers are those of Annex D.1 and of the root package. A zero field takes its default.
type Timers struct {
	// Retransmit is the wait before the first repeat of a request, 200 ms. It doubles
	// up to MaxRetransmit, 4 s, which is the only wait on a reliable transport.
	Retransmit, MaxRetransmit time.Duration
	// GiveUp is T-MAX: how long a request lasts with neither a reply nor a Pending, 20 s.
	GiveUp time.Duration
	// Execution is how long we work on a request before each Pending, 1 s.
	// PeerExecution is how long the peer has after each of its own, 1.5 s.
	Execution, PeerExecution time.Duration
	// PendingLimit is how many Pendings one transaction may have, 6.
	PendingLimit int
}

// WithDefaults returns t with its zero fields filled in.
func (t Timers) WithDefaults() Timers {
	return Timers{
		Retransmit: cmp.Or(t.Retransmit, 200*time.Millisecond), MaxRetransmit: max(cmp.Or(t.MaxRetransmit, 4*time.Second), t.Retransmit),
		GiveUp:    cmp.Or(t.GiveUp, 20*time.Second),
		Execution: cmp.Or(t.Execution, time.Second), PeerExecution: cmp.Or(t.PeerExecution, 1500*time.Millisecond),
		PendingLimit: cmp.Or(t.PendingLimit, 6),
	}
}

// Config connects a [Layer] to its owner.
type Config[A comparable] struct {
	// MID is our own.
	MID h248.MID
	Timers
	// Reliable says that the transport repeats what it loses, as TCP and SCTP do.
	Reliable bool
	// MaxSize is the longest message that the transport takes, if that is below [h248.MaxSize].
	MaxSize int

	// Send writes one message. It must not change it, nor call the layer.
	Send func(to A, message []byte)
	// After runs f on the owner's goroutine after d, unless cancel is called first.
	After func(d time.Duration, f func()) (cancel func())
	// Handle runs a new request. It calls reply with the Actions or the Error of the
	// result, before it returns or in a later event. Meanwhile the layer sends Pendings.
	// When those have run out it answers with error 506, and ignores reply.
	Handle func(r *Request[A], reply func(h248.Transaction))
	// SamePeer, if not nil, lets a reply come from another address than the one asked.
	SamePeer func(asked, from A) bool
	// Complaint, if not nil, gets each error that a peer sends about a whole message.
	Complaint func(from A, err *h248.Error)
}

// Stats counts a [Layer]'s troubles.
type Stats struct {
	// Malformed counts the messages with a fault, whether or not they could be answered.
	Malformed uint64
	// Repeated counts our retransmissions, and Duplicates the peers' that were not run.
	Repeated, Duplicates uint64
}

// A Layer is the transaction layer of one gateway or controller, for all its peers.
type Layer[A comparable] struct {
	cfg    Config[A]
	jitter func(n int64) int64
	stats  Stats

	lastID      h248.TransactionID
	outstanding map[h248.TransactionID]*outstanding[A]

	history history[A]
	running int

	complaints      int
	complaintsSince time.Time
}

// New returns a layer with no transactions.
func New[A comparable](cfg Config[A]) *Layer[A] {
	cfg.Timers, cfg.MaxSize = cfg.WithDefaults(), cmp.Or(cfg.MaxSize, h248.MaxSize)
	if cfg.SamePeer == nil {
		cfg.SamePeer = func(asked, from A) bool { return asked == from }
	}
	// A peer answers a repeated id from its history and runs nothing. Ids start
	// from the clock, which outruns them, so a restart repeats none.
	const idsPerSecond = 100_000
	ticks := time.Now().UnixNano() / int64(time.Second/idsPerSecond)
	return &Layer[A]{
		cfg: cfg, jitter: rand.Int64N, lastID: h248.TransactionID(ticks % maxID),
		outstanding: map[h248.TransactionID]*outstanding[A]{},
		history:     newHistory[A](cfg.GiveUp),
	}
}

// Stats returns the layer's counters.
func (l *Layer[A]) Stats() Stats { return l.stats }

// Receive handles the transactions of one message in order. It does not keep the message.
func (l *Layer[A]) Receive(from A, message []byte) {
	m, err := h248.Parse(message)
	source := Peer[A]{Addr: from, Encoding: h248.Detect(message)}
	if m != nil {
		source.Version = min(m.Version, latestVersion)
		l.dispatch(source, m)
	}
	if unread, ok := errors.AsType[*h248.ParseError](err); ok {
		l.stats.Malformed++
		source.Version = min(unread.Version, latestVersion)
		l.receiveFaults(source, unread)
	}
}

func (l *Layer[A]) dispatch(source Peer[A], m *h248.Message) {
	if m.Error != nil { // never answered
		l.receiveComplaint(source.Addr, m.Error)
	}
	budget := maxAcknowledged
	for _, t := range m.Transactions {
		switch t.Kind {
		case h248.Request:
			l.receiveRequest(&Request[A]{Peer: source, MID: m.MID, ID: t.ID, Actions: t.Actions}, nil)
		case h248.Pending:
			l.receivePending(source.Addr, t.ID)
		case h248.Reply:
			l.receiveReply(source, &Reply{Transaction: t, MID: m.MID, Version: m.Version})
		case h248.Ack:
			budget = l.history.acknowledge(m.MID, t.Acks, budget)
		}
	}
}

// receiveFaults answers what could not be read, under its transaction id if it has one (8.2.2).
func (l *Layer[A]) receiveFaults(source Peer[A], unread *h248.ParseError) {
	var whole *h248.Error
	for _, f := range unread.Faults {
		switch f.Kind {
		case h248.Request:
			l.receiveRequest(&Request[A]{Peer: source, MID: unread.MID, ID: f.ID}, f.Error)
		case h248.Reply:
			if o := l.asked(source.Addr, f.ID); o != nil {
				l.finish(o, nil, errors.Join(ErrUnreadable, f.Error))
			}
		case h248.Pending, h248.Ack: // as good as lost
		default:
			whole = cmp.Or(whole, f.Error)
		}
	}
	if whole == nil {
		return
	}
	if time.Since(l.complaintsSince) >= time.Second {
		l.complaints, l.complaintsSince = 0, time.Now()
	}
	if l.complaints++; l.complaints <= maxComplaints {
		l.tell(source, h248.Message{Error: whole})
	}
}

// encode writes a message of ours in a peer's version and encoding.
func (l *Layer[A]) encode(to Peer[A], m h248.Message) ([]byte, error) {
	m.Version, m.MID = max(to.Version, 1), l.cfg.MID
	b, err := m.Append(nil, to.Encoding)
	if len(b) > l.cfg.MaxSize {
		return nil, h248.Errorf(h248.CodeReplyTooLarge, "%d octets are more than the transport's %d", len(b), l.cfg.MaxSize)
	}
	return b, err
}

// tell sends a message of which nothing is remembered.
func (l *Layer[A]) tell(to Peer[A], m h248.Message) {
	if b, err := l.encode(to, m); err == nil {
		l.cfg.Send(to.Addr, b)
	}
}

func holding(t h248.Transaction) h248.Message {
	return h248.Message{Transactions: []h248.Transaction{t}}
}
