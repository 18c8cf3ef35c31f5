package csf

import (
	"iter"
	"maps"
	"slices"

	"github.com/tandemgw/tandem/bicc"
)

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
