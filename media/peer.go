package media

import "net/netip"

// A peer is where one socket sends to, and the only place that it listens to.
type peer struct {
	addr, latch netip.Addr
	locked      netip.AddrPort // not valid until the first valid packet
	destination sockaddr
}

func newPeer(remote netip.AddrPort, latch netip.Addr) peer {
	if !remote.IsValid() {
		return peer{}
	}
	return peer{addr: remote.Addr(), latch: latch, destination: newSockaddr(remote)}
}

func (p *peer) known() bool { return p.addr.IsValid() }

func (p *peer) admits(from netip.AddrPort) bool {
	if p.locked.IsValid() {
		return from == p.locked
	}
	return from.Addr() == p.addr || from.Addr() == p.latch
}

// lock is called for a valid packet. Its port need not be the one in the SDP (J.162 7.4.1.12).
func (p *peer) lock(from netip.AddrPort) {
	if p.locked.IsValid() {
		return
	}
	if p.locked = from; from.Addr() == p.latch {
		p.destination = newSockaddr(from)
	}
}
