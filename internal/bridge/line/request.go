package line

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/plugin"
)

// A request is what a line should play and listen for (6.3.1). The zero request is none.
type request struct {
	profile  *profile
	alerts   *leg // the call to ring for, or to play the waiting tone for
	phase    phase
	serial   uint8
	offHook  bool
	tone     tone
	answered bool // the active call is
	loops    bool
}

func (r request) sounds() bool { return len(r.profile.tones[r.tone]) > 0 || r.alerts != nil }

// wanted returns the request that the line should have, once the leg being created has its connection.
func (l *line) wanted(creating *leg) request {
	r := request{profile: l.profile(), phase: l.phase, serial: l.serial, offHook: l.offHook, tone: l.tone, loops: l.agent.NCS.Loop && l.lacks&quarantineOption == 0}
	if g := l.active; l.phase == inCall {
		if r.answered = g.answered; g.ringback {
			r.tone = ringbackTone
		} else if g.answered && !g.called && !g.unsupervised && r.profile.tones[answeredTone] != nil {
			r.tone = answeredTone
		}
	}
	for _, g := range l.legs() {
		if (l.phase == ringing || g == l.other && g.called && !g.answered) && (g.connected() || g == creating) {
			r.alerts = g
		}
	}
	return r
}

// sendWithRequest sends a connection command, and with it the request if that has changed and the MTA takes the two together.
func (l *line) sendWithRequest(c *command, creating *leg, done func(*ncs.Response)) {
	if r := l.wanted(creating); r != l.armed && r.profile.isNCS() && c.may(l, embedding) {
		l.request(c, r, done)
	} else {
		l.send(c, done)
	}
}

// notificationRequest sends the request on its own, with the next of the extras.
func (l *line) notificationRequest() {
	c, r := newCommand(ncs.NotificationRequest), l.wanted(nil)
	if l.extraDue() {
		c.extra, c.uses = new(l.extras[0]), extraSignal
		l.extras = l.extras[1:]
	}
	l.request(c, r, func(response *ncs.Response) {
		if r.alerts != nil && !response.Code.IsSuccess() && !r.alerts.presented {
			r.alerts.refused(response)
		}
	})
}

func (l *line) request(c *command, r request, done func(*ncs.Response)) {
	a, room := l.agent, make([]ncs.Event, 0, 12)
	names := a.NCS.Name != "" && l.holds()
	if names {
		c.Params.Add(ncs.NotifiedEntity, a.NCS.Name)
	}
	c.Params.Add(ncs.RequestID, a.newRequestID())
	c.Params.Add(ncs.RequestedEvents, ncs.FormatEvents(l.events(room, c, r)...))
	if r.phase == dialling {
		c.Params.Add(ncs.DigitMap, l.digitMap())
	}
	c.Params.Add(ncs.SignalRequests, ncs.FormatEvents(l.signals(room, c, r)...))
	// A lift and a hang-up from before the ringing must not be taken for an answer.
	q := ncs.Quarantine{Loop: r.loops, Discard: r.phase == ringing && r.alerts != nil && !r.alerts.presented && r.profile.isNCS()}
	if q != (ncs.Quarantine{}) && c.may(l, quarantineOption) {
		c.Params.Add(ncs.QuarantineHandling, q.String())
	}
	l.armed, c.alerts = r, r.alerts
	l.send(c, func(response *ncs.Response) {
		switch code := response.Code; {
		case code == ncs.CodeOffHook || code == ncs.CodeOnHook: // 6.4.3.2
			l.setHook(code == ncs.CodeOffHook)
			fallthrough
		case !code.IsSuccess():
			l.armed = request{}
		case names:
			l.unnamed, l.claimed = false, true
		}
		if done(response); response.Code.IsSuccess() && r.alerts != nil && r.alerts.attached() {
			r.alerts.present()
		}
	})
}

