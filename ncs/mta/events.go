package mta

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/ncs/digitmap"
)

const maxQuarantined = 64

// A signalKind is a row of the line package's table (Appendix VII).
type signalKind struct {
	timeout time.Duration // 0 for a brief signal
	refusal ncs.Code      // the answer in the wrong hook state; 0 if either will do
}

var signalKinds = map[ncs.EventName]signalKind{
	ncs.StutterTone:  {16 * time.Second, ncs.CodeOnHook},
	ncs.MessageLamp:  {},
	ncs.DialTone:     {16 * time.Second, ncs.CodeOnHook},
	ncs.BusyTone:     {30 * time.Second, ncs.CodeOnHook},
	ncs.ReorderTone:  {30 * time.Second, ncs.CodeOnHook},
	ncs.RingbackTone: {180 * time.Second, ncs.CodeOnHook},
	ncs.Ringing:      {180 * time.Second, ncs.CodeOffHook},
	ncs.CallerID:     {},
}

func kindOf(signal ncs.Event) (signalKind, bool) {
	if _, ok := signal.Digit(); ok {
		return signalKind{refusal: ncs.CodeOnHook}, true
	}
	if name := signal.Name; len(name) == 2 && name >= "r0" && name <= "r7" { // distinctive ringing
		signal.Name = ncs.Ringing
	}
	kind, known := signalKinds[signal.Name]
	return kind, known
}

// hookEvents are persistent, and may be asked for in only one hook state (6.4.3.2).
var hookEvents = map[ncs.EventName]ncs.Code{ncs.OffHook: ncs.CodeOffHook, ncs.OnHook: ncs.CodeOnHook, ncs.Flash: ncs.CodeOnHook}

// A request is a NotificationRequest, alone or inside a connection command.
type request struct {
	id              string
	events, signals []ncs.Event
	digitMap        *digitmap.Map
}

// parseRequest returns nil and CodeOK if c holds no request.
func (l *Line) parseRequest(c *ncs.Command) (*request, ncs.Code) {
	r := &request{id: c.Params.Get(ncs.RequestID), digitMap: l.digitMap}
	var badEvents, badSignals error
	r.events, badEvents = ncs.ParseEvents(c.Params.Get(ncs.RequestedEvents))
	r.signals, badSignals = ncs.ParseEvents(c.Params.Get(ncs.SignalRequests))
	if r.id == "" && c.Verb != ncs.NotificationRequest && r.events == nil && r.signals == nil {
		return nil, ncs.CodeOK
	}
	if !isHex(r.id) || badEvents != nil || badSignals != nil {
		return nil, ncs.CodeProtocolError
	}
	if text, ok := c.Params.Lookup(ncs.DigitMap); ok {
		m, err := digitmap.Parse(text)
		if err != nil {
			return nil, ncs.CodeProtocolError
		}
		r.digitMap = &m
	}
	for _, e := range r.events {
		if refusal := hookEvents[e.Name]; l.refuses(refusal) {
			return nil, refusal
		}
		if collects(e) && r.digitMap == nil {
			return nil, ncs.CodeNoDigitMap
		}
	}
	for _, s := range r.signals {
		kind, known := kindOf(s)
		if !known || s.Name == ncs.CallerID && len(s.Args) != 3 {
			return nil, ncs.CodeUnknownEvent
		}
		if l.refuses(kind.refusal) {
			return nil, kind.refusal
		}
	}
	return r, ncs.CodeOK
}

func (l *Line) refuses(refusal ncs.Code) bool {
	return refusal == ncs.CodeOffHook && l.offHook || refusal == ncs.CodeOnHook && !l.offHook
}

func collects(e ncs.Event) bool {
	return slices.ContainsFunc(e.Args, func(action string) bool { return strings.EqualFold(action, "D") })
}

func isHex(id string) bool {
	return id != "" && len(id) <= 32 && strings.Trim(id, "0123456789abcdefABCDEF") == ""
}

