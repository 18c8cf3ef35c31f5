package media

import "net/netip"

// A peer is where one socket sends to, and the only place that it listens to.
type peer struct {
	remote      netip.AddrPort
	latch       netip.Addr
	locked      netip.AddrPort // not valid until the first valid packet
	former      netip.AddrPort // what was locked before the peer moved
	destination sockaddr
}

// next returns the peer after a negotiation, unlocked.
func (p *peer) next(remote netip.AddrPort, latch netip.Addr) peer {
	if !remote.IsValid() {
		return peer{}
	}
	next := peer{remote: remote, latch: latch, former: p.former, destination: newSockaddr(remote)}
	if remote != p.remote && p.locked.IsValid() {
		next.former = p.locked
	}
	return next
}

func (p *peer) known() bool { return p.remote.IsValid() }

func (p *peer) admits(from netip.AddrPort) bool {
	if p.locked.IsValid() {
		return from == p.locked || from == p.remote
	}
	return from.Addr() == p.remote.Addr() || from.Addr() == p.latch
}

// lock is called for a valid packet. Its port need not be the one in the SDP
// (J.162 7.4.1.12), but that one always wins.
func (p *peer) lock(from netip.AddrPort) {
	if from == p.locked {
		return
	}
	if from != p.former || from == p.remote { // or a straggler from the old port would shut out the new
		p.locked = from
	}
	if from.Addr() == p.latch || from == p.remote {
		p.destination = newSockaddr(from)
	}
}
