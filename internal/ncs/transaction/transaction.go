// Package transaction makes NCS reliable over UDP (ITU-T J.162 6.4.2, 7.5 to
// 7.8): it repeats commands until they are answered, and runs each command that
// it receives at most once. Call agents and MTAs both use it.
//
// A [Layer] has no socket, goroutine or lock. Its one owner feeds it datagrams
// and lends it a clock.
//
// Of the ordering rules of 6.4.3.4, the layer keeps those that concern
// datagrams: piggybacked messages are handled in order, and [Layer.SendAhead]
// keeps an RSIP first. How many commands an endpoint or a connection has
// outstanding is for the owner to decide.
package transaction

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/tandemgw/tandem/ncs"
)

// The default timers and counts of 6.4.2, 7.5.2 and 7.8.
const (
	initialRTO = 200 * time.Millisecond
	maxRTO     = 4 * time.Second
	max1       = 5
	max2       = 7
	tsMax      = 20 * time.Second
	tHist      = 30 * time.Second
	tLongTran  = 5 * time.Second
)

// These bound the responses that one datagram can draw. Anyone can draw refusals.
const (
	maxPiggybacked = 64
	maxRefusals    = 4
)

var (
	// ErrTimeout means that a command was never answered. It may still have run.
	ErrTimeout = errors.New("no response")
	// ErrNoAddress means that the [Peer] had no address when a command was to be sent or repeated.
	ErrNoAddress = errors.New("no address to send to")
)

// Config connects a [Layer] to its owner.
type Config struct {
	// Send writes one datagram. It must not change it, nor call the layer.
	Send func(to netip.AddrPort, datagram []byte)
	// After runs f on the owner's goroutine after d, unless cancel is called first.
	After func(d time.Duration, f func()) (cancel func())
	// Screen, if not nil, may refuse a command by returning a response. Nothing
	// is remembered of it, so strangers cannot fill the response history.
	Screen func(from netip.AddrPort, c *ncs.Command) *ncs.Response
	// Handle runs a new command. It calls reply with the final response, before it
	// returns or in a later event, and before it sends any command that follows
	// from this one. Meanwhile repeats of the command are not run.
	//
	// A CRCX or MDCX that will take a while first replies with 100. Its final
	// response is then repeated until it is acknowledged. Other commands have no
	// provisional response (7.8), so theirs is not sent.
	Handle func(from netip.AddrPort, c *ncs.Command, reply func(ncs.Response))
}

// Stats counts what a [Layer] could not use.
type Stats struct {
	// Malformed counts unreadable messages, whether or not they could be answered.
	Malformed uint64
	// Refused counts the commands that Screen turned away.
	Refused uint64
	// Stray counts responses to no command that is outstanding, such as repeats.
	Stray uint64
}

// A Layer is the transaction layer of one UDP port.
type Layer struct {
	cfg    Config
	jitter func(n int64) int64
	stats  Stats

	firstID, numIDs ncs.TransactionID // those that it may use
	lastID          ncs.TransactionID
	lastTurn        turn
	outstanding     map[ncs.TransactionID]*outstanding
	leaders         map[string][]*outstanding // those of SendAhead, by domain and then turn

	params ncs.Params // room for those of the command being written

	history        history
	unacknowledged map[ackKey]*incoming
}

// New returns a layer with no transactions.
func New(cfg Config) *Layer {
	// A peer answers a repeated id from its history and runs nothing (7.2.1.2).
	// Ids start from the clock, which outruns them, so a restart repeats none.
	const idsPerSecond = 100_000
	ticks := time.Now().UnixNano() / int64(time.Second/idsPerSecond)
	return &Layer{
		cfg:            cfg,
		jitter:         rand.Int64N,
		firstID:        1,
		numIDs:         ncs.MaxTransactionID,
		lastID:         ncs.TransactionID(ticks % int64(ncs.MaxTransactionID)),
		outstanding:    map[ncs.TransactionID]*outstanding{},
		leaders:        map[string][]*outstanding{},
		history:        newHistory(),
		unacknowledged: map[ackKey]*incoming{},
	}
}

// Confine has the layer use only the transaction ids from first to last. Call agents
// that command the same endpoints must each have their own (7.2.1.2).
func (l *Layer) Confine(first, last ncs.TransactionID) {
	l.firstID, l.numIDs = first, last-first+1
	l.lastID = first + l.lastID%l.numIDs
}

// Stats returns the layer's counters.
func (l *Layer) Stats() Stats { return l.stats }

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
