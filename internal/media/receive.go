package media

import (
	"net/netip"

	"github.com/tandemgw/tandem/internal/media/coder"
)

const rtpVersion = 2

// A packet is audio on its way through the engine. Its payload is only lent.
type packet struct {
	source    uint64 // changes when its numbering does
	sequence  uint16
	timestamp uint32
	marker    bool
	payload   []byte
}

// receiveDatagram handles what one of the termination's sockets has read.
func (t *Termination) receiveDatagram(w *worker, on socket, data []byte, from netip.AddrPort) {
	p := &t.rtp
	if on == t.ports.rtcp {
		p = &t.rtcp
	}
	switch {
	case !p.known() && t.web == nil: // audio often outruns the SDP answer
	case t.web != nil || !p.admits(from):
		w.stats.Strangers++
	case t.stream.UDPTL:
		t.receiveFax(w, p, data, from)
	case p == &t.rtcp || isRTCP(data):
		if data, ok := t.crypto.open(w, data, true); ok && t.receiveRTCP(w, data) && p == &t.rtcp {
			p.lock(from)
		}
	default:
		if data, ok := t.crypto.open(w, data, false); ok {
			t.receiveRTP(w, data, from)
		}
	}
}

// isRTCP tells it from RTP on one port (RFC 5761 4).
func isRTCP(data []byte) bool { return len(data) > 1 && data[1] >= 192 && data[1] <= 223 }

func (t *Termination) receiveFax(w *worker, p *peer, data []byte, from netip.AddrPort) {
	const shortest = 4
	// UDPTL starts with its sequence number, so until the port is locked this is the last of the audio.
	if p != &t.rtp || len(data) < shortest || !p.locked.IsValid() && data[0]>>6 == rtpVersion {
		w.stats.Malformed++
		return
	}
	p.lock(from)
	t.in.packets++
	for _, r := range t.rules {
		if to := r.to; !to.isLooping() {
			to.out.packets++
			to.transmit(w, to.ports.rtp, &to.rtp, data)
		}
	}
}

func (t *Termination) receiveRTP(w *worker, data []byte, from netip.AddrPort) {
	h := &w.header
	if h.Unmarshal(data) != nil || h.Version != rtpVersion {
		w.stats.Malformed++
		return
	}
	formats, index := t.stream.Receive, 0
	for index < len(formats) && formats[index].PayloadType != h.PayloadType {
		index++
	}
	if index == len(formats) {
		if index > 0 { // with none, the direction is closed
			w.stats.Malformed++
		}
		return
	}
	f := &formats[index]
	p := packet{peerSource(h.SSRC), h.SequenceNumber, h.Timestamp, h.Marker, h.Payload}
	t.speaking.recall()
	destination := t.rtp.destination
	if t.rtp.lock(from); t.rtp.destination != destination {
		t.hearing.recall()
	}
	t.in.note(&p, f, t.nb != nil, w.now)
	if t.nb != nil && !t.nb.receive(t, w, &p) {
		return
	}
	if f.Codec == TelephoneEvent {
		t.pressed.receiveEvent(t, w, &p, f)
		return
	}
	t.distribute(w, &p, index)
	t.offer(w, data, from, index)
}

// distribute gives a packet to each listener, and decodes it only if one needs that.
func (t *Termination) distribute(w *worker, p *packet, format int) {
	f := &t.stream.Receive[format]
	decode := t.detects && f.Codec == G722
	for i := range t.rules {
		decode = decode || t.rules[i].actions[format].kind == transcode
	}
	if t.detects && !decode && f.Codec.isG711() {
		c := g711Coders[f.Codec]
		if w.pcm = c.Decode(w.pcm[:0], p.payload); t.findDigits(w, w.pcm) {
			p.payload = c.Encode(p.payload[:0], w.pcm)
		}
	}
	if decode {
		if t.decoder == nil {
			t.decoder = &decoder{}
		}
		t.decoder.receive(t, w, p, format)
	} else {
		t.decoder.skip(p.sequence)
	}
	for i := range t.rules {
		if r := &t.rules[i]; decode && t.decoder.tonal { // what passes cannot be silenced, only left out
			r.to.out.leaveOut(p.source)
		} else {
			r.forward(w, *p, format)
		}
	}
}

var g711Coders = map[Codec]coder.Coder{PCMU: PCMU.Format().newCoder(), PCMA: PCMA.Format().newCoder()}
