package line

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/tandemgw/tandem/internal/netaddr"
	"github.com/tandemgw/tandem/ncs"
)

// named returns the lines that a command names.
func (a *Agent) named(name ncs.Endpoint) (lines []*line) {
	if l := a.byEndpoint[name]; l != nil {
		return []*line{l}
	}
	if name.IsWildcard() {
		for _, l := range a.linesOf(name.Domain()) {
			if name.Covers(l.Endpoint) {
				lines = append(lines, l)
			}
		}
	}
	return lines
}

// screen refuses a command that speaks for no line. A stranger gets the answer
// for an unknown endpoint, and so cannot learn which names exist.
func (a *Agent) screen(from netip.AddrPort, c *ncs.Command) *ncs.Response {
	lines := a.named(c.Endpoint)
	if slices.ContainsFunc(lines, func(l *line) bool { return l.device.admits(from) }) {
		return nil
	}
	if a.answersProbe(c) {
		return &ncs.Response{Code: ncs.CodeOK}
	}
	if slices.ContainsFunc(lines, func(l *line) bool { return l.device.mayHaveMoved(from) }) {
		if owner := ownerOf(lines); owner != "" && c.Verb == ncs.RestartInProgress { // it is for that node to find out
			return new(redirection(owner))
		} else if owner != "" {
			lines[0].mislead()
		}
		return &ncs.Response{Code: ncs.CodeTransient} // a 5xx would silence a restarting MTA (6.4.3.5)
	}
	if len(lines) == 0 && (len(a.NCS.Allow) == 0 || netaddr.Within(a.NCS.Allow, from.Addr())) && a.strangers.remember(from, c.Endpoint.Domain()) {
		a.Log.Info("an MTA has called in that has no line", "endpoint", c.Endpoint.String(), "from", from)
	}
	return &ncs.Response{Code: ncs.CodeUnknownEndpoint}
}

func (a *Agent) handle(from netip.AddrPort, c *ncs.Command, reply func(ncs.Response)) {
	lines := slices.DeleteFunc(a.named(c.Endpoint), func(l *line) bool { return !l.device.admits(from) })
	apply, err := understand(c)
	if err != nil {
		if reply(refusalOf(err)); c.Verb == ncs.Notify && !c.Endpoint.IsWildcard() {
			lines[0].rearm() // any response leaves it in lockstep (6.4.3.1)
		}
		return
	}
	if to := lines[0].Redirect; to != "" && c.Verb == ncs.RestartInProgress && !slices.ContainsFunc(lines, func(l *line) bool { return l.Redirect != to }) {
		reply(redirection(to))
		return
	}
	if owner := ownerOf(lines); owner != "" && c.Verb == ncs.RestartInProgress {
		reply(redirection(owner))
		return
	}
	reply(ncs.Response{Code: ncs.CodeOK, Params: lines[0].greeting(c)})
	for _, l := range lines {
		l.guard()
		if l.heardFrom(from); l.calledIn(c) {
			apply(l)
		}
		// One datagram must not draw thousands at once, nor must a city whose power is back.
		if l.active == nil && !l.offHook && (len(lines) > paceBatch || c.Verb == ncs.RestartInProgress && !a.restarts.Take(restartRate)) {
			a.waking.add(l)
		}
		l.changed()
	}
}

// redirection answers an RSIP that is for another call agent (6.3.9).
func redirection(entity string) ncs.Response {
	return ncs.Response{Code: ncs.CodeRedirected, Params: ncs.Params{{Name: ncs.NotifiedEntity, Value: entity}}}
}

// understand returns what a command does to each of its lines.
func understand(c *ncs.Command) (apply func(*line), err error) {
	switch c.Verb {
	case ncs.Notify:
		events, err := ncs.ParseEvents(c.Params.Get(ncs.ObservedEvents))
		// Some gateways keep their association alive with a wildcard, with "ping" or with no event.
		if c.Endpoint.IsWildcard() || !slices.ContainsFunc(events, func(e ncs.Event) bool { return e.Name != "ping" }) {
			return func(*line) {}, err
		}
		return func(l *line) { l.notified(events) }, err
	case ncs.RestartInProgress:
		method, badMethod := ncs.ParseMethod(c.Params.Get(ncs.RestartMethod))
		delay, badDelay := ncs.ParseDelay(c.Params.Get(ncs.RestartDelay))
		return func(l *line) { l.restarted(method, delay, c.Version) }, errors.Join(badMethod, badDelay)
	case ncs.DeleteConnection:
		return func(l *line) { l.connectionDeleted(c.Params) }, nil
	default:
		return nil, &ncs.ParseError{Code: ncs.CodeProtocolError, Reason: fmt.Sprintf("A call agent takes no %s", c.Verb)}
	}
}

func refusalOf(err error) ncs.Response {
	if fault, ok := errors.AsType[*ncs.ParseError](err); ok {
		return ncs.Response{Code: fault.Code, Comment: fault.Reason}
	}
	return ncs.Response{Code: ncs.CodeProtocolError}
}

// heardFrom notes that the MTA is alive, and need not wait for our next probe.
func (l *line) heardFrom(from netip.AddrPort) {
	l.device.heardFrom(from)
	if l.reach != reachable {
		l.hurry()
	}
	if l.pending != nil {
		l.pending.heard = true
	}
	l.reached()
	l.resting = false
}

// notified handles the events of a Notify.
func (l *line) notified(events []ncs.Event) {
	// In lockstep the MTA waits for a new request (6.4.3.1). Even in a loop, an event stops its tones.
	if !l.armed.loops || l.armed.sounds() {
		l.armed = request{}
	}
	if l.Redirect != "" {
		l.offHook, l.handedOver, l.suspect = meaning(events[len(events)-1]) != ncs.OnHook, false, false
		return
	}
	l.vouched = true
	var keys []byte
	complete := false
	for _, e := range events {
		key, isKey := e.Digit()
		complete = isKey || e.Name == ncs.DigitTimer
		switch name := meaning(e); {
		case isKey && l.phase == inCall:
			l.active.pressed(key)
		case isKey:
			keys = append(keys, key)
		case name == ncs.OffHook:
			if l.phase == finished { // its on-hook was lost
				l.setHook(false)
			}
			l.restore() // whoever can call out must be able to get a call back
			l.setHook(true)
		case name == ncs.OnHook:
			l.setHook(false)
			keys = nil
		case name == ncs.Flash:
			l.flash()
			keys = nil
		case name == ncs.OperationComplete || name == ncs.OperationFailure:
			l.signalEnded(e.Args, name == ncs.OperationFailure)
		case name == ncs.LongDuration: // make sure that it is not a call that one end has forgotten
			l.auditDue, l.armed = true, request{}
		case l.phase == inCall:
			l.active.detected(name, e.Args)
		}
	}
	if complete && l.phase == dialling {
		l.dialled(string(keys))
	}
}
