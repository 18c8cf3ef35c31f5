package call

import (
	"log/slog"
	"time"

	"github.com/tandemgw/tandem/bridge/internal/anchor"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/plugin"
)

// answerTimeout bounds every wait before the answer, on either leg.
const answerTimeout = 3 * time.Minute

// An ID names a call. It is hexadecimal, and so serves as the NCS call id too.
type ID string

// A State is how far a call has come.
type State string

// The states of a call.
const (
	Calling  State = "calling"
	Alerting State = "alerting"
	Answered State = "answered"
	Released State = "released"
)

// A Call is two legs and the media between them. Legs only read its fields.
type Call struct {
	Request
	ID          ID
	Destination Destination
	State       State
	Started     time.Time
	Log         *slog.Logger
	Media       anchor.Context

	sw             *Switch
	caller, callee Side
	timer          loop.Timer
}

// A Side is a leg's place in a call.
type Side struct {
	*Call
	leg Leg
}

// Say passes an event to the other leg, after the current event has ended.
func (s *Side) Say(e Event) {
	c := s.Call
	c.sw.loop.Later(func() {
		if c.State == Released {
			return
		}
		c.Guard()
		c.follow(e)
		other := &c.caller
		if s == other {
			other = &c.callee
		}
		if other.leg != nil {
			other.leg.Handle(e)
		}
	})
}

func (c *Call) follow(e Event) {
	switch e := e.(type) {
	case Setup:
		c.callee.leg = c.Destination.NewLeg(&c.callee)
	case Progress:
		if e.Alerting && c.State == Calling {
			c.State = Alerting
		}
	case Answer:
		c.State = Answered
		c.timer.Stop()
		c.Log.Info("call answered")
	}
}

// Guard makes a panic in the rest of the current event end this call. A leg
// calls it before it acts on anything from the network.
func (c *Call) Guard() { c.sw.loop.OnPanic(func() { c.Release(plugin.CauseInterworking) }) }

// Fail logs why the call cannot go on, and releases it.
func (c *Call) Fail(cause plugin.Cause, err error) {
	if c.State != Released {
		c.Log.Warn("call failed", "error", err)
		c.Release(cause)
	}
}

// Release ends the call. Every exit comes through here, and only the first counts.
func (c *Call) Release(cause plugin.Cause) {
	if c.State == Released {
		return
	}
	const maxCause = 127
	if cause == 0 || cause > maxCause {
		cause = plugin.CauseUnspecified
	}
	c.State = Released
	c.timer.Stop()
	c.Media.Close()
	delete(c.sw.calls, c.ID)
	c.Log.Info("call released", "cause", int(cause))
	for _, leg := range []Leg{c.caller.leg, c.callee.leg} {
		if leg != nil {
			c.sw.loop.Later(func() { leg.Released(cause) })
		}
	}
}
