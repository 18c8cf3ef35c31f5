//go:build linux

package offload

import (
	"encoding/binary"

	"golang.org/x/sys/unix"
)

// An skBuff is the kernel's struct __sk_buff: what a program may know of a packet.
type skBuff struct {
	length, packetType uint32
	_                  [2]uint32
	protocol, tagged   uint32
	_                  [4]uint32
	ifindex            uint32
	_                  [33]uint32
	segmentSize        uint32
}

const (
	ethernetSize = 14
	udpSize      = 8
	rtpSize      = 12
	// loopbackIndex is the same in every network namespace.
	loopbackIndex = 1
)

// A family is a version of IP.
type family struct {
	etherType            uint16
	ipSize, addrSize     int16
	lengthAt, protocolAt int16
}

var (
	ipv4 = family{etherType: unix.ETH_P_IP, ipSize: 20, addrSize: 4, lengthAt: 2, protocolAt: 9}
	ipv6 = family{etherType: unix.ETH_P_IPV6, ipSize: 40, addrSize: 16, lengthAt: 4, protocolAt: 6}
)

// headers are the places of a packet's IP, UDP and RTP headers, in a copy of them.
//
//	IPv4  version, size (1) | TOS (1) | length (2) | id (2) | flags, offset (2) | TTL (1) | protocol (1) | checksum (2) | addresses
//	IPv6  version, class, flow (4) | payload length (2) | protocol (1) | hop limit (1) | addresses
//	UDP   ports (4) | length (2) | checksum (2)
//	RTP   version, padding, extension, CSRCs (1) | marker, payload type (1) | sequence (2) | timestamp (4) | SSRC (4)
type headers struct {
	all place

	ip, ipLength, protocol, addrs, source, destination place
	// tuple is the addresses and then the ports, which is also the kernel's struct bpf_sock_tuple.
	tuple place

	ports, sourcePort, destinationPort, udpLength, checksum place

	rtp, flags, payloadType, sequence, timestamp, ssrc place
}

func (f family) headers(in place) (h headers) {
	h.all = in.part(0, f.ipSize+udpSize+rtpSize)
	h.ip, h.rtp = in.part(0, f.ipSize), h.all.last(rtpSize)
	h.ipLength, h.protocol, h.addrs = in.part(f.lengthAt, 2), in.part(f.protocolAt, 1), h.ip.last(2*f.addrSize)
	h.source, h.destination, h.tuple = h.addrs.part(0, f.addrSize), h.addrs.last(f.addrSize), h.addrs.part(0, 2*f.addrSize+4)
	udp := in.part(f.ipSize, udpSize)
	h.ports, h.sourcePort, h.destinationPort, h.udpLength, h.checksum = udp.part(0, 4), udp.part(0, 2), udp.part(2, 2), udp.part(4, 2), udp.part(6, 2)
	h.flags, h.payloadType, h.sequence, h.timestamp, h.ssrc = h.rtp.part(0, 1), h.rtp.part(1, 1), h.rtp.part(2, 2), h.rtp.part(4, 4), h.rtp.part(8, 4)
	return h
}

// addr returns the place of an endpoint's address.
func (f family) addr(e *Endpoint) place { return at(&e.addr).last(f.addrSize) }

// asLoaded returns what a load of two or four octets gives.
func asLoaded(octets ...byte) int32 {
	if len(octets) == 2 {
		return int32(binary.NativeEndian.Uint16(octets))
	}
	return int32(binary.NativeEndian.Uint32(octets))
}
