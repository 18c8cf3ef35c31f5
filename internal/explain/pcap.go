package explain

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/trace"
)

// LinkExportedPDU is Wireshark's link type for a message behind tags that name its dissector and its addresses.
const LinkExportedPDU layers.LinkType = 252

// The tags: type (2), length (2), value.
const (
	tagEnd             = 0
	tagDissector       = 12
	tagSource4         = 20
	tagDestination4    = 21
	tagSource6         = 22
	tagDestination6    = 23
	tagPortType        = 24
	tagSourcePort      = 25
	tagDestinationPort = 26
)

const snapLength = 1 << 18

// WritePcap writes a capture that Wireshark dissects with no help, whatever the ports were.
func WritePcap(w io.Writer, records []trace.Record) error {
	file := pcapgo.NewWriterNanos(w)
	if err := file.WriteFileHeader(snapLength, LinkExportedPDU); err != nil {
		return fmt.Errorf("writing the capture: %w", err)
	}
	for _, r := range records {
		packet := export(r.Masked())
		if err := file.WritePacket(gopacket.CaptureInfo{Timestamp: r.Time, CaptureLength: len(packet), Length: len(packet)}, packet); err != nil {
			return fmt.Errorf("writing the capture: %w", err)
		}
	}
	return nil
}

func export(r trace.Record) (packet []byte) {
	tag := func(t uint16, value []byte) {
		padding := make([]byte, -len(value)&3)
		packet = binary.BigEndian.AppendUint16(packet, t)
		packet = binary.BigEndian.AppendUint16(packet, uint16(len(value)+len(padding)))
		packet = append(append(packet, value...), padding...)
	}
	number := func(t, n uint16) { tag(t, binary.BigEndian.AppendUint32(nil, uint32(n))) }
	address := func(tag4, tag6, tagPort uint16, a netip.AddrPort) {
		if ip := a.Addr().Unmap(); ip.Is4() {
			tag(tag4, ip.AsSlice())
		} else if ip.Is6() {
			tag(tag6, ip.AsSlice())
		}
		number(tagPort, a.Port())
	}
	// A record does not say which transport it took. The port type is the usual one, by which Wireshark pairs messages.
	const sctp, udp = 1, 3
	dissector, ports := string(r.Protocol), uint16(udp)
	switch r.Protocol {
	case trace.NCS:
		dissector = "mgcp"
	case trace.M3UA, trace.BICC:
		ports = sctp
	case trace.H248:
		if h248.Detect(r.Data) != h248.BER {
			dissector = "megaco"
		}
	default:
	}
	from, to := r.Remote, r.Local
	if r.Sent {
		from, to = to, from
	}
	tag(tagDissector, []byte(dissector))
	number(tagPortType, ports)
	address(tagSource4, tagSource6, tagSourcePort, from)
	address(tagDestination4, tagDestination6, tagDestinationPort, to)
	tag(tagEnd, nil)
	return append(packet, r.Data...)
}

var dissectors = map[string]Protocol{"sip": SIP, "mgcp": NCS, "m3ua": M3UA, "bicc": BICC, "megaco": H248, "h248": H248}

// Exported reads a packet of [LinkExportedPDU]. The protocol is "" if it is none of ours.
func Exported(packet []byte) (protocol Protocol, from, to netip.AddrPort, message []byte) {
	for len(packet) >= 4 {
		t, end := binary.BigEndian.Uint16(packet), 4+int(binary.BigEndian.Uint16(packet[2:]))
		if end > len(packet) {
			break
		}
		value := packet[4:end]
		packet = packet[end:]
		ip, _ := netip.AddrFromSlice(value)
		switch {
		case t == tagEnd:
			return protocol, from, to, packet
		case t == tagDissector:
			protocol = dissectors[string(bytes.TrimRight(value, "\x00"))]
		case t == tagSource4 || t == tagSource6:
			from = netip.AddrPortFrom(ip, from.Port())
		case t == tagDestination4 || t == tagDestination6:
			to = netip.AddrPortFrom(ip, to.Port())
		case t == tagSourcePort && len(value) == 4:
			from = netip.AddrPortFrom(from.Addr(), binary.BigEndian.Uint16(value[2:]))
		case t == tagDestinationPort && len(value) == 4:
			to = netip.AddrPortFrom(to.Addr(), binary.BigEndian.Uint16(value[2:]))
		}
	}
	return "", from, to, nil
}
