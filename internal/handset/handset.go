// Package handset is the audio of a simulated telephone: it speaks a tone as
// G.711 over RTP, and listens for one.
package handset

import (
	"cmp"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/pion/rtp"
	"github.com/zaf/g711"

	"github.com/tandemgw/tandem/internal/netaddr"
)

// The payload types that a handset speaks (RFC 3551 6).
const (
	PCMU uint8 = 0
	PCMA uint8 = 8
)

const (
	sampleRate = 8000
	sampleTime = time.Second / sampleRate
	packetTime = 20 * time.Millisecond
	window     = 1600 // the samples that Hears looks at
	amplitude  = 8000
	// stale is how long after the last packet nothing is heard any more.
	stale = 400 * time.Millisecond

	// A key sounds for keyDown samples, and the next follows keyCycle after its start.
	keyDown, keyCycle = 800, 1440
	maxKeys           = 256
)

// A Path is where a handset's audio goes and how it is coded.
type Path struct {
	// Remote is the only source that is heard. If it is not valid, any is.
	Remote        netip.AddrPort
	PayloadType   uint8
	Send, Receive bool
	// EitherLaw lets both laws of G.711 be heard, and not only PayloadType.
	EitherLaw bool
	// Period is the audio in each packet sent, 20 ms by default.
	Period time.Duration
	// Mix lists the handsets whose received audio is added to what this one sends.
	Mix []*Handset
	// Reflect sends each packet that is received back as it is.
	Reflect bool
	// Started, if not nil, is called for the first packet received. It must not block.
	Started func()
}

// Counters are a handset's RTP statistics (RFC 3550 6.4.1).
type Counters struct {
	PacketsSent, OctetsSent, PacketsReceived, OctetsReceived, PacketsLost int64
	Jitter                                                                time.Duration
}

// A Handset is one RTP port. It is safe for concurrent use.
type Handset struct {
	conn    net.PacketConn
	closed  chan struct{}
	running sync.WaitGroup
	speak   sync.Once
	close   sync.Once

	mu       sync.Mutex
	path     Path
	pitch    float64
	keys     []byte
	keyAge   int // the samples sent of the first of keys
	heard    []int16
	heardAll int // the samples ever heard
	last     rtp.Header
	lastAt   time.Time
	counters Counters
}

// ListenUDP opens a real UDP socket.
func ListenUDP(addr netip.AddrPort) (net.PacketConn, error) {
	return net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
}

// New returns a silent handset that owns conn.
func New(conn net.PacketConn) *Handset {
	h := &Handset{conn: conn, closed: make(chan struct{})}
	h.running.Go(h.listen)
	return h
}

// Local returns the handset's RTP address.
func (h *Handset) Local() netip.AddrPort { return netaddr.Of(h.conn.LocalAddr()) }

// Connect sets the path.
func (h *Handset) Connect(p Path) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.path = p; !p.Receive {
		h.heard = nil
	}
	if len(p.Mix) > 0 {
		h.startTalking()
	}
}

// Say sends a tone of that many hertz from now on, or nothing if it is 0.
func (h *Handset) Say(hertz float64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.pitch = hertz; hertz != 0 {
		h.startTalking()
	}
}

// Press sends a key (0 to 9, *, # or A to D) as DTMF in the audio, after those
// pressed before it. Each takes 180 ms, during which the handset says nothing else.
func (h *Handset) Press(key byte) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.keys) < maxKeys {
		h.keys = append(h.keys, key)
		h.startTalking()
	}
}

func (h *Handset) startTalking() { h.speak.Do(func() { h.running.Go(h.talk) }) }

// Hears reports whether audio is arriving, and its last 200 ms were a clean
// tone of that many hertz, alone or mixed with one or two others.
func (h *Handset) Hears(hertz float64) bool {
	h.mu.Lock()
	heard, fresh := slices.Clone(h.heard), time.Since(h.lastAt) < stale
	h.mu.Unlock()
	return fresh && len(heard) == window && hasTone(heard, hertz)
}

// Counters returns the statistics so far.
func (h *Handset) Counters() Counters {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.counters
}

// Close stops the audio and closes the socket.
func (h *Handset) Close() {
	h.close.Do(func() {
		close(h.closed)
		_ = h.conn.Close()
	})
	h.running.Wait()
}

func (h *Handset) talk() {
	period := packetTime
	tick := time.NewTicker(period)
	defer tick.Stop()
	header := rtp.Header{Version: 2, SSRC: rand.Uint32()}
	cursors := map[*Handset]int{}
	for {
		select {
		case <-h.closed:
			return
		case <-tick.C:
		}
		path, frame, audible := h.nextFrame(header.Timestamp)
		if p := cmp.Or(path.Period, packetTime); p != period {
			period = p
			tick.Reset(period)
		}
		if len(path.Mix) == 0 {
			clear(cursors)
		}
		for _, other := range path.Mix {
			var added bool
			cursors[other], added = other.addTo(frame, cursors[other])
			audible = audible || added
		}
		if audible && path.Send && path.Remote.IsValid() {
			header.PayloadType = path.PayloadType
			header.SequenceNumber++
			h.send(&rtp.Packet{Header: header, Payload: encode(frame, path.PayloadType)}, path.Remote)
		}
		header.Timestamp += uint32(len(frame))
	}
}

