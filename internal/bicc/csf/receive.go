package csf

import "github.com/tandemgw/tandem/bicc"

// Receive handles one message from the peer, which handlers may keep.
func (g *Group) Receive(data []byte) {
	m, err := bicc.Parse(data)
	if err != nil {
		g.dropped++
		return
	}
	switch m.Type {
	case bicc.GRS, bicc.GRA, bicc.CGB, bicc.CGBA, bicc.CGU, bicc.CGUA: // a range may start outside ours
		g.supervise(m)
		return
	default:
	}
	if !g.Owns(m.CIC) {
		if g.dropped++; m.Type != bicc.UCIC && m.Type != bicc.CFN && m.Type != bicc.RLC {
			g.reply(m.CIC, bicc.UCIC)
		}
		return
	}
	c, verdict := g.calls[m.CIC], m.Screen()
	switch m.Type {
	case bicc.REL:
		if verdict.Confusion || verdict.Release {
			g.reply(m.CIC, bicc.RLC, verdict.Cause.Param())
		} else {
			g.reply(m.CIC, bicc.RLC)
		}
		if c != nil {
			c.receiveREL(m)
		}
	case bicc.RLC:
		if c != nil {
			c.receiveRLC()
		}
	case bicc.RSC:
		g.receiveRSC(m.CIC)
	case bicc.UCIC:
		g.receiveUCIC(m.CIC)
	case bicc.CFN: // never answered, and no reason to end a call
	default:
		g.receiveForCall(c, m, verdict)
	}
}

func (g *Group) receiveForCall(c *Call, m *bicc.Message, verdict bicc.Verdict) {
	if m.Type == bicc.IAM && (verdict.Release || !verdict.Discard) {
		if c = g.admit(c, m.CIC); c == nil {
			return
		}
	}
	if verdict.Release && c != nil {
		c.abort(verdict.Cause)
		return
	}
	if verdict.Confusion {
		g.reply(m.CIC, bicc.CFN, verdict.Cause.Param())
	}
	switch {
	case verdict.Discard:
	case c != nil:
		c.reassemble(m)
	case !g.isResetting(m.CIC): // the peer believes in a call that we do not have
		g.take(m.CIC).reset()
	}
}

func (g *Group) take(cic bicc.CIC) *Call {
	g.calls[cic] = &Call{group: g, cic: cic, state: arriving}
	return g.calls[cic]
}

// admit returns the call that an IAM starts, or nil. ours is any call that has the CIC.
func (g *Group) admit(ours *Call, cic bicc.CIC) *Call {
	switch {
	case g.blocks[cic]&byUs != 0: // it has missed our CGB
		g.announce(cic, 1)
		return nil
	case ours == nil:
	case ours.state != seized:
		g.dropped++
		return nil
	case (cic%2 == 0) == g.cfg.ControlsEven: // a dual seizure: the controlling end ignores the IAM
		return nil
	}
	g.setBlock(cic, atPeer, false) // it would not call on one that it has blocked
	c := g.take(cic)
	if ours != nil { // the other gives way, with no REL
		ours.retry(bicc.CauseNoCircuit)
	}
	return c
}
