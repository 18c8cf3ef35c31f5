package biwf

import (
	"time"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/h248/cbc"
)

const (
	// congested is the load, in percent of what ordinary calls may use, from which controllers are asked to hold back.
	congested = 80
	// reductionStep and reportInterval keep a load that wavers from flooding them.
	reductionStep  = 10
	reportInterval = time.Second
)

// load returns the percentage in use of what ordinary calls may have: of contexts, and of ports.
func (g *Gateway) load() (contexts, ports int) {
	const each = 2 // terminations in a call
	return 100 * len(g.contexts) / (g.cfg.Contexts - g.cfg.EmergencyReserve),
		100 * g.media.Engine.Stats().Terminations / max(g.cfg.Terminations-each*g.cfg.EmergencyReserve, 1)
}

// admit decides on a new termination, which may be its context's first (F.7.1.1).
func (g *Gateway) admit(first, emergency bool) *h248.Error {
	switch contexts, ports := g.load(); {
	case first && len(g.contexts) >= g.cfg.Contexts:
		return h248.Errorf(h248.CodeNoContexts, "all %d are in use", g.cfg.Contexts)
	case emergency:
	case first && g.draining:
		return h248.Errorf(h248.CodeUnavailable, "the gateway is going out of service")
	case first && contexts >= 100 || ports >= 100:
		return h248.Errorf(h248.CodeNoResources, "what is left is for emergency calls")
	}
	return nil
}

func (g *Gateway) reduction() int {
	contexts, ports := g.load()
	return min(max(max(contexts, ports)-congested, 0)*100/(100-congested), 100) / reductionStep * reductionStep
}

// watchLoad tells each controller that has asked how much to hold back, when that has changed (C.7.2.1).
func (g *Gateway) watchLoad() {
	if g.loadTimer.Running() {
		return
	}
	reduction := g.reduction()
	for _, c := range g.controllers {
		if c.state == registered && c.events.Kinds&cbc.Congestion != 0 && c.reduction != reduction && !c.reporting {
			g.loop.Later(c.reportLoad) // after the reply
			g.loadTimer.Start(g.loop.After, reportInterval, g.watchLoad)
		}
	}
}

// reportLoad sends one report at a time, so that the repeat of an old one cannot have the last word.
func (c *controller) reportLoad() {
	if c.reporting {
		return
	}
	c.reporting, c.reduction = true, c.g.reduction()
	n := cbc.Notification{Termination: h248.Root, ID: c.events.ID, Events: []cbc.Event{{Kind: cbc.Congestion, Reduction: c.reduction}}}
	c.request(h248.NullContext, n.Command(), func() bool {
		c.reporting = false
		c.g.watchLoad()
		return true
	})
}
