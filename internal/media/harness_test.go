package media

import (
	"math"
	"math/cmplx"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtp"
	"github.com/pion/srtp/v3"

	"github.com/tandemgw/tandem/internal/media/amr"
	"github.com/tandemgw/tandem/internal/media/coder"
	"github.com/tandemgw/tandem/internal/media/dsp"
	"github.com/tandemgw/tandem/internal/media/nbup"
)

var (
	loopback   = netip.MustParseAddr("127.0.0.1")
	ulaw, alaw = PCMU.Format(), PCMA.Format()
	events     = TelephoneEvent.Format()
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// A bench is an engine whose worker the test turns by hand, on a clock of its own.
// The sockets are real, and loopback delivers at once.
type bench struct {
	*testing.T
	*Engine
	context *Context
	now     time.Duration
	peers   []*far
	ticked  func() // may be nil
}

func newBench(t *testing.T, addrs ...netip.Addr) *bench {
	t.Helper()
	cfg := Config{Addrs: append(addrs, loopback), FirstPort: 10000, LastPort: 10999, DSCP: 46, WebRTC: netip.AddrPortFrom(loopback, 0)}
	e := must(newEngine(cfg, 2))
	t.Cleanup(e.Close)
	return &bench{T: t, Engine: e, context: e.NewContext(), now: 100 * time.Hour}
}

// pass lets time pass, 5 ms at a time.
func (b *bench) pass(d time.Duration) {
	for end := b.now + d; ; b.now += 5 * time.Millisecond {
		if b.ticked != nil {
			b.ticked()
		}
		for _, w := range b.workers {
			for again := true; again; {
				ready := w.poller.wait(0)
				w.serve(ready, b.now)
				again = len(ready) > 0
			}
		}
		for _, p := range b.peers {
			p.collect()
		}
		if b.now >= end {
			return
		}
	}
}

// until waits for pion's goroutines.
func (b *bench) until(what string, done func() bool) {
	b.Helper()
	for deadline := time.Now().Add(20 * time.Second); !done(); runtime.Gosched() {
		if time.Now().After(deadline) {
			b.Fatal("waiting for ", what)
		}
	}
}

// A far is the far end of one termination.
type far struct {
	*bench
	*Termination
	socket socket
	addr   netip.AddrPort
	stream Stream
	format Format
	coder  coder.Coder

	protect, reveal *srtp.Context
	browser         *browser
	rfcis           []nbup.Combination

	header  rtp.Header
	spoken  int
	sent    [][]byte
	packets []rtp.Packet
	control [][]byte
}

func (b *bench) listen(addr netip.Addr) (socket, netip.AddrPort) {
	conn := must(net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, 0))))
	file := must(conn.File())
	b.Cleanup(func() { _, _ = conn.Close(), file.Close() })
	var s socket
	_ = must(file.SyscallConn()).Control(func(fd uintptr) { s = socket(fd) })
	return s, conn.LocalAddr().(*net.UDPAddr).AddrPort()
}

// join adds a termination with those formats, of which the first is spoken.
func (b *bench) join(s Stream, formats ...Format) *far { return b.joinAt(loopback, s, formats...) }

func (b *bench) joinAt(addr netip.Addr, s Stream, formats ...Format) *far {
	p := &far{bench: b, Termination: must(b.context.Add(addr)), format: formats[0], header: rtp.Header{Version: 2, SSRC: uint32(len(b.peers) + 1), SequenceNumber: 65530}}
	p.socket, p.addr = b.listen(addr)
	s.Remote, s.RTCP, s.Receive, s.Send = p.addr, p.addr, formats, formats
	if s.NbUP != nil {
		p.format.Params = "octet-align=1"
	}
	if p.format.Codec.Transcodes() {
		p.coder = p.format.newCoder()
	}
	if k := s.SRTP; k != nil {
		p.protect = must(srtp.CreateContext(k.Remote[:16], k.Remote[16:], profiles[k.Suite]))
		p.reveal = must(srtp.CreateContext(k.Local[:16], k.Local[16:], profiles[k.Suite]))
	}
	p.configure(s)
	b.peers = append(b.peers, p)
	b.pass(0)
	return p
}

