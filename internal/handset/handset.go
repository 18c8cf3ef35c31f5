// Package handset is the audio of a simulated telephone: it speaks a tone as
// G.711 over RTP, and listens for one.
package handset

import (
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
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
	packetTime = 20 * time.Millisecond
	frame      = 160
	window     = 10 * frame // what Hears looks at
	amplitude  = 8000
	// purity is the share of the power that must be in the tone. Audio decoded
	// by the wrong law falls well short of it.
	purity = 0.99
)

// A Path is where a handset's audio goes and how it is coded.
type Path struct {
	Remote        netip.AddrPort
	PayloadType   uint8
	Send, Receive bool
}

// A Handset is one RTP port. It is safe for concurrent use.
type Handset struct {
	conn    net.PacketConn
	closed  chan struct{}
	running sync.WaitGroup
	speak   sync.Once
	close   sync.Once

	mu    sync.Mutex
	path  Path
	pitch float64
	heard []int16

	sent, received atomic.Uint64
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
	h.path = p
}

// Say sends a tone of that many hertz from now on, or nothing if it is 0.
func (h *Handset) Say(hertz float64) {
	h.mu.Lock()
	h.pitch = hertz
	h.mu.Unlock()
	if hertz != 0 {
		h.speak.Do(func() { h.running.Go(h.talk) })
	}
}

// Hears reports whether the last 200 ms received were a clean tone of that many hertz.
func (h *Handset) Hears(hertz float64) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.heard) == window && IsTone(h.heard, hertz)
}

// Packets counts those sent and those heard.
func (h *Handset) Packets() (sent, received uint64) { return h.sent.Load(), h.received.Load() }

// IsTone reports whether 8 kHz samples are a clean, audible tone of that many hertz.
func IsTone(samples []int16, hertz float64) bool {
	var re, im, power float64
	for i, s := range samples {
		sin, cos := math.Sincos(2 * math.Pi * hertz * float64(i) / sampleRate)
		v := float64(s)
		re, im, power = re+v*cos, im+v*sin, power+v*v
	}
	n := float64(len(samples))
	const quietest = 100 // RMS
	return power > n*quietest*quietest && 2*(re*re+im*im)/n > purity*power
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
	tick := time.NewTicker(packetTime)
	defer tick.Stop()
	packet := rtp.Packet{Header: rtp.Header{Version: 2, SSRC: rand.Uint32()}, Payload: make([]byte, frame)}
	for ; ; packet.Timestamp += frame {
		select {
		case <-h.closed:
			return
		case <-tick.C:
		}
		h.mu.Lock()
		path, pitch := h.path, h.pitch
		h.mu.Unlock()
		if !path.Send || !path.Remote.IsValid() || pitch == 0 {
			continue
		}
		encode := g711.EncodeUlawFrame
		if path.PayloadType == PCMA {
			encode = g711.EncodeAlawFrame
		}
		for i := range packet.Payload {
			t := float64(packet.Timestamp+uint32(i)) / sampleRate
			packet.Payload[i] = encode(int16(amplitude * math.Sin(2*math.Pi*pitch*t)))
		}
		packet.PayloadType = path.PayloadType
		packet.SequenceNumber++
		if data, err := packet.Marshal(); err == nil {
			_, _ = h.conn.WriteTo(data, net.UDPAddrFromAddrPort(path.Remote)) // RTP may be lost
			h.sent.Add(1)
		}
	}
}

func (h *Handset) listen() {
	buf := make([]byte, 2048)
	for {
		n, from, err := h.conn.ReadFrom(buf)
		if err != nil {
			return
		}
		var packet rtp.Packet
		if packet.Unmarshal(buf[:n]) == nil {
			h.hear(&packet, netaddr.Of(from))
		}
	}
}

// hear is strict, so that a gateway which sends the wrong law or from the wrong port is not heard.
func (h *Handset) hear(packet *rtp.Packet, from netip.AddrPort) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.path.Receive || from != h.path.Remote || packet.PayloadType != h.path.PayloadType {
		return
	}
	h.received.Add(1)
	decode := g711.DecodeUlawFrame
	if packet.PayloadType == PCMA {
		decode = g711.DecodeAlawFrame
	}
	for _, sample := range packet.Payload {
		h.heard = append(h.heard, decode(sample))
	}
	h.heard = h.heard[max(len(h.heard)-window, 0):]
}
