//go:build linux

package offload

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/tandemgw/tandem/internal/test/isolate"
)

// These tests run the program on frames that go nowhere, and gopacket says what they should become.

const verdictRedirect = 7

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// A datagram is the layers of a frame, of which one IP header is used.
type datagram struct {
	ethernet layers.Ethernet
	v4       layers.IPv4
	v6       layers.IPv6
	udp      layers.UDP
	rtp      []byte
}

func newDatagram(from, to Endpoint, class, hops uint8, rtp ...byte) *datagram {
	source, destination := from.AddrPort(), to.AddrPort()
	return &datagram{
		ethernet: layers.Ethernet{SrcMAC: make(net.HardwareAddr, 6), DstMAC: make(net.HardwareAddr, 6), EthernetType: layers.EthernetType(familyOf(source.Addr()).etherType)},
		v4:       layers.IPv4{Version: 4, TOS: class, Flags: layers.IPv4DontFragment, TTL: hops, Protocol: layers.IPProtocolUDP, SrcIP: source.Addr().AsSlice(), DstIP: destination.Addr().AsSlice()},
		v6:       layers.IPv6{Version: 6, TrafficClass: class, HopLimit: hops, NextHeader: layers.IPProtocolUDP, SrcIP: source.Addr().AsSlice(), DstIP: destination.Addr().AsSlice()},
		udp:      layers.UDP{SrcPort: layers.UDPPort(source.Port()), DstPort: layers.UDPPort(destination.Port())},
		rtp:      append(rtp, bytes.Repeat([]byte{0x55}, 160)...),
	}
}

func (d *datagram) frame() []byte {
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	} = &d.v4
	if d.ethernet.EthernetType == layers.EthernetTypeIPv6 {
		ip = &d.v6
	}
	out := gopacket.NewSerializeBuffer()
	must(0, d.udp.SetNetworkLayerForChecksum(ip))
	must(0, gopacket.SerializeLayers(out, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, &d.ethernet, ip, &d.udp, gopacket.Payload(d.rtp)))
	return out.Bytes()
}

type fixture struct {
	*Table
	slot  Slot
	local Endpoint
	rule  Rule
}

func newFixture(t testing.TB, local, peer, other string) *fixture {
	t.Helper()
	endpoint := func(addr string, port uint16) Endpoint {
		return EndpointOf(netip.AddrPortFrom(netip.MustParseAddr(addr), port))
	}
	addrs := []netip.Addr{netip.MustParseAddr("192.0.2.200"), netip.MustParseAddr("2001:db8::200"), netip.MustParseAddr(local)}
	f := &fixture{Table: must(Open(Config{Addrs: addrs, FirstPort: 1001, LastPort: 1005, DSCP: 46, MaxPacket: 2048})), local: endpoint(local, 1004)}
	t.Cleanup(func() { f.slot.Stop(); f.Close() })
	f.slot, _ = f.Slot(f.local.AddrPort())
	f.rule = Rule{
		Source: endpoint(peer, 4000), SourceSSRC: 0x01020304, From: endpoint(local, 1002), To: endpoint(other, 5000),
		SSRC: 0xfffefdfc, SequenceOffset: 0xfff0, TimestampOffset: 0xffffff00, ClockRate: 8000, Formats: [8]Format{{In: 96, Out: 97, Size: 160, Unit: 1}},
	}
	f.arm()
	return f
}

func (f *fixture) arm() {
	*f.slot.slot = slot{
		state: running, expires: int64(100_000 * time.Hour), rule: f.rule, progress: Progress{Highest: 0x20, Sequence: 0x10},
		path: path{ingress: loopbackIndex, longest: 200, hop: hop{egress: 2}},
	}
}

func (f *fixture) incoming() *datagram {
	d := newDatagram(f.rule.Source, f.local, 3, 1, 0x80, markerBit|96, 0, 0x21, 0, 0, 2, 0, 1, 2, 3, 4)
	d.v4.Id, d.v4.Flags, d.v6.FlowLabel = 77, 0, 0xabcde
	return d
}

func (f *fixture) run(frame []byte) (verdict int32, out []byte) {
	options := &ebpf.RunOptions{Data: frame, DataOut: make([]byte, len(frame))}
	return int32(must(f.program.Run(options))), options.DataOut
}

func bothFamilies(t *testing.T, test func(*testing.T, *fixture)) {
	if isolate.Run(t) {
		t.Run("IPv4", func(t *testing.T) { test(t, newFixture(t, "192.0.2.1", "198.51.100.2", "203.0.113.3")) })
		t.Run("IPv6", func(t *testing.T) { test(t, newFixture(t, "2001:db8::1", "2001:db8:1::2", "2001:db8:2::3")) })
	}
}

