package media

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"
	"github.com/vishvananda/netlink"

	"github.com/tandemgw/tandem/internal/media/offload"
	"github.com/tandemgw/tandem/internal/test/isolate"
)

var addr = netip.MustParseAddr

// twoSites puts a machine on each side of this one, and returns their ends in both families.
func twoSites(t *testing.T) (west, east map[string]end) {
	w := newSite(t, "west", []string{"198.51.100.1/24", "2001:db8:1::1/64"}, []string{"198.51.100.2/24", "2001:db8:1::2/64"})
	e := newSite(t, "east", []string{"203.0.113.1/24", "2001:db8:2::1/64"}, []string{"203.0.113.2/24", "2001:db8:2::2/64"})
	return map[string]end{"IPv4": {w, addr("198.51.100.2"), addr("198.51.100.1")}, "IPv6": {w, addr("2001:db8:1::2"), addr("2001:db8:1::1")}},
		map[string]end{"IPv4": {e, addr("203.0.113.2"), addr("203.0.113.1")}, "IPv6": {e, addr("2001:db8:2::2"), addr("2001:db8:2::1")}}
}

// A script is a call in which all that can happen does. It is the same for the same seed.
type script struct {
	*rand.Rand
	*bench
	ends  [2]*far
	heard [2][][]byte
}

var (
	hiss = ComfortNoise.Format()
	g729 = G729.Format()
	g726 = G726At32.Format()
)

// newScript leaves both streams at numbers that do not depend on how long warming up took.
func newScript(b *bench, seed uint64, ends [2]end, warm func(...*far)) *script {
	s := &script{Rand: rand.New(rand.NewPCG(seed, 0)), bench: b}
	for i, e := range ends {
		dynamic, keys := g726, events
		dynamic.PayloadType, keys.PayloadType = 96+uint8(i), 100+uint8(i)
		s.ends[i] = b.joinFrom(e, Stream{Ptime: defaultPtime}, ulaw, g729, dynamic, hiss, keys)
	}
	warm(s.ends[:]...)
	b.now = 200 * time.Hour
	b.pass(0)
	for i, p := range s.ends {
		p.configure(p.stream)
		p.in, p.out = receiver{}, sequencer{ssrc: s.Uint32(), sequence: uint16(s.Uint32()), timestamp: s.Uint32()}
		p.header = rtp.Header{Version: 2, SSRC: uint32(i), SequenceNumber: 65000, Timestamp: 1<<32 - 50000}
		p.packets = nil
	}
	return s
}

func (s *script) payload(size int) []byte {
	payload := make([]byte, size)
	for i := range payload {
		payload[i] = byte(s.Uint32())
	}
	return payload
}

func (s *script) step() {
	i := s.IntN(2)
	p, other := s.ends[i], s.ends[1-i]
	h, voice := &p.header, func() []byte { return p.next(ulaw.PayloadType, s.payload(160), 160) }
	switch s.IntN(400) {
	case 0, 1, 2: // loss
		h.SequenceNumber += uint16(s.IntN(5))
	case 3, 4, 5: // disorder, and a duplicate
		first, second := voice(), voice()
		p.write(second)
		p.write(first)
		p.write(second)
	case 6:
		h.SequenceNumber += []uint16{maxDropout - 1, maxDropout, 1 << 15, 1<<16 - maxMisorder - 1, 1<<16 - maxMisorder - 2}[s.IntN(5)]
	case 7:
		h.SSRC = s.Uint32()
	case 8, 9, 10: // silence, and a new talkspurt
		p.send(hiss.PayloadType, s.payload(1), s.IntN(40000))
		h.Marker = s.IntN(2) == 0
	case 11, 12, 13:
		p.send(g729.PayloadType, s.payload(20), 160)
		p.send(g729.PayloadType, s.payload(2), 160)
	case 14, 15, 16:
		p.send(p.stream.Receive[2].PayloadType, s.payload(80), 160)
	case 17: // a key, with audio on its heels
		for range endRepeats {
			p.send(p.stream.Receive[4].PayloadType, []byte{byte(s.IntN(10)), eventEnd, 1, 64}, 0)
		}
		h.Timestamp += 320
		p.write(voice())
	case 18:
		h.CSRC = []uint32{7}
		p.write(voice())
		h.CSRC = nil
	case 19:
		padded := append(voice(), 0, 0, 3)
		padded[0] |= 0x20
		p.write(padded)
	case 20: // a packet that is too short, one that is not RTP, one of no known type, and RTCP
		p.write(voice()[:1+s.IntN(rtpHeaderSize-1)])
		p.write(append([]byte{0}, s.payload(30)...))
		p.send(77, nil, 0)
		p.write(must((&rtcp.ReceiverReport{SSRC: h.SSRC, Reports: make([]rtcp.ReceptionReport, 1)}).Marshal()))
	case 21: // fragments, where the path is Ethernet, and then too much for the relay
		p.send(hiss.PayloadType, s.payload(1600), 160)
		s.pass(0) // the program cannot tell whose a fragment is, and would let the next packet overtake it
		p.send(hiss.PayloadType, s.payload(maxPacket), 160)
	case 22: // a packet that has to be cut, as do all after it until the next negotiation
		p.send(ulaw.PayloadType, s.payload(240), 240)
		s.pass(defaultPtime)
		p.configure(p.stream)
	case 23:
		other.Play(must(ParseTone("440/60")), false)
	case 24:
		s.context.SetTopology(p.Termination, other.Termination, Isolate)
		p.write(voice())
		s.pass(defaultPtime)
		s.context.SetTopology(p.Termination, other.Termination, Bothway)
	case 25:
		third := s.join(Stream{}, ulaw)
		s.pass(3 * defaultPtime)
		third.Subtract()
		s.peers = s.peers[:2]
	}
	p.write(voice())
	h.Marker = false
	s.pass(time.Duration(s.IntN(4)) * 5 * time.Millisecond)
	for i, p := range s.ends {
		for _, packet := range p.take() {
			s.heard[i] = append(s.heard[i], must(packet.Marshal()))
		}
	}
}

