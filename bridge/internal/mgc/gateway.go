package mgc

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/tandemgw/tandem/bicc/cbc"
	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/h248link"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/settings"
)

const (
	// lostAfter is how many keep-alives may pass with nothing from a BIWF.
	lostAfter = 5
	// orphansPerRequest keeps a request within a datagram.
	orphansPerRequest = 25
	highestVersion    = 2
)

// A State says whether a BIWF takes calls.
type State string

// The states.
const (
	// Away is until it answers or registers, and again when it falls silent.
	Away State = "away"
	// Joining is while it is cleared of contexts that no call owns.
	Joining   State = "joining"
	InService State = "in-service"
	// Draining and Cancelled are its own doing, and last until it registers again or restores its service.
	Draining  State = "draining"
	Cancelled State = "cancelled"
)

type gateway struct {
	*settings.Gateway
	controller *Controller
	log        *slog.Logger
	peer       *h248link.Peer

	state        State
	islands      map[*island]bool
	terminations map[h248.TerminationID]*termination
	orphans      bool // it may have a context whose id we never learnt

	lastHeard time.Time
	unheard   time.Time // since when a request has waited, with nothing from it
	abandon   func()    // its probe, or a step of joining
	restart   loop.Timer

	reduction, credit int
}

func newGateway(c *Controller, cfg *settings.Gateway) *gateway {
	g := &gateway{
		Gateway: cfg, controller: c, log: c.Log.With("gateway", cfg.Name), peer: c.link.NewPeer(h248link.Addr{IP: cfg.Address, PointCode: cfg.DPC}),
		state: Away, islands: map[*island]bool{}, terminations: map[h248.TerminationID]*termination{}, abandon: func() {},
	}
	c.Loop.Later(g.keepAlive)
	return g
}

func (g *gateway) isAt(from h248link.Addr) bool {
	if g.Address.Port() == 0 {
		return from.IP.Addr() == g.Address.Addr() && from.PointCode == g.DPC
	}
	return from.IP == g.Address || from == g.peer.Addr
}

func (g *gateway) heard() { g.lastHeard, g.unheard = time.Now(), time.Time{} }

func (g *gateway) load() int {
	const quiet, penalty = time.Second, 1 << 24
	if !g.unheard.IsZero() && time.Since(g.unheard) > quiet {
		return len(g.islands) + penalty
	}
	return len(g.islands)
}

// admits spares a congested BIWF the share of calls that it has asked for, evenly (Annex C).
func (g *gateway) admits() bool {
	if g.credit += 100 - g.reduction; g.credit < 100 {
		return false
	}
	g.credit -= 100
	return true
}

// send passes done the reply's actions, and the first error in them or on the way.
func (g *gateway) send(done func([]h248.Action, error), actions ...h248.Action) (abandon func()) {
	if g.unheard.IsZero() {
		g.unheard = time.Now()
	}
	return g.controller.link.Send(g.peer, actions, func(r *h248link.Reply, err error) {
		if err != nil {
			done(nil, err)
			return
		}
		g.heard()
		done(r.Actions, r.Err())
	})
}

func codeOf(err error) h248.Code {
	if e, ok := errors.AsType[*h248.Error](err); ok {
		return e.Code
	}
	return 0
}

// keepAlive also finds a BIWF that registered with an earlier run of ours, and so will not do that again.
func (g *gateway) keepAlive() {
	interval := g.controller.KeepAlive
	g.controller.Loop.After(interval, g.keepAlive)
	if g.state != Away && time.Since(g.lastHeard) > lostAfter*interval {
		g.leave(Away, errors.New("the media gateway is silent"))
	}
	switch {
	case g.state == Joining || g.peer.Addr.IP.IsValid() && g.peer.Addr.IP.Port() == 0:
	case g.state == InService && g.orphans && len(g.islands) == 0:
		g.join()
	default:
		g.abandon()
		g.abandon = g.send(g.probed, cbc.In(h248.NullContext, cbc.Audit(h248.Root, 0)))
	}
}

func (g *gateway) probed(_ []h248.Action, err error) {
	switch code := codeOf(err); {
	case code == h248.CodeVersion:
		g.peer.Version = g.peer.Version%highestVersion + 1
	case code == h248.CodeNotRegistered && g.state == InService:
		g.leave(Away, errors.New("the media gateway has lost its registration"))
	case err == nil && g.state == Away:
		g.join()
	}
}

// leave ends every call on the BIWF, but for those that can still go to another.
func (g *gateway) leave(state State, why error) {
	if g.state == InService || len(g.islands) > 0 {
		g.log.Warn("gateway is out of service", "error", why, "contexts", len(g.islands))
	}
	g.abandon()
	g.restart.Stop()
	g.state, g.reduction = state, 0
	for i := range maps.Clone(g.islands) {
		i.lose(why)
	}
}

