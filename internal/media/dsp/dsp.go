// Package dsp is the signal processing that the other packages share.
package dsp

import "math"

// Rate is the rate of all decoded audio, in samples a second.
const Rate = 8000

// Level returns the amplitude of a sine of that many dBm0. G.711 clips at about +3.14.
func Level(dBm0 float64) float64 { return 32256 * math.Pow(10, (dBm0-3.14)/20) }

// Clip rounds a value to a sample.
func Clip(v float64) int16 { return int16(min(max(math.Round(v), math.MinInt16), math.MaxInt16)) }

// Sine returns sample n of a sine of amplitude 1.
func Sine(hertz float64, n int) float64 { return math.Sin(2 * math.Pi * hertz * float64(n) / Rate) }

// A Resampler changes the rate of a stream, with a windowed sinc.
type Resampler struct {
	from, to int
	half     int // input samples on each side of an output one
	kernels  map[int][]float64
	history  []int16
	position int // of the next output sample, in 1/to of an input sample
}

// NewResampler returns a resampler between two rates.
func NewResampler(from, to int) *Resampler {
	half := 24 * max(from/to, 1)
	return &Resampler{from: from, to: to, half: half, kernels: map[int][]float64{}, history: make([]int16, 2*half)}
}

// Append appends the samples that in gives.
func (r *Resampler) Append(out, in []int16) []int16 {
	r.history = append(r.history, in...)
	for ; r.position/r.to < len(r.history)-2*r.half; r.position += r.from {
		var sum float64
		for i, weight := range r.kernel(r.position % r.to) {
			sum += weight * float64(r.history[r.position/r.to+i])
		}
		out = append(out, Clip(sum))
	}
	used := len(r.history) - 2*r.half
	r.history, r.position = r.history[:copy(r.history, r.history[used:])], r.position-used*r.to
	return out
}

func (r *Resampler) kernel(phase int) []float64 {
	if k := r.kernels[phase]; k != nil {
		return k
	}
	cutoff := 0.92 * min(float64(r.to)/float64(r.from), 1)
	k := make([]float64, 2*r.half+1)
	for i := range k {
		x := float64(i-r.half) - float64(phase)/float64(r.to)
		k[i] = cutoff * (0.5 + 0.5*math.Cos(math.Pi*x/float64(r.half+1)))
		if x != 0 {
			k[i] *= math.Sin(math.Pi*cutoff*x) / (math.Pi * cutoff * x)
		}
	}
	r.kernels[phase] = k
	return k
}
