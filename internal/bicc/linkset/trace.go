package linkset

import (
	"encoding/binary"
	"net"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/bicc/m3ua"
	"github.com/tandemgw/tandem/internal/netaddr"
	"github.com/tandemgw/tandem/internal/trace"
)

// Claim has a CIC's messages kept in a leg's trace, from its latest IAM on.
func (r *Route) Claim(t *trace.Leg, cic uint32) {
	for _, l := range r.links {
		t.Claim(l.circuit(r.user.OPC, r.user.DPC, cic))
	}
}

func (l *link) circuit(ours, theirs m3ua.PointCode, cic uint32) trace.Key {
	if l.Raw {
		return trace.Circuit(l.Name, 0, 0, cic)
	}
	return trace.Circuit("", uint32(ours), uint32(theirs), cic)
}

func (l *link) tracer(protocol trace.Protocol) func(net.Conn, bool, []byte) {
	return func(conn net.Conn, sent bool, message []byte) {
		r := trace.Record{
			Time: time.Now(), Protocol: protocol, Sent: sent, Local: netaddr.Of(conn.LocalAddr()), Remote: netaddr.Of(conn.RemoteAddr()), Data: message,
		}
		tap := l.set.cfg.Tap
		tap.Report(r)
		d := m3ua.Data{Service: m3ua.ServiceBICC, Payload: message}
		if !l.Raw {
			d, _ = m3ua.ParseData(message)
		}
		if d.Service != m3ua.ServiceH248 { // its user knows whose that is, and keeps it
			tap.Archive.Keep(r, l.placeOf(d, sent))
		}
	}
}

func (l *link) placeOf(d m3ua.Data, sent bool) trace.Place {
	const cicSize = 4
	if d.Service != m3ua.ServiceBICC || len(d.Payload) <= cicSize {
		return trace.Place{}
	}
	if !sent {
		d.OPC, d.DPC = d.DPC, d.OPC
	}
	switch t := bicc.MessageType(d.Payload[cicSize]); t {
	case bicc.GRS, bicc.GRA, bicc.CGB, bicc.CGBA, bicc.CGU, bicc.CGUA: // their CIC is only where a range starts
		return trace.Place{}
	default:
		return trace.Place{Key: l.circuit(d.OPC, d.DPC, binary.LittleEndian.Uint32(d.Payload)), Opens: t == bicc.IAM}
	}
}
