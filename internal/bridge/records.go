package bridge

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/plugin"
)

// A Call is a call, or the record of one, as the admin API shows it and the store keeps it.
type Call struct {
	ID   string `json:"id"`
	From string `json:"from"`
	// FromName is the caller's own text, and Private says that they withheld their identity.
	FromName string `json:"from_name,omitzero"`
	Private  bool   `json:"private,omitzero"`
	To       string `json:"to"`
	In       string `json:"in"`
	Out      string `json:"out"`
	State    string `json:"state"`

	Started  time.Time `json:"started"`
	Answered time.Time `json:"answered,omitzero"`
	Ended    time.Time `json:"ended,omitzero"`
	// Seconds is from the answer to the end.
	Seconds float64    `json:"seconds,omitzero"`
	Cause   int        `json:"cause,omitzero"`
	EndedBy call.Ender `json:"ended_by,omitzero"`
	// Fault is the last thing to have gone wrong, on any route.
	Fault string `json:"fault,omitzero"`

	// Follows names the calls that this one took its legs from, by forwarding or transfer.
	Follows   []call.ID `json:"follows,omitempty"`
	Emergency bool      `json:"emergency,omitzero"`
	Caller    Quality   `json:"caller"`
	Callee    Quality   `json:"callee"`
}

// Quality is how one leg's audio has fared.
type Quality struct {
	Codec       media.Codec `json:"codec"`
	Sent        uint64      `json:"sent"`
	Received    uint64      `json:"received"`
	Lost        uint64      `json:"lost"`
	PeerLost    uint64      `json:"peer_lost"`
	JitterMS    float64     `json:"jitter_ms"`
	RoundTripMS float64     `json:"round_trip_ms,omitzero"`
	MOS         float64     `json:"mos,omitzero"`
	// Offloaded says that the kernel is relaying what the peer sends. No record has it.
	Offloaded bool `json:"offloaded,omitzero"`
	// MTA holds an MTA's own connection parameters (J.162 7.2.2.5).
	MTA string `json:"mta,omitzero"`
}

func callOf(r *call.Record) Call {
	c := Call{
		ID: string(r.ID), From: r.Caller.Number, FromName: r.Caller.Name, Private: r.Caller.Private, To: r.Callee.Number,
		In: r.Caller.Via, Out: r.Callee.Via, State: string(r.State), Started: r.Started, Answered: r.Connected, Ended: r.Ended,
		Cause: int(r.Cause), EndedBy: r.EndedBy, Fault: r.Fault, Follows: r.Follows, Emergency: r.ToEmergency,
		Caller: qualityOf(r.Caller), Callee: qualityOf(r.Callee),
	}
	if !r.Ended.IsZero() {
		c.Caller.Offloaded, c.Callee.Offloaded = false, false
	}
	if !r.Connected.IsZero() && !r.Ended.IsZero() {
		c.Seconds = r.Ended.Sub(r.Connected).Round(time.Millisecond).Seconds()
	}
	return c
}

func qualityOf(leg call.LegRecord) Quality {
	q := leg.Quality
	return Quality{q.Codec, q.Sent, q.Received, q.Lost, q.PeerLost, milliseconds(q.Jitter), milliseconds(q.RoundTrip), q.MOS, q.Offloaded, leg.Counters}
}

// Calls returns the calls that are up, oldest first.
func (g *Gateway) Calls() []Call {
	calls := g.measured(func() []*call.Call { return slices.Collect(g.sw.Calls()) })
	slices.SortFunc(calls, func(a, b Call) int { return cmp.Compare(a.ID, b.ID) })
	return calls
}

func (g *Gateway) measured(pick func() []*call.Call) []Call {
	var picked []*call.Call
	g.loop.Do(func() {
		picked = pick()
		for _, c := range picked {
			c.Measure()
		}
	})
	calls := []Call{}
	g.loop.Do(func() {
		for _, c := range picked {
			calls = append(calls, callOf(c.Record))
		}
	})
	return calls
}

// Call returns a call that is up, or else its record.
func (g *Gateway) Call(id string) (Call, error) {
	for _, c := range g.measured(func() []*call.Call {
		if c := g.sw.Call(call.ID(id)); c != nil {
			return []*call.Call{c}
		}
		return nil
	}) {
		return c, nil
	}
	return g.record(id)
}

func (g *Gateway) record(id string) (Call, error) {
	for c, err := range g.records.Descend(id, id+"\x00") {
		return c, err
	}
	return Call{}, noCall(id)
}

func noCall(id string) error { return fmt.Errorf("call %.64q: %w", id, ErrNotFound) }

// Hangup ends a call, even an emergency one.
func (g *Gateway) Hangup(id string) error {
	return g.do(func() error {
		c := g.sw.Call(call.ID(id))
		if c == nil {
			return noCall(id)
		}
		c.End(plugin.CauseNormalClearing, call.ByOperator)
		return nil
	})
}

// A RecordFilter picks records. The zero filter picks all.
type RecordFilter struct {
	// The call started from Since to before Until.
	Since, Until time.Time
	// Number is part of either party's.
	Number string
	// Via is the name of a trunk, "host" or "line", on either side.
	Via   string
	Cause int
	// Answered, if not nil, picks the calls that were or those that were not.
	Answered  *bool
	Emergency bool
}

func (f RecordFilter) picks(c Call) bool {
	via := func(side string) bool {
		return side == f.Via || side == "trunk "+f.Via || strings.HasPrefix(side, f.Via+" ")
	}
	return (strings.Contains(c.From, f.Number) || strings.Contains(c.To, f.Number)) && (f.Via == "" || via(c.In) || via(c.Out)) &&
		(f.Cause == 0 || f.Cause == c.Cause) && (f.Answered == nil || *f.Answered != c.Answered.IsZero()) && (c.Emergency || !f.Emergency)
}

// Records yields the calls that have ended, the latest to have started first. It reads the disk as it goes.
func (g *Gateway) Records(f RecordFilter) iter.Seq2[Call, error] {
	f.Number = cmp.Or(digitsOf(f.Number), f.Number)
	low, high := "", "G" // above every hexadecimal digit
	if !f.Since.IsZero() {
		low = string(call.IDAt(f.Since))
	}
	if !f.Until.IsZero() {
		high = string(call.IDAt(f.Until))
	}
	return func(yield func(Call, error) bool) {
		for c, err := range g.records.Descend(low, high) {
			if (err != nil || f.picks(c)) && !yield(c, err) {
				return
			}
		}
	}
}

func (g *Gateway) trimRecords(limits settings.Records) {
	g.records.Trim(string(call.IDAt(time.Now().Add(-limits.Keep))), limits.Most)
	g.trimming.Start(g.loop.After, time.Minute, func() { g.trimRecords(limits) })
}
