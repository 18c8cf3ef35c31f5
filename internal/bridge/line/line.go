package line

import (
	"time"

	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/trace"
	"github.com/tandemgw/tandem/plugin"
)

const (
	// dialTimeout backs up the MTA's own timers for dial tone and between digits.
	dialTimeout = 2 * time.Minute
	// A telephone that is left off hook hears reorder tone, and then the howler.
	reorderTime = 30 * time.Second
	howlerTime  = time.Minute
	// hookCheck is how often it is checked after that, in case its on-hook was lost.
	hookCheck = time.Minute
)

// A phase is where the subscriber stands.
type phase uint8

const (
	idle     phase = iota // on hook, or lifted a moment ago
	ringing               // on hook, with an active leg
	dialling              // hearing dial tone, or pressing keys
	inCall                // off hook, with an active leg
	finished              // still off hook after a call or a failure
)

type reach uint8

const (
	unknown reach = iota
	reachable
	unreachable
)

// A line is one subscriber's endpoint. An idle one has no goroutine and no timer.
// There may be a million, so the small fields stand together, and what few lines need is behind a pointer.
type line struct {
	*settings.Line
	agent  *Agent
	device *device
	// redirected is its row for when its calls have ended, and leaving is true of a line that is not in the settings.
	redirected *settings.Line
	leaving    bool

	// The subscriber.
	phase             phase
	offHook           bool
	tone              tone // while dialling, or finished
	session           session
	messageWaiting    bool
	lastCallerPrivate bool
	lastCaller        dialplan.Number
	timer             loop.Timer
	choices           *choices // never nil, and changed only by choose
	published         plugin.LineState

	// The calls.
	active     *leg       // the one that rings, or that the subscriber is on
	other      *leg       // one that waits, is held, or is the third party
	consult    *leg       // of those two, the one that was dialled while the first was held
	meter      *meter     // nil until a call is charged
	traced     *trace.Leg // the last one, while its call is cleared away
	conference bool
	reversed   bool // the polarity

	// The line's place in a cluster.
	tenure   tenure
	vouched  bool // the MTA has just shown that this node is its notified entity
	unnamed  bool // it has come by itself, and may have an entity that is no node's
	claimed  bool // a request has named this node, since the line came here
	conceded bool // a node with other lines has taken it
	misled   bool // it talks to this node, and is to be sent to its owner

	// The endpoint.
	capable    *capabilities // nil until an audit has told
	fault      error         // why it was last unreachable
	looped     *loopback
	outage     loop.Timer // runs while the MTA takes no new calls on the line
	withdrawn  bool       // and no commands either
	handedOver bool       // it has been given to the call agent in Redirect
	lacks      feature
	reach      reach
	failures   uint8 // in a row

	// The gap between what the line wants and what the endpoint has, which step closes.
	suspect  bool          // the MTA may hold connections that we do not know of, so an audit comes first
	auditDue bool          // an audit comes when there is nothing else to do
	resting  bool          // it sends nothing until it is woken
	queued   bool          // a pacer will wake it
	stepping bool          // a step is due after the current event
	serial   uint8         // tells one dial tone or howler from the next
	refusals uint8         // in a row
	armed    request       // what it has, or is being sent
	strays   []string      // connections at the MTA that no call owns
	doomed   []*connection // those of calls that have ended
	extras   []extra
	pending  *pending
	backOff  loop.Timer
}

// capabilities are what an audit has told of an endpoint. Endpoints that are alike share them.
type capabilities struct {
	codecs []media.Codec // those of [media] that it has
	fax    bool          // the package FXR
}

func (l *line) String() string { return "line " + string(l.Number) }

func (l *line) key() dialplan.Key { return l.agent.Switch.Plan.Key(l.Number) }

// NewLeg implements [call.Destination].
func (l *line) NewLeg(side *call.Side) call.Leg { return &leg{line: l, side: side, called: true} }

// legs returns the other leg first, so that it falls silent before the active one speaks.
func (l *line) legs() []*leg {
	legs := make([]*leg, 0, 2) // on the caller's stack
	if l.other != nil {
		legs = append(legs, l.other)
	}
	if l.active != nil {
		legs = append(legs, l.active)
	}
	return legs
}

func (l *line) hasCall() bool { return l.active != nil || l.other != nil }

// guard has a panic in the current event end the line's calls.
func (l *line) guard() {
	for _, g := range l.legs() {
		g.side.Guard()
	}
}

// changed has the line step once the current event has made all its changes.
func (l *line) changed() {
	if l.stepping {
		return
	}
	l.stepping = true
	l.agent.Loop.Later(func() {
		if l.stepping = false; l.leave() {
			return
		}
		l.guard()
		l.followShare()
		l.followHook()
		for _, g := range l.legs() {
			g.arrange()
			g.keepJournal()
		}
		l.signalPolarity()
		l.yieldLoopback()
		l.step()
		if state := l.state(); state != l.published && !l.leaving {
			l.agent.states[l.published]--
			l.agent.states[state]++
			l.published = state
			l.agent.Changed(l.status())
		}
	})
}

func (l *line) state() plugin.LineState {
	switch {
	case l.Redirect != "":
		return plugin.LineOutOfService
	case l.tenure == away:
		return plugin.LineElsewhere
	case l.reach == unknown:
		return plugin.LineUnknown
	case l.reach == unreachable:
		return plugin.LineUnreachable
	case l.phase == ringing:
		return plugin.LineRinging
	case l.hasCall():
		return plugin.LineInCall
	case l.outage.Running():
		return plugin.LineOutOfService
	case l.offHook:
		return plugin.LineOffHook
	}
	return plugin.LineIdle
}

func (l *line) enter(p phase, t tone) {
	l.phase, l.tone = p, t
	l.serial++
	l.timer.Stop()
	switch after := l.agent.Loop.After; {
	case p == dialling:
		l.timer.Start(after, dialTimeout, l.toneEnded)
	case p != finished:
	case t == silence:
		l.timer.Start(after, hookCheck, l.toneEnded)
	case t == howlerTone:
		l.timer.Start(after, howlerTime, l.toneEnded)
	default:
		l.timer.Start(after, reorderTime, l.toneEnded)
	}
	l.changed()
}

// toneEnded moves on a subscriber who is off hook and does nothing.
func (l *line) toneEnded() {
	switch {
	case l.phase == dialling:
		l.enter(finished, reorderTone)
	case l.other != nil && l.other.answered:
		l.swap()
	case l.tone == howlerTone || l.tone == silence:
		l.enter(finished, silence)
	default:
		l.enter(finished, howlerTone)
	}
}
