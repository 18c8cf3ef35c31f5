package mta

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/ncs"
)

const (
	ringCycle    = 6 * time.Second
	maxDisplayed = 256 // of Status.Digits
)

// A signal is one entry of SignalRequests, with its parameters read.
type signal struct {
	ncs.Event // with its package and its connection filled in
	kind      signalKind
	off       bool // an on/off signal is being turned off
	cadence   int
	pulses
	timer, pulseTimer loop.Timer
}

// is reports whether two requests are for the same signal, whatever their parameters.
func (s signal) is(other signal) bool {
	return s.Package == other.Package && s.Name == other.Name && s.Connection == other.Connection && s.treatment == other.treatment
}

// report returns the oc or of event for s (Annex A).
func (s signal) report(outcome ncs.EventName) ncs.Event {
	name := ncs.Event{Package: s.Package, Name: s.Name, Connection: s.Connection}
	if s.Name == ncs.PulsedSignal {
		name.Args = []string{string(s.treatment)}
	}
	return ncs.Event{Package: s.Package, Name: outcome, Args: []string{name.String()}}
}

func (k checker) signal(e ncs.Event) (signal, error) {
	p, err := k.line.mta.dialect.find(e.Package)
	if err != nil {
		return signal{}, err
	}
	e.Package = p.name
	kind, known := p.signals[e.Name]
	s := signal{Event: e, kind: kind}
	switch _, isEvent := p.events[e.Name]; {
	case !known && isEvent:
		return s, refuse(ncs.CodeCannotSignal, "%s is an event", e.Name)
	case !known:
		return s, refuse(ncs.CodeUnknownEvent, "package %s has no signal %.40q", strings.ToUpper(string(p.name)), e.Name)
	case e.Params != nil || !s.readArgs():
		return s, refuse(ncs.CodeCannotSignal, "bad parameters in %.80q", e)
	case e.Connection == "":
		return s, nil
	case !kind.onConnection:
		return s, refuse(ncs.CodeCannotSignal, "%s is not played on a connection", e.Name)
	}
	s.kind.refusal = 0 // the hook does not matter to the far end (Appendix VII)
	targets := []string{e.Connection}
	if e.Connection == "*" {
		targets = k.line.connectionIDs()
		if k.plan.current != nil {
			targets = append(targets, k.plan.current.id)
		}
	}
	for _, id := range targets {
		c, err := k.connection(id)
		switch {
		case err != nil && e.Connection != "*":
			return s, err
		case err == nil && c.remote == nil:
			return s, refuse(ncs.CodeMissingDescriptor, "connection %s has nowhere to send %s", c.id, e.Name)
		case e.Connection != "*":
			s.Connection = c.id
		}
	}
	return s, nil
}

// readArgs reports whether the signal's parameters are good (7.2.2.10).
func (s *signal) readArgs() bool {
	args := arguments{Event: s.Event}
	switch s.Name {
	case ncs.CallerID:
		return len(s.Args) == 3 && isCallerTime(unquote(s.Args[0]))
	case ncs.ADSIDisplay, ncs.JapaneseCalleeID, ncs.JapaneseCalleeIDModem:
		return len(s.Args) == 1
	case ncs.MessageLamp:
		s.off = args.isOff()
	case ncs.StutterTone:
		args.number("del", 0, 0, maxMilliseconds)
	case ncs.CadencedRinging:
		if len(s.Args) == 0 {
			return false
		}
		n, err := strconv.ParseUint(s.Args[0], 10, 7) // VIII.4.1: 0 to 127
		s.cadence, args.bad = int(n), err != nil
		args.used++
	case ncs.PulsedSignal, ncs.SteadySignal, ncs.EnableMetering, ncs.MeteringBurst:
		s.readPulses(&args)
	}
	if s.kind.timesOut {
		s.kind.lasts = args.duration("to", s.kind.lasts, 0, maxMilliseconds)
		if s.kind.refusal == ncs.CodeOffHook && s.Name != ncs.PulsedSignal {
			if cycles := time.Duration(args.number("rep", 0, 1, maxPulses)) * ringCycle; cycles > 0 && (cycles < s.kind.lasts || s.kind.lasts == 0) {
				s.kind.lasts = cycles
			}
		}
	}
	return !args.bad && args.used == len(s.Args)
}

