package call

import (
	"errors"
	"log/slog"
	"time"

	"github.com/tandemgw/tandem/bridge/internal/anchor"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/media"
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
	*Record
	Log *slog.Logger

	sw             *Switch
	destination    Destination
	media          anchor.Context
	caller, callee *Side
	formats        []media.Format // the caller's
	timer          loop.Timer
}

// A Record is what is kept of a call.
type Record struct {
	ID             ID
	Caller, Callee LegRecord
	State          State
	Started, Ended time.Time
	Cause          plugin.Cause
}

// A LegRecord is one side of it.
type LegRecord struct {
	Number, Via string
	Quality     media.Quality
	// Counters are what the leg's peer has reported, in its own terms.
	Counters string
}

// A Side is a leg's place in a call.
type Side struct {
	*Call
	Media anchor.Place
	Kept  *LegRecord

	leg     Leg
	holding bool
	over    bool
}

func (c *Call) newSide(kept *LegRecord) *Side {
	s := &Side{Call: c, Kept: kept}
	s.Media = c.media.NewPlace(func(d media.Digit) { s.Say(Digit(d)) })
	return s
}

// Over reports whether the leg's part in the call has ended.
func (s *Side) Over() bool { return s.over }

// Tones returns the gateway's sounds.
func (s *Side) Tones() Tones { return s.sw.Tones }

// Say passes an event to the other leg, after the current event has ended.
func (s *Side) Say(e Event) {
	c := s.Call
	c.sw.loop.Later(func() {
		if s.over {
			return
		}
		c.Guard()
		other := c.caller
		if s == other {
			other = c.callee
		}
		if c.follow(e, s, other); other.leg != nil {
			other.leg.Handle(e)
		}
	})
}

func (c *Call) follow(e Event, from, to *Side) {
	switch e := e.(type) {
	case Setup:
		c.formats, to.leg = e.Formats, c.destination.NewLeg(to)
	case Progress:
		if e.Alerting && c.State == Calling {
			c.State = Alerting
		}
	case Answer:
		c.State = Answered
		c.timer.Stop()
		c.Log.Info("call answered")
		c.watchMedia(0, 0)
	case Hold:
		var music *media.Sound
		if from.holding = e.Held; e.Held {
			music = c.sw.Tones.MusicOnHold
		}
		to.Media.Play(music, true)
	}
}

// mediaChecks is how often the media is looked at in the time that it may be silent.
const mediaChecks = 4

var errNoMedia = errors.New("no media has come from either side")

// watchMedia releases a call whose parties have both gone without a word, unless it is on hold.
func (c *Call) watchMedia(heard uint64, silentChecks int) {
	if c.sw.MediaTimeout == 0 {
		return
	}
	c.timer.Start(c.sw.loop.After, c.sw.MediaTimeout/mediaChecks, func() {
		c.Measure()
		c.sw.loop.Later(func() {
			a, b := c.Caller.Quality, c.Callee.Quality
			switch now := a.Received + a.Reports + b.Received + b.Reports; {
			case c.State == Released:
			case now != heard || c.caller.holding || c.callee.holding:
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

func (s *Side) measure() { s.Media.Measure(func(q media.Quality) { s.Kept.Quality = q }) }

// Guard makes a panic in the rest of the current event end this call. A leg
// calls it before it acts on anything from the network.
func (c *Call) Guard() { c.sw.loop.OnPanic(func() { c.Release(plugin.CauseInterworking) }) }

// Fail logs why the call cannot go on, and releases it.
func (c *Call) Fail(cause plugin.Cause, err error) { c.caller.Fail(cause, err) }

// Fail logs why the leg cannot go on, and releases it.
func (s *Side) Fail(cause plugin.Cause, err error) {
	if !s.over {
		s.Log.Warn("call failed", "error", err)
		s.Release(cause)
	}
}

// Release ends the leg, and the call with it. If the called leg has failed with a
// cause that has an announcement, the caller first hears that.
func (s *Side) Release(cause plugin.Cause) {
	c := s.Call
	announcer := c.sw.announcer(cause)
	switch _, announcing := s.leg.(*announcement); {
	case s.over:
	case s == c.caller || c.State == Answered || announcer == nil || announcing:
		c.Release(cause)
	default:
		s.end(cause)
		c.destination, c.callee = announcer, c.newSide(&c.Callee)
		c.caller.Say(Setup{c.formats})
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
	c.State, c.Cause, c.Ended = Released, cause, time.Now()
	c.timer.Stop()
	c.sw.forget(c)
	c.Log.Info("call released", "cause", int(cause))
	c.caller.end(cause)
	c.callee.end(cause)
}

func (s *Side) end(cause plugin.Cause) {
	s.over = true
	s.Media.Close()
	s.measure()
	if s.leg != nil {
		s.sw.loop.Later(func() { s.leg.Released(cause) })
	}
}
