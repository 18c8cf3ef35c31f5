package call

import (
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/plugin"
)

const (
	// answerTimeout bounds every wait before the answer, on either leg, but for an emergency call's.
	answerTimeout = settings.AnswerTimeout
	// routeTimeout is how long an emergency call waits for a sign of life before it tries its next route.
	routeTimeout = 8 * time.Second
)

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
	*Record
	Log *slog.Logger

	sw              *Switch
	destination     Destination
	routes          []Destination // those still to try
	media           anchor.Context
	caller, callee  *Side
	progress        *Progress // the called leg's latest
	timer           loop.Timer
	routeTimer      loop.Timer
	checkpointTimer loop.Timer

	dirty, amending, recorded bool
}

// try gives the call a new called side, at d.
func (c *Call) try(d Destination) {
	c.destination, c.callee, c.progress = d, c.newSide(&c.Callee), nil
	c.Callee.Via = d.String()
	c.callee.seat()
	c.routeTimer.Stop()
	c.sw.loop.Later(c.offer) // in case the caller has said Setup already
}

// offer makes the called leg, once there is a destination and the caller's path is ready enough for it.
func (c *Call) offer() {
	from, to := c.caller, c.callee
	_, eager := c.destination.(Continuity)
	switch {
	case c.State == Released || c.destination == nil || from.formats == nil:
	case to.leg == nil && (eager || !from.pending):
		c.Guard()
		if c.Emergency && len(c.routes) > 0 {
			c.routeTimer.Start(c.sw.loop.After, routeTimeout, func() { to.Fail(plugin.CauseTimerExpiry, errSilentRoute) })
		}
		to.leg, to.pending = c.destination.NewLeg(to), from.pending
		to.Trace = c.sw.Traces.NewLeg(string(c.ID))
		claim(to.leg, to.Trace)
		to.leg.Handle(Setup{from.formats, from.pending})
	case to.leg != nil && to.pending && !from.pending:
		to.pending = false
		to.leg.Handle(PathReady{})
	}
}

// Placement returns where the call's media is to be: where its trunk has it.
func (c *Call) Placement() anchor.Placement {
	p := anchor.Placement{Emergency: c.Emergency, Trace: c.caller.Trace}
	for _, d := range []Destination{c.Origin, c.destination} {
		if remote, ok := d.(Remote); ok {
			p.Gateways = remote.MediaGateways()
		}
	}
	return p
}

// UsesQ1912 reports whether a trunk of the call has its causes mapped by Q.1912.5.
func (c *Call) UsesQ1912() bool {
	return slices.ContainsFunc([]Destination{c.Origin, c.destination}, func(d Destination) bool {
		i, ok := d.(Interworker)
		return ok && i.UsesQ1912()
	})
}

var errSilentRoute = errors.New("the emergency route is silent")

// next returns where the call goes now that its called leg has failed, or nil.
func (c *Call) next(cause plugin.Cause) (d Destination) {
	if _, announcing := c.callee.leg.(*announcement); announcing || c.State == Answered {
		return nil
	}
	if len(c.routes) > 0 && (c.Emergency || c.progress == nil && blamesRoute(cause)) {
		if c.Emergency {
			c.caller.widen()
		}
		d, c.routes = c.routes[0], c.routes[1:]
		return d
	}
	c.routes = nil
	return c.announcer(cause)
}

// blamesRoute is true of the causes which say nothing of the called party: Q.850's class "resource unavailable", and silence.
func blamesRoute(cause plugin.Cause) bool {
	return cause >= 32 && cause <= 47 || cause == plugin.CauseTimerExpiry
}

// follow keeps the call up to date with an event, and reports whether the other leg is to hear it.
func (c *Call) follow(e Event, from, to *Side) bool {
	switch e := e.(type) {
	case Setup:
		if from.pending = e.Pending; to.leg == nil {
			from.formats, from.offered = e.Formats, e.Formats
		}
		c.offer()
		return false
	case Suspend:
		from.suspended = e.Suspended
	case Media:
		from.formats = []media.Format{e.Format}
		if f, ok := anchor.Choose(to.formats, e.Format); ok { // as that leg will choose
			to.formats = []media.Format{f}
		}
	case Data:
		from.formats = []media.Format{e.Format}
	case Progress:
		if from != c.callee || c.State == Answered {
			return false
		}
		c.routeTimer.Stop()
		if c.progress = &e; e.Alerting {
			c.State = Alerting
		}
		to.accompany()
		return !to.answered
	case Answer:
		c.answer()
		from.answered = true
		if to.answered { // it was transferred here
			to.accompany()
			return false
		}
		to.answered = true
	case Hold:
		from.holding = e.Held
		to.accompany()
		changed := to.held != e.Held
		to.held = e.Held
		return changed
	}
	return true
}

func (c *Call) answer() {
	c.State, c.Connected = Answered, time.Now()
	c.timer.Stop()
	c.routeTimer.Stop()
	c.Log.Info("call answered")
	c.watchMedia(0, 0)
	c.checkpoint()
}

// mediaChecks is how often the media is looked at in the time that it may be silent.
const mediaChecks = 4

var errNoMedia = errors.New("no media has come from either side")

// watchMedia releases a call whose parties have both gone without a word, unless it is on hold.
func (c *Call) watchMedia(heard uint64, silentChecks int) {
	if c.sw.MediaTimeout == 0 || c.Emergency {
		return
	}
	c.timer.Start(c.sw.loop.After, c.sw.MediaTimeout/mediaChecks, func() {
		c.Measure()
		c.sw.loop.Later(func() {
			a, b := c.Caller.Quality, c.Callee.Quality
			switch now := a.Received + a.Reports + b.Received + b.Reports; {
			case c.State == Released:
			case now != heard || c.caller.holding || c.callee.holding || c.caller.suspended || c.callee.suspended:
				c.watchMedia(now, 0)
			case silentChecks+1 < mediaChecks:
				c.watchMedia(now, silentChecks+1)
			default:
				c.Fail(plugin.CauseTimerExpiry, errNoMedia)
			}
		})
	})
}

// Measure brings the record's quality up to date, by the end of the current event.
func (c *Call) Measure() {
	c.caller.measure()
	c.callee.measure()
}

// Guard makes a panic in the rest of the current event end this call. A leg
// calls it before it acts on anything from the network.
func (c *Call) Guard() { c.sw.loop.OnPanic(func() { c.Release(plugin.CauseInterworking) }) }

// Fail logs why the call cannot go on, and releases it.
func (c *Call) Fail(cause plugin.Cause, err error) {
	if c.State != Released {
		c.Warn(err)
		c.Release(cause)
	}
}

// Release ends the call of the gateway's own accord.
func (c *Call) Release(cause plugin.Cause) { c.End(cause, ByGateway) }

// End ends the call, and the legs that are still in it. Every exit comes
// through here, and only the first counts.
func (c *Call) End(cause plugin.Cause, by Ender) {
	if c.State == Released {
		return
	}
	const maxCause = 127
	if cause == 0 || cause > maxCause {
		cause = plugin.CauseUnspecified
	}
	c.State, c.Cause, c.Ended, c.EndedBy = Released, cause, time.Now(), by
	c.timer.Stop()
	c.routeTimer.Stop()
	c.checkpointTimer.Stop()
	c.sw.forget(c)
	c.Log.Info("call released", "cause", int(cause))
	for _, s := range []*Side{c.caller, c.callee} {
		if s != nil && s.Call == c {
			s.end(cause)
		}
	}
}
