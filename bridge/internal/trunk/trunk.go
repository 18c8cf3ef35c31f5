// Package trunk is the leg that faces a BICC exchange.
package trunk

import (
	"context"
	"log/slog"
	"net"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/bicc/csf"
	"github.com/tandemgw/tandem/bicc/m3ua"
	"github.com/tandemgw/tandem/bridge/internal/call"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/netaddr"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/trace"
)

// Config connects a [Trunk] to the gateway. Set either Dial or Listener.
type Config struct {
	*settings.Trunk
	Loop     *loop.Loop
	Log      *slog.Logger
	Switch   *call.Switch
	Tap      *trace.Tap
	Dial     func(context.Context) (net.Conn, error)
	Listener net.Listener
}

// A Trunk is the CICs shared with one exchange, and the link to it. But for
// Close, its methods run on the loop.
type Trunk struct {
	Config
	link      *m3ua.Link
	group     *csf.Group
	misrouted uint64
}

// Status is a trunk's state and counters.
type Status struct {
	Up      bool
	Busy    int
	Dropped uint64
}

// New routes the trunk's prefixes and starts its link.
func New(cfg Config) *Trunk {
	cfg.Log = cfg.Log.With("trunk", cfg.Name)
	t := &Trunk{Config: cfg}
	t.group = csf.NewGroup(csf.Config{
		First: cfg.FirstCIC, Last: cfg.LastCIC, ControlsEven: cfg.OPC > cfg.DPC,
		Send: t.send, After: cfg.Loop.After,
		Incoming: func(c *csf.Call) csf.Handler { return circuitHandler{&leg{trunk: t, circuit: c}} },
	})
	t.link = m3ua.Start(m3ua.Config{
		Dial: cfg.Dial, Listener: cfg.Listener, Allow: cfg.Allow, Logger: cfg.Log,
		Active:  func(active bool) { cfg.Loop.Post(func() { t.setActive(active) }) },
		Receive: func(d m3ua.Data) { cfg.Loop.Post(func() { t.receive(d) }) },
		Trace: func(conn net.Conn, sent bool, frame []byte) {
			cfg.Tap.Report(trace.Record{
				Protocol: trace.M3UA, Sent: sent, Local: netaddr.Of(conn.LocalAddr()), Remote: netaddr.Of(conn.RemoteAddr()), Data: frame,
			})
		},
	})
	for _, prefix := range cfg.Prefixes {
		cfg.Switch.AddPrefix(prefix, t)
	}
	return t
}

func (t *Trunk) String() string { return "trunk " + t.Name }

// NewLeg implements [call.Destination].
func (t *Trunk) NewLeg(side *call.Side) call.Leg { return &leg{trunk: t, side: side, called: true} }

// Status returns the trunk's state.
func (t *Trunk) Status() Status {
	stats := t.group.Stats()
	return Status{t.group.Available(), stats.Busy, stats.Dropped + t.link.Dropped() + t.misrouted}
}

// Close ends the link.
func (t *Trunk) Close() { t.link.Close() }

func (t *Trunk) setActive(active bool) {
	if active {
		t.Log.Info("trunk is up")
	} else {
		t.Log.Warn("trunk is down")
	}
	t.group.SetAvailable(active)
}

func (t *Trunk) send(cic bicc.CIC, message []byte) {
	// One SLS keeps a call's messages in order. If the link has just failed, setActive is on its way.
	_ = t.link.Send(m3ua.Data{
		OPC: t.OPC, DPC: t.DPC, Service: m3ua.ServiceBICC, Network: m3ua.NetworkNational, SLS: uint8(cic % 16), Payload: message,
	})
}

func (t *Trunk) receive(d m3ua.Data) {
	if d.OPC == t.DPC && d.DPC == t.OPC && d.Service == m3ua.ServiceBICC {
		t.group.Receive(d.Payload)
		return
	}
	if t.misrouted++; t.misrouted == 1 {
		t.Log.Warn("dropping messages that are not BICC from dpc to opc", "from", d.OPC, "to", d.DPC, "service", d.Service)
	}
}
