package serve

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/tandemgw/tandem/internal/netaddr"
	"github.com/tandemgw/tandem/internal/shed"
)

// Strangers have quotas of their own, so that they cannot shut the proxies out.
const (
	maxKnownConnections    = 4096 // for each listener
	maxStrangerConnections = 256
	// maxStrangerSources bounds sipgo, which remembers every source of a datagram for good.
	maxStrangerSources = 1 << 18
	writeTimeout       = 5 * time.Second
	// A connection is closed unless it has earned a response by firstTimeout, and another within each idleTimeout.
	firstTimeout = 30 * time.Second
	idleTimeout  = time.Hour
)

// Each datagram can cost a transaction that lasts 32 s.
var (
	strangerRate  = shed.Rate{PerSecond: 100, Burst: 200}
	strangersRate = shed.Rate{PerSecond: 2000, Burst: 4000}
	// asideRate is for a known peer's requests that are no part of a call, such as OPTIONS.
	asideRate = shed.Rate{PerSecond: 500, Burst: 2000}
)

// A streamGate bounds a listener's connections.
type streamGate struct {
	net.Listener
	known func(netip.Addr) bool
	slots map[bool]chan struct{} // by whether the peer is known
}

func newStreamGate(l net.Listener, known func(netip.Addr) bool) streamGate {
	return streamGate{l, known, map[bool]chan struct{}{
		true: make(chan struct{}, maxKnownConnections), false: make(chan struct{}, maxStrangerConnections),
	}}
}

func (g streamGate) Accept() (net.Conn, error) {
	for {
		conn, err := g.Listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return nil, err
		} else if err != nil { // out of file descriptors, at which sipgo would stop listening for good
			time.Sleep(100 * time.Millisecond)
			continue
		}
		slots := g.slots[g.known(netaddr.Of(conn.RemoteAddr()).Addr())]
		select {
		case slots <- struct{}{}:
			_ = conn.SetReadDeadline(time.Now().Add(firstTimeout))
			return gatedConn{conn, sync.OnceFunc(func() { <-slots })}, nil
		default:
			_ = conn.Close()
		}
	}
}

type gatedConn struct {
	net.Conn
	free func()
}

// Write gives up on a peer that has stopped reading, whose calls would otherwise hang.
func (c gatedConn) Write(p []byte) (int, error) {
	_ = c.SetWriteDeadline(time.Now().Add(writeTimeout))
	_ = c.SetReadDeadline(time.Now().Add(idleTimeout))
	n, err := c.Conn.Write(p)
	if err != nil {
		_ = c.Close()
	}
	return n, err
}

func (c gatedConn) Close() error {
	c.free()
	return c.Conn.Close()
}

// A udpGate drops what is over its sender's rate, and datagrams from new strangers once there have been too many. It has one reader.
type udpGate struct {
	net.PacketConn
	known     func(netip.Addr) bool
	strangers map[netip.AddrPort]struct{}
	each      shed.Buckets[netip.Addr]
	all       shed.Bucket
}

func newUDPGate(conn net.PacketConn, known func(netip.Addr) bool) *udpGate {
	return &udpGate{PacketConn: conn, known: known, strangers: map[netip.AddrPort]struct{}{}}
}

func (g *udpGate) ReadFrom(p []byte) (int, net.Addr, error) {
	for {
		n, addr, err := g.PacketConn.ReadFrom(p)
		if err != nil || g.admits(netaddr.Of(addr), p[:n]) {
			return n, addr, err
		}
	}
}

func (g *udpGate) admits(from netip.AddrPort, message []byte) bool {
	if g.known(from.Addr()) {
		return isOfACall(message) || g.each.Of(from.Addr()).Take(asideRate)
	}
	_, seen := g.strangers[from]
	if !seen && len(g.strangers) == maxStrangerSources || !g.each.Of(from.Addr()).Take(strangerRate) || !g.all.Take(strangersRate) {
		return false
	}
	g.strangers[from] = struct{}{}
	return true
}

func isOfACall(message []byte) bool {
	first, _, _ := bytes.Cut(message[:min(len(message), len("SIP/2.0 "))], []byte(" "))
	switch string(first) {
	case "SIP/2.0", "INVITE", "ACK", "BYE", "CANCEL", "PRACK", "UPDATE", "INFO", "REFER":
		return true
	}
	return false
}
