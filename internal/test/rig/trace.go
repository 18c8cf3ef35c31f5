package rig

import (
	"net"

	"github.com/tandemgw/tandem/internal/netaddr"
	"github.com/tandemgw/tandem/plugin"
)

// A tracedConn passes the host's SIP to the gateway's trace.
type tracedConn struct {
	net.PacketConn
	gateway *plugin.Gateway
}

func (c tracedConn) ReadFrom(p []byte) (int, net.Addr, error) {
	n, from, err := c.PacketConn.ReadFrom(p)
	if err == nil {
		c.gateway.TraceSIP(false, SIPAddr, netaddr.Of(from), p[:n])
	}
	return n, from, err
}

func (c tracedConn) WriteTo(p []byte, to net.Addr) (int, error) {
	c.gateway.TraceSIP(true, SIPAddr, netaddr.Of(to), p)
	return c.PacketConn.WriteTo(p, to)
}
