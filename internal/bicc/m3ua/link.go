package m3ua

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/tandemgw/tandem/internal/assoc"
	"github.com/tandemgw/tandem/internal/sctp"
)

// A Role says which end of a link asks to come up and go active.
type Role string

// The roles. Left unset, a link that dials is an ASP and one that listens answers.
const (
	// RoleASP asks, as an ASP does of a signalling gateway.
	RoleASP Role = "asp"
	// RoleAnswer waits to be asked.
	RoleAnswer Role = "answer"
	// RoleBoth is active once each end has asked the other: the double exchange of 5.6.2.
	RoleBoth Role = "both"
)

// A TrafficMode is how the ASPs of one application server share its traffic (3.7.1).
type TrafficMode uint32

// The traffic modes. The zero value leaves the choice to the peer.
const (
	Override TrafficMode = iota + 1
	Loadshare
	Broadcast
)

// Options are what the two ends of a link must agree on. What is nil is not sent, and not checked.
type Options struct {
	Role                                     Role
	RoutingContext, NetworkAppearance, ASPID *uint32
	TrafficMode                              TrafficMode
	// Heartbeat is how long the peer may be silent before it gets a BEAT. Two
	// that go unanswered end the association. With 0 none is sent.
	Heartbeat time.Duration
}

// Config describes a [Link]. Set either Dial or Listener.
//
// A connection that is no [sctp.Conn] is taken for a stream of bytes, such as TCP.
type Config struct {
	// Dial makes the link connect and reconnect.
	Dial func(context.Context) (net.Conn, error)
	// Listener makes the link wait for a peer from one of the networks in Allow.
	// The link closes it.
	Listener net.Listener
	Allow    []netip.Prefix
	Options

	// Local are the point codes at this end, which an audit finds available. If there are none, all are.
	Local []PointCode
	// Remote are the point codes that Reachable is told of.
	Remote []PointCode

	// Active is told each time that the link becomes able or unable to carry
	// data, and Receive gets that data. All of Remote can be reached when the
	// link becomes active, until Reachable says otherwise. The three are called
	// one at a time.
	Active    func(active bool)
	Receive   func(Data)
	Reachable func(pc PointCode, reachable bool)

	// Trace, if not nil, sees every message. It must not keep the frame.
	Trace  func(conn net.Conn, sent bool, frame []byte)
	Logger *slog.Logger
}

// A Link keeps one association to a peer active. It is safe for concurrent use.
type Link struct {
	cfg    Config
	keeper *assoc.Keeper
	// context is the routing context of the DATA that is sent.
	context atomic.Pointer[uint32]
	// local and remote start as those of cfg.
	local, remote atomic.Pointer[[]PointCode]
}

// ErrInactive means that the link cannot carry data now.
var ErrInactive = errors.New("m3ua: the link is not active")

// Start opens a link in the background.
func Start(cfg Config) *Link {
	if cfg.Role == "" {
		if cfg.Role = RoleASP; cfg.Listener != nil {
			cfg.Role = RoleAnswer
		}
	}
	l := &Link{cfg: cfg}
	l.SetPointCodes(cfg.Local, cfg.Remote)
	l.keeper = assoc.Start(assoc.Config{
		Dial: cfg.Dial, Listener: cfg.Listener, Allow: cfg.Allow, PPID: sctp.PPIDM3UA, Frame: readFrame,
		Serve: l.serve, Active: cfg.Active, Trace: cfg.Trace, Logger: cfg.Logger,
	})
	return l
}

// SetPointCodes replaces Local and Remote, and leaves the association as it is.
func (l *Link) SetPointCodes(local, remote []PointCode) {
	l.local.Store(&local)
	l.remote.Store(&remote)
}

// Send queues data for the peer. It never waits. Messages with one SLS stay in order.
func (l *Link) Send(d Data) error {
	a := l.keeper.Active()
	if a == nil {
		return ErrInactive
	}
	m := newMessage(kindDATA, optional(tagNetworkAppearance, l.cfg.NetworkAppearance), optional(tagRoutingContext, l.context.Load()), d.param())
	if !a.Send(1+uint16(d.SLS)%(max(a.Streams(), 2)-1), m.marshal()) { // never stream 0 (1.4.7)
		return ErrInactive
	}
	return nil
}

// Peer returns the far end while the link is active, and the zero value otherwise.
func (l *Link) Peer() netip.AddrPort { return l.keeper.Peer() }

// Dropped counts the messages and connections that were refused.
func (l *Link) Dropped() uint64 { return l.keeper.Dropped() }

// Close sends what is queued, ends the link and waits for its goroutines.
func (l *Link) Close() { l.keeper.Close() }
