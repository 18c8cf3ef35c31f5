package handset

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/zaf/g711"
)

// chord returns tones as they are after A-law, decoded by the given law.
func chord(decode func(uint8) int16, tones ...float64) []int16 {
	frame := make([]float64, window)
	for _, hertz := range tones {
		for i := range frame {
			frame[i] += amplitude * math.Sin(2*math.Pi*hertz*float64(i)/sampleRate+hertz)
		}
	}
	var samples []int16
	for _, b := range encode(frame, PCMA) {
		samples = append(samples, decode(b))
	}
	return samples
}

func TestFindsAToneAmongOthers(t *testing.T) {
	for _, tones := range [][]float64{{700}, {700, 1100}, {700, 1100, 400}, {697, 1209}, {442.5, 500, 1333}} {
		for _, hertz := range append([]float64{705, 710, 900, 1800}, tones...) {
			if got := hasTone(chord(g711.DecodeAlawFrame, tones...), hertz); got != slices.Contains(tones, hertz) {
				t.Errorf("%v Hz in %v: %v", hertz, tones, got)
			}
			if hasTone(chord(g711.DecodeUlawFrame, tones...), hertz) {
				t.Errorf("%v Hz in %v was heard through the wrong law", hertz, tones)
			}
		}
	}
}

func TestFindsNoToneInSpoiltAudio(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	noisy, broken := chord(g711.DecodeAlawFrame, 700, 1100), chord(g711.DecodeAlawFrame, 700, 1100)
	for i := range noisy {
		noisy[i] += int16(random.IntN(6000) - 3000)
	}
	clear(broken[800:960])
	for name, samples := range map[string][]int16{
		"noise":         noisy,
		"a lost packet": broken,
		"silence":       make([]int16, window),
		"four tones":    chord(g711.DecodeAlawFrame, 400, 700, 1100, 1500),
		"half of it":    append(chord(g711.DecodeAlawFrame, 700)[:window/2], chord(g711.DecodeAlawFrame, 1100)[:window/2]...),
	} {
		if hasTone(samples, 700) {
			t.Errorf("%s passed for a clean tone", name)
		}
	}
}
