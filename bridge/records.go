package bridge

import (
	"cmp"
	"slices"
	"time"

	"github.com/tandemgw/tandem/bridge/internal/call"
	"github.com/tandemgw/tandem/media"
)

// A Call is a call, or the record of one, as the admin API shows it.
type Call struct {
	ID      string    `json:"id"`
	From    string    `json:"from"`
	To      string    `json:"to"`
	In      string    `json:"in"`
	Out     string    `json:"out"`
	State   string    `json:"state"`
	Started time.Time `json:"started"`
	Ended   time.Time `json:"ended,omitzero"`
	Cause   int       `json:"cause,omitzero"`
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
	// MTA holds an MTA's own connection parameters (J.162 7.2.2.5).
	MTA string `json:"mta,omitzero"`
}

func callOf(r *call.Record) Call {
	c := Call{
		ID: string(r.ID), From: r.Caller.Number, To: r.Callee.Number, In: r.Caller.Via, Out: r.Callee.Via, State: string(r.State),
		Started: r.Started, Ended: r.Ended, Follows: r.Follows, Emergency: r.ToEmergency, Caller: qualityOf(r.Caller), Callee: qualityOf(r.Callee),
	}
	if r.State == call.Released {
		c.Cause = int(r.Cause)
	}
	return c
}

func qualityOf(leg call.LegRecord) Quality {
	q := leg.Quality
	return Quality{q.Codec, q.Sent, q.Received, q.Lost, q.PeerLost, float64(q.Jitter.Microseconds()) / 1000, float64(q.RoundTrip.Microseconds()) / 1000, q.MOS, leg.Counters}
}

// Calls returns the calls that are up, oldest first.
func (g *Gateway) Calls() []Call {
	g.loop.Do(func() {
		for c := range g.sw.Calls() {
			c.Measure()
		}
	})
	calls := []Call{}
	g.loop.Do(func() {
		for c := range g.sw.Calls() {
			calls = append(calls, callOf(c.Record))
		}
	})
	slices.SortFunc(calls, func(a, b Call) int { return cmp.Or(a.Started.Compare(b.Started), cmp.Compare(a.ID, b.ID)) })
	return calls
}

// Records returns the last calls to have ended, the latest first.
func (g *Gateway) Records() []Call {
	records := []Call{}
	g.loop.Do(func() {
		for _, r := range g.sw.Records() {
			records = append(records, callOf(r))
		}
	})
	return records
}
