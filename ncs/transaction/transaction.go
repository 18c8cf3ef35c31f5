// Package transaction makes NCS reliable over UDP (ITU-T J.162 6.4.2, 7.5 to
// 7.8): it repeats commands until they are answered, and runs each command that
// it receives at most once. Call agents and MTAs both use it.
//
// A [Layer] has no socket, goroutine or lock. Its one owner feeds it datagrams
// and lends it a clock.
package transaction

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"strings"
	"time"

	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/ncs"
)

// The default timers and counts of 6.4.2, 7.5.2 and 7.8.
const (
	initialRTO = 200 * time.Millisecond
	maxRTO     = 4 * time.Second
	max2       = 7
	tsMax      = 20 * time.Second
	tLongTran  = 5 * time.Second
)

// These bound the responses that one datagram can draw. Anyone can draw refusals.
const (
	maxPiggybacked = 64
	maxRefusals    = 4
)

// ErrTimeout means that a command was never answered. It may still have run.
var ErrTimeout = errors.New("no response")

// Config connects a [Layer] to its owner.
type Config struct {
	// Send writes one datagram.
	Send func(to netip.AddrPort, datagram []byte)
	// After runs f on the owner's goroutine after d, unless cancel is called first.
	After func(d time.Duration, f func()) (cancel func())
	// Screen, if not nil, may refuse a command by returning a response. Nothing
	// is remembered of it, so strangers cannot fill the response history.
	Screen func(from netip.AddrPort, c *ncs.Command) *ncs.Response
	// Handle runs a new command. It calls reply once before it returns, and
	// before it sends any command that follows from this one.
	Handle func(from netip.AddrPort, c *ncs.Command, reply func(ncs.Response))
}

// Stats counts what a [Layer] could not use.
type Stats struct {
	// Malformed counts unreadable messages, whether or not they could be answered.
	Malformed uint64
	// Refused counts the commands that Screen turned away.
	Refused uint64
}

// A Layer is the transaction layer of one UDP port.
type Layer struct {
	cfg         Config
	lastID      ncs.TransactionID
	outstanding map[ncs.TransactionID]*outstanding
	history     history
	stats       Stats
}

// An outstanding command has been sent and not yet answered.
type outstanding struct {
	to       netip.AddrPort
	datagram []byte
	done     func(*ncs.Response, error)
	started  time.Time
	repeats  int
	timer    loop.Timer
}

// New returns a layer with no transactions.
func New(cfg Config) *Layer {
	// A peer answers a repeated id from its history and runs nothing (7.2.1.2).
	// Ids start from the clock, which outruns them, so a restart repeats none.
	const idsPerSecond = 100_000
	ticks := time.Now().UnixNano() / int64(time.Second/idsPerSecond)
	return &Layer{
		cfg:         cfg,
		lastID:      ncs.TransactionID(ticks % int64(ncs.MaxTransactionID)),
		outstanding: map[ncs.TransactionID]*outstanding{},
	}
}

// Stats returns the layer's counters.
func (l *Layer) Stats() Stats { return l.stats }

// Send gives c a transaction id and sends it. Later, and never from within
// Send, done gets the final response or an error. After abandon it gets nothing.
func (l *Layer) Send(peer *Peer, c *ncs.Command, done func(*ncs.Response, error)) (abandon func()) {
	to := peer.Addrs[0]
	l.lastID = l.lastID%ncs.MaxTransactionID + 1
	id := l.lastID
	c.ID = id
	datagram, err := c.AppendText(nil)
	if err != nil {
		return l.cfg.After(0, func() { done(nil, err) })
	}
	o := &outstanding{to: to, datagram: datagram, done: done, started: time.Now()}
	l.outstanding[id] = o
	l.cfg.Send(to, datagram)
	l.wait(id, o, initialRTO)
	return func() { l.forget(id, o) }
}

func (l *Layer) wait(id ncs.TransactionID, o *outstanding, rto time.Duration) {
	o.timer.Start(l.cfg.After, rto, func() {
		if o.repeats >= max2 || time.Since(o.started) > tsMax {
			l.forget(id, o)
			o.done(nil, ErrTimeout)
			return
		}
		o.repeats++
		l.cfg.Send(o.to, o.datagram)
		delay := initialRTO << o.repeats // 7.5.2: double it, then draw from its upper half
		l.wait(id, o, min(delay/2+rand.N(delay/2), maxRTO))
	})
}

func (l *Layer) forget(id ncs.TransactionID, o *outstanding) {
	o.timer.Stop()
	delete(l.outstanding, id)
}

// Receive handles the messages of one datagram in order. It does not keep the datagram.
func (l *Layer) Receive(from netip.AddrPort, datagram []byte) {
	count, faults := 0, l.stats.Malformed+l.stats.Refused
	for text := range ncs.Split(datagram) {
		if count++; count > maxPiggybacked || l.stats.Malformed+l.stats.Refused-faults == maxRefusals {
			l.stats.Malformed++
			return
		}
		m, err := ncs.Parse(text)
		switch m := m.(type) {
		case *ncs.Command:
			l.receiveCommand(from, m)
		case *ncs.Response:
			l.receiveResponse(from, m)
		}
		if fault, ok := errors.AsType[*ncs.ParseError](err); ok {
			l.stats.Malformed++
			if fault.ID != 0 {
				l.respond(from, fault.ID, ncs.Response{Code: fault.Code, Comment: fault.Reason})
			}
		}
	}
}

func (l *Layer) receiveResponse(from netip.AddrPort, r *ncs.Response) {
	if r.Code == ncs.CodeAck {
		return
	}
	if ack, ok := r.Params.Lookup(ncs.ResponseAck); ok && ack == "" && !r.Code.IsProvisional() {
		l.respond(from, r.ID, ncs.Response{Code: ncs.CodeAck}) // 7.8, for a repeat too
	}
	o := l.outstanding[r.ID]
	switch {
	case o == nil || o.to.Addr() != from.Addr(): // a repeat, or not the peer that we asked
	case r.Code.IsProvisional():
		if time.Since(o.started) <= tsMax {
			l.wait(r.ID, o, tLongTran)
		}
	default:
		l.forget(r.ID, o)
		o.done(r, nil)
	}
}

func (l *Layer) receiveCommand(from netip.AddrPort, c *ncs.Command) {
	key := historyKey{from.Addr(), c.Endpoint, c.ID}
	if datagram, ok := l.history.lookup(key); ok {
		l.cfg.Send(from, datagram)
		return
	}
	if l.cfg.Screen != nil {
		if refusal := l.cfg.Screen(from, c); refusal != nil {
			l.stats.Refused++
			l.respond(from, c.ID, *refusal)
			return
		}
	}
	for _, p := range c.Params {
		if strings.HasPrefix(string(p.Name), "X+") { // 7.2.2: an extension that must be understood
			l.respond(from, c.ID, ncs.Response{Code: ncs.CodeUnknownExtension})
			return
		}
	}
	l.cfg.Handle(from, c, func(r ncs.Response) { l.history.add(key, l.respond(from, c.ID, r)) })
}

func (l *Layer) respond(to netip.AddrPort, id ncs.TransactionID, r ncs.Response) []byte {
	r.ID = id
	datagram, err := r.AppendText(nil)
	if err != nil {
		return l.respond(to, id, ncs.Response{Code: ncs.CodeTransient})
	}
	l.cfg.Send(to, datagram)
	return datagram
}
