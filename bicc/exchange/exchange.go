// Package exchange simulates the far end of a BICC trunk. A Go program places
// and answers its calls, which are set up fast forward with IPBCP and carry real RTP.
package exchange

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/bicc/csf"
	"github.com/tandemgw/tandem/bicc/m3ua"
	"github.com/tandemgw/tandem/internal/handset"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/netaddr"
	"github.com/tandemgw/tandem/media"
)

// Config describes an [Exchange].
type Config struct {
	// OPC is the exchange's own point code, and DPC its peer's.
	OPC, DPC m3ua.PointCode
	// FirstCIC and LastCIC bound the trunk.
	FirstCIC, LastCIC bicc.CIC
	// Codecs are those that it accepts; it asks for the first. The default is A-law, then mu-law.
	Codecs []media.Codec
	// ListenRTP opens a bearer's socket. The default opens a UDP one.
	ListenRTP func(netip.AddrPort) (net.PacketConn, error)
}

// backlog is how many calls can wait for Accept.
const backlog = 64

// An Exchange is a running simulator. It and its calls are safe for concurrent use.
type Exchange struct {
	cfg      Config
	addr     netip.Addr
	loop     *loop.Loop
	link     *m3ua.Link
	group    *csf.Group
	incoming chan *Call
}

// New starts an exchange that owns the listener. It takes a peer only from its own IP address.
func New(l net.Listener, cfg Config) *Exchange {
	if cfg.Codecs == nil {
		cfg.Codecs = []media.Codec{media.PCMA, media.PCMU}
	}
	if cfg.ListenRTP == nil {
		cfg.ListenRTP = handset.ListenUDP
	}
	x := &Exchange{cfg: cfg, addr: netaddr.Of(l.Addr()).Addr(), loop: loop.New(slog.Default(), 256), incoming: make(chan *Call, backlog)}
	x.group = csf.NewGroup(csf.Config{
		First: cfg.FirstCIC, Last: cfg.LastCIC, ControlsEven: cfg.OPC > cfg.DPC,
		After:    x.loop.After,
		Incoming: func(c *csf.Call) csf.Handler { return &signalling{x: x, circuit: c} },
		Send: func(cic bicc.CIC, message []byte) {
			_ = x.link.Send(m3ua.Data{ // if the link is down, the group is about to be told
				OPC: cfg.OPC, DPC: cfg.DPC, Service: m3ua.ServiceBICC, Network: m3ua.NetworkNational, SLS: uint8(cic % 16), Payload: message,
			})
		},
	})
	x.loop.Do(func() {
		x.link = m3ua.Start(m3ua.Config{
			Listener: l,
			Allow:    []netip.Prefix{netip.PrefixFrom(x.addr, x.addr.BitLen())},
			Logger:   slog.New(slog.DiscardHandler),
			Active:   func(active bool) { x.loop.Post(func() { x.group.SetAvailable(active) }) },
			Receive: func(d m3ua.Data) {
				if d.OPC == cfg.DPC && d.DPC == cfg.OPC && d.Service == m3ua.ServiceBICC {
					x.loop.Post(func() { x.group.Receive(d.Payload) })
				}
			},
		})
	})
	return x
}

// Dial places a call between two national numbers.
func (x *Exchange) Dial(from, to string) (*Call, error) {
	s := &signalling{x: x, status: Status{From: from, To: to}}
	err := net.ErrClosed
	x.loop.Do(func() { err = s.dial() })
	if err != nil {
		return nil, fmt.Errorf("exchange: %w", err)
	}
	return &Call{s}, nil
}

// Accept waits for an incoming call whose bearer is up.
func (x *Exchange) Accept(ctx context.Context) (*Call, error) {
	select {
	case c := <-x.incoming:
		return c, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Busy returns the number of CICs that are not idle.
func (x *Exchange) Busy() (n int) {
	x.loop.Do(func() { n = x.group.Stats().Busy })
	return n
}

// Close drops the link, and with it every call.
func (x *Exchange) Close() {
	x.link.Close()
	x.loop.Do(x.loop.Stop)
}

// A Call is one call of an [Exchange].
type Call struct{ s *signalling }

// Status is what the exchange knows of a call.
type Status struct {
	From, To string
	// Codec is the bearer's, once it is up.
	Codec media.Codec
	// Progress gathers what the far end has said of a call that the exchange placed.
	Progress           bicc.Progress
	Answered, Released bool
	// Held reports whether the far end holds the call.
	Held bool
	// Digits are the keys that the far end has signalled.
	Digits string
	// Cause is why the call was released.
	Cause bicc.CauseValue
}

// Status returns the call's state.
func (c *Call) Status() (s Status) {
	if !c.s.x.loop.Do(func() { s = c.s.status }) {
		<-c.s.x.loop.Done()
		return c.s.status
	}
	return s
}

// Progress sends an ACM or a CPG.
func (c *Call) Progress(p bicc.Progress) { c.s.x.loop.Do(func() { c.s.circuit.Progress(p) }) }

// Answer answers an incoming call.
func (c *Call) Answer() {
	c.s.x.loop.Do(func() {
		c.s.circuit.Answer()
		c.s.status.Answered = true
	})
}

// Hold tells the far end that the call is held, or taken back.
func (c *Call) Hold(held bool) { c.send(bicc.CPG, bicc.Hold(held)...) }

// Press signals a key.
func (c *Call) Press(key byte) { c.send(bicc.APM, bicc.DTMF(key, 100*time.Millisecond).Param()) }

func (c *Call) send(t bicc.MessageType, params ...bicc.Param) {
	c.s.x.loop.Do(func() { _ = c.s.circuit.Send(t, params...) })
}

// Release ends the call.
func (c *Call) Release(cause bicc.CauseValue) { c.s.x.loop.Do(func() { c.s.release(cause) }) }

// Say sends a tone of that many hertz, or stops if it is 0.
func (c *Call) Say(hertz float64) { c.s.x.loop.Do(func() { c.s.audio.Say(hertz) }) }

// Hears reports whether the last 200 ms received were a clean tone of that many hertz.
func (c *Call) Hears(hertz float64) bool { return c.s.audio.Hears(hertz) }