func TestKernelAndUserspaceSendTheSameBytes(t *testing.T) {
	for _, family := range []string{"IPv4", "IPv6"} {
		for seed, way := range []string{"loopback", "veth", "veth with whole checksums", "loopback and veth"} {
			t.Run(family+" "+way, func(t *testing.T) {
				if !isolate.Run(t) {
					return
				}
				west, east := twoSites(t)
				ends := [2]end{west[family], east[family]}
				switch way {
				case "loopback":
					local := map[string]netip.Addr{"IPv4": aside, "IPv6": netip.IPv6Loopback()}[family]
					ends = [2]end{{nil, local, local}, {nil, ends[1].local, ends[1].local}}
				case "veth with whole checksums": // of which one way has them made before the program, and both after it
					ends[0].site.within(func() { finishChecksums("far") })
					finishChecksums("west")
					finishChecksums("east")
				case "loopback and veth":
					ends[0] = end{nil, ends[0].local, ends[0].local}
					finishChecksums("east")
				}
				compare(t, uint64(seed), ends)
			})
		}
	}
}

func compare(t *testing.T, seed uint64, ends [2]end) {
	kernel, user := newKernelBench(t, nil, ends[0].local, ends[1].local), newBench(t, ends[0].local, ends[1].local)
	// The second shares the ports' range with the first, whose program sees all its packets.
	got, want := newScript(kernel.bench, seed, ends, kernel.untilOffloaded), newScript(user, seed, ends, user.chat)
	before := kernel.Stats()
	for range 4000 {
		got.step()
		want.step()
	}
	for i := range ends {
		for n := range max(len(got.heard[i]), len(want.heard[i])) {
			if g, w := got.heard[i][n:], want.heard[i][n:]; len(g) == 0 || len(w) == 0 || !bytes.Equal(g[0], w[0]) {
				t.Fatalf("peer %d, packet %d: got %.12x, want %.12x", i, n, g[:min(len(g), 3)], w[:min(len(w), 3)])
			}
		}
		g, w := got.ends[i].Quality(), want.ends[i].Quality()
		if g.Sent != w.Sent || g.Received != w.Received || g.Lost != w.Lost || g.Lost == 0 || g.Reports != w.Reports || (g.Jitter-w.Jitter).Abs() > time.Microsecond {
			t.Errorf("peer %d: got %+v, want %+v", i, g, w)
		}
		if g, w := got.ends[i].out.octets, want.ends[i].out.octets; g != w {
			t.Errorf("peer %d was sent %d octets, want %d", i, g, w)
		}
	}
	after := kernel.Stats()
	if sent, offloaded := after.Sent-before.Sent, after.Offloaded-before.Offloaded; offloaded < sent*2/3 || user.Stats().Offloaded != 0 {
		t.Errorf("the kernel has relayed %d packets of %d", offloaded, sent)
	}
}

