package rig

import (
	"log/slog"
	"net/netip"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/bicc/m3ua"
)

// LoopRawTrunk joins the two CICs of the trunk for +49 to each other, so that a
// call which leaves on one comes back in on the other.
func (r *Rig) LoopRawTrunk() (stop func()) {
	links := make(chan *m3ua.Link, 1)
	link := m3ua.Start(m3ua.Config{
		Listener: Must(r.Net.Listen(RawTrunkAddr)), Allow: []netip.Prefix{netip.PrefixFrom(RawTrunkAddr.Addr(), 32)},
		Logger: slog.New(slog.DiscardHandler), Active: func(bool) {},
		Receive: func(d m3ua.Data) {
			link := <-links
			d.OPC, d.DPC = d.DPC, d.OPC
			if t := bicc.MessageType(d.Payload[4]); t != bicc.GRS && t != bicc.GRA { // those are for both
				d.Payload[0] ^= 1
			}
			_ = link.Send(d)
			links <- link
		},
	})
	links <- link
	Pass(3 * time.Second)
	return link.Close
}
