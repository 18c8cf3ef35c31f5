package line

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/ncs"
)

// Kind names line legs in the journal.
const Kind = "line"

// saved is a leg as the journal keeps it.
type saved struct {
	Endpoint string      `json:"endpoint"`
	Version  ncs.Version `json:"version"`
	Called   bool        `json:"called,omitzero"`
	Party    call.Party  `json:"party"`
	Call     call.ID     `json:"call"`
	standing

	Formats []media.Format          `json:"formats"`
	Capable []media.Format          `json:"capable"`
	Remote  anchor.SavedDescription `json:"remote"`
	Fax     *call.Fax               `json:"fax,omitzero"`
}

// standing is what can change of a leg that is up, and so shows when it must be saved again.
type standing struct {
	Connection string      `json:"connection"`
	Codec      media.Codec `json:"codec"`
	Port       uint16      `json:"port"`
	Gate       uint32      `json:"gate,omitzero"`
	Data       dataKind    `json:"data,omitzero"`
	T38        t38State    `json:"t38,omitzero"`

	// Other is false of the active leg.
	Other      bool `json:"other,omitzero"`
	Consult    bool `json:"consult,omitzero"`
	Conference bool `json:"conference,omitzero"`
	Held       bool `json:"held,omitzero"`

	Pulses     time.Duration `json:"pulses,omitzero"`
	FirstPulse time.Time     `json:"first_pulse,omitzero"`
}

func (g *leg) standing() standing {
	l, c, m := g.line, g.conn, cmp.Or(g.line.meter, &meter{})
	return standing{
		c.id, c.formats[0].Codec, c.remote.Port, g.gate, g.data, c.t38,
		g != l.active || l.phase == ringing, g == l.consult, l.conference, g.held, m.interval, m.since,
	}
}

// keepJournal has an answered leg saved if it has changed.
func (g *leg) keepJournal() {
	if g.answered && g.conn != nil && g.standing() != g.journalled {
		g.side.Changed()
	}
}

// Save implements [call.Saver].
func (g *leg) Save() (string, json.RawMessage) {
	if !g.attached() || !g.connected() {
		return Kind, nil
	}
	l, c := g.line, g.conn
	g.journalled = g.standing()
	state, _ := json.Marshal(saved{ // it is plain data
		l.Endpoint.String(), l.device.version, g.called, g.party, c.callID, g.journalled, c.formats, c.capable, c.remote.Save(), c.fax,
	})
	return Kind, state
}

// IsIn implements [call.Dependant].
func (g *leg) IsIn(s *settings.Settings) bool {
	return s.NCS != nil && slices.ContainsFunc(s.NCS.Lines, func(l settings.Line) bool { return l.Endpoint == g.line.Endpoint })
}

// Resume is the [call.Resumer] of line legs. The audit then finds whether the MTA still has
// the connection, and the request whether the telephone is still off hook (6.4.3.2).
func (a *Agent) Resume(side *call.Side, from call.SavedSide) (call.Leg, error) {
	var s saved
	if err := json.Unmarshal(from.Leg, &s); err != nil {
		return nil, err
	}
	endpoint, _ := ncs.ParseEndpoint(s.Endpoint)
	l := a.byEndpoint[endpoint]
	if l == nil {
		return nil, fmt.Errorf("the settings no longer have the endpoint %s", s.Endpoint)
	}
	slot := &l.active
	if s.Other || l.active != nil { // the two calls of a line are saved one after the other
		slot = &l.other
	}
	if *slot != nil {
		return nil, fmt.Errorf("%s has another call", s.Endpoint)
	}
	g := &leg{
		line: l, side: side, party: s.Party, gate: s.Gate, data: s.Data, called: s.Called, held: s.Held, journalled: s.standing,
		presented: true, identified: true, answered: true,
	}
	g.conn = &connection{
		leg: g, callID: s.Call, id: s.Connection, formats: s.Formats, capable: s.Capable, remote: s.Remote.Remote(), fax: s.Fax, t38: s.T38, stale: true,
	}
	*slot, l.offHook, l.resting, l.device.version = g, true, false, s.Version
	l.take(l.Line) // a redirection waits for the call
	if l.isShared() {
		l.setTenure(here)
	}
	if s.Pulses != 0 {
		l.meter = &meter{interval: s.Pulses, since: s.FirstPulse}
	}
	side.ResumedAt(l)
	a.Loop.Later(func() { g.retake(s.standing) })
	var err error
	g.conn.rtp, err = side.Media.ResumeRTP(from.Media, anchor.Placement{})
	return g, err
}

// retake puts the subscriber back where they were, now that every call that could be resumed has been.
func (g *leg) retake(was standing) {
	l := g.line
	if g.side.Over() {
		return
	}
	if g.side.Guard(); g.held {
		g.side.Isolate(true)
	}
	if l.active != nil && l.other != nil {
		if was.Consult {
			l.consult = g
		}
		if g == l.active && was.Conference {
			l.conference = g.side.Join(l.other.side)
		}
	}
	if !g.called && g.findTariff() {
		l.retariff(false)
	}
	switch {
	case l.active != nil:
		l.enter(inCall, silence)
	case was.Conference:
		l.swap()
	default:
		l.enter(dialling, secondDialTone)
	}
}
