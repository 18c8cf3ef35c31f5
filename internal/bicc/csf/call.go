package csf

import (
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/loop"
)

const (
	// maxAttempts is how many CICs one call may try.
	maxAttempts = 4
	// maxQueued bounds the messages that wait for a last segment, and those kept for another attempt.
	maxQueued = 40
)

// A Handler is the user of one call.
type Handler interface {
	// Receive gets each message of the call that its state allows, but for REL and
	// RLC. Its bearer data is whole and readable, and nothing unknown is left in it.
	Receive(*bicc.Message)
	// Released says that the call has ended, unless the handler ended it. Nothing follows.
	Released(bicc.Cause)
}

type state uint8

const (
	seized          state = iota // our IAM is out, and nothing has come back
	awaitingAddress              // the peer has spoken, but has sent no ACM
	awaitingAnswer               // it has
	arriving                     // its IAM has come, but not the last segment
	offered                      // its IAM is whole, and we have sent no ACM
	alerting                     // we have
	answered
	releasing // our REL awaits its RLC
	resetting // our RSC awaits its RLC
	idle
)

// A Call is a CIC that is not idle.
type Call struct {
	group    *Group
	cic      bicc.CIC
	state    state
	handler  Handler // nil once the user is done with the call
	priority bool
	timer    loop.Timer
	repeater repeater

	sent      []*bicc.Message // the IAM and what followed it, kept for another attempt until the peer speaks
	attempts  int
	transfers uint8

	segments   bicc.Reassembly
	behind     []*bicc.Message // what came while segments were open
	reassembly loop.Timer
}

// CIC returns the call's CIC. It changes if the call has to try another, as after a dual seizure.
func (c *Call) CIC() bicc.CIC { return c.cic }

// Protect treats an incoming call as one of the category [bicc.Priority], as when it proves to be for an emergency number.
func (c *Call) Protect() { c.priority = true }

// Send sends a message that does not change the call's state, such as an APM, a SAM,
// a COT or a SUS. Bearer data is segmented if need be.
func (c *Call) Send(t bicc.MessageType, params ...bicc.Param) error {
	if c.handler == nil {
		return nil
	}
	m := &bicc.Message{Type: t, Params: params}
	if c.state == seized && len(c.sent) < maxQueued {
		c.sent = append(c.sent, m)
	}
	if t == bicc.SAM && c.state <= awaitingAddress {
		c.await(t7, bicc.CauseTimerExpiry)
	}
	return c.send(m)
}

func (c *Call) send(m *bicc.Message) error {
	m.CIC = c.cic
	c.transfers++
	return c.group.send(m, c.transfers)
}

// Progress tells the caller how an incoming call stands: in an ACM the first time, and in a CPG after that.
func (c *Call) Progress(p bicc.Progress) {
	switch c.state {
	case offered:
		c.state = alerting
		c.group.reply(c.cic, bicc.ACM, p.Params(bicc.ACM)...)
	case alerting:
		c.group.reply(c.cic, bicc.CPG, p.Params(bicc.CPG)...)
	default:
	}
}

// Answer answers an incoming call: with ANM, or with CON if no ACM was sent.
func (c *Call) Answer() {
	switch c.state {
	case offered:
		c.group.reply(c.cic, bicc.CON, bicc.Progress{}.Params(bicc.CON)...)
	case alerting:
		c.group.reply(c.cic, bicc.ANM)
	default:
		return
	}
	c.state = answered
	c.timer.Stop()
}

// Release ends the call. The group sees to the CIC, and the handler hears no more.
func (c *Call) Release(cause bicc.Cause) {
	if c.handler != nil {
		c.handler = nil
		c.release(cause)
	}
}

// Reset is like Release, but sends RSC in place of REL.
func (c *Call) Reset() {
	if c.handler != nil {
		c.handler = nil
		c.reset()
	}
}

// enter moves to a state in which the call is over.
func (c *Call) enter(s state) {
	c.state, c.sent, c.behind = s, nil, nil
	c.timer.Stop()
	c.reassembly.Stop()
	c.repeater.stop()
}

// release runs T1 and T5.
func (c *Call) release(cause bicc.Cause) {
	c.enter(releasing)
	c.repeater.start(c.group, func() { c.group.reply(c.cic, bicc.REL, cause.Param()) }, func() {
		c.group.alarm(bicc.REL, c.cic)
		c.reset()
	})
}

// reset brings the CIC to idle at both ends, whatever the peer believes. It runs T16 and T17.
func (c *Call) reset() {
	c.enter(resetting)
	c.repeater.start(c.group, func() { c.group.reply(c.cic, bicc.RSC) }, func() { c.group.alarm(bicc.RSC, c.cic) })
}

func (c *Call) free() {
	if c.enter(idle); c.group.calls[c.cic] == c {
		delete(c.group.calls, c.cic)
	}
}

// report tells the user, once, that the call is over.
func (c *Call) report(cause bicc.Cause) {
	if h := c.handler; h != nil {
		c.handler = nil
		h.Released(cause)
	}
}

// abort ends the call towards both the peer and the user.
func (c *Call) abort(cause bicc.Cause) {
	if c.state < releasing {
		c.release(cause)
		c.report(cause)
	}
}

// clear makes the CIC idle because the peer has. A call that has got nowhere tries another.
func (c *Call) clear() {
	if c.state == seized {
		c.retry(bicc.CauseTemporaryFailure)
		return
	}
	c.free()
	c.report(own(bicc.CauseTemporaryFailure))
}

func (c *Call) seize() (err error) {
	g := c.group
	if c.cic, err = g.hunt(c.priority); err != nil {
		return err
	}
	for _, m := range c.sent {
		if err := c.send(m); err != nil {
			return err
		}
	}
	c.state, g.calls[c.cic] = seized, c
	c.attempts++
	c.await(t7, bicc.CauseTimerExpiry)
	return nil
}

// retry leaves the CIC without a word, and makes the automatic repeat attempt (12.4).
func (c *Call) retry(orElse bicc.CauseValue) {
	sent := c.sent
	c.free()
	if c.sent = sent; c.attempts == maxAttempts || c.seize() != nil {
		c.report(own(orElse))
	}
}

// await gives the peer d to take its next step.
func (c *Call) await(d time.Duration, orElse bicc.CauseValue) {
	c.timer.Start(c.group.cfg.After, d, func() { c.abort(own(orElse)) })
}

func (c *Call) receiveREL(m *bicc.Message) {
	if c.state >= releasing {
		return // it crossed ours, and the CIC is free when our RLC comes
	}
	cause, err := bicc.ParseCause(m.Get(bicc.CauseIndicators))
	if err != nil {
		cause = own(bicc.CauseUnspecified)
	}
	c.free()
	c.report(cause)
}

func (c *Call) receiveRLC() {
	if c.state < releasing {
		c.abort(own(bicc.CauseProtocolError)) // we sent no REL, so the two ends disagree
		return
	}
	if c.state == resetting && c.group.blocks[c.cic]&byUs != 0 { // our RSC has made it forget
		c.group.announce(c.cic, 1)
	}
	c.free()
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
