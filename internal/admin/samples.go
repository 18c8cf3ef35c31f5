package admin

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/tandemgw/tandem/internal/bridge"
)

// An hour of samples is kept, so that the console's graphs show what happened before it was opened.
const (
	sampleInterval = 5 * time.Second
	samplesKept    = int(time.Hour / sampleInterval)
)

// A sample is a few of the counters of [bridge.Status] at one time.
type sample struct {
	Time     time.Time `json:"time"`
	Calls    int       `json:"calls"`
	Ended    uint64    `json:"ended"`
	Answered uint64    `json:"answered"`
	RTPSent  uint64    `json:"rtp_sent"`
}

type history struct {
	mu   sync.Mutex
	kept []sample
}

func (h *history) keep(ctx context.Context, g *bridge.Gateway) {
	for tick := time.Tick(sampleInterval); ; {
		status := g.Status()
		s := sample{Time: time.Now(), Calls: status.Calls, Answered: status.Answered, RTPSent: status.RTPSent}
		for _, n := range status.Ended {
			s.Ended += n
		}
		h.mu.Lock()
		h.kept = append(h.kept[max(len(h.kept)+1-samplesKept, 0):], s)
		h.mu.Unlock()
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
	}
}

func (h *history) samples() []sample {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clone(h.kept)
}
