// Package loop runs events one at a time on a single goroutine, so that the
// state machines it owns need no locks.
package loop

import (
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync"
	"time"
)

// A Loop is the one owner of some state. Post, Do, Stop and Done may be called
// from any goroutine; the other methods only from an event on the loop.
type Loop struct {
	log   *slog.Logger
	inbox chan func()
	quit  chan struct{}
	done  chan struct{}
	once  sync.Once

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
	select {
	case l.inbox <- event:
		return true
	case <-l.quit:
		return false
	}
}

// Do posts an event and waits for it. It reports whether the event ran.
func (l *Loop) Do(event func()) bool {
	ran := make(chan struct{})
	l.Post(func() {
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
	growStack(0)
	for {
		var event func()
		select {
		case <-l.quit:
			return
		case event = <-l.inbox:
		}
		select {
		case <-l.quit:
			return
		default:
		}
		for l.later = append(l.later, event); len(l.later) > 0; l.later, l.last = l.last, l.later[:0] {
			for i := 0; i < len(l.later); i++ { //nolint:intrange // it grows as it runs
				l.dispatch(l.later[i])
			}
			clear(l.later)
		}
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

// growStack has the stack grow once, while it is all but empty. A host has a loop for each
// call, and would otherwise copy a full stack three times over in each.
//
//go:noinline
func growStack(i int) byte {
	var room [12 << 10]byte
	return room[i]
}