// apply replaces the line's request (6.4.3.1).
func (l *Line) apply(r *request) {
	l.request, l.digitMap = *r, r.digitMap
	l.quarantine = append(l.observed, l.quarantine...)
	l.observed, l.dialled, l.lockstep = nil, "", false
	l.digitTimer.Stop()
	l.play(r.signals)
	l.releaseQuarantine()
}

func (l *Line) releaseQuarantine() {
	held := l.quarantine
	l.quarantine = nil
	for _, e := range held {
		l.detect(e)
	}
}

func (l *Line) play(signals []ncs.Event) {
	// A time-out signal that is asked for again goes on undisturbed (6.3.1).
	if !slices.ContainsFunc(signals, func(s ncs.Event) bool { return s.Name == l.status.Signal }) {
		l.stopSignals()
	}
	for _, s := range signals {
		kind, _ := kindOf(s)
		switch key, isDigit := s.Digit(); {
		case isDigit:
			l.status.Digits += string(key)
		case s.Name == ncs.MessageLamp:
			l.status.Lamp = !slices.Contains(s.Args, "-")
		case s.Name == ncs.CallerID:
			l.status.CallerNumber, l.status.CallerName = unquote(s.Args[1]), unquote(s.Args[2])
		case kind.timeout > 0 && s.Name != l.status.Signal:
			l.status.Signal = s.Name
			l.signalTimer.Start(l.mta.loop.After, kind.timeout, func() {
				l.stopSignals()
				l.detect(ncs.Event{Name: ncs.OperationComplete, Args: []string{"L/" + string(s.Name)}})
			})
		}
	}
}

func unquote(s string) string {
	if len(s) < 2 || s[0] != '"' {
		return s
	}
	return strings.ReplaceAll(s[1:len(s)-1], `""`, `"`)
}

func (l *Line) stopSignals() {
	l.status.Signal = ""
	l.signalTimer.Stop()
}

// detect handles an event on the line.
func (l *Line) detect(e ncs.Event) {
	i := slices.IndexFunc(l.request.events, func(wanted ncs.Event) bool { return includes(wanted.Name, e.Name) })
	if _, persistent := hookEvents[e.Name]; i < 0 && !persistent {
		return
	}
	// Holding events while a Notify is outstanding also keeps Notifies in order.
	if l.lockstep || l.abandon != nil {
		if len(l.quarantine) < maxQuarantined {
			l.quarantine = append(l.quarantine, e)
		}
		return
	}
	l.stopSignals()
	l.observed = append(l.observed, e)
	if i >= 0 && collects(l.request.events[i]) {
		l.dialled += strings.ToUpper(string(e.Name))
		if l.digitMap.Match(l.dialled) == digitmap.Incomplete {
			l.digitTimer.Start(l.mta.loop.After, l.digitMap.Timeout(l.dialled), func() { l.detect(ncs.Event{Name: ncs.DigitTimer}) })
			return
		}
	}
	l.notify()
}

// includes reports whether a requested event is event, or a range that holds it.
func includes(wanted, event ncs.EventName) bool {
	if wanted == event {
		return true
	}
	if wanted != "x" && wanted[0] != '[' {
		return false
	}
	keys, err := digitmap.Parse(string(wanted))
	return err == nil && keys.Match(strings.ToUpper(string(event))) == digitmap.Match
}

func (l *Line) notify() {
	c := &ncs.Command{Verb: ncs.Notify, Endpoint: l.name}
	c.Params.Add(ncs.RequestID, cmp.Or(l.request.id, "0"))
	c.Params.Add(ncs.ObservedEvents, ncs.FormatEvents(l.observed...))
	l.digitTimer.Stop()
	l.observed, l.dialled, l.lockstep = nil, "", true
	l.abandon = l.mta.layer.Send(&l.mta.agent, c, func(*ncs.Response, error) {
		l.abandon = nil
		l.releaseQuarantine()
	})
}
