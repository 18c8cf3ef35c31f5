package media

import (
	"bytes"
	"errors"
	"math"
	"net/netip"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"
	"golang.org/x/sys/unix"

	"github.com/tandemgw/tandem/internal/test/lack"
)

type voices = map[*far]func(int) float64

func TestOnlyTheNegotiatedPeerIsHeard(t *testing.T) {
	b := newBench(t)
	x, y := b.join(Stream{}, ulaw), b.join(Stream{}, ulaw)
	otherHost, otherPort := *x, *x
	otherHost.socket, _ = b.listen(netip.MustParseAddr("127.0.0.2"))
	otherPort.socket, _ = b.listen(loopback)
	otherHost.send(0, []byte{0xbb}, 1)
	otherPort.send(99, []byte{0xbb}, 1) // not valid, so it takes no lock
	for _, junk := range [][]byte{{0x80}, make([]byte, 20), make([]byte, maxPacket+1)} {
		x.write(junk)
	}
	x.send(0, []byte{1}, 1)
	otherPort.send(0, []byte{0xbb}, 1)
	x.send(0, []byte{2}, 1)
	b.pass(0)
	x.configure(x.stream) // which unlocks
	otherPort.send(0, []byte{3}, 1)
	b.pass(0)
	var heard []byte
	for _, p := range y.take() {
		heard = append(heard, p.Payload...)
	}
	if want := (Stats{Terminations: 2, Sent: 3, Strangers: 2, Malformed: 4}); !bytes.Equal(heard, []byte{1, 2, 3}) || b.Stats() != want {
		t.Errorf("heard % x with %+v", heard, b.Stats())
	}
}

func TestStragglerDoesNotShutOutThePeersNewPort(t *testing.T) {
	for _, named := range []bool{true, false} {
		b := newBench(t)
		x, y := b.join(Stream{}, ulaw), b.join(Stream{}, ulaw)
		x.speak(sine(400))
		b.pass(0)
		old, moved := *x, x.stream
		if x.socket, moved.Remote = b.listen(loopback); !named {
			x.socket, _ = b.listen(loopback)
		}
		x.configure(moved)
		old.speak(sine(400))
		b.pass(0)
		x.header.SSRC = 9
		b.talk(time.Second/2, voices{x: sine(700)})
		y.hears(700)
	}
}

func TestNoSequenceNumberIsSentTwice(t *testing.T) {
	b := newBench(t)
	x, y := b.join(Stream{}, ulaw), b.join(Stream{SRTP: keys(AES128GCM)}, ulaw)
	for i, n := range []uint16{10, 501, 500, 503, 502, 502, 503, 600, 510} {
		x.header.SSRC, x.header.SequenceNumber = uint32(n/500), n // 0 is an SSRC like any other
		x.send(0, []byte{byte(i)}, 1)
	}
	b.pass(0)
	var got []byte
	for _, p := range y.take() {
		got = append(got, p.Payload...)
	}
	if !bytes.Equal(got, []byte{0, 1, 3, 4, 7}) {
		t.Errorf("packets %v were sent", got)
	}
}

func TestLatching(t *testing.T) {
	b := newBench(t)
	public := netip.MustParseAddr("127.0.0.2")
	x, y := b.join(Stream{Latch: public}, ulaw), b.join(Stream{}, ulaw)
	stranger, rival := *x, *x
	stranger.socket, _ = b.listen(netip.MustParseAddr("127.0.0.3"))
	rival.socket, _ = b.listen(public)
	x.socket, _ = b.listen(public)
	stranger.speak(sine(400))
	rival.write([]byte("not RTP at all"))
	x.speak(sine(700))
	b.talk(time.Second/2, voices{x: sine(700), y: sine(1100), &rival: sine(400)})
	x.hears(1100)
	y.hears(700)
}

func TestSRTPDropsWhatItCannotTrust(t *testing.T) {
	b := newBench(t)
	x, y := b.join(Stream{SRTP: keys(AES128SHA32)}, ulaw), b.join(Stream{}, ulaw)
	good := x.next(0, []byte{1}, 1)
	forged := x.next(0, []byte{2}, 1)
	forged[12] ^= 1
	for _, data := range [][]byte{forged, good, good, good[:13], y.next(0, make([]byte, 20), 1)} {
		x.write(data)
	}
	b.pass(0)
	x.configure(x.stream) // the same keys keep their replay list
	x.write(good)
	x.send(0, []byte{3}, 1)
	b.pass(0)
	if got := y.take(); len(got) != 2 || b.Stats().Unauthentic != 5 {
		t.Errorf("got %v with %+v", got, b.Stats())
	}
	if x.Configure(Stream{SRTP: &SRTP{Suite: AES128SHA80}}) == nil {
		t.Error("a stream with no keys was taken")
	}
}

