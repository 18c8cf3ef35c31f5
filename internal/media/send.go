package media

import (
	"encoding/binary"
	"math"
	"sync/atomic"
	"time"
)

const (
	rtpHeaderSize = 12
	markerBit     = 0x80
	// A sequence number further back or ahead than these has started afresh (RFC 3550 A.1).
	maxMisorder = 100
	maxDropout  = 3000
)

var lastSource atomic.Uint64

// newSource names a stream that the engine numbers itself, and peerSource one that
// a peer does. Neither gives 0, which means none, although it is a valid SSRC.
func newSource() uint64             { return lastSource.Add(1) }
func peerSource(ssrc uint32) uint64 { return 1<<63 | uint64(ssrc) }

// A sequencer makes all that a termination sends one RTP stream, whatever it
// comes from. It adds offsets, so that loss and reordering stay visible.
type sequencer struct {
	ssrc uint32

	source          uint64 // what the offsets were worked out for
	clockRate       int
	resync          bool // packets of that source have been left out
	sequenceOffset  uint16
	timestampOffset uint32

	// Of the newest packet sent.
	sequence  uint16
	used      uint64 // bit n is for the number n before it
	timestamp uint32
	lasts     uint32 // a guess at its length
	at        time.Duration

	packets, octets uint64
	// spent is the moment up to which SRTP's allowance of numbers has been used, and skipped is as in [Position].
	spent   time.Duration
	skipped uint64
}

func ticks(d time.Duration, clockRate int) uint32 {
	return uint32(d.Microseconds() * int64(clockRate) / 1e6)
}

// clock returns the stream's timestamp for a moment.
func (s *sequencer) clock(now time.Duration) uint32 {
	return s.timestamp + ticks(now-s.at, s.clockRate)
}

// leaveOut notes that one of a source's packets will not be sent, which must not look like loss.
func (s *sequencer) leaveOut(source uint64) { s.resync = s.resync || s.source == source }

// stamp renumbers p. It reports false if that number may have been used: under
// SRTP, two packets with one number would share a keystream (RFC 3711 9.1).
func (s *sequencer) stamp(p *packet, clockRate int, now time.Duration) bool {
	step := int16(p.sequence + s.sequenceOffset - s.sequence)
	if p.source != s.source || clockRate != s.clockRate || s.resync || step > maxDropout || step < -maxMisorder {
		s.sequenceOffset = s.sequence + 1 - p.sequence
		// The kernel may have sent its last packet since the worker looked at the clock.
		s.timestampOffset = s.timestamp + max(ticks(max(now-s.at, 0), s.clockRate), s.lasts, 1) - p.timestamp
		s.source, s.clockRate, s.resync, step = p.source, clockRate, false, 1
		s.used = math.MaxUint64
		p.marker = true // a new talkspurt (RFC 3551 4.1)
	}
	p.sequence, p.timestamp = p.sequence+s.sequenceOffset, p.timestamp+s.timestampOffset
	if step <= 0 {
		before := s.used
		s.used |= 1 << -step
		return s.used != before
	}
	s.used = s.used<<step | 1
	if lasts := p.timestamp - s.timestamp; !p.marker && lasts != 0 {
		s.lasts = min(lasts, uint32(clockRate/25))
	}
	if p.timestamp != s.timestamp { // the packets of one event share a timestamp
		s.timestamp, s.at = p.timestamp, now
	}
	s.sequence = p.sequence
	return true
}

// send gives the peer a payload that is in one of its formats.
func (t *Termination) send(w *worker, p *packet, f *Format) {
	if t.nb != nil {
		t.nb.send(t, w, p)
		return
	}
	t.sendRTP(w, *p, f.PayloadType, f.clockRate())
}

func (t *Termination) sendRTP(w *worker, p packet, payloadType uint8, clockRate int) {
	t.hearing.recall()
	if t.stream.SRTP != nil && !t.out.ration(&p, w.now) {
		return
	}
	if fresh := t.out.stamp(&p, clockRate, w.now); !fresh && (t.stream.SRTP != nil || t.web != nil) {
		return
	}
	data := append(w.outgoing[:rtpHeaderSize], p.payload...)
	data[0], data[1] = rtpVersion<<6, payloadType
	if p.marker {
		data[1] |= markerBit
	}
	binary.BigEndian.PutUint16(data[2:], p.sequence)
	binary.BigEndian.PutUint32(data[4:], p.timestamp)
	binary.BigEndian.PutUint32(data[8:], t.out.ssrc)
	t.out.packets, t.out.skipped = t.out.packets+1, 0
	t.out.octets += uint64(len(p.payload))
	if t.web != nil {
		w.count(t.web.write(data))
	} else if data, ok := t.crypto.seal(data, false); ok {
		t.transmit(w, t.ports.rtp, &t.rtp, data)
	}
}

func (t *Termination) transmit(w *worker, on socket, to *peer, data []byte) {
	if to.known() {
		w.count(on.send(data, &to.destination))
	}
}