// nextFrame returns one packet's worth of the key being pressed, or else of the tone.
func (h *Handset) nextFrame(timestamp uint32) (path Path, frame []float64, audible bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	frame = make([]float64, cmp.Or(h.path.Period, packetTime)/sampleTime)
	var tones []float64
	switch audible = true; {
	case len(h.keys) > 0:
		if h.keyAge < keyDown {
			tones = keyTones(h.keys[0])
		}
		if h.keyAge += len(frame); h.keyAge >= keyCycle {
			h.keys, h.keyAge = h.keys[1:], 0
		}
	case h.pitch != 0:
		tones = []float64{h.pitch}
	default:
		audible = false
	}
	for _, hertz := range tones {
		for i := range frame {
			frame[i] += amplitude * math.Sin(2*math.Pi*hertz*float64(timestamp+uint32(i))/sampleRate)
		}
	}
	return h.path, frame, audible
}

// addTo adds what h has heard, from a cursor on, to another handset's frame. It returns the next cursor.
func (h *Handset) addTo(frame []float64, cursor int) (next int, added bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	oldest := h.heardAll - len(h.heard)
	if cursor <= oldest { // start well behind the newest audio, since packets come unevenly
		cursor = max(h.heardAll-window/2, oldest)
	}
	if len(h.heard) < window/2 || cursor+len(frame) > h.heardAll || time.Since(h.lastAt) >= stale {
		return cursor, false
	}
	for i := range frame {
		frame[i] += float64(h.heard[cursor-oldest+i])
	}
	return cursor + len(frame), true
}

func encode(frame []float64, payloadType uint8) []byte {
	law := g711.EncodeUlawFrame
	if payloadType == PCMA {
		law = g711.EncodeAlawFrame
	}
	payload := make([]byte, len(frame))
	for i, v := range frame {
		payload[i] = law(int16(max(-math.MaxInt16, min(v, math.MaxInt16))))
	}
	return payload
}

func (h *Handset) send(packet *rtp.Packet, to netip.AddrPort) {
	data, err := packet.Marshal()
	if err != nil {
		return
	}
	_, _ = h.conn.WriteTo(data, net.UDPAddrFromAddrPort(to)) // RTP may be lost
	h.mu.Lock()
	defer h.mu.Unlock()
	h.counters.PacketsSent++
	h.counters.OctetsSent += int64(len(packet.Payload))
}

func (h *Handset) listen() {
	buf := make([]byte, 2048)
	for {
		n, from, err := h.conn.ReadFrom(buf)
		if err != nil {
			return
		}
		var packet rtp.Packet
		if packet.Unmarshal(buf[:n]) == nil && h.hear(&packet, netaddr.Of(from)) {
			h.send(&packet, netaddr.Of(from))
		}
	}
}

// hear is strict, so that a gateway which sends the wrong law or from the wrong port is not heard.
func (h *Handset) hear(packet *rtp.Packet, from netip.AddrPort) (reflect bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	p, isG711 := h.path, packet.PayloadType == PCMU || packet.PayloadType == PCMA
	if !p.Receive || p.Remote.IsValid() && from != p.Remote {
		return false
	}
	if !p.Reflect && packet.PayloadType != p.PayloadType && (!p.EitherLaw || !isG711) {
		return false
	}
	if h.count(packet); h.counters.PacketsReceived == 1 && p.Started != nil {
		p.Started()
	}
	if p.Reflect || !isG711 {
		return p.Reflect && p.Remote.IsValid()
	}
	decode := g711.DecodeUlawFrame
	if packet.PayloadType == PCMA {
		decode = g711.DecodeAlawFrame
	}
	for _, sample := range packet.Payload {
		h.heard = append(h.heard, decode(sample))
	}
	h.heard, h.heardAll = h.heard[max(len(h.heard)-window, 0):], h.heardAll+len(packet.Payload)
	return false
}

func (h *Handset) count(packet *rtp.Packet) {
	c, now := &h.counters, time.Now()
	newest := packet.SequenceNumber
	if c.PacketsReceived > 0 && packet.SSRC == h.last.SSRC {
		ahead := int16(packet.SequenceNumber - h.last.SequenceNumber)
		c.PacketsLost += int64(max(ahead, 0)) - 1 // a late packet makes up for its gap
		if ahead < 0 {
			newest = h.last.SequenceNumber
		}
		transit := now.Sub(h.lastAt) - time.Duration(int32(packet.Timestamp-h.last.Timestamp))*sampleTime
		c.Jitter += (transit.Abs() - c.Jitter) / 16
	}
	h.last, h.lastAt = rtp.Header{SSRC: packet.SSRC, SequenceNumber: newest, Timestamp: packet.Timestamp}, now
	c.PacketsReceived++
	c.OctetsReceived += int64(len(packet.Payload))
}
