// Package csf is the Call Service Function of BICC (ITU-T Q.1902.4): it seizes
// and frees the CICs of one trunk, keeps each call's messages in their proper
// order, and runs the timers. What the messages mean is left to its user.
//
// A [Group] has no socket, goroutine or lock. Its one owner feeds it messages
// and lends it a clock.
package csf

import (
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/tandemgw/tandem/bicc"
)

// Config connects a [Group] to its owner.
type Config struct {
	// First and Last are the trunk's CICs.
	First, Last bicc.CIC
	// ControlsEven says that this end wins a dual seizure on the even CICs, and
	// loses on the odd. By custom it is the end with the higher point code.
	ControlsEven bool
	// Send passes one message to the peer. Those of one CIC must stay in order.
	Send func(cic bicc.CIC, message []byte)
	// After runs f on the owner's goroutine after d, unless cancel is called first.
	After func(d time.Duration, f func()) (cancel func())
	// Incoming returns the handler for a new call, which then receives its IAM.
	Incoming func(*Call) Handler
}

// Why a call could not be placed.
var (
	ErrUnavailable = errors.New("csf: the peer cannot be reached")
	ErrNoCircuit   = errors.New("csf: every CIC is busy")
)

// Stats counts a group's CICs and faults.
type Stats struct {
	// Busy is the number of CICs that are not idle.
	Busy int
	// Dropped counts messages that were unreadable or for a CIC that is not ours.
	Dropped uint64
}

// A Group is the CICs shared with one peer. An idle CIC takes no memory.
type Group struct {
	cfg       Config
	calls     map[bicc.CIC]*Call
	available bool
	hunted    uint64
	dropped   uint64
}

// NewGroup returns a group whose peer cannot yet be reached.
func NewGroup(cfg Config) *Group { return &Group{cfg: cfg, calls: map[bicc.CIC]*Call{}} }

// Stats returns the group's counters.
func (g *Group) Stats() Stats { return Stats{Busy: len(g.calls), Dropped: g.dropped} }

// Available reports whether the peer can be reached.
func (g *Group) Available() bool { return g.available }

// SetAvailable says whether the peer can be reached. Messages may be lost in
// between, so calls end when it goes, and their CICs are reset when it is back.
func (g *Group) SetAvailable(available bool) {
	g.available = available
	for _, cic := range slices.Sorted(maps.Keys(g.calls)) {
		c := g.calls[cic]
		c.report(own(bicc.CauseOutOfOrder))
		c.reset()
	}
}

// Dial seizes a CIC and sends an IAM with those parameters.
func (g *Group) Dial(iam []bicc.Param, h Handler) (*Call, error) {
	c := &Call{group: g, handler: h, iam: iam}
	if err := c.seize(); err != nil {
		return nil, err
	}
	return c, nil
}

// hunt takes the CICs in turn. The two ends go opposite ways, and so seldom meet.
func (g *Group) hunt() (bicc.CIC, error) {
	size := uint64(g.cfg.Last-g.cfg.First) + 1
	switch {
	case !g.available:
		return 0, ErrUnavailable
	case uint64(len(g.calls)) == size:
		return 0, ErrNoCircuit
	}
	for {
		offset := bicc.CIC(g.hunted % size)
		g.hunted++
		cic := g.cfg.First + offset
		if g.cfg.ControlsEven {
			cic = g.cfg.Last - offset
		}
		if g.calls[cic] == nil {
			return cic, nil
		}
	}
}

// Receive handles one message from the peer, which handlers may keep.
func (g *Group) Receive(data []byte) {
	m, err := bicc.Parse(data)
	if err != nil || m.CIC < g.cfg.First || m.CIC > g.cfg.Last {
		g.dropped++
		return
	}
	c := g.calls[m.CIC]
	switch m.Type {
	case bicc.IAM:
		g.receiveIAM(c, m)
	case bicc.REL:
		g.reply(m.CIC, bicc.RLC)
		if c != nil {
			c.receiveREL(m)
		}
	case bicc.RLC:
		if c != nil {
			c.receiveRLC()
		}
	case bicc.RSC:
		g.clear(m.CIC)
		g.reply(m.CIC, bicc.RLC)
	case bicc.GRS:
		g.receiveGRS(m)
	case bicc.UCIC:
		g.clear(m.CIC) // the peer has no such CIC, so no RLC will come
	case bicc.CFN: // never answered, and no reason to end a call
	case bicc.SAM, bicc.COT, bicc.ACM, bicc.CON, bicc.ANM, bicc.CPG, bicc.APM, bicc.SUS, bicc.RES, bicc.PRI:
		if c != nil {
			c.receive(m)
			return
		}
		// The peer believes in a call that we do not have.
		g.calls[m.CIC] = &Call{group: g, cic: m.CIC}
		g.calls[m.CIC].reset()
	default:
		cause := own(bicc.CauseUnknownMessage)
		cause.Diagnostic = []byte{byte(m.Type)}
		g.reply(m.CIC, bicc.CFN, cause.Param())
	}
}

func (g *Group) receiveIAM(ours *Call, m *bicc.Message) {
	if ours != nil {
		if ours.state != seized {
			g.dropped++
			return
		}
		// Dual seizure. The controlling end ignores the IAM; the other gives way, with no REL.
		if (m.CIC%2 == 0) == g.cfg.ControlsEven {
			return
		}
	}
	c := &Call{group: g, cic: m.CIC, state: offered}
	g.calls[m.CIC] = c
	if ours != nil && ours.seize() != nil {
		ours.timer.Stop()
		ours.report(own(bicc.CauseNoCircuit))
	}
	if m.ExpectsCOT() {
		c.await(t8, bicc.CauseTemporaryFailure)
	}
	c.handler = g.cfg.Incoming(c)
	c.handler.Receive(m)
}

func (g *Group) receiveGRS(m *bicc.Message) {
	const maxRange = 31
	value := m.Get(bicc.RangeAndStatus)
	if len(value) == 0 || value[0] > maxRange {
		g.dropped++
		return
	}
	for i := range bicc.CIC(value[0]) + 1 {
		g.clear(m.CIC + i)
	}
	noneBlocked := make([]byte, value[0]/8+1)
	g.reply(m.CIC, bicc.GRA, bicc.Param{Code: bicc.RangeAndStatus, Value: append([]byte{value[0]}, noneBlocked...)})
}

// clear makes a CIC idle because the peer has.
func (g *Group) clear(cic bicc.CIC) {
	if c := g.calls[cic]; c != nil {
		c.free()
		c.report(own(bicc.CauseTemporaryFailure))
	}
}

func (g *Group) send(cic bicc.CIC, t bicc.MessageType, params []bicc.Param) error {
	data, err := (&bicc.Message{CIC: cic, Type: t, Params: params}).AppendBinary(nil)
	if err == nil && g.available {
		g.cfg.Send(cic, data)
	}
	return err
}

// reply sends a message of our own making, which always fits.
func (g *Group) reply(cic bicc.CIC, t bicc.MessageType, params ...bicc.Param) {
	_ = g.send(cic, t, params)
}

func own(value bicc.CauseValue) bicc.Cause {
	return bicc.Cause{Location: bicc.LocationBeyondInterworking, Value: value}
}
