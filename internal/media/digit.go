package media

import (
	"cmp"
	"encoding/binary"
	"math"
	"strings"
	"time"

	"github.com/tandemgw/tandem/internal/media/dsp"
	"github.com/tandemgw/tandem/internal/media/dtmf"
)

// Every key becomes a press, however it came. It is taken out of the speaker's
// stream and made afresh for each listener, which therefore gets it exactly once.

// A Digit is one key press.
type Digit struct {
	// Key is one of 0123456789*#ABCD.
	Key      byte
	Duration time.Duration
}

// eventKeys are in the order of their event codes (RFC 4733 3.2).
const eventKeys = "0123456789*#ABCD"

const (
	usualDigit    = 100 * time.Millisecond
	shortestDigit = 40 * time.Millisecond
	digitGap      = 60 * time.Millisecond
	// digitTimeout ends a press whose end was lost.
	digitTimeout = 250 * time.Millisecond
	// echoWindow is how soon the same key, by another means, is the same press.
	echoWindow      = 400 * time.Millisecond
	maxQueuedDigits = 64
	// endRepeats is how often an event's last packet is sent (2.5.1.4).
	endRepeats  = 3
	eventEnd    = 0x80
	eventVolume = 10
)

// A means is a way for a key to travel.
type means uint8

const (
	inBand means = iota
	asEvent
	bySignalling
)

func (t *Termination) digitMode() means {
	switch {
	case t.event.Codec != "":
		return asEvent
	case t.stream.SignalDigits || !t.voice.Codec.isG711() && t.voice.Codec != G722: // other codecs mangle tones
		return bySignalling
	}
	return inBand
}

type press struct {
	Digit
	means  means
	ended  bool
	heard  time.Duration
	signal bool // a listener needs it signalled
}

// presses are the keys from one peer.
type presses struct {
	last, echo *press
	// The event being received.
	source    uint64
	timestamp uint32
}

// Press passes on a key that the peer has signalled. It reports whether a listener
// takes no telephone events, and so has to be told by signalling too. A key that
// also comes in the stream counts once.
func (t *Termination) Press(d Digit) (signal bool) {
	w := t.lock()
	defer w.unlock()
	if strings.IndexByte(eventKeys, d.Key) < 0 {
		return false
	}
	p := t.pressed.begin(t, w, d.Key, bySignalling)
	p.Duration, p.ended = cmp.Or(d.Duration, usualDigit), true
	return p.signal
}

func (ps *presses) begin(t *Termination, w *worker, key byte, how means) *press {
	p, previous := &press{Digit: Digit{Key: key}, means: how, heard: w.now}, ps.last
	if previous != nil && previous.means != bySignalling {
		ps.update(t, w, previous.Duration, true)
	}
	if how != bySignalling || previous == nil || previous.ended {
		ps.last = p
	}
	if twin := ps.echo; twin != nil && twin.Key == key && twin.means != how && w.now-twin.heard < echoWindow {
		ps.echo = nil
		return p
	}
	ps.echo = p
	for _, r := range t.rules {
		switch mode := r.to.digitMode(); {
		case mode == bySignalling || mode == inBand && how == bySignalling:
			p.signal = true
		case len(r.to.digits.queue) < maxQueuedDigits:
			r.to.digits.queue = append(r.to.digits.queue, p)
			w.activate(r.to)
		}
	}
	w.activate(t)
	return p
}

func (ps *presses) update(t *Termination, w *worker, length time.Duration, ended bool) {
	p := ps.last
	if p == nil || p.ended {
		return
	}
	p.Duration, p.ended, p.heard = max(p.Duration, length), ended, w.now
	if tell := t.stream.OnDigit; ended && p.signal && tell != nil {
		w.afterwards = append(w.afterwards, func() { tell(p.Digit) })
	}
}

// expire reports whether a key is still down.
func (ps *presses) expire(t *Termination, w *worker) bool {
	if p := ps.last; p != nil && w.now-p.heard > digitTimeout {
		ps.update(t, w, 0, true)
	}
	return ps.last != nil && !ps.last.ended
}

// receiveEvent reads: event (8) | end (1) reserved (1) volume (6) | duration (16).
func (ps *presses) receiveEvent(t *Termination, w *worker, p *packet, f *Format) {
	t.decoder.skip(p.sequence)
	for _, r := range t.rules {
		r.to.out.leaveOut(p.source) // or the event's packets would look lost
	}
	if len(p.payload) < 4 {
		w.stats.Malformed++
		return
	}
	age := int32(p.timestamp - ps.timestamp)
	if int(p.payload[0]) >= len(eventKeys) || p.source == ps.source && age < 0 && age > -math.MaxUint16 {
		return
	}
	key, last := eventKeys[p.payload[0]], ps.last
	// A long press goes on in a new segment, with no end before it (2.5.1.3).
	goesOn := last != nil && !last.ended && last.means == asEvent && last.Key == key && age == math.MaxUint16
	if fresh := p.source != ps.source || age != 0; fresh {
		ps.source, ps.timestamp = p.source, p.timestamp
		if !goesOn {
			ps.begin(t, w, key, asEvent)
		}
	}
	length := time.Duration(binary.BigEndian.Uint16(p.payload[2:])) * time.Second / time.Duration(f.clockRate())
	ps.update(t, w, length, p.payload[1]&eventEnd != 0)
}

// findDigits silences pcm if a key is in it, and reports whether it did.
func (t *Termination) findDigits(w *worker, pcm []int16) bool {
	if t.detector == nil {
		t.detector = &dtmf.Detector{}
	}
	ps := &t.pressed
	tonal := t.detector.Feed(pcm, func(key byte, samples int, ended bool) {
		if p := ps.last; !ended && (p == nil || p.ended || p.Key != key) {
			ps.begin(t, w, key, inBand)
		}
		ps.update(t, w, time.Duration(samples)*time.Second/dsp.Rate, ended)
	})
	if tonal {
		clear(pcm)
	}
	return tonal
}

// A digitQueue plays keys to one peer, in place of its audio.
type digitQueue struct {
	queue  []*press
	played time.Duration
	pause  time.Duration // since the key ended
	event  packet
}

// tick reports whether a key has the stream.
func (q *digitQueue) tick(t *Termination, w *worker) bool {
	if len(q.queue) == 0 {
		return false
	}
	p, mode := q.queue[0], t.digitMode()
	if q.played == 0 {
		q.event = packet{source: newSource()}
		t.restartEncoder()
	}
	length := max(p.Duration, shortestDigit)
	over := q.pause > 0 || q.played >= length && (p.ended || w.now-p.heard > digitTimeout)
	var frame [tickSamples]int16
	if over {
		q.pause += tickInterval
	} else {
		for i := range frame {
			frame[i] = dtmf.Sample(p.Key, int(ticks(q.played, dsp.Rate))+i)
		}
		q.played += tickInterval
	}
	switch {
	case mode == inBand:
		t.encode(w, frame[:])
	case mode == asEvent && (over && q.pause <= endRepeats*tickInterval || !over && q.played%defaultPtime != 0):
		rate := t.event.clockRate()
		payload := [4]byte{byte(strings.IndexByte(eventKeys, p.Key)), eventVolume}
		if over {
			payload[1] |= eventEnd
		}
		binary.BigEndian.PutUint16(payload[2:], uint16(min(ticks(min(q.played, length), rate), math.MaxUint16)))
		q.event.payload = payload[:]
		t.send(w, &q.event, &t.event)
		q.event.sequence++
	}
	if q.pause >= digitGap {
		q.queue, q.played, q.pause = q.queue[1:], 0, 0
		t.restartEncoder()
	}
	return true
}