func TestEveryHeaderIsRewritten(t *testing.T) {
	bothFamilies(t, func(t *testing.T, f *fixture) {
		in, want := f.incoming(), newDatagram(f.rule.From, f.rule.To, 46<<2, hopLimit, 0x80, markerBit|97, 0, 0x11, 0, 0, 1, 0, 0xff, 0xfe, 0xfd, 0xfc)
		// Two octets of the payload take many values, among them those that make either sum 0.
		var values []uint16
		for _, d := range []*datagram{in, want} {
			clear(d.rtp[20:22])
			d.frame()
			values = append(values, d.udp.Checksum-1, d.udp.Checksum, d.udp.Checksum+1)
		}
		for n := range uint16(1000) {
			values = append(values, n*67)
		}
		for _, n := range values {
			in.rtp[20], in.rtp[21], want.rtp[20], want.rtp[21] = byte(n>>8), byte(n), byte(n>>8), byte(n)
			if verdict, got := f.run(in.frame()); verdict != verdictRedirect || !bytes.Equal(got, want.frame()) {
				t.Fatalf("verdict %d, with\n%.80x, want\n%.80x", verdict, got, want.frame())
			}
		}

		// With this flag, which is from Linux 6.11, the run fails if a card's sum of the whole packet has become wrong.
		_, err := f.program.Run(&ebpf.RunOptions{Data: in.frame(), Flags: unix.BPF_F_TEST_SKB_CHECKSUM_COMPLETE})
		if err != nil && !errors.Is(err, unix.EINVAL) {
			t.Error(err)
		}

		spoilt := in.frame()
		spoilt[len(spoilt)-1]++
		if _, got := f.run(spoilt); !bytes.Equal(got[:len(got)-1], want.frame()[:len(got)-1]) {
			t.Error("a wrong checksum has been put right")
		}
	})
}

func TestWhatIsOddOrNotOursIsUntouched(t *testing.T) {
	bothFamilies(t, func(t *testing.T, f *fixture) {
		family := familyOf(f.local.AddrPort().Addr())
		udp := ethernetSize + int(family.ipSize)
		changed := func(change func(*datagram)) []byte {
			d := f.incoming()
			change(d)
			return d.frame()
		}
		patched := func(offset int, octets ...byte) []byte {
			frame := f.incoming().frame()
			copy(frame[offset:], octets)
			return frame
		}
		frames := map[string][]byte{
			"another source":      changed(func(d *datagram) { d.v4.SrcIP[3]++; d.v6.SrcIP[1]++ }),
			"another source port": changed(func(d *datagram) { d.udp.SrcPort++ }),
			"another address":     changed(func(d *datagram) { d.v4.DstIP[3]++; d.v6.DstIP[1]++ }),
			"our other address": changed(func(d *datagram) {
				n := len(d.v4.DstIP) / 16
				d.v4.DstIP, d.v6.DstIP = f.cfg.Addrs[n].AsSlice(), f.cfg.Addrs[n].AsSlice()
			}),
			"RTCP's port":         changed(func(d *datagram) { d.udp.DstPort++ }),
			"a port with no rule": changed(func(d *datagram) { d.udp.DstPort -= 2 }),
			"a port out of range": changed(func(d *datagram) { d.udp.DstPort += 2 }),
			"another machine":     changed(func(d *datagram) { d.ethernet.DstMAC[5] = 2 }),
			"another protocol": changed(func(d *datagram) {
				d.v4.Protocol, d.v6.NextHeader = layers.IPProtocolUDPLite, layers.IPProtocolIPv6Fragment
			}),
			"RTCP":                 changed(func(d *datagram) { d.rtp[1] = 200 }),
			"another version":      changed(func(d *datagram) { d.rtp[0] = 0 }),
			"an extension":         changed(func(d *datagram) { d.rtp[0] |= 0x10 }),
			"another payload type": changed(func(d *datagram) { d.rtp[1] = 0 }),
			"another SSRC":         changed(func(d *datagram) { d.rtp[11]++ }),
			"a leap":               changed(func(d *datagram) { d.rtp[2] = 0x40 }),
			"another packet time":  changed(func(d *datagram) { d.rtp = d.rtp[:rtpSize+80] }),
			"a short packet":       changed(func(d *datagram) { d.rtp = d.rtp[:rtpSize-1] }),
			"a truncated packet":   f.incoming().frame()[:udp+100],
			"a wrong UDP length":   patched(udp+5, 100),
		}
		if family == ipv4 {
			frames["a first fragment"] = changed(func(d *datagram) { d.v4.Flags = layers.IPv4MoreFragments })
			frames["a last fragment"] = changed(func(d *datagram) { d.v4.FragOffset = 1 })
			frames["an option"] = changed(func(d *datagram) {
				d.v4.Options = slices.Repeat([]layers.IPv4Option{{OptionType: 1, OptionLength: 1}}, 4)
			})
			frames["a wrong IP checksum"] = patched(ethernetSize+8, 9)
		} else {
			frames["no checksum"] = patched(udp+6, 0, 0)
		}
		untouched := func(name string, frame []byte) {
			t.Helper()
			before := *f.slot.slot
			if verdict, got := f.run(frame); verdict != verdictNext || !bytes.Equal(got, frame) || *f.slot.slot != before {
				t.Errorf("%s: verdict %d, with %.80x", name, verdict, got)
			}
			f.arm()
		}
		for name, frame := range frames {
			untouched(name, frame)
		}
		for name, change := range map[string]func(*slot){
			"another interface":  func(s *slot) { s.path.ingress++ },
			"too long a packet":  func(s *slot) { s.path.longest = 159 },
			"the end of a lease": func(s *slot) { s.expires = 1 },
			"a recalled stream":  func(s *slot) { s.state = off },
			"another processor":  func(s *slot) { s.state |= busy },
		} {
			change(f.slot.slot)
			untouched(name, f.incoming().frame())
		}
		if verdict, _ := f.run(f.incoming().frame()); verdict != verdictRedirect {
			t.Errorf("the packet that they are all made from gets verdict %d", verdict)
		}
	})
}

func TestOnlyEthernetAndLoopbackGetTheProgram(t *testing.T) {
	bothFamilies(t, func(t *testing.T, f *fixture) {
		for kind, want := range map[string]bool{"loopback": true, "ether": true, "none": false, "ipip": false} {
			if got := f.attach(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: loopbackIndex, EncapType: kind}}); got != want {
				t.Errorf("%s: got %v", kind, got)
			}
		}
	})
}
