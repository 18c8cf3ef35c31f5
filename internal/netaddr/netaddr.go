// Package netaddr turns socket addresses into netip values and checks them against allow lists.
package netaddr

import (
	"net"
	"net/netip"
	"slices"
)

// Of returns a UDP or TCP address with IPv4 in its plain form, so that equal
// addresses compare equal. It returns the zero value for any other kind.
func Of(addr net.Addr) netip.AddrPort {
	ip, ok := addr.(interface{ AddrPort() netip.AddrPort })
	if !ok {
		return netip.AddrPort{}
	}
	ap := ip.AddrPort()
	return netip.AddrPortFrom(ap.Addr().Unmap(), ap.Port())
}

// Within reports whether one of the networks holds addr.
func Within(networks []netip.Prefix, addr netip.Addr) bool {
	addr = addr.Unmap().WithZone("")
	return slices.ContainsFunc(networks, func(p netip.Prefix) bool { return p.Contains(addr) })
}
