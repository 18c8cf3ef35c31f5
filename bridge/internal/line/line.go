package line

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/tandemgw/tandem/bridge/internal/anchor"
	"github.com/tandemgw/tandem/bridge/internal/call"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/plugin"
)

const (
	// dialTimeout backs up the MTA's own timers for dial tone and between digits.
	dialTimeout = 2 * time.Minute
	// hookCheck is how often a line left off hook is checked, in case its on-hook was lost.
	hookCheck = time.Minute
	// outageLimit ends an announced outage whose RSIP "restart" never comes.
	outageLimit = 10 * time.Minute
)

// A phase is where the subscriber stands.
type phase uint8

const (
	idle     phase = iota // on hook, or lifted a moment ago
	dialling              // hearing dial tone, or pressing keys
	inCall                // the line has a leg
	finished              // still off hook after a call or a failure
)

type reach uint8

const (
	unknown reach = iota
	reachable
	unreachable
)

// A line is one subscriber's endpoint. An idle one has no goroutine and no timer.
type line struct {
	*settings.Line
	agent *Agent

	// The subscriber.
	phase          phase
	offHook        bool
	leg            *leg
	tone           ncs.EventName // the ringing or tone to play; "" for none
	digits         []byte        // keys still to be played
	messageWaiting bool
	timer          loop.Timer
	published      plugin.LineState

	// The MTA.
	addr      netip.AddrPort
	reach     reach
	outage    loop.Timer // runs while the MTA has taken the line out of service
	rechecked time.Time

	// The gap between the two, which step closes.
	unlocated bool // DNS is to be asked
	locating  bool // it has been
	unaudited bool // the MTA may hold connections that we do not know of
	strays    bool // it does
	doomed    []*connection
	armed     bool // it has, or is being sent, the request that the line wants
	lampStale bool
	pending   *pending
	refusals  int // in a row
	backOff   loop.Timer

	resting, queued, stepping bool
}

func newLine(a *Agent, cfg *settings.Line) *line {
	l := &line{Line: cfg, agent: a, unaudited: true, unlocated: cfg.Address.Host != "", published: plugin.LineUnknown}
	if cfg.Address.IP.IsValid() {
		l.addr = netip.AddrPortFrom(cfg.Address.IP, cfg.Address.Port)
	}
	return l
}

func (l *line) String() string { return "line " + string(l.Number) }

// NewLeg implements [call.Destination].
func (l *line) NewLeg(side *call.Side) call.Leg { return &leg{line: l, side: side, called: true} }

func (l *line) guard() {
	if l.leg != nil {
		l.leg.side.Guard()
	}
}

// changed has the line step once the current event has made all its changes.
func (l *line) changed() {
	if l.stepping {
		return
	}
	l.stepping = true
	l.agent.Loop.Later(func() {
		l.stepping = false
		l.guard()
		l.followHook()
		l.step()
		if state := l.state(); state != l.published {
			l.published = state
			l.agent.Changed(Status{l.Line, state})
		}
	})
}

func (l *line) state() plugin.LineState {
	switch {
	case l.reach == unknown:
		return plugin.LineUnknown
	case l.reach == unreachable:
		return plugin.LineUnreachable
	case l.leg != nil && l.leg.ringing():
		return plugin.LineRinging
	case l.leg != nil:
		return plugin.LineInCall
	case l.outage.Running():
		return plugin.LineOutOfService
	case l.offHook:
		return plugin.LineOffHook
	}
	return plugin.LineIdle
}

func (l *line) enter(p phase, tone ncs.EventName) {
	l.timer.Stop()
	if l.phase = p; p == finished {
		l.timer.Start(l.agent.Loop.After, hookCheck, func() { l.enter(finished, "") })
	}
	l.play(tone)
}

func (l *line) play(tone ncs.EventName) {
	l.tone, l.armed = tone, false
	l.changed()
}

// followHook acts on a telephone that has been lifted.
func (l *line) followHook() {
	if !l.offHook {
		return
	}
	if g := l.leg; g != nil && g.ringing() {
		switch {
		case g.connected():
			g.answer()
		case l.pending == nil || l.pending.verb != ncs.CreateConnection:
			l.hangUp(plugin.CauseBusy) // it was lifted before it rang (6.4.3.2)
		} // or else the response will tell which came first
	}
	if l.phase == idle {
		tone := ncs.DialTone
		if l.messageWaiting {
			tone = ncs.StutterTone
		}
		l.enter(dialling, tone)
		l.timer.Start(l.agent.Loop.After, dialTimeout, func() { l.enter(finished, ncs.ReorderTone) })
	}
}