func (p *far) configure(s Stream) {
	if err := p.Configure(s); err != nil {
		p.Fatal(err)
	}
	p.stream = s
}

func keys(suite Suite) *SRTP { return &SRTP{suite, suite.NewKey(), suite.NewKey()} }

func (p *far) write(data []byte) { p.socket.send(data, new(newSockaddr(p.Local()))) }

// next returns the next packet, and moves the timestamp on by ticks.
func (p *far) next(payloadType uint8, payload []byte, ticks int) []byte {
	p.header.PayloadType = payloadType
	data := must((&rtp.Packet{Header: p.header, Payload: payload}).Marshal())
	p.header.SequenceNumber++
	p.header.Timestamp += uint32(ticks)
	if p.protect != nil {
		data = must(p.protect.EncryptRTP(nil, data, nil))
	}
	return data
}

func (p *far) send(payloadType uint8, payload []byte, ticks int) {
	data := p.next(payloadType, payload, ticks)
	if p.browser == nil {
		p.write(data)
		return
	}
	before := p.Quality().Received
	must(p.browser.writer.Write(data))
	p.until("a packet from the browser", func() bool { return p.Quality().Received > before })
}

func (p *far) ptime() time.Duration {
	switch {
	case p.stream.Ptime != 0:
		return p.stream.Ptime
	case p.stream.NbUP != nil && p.format.Codec.isG711():
		return 5 * time.Millisecond
	}
	return defaultPtime
}

// speak sends one packet of a signal.
func (p *far) speak(signal func(n int) float64) {
	pcm := make([]int16, ticks(p.ptime(), dsp.Rate))
	for i := range pcm {
		pcm[i] = dsp.Clip(signal(p.spoken + i))
	}
	p.spoken += len(pcm)
	p.say(p.coder.Encode(nil, pcm))
}

func (p *far) say(payload []byte) {
	p.sent = append(p.sent, payload)
	rate := p.format.clockRate()
	if p.stream.NbUP != nil {
		bits := 8 * len(payload)
		if p.format.Codec.isAMR() {
			frames, _, _ := p.format.amr().Unpack(nil, payload)
			bits, _ = p.format.amr().Band.Bits(frames[0].Type)
			payload = frames[0].Data[:(bits+7)/8]
		}
		rfci := p.rfcis[slices.IndexFunc(p.rfcis, func(c nbup.Combination) bool { return c.Bits() == bits })].RFCI
		payload, rate = nbup.Frame{RFCI: rfci, Payload: payload}.Append(nil), nbClockRate
	}
	p.send(p.format.PayloadType, payload, int(ticks(p.ptime(), rate)))
}

func sine(hertz float64) func(int) float64 {
	return func(n int) float64 { return 6000 * dsp.Sine(hertz, n) }
}

// talk has each peer speak its signal for that long.
func (b *bench) talk(d time.Duration, signals map[*far]func(int) float64) {
	for elapsed := time.Duration(0); elapsed < d; elapsed += 5 * time.Millisecond {
		for p, signal := range signals {
			if elapsed%p.ptime() == 0 {
				p.speak(signal)
			}
		}
		b.pass(5 * time.Millisecond)
	}
}

