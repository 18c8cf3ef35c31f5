package line

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/tandemgw/tandem/bridge/internal/anchor"
	"github.com/tandemgw/tandem/internal/sdp"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/ncs/transaction"
	"github.com/tandemgw/tandem/plugin"
)

const (
	// maxRefusals is how many commands in a row an MTA may refuse before the line rests.
	maxRefusals = 5
	// firstBackOff is the pause after a refusal. It doubles with each.
	firstBackOff = 200 * time.Millisecond
)

// A pending is the one command that a line has outstanding (6.4.3.4).
type pending struct {
	verb    ncs.Verb
	abandon func()
	heard   bool // the MTA has spoken since it was sent
}

// step sends the next command that the line needs, if it may send one.
func (l *line) step() {
	if l.pending != nil || l.resting || l.backOff.Running() {
		return
	}
	var conn *connection
	if l.leg != nil {
		conn = l.leg.conn
	}
	connected := conn != nil && conn.id != ""
	if l.unlocated && !l.locating {
		l.locate()
	}
	switch {
	case !l.addr.IsValid():
		if l.Address.Dynamic {
			l.failCall(plugin.CauseSubscriberAbsent, errNotHeard)
		}
	case l.unaudited && !connected:
		l.audit()
	case l.strays && !connected:
		l.strays = false
		l.send(&ncs.Command{Verb: ncs.DeleteConnection}, func(*ncs.Response) {}) // all of them (6.3.7)
	case len(l.doomed) > 0:
		l.deleteConnection()
	case l.leg != nil && conn == nil: // its termination is on the way
	case conn != nil && !connected:
		l.createConnection(l.leg)
	case connected && conn.stale:
		l.modifyConnection(l.leg)
	case !l.armed || len(l.digits) > 0:
		l.request(&ncs.Command{Verb: ncs.NotificationRequest}, nil, func(*ncs.Response) {})
	}
}

func (l *line) send(c *ncs.Command, done func(*ncs.Response)) {
	c.Endpoint = l.Endpoint
	if c.Verb != ncs.AuditEndpoint {
		l.agent.busy++
	}
	p := &pending{verb: c.Verb}
	l.pending = p
	p.abandon = l.agent.layer.Send(&transaction.Peer{Addrs: []netip.AddrPort{l.addr}}, c, func(r *ncs.Response, err error) {
		l.guard()
		l.abandon()
		l.changed()
		if err != nil {
			if l.distrust(); !p.heard { // or else an outage has just ended, and a new command will get through
				l.fail(fmt.Errorf("%s to %s: %w", c.Verb, l.addr, err))
			}
			return
		}
		if r.Code.IsSuccess() {
			if l.reach == unreachable {
				l.agent.Log.Info("line is reachable again", "line", string(l.Number))
			}
			l.reach = reachable
		}
		done(r)
	})
}

// abandon stops waiting for the outstanding command.
func (l *line) abandon() {
	if p := l.pending; p != nil {
		p.abandon()
		if p.verb != ncs.AuditEndpoint {
			l.agent.busy--
		}
	}
	l.pending = nil
}

// hurry drops an audit that may be deep in its back-off, so that a new one goes at once.
func (l *line) hurry() {
	if l.pending != nil && l.pending.verb == ncs.AuditEndpoint {
		l.abandon()
	}
}

// distrust has everything that the MTA should know sent again.
func (l *line) distrust() {
	l.unaudited, l.doomed, l.armed, l.lampStale = true, nil, false, l.lampStale || l.messageWaiting
	if g := l.leg; g != nil && g.connected() {
		g.conn.stale = true
	}
}

