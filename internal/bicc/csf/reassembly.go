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
	case whole == nil && m.Type == bicc.IAM && !c.segments.IsOpen(): // it claims to be a later segment, so nothing can complete it
		c.abort(own(bicc.CauseProtocolError))
	case !c.segments.IsOpen():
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
