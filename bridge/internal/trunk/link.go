package trunk

import (
	"context"
	"net"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/bicc/m3ua"
	"github.com/tandemgw/tandem/internal/netaddr"
	"github.com/tandemgw/tandem/internal/trace"
)

// Signalling is how a trunk reaches its exchange. Set either Dial or Listener.
type Signalling struct {
	Tap      *trace.Tap
	Dial     func(context.Context) (net.Conn, error)
	Listener net.Listener
}

type link struct {
	*m3ua.Link
	misrouted uint64
}

func (l *link) dropped() uint64 { return l.Dropped() + l.misrouted }

func (t *Trunk) startLink() {
	t.link.Link = m3ua.Start(m3ua.Config{
		Dial: t.Dial, Listener: t.Listener, Allow: t.Allow, Logger: t.Log,
		Active:  func(active bool) { t.Loop.Post(func() { t.setActive(active) }) },
		Receive: func(d m3ua.Data) { t.Loop.Post(func() { t.receive(d) }) },
		Trace: func(conn net.Conn, sent bool, frame []byte) {
			t.Tap.Report(trace.Record{
				Protocol: trace.M3UA, Sent: sent, Local: netaddr.Of(conn.LocalAddr()), Remote: netaddr.Of(conn.RemoteAddr()), Data: frame,
			})
		},
	})
}

// Close ends the link.
func (t *Trunk) Close() { t.link.Close() }

func (t *Trunk) setActive(active bool) {
	if active {
		t.Log.Info("trunk is up")
	} else {
		t.Log.Warn("trunk is down")
	}
	t.group.SetAvailable(active)
}

func (t *Trunk) send(cic bicc.CIC, message []byte) {
	// One SLS keeps a call's messages in order. If the link has just failed, setActive is on its way.
	_ = t.link.Send(m3ua.Data{
		OPC: t.OPC, DPC: t.DPC, Service: m3ua.ServiceBICC, Network: m3ua.NetworkNational, SLS: uint8(cic % 16), Payload: message,
	})
}

func (t *Trunk) receive(d m3ua.Data) {
	if d.OPC == t.DPC && d.DPC == t.OPC && d.Service == m3ua.ServiceBICC {
		t.group.Receive(d.Payload)
		return
	}
	if t.link.misrouted++; t.link.misrouted == 1 {
		t.Log.Warn("dropping messages that are not BICC from dpc to opc", "from", d.OPC, "to", d.DPC, "service", d.Service)
	}
}
