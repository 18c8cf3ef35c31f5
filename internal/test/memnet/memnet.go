// Package memnet is a network in memory, for tests. Fake time stands still on
// a real socket, and runs on these.
package memnet

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

const (
	queueLength   = 4096
	firstFreePort = 40000
)

// A Network connects the sockets made from it. The zero Network is ready.
type Network struct {
	// ResolveTime is how long a look-up takes. Set it while none is under way.
	ResolveTime time.Duration

	mu        sync.Mutex
	sockets   map[netip.AddrPort]*packetConn
	listeners map[port]*listener
	filter    func(from, to netip.AddrPort, data []byte) bool
	hosts     map[string][]netip.Addr
	ports     uint16
}

// Filter has deliver see every datagram; those for which it returns false are lost.
func (n *Network) Filter(deliver func(from, to netip.AddrPort, data []byte) bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.filter = deliver
}

// TTL is the life of every answer from Resolve.
const TTL = 10 * time.Minute

// SetHost gives a name its addresses.
func (n *Network) SetHost(name string, addrs ...netip.Addr) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.hosts == nil {
		n.hosts = map[string][]netip.Addr{}
	}
	n.hosts[name] = addrs
}

// Resolve returns what SetHost set.
func (n *Network) Resolve(_ context.Context, name string) ([]netip.Addr, time.Duration, error) {
	time.Sleep(n.ResolveTime)
	n.mu.Lock()
	defer n.mu.Unlock()
	if addrs := n.hosts[name]; len(addrs) > 0 {
		return slices.Clone(addrs), TTL, nil
	}
	return nil, 0, fmt.Errorf("memnet: no host is named %s", name)
}

// ListenPacket opens a datagram socket. Port 0 picks a free one.
func (n *Network) ListenPacket(addr netip.AddrPort) (net.PacketConn, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for addr.Port() == 0 {
		n.ports = (n.ports + 2) % 20000
		if free := netip.AddrPortFrom(addr.Addr(), firstFreePort+n.ports); n.sockets[free] == nil {
			addr = free
		}
	}
	if n.sockets[addr] != nil {
		return nil, fmt.Errorf("memnet: %s is in use", addr)
	}
	if n.sockets == nil {
		n.sockets = map[netip.AddrPort]*packetConn{}
	}
	c := &packetConn{network: n, addr: addr, queue: make(chan datagram, queueLength), closed: make(chan struct{})}
	n.sockets[addr] = c
	return c, nil
}

type datagram struct {
	from netip.AddrPort
	data []byte
}

type packetConn struct {
	net.PacketConn // nil: nothing here sets deadlines
	network        *Network
	addr           netip.AddrPort
	queue          chan datagram
	closed         chan struct{}
}

func (c *packetConn) LocalAddr() net.Addr { return net.UDPAddrFromAddrPort(c.addr) }

func (c *packetConn) ReadFrom(p []byte) (int, net.Addr, error) {
	select {
	case d := <-c.queue:
		return copy(p, d.data), net.UDPAddrFromAddrPort(d.from), nil
	case <-c.closed:
		return 0, nil, net.ErrClosed
	}
}

func (c *packetConn) WriteTo(p []byte, addr net.Addr) (int, error) {
	to, err := netip.ParseAddrPort(addr.String())
	if err != nil {
		return 0, err
	}
	c.network.mu.Lock()
	passes := c.network.filter
	c.network.mu.Unlock()
	if passes == nil || passes(c.addr, to, p) {
		c.network.deliver(to, datagram{c.addr, slices.Clone(p)})
	}
	return len(p), nil
}

// DeliverLate lets a filter delay or double a datagram.
func (n *Network) DeliverLate(from, to netip.AddrPort, data []byte, delay time.Duration) {
	d := datagram{from, slices.Clone(data)}
	time.AfterFunc(delay, func() { n.deliver(to, d) })
}

func (n *Network) deliver(to netip.AddrPort, d datagram) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if peer := n.sockets[to]; peer != nil {
		select {
		case peer.queue <- d:
		default:
		}
	}
}

func (c *packetConn) Close() error {
	c.network.mu.Lock()
	defer c.network.mu.Unlock()
	if c.network.sockets[c.addr] == c {
		delete(c.network.sockets, c.addr)
		close(c.closed)
	}
	return nil
}
