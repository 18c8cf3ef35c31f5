package line

import (
	"time"

	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/plugin"
)

// A leg is a line's part in one call.
type leg struct {
	line       *line
	side       *call.Side
	party      call.Party // who called, or the number that was dialled
	conn       *connection
	timer      loop.Timer // until a call with no answer is forwarded
	gate       uint32
	tariff     *settings.Tariff // nil until the call is being charged
	data       dataKind
	journalled standing

	called, pickedUp bool
	presented        bool // the MTA has taken the request to ring, or to play the waiting tone
	identified       bool // and to show the caller
	ringback         bool
	answered         bool
	unsupervised     bool // the MTA has failed to signal that
	held             bool
}

func (g *leg) attached() bool { return g == g.line.active || g == g.line.other }

func (g *leg) connected() bool { return g.conn != nil && g.conn.id != "" }

// Handle implements [call.Leg].
func (g *leg) Handle(e call.Event) {
	if setup, ok := e.(call.Setup); ok {
		g.offer(setup)
	}
	if !g.attached() || g.conn == nil || g.conn.capable == nil {
		return
	}
	switch e := e.(type) {
	case call.Media:
		if !e.Format.Codec.Transcodes() {
			g.line.unmix()
		}
		// Once the call is up, converting is better than a gap while the MTA changes codec.
		if c := g.conn; !g.answered && !g.called || c.fax != nil || !c.formats[0].Codec.Meets(e.Format.Codec) {
			c.leaveFax()
			c.choose(e.Format)
			c.narrow()
		}
	case call.Fax:
		g.askForFax(e)
	case call.FaxReply:
		g.faxReplied(e)
	case call.Data:
		g.useG711(faxData, e.Format)
	case call.Gate:
		g.gate, g.conn.stale = e.ID, true
	case call.Progress:
		g.ringback = e.Alerting && !e.InBand
	case call.Answer:
		g.side.Durably(func() {
			if g.attached() && !g.side.Over() {
				g.answered, g.ringback, g.conn.stale = true, false, true
				g.charge()
				g.line.changed()
			}
		})
	case call.Digit:
		if g.line.phase == inCall && !g.held {
			g.line.signalKey(e.Key)
		}
	}
	g.line.changed()
}

// present tells the caller that the subscriber is being alerted.
func (g *leg) present() {
	if g.identified = true; !g.presented && !g.answered {
		g.presented = true
		g.side.Say(call.Progress{Alerting: true})
	}
}

func (g *leg) callerID() ncs.Event {
	number, national := g.line.agent.Switch.Plan.ToNational(g.party.Number)
	if !national {
		number = g.party.Number.Digits()
	}
	return ncs.NewCallerID(time.Now().In(g.line.Zone), number, g.party.Name, g.party.Private)
}

// answer does nothing to a call that was only held.
func (g *leg) answer() {
	if g.answered {
		return
	}
	g.answered, g.presented = true, true
	g.timer.Stop()
	g.conn.narrow()
	g.conn.stale = g.conn.stale || g.gate != 0
	g.side.Say(call.Answer{})
}

// arrange brings the far party's hold and the connection's mode into line with the leg's place.
func (g *leg) arrange() {
	l := g.line
	if held := g.answered && (l.phase == ringing || g == l.other && !l.conference); held != g.held {
		g.held = held
		g.side.Isolate(held) // the MTA may take a while
		g.side.Say(call.Hold{Held: held})
	}
	mode := ncs.SendRecv // even while it rings, so that the first word is not lost
	switch {
	case g.held || g == l.other: // in a three-way call, the active connection carries the mix
		mode = ncs.Inactive
	case !g.called && !g.answered && !g.side.Emergency: // that one must not depend on an answer, or on an MDCX
		mode = ncs.RecvOnly
	}
	if c := g.conn; c != nil && c.mode != mode {
		c.mode, c.stale = mode, true
	}
}

// pressed passes on a key that the MTA has notified.
func (g *leg) pressed(key byte) {
	if g.line.Digits == settings.DigitsSignalled && g.connected() {
		g.side.Media.Press(media.Digit{Key: key})
	}
}

// release ends the leg now, since the line's next event may already be here.
func (g *leg) release(cause plugin.Cause) {
	g.side.Release(cause)
	g.Released(cause)
}

func (g *leg) fail(cause plugin.Cause, err error) {
	if !g.attached() {
		return
	}
	if g.side.Blame(err); g.called && !g.answered && (cause == plugin.CauseSubscriberAbsent || cause == plugin.CauseBusy) {
		g.turnAway(cause)
	} else {
		g.release(cause)
	}
}

// Released implements [call.Leg].
func (g *leg) Released(cause plugin.Cause) {
	l := g.line
	if !g.attached() {
		return
	}
	g.timer.Stop()
	if g.connected() {
		l.doomed = append(l.doomed, g.conn)
	}
	if g.side.Emergency && !g.called {
		l.expectCallBack()
	}
	switch {
	case g == l.other:
		l.other = nil
	case l.conference:
		l.active, l.other = l.other, nil
	case l.phase == ringing || !l.offHook:
		l.active = nil
		l.enter(idle, silence)
	default:
		l.active = nil
		l.enter(finished, g.partingTone(cause))
		if g.answered && l.other == nil {
			l.signalClearing()
		}
	}
	l.consult, l.conference = nil, false
	if g.tariff != nil {
		l.retariff(false)
	}
	l.changed()
}

func (g *leg) partingTone(cause plugin.Cause) tone {
	switch {
	case cause == plugin.CauseBusy:
		return busyTone
	case g.called && g.answered:
		return clearedTone
	}
	return reorderTone
}