func (p *far) collect() {
	if p.browser != nil {
		p.until("a packet to the browser", func() bool { return uint64(len(p.packets)+len(p.browser.packets)) >= p.Quality().Sent })
		for len(p.browser.packets) > 0 {
			p.packets = append(p.packets, *<-p.browser.packets)
		}
	}
	for {
		var from sockaddr
		data := make([]byte, 2*maxPacket)
		n, ok := p.socket.receive(data, &from)
		if !ok {
			return
		}
		if data = data[:n]; from.addrPort() != p.Local() {
			p.Fatalf("a packet came from %s, and not from %s", from.addrPort(), p.Local())
		}
		if isRTCP(data) || p.stream.UDPTL {
			p.control = append(p.control, data)
			continue
		}
		if p.reveal != nil {
			data = must(p.reveal.DecryptRTP(nil, data, nil))
		}
		var packet rtp.Packet
		if err := packet.Unmarshal(data); err != nil {
			p.Fatal(err)
		}
		if p.stream.NbUP == nil || p.unframe(&packet) {
			p.packets = append(p.packets, packet)
		}
	}
}

// unframe acknowledges an initialisation, and reports whether the packet was audio.
func (p *far) unframe(packet *rtp.Packet) bool {
	f := must(nbup.Parse(packet.Payload))
	if f.Kind != nbup.Data {
		if p.control = append(p.control, packet.Payload); f.Kind == nbup.Request {
			p.rfcis = must(nbup.ParseInit(f.Payload)).Combinations
			p.send(p.format.PayloadType, nbup.Frame{Kind: nbup.Ack, Version: f.Version}.Append(nil), 0)
		}
		return false
	}
	if packet.Payload = f.Payload; p.format.Codec.isAMR() {
		frame, bits := amr.Frame{Good: true}, p.rfcis[slices.IndexFunc(p.rfcis, func(c nbup.Combination) bool { return c.RFCI == f.RFCI })].Bits()
		for size := 0; size != bits; frame.Type++ {
			size, _ = p.format.amr().Band.Bits(frame.Type)
		}
		frame.Type--
		copy(frame.Data[:], f.Payload)
		packet.Payload = p.format.amr().Pack(nil, amr.NoData, frame)
	}
	return true
}

// take returns the packets so far, and forgets them.
func (p *far) take() []rtp.Packet {
	packets := p.packets
	p.packets = nil
	return packets
}

// audio decodes them.
func (p *far) audio() (pcm []int16) {
	for _, packet := range p.take() {
		if packet.PayloadType == p.format.PayloadType {
			pcm = p.coder.Decode(pcm, packet.Payload)
		}
	}
	return pcm
}

// share returns how much of the power of pcm is in a tone.
func share(pcm []int16, hertz float64) float64 {
	var sum complex128
	power := 1e-9
	for n, s := range pcm {
		sum += cmplx.Rect(float64(s), 2*math.Pi*hertz*float64(n)/dsp.Rate)
		power += float64(s) * float64(s)
	}
	return 2 * math.Pow(cmplx.Abs(sum), 2) / float64(max(len(pcm), 1)) / power
}

// hears fails the test unless the last 200 ms were those tones and no more, or nothing came at all.
func (p *far) hears(tones ...float64) {
	p.Helper()
	pcm := p.audio()
	pcm = pcm[max(len(pcm)-1600, 0):]
	for _, hertz := range tones {
		if got := share(pcm, hertz) * float64(len(tones)); got < 0.95 || got > 1.05 {
			p.Errorf("peer %d hears %v Hz with %.2f of its share", p.header.SSRC, hertz, got)
		}
	}
	if tones == nil && pcm != nil {
		p.Errorf("peer %d hears %d samples", p.header.SSRC, len(pcm))
	}
}

// oneStream fails the test unless the packets have one SSRC, no gap in sequence and no jump in time.
func oneStream(t *testing.T, packets []rtp.Packet, longestPause uint32) {
	t.Helper()
	for i := 1; i < len(packets); i++ {
		if a, b := packets[i-1].Header, packets[i].Header; a.SSRC != b.SSRC || b.SequenceNumber != a.SequenceNumber+1 || b.Timestamp-a.Timestamp > longestPause {
			t.Fatalf("the stream breaks at packet %d: %+v, then %+v", i, a, b)
		}
	}
}
