package decode

import (
	"cmp"
	"encoding/binary"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/reassembly"

	"github.com/tandemgw/tandem/internal/explain"
)

const (
	// maxDatagrams is how many may wait for fragments, of which each has at most maxFragments.
	maxDatagrams = 1024
	maxFragments = 128
)

// A network is what has to be remembered between a capture's packets.
type network struct {
	*decoder
	now         time.Time
	link        layers.LinkType
	packets, ip int

	datagrams    map[datagramKey]*datagram
	assembler    *reassembly.Assembler
	flushed      time.Time
	associations map[flow]*association
}

// A flow is one direction between two ports.
type flow struct{ from, to netip.AddrPort }

func (d *decoder) packet(link layers.LinkType, at time.Time, data []byte) {
	if d.network == nil {
		d.network = &network{decoder: d}
		d.network.startTCP()
	}
	n := d.network
	if n.now, n.link = at.UTC(), link; n.now.Year() < 1 || n.now.Year() > 9999 {
		n.now = time.Time{}
	}
	n.packets++
	switch link {
	case explain.LinkExportedPDU:
		protocol, from, to, message := explain.Exported(data)
		n.deliver(flow{from, to}, protocol, message)
		return
	case layers.LinkTypeIPv4, layers.LinkTypeIPv6:
		link = layers.LinkTypeRaw
	default:
	}
	switch ip := gopacket.NewPacket(data, link, gopacket.DecodeOptions{Lazy: true, NoCopy: true}).NetworkLayer().(type) {
	case *layers.IPv4:
		n.ipv4(ip)
	case *layers.IPv6:
		n.ipv6(ip)
	}
}

// deliver prints a message, unless its protocol is neither known nor given.
func (n *network) deliver(f flow, protocol explain.Protocol, message []byte) {
	if protocol = cmp.Or(n.as, protocol); protocol != "" && len(message) > 0 {
		n.print(explain.Message{Time: n.now, Protocol: protocol, Sent: true, Local: f.from, Remote: f.to}, message)
	}
}

type datagramKey struct {
	from, to netip.Addr
	protocol layers.IPProtocol
	id       uint32
}

func (n *network) ipv4(ip *layers.IPv4) {
	n.ip++
	key := datagramKey{protocol: ip.Protocol, id: uint32(ip.Id)}
	key.from, _ = netip.AddrFromSlice(ip.SrcIP)
	key.to, _ = netip.AddrFromSlice(ip.DstIP)
	n.transport(key, n.join(key, int(ip.FragOffset)*8, ip.Flags&layers.IPv4MoreFragments != 0, ip.Payload))
}

// ipv6 walks the extension headers (RFC 8200 4). gopacket has taken off any for hop-by-hop options.
func (n *network) ipv6(ip *layers.IPv6) {
	n.ip++
	key, payload := datagramKey{protocol: ip.NextHeader}, ip.Payload
	key.from, _ = netip.AddrFromSlice(ip.SrcIP)
	key.to, _ = netip.AddrFromSlice(ip.DstIP)
	if ip.HopByHop != nil {
		key.protocol = ip.HopByHop.NextHeader
	}
	const unit = 8
	for len(payload) >= unit {
		switch next := layers.IPProtocol(payload[0]); key.protocol {
		case layers.IPProtocolIPv6Routing, layers.IPProtocolIPv6Destination:
			key.protocol, payload = next, payload[min(unit*(1+int(payload[1])), len(payload)):]
		case layers.IPProtocolIPv6Fragment:
			place := binary.BigEndian.Uint16(payload[2:])
			key.protocol, key.id = next, binary.BigEndian.Uint32(payload[4:])
			payload = n.join(key, int(place&^7), place&1 != 0, payload[unit:])
		default:
			n.transport(key, payload)
			return
		}
	}
}

type datagram struct {
	fragments map[int][]byte
	size      int // 0 until the last has come
}

// join returns a datagram's payload, once a fragment makes it whole.
func (n *network) join(key datagramKey, offset int, more bool, fragment []byte) (whole []byte) {
	if offset == 0 && !more {
		return fragment
	}
	if n.datagrams == nil || len(n.datagrams) > maxDatagrams {
		n.datagrams = map[datagramKey]*datagram{}
	}
	d := n.datagrams[key]
	if d == nil || len(d.fragments) == maxFragments {
		d = &datagram{fragments: map[int][]byte{}}
		n.datagrams[key] = d
	}
	if d.fragments[offset] = fragment; !more {
		d.size = offset + len(fragment)
	}
	for _, at := range slices.Sorted(maps.Keys(d.fragments)) {
		if at > len(whole) {
			return nil
		}
		whole = append(whole[:at], d.fragments[at]...)
	}
	if d.size == 0 || len(whole) < d.size {
		return nil
	}
	delete(n.datagrams, key)
	return whole
}

func (n *network) transport(key datagramKey, segment []byte) {
	const udpHeader = 8
	if len(segment) < udpHeader {
		return
	}
	// All three begin with their ports.
	f := flow{netip.AddrPortFrom(key.from, binary.BigEndian.Uint16(segment)), netip.AddrPortFrom(key.to, binary.BigEndian.Uint16(segment[2:]))}
	switch key.protocol {
	case layers.IPProtocolUDP:
		n.deliver(f, guess(segment[udpHeader:]), segment[udpHeader:])
	case layers.IPProtocolTCP:
		n.tcp(f, segment)
	case layers.IPProtocolSCTP:
		n.sctp(f, segment)
	default:
	}
}