func isCallerTime(text string) bool {
	_, err := time.Parse("2006/01/02/15/04", "2000/"+text) // a leap year
	return err == nil || text == ""
}

func unquote(s string) string {
	if len(s) < 2 || s[0] != '"' {
		return s
	}
	return strings.ReplaceAll(s[1:len(s)-1], `""`, `"`)
}

const maxMilliseconds = 1<<31 - 1

// arguments reads a signal's parameters, and counts them so that an unknown one is noticed.
type arguments struct {
	ncs.Event
	used int
	bad  bool
}

func (a *arguments) number(name string, absent, least, most int) int {
	text, ok := a.Arg(name)
	if !ok {
		return absent
	}
	n, err := strconv.Atoi(text)
	a.used++
	a.bad = a.bad || err != nil || n < least || n > most
	return n
}

func (a *arguments) duration(name string, absent time.Duration, least, most int) time.Duration {
	return time.Duration(a.number(name, int(absent.Milliseconds()), least, most)) * time.Millisecond
}

// isOff reads the + or - of an on/off signal.
func (a *arguments) isOff() bool {
	off := slices.Contains(a.Args, "-")
	if off || slices.Contains(a.Args, "+") {
		a.used++
	}
	return off
}

// play replaces the time-out signals, and carries out the others (6.3.1).
func (l *Line) play(requested []signal) {
	var list []signal
	for _, s := range requested {
		if s.Connection != "*" {
			list = append(list, s)
			continue
		}
		for _, s.Connection = range l.connectionIDs() {
			list = append(list, s)
		}
	}
	l.stopSignals(func(s *signal) bool { return s.kind.timesOut && !slices.ContainsFunc(list, s.is) })
	for _, s := range list {
		switch {
		case slices.ContainsFunc(l.playing, func(p *signal) bool { return p.is(s) }): // it goes on undisturbed
		case l.refuses(s.kind.refusal), s.Connection != "" && l.connection(s.Connection) == nil: // in an embedded request
			if s.kind.timesOut {
				l.detect(s.report(ncs.OperationFailure))
			}
		default:
			l.begin(&s)
		}
	}
	l.startMetering(list)
	l.wire()
}

func (l *Line) begin(s *signal) {
	if s.kind.timesOut || s.kind.lasts > 0 {
		l.playing = append(l.playing, s)
	}
	if s.kind.lasts > 0 {
		s.timer.Start(l.after, s.kind.lasts, func() {
			l.stopSignals(func(p *signal) bool { return p == s })
			if s.kind.timesOut {
				l.detect(s.report(ncs.OperationComplete))
			}
		})
	}
	switch key, isKey := s.Digit(); {
	case isKey:
		l.phone.Digits = l.phone.Digits[max(len(l.phone.Digits)+1-maxDisplayed, 0):] + string(key)
	case s.Name == ncs.MessageLamp:
		l.phone.Lamp = !s.off
	case s.Name == ncs.ConfirmationTone, s.Name == ncs.JapaneseAcceptanceTone:
		l.phone.Confirmations++
	case s.Name == ncs.CallerID:
		l.phone.CallerTime, l.phone.CallerNumber, l.phone.CallerName = unquote(s.Args[0]), unquote(s.Args[1]), unquote(s.Args[2])
	case s.Name == ncs.SteadySignal:
		l.hold(s)
	case s.Name == ncs.PulsedSignal && s.kind.timesOut:
		l.pulse(s, s.count)
	}
}

func (l *Line) stopSignals(stops func(*signal) bool) {
	l.playing = slices.DeleteFunc(l.playing, func(s *signal) bool {
		if !stops(s) {
			return false
		}
		s.timer.Stop()
		s.pulseTimer.Stop()
		return true
	})
	l.wire()
}
