// Package dtmf makes and finds the tones of telephone keys (ITU-T Q.23, Q.24).
package dtmf

import (
	"math"
	"math/cmplx"
	"strings"

	"github.com/tandemgw/tandem/internal/media/dsp"
)

const keypad = "123A456B789C*0#D"

var (
	rows    = [4]float64{697, 770, 852, 941}
	columns = [4]float64{1209, 1336, 1477, 1633}

	lowLevel, highLevel = dsp.Level(-10), dsp.Level(-8)
)

// Sample returns sample n of a key's tone.
func Sample(key byte, n int) int16 {
	i := strings.IndexByte(keypad, key)
	return dsp.Clip(lowLevel*dsp.Sine(rows[i/4], n) + highLevel*dsp.Sine(columns[i%4], n))
}

const (
	// Block is the detector's step: 10 ms.
	Block  = 80
	window = 2 * Block
	shift  = 20 // between the two views whose phases give a frequency

	// tolerance lies between the 1.5 % that must be accepted and the 3.5 % that must not.
	tolerance = 0.025
	// The high tone may be 8 dB below the low one or 4 dB above, with 1 dB to spare.
	minTwist, maxTwist = 0.355, 1.78
	// purity is the share of the power that must be in the two tones. Speech has harmonics, and falls short.
	purity = 0.92
	// steadiness is how alike the window's halves must be, or the edges of a 20 ms blip would make it long enough.
	steadiness = 0.62

	hitsToStart = 2
	missesToEnd = 4
)

var (
	quietest = dsp.Level(-38)
	hann     = func() (w [window - shift]float64) {
		for i := range w {
			w[i] = 0.5 - 0.5*math.Cos(2*math.Pi*(float64(i)+0.5)/float64(len(w)))
		}
		return w
	}()
	coefficients = func() (c [2][4]float64) {
		for i := range 4 {
			c[0][i], c[1][i] = 2*math.Cos(2*math.Pi*rows[i]/dsp.Rate), 2*math.Cos(2*math.Pi*columns[i]/dsp.Rate)
		}
		return c
	}()
)

// A Detector finds keys in audio. The zero Detector is ready.
type Detector struct {
	recent       [window]float64
	filled       int // of the newer block
	candidate    byte
	hits, misses int
	key          byte
	length       int
}

// Feed takes samples, and after each block of a key says how many samples it has
// lasted and whether it has ended. It returns whether any of them may be a key's.
func (d *Detector) Feed(samples []int16, report func(key byte, length int, ended bool)) (tonal bool) {
	for _, s := range samples {
		d.recent[Block+d.filled] = float64(s)
		if d.filled++; d.filled == Block {
			d.step(report)
			tonal = tonal || d.candidate != 0
			d.filled = 0
			copy(d.recent[:], d.recent[Block:])
		}
	}
	return tonal || d.candidate != 0 || d.key != 0
}

func (d *Detector) step(report func(byte, int, bool)) {
	found := d.classify()
	if found != d.candidate {
		d.candidate, d.hits = found, 0
	}
	d.hits++
	switch {
	case d.key != 0 && found == d.key:
		d.length, d.misses = d.length+(d.misses+1)*Block, 0
		report(d.key, d.length, false)
	case d.key != 0:
		if d.misses++; d.misses == missesToEnd {
			report(d.key, d.length, true)
			d.key = 0
		}
	case found != 0 && d.hits >= hitsToStart:
		d.key, d.length, d.misses = found, (d.hits+1)*Block, 0
		report(d.key, d.length, false)
	}
}

// classify screens the newest block cheaply, and measures only what might be a key.
func (d *Detector) classify() byte {
	block := d.recent[Block:]
	var power, before float64
	for i, v := range block {
		power, before = power+v*v, before+d.recent[i]*d.recent[i]
	}
	if power < Block*quietest*quietest || min(power, before) < steadiness*max(power, before) {
		return 0
	}
	row, inRow := strongest(block, &coefficients[0])
	column, inColumn := strongest(block, &coefficients[1])
	if 2*(inRow+inColumn)/Block < power/2 {
		return 0
	}
	low, lowFits := d.measure(rows[row])
	high, highFits := d.measure(columns[column])
	var weighted float64
	for i, w := range hann {
		weighted += w * d.recent[shift/2+i] * d.recent[shift/2+i]
	}
	power = 2 * weighted / float64(len(hann))
	if !lowFits || !highFits || min(low, high) < quietest || high < minTwist*low || high > maxTwist*low || (low*low+high*high)/2 < purity*power {
		return 0
	}
	return keypad[4*row+column]
}

// strongest runs Goertzel's filter for the four frequencies of a group.
func strongest(block []float64, group *[4]float64) (index int, power float64) {
	var s1, s2 [4]float64
	for _, v := range block {
		for i, c := range group {
			s1[i], s2[i] = v+c*s1[i]-s2[i], s1[i]
		}
	}
	for i, c := range group {
		if p := s1[i]*s1[i] + s2[i]*s2[i] - c*s1[i]*s2[i]; p > power {
			index, power = i, p
		}
	}
	return index, power
}

// measure returns the amplitude of the tone near a frequency, and whether it is near enough.
func (d *Detector) measure(nominal float64) (amplitude float64, fits bool) {
	advance := d.phasor(shift, nominal) * cmplx.Conj(d.phasor(0, nominal)) * cmplx.Rect(1, -2*math.Pi*nominal*shift/dsp.Rate)
	offset := cmplx.Phase(advance) * dsp.Rate / (2 * math.Pi * shift)
	return 4 * cmplx.Abs(d.phasor(shift/2, nominal+offset)) / float64(len(hann)), math.Abs(offset) < tolerance*nominal
}

func (d *Detector) phasor(from int, hertz float64) (sum complex128) {
	turn, at := cmplx.Rect(1, -2*math.Pi*hertz/dsp.Rate), complex(1, 0)
	for i, w := range hann {
		sum, at = sum+complex(w*d.recent[from+i], 0)*at, at*turn
	}
	return sum
}
