package hep

import (
	"encoding/binary"
	"net/netip"

	"github.com/tandemgw/tandem/internal/bicc/m3ua"
	"github.com/tandemgw/tandem/internal/trace"
)

// The generic chunks of HEP 3.
const (
	chunkFamily          = 1
	chunkTransport       = 2
	chunkSource4         = 3
	chunkDestination4    = 4
	chunkSource6         = 5
	chunkDestination6    = 6
	chunkSourcePort      = 7
	chunkDestinationPort = 8
	chunkSeconds         = 9
	chunkMicroseconds    = 10
	chunkProtocol        = 11
	chunkAgent           = 12
	chunkPassword        = 14
	chunkPayload         = 15
	chunkCorrelation     = 17
)

const (
	familyIPv4, familyIPv6 = 2, 10
	udp, sctp              = 17, 132
)

// protocols has HEP's number for each, and its usual transport, since a record does not say which it took.
var protocols = map[trace.Protocol]struct{ number, transport byte }{
	trace.SIP: {1, udp}, trace.NCS: {6, udp}, trace.H248: {7, udp}, trace.M3UA: {9, sctp}, trace.BICC: {9, sctp},
}

// packet returns one message's datagram. Its lengths wrap only if it is too long to be sent.
//
//	"HEP3" | length (2) | chunks: vendor (2), type (2), length (2), value
func packet(r trace.Record, call string, agent uint32, password string) []byte {
	be, b := binary.BigEndian, append(make([]byte, 0, len(r.Data)+256), "HEP3\x00\x00"...)
	chunk := func(kind uint32, value ...byte) {
		b = append(be.AppendUint16(be.AppendUint32(b, kind), uint16(6+len(value))), value...)
	}
	from, to := r.Remote, r.Local
	if r.Sent {
		from, to = to, from
	}
	if source, destination := addressOf(from), addressOf(to); source.Is4() && destination.Is4() {
		chunk(chunkFamily, familyIPv4)
		chunk(chunkSource4, source.AsSlice()...)
		chunk(chunkDestination4, destination.AsSlice()...)
	} else {
		chunk(chunkFamily, familyIPv6)
		chunk(chunkSource6, netip.AddrFrom16(source.As16()).AsSlice()...)
		chunk(chunkDestination6, netip.AddrFrom16(destination.As16()).AsSlice()...)
	}
	chunk(chunkTransport, protocols[r.Protocol].transport)
	chunk(chunkSourcePort, be.AppendUint16(nil, from.Port())...)
	chunk(chunkDestinationPort, be.AppendUint16(nil, to.Port())...)
	chunk(chunkSeconds, be.AppendUint32(nil, uint32(r.Time.Unix()))...)
	chunk(chunkMicroseconds, be.AppendUint32(nil, uint32(r.Time.Nanosecond()/1000))...)
	chunk(chunkProtocol, protocols[r.Protocol].number)
	chunk(chunkAgent, be.AppendUint32(nil, agent)...)
	if password != "" {
		chunk(chunkPassword, []byte(password)...)
	}
	if call != "" {
		chunk(chunkCorrelation, []byte(call)...)
	}
	if r.Protocol == trace.BICC {
		r.Data = inM3UA(r.Data)
	}
	chunk(chunkPayload, r.Data...)
	be.PutUint16(b[4:], uint16(len(b)))
	return b
}

func addressOf(a netip.AddrPort) netip.Addr {
	if !a.Addr().IsValid() {
		return netip.IPv4Unspecified()
	}
	return a.Addr().Unmap()
}

// inM3UA puts bare BICC, for which HEP has no number, in a DATA message with point codes of 0 (RFC 4666 3.3.1).
func inM3UA(message []byte) []byte {
	const header, label = 8, 4 + 12
	padding := make([]byte, -len(message)&3)
	b := binary.BigEndian.AppendUint32([]byte{1, 0, 1, 1}, uint32(header+label+len(message)+len(padding)))
	b = binary.BigEndian.AppendUint16(append(b, 0x02, 0x10), uint16(label+len(message)))
	b = append(b, 0, 0, 0, 0, 0, 0, 0, 0, m3ua.ServiceBICC, 0, 0, 0)
	return append(append(b, message...), padding...)
}