// fail rests a line whose MTA does not answer, or refuses everything.
func (l *line) fail(err error) {
	if l.reach != unreachable {
		l.agent.Log.Warn("line is unreachable", "line", string(l.Number), "error", err)
	}
	l.distrust()
	l.reach, l.unlocated, l.refusals = unreachable, l.Address.Host != "", 0
	l.agent.pacer.add(l, retryDelay)
	if g := l.leg; g != nil && g.answered {
		return // audio does not need signalling, so the call goes on
	}
	l.failCall(plugin.CauseSubscriberAbsent, err)
	l.offHook = false // the next request finds out
	l.enter(idle, "")
}

func (l *line) audit() {
	l.send(&ncs.Command{Verb: ncs.AuditEndpoint, Params: ncs.Params{{Name: ncs.RequestedInfo, Value: "I"}}}, func(r *ncs.Response) {
		l.unaudited, l.strays = false, r.Params.Get(ncs.ConnectionID) != "" // an MTA that will not say may still work
	})
}

func (c *connection) command(verb ncs.Verb) *ncs.Command {
	command := &ncs.Command{Verb: verb}
	command.Params.Add(ncs.CallID, string(c.callID))
	if c.id != "" {
		command.Params.Add(ncs.ConnectionID, c.id)
	}
	if verb == ncs.DeleteConnection {
		return command
	}
	// Codecs are negotiated afresh from each command alone (6.7), so each says everything.
	var names, times []string
	for _, f := range c.formats {
		names, times = append(names, string(f.Codec)), append(times, fmt.Sprint(anchor.Ptime))
	}
	options, m := fmt.Sprintf("p:%d, a:%s", anchor.Ptime, strings.Join(names, ";")), anchor.Describe(c.rtp, c.formats)
	m.Attributes = sdp.Attributes{{Name: "mptime", Value: strings.Join(times, " ")}}
	switch {
	case c.fax != nil:
		options, m = "a:image/t38", anchor.DescribeFax(c.rtp, c.fax.Params)
	case m.Ptime == 0: // a codec has its own
		options, m.Attributes = "a:"+strings.Join(names, ";"), nil
	}
	command.Params.Add(ncs.LocalConnectionOptions, options)
	command.Params.Add(ncs.ConnectionMode, string(c.mode))
	command.SDP = (&sdp.Session{Addr: c.rtp.Local().Addr(), Media: []sdp.Media{m}}).Marshal()
	return command
}

func (l *line) createConnection(g *leg) {
	var signals []ncs.Event
	if g.called {
		signals = append(signals, g.callerID())
	}
	c := g.conn
	l.request(c.command(ncs.CreateConnection), signals, func(r *ncs.Response) {
		id := r.Params.Get(ncs.ConnectionID)
		switch {
		case !r.Code.IsSuccess():
			g.refused(r)
		case id == "":
			l.strays = true
			if l.leg == g {
				l.failCall(plugin.CauseTemporaryFailure, errors.New("the MTA gave its connection no id"))
			}
		case l.leg != g: // the call ended meanwhile
			c.id, l.doomed = id, append(l.doomed, c)
		default:
			if c.id = id; g.described(r.SDP) {
				g.created()
			}
		}
	})
}

func (l *line) modifyConnection(g *leg) {
	c := g.conn
	c.stale = false
	fax, formats := c.fax, c.formats
	l.request(c.command(ncs.ModifyConnection), nil, func(r *ncs.Response) {
		switch {
		case fax != c.fax || !slices.Equal(formats, c.formats):
			c.stale = true // what we want has changed since
		case fax != nil:
			if l.leg == g {
				g.faxAnswered(r)
			}
		case !r.Code.IsSuccess():
			// A called line has audio already, and is only being told which codec to use.
			if c.stale = !g.called || r.Code.IsTransient() || r.Code == ncs.CodeUnknownConnection; c.stale {
				g.refused(r)
			}
		case l.leg == g && r.SDP != nil:
			g.described(r.SDP)
		}
	})
}

