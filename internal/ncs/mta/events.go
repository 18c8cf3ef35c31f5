package mta

import (
	"cmp"
	"slices"
	"strings"

	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/ncs/digitmap"
)

// maxHeld bounds the quarantine, which drops what does not fit, and the
// observed events, which are notified when they are this many.
const maxHeld = 128

// embeddedModify names the embedded ModifyConnection in oc and of (Annex A).
const embeddedModify = "B/C"

// An occurrence is an event that has happened, with its package filled in.
type occurrence struct {
	ncs.Event
	kind eventKind
}

// apply replaces the line's request (6.4.3.1).
func (l *Line) apply(r *request) {
	if l.quarantine = append(l.observed, l.quarantine...); r.quarantine.Discard {
		l.quarantine = nil
	}
	if r.detects != nil {
		l.detects = *r.detects
	}
	l.request, l.observed, l.notifying, l.lockstep = *r, nil, nil, false
	l.busy = true
	l.start(r.script)
	l.busy = false
	l.release()
}

// start puts a request's events, signals and digit map in force.
func (l *Line) start(s script) {
	l.request.script, l.digitMap, l.dialled = s, cmp.Or(s.digitMap, l.digitMap), ""
	l.digitTimer.Stop()
	// With no digit map, the timer runs from the request to the first key (Appendix VII).
	for _, w := range s.events {
		if w.handling != ncs.AccumulateByMap && w.Name != ncs.AllEvents && slices.Contains(w.names, ncs.DigitTimer) {
			l.digitTimer.Start(l.after, digitmap.CriticalTimeout, l.digitTimerExpired)
		}
	}
	l.play(s.signals)
}

func (l *Line) digitTimerExpired() { l.detect(ncs.Event{Name: ncs.DigitTimer}) }

// act is detect for what the subscriber does, which also hurries an RSIP that is owed.
func (l *Line) act(e ncs.Event) {
	l.mta.restart.userActed()
	l.disconnected.userActed()
	l.detect(e)
}

// detect takes an event on the line. Every one passes through the quarantine, which keeps them in order.
func (l *Line) detect(e ncs.Event) {
	o, ok := l.mta.dialect.place(e)
	if !ok || l.mta.unavailable != 0 || len(l.quarantine) >= maxHeld {
		return
	}
	if o.kind.persistent || l.match(l.request.events, o) != nil || l.match(l.detects, o) != nil {
		l.quarantine = append(l.quarantine, o)
		l.release()
	}
}

// release processes quarantined events for as long as the line may notify.
func (l *Line) release() {
	if l.busy {
		return
	}
	l.busy = true
	for len(l.quarantine) > 0 && !l.lockstep && l.notifying == nil && !l.cutOff() {
		o := l.quarantine[0]
		l.quarantine = l.quarantine[1:]
		l.process(o)
	}
	l.busy = false
}

// match returns the entry of a list that asks for an event, or nil.
func (l *Line) match(list []wanted, o occurrence) *wanted {
	_, isOutcome := outcomes[o.Name]
	anyPackage := isOutcome && l.mta.dialect.isNCS() // B/oc and L/oc both report any signal
	for i, w := range list {
		if (w.Package == o.Package || anyPackage) && slices.Contains(w.names, o.Name) &&
			(w.Connection == "" || w.Connection == "*" || w.Connection == o.Connection) {
			return &list[i]
		}
	}
	return nil
}

// process carries out an event's actions (6.3.1).
func (l *Line) process(o occurrence) {
	w := l.match(l.request.events, o)
	switch {
	case w != nil:
		o.Package = w.Package
	case o.kind.persistent:
		w = &wanted{handling: ncs.NotifyAtOnce}
	default:
		return
	}
	if !w.keep && !o.kind.passive {
		l.stopSignals(func(s *signal) bool { return s.kind.timesOut })
	}
	if _, isKey := o.Digit(); isKey {
		l.digitTimer.Stop()
	}
	// The outcome of a change of modes sets off no other, or there would be no end to them.
	if w.modes != nil && (len(o.Args) == 0 || !strings.HasPrefix(o.Args[0], embeddedModify)) {
		l.changeModes(w.modes)
	}
	if w.handling != "" && w.handling != ncs.Ignore {
		l.observed = append(l.observed, o)
	}
	complete := w.handling == ncs.NotifyAtOnce
	if w.handling == ncs.AccumulateByMap {
		l.dialled += strings.ToUpper(string(o.Name))
		if complete = l.digitMap.Match(l.dialled) != digitmap.Incomplete; !complete {
			l.digitTimer.Start(l.after, l.digitMap.Timeout(l.dialled), l.digitTimerExpired)
		}
	}
	if complete || len(l.observed) == maxHeld {
		l.notify()
	}
	if w.embedded != nil {
		l.start(*w.embedded)
	}
}

func (l *Line) notify() {
	c := &ncs.Command{Verb: ncs.Notify}
	if l.request.entity != "" {
		c.Params.Add(ncs.NotifiedEntity, l.request.entity)
	}
	c.Params.Add(ncs.RequestID, cmp.Or(l.request.id, "0"))
	c.Params.Add(ncs.ObservedEvents, l.observedEvents())
	l.digitTimer.Stop()
	l.observed, l.dialled, l.notifying, l.lockstep = nil, "", c, !l.request.quarantine.Loop
	l.send(c, l.mta.layer.SendAhead)
}

func (l *Line) observedEvents() string {
	list := make([]ncs.Event, len(l.observed))
	for i, o := range l.observed {
		list[i] = l.mta.dialect.spell(o.Event)
	}
	return ncs.FormatEvents(list...)
}
