package call

import (
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"maps"
	"math/rand/v2"
	"time"

	"github.com/tandemgw/tandem/bridge/internal/anchor"
	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/plugin"
)

// A Switch routes calls and holds those that are up.
type Switch struct {
	Plan dialplan.Plan

	loop     *loop.Loop
	log      *slog.Logger
	media    anchor.Gateway
	lines    map[dialplan.Key]Destination
	prefixes map[dialplan.Key][]Destination
	host     Destination
	calls    map[ID]*Call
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
	c := &Call{Request: r, ID: ID(fmt.Sprintf("%016X", rand.Uint64())), State: Calling, Started: time.Now(), sw: sw}
	c.Log = sw.log.With("call", string(c.ID))
	log := c.Log.With("from", string(r.From.Number), "to", string(r.To), "in", r.Origin.String())
	var refusal plugin.Cause
	switch c.Destination = sw.route(r); {
	case sw.draining:
		refusal = plugin.CauseTemporaryFailure
	case r.To == "":
		refusal = plugin.CauseInvalidNumber
	case c.Destination == nil:
		refusal = plugin.CauseUnallocatedNumber
	}
	if refusal != 0 {
		log.Info("call refused", "cause", int(refusal))
		return nil, refusal
	}
	log.Info("call routed", "out", c.Destination.String())
	c.caller, c.callee = Side{c, leg}, Side{Call: c}
	c.Media = sw.media.NewContext(func(err error) { c.Fail(plugin.CauseResourceUnavailable, err) })
	c.timer.Start(sw.loop.After, answerTimeout, func() { c.Release(plugin.CauseNoAnswer) })
	sw.calls[c.ID] = c
	c.Guard()
	return &c.caller, 0
}

// ErrLoop is why a call with no hops left may not leave for another node.
var ErrLoop = errors.New("it has passed too many nodes, and is probably in a loop")

// Calls yields the calls that are up, in no order.
func (sw *Switch) Calls() iter.Seq[*Call] { return maps.Values(sw.calls) }

// Len returns the number of calls that are up.
func (sw *Switch) Len() int { return len(sw.calls) }

// Drain refuses new calls from now on.
func (sw *Switch) Drain() { sw.draining = true }
