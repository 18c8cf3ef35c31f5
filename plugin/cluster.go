package plugin

import (
	"net/netip"
	"slices"

	"github.com/tandemgw/tandem/internal/contract"
)

// HasNode reports whether another node of the gateway's cluster is at an address. That
// may spare it the limits that strangers have, but only its [Setup.Pass] lets a call in.
func (g *Gateway) HasNode(addr netip.Addr) bool {
	c := g.cluster.Load()
	return c != nil && slices.Contains(c.GetAddresses(), addr.String())
}

// AcceptsPass reports whether a [Setup.Pass] is one that a node of the gateway's cluster has
// made for this node. Like [Gateway.Owns], it does not ask the plugin.
func (g *Gateway) AcceptsPass(pass string) bool {
	c := g.cluster.Load()
	return contract.OpenPass(pass, c.GetKey(), c.GetNode()) != nil
}
