// Package exchange simulates the far end of a BICC trunk. A Go program places and
// answers its calls, which carry real RTP.
//
// It takes calls in all four set-ups and in either framing, whatever its [Config]
// says of its own. It speaks and hears G.711. In plain RTP it signals and echoes
// other codecs too; in Nb UP it refuses them. [Exchange.Misbehave] and the resets and
// blocks show how a peer copes with a bad day.
package exchange

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/bicc/csf"
	"github.com/tandemgw/tandem/internal/bicc/m3ua"
	"github.com/tandemgw/tandem/internal/handset"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/netaddr"
)

// Config describes an [Exchange].
type Config struct {
	// OPC is the exchange's own point code, and DPC its peer's.
	OPC, DPC m3ua.PointCode
	// FirstCIC and LastCIC bound the trunk.
	FirstCIC, LastCIC bicc.CIC
	// Allow lists the networks that the peer may connect from. The default is the listener's own address.
	Allow []netip.Prefix
	// Grace is how long answered calls outlive the link.
	Grace time.Duration

	// Setup is that of the calls that it places.
	Setup Setup
	// Notify asks a caller for "connected" in the forward set-ups.
	Notify bool
	// Negotiate offers a codec list in the delayed set-ups, and selects from the caller's.
	Negotiate bool
	// Codecs are those that it accepts, best first. The default is A-law, then mu-law.
	Codecs []media.Codec

	// IPBCP is the version that it asks in, and the highest that it knows: 1, the default, or 2.
	IPBCP int
	// Media is its address for RTP, or one of each family. The first is the preferred
	// one, and the network's default. The default is the listener's.
	Media []netip.Addr
	// NbUP has its Requests ask for the framing of mobile switches.
	NbUP bool
	// Echo sends each call's audio back.
	Echo bool
	// ListenRTP opens a bearer's socket. The default opens a UDP one.
	ListenRTP func(netip.AddrPort) (net.PacketConn, error)

	// Linked, if not nil, is told when the link comes and goes, and Changed gets each
	// new status of a call. They must not wait, or call the exchange or its calls.
	Linked  func(up bool)
	Changed func(*Call, Status)
}

// A Fault is a way to misbehave.
type Fault uint8

// The faults.
const (
	// Behave is no fault.
	Behave Fault = iota
	// StaySilent drops every BICC message that arrives. The link stays up.
	StaySilent
	// IgnoreBearer drops every IPBCP message that arrives.
	IgnoreBearer
	// AnswerConfused and AnswerRejected give that reply to every IPBCP Request, for a set-up or a modification.
	AnswerConfused
	AnswerRejected
)

// backlog is how many calls can wait for Accept.
const backlog = 64

// An Exchange is a running simulator. It and its calls are safe for concurrent use.
type Exchange struct {
	cfg      Config
	loop     *loop.Loop
	link     *m3ua.Link
	incoming chan *Call

	// These belong to the loop.
	group *csf.Group
	calls map[*signalling]struct{}
	fault Fault
}

