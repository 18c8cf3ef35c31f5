package child

import (
	"context"
	"net"
	"net/netip"
	"syscall"
	"time"

	"github.com/tandemgw/tandem/internal/resolve"
	"github.com/tandemgw/tandem/internal/sctp"
)

// ncsBuffer holds a burst of restarts from many MTAs. The kernel may grant less.
const ncsBuffer = 4 << 20

// network is the operating system's.
type network struct{}

func (network) ListenPacket(addr netip.AddrPort) (net.PacketConn, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
	if err != nil {
		return nil, err
	}
	_ = conn.SetReadBuffer(ncsBuffer)
	return conn, nil
}

func (network) Listen(addr netip.AddrPort) (net.Listener, error) {
	return net.Listen("tcp", addr.String())
}

func (network) DialFrom(ctx context.Context, local netip.AddrPort, hostPort string) (net.Conn, error) {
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

func (network) CheckSCTP() error { return sctp.Check() }

func (network) ListenSCTP(local []netip.AddrPort) (net.Listener, error) { return sctp.Listen(local) }

func (network) DialSCTP(ctx context.Context, local, remote []netip.AddrPort) (sctp.Conn, error) {
	return sctp.Dial(ctx, local, remote)
}

func (network) Resolve(ctx context.Context, host string) ([]netip.Addr, time.Duration, error) {
	return resolve.Lookup(ctx, host)
}
