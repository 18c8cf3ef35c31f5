// Package heap paces the garbage collector of tandem's own processes. Calls are slow while it marks,
// so a busy process trades memory for fewer collections, and gives that back when it is quiet again.
package heap

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	interval = 500 * time.Millisecond
	// A process is busy while it allocates more than this in an interval, as it does at some 50 calls a second.
	busy = 2 << 20
	// It may then put off a collection for this many intervals, or until it has grown by mostHeadroom.
	patience     = 16
	mostHeadroom = 256 << 20
	// A quiet one grows by a quarter between collections, or by leastHeadroom.
	leastHeadroom = 8 << 20
	// worthReturning is the least that a busy spell must have allocated, for its garbage to be returned when it is over.
	worthReturning = 16 << 20
)

// Pace runs until ctx ends. It leaves the collector alone if GOGC is set, and GOMEMLIMIT still holds.
func Pace(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	samples := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}, {Name: "/gc/heap/live:bytes"}}
	p, tick := pacer{percent: 100}, time.NewTicker(interval)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		metrics.Read(samples)
		before := p.percent
		release := p.observe(samples[0].Value.Uint64(), samples[1].Value.Uint64())
		if p.percent != before {
			debug.SetGCPercent(p.percent)
		}
		if release {
			runtime.GC() // stacks and pools shrink in two steps
			debug.FreeOSMemory()
		}
	}
}

type pacer struct {
	percent   int    // as in GOGC
	allocated uint64 // by the end of the last interval
	spell     uint64 // while busy, since memory was last returned
	quiet     int    // intervals in a row
}

// observe takes the bytes allocated so far and those that are live, and reports whether to return memory now.
func (p *pacer) observe(allocated, live uint64) (release bool) {
	fresh := allocated - p.allocated
	if p.allocated = allocated; fresh > busy {
		p.spell, p.quiet = p.spell+fresh, 0
		// A short burst gets little, or what outlives it would be strewn over pages that cannot be returned.
		p.allow(max(min(patience*fresh, p.spell/4, mostHeadroom), live), live)
		return false
	}
	if p.quiet++; p.quiet < 2 {
		return false
	}
	p.allow(max(live/4, leastHeadroom), live)
	if release = p.spell > max(worthReturning, live/2); release {
		p.spell = 0
	}
	return release
}

// allow ignores small changes, as each one stops the world for a moment.
func (p *pacer) allow(headroom, live uint64) {
	const leastHeap = 4 << 20 // the runtime's
	if percent := int(100 * headroom / max(live, leastHeap)); percent > p.percent*5/4 || percent < p.percent*4/5 {
		p.percent = percent
	}
}
