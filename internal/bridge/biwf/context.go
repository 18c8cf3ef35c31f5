package biwf

import (
	"cmp"
	"slices"
	"time"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/h248/cbc"
)

// A context holds terminations that hear each other. It exists while it has one.
type context struct {
	g         *Gateway
	id        h248.ContextID
	owner     *controller
	room      *anchor.Room
	members   []*termination
	cut       map[path]bool
	emergency bool
	priority  uint8
}

// A path is the way that audio takes from one termination to another.
type path struct{ from, to *termination }

// newContext returns one that has no id until a termination joins it.
func (g *Gateway) newContext(owner *controller) *context {
	c := &context{g: g, id: h248.ChooseContext, owner: owner, cut: map[path]bool{}}
	c.room = g.media.NewRoom(c.fail)
	return c
}

func (c *context) add(t *termination) {
	for c.id == h248.ChooseContext {
		c.g.lastContext = c.g.lastContext%maxID + 1
		if id := h248.ContextID(c.g.lastContext); c.g.contexts[id] == nil {
			c.id = id
		}
	}
	c.g.contexts[c.id] = c
	t.context, t.joined, c.members = c, time.Now(), append(c.members, t)
}

func (c *context) remove(t *termination) {
	c.members = slices.DeleteFunc(c.members, func(other *termination) bool { return other == t })
	for p := range c.cut {
		if p.from == t || p.to == t {
			delete(c.cut, p)
		}
	}
	if c.g.touch(c); len(c.members) == 0 {
		delete(c.g.contexts, c.id)
	}
}

// fail asks the controller to end the call (7.2.6).
func (c *context) fail(err error) {
	c.g.log.Error("a context failed", "context", c.id, "error", err)
	for _, t := range c.members {
		t.report(cbc.Event{Kind: cbc.Released, Cause: cbc.TemporaryFailure})
	}
}

func (c *context) matching(id h248.TerminationID) []*termination {
	return slices.DeleteFunc(slices.Clone(c.members), func(t *termination) bool { return !id.Match(t.id) })
}

// checkTopology allows for the terminations that the action's commands bring in.
func (c *context) checkTopology(a h248.Action) *h248.Error {
	for _, triple := range a.Topology {
		for _, id := range []h248.TerminationID{triple.From, triple.To} {
			joins := slices.ContainsFunc(a.Commands, func(command h248.Command) bool {
				return command.Termination == id && (command.Verb == h248.Add || command.Verb == h248.Move)
			})
			if !joins && !id.IsWildcard() && len(c.matching(id)) == 0 {
				return h248.Errorf(h248.CodeNotInContext, "%s", id)
			}
		}
		if triple.Direction == h248.Oneway && (triple.From.Match(triple.To) || triple.To.Match(triple.From)) { // H.248.1 7.1.18
			return h248.Errorf(h248.CodeIllegalAction, "a termination is on both sides of a one-way flow")
		}
	}
	return nil
}

// setTopology takes added for the termination that "$" stands for (7.1.8.3).
func (c *context) setTopology(triples []h248.Topology, added h248.TerminationID) {
	named := func(id h248.TerminationID) []*termination {
		if id.IsChoose() {
			id = added
		}
		return c.matching(id)
	}
	for _, triple := range triples {
		for _, from := range named(triple.From) {
			for _, to := range named(triple.To) {
				c.cut[path{from, to}], c.cut[path{to, from}] = triple.Direction == h248.Isolate, triple.Direction != h248.Bothway
			}
		}
		c.g.touch(c)
	}
}

func (c *context) topology() (triples []h248.Topology) {
	for i, a := range c.members {
		for _, b := range c.members[i+1:] {
			triple := h248.Topology{From: a.id, To: b.id, Direction: h248.Oneway}
			switch forth, back := !c.cut[path{a, b}], !c.cut[path{b, a}]; {
			case forth && back:
				triple.Direction = h248.Bothway
			case back:
				triple.From, triple.To = b.id, a.id
			case !forth:
				triple.Direction = h248.Isolate
			}
			triples = append(triples, triple)
		}
	}
	return triples
}

func (c *context) flows(from, to *termination) bool {
	return from.receives() && to.sends() && !c.cut[path{from, to}]
}

// connect brings the relay into line with modes and topology. A mode is kept as
// topology too, since it must not stop signals and events (H.248.1 7.1.7).
func (c *context) connect() {
	for i, t := range c.members {
		for _, other := range c.members[i+1:] {
			t.port.Connect(other.port, c.flows(other, t), c.flows(t, other))
		}
		// The controller passes on a key that is reported to it.
		t.port.MuteKeys(slices.ContainsFunc(c.members, func(other *termination) bool { return other != t && other.detects() }))
	}
	c.room.ShieldProbes()
	c.playSounds()
}

// playSounds gives each peer what it is to hear in place of the context's audio.
func (c *context) playSounds() {
	for _, t := range c.members {
		due := cmp.Or(t.keySound, t.sound(cbc.External))
		for _, other := range c.members {
			if other != t && t.sends() && !c.cut[path{other, t}] {
				due = cmp.Or(due, other.sound(cbc.Internal))
			}
		}
		if due != t.hearing {
			t.hearing = due
			due = cmp.Or(due, &playing{})
			t.port.Play(due.sound, due.repeats)
		}
		t.port.Loop(t.mode == h248.Loopback || t.signalling(cbc.AnswerContinuity))
		if !slices.ContainsFunc(t.runs, func(r *run) bool { return hasSignal(r.signals, cbc.CheckContinuity) }) {
			t.port.Deafen()
		}
	}
}