func offloadedCall(t *testing.T, locker offload.Locker) (b kernelBench, ann, bob *far) {
	b = newKernelBench(t, locker)
	ann, bob = b.join(Stream{}, ulaw, events), b.join(Stream{}, ulaw, events)
	b.untilOffloaded(ann, bob)
	return b, ann, bob
}

func TestStreamChangesHandsWithNoBreak(t *testing.T) {
	if !isolate.Run(t) {
		return
	}
	b, ann, bob := offloadedCall(t, nil)
	var third *far
	held := bob.stream
	held.Send = nil
	for _, change := range []struct {
		name       string
		start, end func()
	}{
		{"a tone", func() { bob.Play(must(ParseTone("440")), true) }, func() { bob.Play(nil, false) }},
		{"hold", func() { check(bob.Configure(held)) }, func() { bob.configure(bob.stream) }},
		{"a third party", func() { third = b.join(Stream{}, ulaw) }, func() { third.Subtract() }},
		{"a key", func() { ann.send(events.PayloadType, []byte{5, eventEnd, 3, 32}, 160) }, func() {}},
		{"a signalled key", func() { ann.Press(Digit{Key: '7'}) }, func() {}},
		{"another worker", func() {
			b.context = b.NewContext()
			check(b.context.Move(ann.Termination))
		}, func() { check(b.context.Move(bob.Termination)) }},
	} {
		change.start()
		for range 4 {
			b.chat(ann, bob)
		}
		if ann.Quality().Offloaded {
			t.Errorf("the kernel relays through %s", change.name)
		}
		change.end()
		b.untilOffloaded(ann, bob)
	}
	b.talk(8*time.Second, map[*far]func(int) float64{ann: sine(400), bob: sine(900)})
	oneStream(t, ann.packets, 1600)
	oneStream(t, bob.packets, 1600)
	if q := bob.Quality(); q.Sent != uint64(len(bob.packets)) || q.Lost != 0 || !q.Offloaded {
		t.Errorf("%d packets came, with %+v", len(bob.packets), q)
	}
	report := must(rtcp.Unmarshal(bob.control[len(bob.control)-1]))[0].(*rtcp.SenderReport)
	if age := bob.header.SequenceNumber - uint16(report.Reports[0].LastSequenceNumber); age > 390 || len(bob.packets)-int(report.PacketCount) > 390 {
		t.Errorf("the last report is from before the kernel took over: %v", report)
	}
	ann.hears(900)
	bob.hears(400)
}

func TestWhatNeedsUserspaceStaysThere(t *testing.T) {
	if !isolate.Run(t) {
		return
	}
	b, _, _ := offloadedCall(t, nil) // so the routes are known
	for name, pair := range map[string]func() (speaker, listener *far){
		"SRTP in":     func() (*far, *far) { return b.join(Stream{SRTP: keys(AES128SHA80)}, ulaw), b.join(Stream{}, ulaw) },
		"SRTP out":    func() (*far, *far) { return b.join(Stream{}, ulaw), b.join(Stream{SRTP: keys(AES128SHA80)}, ulaw) },
		"another law": func() (*far, *far) { return b.join(Stream{}, ulaw, alaw), b.join(Stream{}, alaw) },
		"cutting":     func() (*far, *far) { return b.join(Stream{}, ulaw), b.join(Stream{Ptime: tickInterval}, ulaw) },
		"in-band keys": func() (*far, *far) {
			return b.join(Stream{}, ulaw), b.join(Stream{}, ulaw, events)
		},
		"Nb UP": func() (*far, *far) { return b.join(Stream{}, alaw), b.join(Stream{NbUP: &NbUP{Initiator: true}}, alaw) },
	} {
		b.context = b.NewContext()
		speaker, listener := pair()
		b.talk(400*time.Millisecond, map[*far]func(int) float64{speaker: sine(400)})
		if listener.hears(400); speaker.speaking != nil {
			t.Errorf("%s is offered to the kernel", name)
		}
	}
}

