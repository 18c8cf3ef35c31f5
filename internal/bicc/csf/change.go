package csf

import (
	"maps"

	"github.com/tandemgw/tandem/bicc"
)

// Change replaces the configuration. Every call goes on, even on a CIC that the
// group no longer has. New CICs are reset before they are used, but for
// those on which one of the others, to the same peer, has a call: it is taken over.
func (g *Group) Change(cfg Config, others ...*Group) {
	old := g.cfg
	g.setConfig(cfg)
	for _, other := range others {
		g.adopt(other)
	}
	if cfg.First == old.First && cfg.Last == old.Last {
		return
	}
	g.reset = min(g.reset, g.size()) / bicc.MaxGroup * bicc.MaxGroup
	if len(g.requests) > 0 || cfg.First != old.First { // the runs have moved, or one may never be acknowledged
		g.reset = 0
		g.settleAll()
	}
	maps.DeleteFunc(g.blocks, func(cic bicc.CIC, _ block) bool { return !g.has(cic) })
	g.resetMore()
}

// Resume takes up a call that an earlier process had answered, so that its CIC is not
// reset. It must come before the peer can be reached, and returns nil if the CIC is taken.
func (g *Group) Resume(cic bicc.CIC, h Handler) *Call {
	if g.calls[cic] != nil {
		return nil
	}
	c := g.take(cic)
	c.state, c.handler = answered, h
	if !g.grace.Running() {
		g.awaitPeer()
	}
	return c
}

// Retire gives up every CIC, each as soon as it is idle.
func (g *Group) Retire() {
	g.retired, g.reset = true, g.size()
	g.settleAll()
	clear(g.blocks)
}

func (g *Group) settleAll() {
	for key := range g.requests {
		g.settle(key)
	}
}

// InUse reports whether any CIC has a call, or a release that the peer is still to confirm.
func (g *Group) InUse() bool {
	for _, c := range g.calls {
		if c.state < releasing || c.state == releasing && g.available {
			return true
		}
	}
	return false
}

func (g *Group) adopt(other *Group) {
	for cic, c := range other.calls {
		if g != other && g.has(cic) && g.calls[cic] == nil {
			delete(other.calls, cic)
			g.calls[cic], c.group = c, g
		}
	}
}

// Owns reports whether messages for a CIC are for this group.
func (g *Group) Owns(cic bicc.CIC) bool { return g.has(cic) || g.calls[cic] != nil }
