package mta

import (
	"maps"
	"slices"
	"strings"

	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/ncs/digitmap"
)

// A request is a NotificationRequest, alone or inside a connection command (6.3.1).
type request struct {
	id         string
	entity     string // N:, which each Notify repeats (6.3.2)
	quarantine ncs.Quarantine
	detects    *[]wanted // nil leaves them as they are
	script
}

// A script is the part of a request that an embedded request replaces.
type script struct {
	events   []wanted
	signals  []signal
	digitMap *digitMap // nil leaves it as it is
}

// wanted is one entry of RequestedEvents or DetectEvents.
type wanted struct {
	ncs.Event                 // with its package and its connection filled in
	names     []ncs.EventName // the events that it stands for
	handling  ncs.Handling
	keep      bool
	embedded  *script
	modes     []ncs.ModeChange
}

// A checker reads a request against a line as the command will leave it.
type checker struct {
	line     *Line
	plan     plan
	loops    bool
	hasMap   bool
	embedded bool // the hook will have moved by the time that this takes effect
}

func (l *Line) parseRequest(c *ncs.Command, p plan) (*request, error) {
	r := &request{id: c.Params.Get(ncs.RequestID), entity: c.Params.Get(ncs.NotifiedEntity)}
	var err error
	if r.quarantine, err = ncs.ParseQuarantine(c.Params.Get(ncs.QuarantineHandling)); err != nil {
		return nil, err
	}
	lists := map[ncs.ParamName][]ncs.Event{}
	for _, name := range []ncs.ParamName{ncs.RequestedEvents, ncs.SignalRequests, ncs.DetectEvents} {
		if lists[name], err = ncs.ParseEvents(c.Params.Get(name)); err != nil {
			return nil, err
		}
	}
	k := checker{line: l, plan: p, loops: r.quarantine.Loop, hasMap: l.digitMap != nil}
	if has(c, ncs.DetectEvents) {
		r.detects = new([]wanted)
		for _, e := range lists[ncs.DetectEvents] {
			if e.Args != nil { // 7.2.2.14
				return nil, refuse(ncs.CodeInvalidAction, "T: takes no actions")
			}
			w, _, err := k.event(e)
			if err != nil {
				return nil, err
			}
			*r.detects = append(*r.detects, w)
		}
	}
	r.script, err = k.script(lists[ncs.RequestedEvents], lists[ncs.SignalRequests], c.Params.Get(ncs.DigitMap))
	return r, err
}

// script looks at the hook last, so that 401 and 402 hide no mistake.
func (k checker) script(events, signals []ncs.Event, mapText string) (s script, err error) {
	if mapText != "" {
		m, err := digitmap.Parse(mapText)
		if err != nil {
			return s, refuse(ncs.CodeProtocolError, "%.100v", err)
		}
		s.digitMap, k.hasMap = &digitMap{m, mapText}, true
	}
	var refusals []ncs.Code
	for _, e := range events {
		w, kind, err := k.event(e)
		if err == nil {
			err = k.actions(&w)
		}
		if err != nil {
			return s, err
		}
		if slices.ContainsFunc(s.events, w.overlaps) {
			return s, refuse(ncs.CodeProtocolError, "event %.40q is requested twice", e.Name)
		}
		if s.events = append(s.events, w); w.handling != ncs.Ignore {
			refusals = append(refusals, kind.refusal)
		}
	}
	for _, e := range signals {
		sig, err := k.signal(e)
		if err != nil {
			return s, err
		}
		if slices.ContainsFunc(s.signals, sig.is) {
			return s, refuse(ncs.CodeProtocolError, "signal %s is requested twice", e.Name)
		}
		s.signals, refusals = append(s.signals, sig), append(refusals, sig.kind.refusal)
	}
	if i := slices.IndexFunc(refusals, k.line.refuses); i >= 0 && !k.embedded {
		return s, &ncs.ParseError{Code: refusals[i]}
	}
	return s, nil
}

func (l *Line) refuses(refusal ncs.Code) bool {
	return refusal == ncs.CodeOffHook && l.offHook || refusal == ncs.CodeOnHook && !l.offHook
}

func (w wanted) overlaps(other wanted) bool {
	return w.Package == other.Package && w.Connection == other.Connection &&
		slices.ContainsFunc(w.names, func(name ncs.EventName) bool { return slices.Contains(other.names, name) })
}

