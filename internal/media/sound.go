package media

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/tandemgw/tandem/internal/media/dsp"
)

// A Sound is a tone or a recording. It never changes, so any number of terminations can play it.
type Sound struct{ samples []int16 }

// Duration returns how long the sound lasts, played once.
func (s *Sound) Duration() time.Duration {
	return time.Duration(len(s.samples)) * time.Second / dsp.Rate
}

const longestTone = time.Minute

// ParseTone makes one cycle of a tone from its steps, such as "440+480/2000,0/4000":
// frequencies in hertz, and after a slash the milliseconds, 1000 by default.
// "400*16" is 400 Hz modulated by 16 Hz, and 0 is silence.
func ParseTone(text string) (*Sound, error) {
	s := &Sound{}
	for step := range strings.SplitSeq(strings.ReplaceAll(text, " ", ""), ",") {
		pitches, length, timed := strings.Cut(step, "/")
		if !timed {
			length = "1000"
		}
		carriers, modulator, modulated := strings.Cut(pitches, "*")
		if !modulated {
			modulator = "0"
		}
		var numbers []float64
		for i, field := range append([]string{length, modulator}, strings.Split(carriers, "+")...) {
			n, err := strconv.ParseUint(field, 10, 16)
			tooLong := s.Duration()+time.Duration(n)*time.Millisecond > longestTone
			if err != nil || i == 0 && (n == 0 || tooLong) || i > 0 && n >= dsp.Rate/2 || i > 5 {
				return nil, fmt.Errorf("%.80q is not a tone such as 440+480/2000,0/4000, of a minute at most", text)
			}
			numbers = append(numbers, float64(n))
		}
		amplitude := dsp.Level(-16)
		for n := range int(numbers[0]) * dsp.Rate / 1000 {
			var sum float64
			for _, hertz := range numbers[2:] {
				sum += dsp.Sine(hertz, n)
			}
			s.samples = append(s.samples, dsp.Clip(amplitude*sum*(1+0.85*dsp.Sine(numbers[1], n))))
		}
	}
	return s, nil
}

// Tones are a country's call progress tones, in the form that [ParseTone] reads.
type Tones struct{ Dial, Ringback, Busy, Congestion string }

// The national tones, which ITU-T E.180 lists.
var countries = map[string]Tones{
	"US": {"350+440", "440+480/2000,0/4000", "480+620/500,0/500", "480+620/250,0/250"},
	"GB": {"350+440", "400+450/400,0/200,400+450/400,0/2000", "400/375,0/375", "400/400,0/350,400/225,0/525"},
	"ES": {"425", "425/1500,0/3000", "425/200,0/200", "425/200,0/200,425/200,0/200,425/200,0/600"},
	"DE": {"425", "425/1000,0/4000", "425/480,0/480", "425/240,0/240"},
	"FR": {"440", "440/1500,0/3500", "440/500,0/500", "440/250,0/250"},
	"JP": {"400", "400*16/1000,0/2000", "400/500,0/500", "400/500,0/500"},
	"MX": {"425", "425/1000,0/4000", "425/250,0/250", "425/250,0/250"},
}

// TonesOf returns the tones of US, GB (or UK), ES, DE, FR, JP or MX.
func TonesOf(country string) (Tones, bool) {
	tones, ok := countries[strings.Replace(strings.ToUpper(country), "UK", "GB", 1)]
	return tones, ok
}

// Play sends the peer a sound in place of the context's audio: once, or over and
// over. A nil sound stops it. The peer hears nothing of it unless its codec transcodes.
func (t *Termination) Play(s *Sound, repeat bool) {
	w := t.lock()
	defer w.unlock()
	if s == nil && t.player.sound == nil { // so that the worker is not woken
		return
	}
	t.player = player{sound: s, repeat: repeat}
	t.restartEncoder()
	w.activate(t)
}

type player struct {
	sound  *Sound
	repeat bool
	at     int
}

// tick reports whether a sound has the stream.
func (p *player) tick(t *Termination, w *worker) bool {
	if p.sound == nil {
		return false
	}
	var frame [tickSamples]int16
	samples := p.sound.samples
	for filled := 0; filled < len(frame) && p.at < len(samples); {
		n := copy(frame[filled:], samples[p.at:])
		if filled, p.at = filled+n, p.at+n; p.repeat {
			p.at %= len(samples)
		}
	}
	t.encode(w, frame[:])
	if p.at == len(samples) && (t.encoder == nil || len(t.encoder.pcm) < tickSamples) { // and its last packet is full
		p.sound = nil
		t.restartEncoder()
	}
	return true
}
