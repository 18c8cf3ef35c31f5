package dtmf

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/tandemgw/tandem/internal/media/dsp"
)

func TestLimitsOfQ24(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for name, tc := range map[string]struct {
		lowOff, highOff, low, high, noise float64
		milliseconds, gap, want           int
	}{
		"nominal":            {0, 0, -10, -10, 0, 40, 40, 2},
		"1.5 % high":         {1.5, 1.5, -10, -10, 0, 40, 40, 2},
		"1.5 % low":          {-1.5, -1.5, -10, -10, 0, 40, 40, 2},
		"1.5 % apart":        {1.5, -1.5, -10, -10, 0, 40, 40, 2},
		"low tone 3.5 % up":  {3.5, 0, -10, -10, 0, 100, 40, 0},
		"low tone 3.5 % off": {-3.5, 0, -10, -10, 0, 100, 40, 0},
		"high 3.5 % up":      {0, 3.5, -10, -10, 0, 100, 40, 0},
		"high 3.5 % down":    {0, -3.5, -10, -10, 0, 100, 40, 0},
		"8 dB twist":         {0, 0, -10, -18, 0, 40, 40, 2},
		"4 dB reverse twist": {0, 0, -14, -10, 0, 40, 40, 2},
		"12 dB twist":        {0, 0, -10, -22, 0, 100, 40, 0},
		"quiet":              {0, 0, -30, -30, 0, 40, 40, 2},
		"too quiet":          {0, 0, -50, -50, 0, 100, 40, 0},
		"noise 15 dB down":   {0, 0, -10, -10, 0.178, 50, 50, 2},
		"too short":          {0, 0, -10, -10, 0, 20, 40, 0},
		"a 10 ms dropout":    {0, 0, -10, -10, 0, 60, 10, 1},
	} {
		for i := range 16 * 10 {
			pcm := make([]int16, random.IntN(Block))
			for range 2 {
				for n := range 8 * tc.milliseconds {
					pcm = append(pcm, dsp.Clip(dsp.Level(tc.low)*(dsp.Sine(rows[i%16/4]*(1+tc.lowOff/100), n+i)+tc.noise*random.NormFloat64())+
						dsp.Level(tc.high)*dsp.Sine(columns[i%4]*(1+tc.highOff/100), n)))
				}
				pcm = append(pcm, make([]int16, 8*tc.gap)...)
			}
			got := 0
			new(Detector).Feed(append(pcm, make([]int16, 800)...), func(key byte, length int, ended bool) {
				if ended && key == keypad[i%16] && (tc.want == 1 || math.Abs(float64(length/8-tc.milliseconds)) <= 20) {
					got++
				} else if ended {
					got += 100
				}
			})
			if got != tc.want {
				t.Errorf("%s: %c counted as %d", name, keypad[i%16], got)
				break
			}
		}
	}
}
