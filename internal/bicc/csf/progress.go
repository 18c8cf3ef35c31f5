package csf

import "github.com/tandemgw/tandem/bicc"

// reassemble passes messages on whole, and in the order in which they began.
func (c *Call) reassemble(m *bicc.Message) {
	if c.state >= releasing {
		return
	}
	whole, failure := c.segments.Add(m)
	if !c.follow(failure) {
		return
	}
	switch {
	case whole == nil && m.Type == bicc.IAM && !c.segments.Open(): // it claims to be a later segment, so nothing can complete it
		c.abort(own(bicc.CauseProtocolError))
	case !c.segments.Open():
		c.reassembly.Stop()
		c.catchUp(whole)
	case whole != nil && len(c.behind) < maxQueued:
		c.behind = append(c.behind, whole)
	case !c.reassembly.Running():
		if m.Type == bicc.IAM { // its sender may wait for this before it sends the rest
			c.group.reply(c.cic, bicc.APM, bicc.BAT{}.Param())
		}
		c.reassembly.Start(c.group.cfg.After, tReassembly, func() {
			if c.follow(c.segments.Abandon()) {
				c.catchUp(nil)
			}
		})
	}
}

func (c *Call) catchUp(first *bicc.Message) {
	all := append([]*bicc.Message{first}, c.behind...)
	c.behind = nil
	for _, m := range all {
		if m != nil && c.state < releasing {
			c.receive(m)
		}
	}
}

// follow carries out a verdict on bearer data, and reports whether the call goes on.
func (c *Call) follow(v bicc.Verdict) bool {
	for _, report := range v.Reports {
		c.group.reply(c.cic, bicc.APM, report)
	}
	if v.Release {
		c.abort(v.Cause)
	}
	return !v.Release
}

func (c *Call) receive(m *bicc.Message) {
	verdict, err := m.ScreenTransport()
	if err != nil {
		if c.group.dropped++; c.state == arriving {
			c.free()
		}
		return
	}
	if c.follow(verdict) && c.advance(m) {
		c.handler.Receive(m)
	}
}

// advance reports whether the call's state allows the message.
func (c *Call) advance(m *bicc.Message) bool {
	if c.state == seized {
		c.state, c.sent = awaitingAddress, nil
	}
	switch m.Type {
	case bicc.IAM:
		if c.state = offered; m.Indicators().ExpectsCOT {
			c.await(t8, bicc.CauseTemporaryFailure)
		}
		c.priority = m.Indicators().Category == bicc.Priority
		c.handler = c.group.cfg.Incoming(c)
	case bicc.SAM:
		return c.state == offered
	case bicc.COT:
		if c.state != offered && c.state != alerting || m.Get(bicc.ContinuityIndicators)[0]&1 == 0 {
			return false
		}
		c.timer.Stop()
	case bicc.ACM:
		if c.state != awaitingAddress {
			return false
		}
		if c.state = awaitingAnswer; c.priority {
			c.timer.Stop()
		} else {
			c.await(t9, bicc.CauseNoAnswer)
		}
	case bicc.ANM, bicc.CON:
		if c.state != awaitingAddress && c.state != awaitingAnswer {
			return false
		}
		c.state = answered
		c.timer.Stop()
	case bicc.SUS:
		if c.state == answered && m.ByNetwork() && !c.timer.Running() && !c.priority {
			c.await(t6, bicc.CauseTimerExpiry)
		}
		return c.state == answered
	case bicc.RES:
		if c.state == answered {
			c.timer.Stop()
		}
		return c.state == answered
	default:
	}
	return c.handler != nil
}
