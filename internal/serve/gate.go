package serve

import (
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/tandemgw/tandem/internal/netaddr"
)

// Strangers have quotas of their own, so that they cannot shut the proxies out.
const (
	maxKnownConnections    = 4096 // for each listener
	maxStrangerConnections = 256
	// maxStrangerSources bounds sipgo, which remembers every source of a datagram for good.
	maxStrangerSources = 1 << 18
	writeTimeout       = 5 * time.Second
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

// A udpGate drops datagrams from new strangers once there have been too many. It has one reader.
type udpGate struct {
	net.PacketConn
	known     func(netip.Addr) bool
	strangers map[netip.AddrPort]struct{}
}

func newUDPGate(conn net.PacketConn, known func(netip.Addr) bool) udpGate {
	return udpGate{conn, known, map[netip.AddrPort]struct{}{}}
}

func (g udpGate) ReadFrom(p []byte) (int, net.Addr, error) {
	for {
		n, addr, err := g.PacketConn.ReadFrom(p)
		if err != nil || g.admits(netaddr.Of(addr)) {
			return n, addr, err
		}
	}
}

func (g udpGate) admits(from netip.AddrPort) bool {
	if _, seen := g.strangers[from]; seen || g.known(from.Addr()) {
		return true
	}
	if len(g.strangers) == maxStrangerSources {
		return false
	}
	g.strangers[from] = struct{}{}
	return true
}
