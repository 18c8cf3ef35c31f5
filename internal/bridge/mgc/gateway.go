package mgc

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"time"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/h248/cbc"
	"github.com/tandemgw/tandem/internal/h248/h248link"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/settings"
)

const (
	// lostAfter is how many keep-alives may pass with nothing from a BIWF.
	lostAfter      = 5
	highestVersion = 2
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
	source     h248link.Addr // of its latest registration

	state        State
	islands      map[*island]bool
	terminations map[h248.TerminationID]*termination

	orphans bool   // it may have a context that no call owns
	sweep   *sweep // nil but while that is seen to
	swept   time.Time

	lastHeard time.Time
	unheard   time.Time  // since when a request has waited, with nothing from it
	abandon   func()     // its probe, or the last step of joining
	delay     loop.Timer // of its latest ServiceChange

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
	load := len(g.islands)
	if !g.unheard.IsZero() && time.Since(g.unheard) > quiet {
		load += penalty
	}
	if g.state == Draining {
		load += 2 * penalty
	}
	return load
}

// takes reports whether the BIWF is open to a new call. One that is draining with
// no time limit will see an emergency call through, which is better than none.
func (g *gateway) takes(emergency bool) bool {
	return g.state == InService || emergency && g.state == Draining && !g.delay.Running()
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

func isOutOfContact(err error) bool {
	return err != nil && codeOf(err) == 0 || codeOf(err) == h248.CodeNotRegistered
}

// keepAlive also finds a BIWF that registered with an earlier run of ours, and so will not do that again.
func (g *gateway) keepAlive() {
	interval := g.controller.KeepAlive
	g.controller.Loop.After(interval, g.keepAlive)
	if g.state != Away && time.Since(g.lastHeard) > lostAfter*interval {
		g.leave(Away, errors.New("the media gateway is silent"))
	}
	switch {
	case g.state == Joining || g.hasNoPort():
	case g.state == InService && g.orphans && g.sweep == nil && time.Since(g.swept) >= sweepInterval:
		g.startSweep(func(err error) {
			if err != nil && g.state == InService && len(g.islands) == 0 { // it needs no list to be cleared of all
				g.join()
			}
		})
		fallthrough
	default:
		g.abandon()
		g.abandon = g.send(g.probed, cbc.In(h248.NullContext, cbc.Audit(h248.Root, 0)))
	}
}

func (g *gateway) hasNoPort() bool { return g.peer.Addr.IP.IsValid() && g.peer.Addr.IP.Port() == 0 }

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

// enter also ends whatever the last state had under way.
func (g *gateway) enter(state State) {
	g.abandon()
	g.stopSweep()
	g.delay.Stop()
	g.state = state
}

// leave ends every call on the BIWF, but for those that can still go to another.
func (g *gateway) leave(state State, why error) {
	if g.state == InService || len(g.islands) > 0 {
		g.log.Warn("gateway is out of service", "error", why, "contexts", len(g.islands))
	}
	g.enter(state)
	g.reduction = 0
	for i := range maps.Clone(g.islands) {
		i.lose(why)
	}
}

// join puts the BIWF in service. One with no calls of ours is first cleared of any others.
func (g *gateway) join() {
	g.enter(Joining)
	g.reduction = 0
	if len(g.islands) == 0 {
		g.startSweep(func(err error) {
			if err != nil {
				g.leave(Away, err)
				return
			}
			g.abandon = g.watchLoad(func(err error) {
				if isOutOfContact(err) {
					g.leave(Away, err)
					return
				}
				g.state = InService // whether or not it has that package
				g.log.Info("gateway is in service")
			})
		})
		return
	}
	g.state, g.orphans = InService, true
	for i := range maps.Clone(g.islands) {
		i.check()
	}
	g.watchLoad(func(error) {})
}

// watchLoad asks to be told of congestion.
func (g *gateway) watchLoad(done func(error)) (abandon func()) {
	watch := cbc.Termination{ID: h248.Root, Events: &cbc.Events{ID: requestID, Kinds: cbc.Congestion}}
	return g.send(func(_ []h248.Action, err error) { done(err) }, cbc.In(h248.NullContext, watch.Command(h248.Modify)))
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
func (g *gateway) serviceChange(r *h248link.Request, in h248.ContextID, s cbc.Service) (answer h248.Command, effect func()) {
	reply := cbc.Service{Termination: s.Termination}
	why := fmt.Errorf("the media gateway has sent a ServiceChange with the reason %d", s.Reason)
	switch {
	case s.Termination != h248.Root && s.Termination != "":
		return reply.Command(), func() {
			for id, t := range maps.Clone(g.terminations) {
				if s.Procedure == cbc.Cancel && s.Termination.Match(id) && t.isIn(in) {
					t.fail(why)
				}
			}
		}
	case s.Procedure == cbc.Drain:
		effect = func() {
			if g.enter(Draining); s.Delay > 0 { // no Forced need follow
				g.delay.Start(g.controller.Loop.After, s.Delay, func() { g.leave(Cancelled, why) })
			}
		}
	case s.Procedure == cbc.Cancel:
		effect = func() { g.leave(Cancelled, why) }
	case s.Procedure == cbc.LoseCapability || s.Procedure == cbc.RegainCapability: // a call that needs it is refused there, and tries the next
	default:
		reply.Version, reply.Time = min(max(s.Version, r.Version), highestVersion), h248.TimestampFrom(time.Now())
		effect = func() { g.registered(r.Addr, reply.Version, s, why) }
	}
	return reply.Command(), effect
}

func (g *gateway) registered(from h248link.Addr, version int, s cbc.Service, why error) {
	if s.Procedure == cbc.Restart && s.Reason != h248.ReasonWarmBoot { // 8.3.1.1: calls may outlive that
		g.leave(Cancelled, why)
	}
	if from != g.source || s.Procedure != cbc.Restore && s.Procedure != cbc.Reconnect { // 8.3.1.3: those keep the stored address
		g.peer.Addr = from
	}
	g.source, g.peer.Version = from, version
	// It may ask for another port, but not send our requests to another machine.
	if other, ok := s.Address.AddrPort(); ok && other.Addr() == from.IP.Addr() {
		s.Port = other.Port()
	}
	if s.Port != 0 && g.controller.Transport == settings.OverUDP {
		g.peer.Addr.IP = netip.AddrPortFrom(from.IP.Addr(), s.Port)
	}
	if s.Delay == 0 {
		g.join()
		return
	}
	if len(g.islands) > 0 {
		g.enter(Draining)
	} else {
		g.enter(Cancelled)
	}
	g.delay.Start(g.controller.Loop.After, s.Delay, g.join)
}