// New starts an exchange that owns the listener.
func New(l net.Listener, cfg Config) *Exchange {
	own := netaddr.Of(l.Addr()).Addr()
	if cfg.IPBCP = cmp.Or(cfg.IPBCP, 1); len(cfg.Codecs) == 0 {
		cfg.Codecs = []media.Codec{media.PCMA, media.PCMU}
	}
	if len(cfg.Media) == 0 {
		cfg.Media = []netip.Addr{own}
	}
	if len(cfg.Allow) == 0 {
		cfg.Allow = []netip.Prefix{netip.PrefixFrom(own, own.BitLen())}
	}
	if cfg.ListenRTP == nil {
		cfg.ListenRTP = handset.ListenUDP
	}
	x := &Exchange{cfg: cfg, loop: loop.New(slog.Default(), 256), incoming: make(chan *Call, backlog), calls: map[*signalling]struct{}{}}
	x.group = csf.NewGroup(csf.Config{
		First: cfg.FirstCIC, Last: cfg.LastCIC, ControlsEven: cfg.OPC > cfg.DPC, Grace: cfg.Grace,
		After:    x.loop.After,
		Incoming: func(c *csf.Call) csf.Handler { return x.newCall(c) },
		Send: func(cic bicc.CIC, message []byte) {
			_ = x.link.Send(m3ua.Data{ // if the link is down, the group is about to be told
				OPC: cfg.OPC, DPC: cfg.DPC, Service: m3ua.ServiceBICC, Network: m3ua.NetworkNational, SLS: uint8(cic % 16), Payload: message,
			})
		},
	})
	x.loop.Do(func() {
		x.link = m3ua.Start(m3ua.Config{
			Listener: l,
			Allow:    cfg.Allow,
			Logger:   slog.New(slog.DiscardHandler),
			Active:   func(active bool) { x.loop.Post(func() { x.linked(active) }) },
			Receive: func(d m3ua.Data) {
				if d.OPC == cfg.DPC && d.DPC == cfg.OPC && d.Service == m3ua.ServiceBICC {
					x.loop.Post(func() { x.receive(d.Payload) })
				}
			},
		})
	})
	return x
}

func (x *Exchange) linked(up bool) {
	if x.group.SetAvailable(up); x.cfg.Linked != nil {
		x.cfg.Linked(up)
	}
}

func (x *Exchange) receive(message []byte) {
	if x.fault != StaySilent {
		x.group.Receive(message)
	}
}

// An Attempt describes a call to place.
type Attempt struct {
	// From and To are national numbers, or international ones after a "+".
	// To may be only the start of one: see [Call.SendDigits].
	From, To string
	// Complete ends To with the end-of-number signal.
	Complete bool
	// COT has the IAM announce a COT, which [Call.SendCOT] then sends.
	COT bool
	// Params are added to the IAM.
	Params []bicc.Param
}

// Dial places a call between two numbers.
func (x *Exchange) Dial(from, to string) (*Call, error) { return x.Place(Attempt{From: from, To: to}) }

// Place places a call.
func (x *Exchange) Place(a Attempt) (c *Call, err error) {
	err = net.ErrClosed
	x.loop.Do(func() {
		s := x.newCall(nil)
		if c, err = s.call, s.dial(a); err != nil {
			s.free()
			return
		}
		s.publish()
	})
	if err != nil {
		return nil, fmt.Errorf("exchange: %w", err)
	}
	return c, nil
}

// Accept waits for an incoming call whose bearer is up, and "connected" if that is due.
func (x *Exchange) Accept(ctx context.Context) (*Call, error) {
	select {
	case c := <-x.incoming:
		return c, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Misbehave sets the fault that the exchange has from now on.
func (x *Exchange) Misbehave(f Fault) { x.loop.Do(func() { x.fault = f }) }

// ResetGroup ends every call, and resets every CIC with GRS.
func (x *Exchange) ResetGroup() { x.loop.Do(x.group.Reset) }

// Block takes CICs out of use with CGB. For a hardware failure it ends their calls.
func (x *Exchange) Block(first, last bicc.CIC, why bicc.Supervision) {
	x.loop.Do(func() { x.group.Block(first, last, why) })
}

// Unblock undoes a Block for the same reason, with CGU.
func (x *Exchange) Unblock(first, last bicc.CIC, why bicc.Supervision) {
	x.loop.Do(func() { x.group.Unblock(first, last, why) })
}

// Stats counts the trunk's CICs.
func (x *Exchange) Stats() (s csf.Stats) {
	x.loop.Do(func() { s = x.group.Stats() })
	return s
}

// Busy returns the number of CICs that are not idle.
func (x *Exchange) Busy() int { return x.Stats().Busy }

// Close drops the link, and with it every call.
func (x *Exchange) Close() {
	x.link.Close()
	x.loop.Do(func() {
		for s := range x.calls {
			s.Released(bicc.Cause{Value: bicc.CauseOutOfOrder})
		}
		x.loop.Stop()
	})
}
