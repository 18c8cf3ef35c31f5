package csf

import (
	"cmp"
	"slices"

	"github.com/tandemgw/tandem/bicc"
)

// resetWindow is how many GRS may await their GRA, so that a large trunk does not flood its link.
const resetWindow = 64

// A block says why no call may be placed on a CIC.
type block uint8

const (
	byPeer block = 1 << iota
	byPeerHardware
	unequipped
	byUsForMaintenance
	byUsForHardware

	atPeer = byPeer | byPeerHardware | unequipped
	byUs   = byUsForMaintenance | byUsForHardware
)

func (g *Group) setBlock(cic bicc.CIC, b block, on bool) {
	if on {
		g.blocks[cic] |= b
	} else if g.blocks[cic] &^= b; g.blocks[cic] == 0 {
		delete(g.blocks, cic)
	}
}

// A request is a GRS, a CGB or a CGU that awaits its acknowledgement.
type request struct {
	requestKey
	repeater
	cics bicc.Range
}

type requestKey struct {
	kind  bicc.MessageType
	first bicc.CIC
	why   bicc.Supervision
}

// compareRequests puts resets first, since they undo blocking.
func compareRequests(a, b *request) int {
	return cmp.Or(cmp.Compare(a.kind, b.kind), cmp.Compare(a.first, b.first), cmp.Compare(a.why, b.why))
}

// ask runs T22 and T23 for a GRS, T18 and T19 for a CGB, and T20 and T21 for a CGU.
func (g *Group) ask(kind bicc.MessageType, why bicc.Supervision, cics bicc.Range) {
	r := &request{requestKey: requestKey{kind, cics.First, why}, cics: cics}
	g.settle(r.requestKey)
	g.requests[r.requestKey] = r
	params := []bicc.Param{cics.Param()}
	if kind != bicc.GRS {
		params = append(params, why.Param())
	}
	r.start(g, func() {
		if kind == bicc.GRS && g.resetAroundCalls(cics) {
			g.settle(r.requestKey)
			g.resetMore()
			return
		}
		g.reply(cics.First, kind, params...)
	}, func() { g.alarm(kind, cics.First) })
}

// resetAroundCalls sends RSC for each idle CIC of a run in which the peer has placed a call
// meanwhile, and reports whether it has. A GRS would end that call there and leave it up here.
func (g *Group) resetAroundCalls(cics bicc.Range) (inUse bool) {
	for cic := range cics.All() {
		inUse = inUse || g.calls[cic] != nil && g.calls[cic].state < releasing
	}
	for cic := range cics.All() {
		if inUse && g.calls[cic] == nil {
			g.take(cic).reset()
		}
	}
	return inUse
}

func (g *Group) alarm(kind bicc.MessageType, cic bicc.CIC) {
	if g.available {
		g.cfg.Logger.Error("the exchange does not acknowledge", "message", kind.String(), "cic", uint32(cic))
	}
}

func (g *Group) settle(key requestKey) {
	if r := g.requests[key]; r != nil {
		r.stop()
		delete(g.requests, key)
	}
}

// groupOf returns the aligned run of CICs that is reset and blocked with cic.
func (g *Group) groupOf(cic bicc.CIC) (first bicc.CIC, count int) {
	first = cic - (cic-g.cfg.First)%bicc.MaxGroup
	return first, int(min(g.cfg.Last-first, bicc.MaxGroup-1)) + 1
}

func (g *Group) isResetting(cic bicc.CIC) bool {
	first, _ := g.groupOf(cic)
	return uint64(cic-g.cfg.First) >= g.reset || g.requests[requestKey{kind: bicc.GRS, first: first}] != nil
}

// Reset ends every call, and brings every CIC to idle at both ends with GRS.
func (g *Group) Reset() {
	g.reset = 0
	for _, c := range g.sorted() {
		c.free()
		c.report(own(bicc.CauseTemporaryFailure))
	}
	g.resetMore()
}

