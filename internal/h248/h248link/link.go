// Package h248link puts the H.248 transaction layer on a network and on a loop,
// for a gateway or for a controller: on UDP, TCP, SCTP or M3UA.
package h248link

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/bicc/linkset"
	"github.com/tandemgw/tandem/internal/bicc/m3ua"
	"github.com/tandemgw/tandem/internal/h248/transaction"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/trace"
)

const (
	// warnEvery keeps a peer from filling the log.
	warnEvery      = time.Minute
	resolveTimeout = 5 * time.Second
)

// An Addr is where a peer is: at a point code on M3UA, and otherwise at an IP address and port.
type Addr struct {
	IP        netip.AddrPort
	PointCode m3ua.PointCode
}

func (a Addr) String() string {
	if a.IP.IsValid() {
		return a.IP.String()
	}
	return fmt.Sprint("point code ", a.PointCode)
}

type (
	// A Peer is where requests are sent, and how.
	Peer = transaction.Peer[Addr]
	// A Request is a transaction to run.
	Request = transaction.Request[Addr]
	// A Reply is a peer's answer.
	Reply = transaction.Reply
)

// A Network opens sockets and resolves names.
type Network interface {
	ListenPacket(netip.AddrPort) (net.PacketConn, error)
	linkset.Network
}

// Config describes a [Link]. Its functions run on the loop.
type Config struct {
	*settings.H248
	// Gateway makes this the end that connects on TCP and SCTP, from its Listen address.
	Gateway bool
	// On M3UA, LinkSet carries the messages, and PointCodes are all the peers. Start it after Open.
	LinkSet    *linkset.Set
	PointCodes []m3ua.PointCode

	Network Network
	Loop    *loop.Loop
	Tap     *trace.Tap
	Log     *slog.Logger

	// Admit is asked about every message and every connection that comes, before anything is parsed or kept.
	// Handle and Concerns get no request from a peer that it does not admit at that moment.
	Admit func(from Addr) bool
	// Handle is that of [transaction.Config].
	Handle func(r *Request, reply func(h248.Transaction))
	// Lost, if not nil, is told when the connection or the last M3UA link to a peer
	// has gone. Requests to it go on until their time is up, in case it comes back.
	Lost func(Addr)
	// Concerns, if not nil, returns the trace in which a request from a peer belongs, or nil.
	Concerns func(*Request) *trace.Leg
}

// A Link is one end of H.248, towards all its peers. But for Close, its methods run on the loop.
type Link struct {
	cfg     Config
	layer   *transaction.Layer[Addr]
	streams *streams // nil but on TCP and SCTP
	refused uint64
	warned  map[string]time.Time
	traces  traces

	ctx     context.Context
	stop    context.CancelFunc
	socket  io.Closer // nil if nothing listens
	running sync.WaitGroup
}

// Open starts a link. Call it on the loop.
func Open(cfg Config) (*Link, error) {
	l := &Link{cfg: cfg, warned: map[string]time.Time{}}
	l.ctx, l.stop = context.WithCancel(context.Background())
	layer := transaction.Config[Addr]{
		MID: cfg.MID, Timers: cfg.Timers, Reliable: cfg.Transport != settings.OverUDP, After: cfg.Loop.After, Handle: l.handle,
		// Some peers answer from another port.
		SamePeer: func(asked, from Addr) bool {
			return asked.IP.Addr() == from.IP.Addr() && asked.PointCode == from.PointCode
		},
		Complaint: func(from Addr, err *h248.Error) {
			l.warn("an H.248 peer has refused a message", from, slog.Any("error", err))
		},
	}
	var err error
	switch cfg.Transport {
	case settings.OverUDP:
		layer.MaxSize = maxDatagram
		layer.Send, err = l.openUDP()
	case settings.OverM3UA:
		layer.MaxSize = maxOnM3UA
		layer.Send = l.openM3UA()
	default:
		layer.Send, err = l.openStreams()
	}
	if err != nil {
		l.stop()
		return nil, err
	}
	layer.Send = l.keeping(layer.Send)
	l.layer = transaction.New(layer)
	return l, nil
}

