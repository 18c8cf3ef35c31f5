package media

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"runtime"
	"testing"
	"time"

	"github.com/pion/rtp"
)

var (
	loopback = netip.MustParseAddr("127.0.0.1")
	ulaw     = []Format{{PCMU, 0}}
	alaw     = []Format{{PCMA, 8}}
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newEngine(t *testing.T, addr netip.Addr) *Engine {
	t.Helper()
	e := must(NewEngine(Config{Addr: addr, FirstPort: 10000, LastPort: 19999}))
	t.Cleanup(e.Close)
	return e
}

// A peer is the far end of one termination.
type peer struct {
	*net.UDPConn
	term *Termination
}

func listen(t *testing.T, addr netip.Addr, term *Termination) peer {
	t.Helper()
	conn := must(net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, 0))))
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetReadDeadline(time.Now().Add(30 * time.Second))
	return peer{conn, term}
}

func join(t *testing.T, c *Context, formats []Format) peer {
	t.Helper()
	term := must(c.Add())
	p := listen(t, term.Local().Addr(), term)
	if err := term.Configure(Stream{Remote: p.LocalAddr().(*net.UDPAddr).AddrPort(), Receive: formats, Send: formats}); err != nil {
		t.Fatal(err)
	}
	return p
}

func (p peer) send(h rtp.Header, payload ...byte) {
	h.Version = 2
	must(p.WriteToUDPAddrPort(must((&rtp.Packet{Header: h, Payload: payload}).Marshal()), p.term.Local()))
}

func (p peer) receive(t *testing.T) rtp.Packet {
	t.Helper()
	buf := make([]byte, maxPacket)
	n, from, err := p.ReadFromUDPAddrPort(buf)
	if err != nil || from != p.term.Local() {
		t.Fatalf("received from %s, want %s: %v", from, p.term.Local(), err)
	}
	var packet rtp.Packet
	if err := packet.Unmarshal(buf[:n]); err != nil {
		t.Fatal(err)
	}
	return packet
}

func TestRelay(t *testing.T) {
	for name, tc := range map[string]struct {
		from, to []Format
		in, out  []byte
	}{
		"same codec":         {ulaw, ulaw, []byte{0x7f, 0xff, 3}, []byte{0x7f, 0xff, 3}},
		"renumbered":         {ulaw, []Format{{PCMA, 8}, {PCMU, 97}}, []byte{1, 2}, []byte{1, 2}},
		"A-law meets mu-law": {alaw, ulaw, []byte{0xaa, 0x2a, 0xd5}, []byte{0x80, 0x00, 0xfe}},
		"mu-law meets A-law": {ulaw, alaw, []byte{0x80, 0x00, 0xff}, []byte{0xaa, 0x2a, 0xd5}},
	} {
		t.Run(name, func(t *testing.T) {
			c := newEngine(t, loopback).NewContext()
			a, b := join(t, c, tc.from), join(t, c, tc.to)
			a.send(rtp.Header{PayloadType: tc.from[0].PayloadType, CSRC: []uint32{7}}, tc.in...)
			want := tc.to[len(tc.to)-1].PayloadType
			if got := b.receive(t); got.PayloadType != want || !bytes.Equal(got.Payload, tc.out) {
				t.Errorf("got type %d and % x, want %d and % x", got.PayloadType, got.Payload, want, tc.out)
			}
		})
	}
}

