package decode

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/tandemgw/tandem/internal/explain"
	"github.com/tandemgw/tandem/internal/trace"
)

const (
	tcpProtocol, udpProtocol, sctpProtocol = 6, 17, 132

	notify  = "NTFY 1 aaln/1@mta1.example.net MGCP 1.0 NCS 1.0\r\nO: hd\r\n"
	pending = "!/1 [192.0.2.1] PN=7{}"
	bye     = "BYE sip:a SIP/2.0\r\nContent-Length: 2\r\n\r\nhi"
	aspUp   = "\x01\x00\x03\x01\x00\x00\x00\x08"
)

func u16(n int) []byte { return binary.BigEndian.AppendUint16(nil, uint16(n)) }
func u32(n int) []byte { return binary.BigEndian.AppendUint32(nil, uint32(n)) }

func tpkt(message string) []byte {
	return slices.Concat([]byte{3, 0}, u16(4+len(message)), []byte(message))
}

func ports(message string) []byte {
	return slices.Concat(u16(40000), u16(40001), u16(8+len(message)), u16(0), []byte(message))
}

func segment(seq int, data string) []byte {
	return ipv4(tcpProtocol, 0, slices.Concat(u16(40000), u16(40001), u32(1000+seq), u32(1), []byte{0x50, 0x18}, make([]byte, 6), []byte(data)))
}

func dataChunk(flags byte, tsn, ppid int, data string) []byte {
	return slices.Concat([]byte{0, flags}, u16(16+len(data)), u32(tsn), u32(0), u32(ppid), []byte(data), make([]byte, -len(data)&3))
}

func bundle(chunks ...[]byte) []byte {
	return ipv4(sctpProtocol, 0, slices.Concat(u16(40000), u16(40001), u32(5), u32(0), slices.Concat(chunks...)))
}

func ipv4(protocol byte, fragment int, payload []byte) []byte {
	return slices.Concat([]byte{0x45, 0}, u16(20+len(payload)), u16(9), u16(fragment), []byte{64, protocol, 0, 0, 192, 0, 2, 1, 192, 0, 2, 2}, payload)
}

func ipv6(next byte, payload ...[]byte) []byte {
	all, addr := slices.Concat(payload...), netip.MustParseAddr("2001:db8::1")
	return slices.Concat(u32(6<<28), u16(len(all)), []byte{next, 64}, addr.AsSlice(), addr.Next().AsSlice(), all)
}

func ethernet(packet []byte) []byte { return slices.Concat(make([]byte, 12), u16(0x0800), packet) }

func infoOf(frame []byte) gopacket.CaptureInfo {
	return gopacket.CaptureInfo{Timestamp: time.Unix(1e9, 0), CaptureLength: len(frame), Length: len(frame)}
}

func pcap(link layers.LinkType, frames ...[]byte) []byte {
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	_ = w.WriteFileHeader(maxPacket, link)
	for _, frame := range frames {
		_ = w.WritePacket(infoOf(frame), frame)
	}
	return file.Bytes()
}

func pcapng(link layers.LinkType, frames ...[]byte) []byte {
	var file bytes.Buffer
	w, _ := pcapgo.NewNgWriter(&file, link)
	for _, frame := range frames {
		_ = w.WritePacket(infoOf(frame), frame)
	}
	_ = w.Flush()
	return file.Bytes()
}

type capture struct {
	link   layers.LinkType
	frames [][]byte
	want   string
}

