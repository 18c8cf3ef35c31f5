package call

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/plugin"
)

// An ID names a call. It is hexadecimal, and so serves as the NCS call id too. IDs sort by when their calls started.
type ID string

// IDAt returns an ID that is above those of all earlier calls, and not above that of any later one.
func IDAt(t time.Time) ID { return formatID(int64(max(t.Sub(time.Unix(0, 0)), 0)) &^ (idStep - 1)) }

// idStep leaves the lowest bits to tell apart gateways that start a call in one microsecond.
const idStep = 1 << 10

func formatID(n int64) ID { return ID(fmt.Sprintf("%016X", n)) }

func (sw *Switch) newID(now time.Time) ID {
	sw.lastID = max(sw.lastID+idStep, now.UnixNano()) &^ (idStep - 1)
	return formatID(sw.lastID | rand.Int64N(idStep))
}

// A Record is what is kept of a call.
type Record struct {
	ID        ID           `json:"id"`
	Caller    LegRecord    `json:"caller"`
	Callee    LegRecord    `json:"callee"`
	State     State        `json:"state"`
	Started   time.Time    `json:"started"`
	Connected time.Time    `json:"connected,omitzero"`
	Ended     time.Time    `json:"-"`
	Cause     plugin.Cause `json:"-"`
	EndedBy   Ender        `json:"-"`
	// Fault is the last thing to have gone wrong, on any route.
	Fault string `json:"fault,omitzero"`
	// Follows names the calls that this one took its legs from, by forwarding or transfer.
	Follows     []ID `json:"follows,omitempty"`
	ToEmergency bool `json:"emergency,omitzero"`
}

// An Ender is who ended a call.
type Ender string

// The enders. ByGateway is for refusals, failures, timers and services.
const (
	ByCaller   Ender = "caller"
	ByCallee   Ender = "callee"
	ByGateway  Ender = "gateway"
	ByOperator Ender = "operator"
)

// A LegRecord is one side of a call.
type LegRecord struct {
	Number  string        `json:"number"`
	Name    string        `json:"name,omitzero"`
	Private bool          `json:"private,omitzero"`
	Via     string        `json:"via"`
	Quality media.Quality `json:"quality,omitzero"`
	// Counters are what the leg's peer has reported, in its own terms.
	Counters string `json:"-"`
}

// Warn logs what has gone wrong with the call, and puts it in its record.
func (c *Call) Warn(err error) {
	const longest = 300
	c.Log.Warn("call failed", "error", err)
	c.Fault = fmt.Sprintf("%.*s", longest, err)
}

// Amend has the record of a call that has ended kept again, since a peer's figures can come late.
func (c *Call) Amend() {
	if c.State != Released || c.amending {
		return
	}
	c.amending = true
	c.sw.loop.Last(func() { // after the measurements that are on their way
		if c.amending = false; c.sw.Publish != nil && !c.recorded {
			c.sw.Publish(c.ID)
		}
		// In this order, a crash between the two leaves the call with one record all the same.
		if c.sw.Keep(c.Record); c.sw.Journal != nil && !c.recorded {
			c.sw.Journal.Delete(string(c.ID))
		}
		c.recorded = true
	})
}

// A Tally is how many calls have ended with each cause, and how long the answered ones lasted.
type Tally struct {
	Causes    map[plugin.Cause]uint64
	Answered  uint64
	Emergency uint64
	Talked    time.Duration
}

func (t *Tally) add(r *Record) {
	t.Causes[r.Cause]++
	if !r.Connected.IsZero() {
		t.Answered, t.Talked = t.Answered+1, t.Talked+r.Ended.Sub(r.Connected)
	}
	if r.ToEmergency {
		t.Emergency++
	}
}
