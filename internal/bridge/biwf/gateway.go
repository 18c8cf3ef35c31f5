// Package biwf is a media gateway for a Q.1950 controller: a thin H.248 front on
// the local relay. All its state belongs to one loop.
package biwf

import (
	"errors"
	"log/slog"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/bicc/linkset"
	"github.com/tandemgw/tandem/internal/bicc/m3ua"
	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/h248/cbc"
	"github.com/tandemgw/tandem/internal/h248/h248link"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/trace"
)

const (
	loopBacklog  = 4096
	pollInterval = 20 * time.Millisecond
	// farewell is how long controllers get to confirm the last ServiceChange.
	farewell = time.Second
)

// A Gateway is a running BIWF. Its exported methods are safe for concurrent use.
type Gateway struct {
	cfg   *settings.BIWF
	log   *slog.Logger
	loop  *loop.Loop
	media anchor.Local
	tap   trace.Tap
	links *linkset.Set // nil but on M3UA
	link  *h248link.Link
	post  *post

	controllers  []*controller
	contexts     map[h248.ContextID]*context
	terminations map[h248.TerminationID]*termination
	touched      map[*context]bool
	// Ids start anywhere, so that those from before a restart name nothing.
	lastContext, lastTermination uint32

	draining, closing bool
	loadTimer         loop.Timer
}

// Start opens the gateway's socket, and has it register.
func Start(s *settings.Settings, engine *media.Engine, network h248link.Network, log *slog.Logger) (*Gateway, error) {
	g := &Gateway{
		cfg: s.BIWF, log: log, loop: loop.New(log, loopBacklog), post: &post{Network: network},
		contexts: map[h248.ContextID]*context{}, terminations: map[h248.TerminationID]*termination{}, touched: map[*context]bool{},
		lastContext: rand.Uint32N(maxID), lastTermination: rand.Uint32N(maxID),
	}
	g.media = anchor.Local{Engine: engine, Loop: g.loop}
	g.addControllers()
	err := errors.New("the gateway did not start")
	g.loop.Do(func() { err = g.open(s.Links) })
	if err != nil {
		g.stop()
		return nil, err
	}
	return g, nil
}

// addControllers makes one for each address (9.2.2.2), or on a transport with one connection at a time, one that tries them in turn.
func (g *Gateway) addControllers() {
	addrs := []h248link.Addr{{PointCode: g.cfg.DPC}}
	if g.cfg.Transport != settings.OverM3UA {
		addrs = nil
	}
	for _, ip := range g.cfg.Controllers {
		addrs = append(addrs, h248link.Addr{IP: ip})
	}
	if g.cfg.Transport != settings.OverUDP {
		g.controllers = append(g.controllers, g.newController(addrs...))
		return
	}
	for _, addr := range addrs {
		g.controllers = append(g.controllers, g.newController(addr))
	}
}

func (g *Gateway) open(links []settings.Link) (err error) {
	if g.cfg.Transport == settings.OverM3UA {
		links = slices.DeleteFunc(slices.Clone(links), func(l settings.Link) bool { return !slices.Contains(g.cfg.Links, l.Name) }) // the rest are for trunks
		g.links = linkset.New(linkset.Config{Links: links, Network: g.post, Loop: g.loop, Tap: &g.tap, Log: g.log})
	}
	g.link, err = h248link.Open(h248link.Config{
		H248: &g.cfg.H248, Gateway: true, LinkSet: g.links, PointCodes: []m3ua.PointCode{g.cfg.DPC},
		Network: g.post, Loop: g.loop, Tap: &g.tap, Log: g.log,
		Admit:  func(from h248link.Addr) bool { return g.controllerAt(from) != nil },
		Handle: func(r *h248link.Request, reply func(h248.Transaction)) { g.controllerAt(r.Addr).handle(r, reply) },
		Lost: func(at h248link.Addr) {
			if c := g.controllerAt(at); c != nil {
				c.lose(errors.New("the connection has gone"))
			}
		},
	})
	if err == nil && g.links != nil {
		err = g.links.Start()
	}
	if err != nil {
		return err
	}
	wait := rand.N(g.cfg.RegisterWithin + 1) // H.248.1 9.2: gateways that start together must not all call at once
	for _, c := range g.controllers {
		c.registerAfter(wait, cbc.Restart)
	}
	return nil
}

func (g *Gateway) controllerAt(addr h248link.Addr) *controller {
	for _, c := range g.controllers {
		if addr == c.home || addr == c.peer.Addr {
			return c
		}
	}
	return nil
}

// announce tells every registered controller of a change in our service (8.3.1.4, 8.3.1.5).
func (g *Gateway) announce(s cbc.Service) {
	for _, c := range g.controllers {
		c.announce(s)
	}
}

// Drain refuses all but emergency calls from now on, or takes calls again, and tells the controllers.
func (g *Gateway) Drain(on bool) {
	g.loop.Do(func() {
		if on == g.draining {
			return
		}
		g.log.Info("changing service", "draining", on)
		if g.draining = on; on {
			g.announce(cbc.Service{Procedure: cbc.Drain})
		} else {
			g.announce(cbc.Service{Procedure: cbc.Restore})
		}
	})
}

// Close lets calls go on for the drain time, and then cancels service and ends them.
func (g *Gateway) Close() {
	g.loop.Do(func() {
		if g.draining = true; len(g.contexts) > 0 && g.cfg.Drain > 0 {
			g.announce(cbc.Service{Procedure: cbc.Drain, Delay: g.cfg.Drain + time.Second - 1})
		}
	})
	g.await(g.cfg.Drain, func() bool { return len(g.contexts) == 0 })
	g.loop.Do(func() {
		g.closing = true
		for _, t := range g.terminations {
			t.close()
		}
		g.announce(cbc.Service{Procedure: cbc.Cancel})
	})
	g.await(farewell, func() bool {
		return !slices.ContainsFunc(g.controllers, func(c *controller) bool { return c.announcing != nil })
	})
	g.stop()
}

func (g *Gateway) await(limit time.Duration, done func() bool) {
	for deadline, over := time.Now().Add(limit), false; time.Now().Before(deadline); time.Sleep(pollInterval) {
		if g.loop.Do(func() { over = done() }); over {
			return
		}
	}
}

func (g *Gateway) stop() {
	g.loop.Stop()
	<-g.loop.Done()
	if g.link != nil {
		g.link.Close()
	}
	if g.links != nil {
		g.links.Close()
	}
}
