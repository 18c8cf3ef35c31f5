package loop

import (
	"log/slog"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func run(t *testing.T, want []string, body func(l *Loop, note func(string) func())) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		l := New(slog.New(slog.DiscardHandler), 8)
		var got []string
		body(l, func(s string) func() { return func() { got = append(got, s) } })
		time.Sleep(time.Hour)
		l.Stop()
		<-l.Done()
		if !slices.Equal(got, want) {
			t.Errorf("events ran as %v, want %v", got, want)
		}
		if l.Post(func() {}) || l.Do(func() {}) {
			t.Error("a stopped loop took an event")
		}
	})
}

func TestLaterRunsBeforePostedEvents(t *testing.T) {
	run(t, []string{"first", "later", "posted"}, func(l *Loop, note func(string) func()) {
		l.Do(func() {
			l.Post(note("posted"))
			l.Later(note("later"))
			note("first")()
		})
	})
}

func TestCancelStopsATimerThatHasAlreadyFired(t *testing.T) {
	run(t, []string{"kept"}, func(l *Loop, note func(string) func()) {
		l.Do(func() {
			var stopped Timer
			stopped.Start(l.After, time.Second, note("stopped"))
			l.After(time.Second, note("kept"))
			time.Sleep(2 * time.Second)
			stopped.Stop()
		})
	})
}

func TestPanicRunsOnlyItsOwnCleanUp(t *testing.T) {
	run(t, []string{"guilty", "next"}, func(l *Loop, note func(string) func()) {
		l.Do(func() { l.OnPanic(note("innocent")) })
		l.Do(func() { panic("nobody's") })
		l.Do(func() {
			l.OnPanic(note("guilty"))
			panic("ours")
		})
		l.Do(note("next"))
	})
}

func TestRunOvertakesNothing(t *testing.T) {
	run(t, []string{"slow", "posted", "run"}, func(l *Loop, note func(string) func()) {
		go l.Run(func() {
			time.Sleep(time.Second)
			note("slow")()
		})
		synctest.Wait()
		l.Post(note("posted"))
		l.Run(note("run"))
	})
}

func TestDoneWaitsForAnEventOnAnotherGoroutine(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, began := New(slog.New(slog.DiscardHandler), 8), time.Now()
		go l.Run(func() {
			l.Stop()
			time.Sleep(time.Second)
		})
		if <-l.Done(); time.Since(began) != time.Second {
			t.Error("it was done after", time.Since(began))
		}
	})
}

func TestAFullBacklogPushesBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, free := New(slog.Default(), 2), make(chan struct{})
		var taken, ran atomic.Int32
		l.Post(func() { <-free })
		for range 9 {
			go func() {
				if l.Post(func() { ran.Add(1) }) {
					taken.Add(1)
				}
			}()
		}
		if synctest.Wait(); taken.Load() != 2 || l.Backlog() != 2 {
			t.Errorf("%d were taken, and %d wait", taken.Load(), l.Backlog())
		}
		close(free)
		if synctest.Wait(); ran.Load() != 9 {
			t.Errorf("%d have run", ran.Load())
		}

		// Those that wait to post are let go when it stops.
		l.Post(func() { <-time.After(time.Second) })
		for range 5 {
			go l.Post(func() { t.Error("an event has run after the stop") })
		}
		synctest.Wait()
		l.Stop()
		<-l.Done()
	})
}