func TestTopologyMixingAndMoving(t *testing.T) {
	b := newBench(t)
	x, y, z := b.join(Stream{}, ulaw), b.join(Stream{Ptime: 30 * time.Millisecond}, alaw), b.join(Stream{}, G722.Format())
	var toZ []rtp.Packet
	talk := func() {
		b.talk(600*time.Millisecond, voices{x: sine(500), y: sine(900), z: sine(1300)})
		toZ = append(toZ, z.packets...)
	}
	talk()
	x.hears(900, 1300)
	y.hears(500, 1300)
	z.hears(500, 900)

	b.context.SetTopology(x.Termination, z.Termination, Oneway)
	b.context.SetTopology(y.Termination, z.Termination, Isolate)
	talk()
	x.hears(900)
	y.hears(500)
	z.hears(500)

	looped := z.stream
	looped.Loopback = true
	z.configure(looped)
	talk()
	z.hears(1300)
	looped.Loopback = false
	z.configure(looped)

	elsewhere := b.NewContext() // on the other worker
	if err := errors.Join(elsewhere.Move(y.Termination), elsewhere.Move(z.Termination)); err != nil {
		t.Fatal(err)
	}
	x.take()
	talk()
	x.hears()
	y.hears(1300)
	z.hears(900)
	oneStream(t, toZ, 800)
}

func TestOneStreamThroughHoldTonesAndANewSource(t *testing.T) {
	b := newBench(t)
	x, y := b.join(Stream{}, ulaw), b.join(Stream{}, ulaw)
	var all []rtp.Packet
	talk := func(want ...float64) {
		t.Helper()
		b.talk(400*time.Millisecond, voices{x: sine(700)})
		all = append(all, y.packets...)
		y.hears(want...)
	}
	talk(700)
	held := y.stream
	held.Send = nil
	_ = y.Configure(held)
	talk()
	y.configure(y.stream)
	talk(700)
	y.Play(must(ParseTone("425/200")), true)
	talk(425)
	y.Play(must(ParseTone("425/50")), false)
	talk(700)
	x.header.SSRC, x.header.SequenceNumber, x.header.Timestamp = 99, 40000, 1<<31
	talk(700)
	oneStream(t, all, 3400)
	if span := all[len(all)-1].Timestamp - all[0].Timestamp; span < 18800 || span > 19400 {
		t.Errorf("2.4 s took %d ticks", span)
	}
}

func TestLossAndReordering(t *testing.T) {
	for codec, repaired := range map[Codec]bool{PCMU: false, G722: true} {
		b := newBench(t)
		x, y := b.join(Stream{}, ulaw), b.join(Stream{}, codec.Format())
		var wire [][]byte
		for n := range 20 {
			pcm := make([]int16, 160)
			for i := range pcm {
				pcm[i] = int16(sine(700)(160*n + i))
			}
			wire = append(wire, x.next(0, x.coder.Encode(nil, pcm), 160))
		}
		wire[5], wire[6] = wire[6], wire[5]
		for _, data := range slices.Delete(wire, 12, 13) {
			x.write(data)
			b.pass(defaultPtime)
		}
		packets := y.packets
		if pcm := y.audio(); repaired && (len(pcm) != 3200 || share(pcm[400:], 700) < 0.99) {
			t.Errorf("decoded into %d samples, of which %.3f is the tone", len(pcm), share(pcm, 700))
		} else if !repaired && (len(packets) != 19 || packets[5].SequenceNumber != packets[6].SequenceNumber+1) {
			t.Error("a plain relay waited, or hid the loss")
		}
		if q := x.Quality(); q.Received != 19 || q.Lost != 1 || q.MOS < 3.7 || q.MOS > 4 {
			t.Errorf("quality: %+v", q)
		}
	}
}

