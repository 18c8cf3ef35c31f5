// Package loop runs events one at a time, so that the state machines it owns need no locks.
package loop

import (
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"
)

// A Loop is the one owner of some state. Post, Run, Do, Stop and Done may be
// called from any goroutine; the other methods only from an event on the loop.
type Loop struct {
	log   *slog.Logger
	inbox chan func()
	quit  chan struct{}
	done  chan struct{}
	once  sync.Once
	// turn holds a token while an event runs. unfinished counts that event, and those that wait.
	turn       chan struct{}
	unfinished atomic.Int32

	later, last []func()
	onPanic     func()
}

// New starts a loop on which at most backlog events can wait.
func New(log *slog.Logger, backlog int) *Loop {
	l := &Loop{
		log:   log,
		inbox: make(chan func(), backlog),
		quit:  make(chan struct{}),
		done:  make(chan struct{}),
		turn:  make(chan struct{}, 1),
	}
	go l.run()
	return l
}

// Post queues an event, and reports false if the loop has stopped. It waits
// while the backlog is full, which pushes back on the socket being read.
func (l *Loop) Post(event func()) bool {
	select {
	case <-l.quit:
		return false
	default:
	}
	l.unfinished.Add(1)
	select {
	case l.inbox <- event:
		return true
	case <-l.quit:
		return false
	}
}

// Run is Post for a goroutine that can spare the time: if the loop is idle, it runs
// the event itself. Waking another goroutine, and a thread for it, costs more than most events.
func (l *Loop) Run(event func()) bool {
	if l.unfinished.CompareAndSwap(0, 1) {
		return l.takeTurn(event)
	}
	return l.Post(event)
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

// Backlog returns the number of events that have been posted and wait. Any goroutine may call it.
func (l *Loop) Backlog() int { return len(l.inbox) }

// After runs an event when d has passed. Once cancel has been called the event
// does not run, even if its time had already come.
func (l *Loop) After(d time.Duration, event func()) (cancel func()) {
	cancelled := false
	t := time.AfterFunc(d, func() {
		l.Post(func() {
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
func (l *Loop) Stop() { l.once.Do(func() { close(l.quit) }) }

// Done is closed when the last event has returned.
func (l *Loop) Done() <-chan struct{} { return l.done }

func (l *Loop) run() {
	defer close(l.done)
	for {
		select {
		case <-l.quit:
			l.turn <- struct{}{} // for good
			return
		case event := <-l.inbox:
			l.takeTurn(event)
		}
	}
}

// takeTurn runs an event and all that it sets off, unless the loop has stopped.
func (l *Loop) takeTurn(event func()) bool {
	select {
	case l.turn <- struct{}{}:
	case <-l.quit:
		return false
	}
	defer func() {
		<-l.turn
		l.unfinished.Add(-1)
	}()
	select {
	case <-l.quit:
		return false
	default:
	}
	for l.later = append(l.later, event); len(l.later) > 0; l.later, l.last = l.last, l.later[:0] {
		for i := 0; i < len(l.later); i++ { //nolint:intrange // it grows as it runs
			l.dispatch(l.later[i])
		}
		clear(l.later)
	}
	return true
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
