package exchange

import (
	"encoding/binary"
	"math/rand/v2"
	"net"
	"sync"

	"github.com/pion/rtp"

	"github.com/tandemgw/tandem/bicc/ipbcp"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/netaddr"
)

// The frames of Nb UP (3GPP TS 25.415 6.6). They are coded here apart from
// the media package, so that each checks the other.
//
//	type (4) number (4) | quality (2) RFCI (6)          | header CRC (6) payload CRC (10) | audio
//	14 (4) ack (2) number (2) | version - 1 (4) procedure (4) | the same                  | parameters
const (
	controlFrame = 0xe0
	acknowledged = 0x04
	version2     = 0x10
	headerSize   = 4
)

// A wire stands between a handset and its socket. It gives packets the bearer's payload type, and frames them for Nb UP.
type wire struct {
	net.PacketConn

	mu      sync.Mutex
	remote  ipbcp.Media
	inner   uint8 // the payload type that the handset uses
	ready   bool  // Nb UP is initialised
	rfci    byte
	last    rtp.Header // sent
	started bool
}

func (w *wire) configure(remote ipbcp.Media, codec media.Codec) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.remote, w.inner = remote, codec.Format().PayloadType; !w.started {
		w.started, w.last = true, rtp.Header{Version: 2, SSRC: rand.Uint32()}
	}
}

func (w *wire) frameOctets() int { return 8 * w.remote.PCMPtime() }

// initialise sends an initialisation, and reports false if none is needed.
func (w *wire) initialise() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.ready || !w.remote.IsNbUP() {
		return false
	}
	// One subflow; RFCI 0, the last, with a two-octet size; version 2; data frames of type 0.
	payload := append(binary.BigEndian.AppendUint16([]byte{0x02, 0xc0}, uint16(8*w.frameOctets())), 0x00, 0x02, 0x00)
	w.send(frame(controlFrame, version2, payload))
	return true
}

func (w *wire) send(payload []byte) {
	w.last.PayloadType = w.remote.PayloadType
	w.last.SequenceNumber++
	if data, err := (&rtp.Packet{Header: w.last, Payload: payload}).Marshal(); err == nil {
		_, _ = w.PacketConn.WriteTo(data, net.UDPAddrFromAddrPort(w.remote.Addr)) // RTP may be lost
	}
}

// WriteTo takes one of the handset's packets.
func (w *wire) WriteTo(data []byte, _ net.Addr) (int, error) {
	var p rtp.Packet
	if err := p.Unmarshal(data); err != nil {
		return 0, err
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case p.PayloadType != w.inner: // it was made just before a change of codec
	case !w.remote.IsNbUP():
		w.last.Timestamp = p.Timestamp
		w.send(p.Payload)
	case w.ready && len(p.Payload) == w.frameOctets():
		w.last.Timestamp = 2 * p.Timestamp // the clock is 16 kHz, and the frame number counts time
		w.send(frame(byte(p.Timestamp/uint32(len(p.Payload))%16), w.rfci, p.Payload))
	}
	return len(data), nil
}

// ReadFrom returns the next packet of audio, as plain RTP.
func (w *wire) ReadFrom(buf []byte) (int, net.Addr, error) {
	for {
		n, from, err := w.PacketConn.ReadFrom(buf)
		if err != nil {
			return 0, nil, err
		}
		var p rtp.Packet
		if p.Unmarshal(buf[:n]) != nil || !w.receive(&p, from) {
			continue
		}
		if data, err := p.Marshal(); err == nil {
			return copy(buf, data), from, nil
		}
	}
}

// receive is strict: audio in a frame of the wrong size, RFCI or CRC is not heard.
func (w *wire) receive(p *rtp.Packet, from net.Addr) (audio bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if netaddr.Of(from) != w.remote.Addr || p.PayloadType != w.remote.PayloadType {
		return false
	}
	if p.PayloadType = w.inner; !w.remote.IsNbUP() {
		return true
	}
	f := p.Payload
	if len(f) < headerSize || uint16(f[2]>>2) != headerCRC(f[:2]) {
		return false
	}
	intact := binary.BigEndian.Uint16(f[2:])&0x3ff == payloadCRC(f[headerSize:])
	switch kind, isInit := f[0]&0xfc, f[1]&0x0f == 0; {
	case kind == controlFrame|acknowledged && isInit:
		w.ready = true
	case kind == controlFrame && isInit && intact:
		if w.rfci, w.ready = findRFCI(f[headerSize:], 8*w.frameOctets()); w.ready {
			w.send(frame(f[0]|acknowledged, f[1], nil))
		}
	case f[0]>>4 == 0:
		p.Payload, p.Timestamp = f[headerSize:], p.Timestamp/2
		return w.ready && intact && f[1] == w.rfci && len(p.Payload) == w.frameOctets()
	}
	return false
}

// findRFCI returns the RFCI that an initialisation gives to one subflow of that many bits.
func findRFCI(init []byte, bits int) (rfci byte, ok bool) {
	const last, longSize = 0x80, 0x40
	if len(init) == 0 || init[0]>>1&7 != 1 {
		return 0, false
	}
	for rest := init[1:]; len(rest) >= 3; {
		flags := rest[0]
		switch {
		case flags&longSize == 0: // too few bits for G.711
			rest = rest[2:]
		case int(binary.BigEndian.Uint16(rest[1:])) == bits:
			return flags & 0x3f, true
		default:
			rest = rest[3:]
		}
		if flags&last != 0 {
			break
		}
	}
	return 0, false
}

func frame(first, second byte, payload []byte) []byte {
	header := []byte{first, second}
	return append(binary.BigEndian.AppendUint16(header, headerCRC(header)<<10|payloadCRC(payload)), payload...)
}

func headerCRC(header []byte) uint16   { return remainder(header, 6, 0b110_1111) }
func payloadCRC(payload []byte) uint16 { return remainder(payload, 10, 0b110_0011_0011) }

// remainder divides the data, followed by that many zeros, by a polynomial of that degree.
func remainder(data []byte, degree int, polynomial uint16) (r uint16) {
	for i := range 8*len(data) + degree {
		if r <<= 1; i < 8*len(data) {
			r |= uint16(data[i/8] >> (7 - i%8) & 1)
		}
		if r>>degree != 0 {
			r ^= polynomial
		}
	}
	return r
}
