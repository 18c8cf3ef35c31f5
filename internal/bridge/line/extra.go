package line

import (
	"slices"

	"github.com/tandemgw/tandem/ncs"
)

// maxExtras bounds the keys that wait to be played to a line.
const maxExtras = 32

// An extra is a brief or an on/off signal. Each goes in a request of its own, since
// an MTA that lacks one signal refuses the whole command.
type extra struct {
	ncs.Event
	needsOffHook bool
	// once is for one that is better lost than played twice. Any other sets a state, and replaces an earlier one of its name.
	once bool
}

func (e extra) replaces(other extra) bool { return !e.once && e.Name == other.Name }

func (l *line) signal(e extra) {
	if l.extras = slices.DeleteFunc(l.extras, e.replaces); !e.once || len(l.extras) < maxExtras {
		l.extras = append(l.extras, e)
	}
	l.changed()
}

// resend puts back an extra that has not been played, unless it has been overtaken.
func (l *line) resend(e *extra) {
	if e != nil && (l.offHook || !e.needsOffHook) && !slices.ContainsFunc(l.extras, e.replaces) {
		l.extras = slices.Insert(l.extras, 0, *e)
	}
}

// extraDue keeps a new request from restarting dial tone in the middle of a number.
func (l *line) extraDue() bool {
	return len(l.extras) > 0 && (l.phase != dialling || l.armed != l.wanted(nil))
}

func (l *line) signalKey(key byte) {
	l.signal(extra{Event: ncs.Event{Package: l.profile().keys, Name: ncs.EventName(key)}, needsOffHook: true, once: true})
}

func (l *line) signalLamp() {
	state := "-"
	if l.messageWaiting {
		state = "+"
	}
	if p := l.profile(); p != &japanese { // J has no lamp
		l.signal(extra{Event: ncs.Event{Package: p.display, Name: ncs.MessageLamp, Args: []string{state}}})
	}
}

// signalPolarity reverses the line while a call that it has placed is answered (VIII.4.8).
func (l *line) signalPolarity() {
	reversed := l.profile().supervises && l.offHook && slices.ContainsFunc(l.legs(), func(g *leg) bool { return g.answered && !g.called })
	if reversed == l.reversed {
		return
	}
	treatment := "lt=np"
	if l.reversed = reversed; reversed {
		treatment = "lt=rp"
	}
	l.signal(extra{Event: ncs.Event{Package: ncs.PackageEuropean, Name: ncs.SteadySignal, Args: []string{treatment}}})
}

// signalClearing opens the loop for a moment, so that an answering machine or a PBX lets go (VIII.4.2).
func (l *line) signalClearing() {
	if l.signalPolarity(); l.profile().supervises { // the pulse goes last, as another request would cut it short
		l.signal(extra{Event: ncs.Event{Package: ncs.PackageEuropean, Name: ncs.PulsedSignal, Args: []string{"lt=lo"}}, needsOffHook: true, once: true})
	}
}