// event reads an event's name. The kind is zero for a range.
func (k checker) event(e ncs.Event) (w wanted, kind eventKind, err error) {
	p, err := k.line.mta.dialect.find(e.Package)
	if err != nil {
		return w, kind, err
	}
	e.Package = p.name
	w, kind = wanted{Event: e, names: expand(e.Name, p)}, p.events[e.Name]
	unknown := func(name ncs.EventName) bool { _, ok := p.events[name]; return !ok }
	_, isSignal := p.signals[e.Name]
	switch {
	case isSignal && unknown(e.Name):
		err = refuse(ncs.CodeCannotDetect, "%s is a signal", e.Name)
	case len(w.names) == 0 || slices.ContainsFunc(w.names, unknown):
		err = refuse(ncs.CodeUnknownEvent, "package %s has no event %.40q", strings.ToUpper(string(p.name)), e.Name)
	case e.Params != nil:
		err = refuse(ncs.CodeCannotDetect, "%s takes no parameters", e.Name)
	case e.Connection != "" && !kind.onConnection:
		err = refuse(ncs.CodeCannotDetect, "%s is not detected on a connection", e.Name)
	case e.Connection != "" && e.Connection != "*":
		var c *connection
		if c, err = k.connection(e.Connection); err == nil {
			w.Connection = c.id
		}
	}
	return w, kind, err
}

// expand returns the events that a name, a range or a wildcard stands for (Table 14).
func expand(name ncs.EventName, p *eventPackage) []ncs.EventName {
	switch japanese := p.name == ncs.PackageJapanese; {
	case name == ncs.AllEvents:
		return slices.Collect(maps.Keys(p.events))
	case name == ncs.AnyDigit, japanese && name == ncs.JapaneseAnyDigit:
		return keys[:10]
	case japanese && name == ncs.JapaneseSelection:
		return keys[:12]
	case name[0] != '[':
		return []ncs.EventName{name}
	}
	set, _ := digitmap.Parse(string(name)) // a bad range matches nothing
	return slices.DeleteFunc(append(slices.Clone(keys), ncs.DigitTimer), func(key ncs.EventName) bool {
		return set.Match(strings.ToUpper(string(key))) != digitmap.Match
	})
}

// connection finds a connection by its id, or $.
func (k checker) connection(id string) (*connection, error) {
	if c := k.plan.current; c != nil && (id == "$" || strings.EqualFold(id, c.id)) {
		return c, nil
	}
	if c := k.line.connection(id); c != nil && (k.plan.doomed == nil || !k.plan.doomed(c)) {
		return c, nil
	}
	return nil, refuse(ncs.CodeUnknownConnection, "no connection %.40q", id)
}

// actions reads w's actions, and holds them to Table 2.
func (k checker) actions(w *wanted) error {
	a, err := ncs.ParseActions(w.Args)
	if err != nil {
		return err
	}
	if a.Handling == "" && a.Request == nil && a.Modes == nil {
		a.Handling = ncs.NotifyAtOnce
	}
	w.handling, w.keep = a.Handling, a.KeepSignals
	notDialled := func(name ncs.EventName) bool { return name != ncs.DigitTimer && !slices.Contains(keys, name) }
	switch byMap := a.Handling == ncs.AccumulateByMap; {
	case a.Extensions != nil:
		return refuse(ncs.CodeInvalidAction, "no action %.40q", a.Extensions[0])
	case a.Modes != nil && !k.line.mta.dialect.isNCS():
		return refuse(ncs.CodeInvalidAction, "action C belongs to NCS")
	case byMap && slices.ContainsFunc(w.names, notDialled):
		return refuse(ncs.CodeInvalidAction, "action D is for keys and the timer")
	case a.Request != nil && (byMap || a.Handling == ncs.Ignore || a.Handling == ncs.NotifyAtOnce && !k.loops):
		return refuse(ncs.CodeInvalidAction, "actions E and %s exclude each other", a.Handling)
	case a.Request != nil && k.embedded: // an agent may count on one level only
		return refuse(ncs.CodeInvalidAction, "an embedded request holds another")
	case byMap && !k.hasMap:
		return refuse(ncs.CodeNoDigitMap, "action D needs a digit map")
	}
	for _, change := range a.Modes {
		c, err := k.connection(change.Connection)
		if err != nil {
			return err
		}
		w.modes = append(w.modes, ncs.ModeChange{Mode: change.Mode, Connection: c.id})
	}
	if r := a.Request; r != nil {
		k.embedded = true
		s, err := k.script(r.Events, r.Signals, r.DigitMap)
		w.embedded = &s
		return err
	}
	return nil
}
