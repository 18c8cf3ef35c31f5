package loop

import "time"

// An AfterFunc schedules an event, as [Loop.After] does.
type AfterFunc = func(d time.Duration, event func()) (cancel func())

// A Timer is one restartable time-out of a state machine. The zero Timer is stopped.
type Timer struct{ cancel func() }

// Start schedules expired, in place of whatever the timer was waiting for.
func (t *Timer) Start(after AfterFunc, d time.Duration, expired func()) {
	t.Stop()
	t.cancel = after(d, func() {
		t.cancel = nil
		expired()
	})
}

// Stop cancels the timer if it is running.
func (t *Timer) Stop() {
	if t.cancel != nil {
		t.cancel()
		t.cancel = nil
	}
}

// Running reports whether the timer is still to expire.
func (t *Timer) Running() bool { return t.cancel != nil }
