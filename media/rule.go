package media

import (
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/pion/rtp"
)

// A rule is all that the fast path knows of one direction of a call.
type rule struct {
	source      netip.Addr
	sourcePort  uint16 // 0 until the first valid packet
	mappings    []mapping
	to          *Termination
	destination sockaddr
}

// A verdict is what a rule made of a packet.
type verdict uint8

const (
	forward verdict = iota
	idle            // the direction is closed; not a fault
	stranger
	malformed
)

const (
	rtpVersion = 2
	markerBit  = 0x80
)

// apply checks a packet and rewrites it in place for the far side. scratch is
// reused from packet to packet.
func (r *rule) apply(data []byte, from netip.AddrPort, now time.Time, scratch *rtp.Packet) verdict {
	if !r.source.IsValid() {
		return idle // audio often outruns the SDP answer
	}
	if from.Addr() != r.source || r.sourcePort != 0 && from.Port() != r.sourcePort {
		return stranger
	}
	if scratch.Unmarshal(data) != nil || scratch.Version != rtpVersion {
		return malformed
	}
	if len(r.mappings) == 0 {
		return idle
	}
	for _, m := range r.mappings {
		if m.in != scratch.PayloadType {
			continue
		}
		// The source port need not be the one in the SDP (J.162 7.4.1.12).
		r.sourcePort = from.Port()
		if m.convert != nil {
			for i, sample := range scratch.Payload { // Payload aliases data
				scratch.Payload[i] = m.convert[sample]
			}
		}
		data[1] = data[1]&markerBit | m.out
		r.to.out.stamp(data, &scratch.Header, now)
		return forward
	}
	return malformed
}

// A sequencer makes all that a termination sends one RTP stream, whatever the
// source does. It adds offsets, so that loss and reordering stay visible.
type sequencer struct {
	ssrc            uint32
	source          uint32 // the SSRC that the offsets were worked out for
	sequenceOffset  uint16
	timestampOffset uint32

	sequence  uint16 // of the newest packet sent
	timestamp uint32
	sent      time.Time
}

func (s *sequencer) stamp(data []byte, h *rtp.Header, now time.Time) {
	if first := s.sent.IsZero(); first || h.SSRC != s.source {
		if first {
			s.sequence, s.timestamp, s.sent = uint16(rand.Uint32()), rand.Uint32(), now // RFC 3550 5.1
		}
		elapsed := uint32(now.Sub(s.sent) / (time.Second / clockRate))
		s.source = h.SSRC
		s.sequenceOffset = s.sequence + 1 - h.SequenceNumber
		s.timestampOffset = s.timestamp + max(elapsed, 1) - h.Timestamp
		data[1] |= markerBit // a new talkspurt (RFC 3551 4.1)
	}
	sequence, timestamp := h.SequenceNumber+s.sequenceOffset, h.Timestamp+s.timestampOffset
	if int16(sequence-s.sequence) > 0 {
		s.sequence, s.timestamp, s.sent = sequence, timestamp, now
	}
	binary.BigEndian.PutUint16(data[2:], sequence)
	binary.BigEndian.PutUint32(data[4:], timestamp)
	binary.BigEndian.PutUint32(data[8:], s.ssrc)
}
