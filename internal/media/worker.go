package media

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pion/rtp"

	"github.com/tandemgw/tandem/internal/media/amr"
	"github.com/tandemgw/tandem/internal/media/dsp"
)

const (
	// maxPacket is the largest packet relayed: 240 ms of G.711 fits.
	maxPacket = 2048

	// Tones, digits and mixing move a tick at a time. Nothing ticks for a call that needs none of them.
	tickInterval = 10 * time.Millisecond
	tickSamples  = dsp.Rate / 100
	// maxLag is how many ticks a stalled worker makes up.
	maxLag = 10 * tickInterval
	// sweepInterval is how often every termination is visited, for its RTCP and its lease in the kernel.
	sweepInterval = 250 * time.Millisecond
)

// A worker runs every context that was given to it.
type worker struct {
	poller  *poller
	running sync.WaitGroup
	load    load

	// mu is held while a packet is handled, so that a socket is never closed,
	// and its number reused, under the worker.
	mu                  sync.Mutex
	bySocket            map[socket]*Termination
	ticking             map[*Termination]struct{}
	now                 time.Duration
	nextTick, nextSweep time.Duration
	afterwards          []func() // run when mu has been released
	stats               Stats
	stopped             bool

	// Room to work in, so that packets cost no allocation.
	incoming, payload, unframed [maxPacket]byte
	frame, outgoing             [2 * maxPacket]byte
	header                      rtp.Packet
	from                        sockaddr
	pcm                         []int16
	frames                      []amr.Frame
}

var epoch = time.Now().Add(-time.Second)

// monotonic is the workers' clock, which is never 0. Only their own goroutines
// read it: the caller of a method may be under a test's fake time.
func monotonic() time.Duration { return time.Since(epoch) }

func newWorker() (*worker, error) {
	p, err := newPoller()
	return &worker{poller: p, bySocket: map[socket]*Termination{}, ticking: map[*Termination]struct{}{}}, err
}

func (w *worker) unlock() {
	due := w.afterwards
	w.afterwards = nil
	w.mu.Unlock()
	for _, f := range due {
		f()
	}
}

func (w *worker) run() {
	for sleep, running := time.Duration(0), true; running; {
		began := monotonic()
		ready := w.poller.wait(sleep)
		now := monotonic()
		w.load.note(began, now)
		sleep, running = w.serve(ready, now)
	}
}

// A load tells whether a worker has had a tenth of the last second to spare.
type load struct {
	since, idle time.Duration
	saturated   atomic.Bool
}

func (l *load) note(waitBegan, now time.Duration) {
	if l.idle += now - waitBegan; now-l.since >= time.Second {
		l.saturated.Store(l.since != 0 && l.idle < (now-l.since)/10)
		l.since, l.idle = now, 0
	}
}

// serve handles one packet from each ready socket. One with more is simply ready
// again, so a flood on one port cannot starve the others.
func (w *worker) serve(ready []socket, now time.Duration) (sleep time.Duration, running bool) {
	for _, s := range ready {
		w.mu.Lock()
		w.now = now
		w.receive(s)
		w.unlock()
	}
	w.mu.Lock()
	defer w.unlock()
	w.now = now
	if w.nextTick == 0 {
		w.nextTick = now
	}
	for w.nextTick = max(w.nextTick, now-maxLag); len(w.ticking) > 0 && w.nextTick <= now; w.nextTick += tickInterval {
		w.tick()
	}
	if now >= w.nextSweep {
		w.nextSweep = now + sweepInterval
		for s, t := range w.bySocket {
			if s == t.ports.rtp {
				t.hearing.renew(now)
				t.guardAgainstLoop(w)
				t.reportIfDue(w)
			}
		}
	}
	if len(w.ticking) > 0 {
		return w.nextTick - now, !w.stopped
	}
	w.nextTick = 0
	return w.nextSweep - now, !w.stopped
}

func (w *worker) receive(s socket) {
	t := w.bySocket[s]
	if t == nil {
		return
	}
	switch n, ok := s.receive(w.incoming[:], &w.from); {
	case !ok:
	case n > len(w.incoming):
		w.stats.Malformed++
	default:
		t.receiveDatagram(w, s, w.incoming[:n], w.from.addrPort())
	}
}

func (w *worker) tick() {
	for t := range w.ticking {
		if t.backlog != nil {
			t.backlog.advance()
		}
	}
	for t := range w.ticking {
		if !t.tick(w) {
			delete(w.ticking, t)
		}
	}
}

// The rest are called with w.mu held.

// activate has a termination ticked until it says that it has no more to do.
func (w *worker) activate(t *Termination) {
	if t.context == nil {
		return
	}
	if t.occupied() {
		t.hearing.recall()
	}
	if len(w.ticking) == 0 {
		w.poller.wake()
	}
	w.ticking[t] = struct{}{}
}

func (w *worker) count(sent bool) {
	if sent {
		w.stats.Sent++
	} else {
		w.stats.Unsent++
	}
}

func (w *worker) watch(t *Termination) error {
	if w.stopped {
		return errClosed
	}
	if err := errors.Join(w.poller.add(t.ports.rtp), w.poller.add(t.ports.rtcp)); err != nil {
		w.forget(t)
		return fmt.Errorf("media: polling %s: %w", t.Local(), err)
	}
	w.bySocket[t.ports.rtp], w.bySocket[t.ports.rtcp] = t, t
	return nil
}

func (w *worker) forget(t *Termination) {
	for _, s := range []socket{t.ports.rtp, t.ports.rtcp} {
		w.poller.remove(s)
		delete(w.bySocket, s)
	}
	delete(w.ticking, t)
}

func (w *worker) stop() {
	w.mu.Lock()
	again := w.stopped
	w.stopped = true
	for _, t := range slices.Collect(maps.Values(w.bySocket)) {
		t.close()
	}
	w.unlock()
	if !again {
		w.poller.wake()
		w.running.Wait()
		w.poller.close()
	}
}
