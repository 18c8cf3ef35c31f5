package csf

import (
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/loop"
)

// The timers of Q.1902.4 Annex A.
const (
	t1  = 15 * time.Second  // REL to RLC
	t5  = 5 * time.Minute   // the first REL to RLC
	t7  = 30 * time.Second  // IAM to ACM or CON
	t8  = 15 * time.Second  // IAM to COT
	t9  = 180 * time.Second // ACM to ANM
	t16 = 15 * time.Second  // RSC to RLC
)

// A Handler is the user of one call.
type Handler interface {
	// Receive gets each message of the call that its state allows, but for REL and RLC.
	Receive(*bicc.Message)
	// Released says that the call has ended, unless the handler ended it. Nothing follows.
	Released(bicc.Cause)
}

type state uint8

const (
	seized          state = iota // our IAM is out, and nothing has come back
	awaitingAddress              // the peer has spoken, but has sent no ACM
	awaitingAnswer               // it has
	offered                      // its IAM came, and we have sent no ACM
	alerting                     // we have
	answered
	releasing // our REL awaits its RLC
	resetting // our RSC awaits its RLC
	idle
)

// A Call is a CIC that is not idle.
type Call struct {
	group   *Group
	cic     bicc.CIC
	state   state
	handler Handler      // nil once the user is done with the call
	iam     []bicc.Param // kept for a second attempt after a dual seizure
	timer   loop.Timer
}

// CIC returns the call's CIC. It changes if the call loses a dual seizure.
func (c *Call) CIC() bicc.CIC { return c.cic }

// Send sends a message that does not change the call's state, such as an APM.
func (c *Call) Send(t bicc.MessageType, params ...bicc.Param) error {
	if c.handler == nil {
		return nil
	}
	return c.group.send(c.cic, t, params)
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
}

// Release ends the call. The group sees to the CIC, and the handler hears no more.
func (c *Call) Release(cause bicc.Cause) {
	if c.handler == nil {
		return
	}
	c.handler, c.state = nil, releasing
	began := time.Now()
	var send func()
	send = func() {
		if time.Since(began) >= t5 {
			c.reset()
			return
		}
		c.group.reply(c.cic, bicc.REL, cause.Param())
		c.timer.Start(c.group.cfg.After, t1, send)
	}
	send()
}

func (c *Call) seize() error {
	cic, err := c.group.hunt()
	if err != nil {
		return err
	}
	if err := c.group.send(cic, bicc.IAM, c.iam); err != nil {
		return err
	}
	c.cic, c.state, c.group.calls[cic] = cic, seized, c
	c.await(t7, bicc.CauseTimerExpiry)
	return nil
}

// await gives the peer d to take its next step.
func (c *Call) await(d time.Duration, orElse bicc.CauseValue) {
	c.timer.Start(c.group.cfg.After, d, func() { c.abort(orElse) })
}

// abort ends the call towards both the peer and the user.
func (c *Call) abort(value bicc.CauseValue) {
	if h := c.handler; h != nil {
		c.Release(own(value))
		h.Released(own(value))
	}
}

func (c *Call) receive(m *bicc.Message) {
	if c.handler == nil {
		return
	}
	if c.state == seized {
		c.state, c.iam = awaitingAddress, nil
	}
	switch m.Type {
	case bicc.ACM:
		if c.state != awaitingAddress {
			return
		}
		c.state = awaitingAnswer
		c.await(t9, bicc.CauseNoAnswer)
	case bicc.ANM, bicc.CON:
		if c.state != awaitingAddress && c.state != awaitingAnswer {
			return
		}
		c.state = answered
		c.timer.Stop()
	case bicc.COT:
		if c.state != offered || m.Get(bicc.ContinuityIndicators)[0]&1 == 0 {
			return
		}
		c.timer.Stop()
	default:
	}
	c.handler.Receive(m)
}

func (c *Call) receiveREL(m *bicc.Message) {
	if c.handler == nil {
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
	if c.handler == nil {
		c.free()
		return
	}
	c.abort(bicc.CauseProtocolError) // we sent no REL, so the two ends disagree
}

// reset brings the CIC to idle at both ends, whatever the peer believes.
func (c *Call) reset() {
	c.state = resetting
	c.timer.Stop()
	if c.group.available {
		c.group.reply(c.cic, bicc.RSC)
		c.timer.Start(c.group.cfg.After, t16, c.reset)
	}
}

func (c *Call) free() {
	c.state = idle
	c.timer.Stop()
	delete(c.group.calls, c.cic)
}

// report tells the user, once, that the call is over.
func (c *Call) report(cause bicc.Cause) {
	if h := c.handler; h != nil {
		c.handler = nil
		h.Released(cause)
	}
}
