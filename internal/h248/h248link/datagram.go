package h248link

import (
	"net"
	"net/netip"

	"github.com/tandemgw/tandem/internal/bicc/linkset"
	"github.com/tandemgw/tandem/internal/bicc/m3ua"
	"github.com/tandemgw/tandem/internal/netaddr"
	"github.com/tandemgw/tandem/internal/settings"
)

const (
	maxDatagram = 65507
	// maxOnM3UA is what broadband MTP carries behind its routing label (Q.2210).
	maxOnM3UA = 4091
)

func (l *Link) openUDP() (send func(Addr, []byte), err error) {
	conn, err := l.cfg.Network.ListenPacket(l.cfg.Listen)
	if err != nil {
		return nil, l.cfg.Unusable(err)
	}
	l.socket = conn
	local := netaddr.Of(conn.LocalAddr())
	l.running.Go(func() {
		netaddr.ReadDatagrams(conn, func(from netip.AddrPort, message []byte) {
			l.trace(false, local, from, message)
			l.cfg.Loop.Post(func() { l.receive(Addr{IP: from}, message) })
		})
	})
	return func(to Addr, message []byte) {
		l.trace(true, local, to.IP, message)
		_, _ = conn.WriteTo(message, net.UDPAddrFromAddrPort(to.IP)) // as good as lost, and repeated
	}, nil
}

// openM3UA leaves the tracing to the links, whose records hold the whole message.
func (l *Link) openM3UA() (send func(Addr, []byte)) {
	routes := map[Addr]*linkset.Route{}
	for _, dpc := range l.cfg.PointCodes {
		peer := Addr{PointCode: dpc}
		routes[peer] = l.cfg.LinkSet.Attach(linkset.User{
			Transport: settings.Transport{Links: l.cfg.Links, OPC: l.cfg.OPC, DPC: dpc}, Service: m3ua.ServiceH248,
			Receive: func(message []byte) { l.receive(peer, message) },
			Available: func(available bool) {
				if available {
					l.layer.Repeat(peer)
				} else {
					l.lost(peer)
				}
			},
		})
	}
	return func(to Addr, message []byte) {
		if route := routes[to]; route != nil {
			route.Send(uint32(to.PointCode), message) // one SLS for a peer keeps its messages in order
		}
	}
}