func (g *Group) resetMore() {
	outstanding := 0
	for key := range g.requests {
		if key.kind == bicc.GRS {
			outstanding++
		}
	}
	for g.available && !g.retired && g.reset < g.size() && outstanding < resetWindow {
		first, count := g.groupOf(g.cfg.First + bicc.CIC(g.reset))
		g.reset += uint64(count)
		switch cics := (bicc.Range{First: first, Count: count}); {
		case g.resetAroundCalls(cics):
		case count > 1:
			g.ask(bicc.GRS, 0, cics)
			outstanding++
		case g.calls[first] == nil: // a GRS names at least two
			g.take(first).reset()
		}
	}
}

// Block tells the peer to place no calls on those CICs, and places none itself. For a hardware failure it ends their calls too.
func (g *Group) Block(first, last bicc.CIC, why bicc.Supervision) { g.block(first, last, why, true) }

// Unblock undoes a Block for the same reason.
func (g *Group) Unblock(first, last bicc.CIC, why bicc.Supervision) { g.block(first, last, why, false) }

func ours(why bicc.Supervision) block {
	if why == bicc.HardwareFailure {
		return byUsForHardware
	}
	return byUsForMaintenance
}

func (g *Group) block(first, last bicc.CIC, why bicc.Supervision, on bool) {
	first, last = max(first, g.cfg.First), min(last, g.cfg.Last)
	for at := uint64(first); at <= uint64(last); {
		start, count := g.groupOf(bicc.CIC(at))
		for ; at <= uint64(last) && at < uint64(start)+uint64(count); at++ {
			if g.setBlock(bicc.CIC(at), ours(why), on); on && why == bicc.HardwareFailure {
				g.clear(bicc.CIC(at))
			}
		}
		if g.isResetting(start) {
			continue // its GRA brings the CGB
		}
		// Each message states the whole run, and so replaces an earlier one that is still being repeated.
		if !on {
			g.tell(bicc.CGU, why, start, count, func(cic bicc.CIC) bool { return g.blocks[cic]&ours(why) == 0 })
		}
		if blocking, _ := g.span(start, count); on || g.requests[requestKey{bicc.CGB, blocking, why}] != nil {
			g.announce(start, count)
		}
		if unblocking, _ := g.span(start, count); on && g.requests[requestKey{bicc.CGU, unblocking, why}] != nil {
			g.tell(bicc.CGU, why, start, count, func(cic bicc.CIC) bool { return g.blocks[cic]&ours(why) == 0 })
		}
	}
}

// span widens a run of one, since a group message names at least two CICs.
func (g *Group) span(first bicc.CIC, count int) (bicc.CIC, int) {
	if count == 1 && first > g.cfg.First {
		first--
	}
	return first, max(count, 2)
}

func (g *Group) tell(kind bicc.MessageType, why bicc.Supervision, start bicc.CIC, count int, marked func(bicc.CIC) bool) {
	first, count := g.span(start, count)
	cics := bicc.NewRange(first, count, func(cic bicc.CIC) bool { return cic >= start && g.has(cic) && marked(cic) })
	if g.settle(requestKey{kind, first, why}); slices.Max(cics.Status) > 0 {
		g.ask(kind, why, cics)
	}
}

// announce sends a CGB for what we have blocked in the runs that hold those CICs.
func (g *Group) announce(first bicc.CIC, count int) {
	for at, end := uint64(max(first, g.cfg.First)), min(uint64(first)+uint64(count), uint64(g.cfg.Last)+1); at < end; {
		start, n := g.groupOf(bicc.CIC(at))
		for _, why := range []bicc.Supervision{bicc.Maintenance, bicc.HardwareFailure} {
			g.tell(bicc.CGB, why, start, n, func(cic bicc.CIC) bool { return g.blocks[cic]&ours(why) != 0 })
		}
		at = uint64(start) + uint64(n)
	}
}

