package biwf

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/h248/cbc"
	"github.com/tandemgw/tandem/internal/h248/h248link"
	"github.com/tandemgw/tandem/internal/loop"
)

const (
	latestVersion = 2
	// retryPause follows a registration that was refused, and grows up to it while controllers send us on.
	retryPause = 2 * time.Second
	hopPause   = retryPause / 8
	// turn is how long a controller has to answer when there is another to try.
	turn = 3 * time.Second
	// crossing is how long a command waits for the reply to our first registration, which it may have overtaken.
	crossing = time.Second
)

type state uint8

const (
	registering state = iota
	registered
	// retired has sent us to another of our controllers.
	retired
)

// A controller is our association with one call server, which owns the contexts that it makes.
type controller struct {
	g          *Gateway
	candidates []h248link.Addr
	// home is where we register. Later requests go to peer, which the controller may move.
	home h248link.Addr
	peer *h248link.Peer

	state     state
	procedure cbc.Procedure // of the registration under way
	attempted time.Time
	abandon   func()
	timer     loop.Timer // the next registration or keep-alive
	epoch     int        // counts registrations, so that what became of an earlier one's requests is not held against this one
	hops      int
	offer     int
	// last is where we were last registered. It is nil until we have been, and early waits for that.
	last  *h248link.Addr
	early []*func()

	// These are ROOT's.
	events       cbc.Events
	timers       h248.Parameters
	reduction    int
	reporting    bool   // a report of our load awaits its reply
	announcing   func() // abandons the ServiceChange that awaits its reply; nil if there is none
	cancellation loop.Timer
}

func (g *Gateway) newController(candidates ...h248link.Addr) *controller {
	return &controller{
		g: g, candidates: candidates, home: candidates[0], offer: latestVersion, abandon: func() {},
		peer: &h248link.Peer{Addr: candidates[0], Encoding: g.cfg.Encoding},
	}
}

func (c *controller) registerAfter(pause time.Duration, procedure cbc.Procedure) {
	c.abandon()
	c.state, c.procedure, c.attempted = registering, procedure, time.Now()
	c.timer.Start(c.g.loop.After, pause, c.register)
}

// register sends a registration, in version 1 (8.3.1.1 to 8.3.1.3; H.248.1 11.3).
func (c *controller) register() {
	c.abandon()
	if c.timer.Stop(); c.g.closing {
		return
	}
	s := cbc.Service{Procedure: c.procedure, Version: c.offer, Time: h248.TimestampFrom(time.Now())}
	switch {
	case s.Procedure == cbc.Restart && c.last != nil:
		s.Reason = h248.ReasonWarmBoot
	case s.Procedure == cbc.Reconnect && *c.last != c.home:
		s.Procedure = cbc.Failover
	}
	c.attempted, c.peer.Addr, c.peer.Version = time.Now(), c.home, 1
	c.abandon = c.g.link.Send(c.peer, []h248.Action{cbc.In(h248.NullContext, s.Command())}, c.answered)
	if len(c.candidates) > 1 || c.home != c.candidates[0] {
		c.timer.Start(c.g.loop.After, turn, func() { c.tryNext(0) })
	}
}

func (c *controller) tryNext(pause time.Duration) {
	c.home = c.candidates[(slices.Index(c.candidates, c.home)+1)%len(c.candidates)]
	c.registerAfter(pause, c.procedure)
}

func (c *controller) answered(reply *h248link.Reply, err error) {
	if err == nil {
		err = reply.Err()
	}
	if err != nil {
		c.g.log.Warn("the gateway is not registered; trying on", "controller", c.home, "error", err)
		refusal, refused := errors.AsType[*h248.Error](err)
		switch {
		case !refused:
			c.tryNext(hopPause)
		case refusal.Code == h248.CodeVersion && c.offer > 1:
			c.offer = 1
			c.registerAfter(0, c.procedure)
		case c.procedure != cbc.Restart: // it may have restarted, and take only a new gateway
			c.registerAfter(0, cbc.Restart)
		default:
			c.offer = latestVersion
			c.tryNext(retryPause)
		}
		return
	}
	var s cbc.Service
	if len(reply.Actions) > 0 && len(reply.Actions[0].Commands) > 0 {
		s = cbc.ReadService(reply.Actions[0].Commands[0])
	}
	s.Version = min(cmp.Or(s.Version, reply.Version), c.offer)
	if c.timer.Stop(); s.Controller == "" || s.Controller == reply.MID { // some name themselves
		c.enter(s)
		return
	}
	c.locate(s.Controller, func(next h248link.Addr, ok bool) {
		switch {
		case next == c.home:
			c.enter(s)
		case ok:
			c.moveTo(next, c.procedure)
		default:
			c.tryNext(retryPause)
		}
	})
}