// refused ends the call, unless the command is worth sending again.
func (g *leg) refused(r *ncs.Response) {
	if g.line.leg != g || r.Code.IsTransient() {
		return
	}
	cause := plugin.CauseTemporaryFailure
	switch r.Code {
	case ncs.CodeCodecFailure, ncs.CodeUnsupportedOptions, ncs.CodeUnsupportedDescriptor:
		cause = plugin.CauseBearerUnsupported
	case ncs.CodeUnknownEndpoint:
		cause = plugin.CauseSubscriberAbsent
	default:
		g.line.unaudited = true // a forgotten connection may be using up the MTA's resources
	}
	g.line.failCall(cause, refusal(r))
}

func refusal(r *ncs.Response) error { return fmt.Errorf("the MTA answered %d %q", r.Code, r.Comment) }

func (l *line) deleteConnection() {
	c := l.doomed[0]
	l.doomed = l.doomed[1:]
	l.send(c.command(ncs.DeleteConnection), func(r *ncs.Response) {
		l.unaudited = l.unaudited || !r.Code.IsSuccess() && r.Code != ncs.CodeUnknownConnection
		c.kept.Counters = countersOf(r.Params)
	})
}

// countersOf returns a copy, so that a record does not keep the whole message alive.
func countersOf(params ncs.Params) string {
	const longest = 256
	counters := params.Get(ncs.ConnectionParameters)
	return strings.Clone(counters[:min(len(counters), longest)])
}

// request adds to c what the line should now play and listen for (6.3.1), and sends it.
func (l *line) request(c *ncs.Command, signals []ncs.Event, done func(*ncs.Response)) {
	a := l.agent
	// Asking for the hook event that cannot come next gets 401 or 402, so every request checks the hook.
	events := []ncs.Event{{Name: ncs.OffHook}}
	if l.offHook {
		events[0].Name = ncs.OnHook
	}
	if l.tone != "" {
		signals = append([]ncs.Event{{Name: l.tone}}, signals...)
		if l.leg == nil {
			events = append(events, ncs.Event{Name: ncs.OperationComplete})
		}
	}
	if l.phase == dialling {
		events = append(events, ncs.Event{Name: "[0-9#*t]", Args: []string{"D"}})
	}
	if len(l.digits) > 0 {
		signals, l.digits = append(signals, ncs.Event{Name: ncs.EventName(l.digits[:1])}), l.digits[1:]
	}
	// The lamp goes in a request of its own, since an MTA with no lamp refuses the whole command.
	lamp := l.lampStale && c.Verb == ncs.NotificationRequest
	if lamp {
		state := "-"
		if l.messageWaiting {
			state = "+"
		}
		signals, l.lampStale = append(signals, ncs.Event{Name: ncs.MessageLamp, Args: []string{state}}), false
	}

	if !a.local.Addr().IsUnspecified() {
		c.Params.Add(ncs.NotifiedEntity, fmt.Sprintf("ca@[%s]:%d", a.local.Addr(), a.local.Port()))
	}
	a.lastRequest++
	c.Params.Add(ncs.RequestID, fmt.Sprintf("%X", a.lastRequest))
	c.Params.Add(ncs.RequestedEvents, ncs.FormatEvents(events...))
	if l.phase == dialling {
		c.Params.Add(ncs.DigitMap, a.DigitMap)
	}
	c.Params.Add(ncs.SignalRequests, ncs.FormatEvents(signals...))

	l.armed = !l.lampStale
	l.send(c, func(r *ncs.Response) {
		wrongHook := r.Code == ncs.CodeOffHook || r.Code == ncs.CodeOnHook
		if wrongHook { // 6.4.3.2
			l.lampStale = l.lampStale || lamp
			l.setHook(r.Code == ncs.CodeOffHook)
		}
		done(r)
		if r.Code.IsSuccess() {
			l.refusals = 0
			return
		}
		l.armed = false
		if l.refusals++; l.refusals == maxRefusals {
			l.fail(refusal(r))
		} else if !wrongHook {
			l.backOff.Start(a.Loop.After, firstBackOff<<(l.refusals-1), l.changed)
		}
	})
}
