package line

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/plugin"
)

const (
	// maxRefusals is how many commands in a row an MTA may refuse before the line rests.
	maxRefusals = 5
	// firstBackOff is the pause after a refusal. It doubles with each.
	firstBackOff = 200 * time.Millisecond
	// quickRetries is how often an unreachable line is tried again soon, before it is left to the keep-alive.
	quickRetries = 6
)

var errNotHeard = errors.New("its MTA has not yet called in")

// A command is one for the line's endpoint, and what the line needs to know of it afterwards.
type command struct {
	ncs.Command
	uses   feature
	extra  *extra
	alerts *leg
	// yields says that it is dropped as soon as the subscriber or a call needs a command.
	yields bool
}

func newCommand(verb ncs.Verb) *command {
	c := &command{Command: ncs.Command{Verb: verb}}
	if !c.isAudit() {
		const usualParams = 8
		c.Params = make(ncs.Params, 0, usualParams)
	}
	return c
}

func (c *command) isAudit() bool { return c.Verb == ncs.AuditEndpoint || c.Verb == ncs.AuditConnection }

// A pending is the one command that a line has outstanding (6.4.3.4).
type pending struct {
	*command
	abandon func()
	heard   bool // the MTA has spoken since it was sent
}

// step sends the next command that the line needs, if it may send one.
func (l *line) step() {
	if l.isDormant() || l.resting || l.withdrawn || l.handedOver || l.backOff.Running() || l.pending != nil && !l.pending.yields {
		return
	}
	d := l.device
	if d.refresh(); !d.located() {
		switch {
		case d.Dynamic && l.reach != unknown: // a reload has taken its address away
			l.fail(errNotHeard)
		case d.Dynamic:
			l.failCalls(errNotHeard)
		case d.locating:
		case d.isDue() && !l.hasCall(): // too many look-ups are under way, which is no fault of this MTA's
			l.agent.waking.add(l)
		default:
			l.fail(fmt.Errorf("%s has not been found", d.Host))
		}
		return
	}
	if next := l.next(); next != nil {
		if l.abandon(); l.mustAsk() && !l.misled {
			next = l.audit
		}
		next()
	} else if l.pending == nil {
		l.tidy()
	}
	l.vouched = false
}

// next returns what sends the most urgent command, or nil.
func (l *line) next() func() {
	switch {
	case l.Redirect != "":
		return l.redirect
	case l.misled:
		return l.handOver
	case l.suspect:
		return l.audit
	case len(l.doomed) > 0:
		return l.deleteDoomed
	}
	legs := l.legs()
	for _, g := range legs {
		switch c := g.conn; {
		case c == nil: // its termination is on the way
			return nil
		case c.id == "" && len(l.strays) > 0 && !slices.ContainsFunc(legs, (*leg).connected):
			return l.deleteAll
		case c.id == "":
			return c.create
		case c.stale:
			return c.modify
		}
	}
	if l.armed != l.wanted(nil) || l.extraDue() {
		return l.notificationRequest
	}
	if l.looped != nil && !l.looped.sent {
		return l.looped.create
	}
	return nil
}

// send calls done only with a response. One that is worth trying again has a transient code.
func (l *line) send(c *command, done func(*ncs.Response)) {
	a, d := l.agent, l.device
	c.Endpoint, c.Version = l.Endpoint, l.profile().version
	if !c.isAudit() {
		a.busy++
	}
	p := &pending{command: c}
	l.pending, d.peer.Confirms = p, c.Version == ncs.NCS10
	p.abandon = a.layer.Send(&d.peer, &c.Command, func(r *ncs.Response, err error) {
		l.guard()
		l.settle()
		l.changed()
		if err != nil {
			l.timedOut(p, err)
			return
		}
		d.answered()
		code := r.Code
		wrongHook := code == ncs.CodeOffHook || code == ncs.CodeOnHook
		adapted := !code.IsSuccess() && !code.IsTransient() && l.adapt(c, code)
		if adapted {
			r.Code = ncs.CodeTransient
		}
		if code.IsSuccess() || wrongHook {
			l.reached()
		}
		if done(r); r.Code.IsTransient() {
			l.resend(c.extra)
		}
		switch {
		case code.IsSuccess():
			if !c.isAudit() { // it may answer those and nothing else
				l.refusals, l.failures = 0, 0
			}
		case adapted || c.Verb == ncs.DeleteConnection && code == ncs.CodeUnknownConnection:
		case l.refusals+1 == maxRefusals:
			l.fail(refusal(r))
		case wrongHook:
			l.refusals++
		default:
			l.backOff.Start(a.Loop.After, firstBackOff<<l.refusals, l.changed)
			l.refusals++
		}
	})
}

func (l *line) timedOut(p *pending, err error) {
	if p.Verb == ncs.AuditConnection { // some gateways ignore it
		l.lacks |= connectionAudit
		return
	}
	if p.uses&capabilityAudit != 0 && p.yields { // it has just answered a shorter one, so fragments may not get through
		l.lacks |= capabilityAudit
		return
	}
	if p.extra != nil && !p.extra.once {
		l.resend(p.extra)
	}
	if l.distrust(); !p.heard { // or else an outage has just ended, and a new command will get through
		l.fail(fmt.Errorf("%s to %s: %w", p.Verb, l.device.addr(), err))
		l.device.fellSilent()
	}
}

func (l *line) settle() {
	if l.pending != nil && !l.pending.isAudit() {
		l.agent.busy--
	}
	l.pending = nil
}

// abandon stops waiting for the outstanding command.
func (l *line) abandon() {
	if p := l.pending; p != nil {
		p.abandon()
		if l.settle(); p.extra != nil && !p.extra.once {
			l.resend(p.extra)
		}
	}
}

// hurry drops an audit that may be deep in its back-off, so that a new one goes at once.
func (l *line) hurry() {
	if l.pending != nil && l.pending.isAudit() {
		l.abandon()
	}
}

func (l *line) reached() {
	if l.reach == unreachable {
		l.agent.Log.Info("line is reachable again", "line", string(l.Number))
	}
	l.reach = reachable
}

// distrust has everything that the MTA should know sent again.
func (l *line) distrust() {
	l.suspect, l.doomed, l.armed = true, nil, request{}
	if l.messageWaiting {
		l.signalLamp()
	}
	for _, g := range l.legs() {
		if g.connected() {
			g.conn.stale = true
		}
	}
}

// fail rests a line whose MTA does not answer, or refuses everything.
func (l *line) fail(err error) {
	if l.reach != unreachable {
		l.agent.Log.Warn("line is unreachable", "line", string(l.Number), "error", err)
	}
	l.distrust()
	l.reach, l.fault, l.refusals, l.resting = unreachable, err, 0, true
	l.failCalls(err)
	if l.failures = min(l.failures, quickRetries) + 1; l.failures <= quickRetries || l.agent.NCS.KeepAlive == 0 || l.hasCall() {
		l.agent.retrying.add(l)
	}
	if !l.hasCall() {
		l.offHook = false // the next request finds out
		l.hungUp()
	}
}

// failCalls ends the calls that need the MTA to go any further. Audio does not need signalling, so the others go on.
func (l *line) failCalls(err error) {
	for _, g := range l.legs() {
		if !g.connected() || !g.answered && (g.called || !g.side.Emergency) {
			g.fail(plugin.CauseSubscriberAbsent, err)
		}
	}
}
