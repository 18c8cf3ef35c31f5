package biwf

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/h248/cbc"
	"github.com/tandemgw/tandem/internal/h248/h248link"
	"github.com/tandemgw/tandem/internal/settings"
)

// onRoot runs a command on the gateway as a whole.
func (c *controller) onRoot(command h248.Command) ([]h248.Command, *h248.Error) {
	switch command.Verb {
	case h248.AuditValue:
	case h248.AuditCapability:
		return []h248.Command{c.g.capabilities(command)}, nil
	case h248.ServiceChange:
		if err := c.changeService(cbc.ReadService(command)); err != nil {
			return nil, err
		}
	case h248.Modify:
		if err := c.modifyRoot(command); err != nil {
			return nil, err
		}
	default:
		return nil, h248.Errorf(h248.CodeBadIdentifier, "ROOT is in no context")
	}
	return []h248.Command{c.auditRoot(command)}, nil
}

// modifyRoot takes note of the timers that a controller sets, since some will not go on otherwise.
func (c *controller) modifyRoot(command h248.Command) *h248.Error {
	m := cmp.Or(command.Media, &h248.Media{})
	for _, p := range m.State.Properties {
		if err := h248.CheckProperty(p); err != nil {
			return err
		}
		if _, isNumber := (h248.Parameters{p}).Get(p.Name).Int(); !isNumber || p.Name.Package() != "root" {
			return h248.Errorf(h248.CodeIllegalProperty, "%s", p.Name)
		}
		if p.Name == h248.MaxContexts || p.Name == h248.MaxTerminations {
			return h248.Errorf(h248.CodeReadOnly, "%s", p.Name)
		}
	}
	command.Media = nil
	switch want, err := cbc.Read(command); {
	case err != nil:
		return err
	case m.Streams != nil || m.State.Service != 0 || command.Mux != nil || len(want.Signals) > 0:
		return h248.Errorf(h248.CodeIllegalDescriptor, "ROOT has only timers and an event")
	case want.Events != nil && want.Events.Kinds&^cbc.Congestion != 0:
		return h248.Errorf(h248.CodeCannotDetect, "the one event of ROOT is congestion")
	case want.Events != nil:
		c.events, c.reduction = *want.Events, 0
	}
	for _, p := range m.State.Properties {
		c.timers = append(slices.DeleteFunc(c.timers, func(old h248.Parameter) bool { return old.Name == p.Name }), h248.Set(p.Name, p.Values[0]))
	}
	return nil
}

// changeService follows a change in the controller's own service (8.2.1).
func (c *controller) changeService(s cbc.Service) *h248.Error {
	switch s.Procedure {
	case cbc.HandOff:
		if at, ok := s.Controller.AddrPort(); ok && !c.g.trusts(h248link.Addr{IP: at}) {
			return h248.Errorf(h248.CodeUnauthorized, "%s is no controller of this gateway", at.Addr())
		}
		c.g.loop.Later(func() { c.handOff(s.Controller) }) // after the reply
	case cbc.Restart, cbc.Restore:
		if c.cancellation.Stop(); s.Reason == h248.ReasonColdBoot {
			c.events = cbc.Events{}
			c.clear()
		}
	case cbc.Cancel:
		c.clear()
	case cbc.Drain:
		if s.Delay > 0 {
			c.cancellation.Start(c.g.loop.After, s.Delay, c.clear)
		}
	default:
		return h248.Errorf(h248.CodeUnknownValue, "that method is a gateway's")
	}
	return nil
}

// clear ends all the controller's calls.
func (c *controller) clear() {
	for _, context := range c.contexts() {
		for _, t := range slices.Clone(context.members) {
			t.close()
		}
	}
	c.g.settle()
}

// changeService takes a termination out of service, which silences it, or puts it back (8.2.1.2, 8.2.1.3).
func (t *termination) changeService(s cbc.Service) {
	set := func(out bool) {
		t.outOfService = out
		t.context.connect()
	}
	switch t.cancellation.Stop(); {
	case s.Procedure == cbc.Restart && s.Reason == h248.ReasonColdBoot:
		t.close()
	case s.Procedure == cbc.Cancel:
		set(true)
	case s.Procedure == cbc.Drain && s.Delay > 0:
		t.cancellation.Start(t.g.loop.After, s.Delay, func() { set(true) })
	case s.Procedure == cbc.Restart || s.Procedure == cbc.Restore:
		set(false)
	}
}

// trusts reports whether we may be sent there: to any port of a controller in the settings.
func (g *Gateway) trusts(addr h248link.Addr) bool {
	if !addr.IP.IsValid() {
		return g.cfg.Transport == settings.OverM3UA && addr.PointCode == g.cfg.DPC
	}
	return addr.IP != g.cfg.Listen && slices.ContainsFunc(g.cfg.Controllers, func(c netip.AddrPort) bool { return c.Addr() == addr.IP.Addr() })
}

// locate finds a controller that this one has named, unless a later registration has begun meanwhile.
func (c *controller) locate(mid h248.MID, found func(addr h248link.Addr, ok bool)) {
	attempt := c.attempted
	c.g.link.Locate(mid, c.home.IP.Port(), func(addr h248link.Addr, err error) {
		if !attempt.Equal(c.attempted) {
			return
		}
		ok := err == nil && c.g.trusts(addr)
		if !ok {
			c.g.log.Warn("the controller names another that is not in the settings", "controller", c.home, "named", mid, "error", err)
		}
		found(addr, ok)
	})
}

// redirect follows a ServiceChangeAddress. A connection that works is kept.
func (c *controller) redirect(to h248link.Addr, port uint16) {
	if c.g.cfg.Transport == settings.OverUDP {
		c.peer.Addr.IP = netip.AddrPortFrom(to.IP.Addr(), port)
	}
}

// handOff registers again, with a successor if one is named (8.2.1.1).
func (c *controller) handOff(successor h248.MID) {
	if successor == "" {
		c.registerAfter(0, cbc.HandOff)
		return
	}
	c.locate(successor, func(next h248link.Addr, ok bool) {
		if !ok {
			next = c.home
		}
		c.moveTo(next, cbc.HandOff)
	})
}

// moveTo takes the association, with its calls, to another controller.
func (c *controller) moveTo(addr h248link.Addr, procedure cbc.Procedure) {
	pause := min(time.Duration(c.hops)*hopPause, retryPause)
	c.hops++
	i := slices.IndexFunc(c.g.controllers, func(other *controller) bool { return other != c && other.home == addr })
	if i < 0 {
		c.home = addr
		c.registerAfter(pause, procedure)
		return
	}
	next := c.g.controllers[i]
	for _, context := range c.contexts() {
		context.owner = next
	}
	c.abandon()
	c.timer.Stop()
	if c.state = retired; procedure == cbc.HandOff {
		next.registerAfter(pause, procedure)
	} else if next.state == retired {
		next.registerAfter(pause, cbc.Restart)
	}
}

// announce stops repeating any earlier announcement, which might otherwise have the last word.
func (c *controller) announce(s cbc.Service) {
	if c.announcing != nil {
		c.announcing()
		c.announcing = nil
	}
	if c.state == registered {
		c.announcing = c.request(h248.NullContext, s.Command(), func() bool {
			c.announcing = nil
			return true
		})
	}
}
