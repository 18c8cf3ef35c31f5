package call

import (
	"context"
	"errors"
	"iter"
	"log/slog"
	"maps"
	"time"

	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/trace"
	"github.com/tandemgw/tandem/plugin"
)

// A Switch routes calls and holds those that are up.
type Switch struct {
	Plan  dialplan.Plan
	Tones Tones
	// MediaTimeout is how long a call may go without media; 0 is for ever.
	MediaTimeout time.Duration
	// Draining refuses all but emergency calls.
	Draining bool
	// Overloaded, if not nil, is asked about each new call that is not an emergency.
	Overloaded func() bool
	// Keep gets the record of each call that has ended, and gets it again if it changes.
	Keep func(*Record)
	// Publish, in a cluster, is told of each record once, just before it is first kept.
	Publish func(ID)
	Nodes   Nodes
	Tally   Tally
	Traces  *trace.Archive
	// Journal is nil if calls are not to outlive the process.
	Journal Journal

	loop            *loop.Loop
	log             *slog.Logger
	media           anchor.Gateway
	lines           map[dialplan.Key]Destination
	prefixes        map[dialplan.Key][]Destination
	host            Destination
	emergency       map[dialplan.Key]bool
	emergencyRoutes []Destination
	calls           map[ID]*Call
	lastID          int64
	dirty           []*Call  // to be written to the journal
	written         []func() // to be run when they have been
}

// NewSwitch returns a switch with no routes.
func NewSwitch(l *loop.Loop, log *slog.Logger, plan dialplan.Plan, media anchor.Gateway) *Switch {
	return &Switch{
		Plan: plan, Keep: func(*Record) {}, Tally: Tally{Causes: map[plugin.Cause]uint64{}}, loop: l, log: log, media: media,
		lines: map[dialplan.Key]Destination{}, prefixes: map[dialplan.Key][]Destination{}, calls: map[ID]*Call{},
	}
}

// Originate routes a new call from leg, which says [Setup] when its path is
// ready. If it returns no side, the cause says why.
func (sw *Switch) Originate(leg Leg, r Request) (*Side, plugin.Cause) {
	c := sw.open(r)
	traced := sw.Traces.NewLeg(string(c.ID))
	claim(leg, traced)
	if !r.Incomplete && !c.plan() {
		c.Log.Info("call refused", "from", string(r.From.Number), "to", string(r.To), "in", c.Caller.Via, "cause", int(c.Refusal))
		c.State, c.Cause, c.Ended, c.EndedBy = Released, c.Refusal, c.Started, ByGateway
		sw.forget(c)
		return nil, c.Cause
	}
	c.caller, c.callee = c.newSide(&c.Caller), c.newSide(&c.Callee)
	if c.caller.leg, c.caller.Trace = leg, traced; r.Incomplete {
		c.admit()
	} else {
		c.start()
	}
	return c.caller, 0
}

// Complete routes a call whose number was incomplete.
func (s *Side) Complete(to dialplan.Number) {
	if s.over {
		return
	}
	if s.To, s.Callee.Number, s.Incomplete = to, to.Digits(), false; s.plan() {
		s.start()
	} else {
		s.Call.Release(s.Refusal)
	}
}

// plan finds the call's routes. If it has none, not even to an announcement, Refusal says why.
func (c *Call) plan() bool {
	sw := c.sw
	c.Hops--
	if c.Emergency = sw.IsEmergency(c.To); c.Emergency {
		c.ToEmergency, c.From.Private, c.Refusal = true, false, 0
		c.media.Prioritise()
	} else {
		c.Location = ""
	}
	switch c.routes = sw.route(c.Request); {
	case c.Refusal != 0:
	case sw.Draining && !c.Emergency:
		c.Refusal = plugin.CauseTemporaryFailure
	case !c.Emergency && !c.Priority && sw.isOverloaded(c.Origin):
		c.Refusal, c.routes = plugin.CauseCongestion, nil
		return false // an announcement would cost as much as the call
	case c.To == "":
		c.Refusal = plugin.CauseInvalidNumber
	case len(c.routes) == 0:
		c.Refusal = plugin.CauseUnallocatedNumber
	}
	if c.Refusal != 0 {
		c.routes = nil
		if announcer := c.announcer(c.Refusal); announcer != nil {
			c.routes = []Destination{announcer}
		}
	}
	return len(c.routes) > 0
}

func (sw *Switch) isOverloaded(origin Destination) bool {
	q, queues := origin.(Queuer)
	return queues && q.IsBehind() || sw.Overloaded != nil && sw.Overloaded()
}

func (sw *Switch) open(r Request) *Call {
	now := time.Now()
	return sw.newCall(r, &Record{
		ID: sw.newID(now), State: Calling, Started: now, Callee: LegRecord{Number: r.To.Digits()},
		Caller: LegRecord{Number: r.From.Number.Digits(), Name: r.From.Name, Private: r.From.Private, Via: r.Origin.String()},
	})
}

func (sw *Switch) newCall(r Request, record *Record) *Call {
	c := &Call{Request: r, Record: record, sw: sw}
	c.Log = sw.log.With("call", string(c.ID))
	c.media = sw.media.NewContext(func(err error) {
		if errors.Is(err, media.ErrNoPorts) {
			c.Fail(plugin.CauseCongestion, err)
		} else {
			c.Fail(plugin.CauseResourceUnavailable, err)
		}
	})
	return c
}

// start sends a call that has its caller down its first route.
func (c *Call) start() {
	first := c.routes[0]
	c.routes = c.routes[1:]
	c.admit()
	c.try(first)
	level := slog.LevelInfo
	if c.Emergency {
		level = slog.LevelWarn
	}
	c.Log.Log(context.Background(), level, "call routed", "from", string(c.From.Number), "to", string(c.To), "in", c.Caller.Via, "out", c.Callee.Via)
}

// admit counts the call among those that are up.
func (c *Call) admit() {
	c.sw.calls[c.ID] = c
	c.Changed()
	if c.timer.Stop(); !c.Emergency {
		c.timer.Start(c.sw.loop.After, answerTimeout, func() { c.Release(plugin.CauseNoAnswer) })
	}
	c.Guard()
}

func (sw *Switch) forget(c *Call) {
	delete(sw.calls, c.ID)
	sw.Traces.End(string(c.ID))
	sw.Tally.add(c.Record)
	c.Amend()
}

// ErrLoop is why a call with no hops left may not leave for another node.
var ErrLoop = errors.New("it has passed too many nodes, and is probably in a loop")

// Calls yields the calls that are up, in no order.
func (sw *Switch) Calls() iter.Seq[*Call] { return maps.Values(sw.calls) }

// Len returns the number of calls that are up.
func (sw *Switch) Len() int { return len(sw.calls) }

// Call returns a call that is up, or nil.
func (sw *Switch) Call(id ID) *Call { return sw.calls[id] }
