package memnet

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/netip"

	"github.com/tandemgw/tandem/internal/sctp"
)

// A port is where a listener waits. TCP and SCTP each have their own.
type port struct {
	sctp bool
	addr netip.AddrPort
}

// Listen opens a stream listener.
func (n *Network) Listen(addr netip.AddrPort) (net.Listener, error) {
	return n.listen(false, []netip.AddrPort{addr})
}

// ListenSCTP opens a listener whose connections are each an [sctp.Conn].
func (n *Network) ListenSCTP(addrs []netip.AddrPort) (net.Listener, error) {
	return n.listen(true, addrs)
}

// CheckSCTP finds nothing wrong.
func (*Network) CheckSCTP() error { return nil }

func (n *Network) listen(isSCTP bool, addrs []netip.AddrPort) (net.Listener, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, addr := range addrs {
		if n.listeners[port{isSCTP, addr}] != nil {
			return nil, fmt.Errorf("memnet: %s is in use", addr)
		}
	}
	if n.listeners == nil {
		n.listeners = map[port]*listener{}
	}
	l := &listener{network: n, addr: addrs[0], queue: make(chan net.Conn), closed: make(chan struct{})}
	for _, addr := range addrs {
		n.listeners[port{isSCTP, addr}] = l
	}
	return l, nil
}

// Dial connects to a listener, from the listener's own IP address.
func (n *Network) Dial(ctx context.Context, addr string) (net.Conn, error) {
	return n.DialFrom(ctx, netip.AddrPort{}, addr)
}

// DialFrom is Dial from a chosen address.
func (n *Network) DialFrom(ctx context.Context, from netip.AddrPort, addr string) (net.Conn, error) {
	to, err := netip.ParseAddrPort(addr)
	if err != nil {
		return nil, err
	}
	return n.dial(ctx, from, port{false, to})
}

// DialSCTP connects to the first of the remote addresses that has a listener.
func (n *Network) DialSCTP(ctx context.Context, local, remote []netip.AddrPort) (sctp.Conn, error) {
	var from netip.AddrPort
	if len(local) > 0 {
		from = local[0]
	}
	for _, to := range remote {
		if conn, err := n.dial(ctx, from, port{true, to}); err == nil {
			return association{conn}, nil
		}
	}
	return nil, errRefused
}

var errRefused = errors.New("memnet: connection refused")

func (n *Network) dial(ctx context.Context, from netip.AddrPort, to port) (net.Conn, error) {
	n.mu.Lock()
	l := n.listeners[to]
	n.mu.Unlock()
	if l == nil {
		return nil, errRefused
	}
	from = netip.AddrPortFrom(cmp.Or(from.Addr(), to.addr.Addr()), cmp.Or(from.Port(), firstFreePort))
	near, far := net.Pipe()
	if far = (stream{far, to.addr, from}); to.sctp {
		far = association{far}
	}
	select {
	case l.queue <- far:
		return stream{near, from, to.addr}, nil
	case <-l.closed:
		return nil, net.ErrClosed
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

type stream struct {
	net.Conn
	local, remote netip.AddrPort
}

func (s stream) LocalAddr() net.Addr  { return net.TCPAddrFromAddrPort(s.local) }
func (s stream) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(s.remote) }

// An association carries each message over a stream, behind a chunk.
type association struct{ net.Conn }

type chunk struct {
	Stream     uint16
	PPID, Size uint32
}

// Streams are fewer than the values of an SLS, as with many a peer.
func (association) Streams() uint16 { return 10 }

func (a association) WriteMessage(data []byte, stream uint16, ppid uint32) error {
	if stream >= a.Streams() {
		return fmt.Errorf("memnet: there is no stream %d", stream)
	}
	header, _ := binary.Append(nil, binary.BigEndian, chunk{stream, ppid, uint32(len(data))})
	_, err := a.Write(append(header, data...))
	return err
}

func (a association) ReadMessage() (data []byte, stream uint16, ppid uint32, err error) {
	var c chunk
	if err = binary.Read(a, binary.BigEndian, &c); err == nil {
		data = make([]byte, c.Size)
		_, err = io.ReadFull(a, data)
	}
	return data, c.Stream, c.PPID, err
}

type listener struct {
	network *Network
	addr    netip.AddrPort
	queue   chan net.Conn
	closed  chan struct{}
}

func (l *listener) Addr() net.Addr { return net.TCPAddrFromAddrPort(l.addr) }

func (l *listener) Accept() (net.Conn, error) {
	select {
	case c := <-l.queue:
		return c, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *listener) Close() error {
	l.network.mu.Lock()
	defer l.network.mu.Unlock()
	before := len(l.network.listeners)
	maps.DeleteFunc(l.network.listeners, func(_ port, other *listener) bool { return other == l })
	if len(l.network.listeners) < before {
		close(l.closed)
	}
	return nil
}
