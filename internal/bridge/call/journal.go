package call

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/plugin"
)

const (
	// diskPatience is how long an answer waits for a disk that has stalled.
	diskPatience = 250 * time.Millisecond
	// checkpointInterval keeps the position of a call's media fresh enough to resume from.
	checkpointInterval = 30 * time.Second
)

// A Journal keeps the calls that are up, for the process that comes after a crash.
type Journal interface {
	Put(id string, e Entry)
	Delete(id string)
	// Sync calls done, on any goroutine, when all so far has been written.
	Sync(done func())
}

// An Entry is a call in the journal. One that cannot be resumed has no sides, and is there for its record.
type Entry struct {
	Record
	From  Party           `json:"from,omitzero"`
	To    dialplan.Number `json:"to,omitzero"`
	Sides *[2]SavedSide   `json:"sides,omitzero"`
}

// A SavedSide is the caller's or the callee's.
type SavedSide struct {
	Kind      string          `json:"kind"`
	Leg       json.RawMessage `json:"leg,omitempty"`
	Media     anchor.Saved    `json:"media,omitzero"`
	Formats   []media.Format  `json:"formats"`
	Holding   bool            `json:"holding,omitzero"`
	Held      bool            `json:"held,omitzero"`
	Suspended bool            `json:"suspended,omitzero"`
}

// A Saver is a leg that can outlive the process.
type Saver interface {
	// Save returns the name of its kind's [Resumer] and what to give that, or nil if it cannot be resumed as it is now.
	Save() (kind string, state json.RawMessage)
}

// A Dependant is a leg that only settings with its line or its trunk can resume.
type Dependant interface{ IsIn(*settings.Settings) bool }

// A Resumer makes a leg again from what it saved, and has it take up its termination.
type Resumer func(s *Side, saved SavedSide) (Leg, error)

// Changed has the call written to the journal at the end of the current event.
func (c *Call) Changed() {
	sw := c.sw
	if sw.Journal == nil || c.dirty {
		return
	}
	if c.dirty, sw.dirty = true, append(sw.dirty, c); len(sw.dirty) == 1 {
		sw.loop.Last(sw.writeJournal)
	}
}

func (sw *Switch) writeJournal() {
	dirty, written := sw.dirty, sw.written
	sw.dirty, sw.written = nil, nil
	for _, c := range dirty {
		if c.dirty = false; c.State != Released {
			sw.Journal.Put(string(c.ID), c.entry())
		}
	}
	if len(written) == 0 {
		return
	}
	var stalled loop.Timer
	proceed := func() {
		stalled.Stop()
		for _, f := range written {
			sw.loop.Later(f)
		}
		written = nil
	}
	stalled.Start(sw.loop.After, diskPatience, proceed)
	sw.Journal.Sync(func() { sw.loop.Run(proceed) })
}

func (c *Call) entry() Entry {
	e := Entry{Record: *c.Record}
	if c.State != Answered {
		return e
	}
	var sides [2]SavedSide
	for i, s := range []*Side{c.caller, c.callee} {
		saver, ok := s.leg.(Saver)
		if !ok {
			return e
		}
		saved := SavedSide{Formats: s.formats, Holding: s.holding, Held: s.held, Suspended: s.suspended}
		saved.Kind, saved.Leg = saver.Save()
		if saved.Media, ok = s.Media.Save(); !ok || saved.Leg == nil {
			return e
		}
		sides[i] = saved
	}
	e.From, e.To, e.Sides = c.From, c.To, &sides
	return e
}

// Resumable reports whether the call, as it is now, would outlive the process.
func (c *Call) Resumable() bool { return c.entry().Sides != nil }

// IsIn reports whether those settings have what both legs need to be resumed.
func (c *Call) IsIn(next *settings.Settings) bool {
	return !slices.ContainsFunc([]*Side{c.caller, c.callee}, func(s *Side) bool {
		d, depends := s.leg.(Dependant)
		return depends && !d.IsIn(next)
	})
}

