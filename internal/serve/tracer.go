package serve

import (
	"net"
	"net/netip"
	"slices"
	"sync"

	"github.com/tandemgw/tandem/internal/netaddr"
	"github.com/tandemgw/tandem/internal/trace"
)

// At most maxPartials connections can be in the middle of a message, each of at most maxPartial bytes.
const (
	maxPartials = 256
	maxPartial  = 64 << 10
)

// A tracer passes the messages that sipgo reads and writes to the gateway's trace.
type tracer struct {
	gateway interface {
		TraceSIP(sent bool, local, remote netip.AddrPort, message []byte)
	}

	mu       sync.Mutex
	partials map[connection][]byte
}

type connection struct{ local, remote string }

func (t *tracer) SIPTraceRead(transport, local, remote string, data []byte) {
	c := connection{local, remote}
	switch {
	case transport == "TCP": // and TLS
		t.read(c, data)
	case transport == "UDP" || trace.StartsSIP(data): // or else it is a later frame of a WebSocket message
		t.trace(false, c, data)
	}
}

func (t *tracer) SIPTraceWrite(transport, local, remote string, message []byte) {
	if transport != "UDP" {
		t.trace(true, connection{local, remote}, message)
	}
}

// read finds the messages in what has come on a stream.
func (t *tracer) read(c connection, data []byte) {
	t.mu.Lock()
	partial := t.partials[c]
	delete(t.partials, c)
	t.mu.Unlock()
	closed := len(data) == 0
	if partial != nil {
		data = append(partial, data...)
	}
	message, rest := trace.CutSIP(data)
	for ; message != nil; message, rest = trace.CutSIP(rest) {
		t.trace(false, c, message)
	}
	if closed || len(rest) == 0 || len(rest) > maxPartial {
		return
	}
	if partial == nil {
		rest = slices.Clone(rest)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.partials == nil || len(t.partials) == maxPartials {
		t.partials = map[connection][]byte{}
	}
	t.partials[c] = rest
}

func (t *tracer) trace(sent bool, c connection, message []byte) {
	local, _ := netip.ParseAddrPort(c.local)
	remote, _ := netip.ParseAddrPort(c.remote)
	t.gateway.TraceSIP(sent, local, remote, message)
}

// tracedUDP reports a datagram before it leaves. sipgo does so afterwards, by
// when a near peer's reply can be in the trace ahead of it.
type tracedUDP struct {
	net.PacketConn
	tracer *tracer
}

func (c tracedUDP) WriteTo(p []byte, addr net.Addr) (int, error) {
	c.tracer.gateway.TraceSIP(true, netaddr.Of(c.LocalAddr()), netaddr.Of(addr), p)
	return c.PacketConn.WriteTo(p, addr)
}