func TestAudioBetweenTheFamiliesStaysInUserspace(t *testing.T) {
	if !isolate.Run(t) {
		return
	}
	b := newKernelBench(t, nil, netip.IPv6Loopback())
	var ends []*far
	for _, at := range []netip.Addr{loopback, netip.IPv6Loopback()} { // so the routes are known
		b.context = b.NewContext()
		ends = append(ends, b.joinAt(at, Stream{}, ulaw))
		b.untilOffloaded(b.joinAt(at, Stream{}, ulaw))
	}
	b.context = b.NewContext()
	for _, p := range ends {
		check(b.context.Move(p.Termination))
	}
	b.talk(400*time.Millisecond, voices{ends[0]: sine(400), ends[1]: sine(900)})
	ends[0].hears(900)
	if ends[1].hears(400); ends[0].speaking != nil || ends[1].speaking != nil {
		t.Error("it is offered to the kernel")
	}
}

// die ends the engine as an upgrade does, and returns how to start the next.
func (b kernelBench) die(locker offload.Locker, peers ...*far) (restart func(resumed ...*far)) {
	positions := map[*far]Position{}
	for _, p := range peers {
		positions[p] = p.checkpoint()
		p.Detach()
	}
	cfg := b.cfg
	b.Close()
	b.Engine = &Engine{}
	return func(resumed ...*far) {
		b.Engine = must(newEngine(cfg, 1))
		b.Cleanup(b.Close)
		b.startOffload(locker)
		b.context = b.NewContext()
		for _, p := range resumed {
			p.Termination = must(b.context.resume(p.Local(), p.stream, positions[p], b.now+clockOffset))
		}
		b.DropUnresumed()
	}
}

func TestKernelRelaysFromOneProcessToTheNext(t *testing.T) {
	if !isolate.Run(t) {
		return
	}
	locker := &shelf{}
	b, ann, bob := offloadedCall(t, locker)
	for range 3 {
		restart := b.die(locker, ann, bob)
		for range 100 {
			b.chat(ann, bob)
		}
		restart(ann, bob)
		if q := ann.Quality(); !q.Offloaded || q.Sent != uint64(len(ann.packets)) || q.Received != uint64(len(ann.sent)) || isolate.Attached(t) != 1 {
			t.Errorf("resumed with %+v, after %d packets, and with %d programs", q, len(ann.packets), isolate.Attached(t))
		}
		ann.configure(ann.stream) // userspace goes on from there too
		b.untilOffloaded(ann, bob)
	}
	oneStream(t, ann.packets, 160)
	if oneStream(t, bob.packets, 160); len(bob.packets) != len(ann.sent) || len(ann.packets) != len(bob.sent) {
		t.Errorf("%d and %d packets came, of %d and %d", len(bob.packets), len(ann.packets), len(ann.sent), len(bob.sent))
	}

	// With no process, a key is lost, but not the audio after it. Nor is what follows a loss.
	restart := b.die(locker, ann, bob)
	ann.send(events.PayloadType, []byte{5, eventEnd, 3, 32}, 160)
	bob.packets = nil
	if b.chat(ann); len(bob.take()) != 1 {
		t.Error("a key has stopped the audio")
	}
	restart(ann, bob)
	if b.Close(); isolate.Attached(t)+len(*locker) != 0 {
		t.Errorf("a clean stop has left %d programs and %d files", isolate.Attached(t), len(*locker))
	}
}

func TestPeerBehindNATIsStillReachedAfterARestart(t *testing.T) {
	if !isolate.Run(t) {
		return
	}
	locker := &shelf{}
	b, ann, bob := offloadedCall(t, locker)
	bob.stream.Remote, bob.stream.Latch = netip.AddrPortFrom(aside, 9), loopback // where he is not, and where he is
	bob.stream.RTCP = bob.stream.Remote
	bob.configure(bob.stream)
	b.untilOffloaded(ann)
	b.untilOffloaded(bob, ann) // his first packet moves her stream
	bob.packets, ann.sent = nil, nil
	b.die(locker, ann, bob)(ann, bob)
	b.chat(ann)
	bob.Play(must(ParseTone("440/20")), false) // which userspace has to send, although he has said nothing since
	if b.pass(2 * defaultPtime); len(bob.packets) != 2 {
		t.Errorf("%d packets have reached him", len(bob.packets))
	}
}