// checkpoint keeps an answered call's entry fresh.
func (c *Call) checkpoint() {
	if c.Changed(); c.sw.Journal != nil {
		c.checkpointTimer.Start(c.sw.loop.After, checkpointInterval, func() {
			c.Measure()
			c.checkpoint()
		})
	}
}

// Durably runs signal, which tells the leg's peer of the call's present state, once
// the journal has that. Until then the other leg's events wait, and so does InTurn.
func (s *Side) Durably(signal func()) {
	if s.sw.Journal == nil || s.State != Answered {
		s.InTurn(signal)
		return
	}
	s.Changed()
	s.waiting = append(s.waiting, signal)
	until := s.proceeded + len(s.waiting)
	s.sw.written = append(s.sw.written, func() { s.proceed(until) })
	s.until = until
}

// InTurn runs f after whatever waits for the journal, or at once if nothing does.
func (s *Side) InTurn(f func()) {
	if len(s.waiting) == 0 {
		f()
	} else {
		s.waiting = append(s.waiting, f)
	}
}

// proceed runs what has waited, up to that count, and then all the rest unless a later write is awaited.
func (s *Side) proceed(until int) {
	for len(s.waiting) > 0 && (s.proceeded < until || s.until <= until) {
		s.Guard()
		f := s.waiting[0]
		s.waiting, s.proceeded = s.waiting[1:], s.proceeded+1
		f()
	}
}

var errLost = errors.New("the gateway has restarted, and the call could not be resumed")

// CloseRecord ends the record of a call that has not outlived its process.
func (sw *Switch) CloseRecord(e Entry, ended time.Time) {
	c := &Call{Record: &e.Record, sw: sw}
	c.State, c.Cause, c.EndedBy, c.Fault = Released, plugin.CauseTemporaryFailure, ByGateway, errLost.Error()
	c.Ended = slices.MaxFunc([]time.Time{ended, c.Started, c.Connected}, time.Time.Compare)
	sw.forget(c)
}

// Resume takes up a call from the journal. If a leg cannot be, the call is released.
func (sw *Switch) Resume(e Entry, resumers map[string]Resumer) {
	c := sw.newCall(Request{From: e.From, To: e.To, Emergency: e.ToEmergency}, &e.Record)
	c.caller, c.callee = c.newSide(&c.Caller), c.newSide(&c.Callee)
	sw.calls[c.ID] = c
	c.Guard()
	var faults error
	for i, s := range []*Side{c.caller, c.callee} {
		saved := e.Sides[i]
		s.formats, s.answered, s.holding, s.held, s.suspended = saved.Formats, true, saved.Holding, saved.Held, saved.Suspended
		s.Trace = sw.Traces.NewLeg(string(c.ID))
		err := fmt.Errorf("there is no %s", saved.Kind)
		if resume := resumers[saved.Kind]; resume != nil {
			s.leg, err = resume(s, saved)
		}
		claim(s.leg, s.Trace)
		faults = errors.Join(faults, err)
	}
	if faults != nil {
		c.Fail(plugin.CauseTemporaryFailure, fmt.Errorf("%w: %w", errLost, faults))
		return
	}
	c.watchMedia(0, 0)
	c.checkpoint()
	c.caller.accompany()
	c.callee.accompany()
}

// ResumedAt says where a resumed leg's call came from or went to.
func (s *Side) ResumedAt(d Destination) {
	if s == s.caller {
		s.Origin = d
	} else {
		s.destination = d
	}
}

// Abandon leaves every call to the next process. With fresh, the journal first gets their present state.
func (sw *Switch) Abandon(fresh bool) {
	for _, c := range sw.calls {
		if fresh && sw.Journal != nil {
			sw.Journal.Put(string(c.ID), c.entry())
		}
		c.caller.Media.Abandon()
		c.callee.Media.Abandon()
	}
	sw.Journal = nil
}