func TestOnlyTheNegotiatedPeerIsHeard(t *testing.T) {
	e := newEngine(t, loopback)
	c := e.NewContext()
	a, b := join(t, c, ulaw), join(t, c, ulaw)
	otherHost, otherPort := listen(t, netip.MustParseAddr("127.0.0.2"), a.term), listen(t, loopback, a.term)

	otherHost.send(rtp.Header{}, 0xbb)
	otherPort.send(rtp.Header{PayloadType: 99}, 0xbb) // not valid, so it takes no lock
	for _, junk := range [][]byte{{}, {0x80}, make([]byte, 20), make([]byte, maxPacket+1)} {
		must(a.WriteToUDPAddrPort(junk, a.term.Local()))
	}
	a.send(rtp.Header{}, 1)
	otherPort.send(rtp.Header{}, 0xbb)
	a.send(rtp.Header{}, 2)
	for want := range byte(2) {
		if got := b.receive(t).Payload[0]; got != want+1 {
			t.Fatalf("heard %#x, want %#x", got, want+1)
		}
	}
	if got, want := e.Stats(), (Stats{Terminations: 2, Relayed: 2, Strangers: 2, Malformed: 5}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}

	if err := a.term.Configure(a.term.stream); err != nil {
		t.Fatal(err)
	}
	otherPort.send(rtp.Header{}, 3)
	if got := b.receive(t).Payload[0]; got != 3 {
		t.Errorf("after renegotiation heard %#x, want the new port", got)
	}
}

func TestChangeOfSourceKeepsOneStream(t *testing.T) {
	c := newEngine(t, loopback).NewContext()
	a, b := join(t, c, ulaw), join(t, c, ulaw)
	a.send(rtp.Header{SSRC: 1, SequenceNumber: 10, Timestamp: 1000}, 0)
	a.send(rtp.Header{SSRC: 1, SequenceNumber: 12, Timestamp: 1320}, 0)
	a.send(rtp.Header{SSRC: 2, SequenceNumber: 40000, Timestamp: 1 << 31}, 0)
	first, second, third := b.receive(t), b.receive(t), b.receive(t)
	if second.SequenceNumber-first.SequenceNumber != 2 || second.Timestamp-first.Timestamp != 320 {
		t.Errorf("the lost packet was hidden: %v then %v", first.Header, second.Header)
	}
	if third.SSRC != first.SSRC || third.SequenceNumber != second.SequenceNumber+1 || third.Timestamp-second.Timestamp > 30*clockRate || !third.Marker {
		t.Errorf("the stream broke: %v then %v", second.Header, third.Header)
	}
}

func TestNoAllocationPerPacketAndNoGoroutinePerSocket(t *testing.T) {
	e := newEngine(t, loopback)
	before := runtime.NumGoroutine()
	var a, b peer
	for range 50 {
		c := e.NewContext()
		a, b = join(t, c, alaw), join(t, c, ulaw)
	}
	if after := runtime.NumGoroutine(); after > before {
		t.Errorf("100 sockets took %d goroutines", after-before)
	}
	packet := must((&rtp.Packet{Header: rtp.Header{Version: 2, PayloadType: 8}, Payload: make([]byte, 160)}).Marshal())
	buf := make([]byte, maxPacket)
	// AllocsPerRun counts the whole process, the worker included.
	allocs := testing.AllocsPerRun(200, func() {
		must(a.WriteToUDPAddrPort(packet, a.term.Local()))
		must(b.Read(buf))
	})
	if allocs != 0 {
		t.Errorf("%v allocations per packet", allocs)
	}
}

func TestPortsRunOutAndComeBack(t *testing.T) {
	taken := listen(t, netip.MustParseAddr("127.0.0.77"), nil).LocalAddr().(*net.UDPAddr).AddrPort()
	first := taken.Port() &^ 1
	e := must(NewEngine(Config{Addr: taken.Addr(), FirstPort: first, LastPort: first + 5}))
	defer e.Close()
	var open []*Termination
	for {
		term, err := e.NewContext().Add()
		if errors.Is(err, ErrNoPorts) {
			break
		}
		open = append(open, must(term, err))
	}
	if len(open) < 2 || len(open) > 3 {
		t.Fatalf("six ports gave %d terminations", len(open))
	}
	open[1].Subtract()
	open[0].Subtract()
	open[0].Subtract()
	if got := must(e.NewContext().Add()).Local(); got != open[1].Local() {
		t.Errorf("got %s, want %s, which has rested longest", got, open[1].Local())
	}
}
