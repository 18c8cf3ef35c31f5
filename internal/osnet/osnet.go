// Package osnet is the operating system's network, where tests have that of package memnet.
package osnet

import (
	"context"
	"net"
	"net/netip"
	"syscall"
	"time"

	"github.com/tandemgw/tandem/internal/resolve"
	"github.com/tandemgw/tandem/internal/sctp"
)

// readBuffer holds a burst, such as of restarts from many MTAs. The kernel may grant less.
const readBuffer = 4 << 20

// A Network opens real sockets.
type Network struct{}

// ListenPacket opens a UDP socket.
func (Network) ListenPacket(addr netip.AddrPort) (net.PacketConn, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
	if err != nil {
		return nil, err
	}
	_ = conn.SetReadBuffer(readBuffer)
	return conn, nil
}

// Listen opens a TCP listener.
func (Network) Listen(addr netip.AddrPort) (net.Listener, error) {
	return net.Listen("tcp", addr.String())
}

// DialFrom connects by TCP, from local if that is valid.
func (Network) DialFrom(ctx context.Context, local netip.AddrPort, hostPort string) (net.Conn, error) {
	var dialer net.Dialer
	if local.IsValid() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(local)
		// A fixed port must be usable again at once, and towards several peers.
		dialer.Control = func(_, _ string, conn syscall.RawConn) error {
			return conn.Control(func(fd uintptr) { _ = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1) })
		}
	}
	return dialer.DialContext(ctx, "tcp", hostPort)
}

// CheckSCTP says why there is no SCTP, or returns nil.
func (Network) CheckSCTP() error { return sctp.Check() }

// ListenSCTP opens a listener on all those addresses.
func (Network) ListenSCTP(local []netip.AddrPort) (net.Listener, error) { return sctp.Listen(local) }

// DialSCTP makes an association.
func (Network) DialSCTP(ctx context.Context, local, remote []netip.AddrPort) (sctp.Conn, error) {
	return sctp.Dial(ctx, local, remote)
}

// Resolve returns a host's addresses, and how long they hold.
func (Network) Resolve(ctx context.Context, host string) ([]netip.Addr, time.Duration, error) {
	return resolve.Lookup(ctx, host)
}
