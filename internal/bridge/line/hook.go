package line

import (
	"slices"
	"time"

	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/plugin"
)

// recallTime is how long a call that was left on hold rings back.
const recallTime = time.Minute

const noCommand settings.Command = 0

// A session is what star codes have set until the subscriber hangs up.
type session struct {
	privacy   settings.Command // HideNumber or ShowNumber, for the next call
	entering  settings.Command // a forwarding that waits for its number
	noWaiting bool
}

func (l *line) setHook(off bool) {
	if l.offHook == off {
		return
	}
	if l.offHook = off; !off && l.phase != ringing {
		l.hungUp()
	}
	l.changed()
}

// followHook acts on a telephone that has been lifted.
func (l *line) followHook() {
	if !l.offHook || l.Redirect != "" || l.misled {
		return
	}
	if g := l.active; l.phase == ringing {
		switch {
		case g.presented || g.answered:
			l.enter(inCall, silence)
			g.answer()
		case l.pending == nil || l.pending.alerts != g:
			g.turnAway(plugin.CauseBusy) // it was lifted before it rang (6.4.3.2)
		} // or else the response will tell which came first
	}
	switch {
	case l.phase != idle:
	case l.HotLine != "":
		l.place(l.HotLine, nil)
	case l.messageWaiting:
		l.enter(dialling, stutterTone)
	default:
		l.enter(dialling, dialTone)
	}
}

// hungUp ends the call that the subscriber was on, or joins it to the other. One that is left rings.
func (l *line) hungUp() {
	l.session = session{}
	l.extras = slices.DeleteFunc(l.extras, func(e extra) bool { return e.needsOffHook })
	if first := l.first(); first != nil && l.mayTransfer() && l.consult.side.Transfer(first.side) || l.conference {
		l.other.release(plugin.CauseNormalClearing)
	}
	if l.active != nil {
		l.active.release(plugin.CauseNormalClearing)
	}
	g := l.other
	if g == nil {
		l.enter(idle, silence)
		return
	}
	l.active, l.other, g.identified = g, nil, false
	if l.enter(ringing, silence); g.answered {
		l.timer.Start(l.agent.Loop.After, recallTime, func() { g.release(plugin.CauseNoAnswer) })
	}
}

// first returns the call that was held to dial the consultation, if both are up.
func (l *line) first() *leg {
	switch l.consult {
	case nil:
		return nil
	case l.active:
		return l.other
	}
	return l.active
}

// mayTransfer is false for an echo test too, which would never hang up.
func (l *line) mayTransfer() bool {
	return l.Transfer && !slices.ContainsFunc(l.legs(), func(g *leg) bool { return g.side.Emergency || g.side.Route != nil })
}

func (l *line) inEmergency() bool {
	return slices.ContainsFunc(l.legs(), func(g *leg) bool { return g.side.Emergency })
}

// flash holds, swaps, joins or drops calls. It never takes the subscriber away from an emergency call.
func (l *line) flash() {
	active, other := l.active, l.other
	switch {
	case !l.offHook || l.phase == ringing:
	case l.conference:
		if !l.inEmergency() {
			other.release(plugin.CauseNormalClearing)
		}
	case active != nil && active == l.consult && l.ThreeWay && active.connected() && other.conn.fax == nil && other.side.Join(active.side):
		l.active, l.other, l.conference = other, active, true
	case active != nil && active.side.Emergency:
	case other != nil && (other.answered || other.presented):
		if active != nil && !active.answered {
			active.release(plugin.CauseNormalClearing)
		}
		l.swap()
	case other == nil && (active == nil || !active.answered): // with nothing to hold, it was a short hang-up
		l.hungUp()
	case other == nil && (l.ThreeWay || l.Transfer || l.CallWaiting):
		l.active, l.other = nil, active
		l.enter(dialling, secondDialTone)
	}
}

// unmix takes a three-way call that can no longer be mixed back to where it was before the flash.
func (l *line) unmix() {
	if l.conference {
		l.active.side.Split()
		l.active, l.other, l.conference = l.other, l.active, false
	}
}

// swap takes up the other call, and holds the active one if there is one.
func (l *line) swap() {
	l.active, l.other, l.session.entering = l.other, l.active, noCommand
	l.enter(inCall, silence)
	l.active.answer()
}
