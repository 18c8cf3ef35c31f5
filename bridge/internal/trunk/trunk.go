// Package trunk is the leg that faces a BICC exchange.
package trunk

import (
	"log/slog"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/bicc/csf"
	"github.com/tandemgw/tandem/bridge/internal/call"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/settings"
)

// Config connects a [Trunk] to the gateway.
type Config struct {
	*settings.Trunk
	Loop   *loop.Loop
	Log    *slog.Logger
	Switch *call.Switch
	Signalling
}

// A Trunk is the CICs shared with one exchange, and the link to it. But for
// Close, its methods run on the loop.
type Trunk struct {
	Config
	link  link
	group *csf.Group
}

// Status is a trunk's state and counters.
type Status struct {
	// Up means that the exchange can be reached, and has acknowledged the reset of every CIC.
	Up                       bool
	Busy, Blocked, Resetting int
	Dropped                  uint64
}

// New routes the trunk's prefixes and starts its link.
func New(cfg Config) *Trunk {
	cfg.Log = cfg.Log.With("trunk", cfg.Name)
	t := &Trunk{Config: cfg}
	t.group = csf.NewGroup(csf.Config{
		First: cfg.FirstCIC, Last: cfg.LastCIC, ControlsEven: cfg.ControlsEven, Reserved: cfg.Reserved, Grace: cfg.Grace, Logger: cfg.Log,
		Send: t.send, After: cfg.Loop.After,
		Incoming: func(c *csf.Call) csf.Handler { return circuitHandler{&leg{trunk: t, circuit: c, in: &incoming{}}} },
	})
	for _, cics := range cfg.Blocked {
		t.group.Block(cics[0], cics[1], bicc.Maintenance)
	}
	t.startLink()
	for _, prefix := range cfg.Prefixes {
		cfg.Switch.AddPrefix(prefix, t)
	}
	return t
}

func (t *Trunk) String() string { return "trunk " + t.Name }

// NewLeg implements [call.Destination].
func (t *Trunk) NewLeg(side *call.Side) call.Leg { return &leg{trunk: t, side: side, out: &outgoing{}} }

// TakesPendingSetup implements [call.Continuity]: its IAM can announce a COT.
func (*Trunk) TakesPendingSetup() {}

// MediaGateways implements [call.Remote].
func (t *Trunk) MediaGateways() []string { return t.Gateways }

// UsesQ1912 implements [call.Interworker].
func (t *Trunk) UsesQ1912() bool { return t.Q1912 }

// Status returns the trunk's state.
func (t *Trunk) Status() Status {
	stats := t.group.Stats()
	return Status{t.group.Available() && stats.Resetting == 0, stats.Busy, stats.Blocked, stats.Resetting, stats.Dropped + t.link.dropped()}
}
