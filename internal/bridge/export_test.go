package bridge

import (
	"sync/atomic"
	"time"
)

// Clog keeps more events waiting for the loop than may stand, until free is called.
func (g *Gateway) Clog() (free func()) {
	var freed atomic.Bool
	var slow func()
	slow = func() {
		if !freed.Load() {
			time.Sleep(100 * time.Microsecond)
			g.loop.Post(slow)
		}
	}
	for range standingBacklog + 10 {
		g.loop.Post(slow)
	}
	return func() { freed.Store(true) }
}