// join puts the BIWF in service once it has no context but ours (8.2.2.1).
func (g *gateway) join() {
	g.abandon()
	g.state, g.reduction = Joining, 0
	if len(g.islands) > 0 { // we have not lost sight of it, so only ours can have gone
		for i := range g.islands {
			i.check()
		}
		g.subtract(nil)
		return
	}
	g.orphans = false
	g.abandon = g.send(func(reply []h248.Action, err error) {
		contexts := slices.DeleteFunc(slices.Sorted(maps.Keys(cbc.Audited(reply))), func(id h248.ContextID) bool {
			return id == h248.NullContext || id >= h248.ChooseContext
		})
		if len(contexts) > 0 {
			g.log.Info("clearing contexts that no call owns", "contexts", len(contexts))
		}
		if code := codeOf(err); err != nil && code != h248.CodeNoWildcardMatch && code != h248.CodeUnknownContext { // such as too many for one reply
			contexts = []h248.ContextID{h248.AllContexts}
		}
		g.subtract(contexts)
	}, cbc.In(h248.AllContexts, cbc.Audit(h248.AllTerminations, 0)))
}

// subtract empties those contexts, and then asks to be told of congestion.
func (g *gateway) subtract(contexts []h248.ContextID) {
	var actions []h248.Action
	batch := min(len(contexts), orphansPerRequest)
	for _, id := range contexts[:batch] {
		actions = append(actions, cbc.In(id, h248.Command{Verb: h248.Subtract, Termination: h248.AllTerminations, Optional: true, WildcardReply: true, Audit: &h248.Audit{}}))
	}
	if batch == 0 {
		watch := cbc.Termination{ID: h248.Root, Events: &cbc.Events{ID: requestID, Kinds: cbc.Congestion}}
		actions = append(actions, cbc.In(h248.NullContext, watch.Command(h248.Modify)))
	}
	g.abandon = g.send(func(reply []h248.Action, err error) {
		switch {
		case reply == nil && codeOf(err) == 0 || codeOf(err) == h248.CodeNotRegistered:
			g.leave(Away, err)
		case batch > 0:
			g.subtract(contexts[batch:])
		default: // whether or not it has that package
			g.state = InService
			g.log.Info("gateway is in service")
		}
	}, actions...)
}

func (g *gateway) notified(n cbc.Notification) {
	for _, e := range n.Events {
		if e.Kind == cbc.Congestion && e.Reduction != g.reduction {
			g.reduction = min(max(e.Reduction, 0), 100)
			g.log.Warn("gateway asks for fewer calls", "percent", g.reduction)
		}
	}
}

// serviceChange handles the procedures of 8.3.1.
func (g *gateway) serviceChange(r *h248link.Request, s cbc.Service) (answer h248.Command, effect func()) {
	reply := cbc.Service{Termination: s.Termination}
	why := fmt.Errorf("the media gateway has sent a ServiceChange with the reason %d", s.Reason)
	switch {
	case s.Termination != h248.Root && s.Termination != "":
		return reply.Command(), func() {
			for id, t := range maps.Clone(g.terminations) {
				if s.Procedure == cbc.Cancel && s.Termination.Match(id) {
					t.fail(why)
				}
			}
		}
	case s.Procedure == cbc.Drain:
		effect = func() {
			g.abandon()
			g.restart.Stop()
			g.state = Draining
		}
	case s.Procedure == cbc.Cancel:
		effect = func() { g.leave(Cancelled, why) }
	case s.Procedure == cbc.LoseCapability || s.Procedure == cbc.RegainCapability: // a call that needs it is refused there, and tries the next
	default:
		reply.Version, reply.Time = min(max(s.Version, r.Version), highestVersion), h248.At(time.Now())
		effect = func() { g.registered(r.Addr, reply.Version, s, why) }
	}
	return reply.Command(), effect
}

func (g *gateway) registered(from h248link.Addr, version int, s cbc.Service, why error) {
	if s.Procedure == cbc.Restart {
		g.leave(Cancelled, why)
	}
	g.peer.Addr, g.peer.Version = from, version
	// It may ask for another port, but not send our requests to another machine.
	if other, ok := s.Address.AddrPort(); ok && other.Addr() == from.IP.Addr() {
		s.Port = other.Port()
	}
	if s.Port != 0 && g.controller.Transport == settings.OverUDP {
		g.peer.Addr.IP = netip.AddrPortFrom(from.IP.Addr(), s.Port)
	}
	if s.Delay == 0 {
		g.join()
	} else {
		g.restart.Start(g.controller.Loop.After, s.Delay, g.join)
	}
}
