package mgc

import (
	"maps"
	"slices"
	"time"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/h248/cbc"
)

const (
	// orphansPerRequest keeps a request within a datagram.
	orphansPerRequest = 25
	// sweepInterval spares a busy BIWF, for which listing every context is much work.
	sweepInterval = 10 * time.Second
	sweepPoll     = 100 * time.Millisecond
)

// A sweep clears a BIWF of the contexts that no call owns (8.2.2.1). Calls may come and go meanwhile.
type sweep struct {
	gateway *gateway
	// owned has every context that a call has had since the sweep began, as a BIWF may use an id again at once.
	owned   map[h248.ContextID]bool
	abandon func()
	done    func(error)
}

func (g *gateway) startSweep(done func(error)) {
	g.stopSweep()
	s := &sweep{gateway: g, owned: map[h248.ContextID]bool{}, done: done}
	for i := range g.islands {
		s.owned[i.id] = true
	}
	g.sweep, g.swept, g.orphans = s, time.Now(), false
	s.abandon = g.send(s.listed, cbc.In(h248.AllContexts, cbc.Audit(h248.AllTerminations, 0)))
}

func (g *gateway) stopSweep() {
	if g.sweep != nil {
		g.sweep.abandon()
		g.sweep, g.orphans = nil, true
	}
}

func (s *sweep) listed(reply []h248.Action, err error) {
	g := s.gateway
	switch code := codeOf(err); {
	case err == nil || code == h248.CodeNoWildcardMatch || code == h248.CodeUnknownContext:
		contexts := slices.DeleteFunc(slices.Sorted(maps.Keys(cbc.Audited(reply))), func(id h248.ContextID) bool { return id == h248.ChooseContext })
		s.await(slices.Collect(maps.Keys(g.islands)), contexts)
	case g.state == Joining: // such as too many for one reply
		s.subtract([]h248.ContextID{h248.AllContexts})
	default:
		s.end(err)
	}
}

// await holds back until those islands have their ids, which may be in the list.
func (s *sweep) await(islands []*island, contexts []h248.ContextID) {
	g := s.gateway
	if slices.ContainsFunc(islands, func(i *island) bool { return i.gateway == g && i.id == h248.ChooseContext }) {
		s.abandon = g.controller.Loop.After(sweepPoll, func() { s.await(islands, contexts) })
		return
	}
	if contexts = slices.DeleteFunc(contexts, s.isOwned); len(contexts) > 0 {
		g.log.Info("clearing contexts that no call owns", "contexts", len(contexts))
	}
	s.subtract(contexts)
}

func (s *sweep) isOwned(id h248.ContextID) bool { return s.owned[id] }

func (s *sweep) subtract(contexts []h248.ContextID) {
	if contexts = slices.DeleteFunc(contexts, s.isOwned); len(contexts) == 0 {
		s.end(nil)
		return
	}
	var actions []h248.Action
	for _, id := range contexts[:min(len(contexts), orphansPerRequest)] {
		actions = append(actions, cbc.In(id, h248.Command{Verb: h248.Subtract, Termination: h248.AllTerminations, Optional: true, WildcardReply: true, Audit: &h248.Audit{}}))
	}
	s.abandon = s.gateway.send(func(reply []h248.Action, err error) {
		switch {
		case isOutOfContact(err):
			s.end(err)
		case err != nil: // a context that has gone ends the transaction, optional or not (H.248.1 8)
			s.subtract(contexts[min(max(len(reply), 1), len(actions)):])
		default:
			s.subtract(contexts[len(actions):])
		}
	}, actions...)
}

func (s *sweep) end(err error) {
	g := s.gateway
	g.sweep, g.orphans = nil, g.orphans || err != nil
	s.done(err)
}
