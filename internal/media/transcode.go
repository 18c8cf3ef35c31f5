package media

import (
	"cmp"
	"slices"
	"time"

	"github.com/tandemgw/tandem/internal/media/coder"
	"github.com/tandemgw/tandem/internal/media/dsp"
)

const (
	// A packet that is ahead of its turn waits this long for those before it, with at most maxEarly others.
	reorderWait = 40 * time.Millisecond
	maxEarly    = 8

	// concealed is how much lost audio is made up, fading to silence.
	concealed = 60 * dsp.Rate / 1000
	// The pitch periods that concealment looks for, in samples.
	minPitch, maxPitch = 40, 120
	pitchWindow        = 160
)

// A decoder puts one peer's packets in order and turns them into audio, as they arrive.
type decoder struct {
	format int
	coder  coder.Coder

	tonal     bool // the last audio may have been a key
	source    uint64
	next      uint16
	timestamp uint32 // expected with next
	early     []earlyPacket
	since     time.Duration
	history   [pitchWindow + maxPitch]int16
}

type earlyPacket struct {
	packet
	format int
}

func (d *decoder) receive(t *Termination, w *worker, p *packet, format int) {
	ahead := int16(p.sequence - d.next)
	if d.coder == nil || p.source != d.source || ahead > maxDropout || ahead < -maxMisorder {
		d.source, d.next, d.timestamp, d.early, ahead = p.source, p.sequence, p.timestamp, nil, 0
		t.breakAudio()
	}
	switch {
	case ahead < 0:
	case ahead == 0:
		d.decode(t, w, p, format)
		d.drain(t, w, false)
	default:
		d.hold(t, w, p, format)
	}
}

func (d *decoder) hold(t *Termination, w *worker, p *packet, format int) {
	i, duplicate := slices.BinarySearchFunc(d.early, p.sequence, func(e earlyPacket, sequence uint16) int { return int(int16(e.sequence - sequence)) })
	if duplicate {
		return
	}
	if len(d.early) == 0 {
		d.since = w.now
		w.activate(t)
	}
	d.early = slices.Insert(d.early, i, earlyPacket{*p, format})
	d.early[i].payload = slices.Clone(p.payload)
	d.drain(t, w, len(d.early) > maxEarly)
}

// skip passes over a packet that is not for decoding, such as an event or comfort noise, so that it is not waited for.
func (d *decoder) skip(sequence uint16) {
	if d != nil && sequence == d.next {
		d.next++
	}
}

// expire gives up on what is missing, and reports whether anything still waits.
func (d *decoder) expire(t *Termination, w *worker) bool {
	if d == nil || len(d.early) == 0 {
		return false
	}
	d.drain(t, w, w.now-d.since >= reorderWait)
	return true
}

func (d *decoder) drain(t *Termination, w *worker, giveUp bool) {
	for ; len(d.early) > 0 && (giveUp || d.early[0].sequence == d.next); giveUp = false {
		e := d.early[0]
		d.early, d.since = d.early[1:], w.now
		d.decode(t, w, &e.packet, e.format)
	}
}

func (d *decoder) decode(t *Termination, w *worker, p *packet, format int) {
	f := t.stream.Receive[format]
	if d.coder == nil || format != d.format {
		d.format, d.coder, d.timestamp = format, f.newCoder(), p.timestamp
	}
	scale := f.clockRate() / dsp.Rate
	switch missing := int(int32(p.timestamp-d.timestamp)) / scale; {
	case missing > 0 && missing <= 2*concealed && p.sequence != d.next:
		w.pcm = d.conceal(w.pcm[:0], missing)
		t.deliver(w, w.pcm, format)
	case missing != 0: // the peer was silent
		t.breakAudio()
	}
	w.pcm = d.coder.Decode(w.pcm[:0], p.payload)
	d.next, d.timestamp = p.sequence+1, p.timestamp+uint32(len(w.pcm)*scale)
	kept := copy(d.history[:], d.history[min(len(w.pcm), len(d.history)):])
	copy(d.history[kept:], w.pcm[len(w.pcm)-(len(d.history)-kept):])
	t.deliver(w, w.pcm, format)
}

// conceal repeats the last pitch period.
func (d *decoder) conceal(pcm []int16, n int) []int16 {
	h := d.history[:]
	pitch, least := minPitch, -1
	for lag := minPitch; lag <= maxPitch; lag++ {
		difference := 0
		for i := maxPitch; i < len(h); i++ {
			delta := int(h[i]) - int(h[i-lag])
			difference += max(delta, -delta)
		}
		if least < 0 || difference < least {
			pitch, least = lag, difference
		}
	}
	for i := range n {
		pcm = append(pcm, int16(int(h[len(h)-pitch+i%pitch])*max(concealed-i, 0)/concealed))
	}
	return pcm
}

// deliver hands decoded audio to the listeners that need it.
func (t *Termination) deliver(w *worker, pcm []int16, format int) {
	t.decoder.tonal = t.detects && t.findDigits(w, pcm)
	if t.backlog != nil {
		t.backlog.push(pcm)
	}
	for _, r := range t.rules {
		if r.actions[format].kind == transcode && !r.to.mixes() && !r.to.occupied() {
			r.to.encode(w, pcm)
		}
	}
}

// breakAudio tells those listeners that what comes next does not follow on.
func (t *Termination) breakAudio() {
	for _, r := range t.rules {
		if !r.to.mixes() && !r.to.occupied() {
			r.to.restartEncoder()
		}
	}
}

// An encoder gathers audio into packets for one peer.
type encoder struct {
	coder   coder.Coder
	size    int // samples in a packet
	pcm     []int16
	payload []byte
	packet  packet
}

const defaultPtime = 20 * time.Millisecond

func (t *Termination) restartEncoder() {
	if e := t.encoder; e != nil {
		e.pcm, e.packet.source = e.pcm[:0], newSource()
	}
}

func (t *Termination) encode(w *worker, pcm []int16) {
	f := &t.voice
	if t.encoder == nil {
		if !f.Codec.Transcodes() {
			return
		}
		ptime := cmp.Or(t.stream.Ptime, defaultPtime)
		if f.Codec.info().unit == 0 { // it has frames
			ptime = defaultPtime
		}
		t.encoder = &encoder{coder: f.newCoder(), size: max(int(ticks(ptime, dsp.Rate)), 1), packet: packet{source: newSource()}}
	}
	e := t.encoder
	e.pcm = append(e.pcm, pcm...)
	sent := 0
	for ; len(e.pcm)-sent >= e.size; sent += e.size {
		e.payload = e.coder.Encode(e.payload[:0], e.pcm[sent:sent+e.size])
		e.packet.payload = e.payload
		t.send(w, &e.packet, f)
		e.packet.sequence++
		e.packet.timestamp += uint32(e.size * f.clockRate() / dsp.Rate)
	}
	e.pcm = e.pcm[:copy(e.pcm, e.pcm[sent:])]
}
