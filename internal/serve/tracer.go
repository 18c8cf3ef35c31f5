package serve

import (
	"net"
	"net/netip"

	"github.com/tandemgw/tandem/plugin"
)

// A tracer passes the bytes that sipgo reads and writes to the gateway's trace.
type tracer struct{ gateway *plugin.Gateway }

func (t tracer) SIPTraceRead(_, local, remote string, message []byte) {
	t.trace(false, local, remote, message)
}

func (t tracer) SIPTraceWrite(transport, local, remote string, message []byte) {
	if transport != "UDP" {
		t.trace(true, local, remote, message)
	}
}

func (t tracer) trace(sent bool, local, remote string, message []byte) {
	l, _ := netip.ParseAddrPort(local)
	r, _ := netip.ParseAddrPort(remote)
	t.gateway.TraceSIP(sent, l, r, message)
}

// tracedUDP reports a datagram before it leaves. sipgo does so afterwards, by
// when a near peer's reply can be in the trace ahead of it.
type tracedUDP struct {
	net.PacketConn
	tracer tracer
}

func (c tracedUDP) WriteTo(p []byte, addr net.Addr) (int, error) {
	c.tracer.trace(true, c.LocalAddr().String(), addr.String(), p)
	return c.PacketConn.WriteTo(p, addr)
}
