// Package mgc puts trunks' media on remote BIWFs, which it drives by Q.1950, behind
// the same interface as the engine in this process.
//
// A call between a trunk and a plain SIP peer, or another trunk, has both its
// terminations in one context on a BIWF, and its audio never comes here. Any other
// call keeps its local context, in which the trunk's place is taken by one end of a
// plain RTP link to the BIWF. All that the relay can do then works on it unchanged.
package mgc

import (
	"log/slog"
	"slices"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/bicc/linkset"
	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/h248/cbc"
	"github.com/tandemgw/tandem/internal/h248/h248link"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/trace"
)

// Config connects a [Controller] to the gateway.
type Config struct {
	*settings.Controller
	Local   anchor.Gateway
	Tones   *settings.Tones
	Loop    *loop.Loop
	Log     *slog.Logger
	Tap     *trace.Tap
	Network h248link.Network
	LinkSet *linkset.Set
}

// A Controller drives the BIWFs. But for Close, its methods run on the loop.
type Controller struct {
	Config
	link     *h248link.Link
	gateways []*gateway
	resumed  map[resumedKey]*island // only while the gateway starts
	turn     int
}

// Status is a BIWF as the admin API shows it.
type Status struct {
	Name     string `json:"name"`
	State    State  `json:"state"`
	Contexts int    `json:"contexts"`
	// Reduction is the percentage of new calls that it has asked to be spared.
	Reduction int `json:"reduction_percent"`
}

// New starts to look for the BIWFs. It must come before the link set starts.
func New(cfg Config) (c *Controller, err error) {
	c = &Controller{Config: cfg, resumed: map[resumedKey]*island{}}
	cfg.Loop.Later(func() { c.resumed = nil })
	link := h248link.Config{
		H248: &cfg.H248, LinkSet: cfg.LinkSet, Network: cfg.Network, Loop: cfg.Loop, Tap: cfg.Tap, Log: cfg.Log,
		Admit: func(from h248link.Addr) bool { return c.gatewayAt(from) != nil }, Handle: c.handle, Concerns: c.concerns,
	}
	for _, g := range cfg.Gateways {
		link.PointCodes = append(link.PointCodes, g.DPC)
	}
	if c.link, err = h248link.Open(link); err != nil {
		return nil, err
	}
	for i := range cfg.Gateways {
		c.gateways = append(c.gateways, newGateway(c, &cfg.Gateways[i]))
	}
	return c, nil
}

// NewContext implements [anchor.Gateway].
func (c *Controller) NewContext(failed func(error)) anchor.Context {
	return &context{controller: c, local: c.Local.NewContext(failed), failed: failed, verdicts: verdicts{}}
}

// Status returns every BIWF, in the order of the settings.
func (c *Controller) Status() (all []Status) {
	for _, g := range c.gateways {
		all = append(all, Status{g.Name, g.state, len(g.islands), g.reduction})
	}
	return all
}

// Close closes the sockets. The loop must have stopped.
func (c *Controller) Close() { c.link.Close() }

func (c *Controller) gatewayAt(from h248link.Addr) *gateway {
	for _, g := range c.gateways {
		if g.isAt(from) {
			return g
		}
	}
	return nil
}

// choose returns the least loaded of those BIWFs that can take an island, or nil.
// One that has gone quiet comes late, and one that is draining last.
func (c *Controller) choose(i *island) *gateway {
	c.turn = (c.turn + 1) % len(c.gateways)
	candidates := slices.DeleteFunc(slices.Concat(c.gateways[c.turn:], c.gateways[:c.turn]), func(g *gateway) bool {
		return !g.takes(i.where.Emergency) || !slices.Contains(i.where.Gateways, g.Name) || !i.fits(g) || slices.Contains(i.tried, g)
	})
	slices.SortStableFunc(candidates, func(a, b *gateway) int { return a.load() - b.load() })
	for _, g := range candidates {
		if i.where.Emergency || i.verdicts.admit(g) {
			return g
		}
	}
	return nil
}

// verdicts say which BIWFs have admitted a call. Each is asked once, or a call with two legs would have two chances.
type verdicts map[*gateway]bool

func (v verdicts) admit(g *gateway) bool {
	if _, asked := v[g]; !asked {
		v[g] = g.admits()
	}
	return v[g]
}

// handle answers a BIWF's request, and only then acts on it.
func (c *Controller) handle(r *h248link.Request, reply func(h248.Transaction)) {
	g := c.gatewayAt(r.Addr)
	// One that registered with an earlier run of ours, or has connected anew, shows its port only by speaking.
	if g.heard(); g.Address.Port() == 0 && (g.state == Away || c.Transport != settings.OverUDP) {
		g.peer.Addr = r.Addr
	}
	replies, effects := g.execute(r)
	reply(h248.Transaction{Actions: replies})
	for _, effect := range effects {
		effect()
	}
}

// execute answers a request, up to the first command that fails and is not optional (H.248.1 8).
func (g *gateway) execute(r *h248link.Request) (replies []h248.Action, effects []func()) {
	for _, action := range r.Actions {
		done := h248.Action{Context: action.Context}
		if len(action.Commands) == 0 {
			done.Error = h248.Errorf(h248.CodeIllegalAction, "a controller has no contexts")
			return append(replies, done), effects
		}
		for _, command := range action.Commands {
			answer, effect := g.run(r, action.Context, command)
			if done.Commands = append(done.Commands, answer); effect != nil {
				effects = append(effects, effect)
			}
			if answer.Error != nil && !command.Optional {
				return append(replies, done), effects
			}
		}
		replies = append(replies, done)
	}
	return replies, effects
}

func (g *gateway) run(r *h248link.Request, in h248.ContextID, command h248.Command) (answer h248.Command, effect func()) {
	answer = h248.Command{Verb: command.Verb, Termination: command.Termination}
	switch t := g.terminations[command.Termination]; {
	case command.Verb == h248.ServiceChange:
		return g.serviceChange(r, in, cbc.ReadService(command))
	case command.Verb != h248.Notify:
		answer.Error = h248.Errorf(h248.CodeUnknownCommand, "a controller takes only Notify and ServiceChange")
	case command.Termination == h248.Root:
		return answer, func() { g.notified(cbc.ReadNotification(command)) }
	case t != nil && t.isIn(in):
		return answer, func() { t.notified(cbc.ReadNotification(command)) }
	}
	return answer, nil // which for a Notify means that it has crossed our Subtract
}
