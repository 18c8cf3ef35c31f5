// Package csf is the Call Service Function of BICC (ITU-T Q.1902.4): it seizes,
// frees, resets and blocks the CICs of one trunk, keeps each call's messages whole
// and in their proper order, and runs the timers. What the messages mean is left to its user.
//
// A [Group] has no socket, goroutine or lock. Its one owner feeds it messages
// and lends it a clock.
package csf

import (
	"errors"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/loop"
)

// Config connects a [Group] to its owner.
type Config struct {
	// First and Last are the trunk's CICs.
	First, Last bicc.CIC
	// ControlsEven says that this end wins a dual seizure on the even CICs, and
	// loses on the odd. By custom it is the end with the higher point code.
	ControlsEven bool
	// Reserved is how many CICs our calls leave free for those of the category [bicc.Priority].
	Reserved int
	// Grace is how long answered calls last while the peer cannot be reached. Those of the
	// category [bicc.Priority] go on, since their bearers do not need the signalling.
	Grace time.Duration
	// Send passes one message to the peer. Those of one CIC must stay in order.
	Send func(cic bicc.CIC, message []byte)
	// After runs f on the owner's goroutine after d, unless cancel is called first.
	After func(d time.Duration, f func()) (cancel func())
	// Incoming returns the handler for a new call, which then receives its IAM.
	Incoming func(*Call) Handler
	// Logger gets the alarms. nil discards them.
	Logger *slog.Logger
}

// Why a call could not be placed.
var (
	ErrUnavailable = errors.New("csf: the peer cannot be reached")
	ErrNoCircuit   = errors.New("csf: every CIC is busy, blocked or being reset")
)

// Stats counts a group's CICs and faults.
type Stats struct {
	// Busy is the number of CICs that are not idle.
	Busy int
	// Blocked counts those that either end has taken out of use, and Resetting those whose GRA is still to come.
	Blocked, Resetting int
	// Dropped counts messages that were unreadable or for a CIC that is not ours.
	Dropped uint64
}

// A Group is the CICs shared with one peer. An idle CIC takes no memory.
type Group struct {
	cfg       Config
	calls     map[bicc.CIC]*Call
	blocks    map[bicc.CIC]block
	available bool
	retired   bool
	grace     loop.Timer
	hunted    uint64
	dropped   uint64

	requests map[requestKey]*request
	reset    uint64 // how many CICs, from the first, have had their GRS
}

// NewGroup returns a group whose peer cannot yet be reached. Once it can, every CIC is reset before it is used.
func NewGroup(cfg Config) *Group {
	g := &Group{calls: map[bicc.CIC]*Call{}, blocks: map[bicc.CIC]block{}, requests: map[requestKey]*request{}}
	g.setConfig(cfg)
	return g
}

func (g *Group) setConfig(cfg Config) {
	if g.cfg = cfg; cfg.Logger == nil {
		g.cfg.Logger = slog.New(slog.DiscardHandler)
	}
}

func (g *Group) size() uint64 { return uint64(g.cfg.Last-g.cfg.First) + 1 }

func (g *Group) has(cic bicc.CIC) bool { return cic >= g.cfg.First && cic <= g.cfg.Last && !g.retired }

// Stats returns the group's counters.
func (g *Group) Stats() Stats {
	s := Stats{Busy: len(g.calls), Blocked: len(g.blocks), Resetting: int(g.size() - g.reset), Dropped: g.dropped}
	for key, r := range g.requests {
		if key.kind == bicc.GRS {
			s.Resetting += r.cics.Count
		}
	}
	return s
}

// Available reports whether the peer can be reached.
func (g *Group) Available() bool { return g.available }

// SetAvailable says whether the peer can be reached. Messages may be lost in between, so
// calls that are being set up end when it goes, and their CICs are reset when it is back.
func (g *Group) SetAvailable(available bool) {
	if g.available == available {
		return
	}
	if g.available = available; !available {
		g.lose(func(c *Call) bool { return c.state != answered })
		g.awaitPeer()
		return
	}
	g.grace.Stop()
	for _, c := range g.sorted() {
		c.repeater.again()
	}
	for _, r := range slices.SortedFunc(maps.Values(g.requests), compareRequests) {
		r.again()
	}
	g.resetMore()
}

func (g *Group) awaitPeer() {
	g.grace.Start(g.cfg.After, g.cfg.Grace, func() { g.lose(func(c *Call) bool { return !c.priority }) })
}

func (g *Group) sorted() []*Call {
	return slices.SortedFunc(maps.Values(g.calls), func(a, b *Call) int { return int(int64(a.cic) - int64(b.cic)) })
}

func (g *Group) lose(doomed func(*Call) bool) {
	for _, c := range g.sorted() {
		if c.state < releasing && doomed(c) {
			c.reset()
			c.report(own(bicc.CauseOutOfOrder))
		}
	}
}

// Dial seizes a CIC and sends an IAM with those parameters. A call of the category
// [bicc.Priority] may take a reserved CIC, and rings for as long as its user likes.
func (g *Group) Dial(iam []bicc.Param, h Handler) (*Call, error) {
	m := &bicc.Message{Type: bicc.IAM, Params: iam}
	c := &Call{group: g, handler: h, sent: []*bicc.Message{m}, priority: m.Indicators().Category == bicc.Priority}
	if err := c.seize(); err != nil {
		return nil, err
	}
	return c, nil
}

// hunt takes the CICs in turn. The two ends go opposite ways, and so seldom meet.
func (g *Group) hunt(priority bool) (bicc.CIC, error) {
	if !g.available || g.retired {
		return 0, ErrUnavailable
	}
	size, toSpare := g.size(), g.cfg.Reserved
	if priority {
		toSpare = 0
	}
	var found []uint64
	for n := g.hunted; n < g.hunted+size && uint64(len(g.calls)) < size; n++ {
		if cic := g.nth(n % size); g.calls[cic] != nil || g.blocks[cic] != 0 || g.isResetting(cic) {
			continue
		}
		if found = append(found, n); len(found) > toSpare {
			g.hunted = found[0] + 1
			return g.nth(found[0] % size), nil
		}
	}
	return 0, ErrNoCircuit
}

func (g *Group) nth(n uint64) bicc.CIC {
	if g.cfg.ControlsEven {
		return g.cfg.Last - bicc.CIC(n)
	}
	return g.cfg.First + bicc.CIC(n)
}

// send fails only if the message cannot be written.
func (g *Group) send(m *bicc.Message, reference uint8) error {
	segments, err := m.Segment(reference)
	if err == nil && g.available {
		for _, data := range segments {
			g.cfg.Send(m.CIC, data)
		}
	}
	return err
}

// reply sends a message of our own making, which always fits.
func (g *Group) reply(cic bicc.CIC, t bicc.MessageType, params ...bicc.Param) {
	_ = g.send(&bicc.Message{CIC: cic, Type: t, Params: params}, 0)
}

// own returns a cause that arises here.
func own(value bicc.CauseValue) bicc.Cause {
	return bicc.Cause{Location: bicc.LocationBeyondInterworking, Value: value}
}
