// Package loop runs events one at a time, so that the state machines it owns need no locks.
package loop

import (
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync"
	"time"
)

// A Loop is the one owner of some state. It has a goroutine only while events wait. Post, Run, Do, Backlog,
// Stop and Done may be called from any goroutine; the other methods only from an event on the loop.
type Loop struct {
	log     *slog.Logger
	backlog int
	done    chan struct{}

	mu      sync.Mutex
	room    sync.Cond // for those who wait to post
	waiting []func()
	busy    bool // some goroutine is running events
	stopped bool

	later, last []func()
	onPanic     func()
}

// New returns a loop on which at most backlog events can wait.
func New(log *slog.Logger, backlog int) *Loop {
	l := &Loop{log: log, backlog: backlog, done: make(chan struct{})}
	l.room.L = &l.mu
	return l
}

// Post queues an event, and reports false if the loop has stopped. It waits
// while the backlog is full, which pushes back on the socket being read.
func (l *Loop) Post(event func()) bool {
	taken, idle := l.offer(event)
	if idle {
		go l.drain(event)
	}
	return taken
}

// Run is Post for a goroutine that can spare the time, and holds no lock that an event takes. If the loop is idle it
// runs the event itself, and a few that come meanwhile: waking another goroutine, and a thread for it, costs more than most events.
func (l *Loop) Run(event func()) bool {
	const stint = 4
	taken, idle := l.offer(event)
	if !idle {
		return taken
	}
	for range stint {
		l.run(event)
		if event = l.next(); event == nil {
			return true
		}
	}
	go l.drain(event)
	return true
}

// offer queues an event, unless the loop is idle. The caller then has the loop, and must see that the event is run.
func (l *Loop) offer(event func()) (taken, idle bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for len(l.waiting) >= l.backlog && !l.stopped {
		l.room.Wait()
	}
	switch {
	case l.stopped:
		return false, false
	case l.busy:
		l.waiting = append(l.waiting, event)
		return true, false
	}
	l.busy = true
	l.room.Signal() // it may have been woken for room that it has not used
	return true, true
}

// next returns the event that has waited longest, or else gives up the loop and returns nil.
func (l *Loop) next() (event func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.stopped {
		close(l.done)
		return nil
	}
	if l.busy = len(l.waiting) > 0; l.busy {
		event, l.waiting[0], l.waiting = l.waiting[0], nil, l.waiting[1:]
		l.room.Signal()
	}
	return event
}

func (l *Loop) drain(event func()) {
	for ; event != nil; event = l.next() {
		l.run(event)
	}
}

// Do is Run, and waits for the event. It reports whether the event ran.
func (l *Loop) Do(event func()) bool {
	ran := make(chan struct{})
	l.Run(func() {
		defer close(ran)
		event()
	})
	select {
	case <-ran:
		return true
	case <-l.done:
	}
	select {
	case <-ran:
		return true
	default:
		return false
	}
}

// Later runs an event after the current one and before any that was posted.
// State machines talk to each other through it, so none is ever re-entered.
func (l *Loop) Later(event func()) { l.later = append(l.later, event) }

// Last is like Later, but waits until all that the current event has set off is done.
func (l *Loop) Last(event func()) { l.last = append(l.last, event) }

// Backlog returns the number of events that have been posted and wait.
func (l *Loop) Backlog() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.waiting)
}

// After runs an event when d has passed. Once cancel has been called the event
// does not run, even if its time had already come.
func (l *Loop) After(d time.Duration, event func()) (cancel func()) {
	cancelled := false
	t := time.AfterFunc(d, func() {
		l.Run(func() {
			if !cancelled {
				event()
			}
		})
	})
	return func() {
		cancelled = true
		t.Stop()
	}
}

// OnPanic names the clean-up to run should the current event panic.
func (l *Loop) OnPanic(cleanup func()) { l.onPanic = cleanup }

// Stop ends the loop after the current event. It does not wait.
func (l *Loop) Stop() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.stopped && !l.busy {
		close(l.done)
	}
	l.stopped, l.waiting = true, nil
	l.room.Broadcast()
}

// Done is closed when the last event has returned.
func (l *Loop) Done() <-chan struct{} { return l.done }

// run runs an event, and all that it sets off.
func (l *Loop) run(event func()) {
	reserveStack(0)
	for l.later = append(l.later, event); len(l.later) > 0; l.later, l.last = l.last, l.later[:0] {
		for i := 0; i < len(l.later); i++ { //nolint:intrange // it grows as it runs
			l.dispatch(l.later[i])
		}
		clear(l.later)
	}
}

func (l *Loop) dispatch(event func()) {
	l.onPanic = nil
	defer func() {
		if v := recover(); v != nil {
			l.log.Error("recovered from a panic", "panic", fmt.Sprint(v), "stack", string(debug.Stack()))
			if l.onPanic != nil {
				l.Later(l.onPanic)
			}
		}
	}()
	event()
}

// reserveStack grows a young goroutine's stack in one step, while that is shallow and so cheap to move.
//
//go:noinline
func reserveStack(i int) byte {
	var frame [6 << 10]byte
	return frame[i]
}
