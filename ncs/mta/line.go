package mta

import (
	"slices"
	"strings"

	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/ncs/digitmap"
)

// A Line is one endpoint of an [MTA], with the telephone plugged into it.
type Line struct {
	mta  *MTA
	name ncs.Endpoint

	offHook     bool
	pitch       float64
	connections []*connection
	status      Status

	request     request
	digitMap    *digitmap.Map
	signalTimer loop.Timer
	digitTimer  loop.Timer
	dialled     string
	observed    []ncs.Event
	quarantine  []ncs.Event
	lockstep    bool   // a Notify has gone, and no request has come since
	abandon     func() // not nil while a Notify is outstanding
}

// Status is what can be seen and heard of a line.
type Status struct {
	OffHook bool
	// Signal is the ringing or the tone being played, or "" for none.
	Signal ncs.EventName
	// CallerNumber and CallerName are what the display last showed.
	CallerNumber, CallerName string
	// Lamp is the message waiting lamp.
	Lamp bool
	// Digits are the keys that have been played to the telephone since it was lifted.
	Digits string
	// Connections is how many the line holds.
	Connections int
	// Armed reports whether the call agent has asked for the line's next event.
	Armed bool
}

// Status returns the line's state.
func (l *Line) Status() (s Status) {
	l.mta.loop.Do(func() {
		s = l.status
		s.OffHook, s.Connections, s.Armed = l.offHook, len(l.connections), l.request.id != "" && !l.lockstep
	})
	return s
}

// Lift takes the telephone off hook.
func (l *Line) Lift() { l.hook(true, ncs.OffHook) }

// HangUp puts the telephone on hook, and stops what it was saying.
func (l *Line) HangUp() {
	l.Say(0)
	l.hook(false, ncs.OnHook)
}

func (l *Line) hook(off bool, event ncs.EventName) {
	l.mta.loop.Do(func() {
		if l.offHook != off {
			l.offHook, l.status.Digits = off, ""
			l.detect(ncs.Event{Name: event})
		}
	})
}

// Dial presses keys. As on a real telephone, those pressed before dial tone are lost.
func (l *Line) Dial(keys string) {
	l.mta.loop.Do(func() {
		for _, key := range strings.ToLower(keys) {
			if l.offHook {
				l.detect(ncs.Event{Name: ncs.EventName(key)})
			}
		}
	})
}

// Say speaks a tone of that many hertz into the telephone, or stops if it is 0.
func (l *Line) Say(hertz float64) {
	l.mta.loop.Do(func() {
		l.pitch = hertz
		for _, c := range l.connections {
			c.audio.Say(hertz)
		}
	})
}

// Hears reports whether the telephone is off hook and the last 200 ms that it
// received were a clean tone of that many hertz.
func (l *Line) Hears(hertz float64) (heard bool) {
	l.mta.loop.Do(func() {
		heard = l.offHook && slices.ContainsFunc(l.connections, func(c *connection) bool { return c.audio.Hears(hertz) })
	})
	return heard
}

func (l *Line) reset() {
	l.deleteConnections(func(*connection) bool { return true })
	l.stopSignals()
	l.digitTimer.Stop()
	if l.abandon != nil {
		l.abandon()
	}
	*l = Line{mta: l.mta, name: l.name, offHook: l.offHook, pitch: l.pitch}
}