// This one has running workers, so that the program and the engine meet in the slot.
func TestRecallsUnderLoadLoseNothingAndUseNoNumberTwice(t *testing.T) {
	if !isolate.Run(t) {
		return
	}
	e := must(NewEngine(Config{Addrs: []netip.Addr{loopback}, FirstPort: 10000, LastPort: 10009}))
	defer e.Close()
	check(e.Offload(nil))
	peer := must(net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(loopback, 0))))
	defer peer.Close()
	echo := must(e.NewContext().Add(loopback))
	stream := Stream{Remote: peer.LocalAddr().(*net.UDPAddr).AddrPort(), Receive: []Format{ulaw}, Send: []Format{ulaw}, Loopback: true}
	check(echo.Configure(stream))
	ctx, stop := context.WithCancel(t.Context())
	var recalling sync.WaitGroup
	recalling.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(50 * time.Microsecond) {
			if echo.Quality().Offloaded {
				check(echo.Configure(stream))
			}
		}
	})
	const burst = 16
	var sent uint64
	var offset uint16
	for deadline := time.Now().Add(time.Minute); e.Stats().Offloaded < 10_000 || e.Stats().Sent-e.Stats().Offloaded < 10_000; {
		check(peer.SetDeadline(deadline))
		for range burst {
			header := rtp.Header{Version: 2, SequenceNumber: uint16(sent), Timestamp: uint32(sent)}
			must(peer.WriteToUDPAddrPort(append(must(header.Marshal()), byte(sent>>8), byte(sent)), echo.Local()))
			sent++
		}
		for i := range burst {
			data := make([]byte, rtpHeaderSize+2)
			must(peer.Read(data))
			moved := binary.BigEndian.Uint16(data[2:]) - binary.BigEndian.Uint16(data[rtpHeaderSize:])
			if (sent > burst || i > 0) && moved != offset {
				t.Fatalf("the numbering has moved by %d, after %d packets", moved-offset, sent)
			}
			offset = moved
		}
	}
	stop()
	recalling.Wait()
	if q := echo.Quality(); q.Sent != sent || q.Received != sent || q.Lost != 0 {
		t.Errorf("%d packets have been counted as %+v", sent, q)
	}
}

func TestWhatIsLeftBehindStops(t *testing.T) {
	for name, then := range map[string]func(b kernelBench, locker *shelf, restart func(...*far)){
		"its lease ends":    func(b kernelBench, _ *shelf, _ func(...*far)) { b.pass(time.Second) },
		"it is not resumed": func(_ kernelBench, _ *shelf, restart func(...*far)) { restart() },
		"the ports change": func(b kernelBench, locker *shelf, _ func(...*far)) {
			b.Engine = must(newEngine(Config{Addrs: []netip.Addr{loopback}, FirstPort: 10000, LastPort: 10099}, 1))
			b.Cleanup(b.Close)
			b.startOffload(locker)
		},
		"the locker goes": func(b kernelBench, locker *shelf, _ func(...*far)) {
			check(locker.Put(nil))
			b.until("the program to go", func() bool { return isolate.Attached(b.T) == 0 })
		},
	} {
		t.Run(name, func(t *testing.T) {
			if !isolate.Run(t) {
				return
			}
			locker := &shelf{}
			b, ann, bob := offloadedCall(t, locker)
			b.talk(2*offload.Lease, map[*far]func(int) float64{ann: sine(400)})
			restart := b.die(locker, ann, bob)
			b.pass(offload.Lease - time.Second)
			bob.packets = nil
			if b.chat(ann); len(bob.take()) != 1 {
				t.Error("it has stopped too soon")
			}
			then(b, locker, restart)
			if b.chat(ann); len(bob.take()) != 0 || isolate.Attached(t) > 1 {
				t.Errorf("it goes on, with %d programs", isolate.Attached(t))
			}
		})
	}
}

func TestTwoEnginesOnOneRangeRelayForEachOther(t *testing.T) {
	if !isolate.Run(t) {
		return
	}
	first, ann, out := offloadedCall(t, nil)
	second, in, bob := offloadedCall(t, nil)
	for from, to := range map[*far]*far{out: in, in: out} {
		from.stream.Remote, from.stream.RTCP = to.Local(), to.Local()
		from.configure(from.stream)
	}
	first.until("both to relay both ways", func() bool {
		ann.packets, bob.packets = nil, nil
		ann.speak(sine(400))
		bob.speak(sine(900))
		for _, b := range []kernelBench{first, second, first} {
			b.pass(0)
		}
		return !slices.ContainsFunc([]*far{ann, out, in, bob}, func(p *far) bool { return !p.Quality().Offloaded })
	})
	for range 20 { // and no worker runs
		ann.speak(sine(400))
		bob.speak(sine(900))
	}
	ann.collect()
	bob.collect()
	ann.hears(900)
	bob.hears(400)
	if second.Close(); isolate.Attached(t) != 1 {
		t.Errorf("%d programs are left, of which one is the first engine's", isolate.Attached(t))
	}
}

