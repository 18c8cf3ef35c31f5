package child

import (
	"context"
	"net"
	"net/netip"
	"time"

	"github.com/tandemgw/tandem/internal/resolve"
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

func (network) Dial(ctx context.Context, hostPort string) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, "tcp", hostPort)
}

func (network) Resolve(ctx context.Context, host string) ([]netip.Addr, time.Duration, error) {
	return resolve.Lookup(ctx, host)
}