// enter begins service under a controller that has taken our registration.
func (c *controller) enter(reply cbc.Service) {
	c.g.log.Info("registered", "controller", c.home, "version", reply.Version)
	c.state, c.last, c.hops, c.reduction, c.peer.Version = registered, new(c.home), 0, 0, reply.Version
	c.epoch++
	if reply.Port != 0 && c.home.IP.IsValid() {
		c.redirect(c.home, reply.Port)
	} else if reply.Address != "" {
		c.locate(reply.Address, func(at h248link.Addr, ok bool) {
			if ok {
				c.redirect(at, at.IP.Port())
			}
		})
	}
	if c.heard(); c.g.draining {
		c.announce(cbc.Service{Procedure: cbc.Drain})
	}
	for len(c.early) > 0 {
		(*c.early[0])()
	}
	for _, context := range c.contexts() {
		for _, t := range context.members {
			t.flush()
		}
	}
	c.g.watchLoad()
}

// lose starts to look for a controller that is out of contact, or no longer knows us. Its calls go on (9.1.1.2).
func (c *controller) lose(why error) {
	if c.state != registered {
		return
	}
	c.g.log.Warn("contact with the controller is lost", "controller", c.home, "error", why)
	c.registerAfter(0, cbc.Reconnect)
	for _, other := range c.g.controllers {
		if other.state == retired {
			other.registerAfter(0, cbc.Restart)
		}
	}
}

// heard puts off the keep-alive, which is a report of our load (C.7.1.1).
func (c *controller) heard() {
	if c.state != registered {
		return
	}
	if c.timer.Stop(); c.g.cfg.KeepAlive > 0 {
		c.timer.Start(c.g.loop.After, c.g.cfg.KeepAlive, func() {
			c.reportLoad()
			c.heard() // again later, if a report from before this registration was in the way
		})
	}
}

// handle runs a request from the controller.
func (c *controller) handle(r *h248link.Request, reply func(h248.Transaction)) {
	switch c.heard(); {
	case c.g.closing:
		reply(h248.Transaction{Error: h248.Errorf(h248.CodeUnavailable, "the gateway is stopping")})
		return
	case c.state == registered:
		c.peer.Version = max(r.Version, 1)
	case c.state == retired:
		c.registerAfter(0, cbc.Restart)
	case time.Since(c.attempted) > crossing: // it is back, and need not wait for our back-off
		c.registerAfter(0, c.procedure)
	}
	run := func() {
		c.g.loop.OnPanic(func() { reply(h248.Transaction{Error: &h248.Error{Code: h248.CodeInternal}}) })
		reply(h248.Transaction{Actions: c.execute(r.Actions)})
	}
	if c.last != nil || !slices.ContainsFunc(r.Actions, changesCalls) {
		run()
		return
	}
	var conclude func()
	cancel := c.g.loop.After(crossing, func() { conclude() })
	conclude = func() {
		cancel()
		if c.early = slices.DeleteFunc(c.early, func(f *func()) bool { return f == &conclude }); c.last != nil {
			run()
		} else {
			reply(h248.Transaction{Error: &h248.Error{Code: h248.CodeNotRegistered}}) // H.248.1 11.2
		}
	}
	c.early = append(c.early, &conclude)
}

func changesCalls(a h248.Action) bool {
	return slices.ContainsFunc(a.Commands, func(c h248.Command) bool { return !isAudit(c) && c.Verb != h248.ServiceChange })
}