// NewPeer returns a peer at that address, in version 1 and the encoding of the settings.
func (l *Link) NewPeer(addr Addr) *Peer {
	return &Peer{Addr: addr, Encoding: l.cfg.Encoding, Version: 1}
}

// Send is that of [transaction.Layer]. On TCP and SCTP, a gateway connects to the peer
// in place of any other, and a controller uses the connection that has come from its address.
func (l *Link) Send(peer *Peer, actions []h248.Action, done func(*Reply, error)) (abandon func()) {
	if l.streams != nil && l.cfg.Gateway {
		l.streams.connect(peer.Addr)
	}
	defer l.TraceNext(nil)
	return l.layer.Send(peer, actions, done)
}

// Locate finds the address in an mId, as that of MgcIdToTry or ServiceChangeAddress.
// port stands in if it has none. done runs in a later event.
func (l *Link) Locate(mid h248.MID, port uint16, done func(Addr, error)) {
	l.running.Go(func() {
		addr, err := l.locate(mid, port)
		l.cfg.Loop.Post(func() { done(addr, err) })
	})
}

func (l *Link) locate(mid h248.MID, orPort uint16) (Addr, error) {
	host, port, ok := mid.HostPort()
	if code, isMTP := strings.CutPrefix(string(mid), "MTP{"); isMTP && l.cfg.Transport == settings.OverM3UA {
		const networkIndicatorBits = 2
		n, err := strconv.ParseUint(strings.TrimSuffix(code, "}"), 16, 32)
		return Addr{PointCode: m3ua.PointCode(n >> networkIndicatorBits)}, err
	} else if !ok || l.cfg.Transport == settings.OverM3UA {
		return Addr{}, fmt.Errorf("%q is no address on %s", mid, l.cfg.Transport)
	}
	if ip, err := netip.ParseAddr(host); err == nil {
		return Addr{IP: netip.AddrPortFrom(ip.Unmap(), cmp.Or(port, orPort))}, nil
	}
	ctx, cancel := context.WithTimeout(l.ctx, resolveTimeout)
	defer cancel()
	ips, _, err := l.cfg.Network.Resolve(ctx, host)
	for _, ip := range ips {
		if ip = ip.Unmap(); ip.Is4() == l.cfg.Listen.Addr().Is4() {
			return Addr{IP: netip.AddrPortFrom(ip, cmp.Or(port, orPort))}, nil
		}
	}
	return Addr{}, cmp.Or(err, fmt.Errorf("%s has no address that %s can reach", host, l.cfg.Listen.Addr()))
}

// Stats counts a link's troubles.
type Stats struct {
	transaction.Stats
	// Refused counts the messages and connections that were not admitted.
	Refused uint64
}

// Stats returns the link's counters.
func (l *Link) Stats() Stats { return Stats{l.layer.Stats(), l.refused} }

// Close sends what is queued and closes every socket. The loop must have stopped.
func (l *Link) Close() {
	if l.stop(); l.socket != nil {
		_ = l.socket.Close()
	}
	l.running.Wait()
}

func (l *Link) admit(from Addr) bool {
	admitted := l.cfg.Admit(from)
	if !admitted {
		l.refused++
		l.warn("ignoring H.248 from a peer that is not in the settings", from)
	}
	return admitted
}

func (l *Link) receive(from Addr, message []byte) {
	if l.admit(from) {
		l.keepReceived(from, message)
		l.layer.Receive(from, message)
		l.keepWaiting(nil)
	}
}

// handle asks Admit again, since an earlier transaction of the same message may have moved the peer.
func (l *Link) handle(r *Request, reply func(h248.Transaction)) {
	if !l.admit(r.Addr) {
		reply(h248.Transaction{Error: &h248.Error{Code: h248.CodeUnauthorizedSender}})
		return
	}
	l.keepRequest(r)
	l.cfg.Handle(r, reply)
}

func (l *Link) lost(peer Addr) {
	if l.cfg.Lost != nil {
		l.cfg.Lost(peer)
	}
}

func (l *Link) warn(text string, peer Addr, attrs ...slog.Attr) {
	if time.Since(l.warned[text]) >= warnEvery {
		l.warned[text] = time.Now()
		l.cfg.Log.LogAttrs(l.ctx, slog.LevelWarn, text, append(attrs, slog.String("peer", peer.String()))...)
	}
}