func (l *line) setHook(off bool) {
	if l.offHook == off {
		return
	}
	l.offHook, l.armed = off, false
	if !off && (l.leg == nil || !l.leg.ringing()) {
		l.hangUp(plugin.CauseNormalClearing)
		l.enter(idle, "")
	}
}

// notified handles the events of a Notify.
func (l *line) notified(events []ncs.Event) {
	l.armed = false // the MTA waits in lockstep for a new request (6.4.3.1)
	var keys []byte
	complete := false
	for _, e := range events {
		key, isKey := e.Digit()
		complete = isKey || e.Name == ncs.DigitTimer
		switch {
		case isKey:
			keys = append(keys, key)
		case e.Package != "" && e.Package != "l" && e.Package != "b":
		case e.Name == ncs.OffHook:
			if l.phase == finished { // its on-hook was lost
				l.setHook(false)
			}
			l.outage.Stop() // whoever can call out must be able to get a call back
			l.setHook(true)
		case e.Name == ncs.OnHook:
			l.setHook(false)
			keys = nil
		case e.Name == ncs.OperationComplete:
			l.toneEnded(e.Args)
		}
	}
	if complete && l.phase == dialling {
		l.place(strings.TrimSuffix(string(keys), "#"))
	}
}

func (l *line) toneEnded(names []string) {
	isOurs := func(name string) bool { return strings.TrimPrefix(strings.ToLower(name), "l/") == string(l.tone) }
	if len(names) > 0 && !slices.ContainsFunc(names, isOurs) {
		return
	}
	switch l.phase {
	case dialling:
		l.enter(finished, ncs.ReorderTone)
	case finished:
		l.play("")
	case idle, inCall:
	}
}

// place starts a call to the dialled number.
func (l *line) place(dialled string) {
	sw := l.agent.Switch
	to, _ := sw.Plan.Normalise(dialled) // the switch refuses the empty number
	g := &leg{line: l}
	g.side, _ = sw.Originate(g, call.Request{
		From: call.Party{Number: l.Number, Name: l.Name}, To: to,
		Hops: call.DefaultHops + 1, Account: l.Account, Origin: l, ViaHost: l.ViaHost,
	})
	if g.side == nil {
		l.enter(finished, ncs.ReorderTone)
		return
	}
	l.leg = g
	l.enter(inCall, "")
	g.connect(ncs.RecvOnly, anchor.Offer(l.agent.Codecs), "")
}

// hangUp ends the line's call, if it has one.
func (l *line) hangUp(cause plugin.Cause) {
	if g := l.leg; g != nil {
		g.side.Release(cause)
		g.Released(cause) // now, since the line's next event may already be here
	}
}

func (l *line) failCall(cause plugin.Cause, err error) {
	if g := l.leg; g != nil {
		g.side.Fail(cause, err)
		g.Released(cause)
	}
}

// restarted handles an RSIP (6.3.9).
func (l *line) restarted(method string) {
	switch method {
	case "restart":
		l.outage.Stop()
		l.lampStale = l.messageWaiting
		// An MTA that is spoken to before it has announced itself puts its RSIP
		// in front of the response (6.4.3.5). The call that we are placing stands.
		if g := l.leg; g == nil || !g.ringing() || g.connected() {
			l.reset()
		}
	case "forced":
		l.reset()
		fallthrough
	case "graceful":
		l.outage.Start(l.agent.Loop.After, outageLimit, l.changed)
	case "disconnected": // it may have lost a Notify, and the next request finds that out
		l.armed = false
		fallthrough
	case "cancel-graceful":
		l.outage.Stop()
	}
}

// reset starts over with an MTA that has lost its connections.
func (l *line) reset() {
	// Or should have: some gateways say so twice, and a command may have run since.
	l.unaudited = l.unaudited || l.pending != nil || l.leg != nil || len(l.doomed) > 0
	l.abandon()
	l.failCall(plugin.CauseTemporaryFailure, errors.New("the MTA has restarted"))
	l.doomed, l.offHook = nil, false
	l.enter(idle, "")
}

// connectionDeleted handles a DLCX from the MTA (6.3.6).
func (l *line) connectionDeleted(id, counters string) {
	if g := l.leg; g != nil && g.conn != nil && strings.EqualFold(g.conn.id, id) {
		g.conn, g.side.Kept.Counters = nil, counters
		l.failCall(plugin.CauseTemporaryFailure, errors.New("the MTA has deleted the connection"))
	}
}
