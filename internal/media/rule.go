package media

import (
	"slices"

	"github.com/tandemgw/tandem/internal/media/amr"
	"github.com/tandemgw/tandem/internal/media/dsp"
)

// A rule is what is done with one termination's packets for one listener.
type rule struct {
	to      *Termination
	actions []action // one for each of the speaker's formats
	cutter  cutter
}

type actionKind uint8

const (
	drop actionKind = iota
	pass
	reframe   // between the two layouts of AMR
	transcode // or mix
)

type action struct {
	kind     actionKind
	out      codecInfo
	from, to amr.Format // the layouts of a reframe
	convert  *lawTable  // nil leaves the payload untouched
	size     int        // the payload that the listener wants, in octets; 0 for any
}

// addRule takes the room of any rule that was there before, since a call is negotiated several times.
func (t *Termination) addRule(listener *Termination) {
	t.rules = slices.Grow(t.rules, 1)[:len(t.rules)+1]
	r := &t.rules[len(t.rules)-1]
	*r = rule{to: listener, actions: slices.Grow(r.actions[:0], len(t.stream.Receive))}
	for _, in := range t.stream.Receive {
		r.actions = append(r.actions, newAction(in, listener))
	}
}

func newAction(in Format, to *Termination) action {
	var a action
	out, same := find(to.stream.Send, func(f Format) bool { return f.Codec == in.Codec && f.clockRate() == in.clockRate() })
	bothG711 := in.Codec.isG711() && to.voice.Codec.isG711()
	switch {
	case in.Codec == TelephoneEvent:
	case to.mixes() || !same && !bothG711:
		if in.Codec.Transcodes() && to.voice.Codec.Transcodes() {
			a.kind = transcode
		}
	case !same:
		a.kind, a.convert, out = pass, otherLaw[in.Codec], to.voice
	case in.Codec.isAMR() && in.amr() != out.amr():
		a.kind, a.from, a.to = reframe, in.amr(), out.amr()
	default:
		a.kind = pass
	}
	a.out = out.Codec.info()
	a.out.Format, a.out.ClockRate = out, out.clockRate()
	if a.out.unit > 0 {
		a.size = int(ticks(to.stream.Ptime, dsp.Rate)) / a.out.ticks * a.out.unit
	}
	return a
}

// forward is the fast path.
func (r *rule) forward(w *worker, p packet, format int) {
	a := &r.actions[format]
	switch {
	case a.kind == reframe:
		frames, request, err := a.from.Unpack(w.frames[:0], p.payload)
		if err != nil {
			w.stats.Malformed++
			return
		}
		w.frames, p.payload = frames, a.to.Pack(w.payload[:0], request, frames...)
	case a.kind != pass:
		return
	case a.convert != nil:
		converted := w.payload[:len(p.payload)]
		for i, sample := range p.payload {
			converted[i] = a.convert[sample]
		}
		p.payload = converted
	}
	switch {
	case r.to.occupied():
		r.to.out.leaveOut(p.source)
		r.cutter.buffer = r.cutter.buffer[:0]
	case r.cutter.source != 0 || a.size != 0 && len(p.payload) != a.size && len(p.payload)%a.out.unit == 0:
		r.cutter.cut(w, r.to, &p, a)
	default:
		r.to.send(w, &p, &a.out.Format)
	}
}

// A cutter changes the packet time of a codec with a constant rate, without
// decoding it. It starts work at the first packet of the wrong length.
type cutter struct {
	source   uint64
	sequence uint16
	buffer   []byte
	starts   uint32 // the timestamp of buffer[0]
	marker   bool
	// The last packet taken.
	from        uint64
	last        uint16
	payloadType uint8
}

func (c *cutter) cut(w *worker, to *Termination, p *packet, a *action) {
	step := int16(p.sequence - c.last)
	switch {
	case c.source == 0 || p.source != c.from || step < -maxMisorder:
		c.source, c.from, c.buffer = newSource(), p.source, c.buffer[:0]
	case step <= 0:
		return // too late to fit in
	case step > 1:
		c.sequence++ // so that the listener still sees a loss
	}
	c.last = p.sequence
	emit := func(payload []byte, timestamp uint32) {
		c.sequence++
		to.send(w, &packet{c.source, c.sequence, timestamp, c.marker, payload}, &a.out.Format)
		c.marker = false
	}
	if a.size == 0 || len(p.payload)%a.out.unit != 0 { // comfort noise, of its own or G.729's
		emit(p.payload, p.timestamp)
		return
	}
	lasts := func(octets int) uint32 { return uint32(octets / a.out.unit * a.out.ticks) }
	if len(c.buffer) == 0 || a.out.PayloadType != c.payloadType || p.timestamp != c.starts+lasts(len(c.buffer)) {
		c.buffer, c.starts, c.marker, c.payloadType = c.buffer[:0], p.timestamp, p.marker, a.out.PayloadType
	}
	c.buffer = append(c.buffer, p.payload...)
	sent := 0
	for ; len(c.buffer)-sent >= a.size; sent += a.size {
		emit(c.buffer[sent:sent+a.size], c.starts+lasts(sent))
	}
	c.buffer, c.starts = c.buffer[:copy(c.buffer, c.buffer[sent:])], c.starts+lasts(sent)
}