func TestOffloadFollowsTheRoutes(t *testing.T) {
	if !isolate.Run(t) {
		return
	}
	wests, easts := twoSites(t)
	west, east := wests["IPv4"], easts["IPv4"]
	// Bob is behind a router, on an interface that has none of the engine's addresses.
	beyond := end{east.site, addr("192.0.2.9"), west.local}
	only := func(a netip.Addr) *net.IPNet { return &net.IPNet{IP: a.AsSlice(), Mask: net.CIDRMask(32, 32)} }
	check(east.site.handle.AddrAdd(must(east.site.handle.LinkByName("lo")), readyAddr("192.0.2.9/32")))
	check(east.site.handle.RouteAdd(&netlink.Route{Dst: only(west.local), Gw: east.local.AsSlice()}))
	route := &netlink.Route{Dst: only(beyond.peer), Gw: east.peer.AsSlice()}
	check(netlink.RouteAdd(route))
	b := newKernelBench(t, nil, west.local)
	ann, bob := b.joinFrom(west, Stream{}, ulaw), b.joinFrom(beyond, Stream{}, ulaw)
	b.untilOffloaded(ann, bob)

	inUserspace := func(why string) {
		t.Helper()
		b.until(fmt.Sprint("userspace to relay, with ", why), func() bool {
			b.chat(ann)
			time.Sleep(5 * time.Millisecond)
			return ann.speaking == nil
		})
		for range 20 {
			b.chat(ann)
		}
		if ann.speaking != nil {
			t.Errorf("it is back in the kernel, with %s", why)
		}
	}
	policy := &netlink.XfrmPolicy{Src: only(west.local), Dst: only(beyond.peer), DstPort: 9, Proto: 17, Dir: netlink.XFRM_DIR_OUT, Action: netlink.XFRM_POLICY_BLOCK}
	check(netlink.XfrmPolicyAdd(policy))
	inUserspace("an IPsec policy")
	check(netlink.XfrmPolicyDel(policy))
	b.untilOffloaded(ann, bob)
	if oneStream(t, bob.packets, 160); len(bob.packets) != len(ann.sent) {
		t.Errorf("%d packets came, of %d", len(bob.packets), len(ann.sent))
	}

	route.Gw = addr("203.0.113.3").AsSlice()
	check(netlink.RouteReplace(route))
	inUserspace("no neighbour")
	check(east.site.handle.AddrAdd(east.site.far, readyAddr("203.0.113.3/24")))
	b.untilOffloaded(ann, bob)
	b.talk(400*time.Millisecond, map[*far]func(int) float64{ann: sine(400)})
	bob.hears(400)
}

func TestAPacketDoesNotGoRoundInTheKernelForEver(t *testing.T) {
	if !isolate.Run(t) {
		return
	}
	b, _, _ := offloadedCall(t, nil) // so the routes are known
	b.context = b.NewContext()
	x, y := b.ring(Stream{})
	b.pass(sweepInterval)
	// Its number then rises by one each time round.
	x.header.SSRC, x.header.SequenceNumber = y.out.ssrc, y.out.sequence
	w, before, packet := b.context.worker, b.Stats().Offloaded, x.next(0, make([]byte, 160), 160)
	b.until("the kernel to take it round", func() bool {
		if !x.Quality().Offloaded {
			y.ports.rtp.send(packet, new(newSockaddr(x.Local())))
			w.serve(w.poller.wait(0), b.now)
			x.ports.rtp.receive(packet, &sockaddr{}) // it is back before the offer is made, so it is sent again after it
		}
		return y.Quality().Sent > loopRate
	})
	b.now += sweepInterval
	if w.serve(nil, b.now); !y.isLooping() || x.speaking != nil || b.Stats().Offloaded-before < loopRate/2 {
		t.Fatalf("the kernel has it still, or never had: %+v", b.Stats())
	}
	sent := y.Quality().Sent
	if b.pass(time.Second); y.Quality().Sent != sent {
		t.Errorf("%d packets have become %d", sent, y.Quality().Sent)
	}
}