// rearm has the request sent again.
func (l *line) rearm() {
	l.armed = request{}
	l.changed()
}

func (a *Agent) newRequestID() string {
	a.lastRequest++
	return strconv.FormatUint(uint64(a.lastRequest), 10) // which is hexadecimal too
}

// events asks for the hook event that comes next. The wrong one gets 401 or 402, so every request checks the hook.
// It appends them to events.
func (l *line) events(events []ncs.Event, c *command, r request) []ncs.Event {
	p := r.profile
	switch {
	case r.offHook && (!r.answered || l.CallWaiting || l.ThreeWay || l.Transfer):
		events = append(append(events, p.hangUp...), p.flash...)
	case r.offHook:
		events = append(events, p.hangUp...)
	case r.phase == ringing:
		events = append(events, p.answer...)
	default:
		events = append(events, p.lift...)
	}
	if r.sounds() && c.may(l, endEvents) {
		events = append(events, p.ended...)
	}
	if r.phase == dialling {
		events = append(events, ncs.Event{Package: p.keys, Name: "[0-9#*t]", Args: []string{string(ncs.AccumulateByMap)}})
	}
	if r.phase == inCall && l.Digits == settings.DigitsSignalled {
		events = append(events, ncs.Event{Package: p.keys, Name: "[0-9#*]"})
	}
	if r.answered && c.may(l, callEvents) {
		events = append(append(events, p.dataTones...), p.longCall...)
		if l.capable != nil && l.capable.fax {
			events = append(events, ncs.Event{Package: ncs.PackageFax, Name: ncs.T38Fax}, ncs.Event{Package: ncs.PackageFax, Name: ncs.NoProcedureFax})
		}
	}
	return events
}

// signals appends what the line is to play.
func (l *line) signals(signals []ncs.Event, c *command, r request) []ncs.Event {
	if r.tone != howlerTone || c.may(l, howler) {
		signals = append(signals, r.profile.tones[r.tone]...)
	}
	if g := r.alerts; g != nil {
		t := waitingTone
		if r.phase == ringing {
			t = ringingTone
		}
		if cadence := cadenceOf(g.side.AlertInfo); cadence != ordinary && c.may(l, cadences) {
			signals = append(signals, r.profile.distinctive(t, cadence))
		} else {
			signals = append(signals, r.profile.tones[t]...)
		}
		if !g.identified && c.may(l, callerID) {
			id := g.callerID()
			id.Package = r.profile.display
			signals = append(signals, id)
		}
	}
	if c.extra != nil {
		signals = append(signals, c.extra.Event)
	}
	return signals
}

// signalEnded handles oc and of, whose parameters name the signals. The next request plays again what is still wanted.
func (l *line) signalEnded(names []string, failed bool) {
	r := l.wanted(nil)
	ended := func(signals ...ncs.Event) bool {
		return len(signals) > 0 && len(names) == 0 || slices.ContainsFunc(names, func(name string) bool {
			e, _ := ncs.ParseEvents(name)
			return len(e) == 1 && slices.ContainsFunc(signals, func(s ncs.Event) bool { return s.Name == e[0].Name })
		})
	}
	isOurs := ended(r.profile.tones[r.tone]...)
	switch {
	case isOurs && l.phase == dialling && !failed && l.mayBeCrossed(): // it was the short tone of that redirection
	case isOurs && (l.phase == dialling && !failed || l.phase == finished):
		l.toneEnded()
	case !failed:
	case isOurs && l.phase == dialling: // the keys may still work
		l.tone = silence
	case isOurs && r.tone == ringbackTone:
		l.active.ringback = false
	case isOurs && r.tone == answeredTone:
		l.active.unsupervised = true
	case r.alerts != nil && ended(l.signals(nil, &command{}, r)...):
		r.alerts.fail(plugin.CauseSubscriberAbsent, fmt.Errorf("the MTA has failed to play %.60q", strings.Join(names, ",")))
	}
}
