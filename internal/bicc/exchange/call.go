package exchange

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/media"
)

var errReleased = errors.New("the call is over")

// A Call is one call of an [Exchange].
type Call struct{ s *signalling }

// Status is what the exchange knows of a call.
type Status struct {
	// From and To are the digits of the two numbers. To grows with each SAM.
	From, To string
	Setup    Setup
	// ExpectsCOT reports whether the IAM announced a COT, and HadCOT whether that has followed.
	ExpectsCOT, HadCOT bool

	// Codec, the IPBCP version, the far end's RTP address and the framing are the bearer's, once it is up.
	Codec  media.Codec
	IPBCP  int
	Remote netip.AddrPort
	NbUP   bool
	// Connected reports whether "connected" has been sent or received.
	Connected bool
	// Negotiated reports whether call control selected the codec from a list.
	Negotiated bool
	// Refusals counts the changes of codec that the exchange asked for and did not get.
	Refusals int

	// Progress gathers what the far end has said of a call that the exchange placed.
	Progress           bicc.Progress
	Answered, Released bool
	// Held and Suspended report whether the far end has held or suspended the call.
	Held, Suspended bool
	// Digits are the keys that the far end has signalled.
	Digits string
	// Cause is why the call was released.
	Cause bicc.CauseValue
}

// Status returns the call's state.
func (c *Call) Status() (s Status) {
	if !c.s.x.loop.Do(func() { s = c.s.status }) {
		<-c.s.x.loop.Done()
		return c.s.status
	}
	return s
}

// CIC returns the call's CIC.
func (c *Call) CIC() (cic bicc.CIC) {
	c.s.x.loop.Do(func() { cic = c.s.circuit.CIC() })
	return cic
}

// try runs a step on the loop, unless the call is over.
func (c *Call) try(step func() error) error {
	err := errReleased
	c.s.x.loop.Do(func() {
		if !c.s.status.Released {
			err = step()
			c.s.publish()
		}
	})
	if err != nil {
		return fmt.Errorf("exchange: %w", err)
	}
	return nil
}

// do is for the steps that mean nothing once the call is over.
func (c *Call) do(step func()) {
	_ = c.try(func() error {
		step()
		return nil
	})
}

// Progress sends an ACM or a CPG. Like Answer, it is put off until any COT that is expected has come.
func (c *Call) Progress(p bicc.Progress) {
	c.do(func() { c.s.afterCOT(func() { c.s.circuit.Progress(p) }) })
}

// Answer answers an incoming call.
func (c *Call) Answer() {
	c.do(func() {
		c.s.afterCOT(func() {
			c.s.circuit.Answer()
			c.s.status.Answered = c.s.status.Answered || c.s.incoming
		})
	})
}

// SendDigits sends more of the called number in a SAM, and the end-of-number signal if complete.
func (c *Call) SendDigits(digits string, complete bool) error {
	return c.try(func() error {
		number, err := bicc.Number{Digits: digits, Complete: complete}.Param(bicc.SubsequentNumber)
		if err != nil {
			return err
		}
		c.s.status.To += digits
		return c.s.circuit.Send(bicc.SAM, number)
	})
}

// SendCOT says that the path behind the exchange is ready.
func (c *Call) SendCOT() {
	c.do(func() {
		c.s.send(bicc.COT, bicc.Continuity())
		c.s.status.HadCOT = true
	})
}

// Hold tells the far end that the call is held, or taken back.
func (c *Call) Hold(held bool) { c.do(func() { c.s.send(bicc.CPG, bicc.Hold(held)...) }) }

// Suspend sends a SUS from the network, as when a called subscriber hangs up.
func (c *Call) Suspend() { c.do(func() { c.s.send(bicc.SUS, bicc.Suspension(true)) }) }

// Resume sends the RES that undoes it.
func (c *Call) Resume() { c.do(func() { c.s.send(bicc.RES, bicc.Suspension(true)) }) }

// Press signals a key: 0 to 9, *, # or A to D. Any other is ignored.
func (c *Call) Press(key byte) {
	if strings.IndexByte("0123456789*#ABCD", key) >= 0 {
		c.do(func() { c.s.apm(bicc.DTMF(key, 100*time.Millisecond)...) })
	}
}

// Modify starts a change of codec: by codec modification if the codec was negotiated,
// and otherwise by IPBCP alone. The outcome shows in [Status], as Codec or in Refusals.
func (c *Call) Modify(codec media.Codec) error {
	return c.try(func() error { return c.s.modify(codec) })
}

// Renegotiate starts a mid-call negotiation with a new list, on a call whose codec was negotiated.
func (c *Call) Renegotiate(codecs ...media.Codec) error {
	return c.try(func() error { return c.s.renegotiate(codecs) })
}

// Release ends the call.
func (c *Call) Release(cause bicc.CauseValue) { c.do(func() { c.s.release(cause) }) }

// Reset ends the call with RSC in place of REL.
func (c *Call) Reset() {
	c.do(func() {
		c.s.circuit.Reset()
		c.s.Released(bicc.Cause{Value: bicc.CauseTemporaryFailure})
	})
}

// Say sends a tone of that many hertz, or stops if it is 0.
func (c *Call) Say(hertz float64) {
	c.do(func() {
		if c.s.pitch = hertz; c.s.audio != nil {
			c.s.audio.Say(hertz)
		}
	})
}

// Hears reports whether the last 200 ms received were a clean tone of that many hertz.
func (c *Call) Hears(hertz float64) (heard bool) {
	c.do(func() { heard = c.s.audio != nil && c.s.audio.Hears(hertz) })
	return heard
}
