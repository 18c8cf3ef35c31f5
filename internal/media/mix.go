package media

import "github.com/tandemgw/tandem/internal/media/dsp"

const (
	// A speaker's audio waits until there is this much, so that jitter does not empty it. At twice the most it is cut back.
	leastBacklog = 5 * tickSamples
	mostBacklog  = 10 * tickSamples
)

// A backlog carries a speaker's audio from the peer's clock to the mixer's.
type backlog struct {
	samples []int16
	flowing bool
	frame   [tickSamples]int16 // for this tick
}

func (b *backlog) push(pcm []int16) {
	if b.samples = append(b.samples, pcm...); len(b.samples) > 2*mostBacklog {
		b.drop(len(b.samples) - mostBacklog)
	}
}

func (b *backlog) drop(n int) { b.samples = b.samples[:copy(b.samples, b.samples[n:])] }

func (b *backlog) advance() {
	clear(b.frame[:])
	if b.flowing = len(b.samples) >= leastBacklog || b.flowing && len(b.samples) > 0; b.flowing {
		b.drop(copy(b.frame[:], b.samples))
	}
}

func (t *Termination) mix(w *worker) {
	var frame [tickSamples]int16
	for i := range frame {
		var sum float64
		for _, speaker := range t.speakers {
			sum += float64(speaker.backlog.frame[i])
		}
		frame[i] = dsp.Clip(sum)
	}
	t.encode(w, frame[:])
}