func TestRTCP(t *testing.T) {
	b := newBench(t)
	x, y := b.join(Stream{}, ulaw), b.join(Stream{}, alaw)
	separate, addr := b.listen(loopback)
	y.stream.RTCP = addr
	y.configure(y.stream)
	for len(x.control) == 0 {
		b.talk(defaultPtime, voices{x: sine(700), y: sine(700)})
	}
	last := x.packets[len(x.packets)-1]
	sr := must(rtcp.Unmarshal(x.control[0]))[0].(*rtcp.SenderReport)
	if block := sr.Reports[0]; sr.SSRC != last.SSRC || int(sr.PacketCount) != len(x.packets) || sr.RTPTime-last.Timestamp > 160 ||
		block.SSRC != x.header.SSRC || uint16(block.LastSequenceNumber) != x.header.SequenceNumber-1 || block.Jitter != 0 {
		t.Errorf("after %v it reported %v", last.Header, sr)
	}
	b.pass(100 * time.Millisecond)
	x.write(must((&rtcp.ReceiverReport{Reports: []rtcp.ReceptionReport{{SSRC: sr.SSRC, TotalLost: 3, LastSenderReport: uint32(sr.NTPTime >> 16), Delay: 1 << 12}}}).Marshal()))
	x.write([]byte{0x80, 201, 0, 99})
	b.pass(0)
	if q := x.Quality(); q.PeerLost != 3 || q.Reports != 1 || math.Abs(q.RoundTrip.Seconds()-0.05) > 0.013 || q.MOS < 4.3 {
		t.Errorf("quality: %+v", q)
	}
	var from sockaddr
	if _, ok := separate.receive(make([]byte, 200), &from); !ok || from.addrPort().Port() != y.Local().Port()+1 || y.control != nil {
		t.Errorf("RTCP of its own came from %s", from.addrPort())
	}
	x.Subtract()
	x.collect()
	if _, ok := must(rtcp.Unmarshal(x.control[len(x.control)-1]))[2].(*rtcp.Goodbye); !ok {
		t.Error("there was no BYE")
	}
}

func TestFaxPassesOnlyToFax(t *testing.T) {
	b := newBench(t)
	x, y := b.join(Stream{UDPTL: true}, ulaw), b.join(Stream{}, ulaw)
	page := []byte{0, 1, 1, 2, 0, 0}
	x.write(page)
	b.pass(0)
	y.hears()
	y.stream.UDPTL = true
	y.configure(y.stream)
	y.speak(sine(700)) // the last of its audio
	y.write(page)
	x.write(page)
	b.pass(10 * time.Second)
	for _, p := range []*far{x, y} {
		if len(p.control) != 1 || !bytes.Equal(p.control[0], page) {
			t.Errorf("got % x", p.control)
		}
	}
}

func TestIPv6MeetsIPv4WithDSCP(t *testing.T) {
	lack.SkipWithoutIPv6(t)
	b := newBench(t, netip.IPv6Loopback())
	x, y := b.joinAt(netip.IPv6Loopback(), Stream{}, ulaw), b.join(Stream{}, ulaw)
	b.talk(time.Second/2, voices{x: sine(700), y: sine(1100)})
	x.hears(1100)
	y.hears(700)
	if v6, v4 := must(unix.GetsockoptInt(int(x.ports.rtp), unix.IPPROTO_IPV6, unix.IPV6_TCLASS)), must(unix.GetsockoptInt(int(y.ports.rtp), unix.IPPROTO_IP, unix.IP_TOS)); v6 != 0xb8 || v4 != 0xb8 {
		t.Errorf("marked %#x and %#x", v6, v4)
	}
	if x.Configure(y.stream) == nil {
		t.Error("an IPv6 termination took an IPv4 peer")
	}
}

func TestPlainRelayCostsNoAllocationGoroutineOrTick(t *testing.T) {
	b := newBench(t)
	before := runtime.NumGoroutine()
	var x, y *far
	for range 25 {
		b.context = b.NewContext()
		x, y = b.join(Stream{}, alaw), b.join(Stream{Ptime: defaultPtime}, ulaw, events)
	}
	w, packet, to, buffer := b.context.worker, x.next(8, make([]byte, 160), 160), newSockaddr(x.Local()), make([]byte, 200)
	var from sockaddr
	allocs := testing.AllocsPerRun(100, func() {
		x.socket.send(packet, &to)
		w.serve(w.poller.wait(0), b.now)
		if _, ok := y.socket.receive(buffer, &from); !ok {
			t.Fatal("nothing was relayed")
		}
	})
	if allocs != 0 || runtime.NumGoroutine() > before || len(w.ticking) != 0 {
		t.Errorf("%v allocations per packet, %d goroutines and %d ticking", allocs, runtime.NumGoroutine()-before, len(w.ticking))
	}
}

