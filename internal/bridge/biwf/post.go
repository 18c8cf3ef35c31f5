package biwf

import (
	"net"
	"net/netip"
	"slices"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/h248/h248link"
)

// maxBundle is what a datagram that holds several transactions may grow to.
const maxBundle = 8 << 10

// A post is the gateway's network. On UDP it can put a reply and the Notify that
// follows into one message, as tunnel option 1 asks (A.7.1.1). Only the loop writes to it.
type post struct {
	h248link.Network
	net.PacketConn
	holding int
	held    []byte
	to      net.Addr
}

func (p *post) ListenPacket(addr netip.AddrPort) (conn net.PacketConn, err error) {
	p.PacketConn, err = p.Network.ListenPacket(addr)
	return p, err
}

// WriteTo adds a message to the one that is held, or holds it in its place.
func (p *post) WriteTo(message []byte, to net.Addr) (int, error) {
	if p.holding == 0 {
		return p.PacketConn.WriteTo(message, to)
	}
	if p.held == nil || to.String() != p.to.String() || len(p.held)+len(message) > maxBundle || !p.join(message) {
		p.flush()
		p.held, p.to = slices.Clone(message), to
	}
	return len(message), nil
}

func (p *post) join(message []byte) bool {
	first, badFirst := h248.Parse(p.held)
	second, badSecond := h248.Parse(message)
	if badFirst != nil || badSecond != nil {
		return false
	}
	first.Transactions = append(first.Transactions, second.Transactions...)
	both, err := first.Append(nil, h248.Detect(p.held))
	if err == nil {
		p.held = both
	}
	return err == nil
}

func (p *post) flush() {
	if p.held != nil {
		_, _ = p.PacketConn.WriteTo(p.held, p.to) // as good as lost, and repeated
		p.held = nil
	}
}

// replyWithTunnel holds what is sent until the events that a command has set off have run.
func (g *Gateway) replyWithTunnel() {
	g.post.holding++
	g.loop.Later(func() {
		if g.post.holding--; g.post.holding == 0 {
			g.post.flush()
		}
	})
}
