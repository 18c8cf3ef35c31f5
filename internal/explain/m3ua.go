package explain

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/tandemgw/tandem/internal/bicc/m3ua"
)

// The names of RFC 4666 3.1, 3.2 and 3.8.
var (
	m3uaKinds = map[uint16]string{
		0x0000: "ERR", 0x0001: "NTFY", 0x0101: "DATA",
		0x0201: "DUNA", 0x0202: "DAVA", 0x0203: "DAUD", 0x0204: "SCON", 0x0205: "DUPU", 0x0206: "DRST",
		0x0301: "ASPUP", 0x0302: "ASPDN", 0x0303: "BEAT", 0x0304: "ASPUP ACK", 0x0305: "ASPDN ACK", 0x0306: "BEAT ACK",
		0x0401: "ASPAC", 0x0402: "ASPIA", 0x0403: "ASPAC ACK", 0x0404: "ASPIA ACK",
		0x0901: "REG REQ", 0x0902: "REG RSP", 0x0903: "DEREG REQ", 0x0904: "DEREG RSP",
	}
	m3uaTags = map[uint16]string{
		0x0004: "Info", 0x0006: "Routing context", 0x0007: "Diagnostic", 0x0009: "Heartbeat data", 0x000b: "Traffic mode",
		0x000c: "Error", 0x000d: "Status", 0x0011: "ASP identifier", 0x0012: "Affected point code", 0x0013: "Correlation id",
		0x0200: "Network appearance", 0x0204: "User and cause", 0x0205: "Congestion", 0x0206: "Concerned destination", 0x0210: "Protocol data",
	}
	m3uaValues = map[uint16]map[uint32]string{
		0x000b: {1: "override", 2: "loadshare", 3: "broadcast"},
		0x000c: {
			0x01: "invalid version", 0x03: "unsupported message class", 0x04: "unsupported message type", 0x05: "unsupported traffic mode",
			0x06: "unexpected message", 0x07: "protocol error", 0x09: "invalid stream", 0x0d: "refused by management blocking",
			0x0e: "ASP identifier required", 0x0f: "invalid ASP identifier", 0x11: "invalid parameter value", 0x12: "parameter field error",
			0x13: "unexpected parameter", 0x14: "destination status unknown", 0x15: "invalid network appearance", 0x16: "missing parameter",
			0x19: "invalid routing context", 0x1a: "no application server for this ASP",
		},
		0x000d: {
			0x10002: "AS inactive", 0x10003: "AS active", 0x10004: "AS pending",
			0x20001: "too few ASPs active", 0x20002: "another ASP is active", 0x20003: "ASP failure",
		},
	}
)

const (
	m3uaHeader   = 8
	protocolData = 0x0210
)

func (p *page) m3ua(frame []byte) {
	if len(frame) < m3uaHeader || frame[0] != 1 {
		p.unreadable(errors.New("m3ua: there is no header of version 1"), frame)
		return
	}
	kind := named(m3uaKinds, binary.BigEndian.Uint16(frame[2:]))
	d, isData := m3ua.ParseData(frame)
	if isData {
		p.line("M3UA DATA from point code %d to %d, SI %d, NI %d, SLS %d", d.OPC, d.DPC, d.Service, d.Network, d.SLS)
	} else {
		p.say(kind)
		p.line("M3UA %s", kind)
	}
	p.indented(func() { p.m3uaParams(frame[m3uaHeader:], isData) })
	switch {
	case !isData && kind == "DATA":
		p.fault(fmt.Errorf("m3ua: the DATA message is broken; it has %d octets and claims %d", len(frame), binary.BigEndian.Uint32(frame[4:])))
	case !isData:
	case d.Service == m3ua.ServiceBICC:
		p.bicc(d.Payload)
	case d.Service == m3ua.ServiceH248:
		p.h248(d.Payload)
	default:
		p.say(fmt.Sprint("DATA for SI ", d.Service))
		p.line("% x", d.Payload)
	}
}

func (p *page) m3uaParams(rest []byte, isData bool) {
	for len(rest) >= 4 {
		tag, length := binary.BigEndian.Uint16(rest), int(binary.BigEndian.Uint16(rest[2:]))
		if length < 4 || length > len(rest) {
			p.fault(errors.New("m3ua: a parameter runs past the end"))
			return
		}
		name, value := named(m3uaTags, tag), rest[4:length]
		rest = rest[min((length+3)&^3, len(rest)):]
		switch {
		case tag == protocolData && isData:
		case name == "Info":
			p.line("%s: %q", name, value)
		case len(value)%4 != 0 || tag == protocolData || name == "Diagnostic" || name == "Heartbeat data":
			p.line("%s: % x", name, value)
		default:
			for word := range slices.Chunk(value, 4) {
				n := binary.BigEndian.Uint32(word)
				if meanings := m3uaValues[tag]; meanings != nil {
					p.say(named(meanings, n))
					p.line("%s: %s", name, named(meanings, n))
				} else {
					p.line("%s: %d", name, n)
				}
			}
		}
	}
}