func TestPortsRunOutAndComeBack(t *testing.T) {
	own := netip.MustParseAddr("127.0.0.77")
	e := must(NewEngine(Config{Addrs: []netip.Addr{own}, FirstPort: 9001, LastPort: 9009}))
	defer e.Close()
	foreign := must(openSocket(netip.AddrPortFrom(own, 9005), 0))
	defer foreign.close()
	var open []*Termination
	for {
		term, err := e.NewContext().Add(own)
		if errors.Is(err, ErrNoPorts) {
			break
		}
		open = append(open, must(term, err))
	}
	if len(open) != 3 {
		t.Fatalf("three free pairs gave %d terminations", len(open))
	}
	open[1].Subtract()
	open[0].Subtract()
	open[0].Subtract()
	if got := must(e.NewContext().Add(own)).Local(); got != open[1].Local() {
		t.Errorf("got %s, want %s, which has rested longest", got, open[1].Local())
	}
}

// ring has each termination of a call send to the other.
func (b *bench) ring(s Stream) (x, y *far) {
	x, y = b.join(s, ulaw), b.join(s, ulaw)
	for from, to := range map[*far]*far{x: y, y: x} {
		from.stream.Remote, from.stream.RTCP = to.Local(), to.Local()
		from.configure(from.stream)
	}
	return x, y
}

// spin turns the worker as a ring would, and reports whether it has come to rest within two seconds.
func (b *bench) spin() bool {
	w := b.context.worker
	for end := b.now + 2*time.Second; b.now < end; b.now += 100 * time.Microsecond {
		ready := w.poller.wait(0)
		if len(ready) == 0 {
			return true
		}
		w.serve(ready, b.now)
	}
	return false
}

func TestAPacketDoesNotGoRoundForEver(t *testing.T) {
	for fax, first := range map[bool]byte{false: rtpVersion << 6, true: 0} {
		b := newBench(t)
		x, y := b.ring(Stream{UDPTL: fax})
		y.ports.rtp.send(append([]byte{first}, make([]byte, 171)...), new(newSockaddr(x.Local())))
		if !b.spin() || b.Stats().Sent < 1000 {
			t.Fatalf("fax %v: it has gone round %d times", fax, b.Stats().Sent)
		}
		for _, p := range []*far{x, y} {
			p.configure(Stream{Remote: p.addr, RTCP: p.addr, Receive: []Format{ulaw}, Send: []Format{ulaw}})
		}
		b.pass(loopPause + sweepInterval)
		b.talk(time.Second/2, voices{x: sine(700)})
		y.hears(700)
	}
}

func TestSRTPRemembersOnlySoManySources(t *testing.T) {
	b := newBench(t)
	x, y := b.join(Stream{SRTP: keys(AES128SHA80)}, ulaw), b.join(Stream{}, ulaw)
	for n := range uint32(maxSources + 10) {
		x.header.SSRC = n % (maxSources + 5)
		x.send(0, []byte{1}, 1)
		b.pass(0)
	}
	if got := len(y.take()); got != maxSources+5 || b.Stats().Unauthentic != 5 {
		t.Errorf("%d packets came, with %+v", got, b.Stats())
	}
}

func TestSpeechAfterComfortNoiseIsNotHeldUp(t *testing.T) {
	b := newBench(t)
	noise := ComfortNoise.Format()
	x, y := b.join(Stream{}, ulaw, noise), b.join(Stream{}, G722.Format())
	b.talk(100*time.Millisecond, voices{x: sine(700)})
	x.send(noise.PayloadType, []byte{70}, 8000)
	b.pass(time.Second)
	y.take()
	x.speak(sine(700))
	if b.pass(0); len(y.packets) != 1 {
		t.Errorf("%d packets have come at once", len(y.packets))
	}
}

// plainCall does to a context what the legs of a call that is only relayed do.
func plainCall(e *Engine, s Stream) {
	c := e.NewContext()
	ends := [2]*Termination{must(c.Add(loopback)), must(c.Add(loopback))}
	for range 2 {
		for _, end := range ends {
			must(0, end.Configure(s))
			end.Play(nil, false)
		}
	}
	for _, end := range ends {
		end.Subtract()
	}
}

func BenchmarkPlainCall(b *testing.B) {
	e := must(NewEngine(Config{Addrs: []netip.Addr{loopback}, FirstPort: 10000, LastPort: 10999, DSCP: 46}))
	defer e.Close()
	formats := []Format{ulaw, alaw, events}
	b.ReportAllocs()
	for b.Loop() {
		plainCall(e, Stream{Remote: netip.AddrPortFrom(loopback, 9), Receive: formats, Send: formats})
	}
}