func captures() map[string]capture {
	datagram := ports(notify)
	packet, options := ipv4(udpProtocol, 0, datagram), []byte{44, 0, 1, 4, 0, 0, 0, 0}
	one := func(link layers.LinkType, frame ...[]byte) capture {
		return capture{link, [][]byte{slices.Concat(frame...)}, "NCS NTFY hd"}
	}
	raw := func(want string, frames ...[]byte) capture { return capture{layers.LinkTypeRaw, frames, want} }
	stream := aspUp + aspUp + aspUp
	return map[string]capture{
		"Ethernet":   one(layers.LinkTypeEthernet, ethernet(packet), u32(0)),
		"two VLANs":  one(layers.LinkTypeEthernet, make([]byte, 12), u16(0x88a8), u16(1), u16(0x8100), u16(2), u16(0x0800), packet),
		"cooked":     one(layers.LinkTypeLinuxSLL, u16(0), u16(1), u16(6), make([]byte, 8), u16(0x0800), packet),
		"cooked, v2": one(layers.LinkTypeLinuxSLL2, u16(0x0800), u16(0), u32(1), u16(1), u16(6), make([]byte, 8), packet),
		"null":       one(layers.LinkTypeNull, []byte{2, 0, 0, 0}, packet),
		"loop":       one(layers.LinkTypeLoop, u32(2), packet),
		"IPv6":       one(layers.LinkTypeIPv6, ipv6(udpProtocol, datagram)),
		"IPv4 fragments": raw("NCS NTFY hd",
			ipv4(udpProtocol, 6, datagram[48:]), ipv4(udpProtocol, 0x2000, datagram[:24]), ipv4(udpProtocol, 0x2003, datagram[24:48])),
		"IPv6 fragments": raw("NCS NTFY hd",
			ipv6(0, options, []byte{udpProtocol, 0}, u16(1), u32(9), datagram[:24]), ipv6(60, options, []byte{udpProtocol, 0}, u16(24), u32(9), datagram[24:])),
		"TCP, out of order and repeated": raw("M3UA ASPUP; M3UA ASPUP; M3UA ASPUP",
			segment(0, stream[:3]), segment(12, stream[12:]), segment(3, stream[3:12]), segment(3, stream[3:12])),
		"TCP, from the middle and with a hole": raw("H.248 Pending; H.248 Pending",
			segment(0, "\xff\xfe\x00 the end"), segment(11, string(tpkt(pending))), segment(500, string(tpkt(pending)))),
		"SIP on TCP": raw("SIP BYE; SIP BYE", segment(0, bye+bye[:5]), segment(len(bye)+5, bye[5:])),
		"SCTP": raw("M3UA ASPUP; H.248 Pending; BICC REL cause 17",
			bundle(dataChunk(3, 1, 0, aspUp), dataChunk(3, 2, 7, pending)), bundle(dataChunk(1, 4, 8, rel[5:])),
			bundle(dataChunk(3, 2, 7, pending), dataChunk(2, 3, 8, rel[:5]))),
	}
}

func TestCaptures(t *testing.T) {
	for name, c := range captures() {
		var zipped bytes.Buffer
		w := gzip.NewWriter(&zipped)
		_, _ = w.Write(pcapng(c.link, c.frames...))
		_ = w.Close()
		for _, file := range [][]byte{pcap(c.link, c.frames...), pcapng(c.link, c.frames...), zipped.Bytes()} {
			if got, err := summaries(t, file, ""); err != nil || got != c.want {
				t.Errorf("%s: got %q, %v", name, got, err)
			}
		}
	}
}

func TestOurOwnCapture(t *testing.T) {
	var file, out bytes.Buffer
	r := trace.Record{
		Time: time.Unix(1e9, 5000), Protocol: trace.NCS, Data: []byte(notify),
		Local: netip.MustParseAddrPort("[2001:db8::1]:1"), Remote: netip.MustParseAddrPort("192.0.2.1:2"),
	}
	_ = explain.WritePcap(&file, []trace.Record{r})
	const want = "2001-09-09 01:46:40.000005  192.0.2.1:2 > [2001:db8::1]:1  NCS  NTFY hd\n    NTFY 1 aaln/1@mta1.example.net MGCP 1.0 NCS 1.0\n    O: hd\n"
	if err := Run(&out, &file, Options{}); err != nil || out.String() != want {
		t.Errorf("got %q, %v", &out, err)
	}
}

func TestBadCaptures(t *testing.T) {
	packet := ipv4(udpProtocol, 0, ports(notify))
	two, twoNg := pcap(layers.LinkTypeRaw, packet, packet), pcapng(layers.LinkTypeRaw, packet, packet)
	for _, tc := range []struct {
		file        []byte
		want, fault string
	}{
		{two[:10], "", "header cannot be read"},
		{two[:len(two)-5], "NCS NTFY hd", "breaks off after 1 packets"},
		{two[:len(two)-len(packet)], "NCS NTFY hd", "breaks off after 1 packets"},
		{twoNg[:len(twoNg)-20], "NCS NTFY hd", "breaks off after 1 packets"},
		{pcap(layers.LinkTypeRaw), "", "no packets"},
		{pcap(layers.LinkTypeRaw, ipv4(udpProtocol, 0, ports("\x80\x00 audio"))), "", "there is no SIP"},
		{pcap(layers.LinkTypeMTP2, packet), "", "link type is 140"},
	} {
		if got, err := summaries(t, tc.file, ""); got != tc.want || err == nil || !strings.Contains(err.Error(), tc.fault) {
			t.Errorf("got %q and %v, want %q and %s", got, err, tc.want, tc.fault)
		}
	}
}
