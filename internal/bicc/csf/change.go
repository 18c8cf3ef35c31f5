package csf

import (
	"iter"
	"maps"
	"slices"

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

// A Use says what a CIC is doing.
type Use string

// The uses. One that has a call is Busy, even if it is blocked.
const (
	Idle          Use = "idle"
	Busy          Use = "busy"
	Resetting     Use = "resetting"
	Blocked       Use = "blocked"
	BlockedByPeer Use = "blocked-by-peer"
)

// A Run is neighbouring CICs with one use.
type Run struct {
	First, Last bicc.CIC
	Use         Use
}

// Runs yields every CIC of the group, in order.
func (g *Group) Runs() iter.Seq[Run] {
	// The use can change only at these, so idle CICs cost nothing.
	first, end := uint64(g.cfg.First), uint64(g.cfg.Last)+1
	edges := []uint64{first, first + g.reset, end}
	for _, cic := range slices.AppendSeq(slices.Collect(maps.Keys(g.calls)), maps.Keys(g.blocks)) {
		edges = append(edges, uint64(cic), uint64(cic)+1)
	}
	for _, r := range g.requests {
		edges = append(edges, uint64(r.first), uint64(r.first)+uint64(r.cics.Count))
	}
	slices.Sort(edges)
	edges = slices.DeleteFunc(slices.Compact(edges), func(edge uint64) bool { return edge <= first || edge > end })
	return func(yield func(Run) bool) {
		run := Run{First: g.cfg.First, Use: g.use(g.cfg.First)}
		for _, edge := range edges {
			if next := bicc.CIC(edge); edge == end || g.use(next) != run.Use {
				if run.Last = next - 1; !yield(run) {
					return
				}
				run = Run{First: next, Use: g.use(next)}
			}
		}
	}
}

func (g *Group) use(cic bicc.CIC) Use {
	switch c := g.calls[cic]; {
	case c != nil && c.state != resetting:
		return Busy
	case g.blocks[cic]&byUs != 0:
		return Blocked
	case c != nil || g.isResetting(cic):
		return Resetting
	case g.blocks[cic] != 0:
		return BlockedByPeer
	}
	return Idle
}
