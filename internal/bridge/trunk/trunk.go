// Package trunk is the leg that faces a BICC exchange. It turns a call's events into BICC
// messages and back, and carries the bearer's PDUs, which it does not read. CICs and their
// timers are package csf's, and the way to the exchange is package linkset's.
package trunk

import (
	"log/slog"
	"slices"

	"github.com/tandemgw/tandem/internal/bicc/csf"
	"github.com/tandemgw/tandem/internal/bicc/linkset"
	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/settings"
)

// A Trunk is one [[trunk]] section, as it was when a call began, and the circuits
// that go on through a reload. Its methods run on the loop.
type Trunk struct {
	*settings.Trunk
	*circuits
	*Set
	Log *slog.Logger
}

// circuits are the CICs shared with one exchange, and the way to it.
type circuits struct {
	group   *csf.Group
	route   *linkset.Route
	blocked cicSet
}

// Status is a trunk's state and counters.
type Status struct {
	// Up means that the exchange can be reached, and has acknowledged the reset of every CIC.
	Up                       bool
	Busy, Blocked, Resetting int
	Dropped                  uint64
}

func (t *Trunk) groupConfig() csf.Config {
	return csf.Config{
		First: t.FirstCIC, Last: t.LastCIC, ControlsEven: t.ControlsEven, Reserved: t.Reserved, Grace: t.Grace, Logger: t.Log,
		Send: t.send, After: t.Loop.After,
		Incoming: func(c *csf.Call) csf.Handler { return circuitHandler{&leg{trunk: t, circuit: c, in: &incoming{}}} },
	}
}

func (t *Trunk) String() string { return "trunk " + t.Name }

// NewLeg implements [call.Destination].
func (t *Trunk) NewLeg(side *call.Side) call.Leg { return &leg{trunk: t, side: side, out: &outgoing{}} }

// TakesPendingSetup implements [call.Continuity]: its IAM can announce a COT.
func (*Trunk) TakesPendingSetup() {}

// MediaGateways implements [call.Remote].
func (t *Trunk) MediaGateways() []string { return t.Gateways }

// IsBehind implements [call.Queuer].
func (t *Trunk) IsBehind() bool { return t.route.IsBehind() }

// UsesQ1912 implements [call.Interworker].
func (t *Trunk) UsesQ1912() bool { return t.Q1912 }

// Status returns the trunk's state.
func (t *Trunk) Status() Status {
	stats := t.group.Stats()
	return Status{t.group.Available() && stats.Resetting == 0, stats.Busy, stats.Blocked, stats.Resetting, stats.Dropped + t.route.Dropped()}
}

// Circuits returns what each CIC is doing.
func (t *Trunk) Circuits() []csf.Run { return slices.Collect(t.group.Runs()) }
