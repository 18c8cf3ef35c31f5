package handset

import (
	"math"
	"slices"
	"strings"
)

const (
	// purity is the share of the power that must be in the tones. Audio decoded
	// by the wrong law falls well short of it.
	purity   = 0.99
	quietest = 100 // RMS
	// A mix has at most maxVoices tones, and each has at least faintest of its power.
	maxVoices = 3
	faintest  = 0.08
)

// IsTone reports whether 8 kHz samples are a clean, audible tone of that many hertz.
func IsTone(samples []int16, hertz float64) bool { return share(samples, hertz) > purity }

// share returns how much of the power is in one steady tone, or 0 if nothing is audible.
func share(samples []int16, hertz float64) float64 {
	var re, im, power float64
	for i, s := range samples {
		sin, cos := math.Sincos(2 * math.Pi * hertz * float64(i) / sampleRate)
		v := float64(s)
		re, im, power = re+v*cos, im+v*sin, power+v*v
	}
	n := float64(len(samples))
	if power <= n*quietest*quietest {
		return 0
	}
	return 2 * (re*re + im*im) / n / power
}

// hasTone reports whether samples are up to three clean tones, of which one has that many hertz.
func hasTone(samples []int16, hertz float64) bool {
	steady := share(samples, hertz)
	if steady > purity || steady < faintest {
		return steady > purity
	}
	const lobe = 3 // the bins on each side over which the window spreads a tone
	bins, wanted := spectrum(samples), hertz*float64(len(samples))/sampleRate
	found, explained := false, 0.0
	for range maxVoices {
		peak := slices.Index(bins, slices.Max(bins))
		band, power := bins[max(peak-lobe, 0):min(peak+lobe+1, len(bins))], 0.0
		for _, p := range band {
			power += p
		}
		if power < faintest {
			break
		}
		clear(band)
		explained += power
		found = found || math.Abs(float64(peak)-wanted) <= 1 && steady > 0.9*power
	}
	return found && explained > purity
}

// spectrum returns the share of the power in each frequency bin, by Goertzel's method under a Hann window.
// The race detector would make it last longer than a packet, and so starve the handsets that it listens to.
//
//go:norace
func spectrum(samples []int16) []float64 {
	step := 2 * math.Pi / float64(len(samples))
	windowed := make([]float64, len(samples))
	for i, s := range samples {
		windowed[i] = float64(s) * (1 - math.Cos(step*float64(i)))
	}
	bins, total := make([]float64, len(samples)/2), 0.0
	for k := range bins {
		var a, b float64
		c := 2 * math.Cos(step*float64(k))
		for _, v := range windowed {
			a, b = v+c*a-b, a
		}
		bins[k] = a*a + b*b - c*a*b
		total += bins[k]
	}
	for k := range bins {
		bins[k] /= total
	}
	return bins
}

// keyTones returns the two frequencies of a key (ITU-T Q.23), or nil.
func keyTones(key byte) []float64 {
	i := strings.IndexByte("123A456B789C*0#D", key)
	if i < 0 {
		return nil
	}
	return []float64{[]float64{697, 770, 852, 941}[i/4], []float64{1209, 1336, 1477, 1633}[i%4]}
}
