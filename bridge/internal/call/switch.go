package call

import (
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/tandemgw/tandem/bridge/internal/anchor"
	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/plugin"
)

// A Switch routes calls and holds those that are up.
type Switch struct {
	Plan  dialplan.Plan
	Tones Tones
	// MediaTimeout is how long a call may go without media; 0 is for ever.
	MediaTimeout time.Duration

	loop     *loop.Loop
	log      *slog.Logger
	media    anchor.Gateway
	lines    map[dialplan.Key]Destination
	prefixes map[dialplan.Key][]Destination
	host     Destination
	calls    map[ID]*Call
	records  []*Record // of the last calls to end
	draining bool
}

// NewSwitch returns a switch with no routes.
func NewSwitch(l *loop.Loop, log *slog.Logger, plan dialplan.Plan, media anchor.Gateway) *Switch {
	return &Switch{
		Plan: plan, loop: l, log: log, media: media,
		lines: map[dialplan.Key]Destination{}, prefixes: map[dialplan.Key][]Destination{}, calls: map[ID]*Call{},
	}
}

// AddLine routes one number.
func (sw *Switch) AddLine(number dialplan.Number, d Destination) { sw.lines[sw.Plan.Key(number)] = d }

// AddPrefix routes every number that starts with prefix.
func (sw *Switch) AddPrefix(prefix dialplan.Key, d Destination) {
	sw.prefixes[prefix] = append(sw.prefixes[prefix], d)
}

// SetHost routes all other numbers.
func (sw *Switch) SetHost(d Destination) { sw.host = d }

// route returns where a call goes, or nil: a line's own number, then the longest
// trunk prefix, then the host. Only a line may be where the call came from, and is then busy.
func (sw *Switch) route(r Request) Destination {
	if r.ViaHost {
		return sw.host
	}
	key := sw.Plan.Key(r.To)
	if line := sw.lines[key]; line != nil {
		return line
	}
	for prefix := range sw.Plan.Prefixes(key) {
		for _, trunk := range sw.prefixes[prefix] {
			if trunk != r.Origin {
				return trunk
			}
		}
	}
	if sw.host == r.Origin {
		return nil
	}
	return sw.host
}

// Originate routes a new call from leg, which says [Setup] when its path is
// ready. If it returns no side, the cause says why.
func (sw *Switch) Originate(leg Leg, r Request) (*Side, plugin.Cause) {
	r.Hops--
	c := &Call{Request: r, sw: sw, destination: sw.route(r), Record: &Record{
		ID: ID(fmt.Sprintf("%016X", rand.Uint64())), State: Calling, Started: time.Now(),
		Caller: LegRecord{Number: r.From.Number.Digits(), Via: r.Origin.String()}, Callee: LegRecord{Number: r.To.Digits()},
	}}
	c.Log = sw.log.With("call", string(c.ID))
	log := c.Log.With("from", string(r.From.Number), "to", string(r.To), "in", c.Caller.Via)
	switch {
	case sw.draining:
		c.Cause = plugin.CauseTemporaryFailure
	case r.To == "":
		c.Cause = plugin.CauseInvalidNumber
	case c.destination == nil:
		c.Cause = plugin.CauseUnallocatedNumber
	}
	if c.Cause != 0 {
		if c.destination = sw.announcer(c.Cause); c.destination == nil {
			log.Info("call refused", "cause", int(c.Cause))
			c.State, c.Ended = Released, c.Started
			sw.forget(c)
			return nil, c.Cause
		}
	}
	c.Callee.Via = c.destination.String()
	log.Info("call routed", "out", c.Callee.Via)
	c.media = sw.media.NewContext(func(err error) { c.Fail(plugin.CauseResourceUnavailable, err) })
	c.caller, c.callee = c.newSide(&c.Caller), c.newSide(&c.Callee)
	c.caller.leg = leg
	c.timer.Start(sw.loop.After, answerTimeout, func() { c.Release(plugin.CauseNoAnswer) })
	sw.calls[c.ID] = c
	c.Guard()
	return c.caller, 0
}

// maxRecords is how many ended calls are remembered.
const maxRecords = 1000

func (sw *Switch) forget(c *Call) {
	delete(sw.calls, c.ID)
	sw.records = append(sw.records[max(len(sw.records)+1-maxRecords, 0):], c.Record)
}

// Records yields the calls that have ended, the latest first.
func (sw *Switch) Records() iter.Seq2[int, *Record] { return slices.Backward(sw.records) }

// ErrLoop is why a call with no hops left may not leave for another node.
var ErrLoop = errors.New("it has passed too many nodes, and is probably in a loop")

// Calls yields the calls that are up, in no order.
func (sw *Switch) Calls() iter.Seq[*Call] { return maps.Values(sw.calls) }

// Len returns the number of calls that are up.
func (sw *Switch) Len() int { return len(sw.calls) }

// Drain refuses new calls from now on.
func (sw *Switch) Drain() { sw.draining = true }
