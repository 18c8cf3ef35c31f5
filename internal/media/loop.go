package media

import "time"

// Calls may be chained through the engine's own ports, as when the host sends one back.
// Peers' descriptions can also close such a chain into a ring. A packet in it would go round
// for ever, as fast as a worker or the kernel can, and every other call would pay.
const (
	// loopRate, in packets a second, is twenty times that of any audio.
	loopRate = 4000
	// loopPause is how long a termination that has been found in a ring is sent nothing.
	loopPause = 5 * time.Second
)

// A loopGuard is what a termination had sent at the last sweep.
type loopGuard struct {
	at      time.Duration // 0 before the first
	packets uint64
	until   time.Duration // 0 unless it has found a ring
}

// guardAgainstLoop is called at each sweep, when the termination's figures are up to date.
func (t *Termination) guardAgainstLoop(w *worker) {
	g := &t.loop
	if w.now >= g.until {
		g.until = 0
	}
	if g.at != 0 && t.out.packets-g.packets > uint64(ticks(w.now-g.at, loopRate)) && t.sendsToTheEngine() {
		t.hearing.recall()
		g.until = w.now + loopPause
	}
	g.at, g.packets = w.now, t.out.packets
}

func (t *Termination) sendsToTheEngine() bool {
	to := t.rtp.destination.addrPort()
	pool := t.context.engine.pools[to.Addr()]
	return pool != nil && pool.holds(to.Port())
}

func (t *Termination) isLooping() bool { return t.loop.until != 0 }