// supervise handles a group message.
func (g *Group) supervise(m *bicc.Message) {
	cics, err := m.Range()
	why := m.Supervision()
	switch {
	case err != nil || why > bicc.HardwareFailure:
		g.dropped++
		return
	case cics.First > g.cfg.Last || cics.First+bicc.CIC(cics.Count-1) < g.cfg.First:
		if g.dropped++; m.Type == bicc.GRS || m.Type == bicc.CGB || m.Type == bicc.CGU {
			g.reply(m.CIC, bicc.UCIC)
		}
		return
	}
	switch m.Type {
	case bicc.GRS:
		g.receiveGRS(cics)
	case bicc.GRA:
		g.receiveGRA(cics)
	case bicc.CGB, bicc.CGU:
		g.receiveBlocking(m.Type, why, cics)
	case bicc.CGBA:
		g.settle(requestKey{bicc.CGB, cics.First, why})
	default:
		g.settle(requestKey{bicc.CGU, cics.First, why})
	}
}

func (g *Group) receiveGRS(cics bicc.Range) {
	var cleared []*Call
	for cic := range cics.All() {
		if g.setBlock(cic, atPeer, false); g.calls[cic] != nil {
			cleared = append(cleared, g.calls[cic])
		}
	}
	g.reply(cics.First, bicc.GRA, bicc.NewRange(cics.First, cics.Count, func(cic bicc.CIC) bool { return g.blocks[cic]&byUsForMaintenance != 0 }).Param())
	g.announce(cics.First, cics.Count)
	for _, c := range cleared { // after the GRA, since a call may be tried again
		c.clear()
	}
}

func (g *Group) receiveGRA(cics bicc.Range) {
	key := requestKey{kind: bicc.GRS, first: cics.First}
	if r := g.requests[key]; r == nil || r.cics.Count != cics.Count {
		return
	}
	g.settle(key)
	for cic, blocked := range cics.All() {
		g.setBlock(cic, byPeer, blocked)
	}
	g.announce(cics.First, cics.Count)
	g.resetMore()
}

func (g *Group) receiveBlocking(kind bicc.MessageType, why bicc.Supervision, cics bicc.Range) {
	b, ack := byPeer, bicc.CGBA
	if why == bicc.HardwareFailure {
		b = byPeerHardware
	}
	if kind == bicc.CGU {
		ack = bicc.CGUA
	}
	var marked []bicc.CIC
	for cic, isMarked := range cics.All() {
		if isMarked && g.has(cic) {
			g.setBlock(cic, b, kind == bicc.CGB)
			marked = append(marked, cic)
		}
	}
	g.reply(cics.First, ack, why.Param(), cics.Param())
	for _, cic := range marked {
		switch c := g.calls[cic]; {
		case kind == bicc.CGU || c == nil:
		case why == bicc.HardwareFailure:
			c.clear()
		case c.state == seized: // the peer will ignore our IAM
			c.retry(bicc.CauseNoCircuit)
			g.take(cic).release(own(bicc.CauseUnspecified))
		}
	}
}

func (g *Group) receiveRSC(cic bicc.CIC) {
	g.setBlock(cic, atPeer, false)
	if g.blocks[cic]&byUs != 0 {
		g.announce(cic, 1)
	}
	g.reply(cic, bicc.RLC)
	g.clear(cic)
}

// receiveUCIC takes a CIC out of use until the peer uses or resets it.
func (g *Group) receiveUCIC(cic bicc.CIC) {
	if g.blocks[cic]&unequipped == 0 {
		g.cfg.Logger.Warn("the exchange does not have this CIC", "cic", uint32(cic))
	}
	g.setBlock(cic, unequipped, true)
	if r := g.requests[requestKey{kind: bicc.GRS, first: cic}]; r != nil {
		for other := range r.cics.All() {
			g.setBlock(other, unequipped, true)
		}
		g.settle(r.requestKey)
		g.resetMore()
	}
	for _, why := range []bicc.Supervision{bicc.Maintenance, bicc.HardwareFailure} {
		g.settle(requestKey{bicc.CGB, cic, why})
		g.settle(requestKey{bicc.CGU, cic, why})
	}
	g.clear(cic)
}

func (g *Group) clear(cic bicc.CIC) {
	if c := g.calls[cic]; c != nil {
		c.clear()
	}
}
