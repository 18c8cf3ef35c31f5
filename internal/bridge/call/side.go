package call

import (
	"slices"

	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/trace"
	"github.com/tandemgw/tandem/plugin"
)

// A Side is a leg's place in a call. The switch may move it, with its
// termination, into another call, and Call and Kept then change.
type Side struct {
	*Call
	Media anchor.Place
	Kept  *LegRecord
	Trace *trace.Leg

	leg     Leg
	formats []media.Format // those that it can use; nil until it has said
	offered []media.Format // those of its Setup, before a called leg chose
	seated  *Call          // the call whose context has its termination

	// The two sides of one subscriber in a three-way call. The guest's far party is mixed into the host's call.
	host, guest *Side

	answered      bool // as far as its peer knows
	holding, held bool
	pending       bool // as in [Setup]
	suspended     bool
	failed, over  bool

	// waiting is what waits for the journal. proceeded counts what has, and until is that count for the latest write.
	waiting          []func()
	proceeded, until int
}

func (c *Call) newSide(kept *LegRecord) *Side {
	s := &Side{Call: c, Kept: kept, seated: c}
	s.Media = c.media.NewPlace(func(d media.Digit) { s.Say(Digit(d)) })
	return s
}

func (s *Side) peer() *Side {
	if s == s.caller {
		return s.callee
	}
	return s.caller
}

// widen gives a caller its other formats back, since the next route may lack the one that the last has chosen.
func (s *Side) widen() {
	for _, f := range s.offered {
		if !anchor.Has(s.formats, f.Codec) {
			s.formats = append(slices.Clip(s.formats), f)
		}
	}
}

// Over reports whether the leg's part in the call has ended.
func (s *Side) Over() bool { return s.over }

// Tones returns the gateway's sounds.
func (s *Side) Tones() Tones { return s.sw.Tones }

// Far returns the other party.
func (s *Side) Far() Party {
	if s == s.caller {
		return Party{Number: s.To}
	}
	return s.From
}

// Say passes an event to the other leg, after the current event has ended.
func (s *Side) Say(e Event) {
	s.sw.loop.Later(func() {
		if s.over {
			return
		}
		s.Guard()
		if _, isKey := e.(Digit); s.State == Answered && !isKey {
			s.Changed()
		}
		if to := s.peer(); s.follow(e, s, to) && to.leg != nil {
			to.InTurn(func() {
				if !to.over {
					to.leg.Handle(e)
				}
			})
		}
	})
}

// Isolate stops the audio between the two parties at once, or restores it.
func (s *Side) Isolate(isolated bool) { s.Media.Isolate(s.peer().Media, isolated) }

// accompany plays an answered party what stands in for the other one. Before the answer, its leg sees to that.
func (s *Side) accompany() {
	if !s.answered || s.over {
		return
	}
	var sound *media.Sound
	switch p := s.progress; {
	case s.guest != nil: // it would drown the third party
	case s.peer().holding:
		sound = s.sw.Tones.MusicOnHold
	case s.State == Alerting && p != nil && !p.InBand:
		sound = s.sw.Tones.Ringback
	}
	s.Media.Play(sound, true)
}

func (s *Side) measure() {
	c, kept := s.Call, s.Kept
	s.Media.Measure(func(q media.Quality) {
		kept.Quality = q
		c.Amend()
	})
}

// Fail logs why the leg cannot go on, and releases it.
func (s *Side) Fail(cause plugin.Cause, err error) {
	s.Blame(err)
	s.Release(cause)
}

// Blame logs why the leg is about to end, which is then not its party's doing.
func (s *Side) Blame(err error) {
	if !s.over {
		s.failed = true
		s.Warn(err)
	}
}

// Release ends the leg, and the call with it. If the called leg has failed, the
// call may yet try another route, or play the caller an announcement.
func (s *Side) Release(cause plugin.Cause) {
	if s.over {
		return
	}
	if s == s.callee {
		if d := s.next(cause); d != nil {
			s.end(cause)
			s.Log.Info("call rerouted", "cause", int(cause), "out", d.String())
			s.try(d)
			return
		}
	}
	switch _, announcing := s.leg.(*announcement); {
	case s.failed || announcing:
		s.End(cause, ByGateway)
	case s == s.caller:
		s.End(cause, ByCaller)
	default:
		s.End(cause, ByCallee)
	}
}

func (s *Side) end(cause plugin.Cause) {
	s.over = true
	s.Media.Close()
	s.measure()
	s.Split()
	if s.leg != nil {
		s.sw.loop.Later(func() {
			s.proceed(s.until) // an answer is worth giving, even if the end comes right after it
			s.leg.Released(cause)
		})
	}
}
