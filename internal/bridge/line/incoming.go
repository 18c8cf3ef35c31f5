package line

import (
	"cmp"
	"regexp"
	"slices"

	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/plugin"
)

// maxDiversions is the most that ISUP can count (Q.763 3.45).
const maxDiversions = 5

// offer rings the line with a call, or has it wait, or sends it elsewhere.
func (g *leg) offer(setup call.Setup) {
	l := g.line
	formats := anchor.Offer(l.codecs(), setup.Formats...)
	g.party, g.gate = g.side.From, g.side.Gate
	switch {
	case !g.pickedUp && g.screened():
		return
	case formats == nil:
		g.side.Release(plugin.CauseBearerUnsupported)
		return
	case g.pickedUp && l.phase == dialling:
		l.active = g
		l.enter(inCall, silence)
	case l.outage.Running():
		g.turnAway(plugin.CauseSubscriberAbsent)
		return
	case l.reach == unreachable && g.forward(plugin.DivertedOnUnreachable): // with nowhere to go, it is worth a try
		return
	case l.phase == idle && !l.offHook:
		l.active, l.resting = g, false
		l.hurry()
		l.enter(ringing, silence)
	case l.takesWaitingCall():
		l.other = g
	default:
		g.turnAway(plugin.CauseBusy)
		return
	}
	l.lastCaller, l.lastCallerPrivate = g.party.Number, g.party.Private
	g.timer.Start(l.agent.Loop.After, l.agent.NCS.Services.NoAnswer, func() { g.forward(plugin.DivertedOnNoAnswer) })
	g.connect(formats)
}

// screened reports whether the subscriber's choices have dealt with the call.
func (g *leg) screened() bool {
	l, from := g.line, g.side.From
	switch {
	case g.side.Emergency || l.expectsCallBack():
		return false
	case l.BlockCaller && slices.Contains(l.choices.Blocked, l.agent.Switch.Plan.Key(from.Number)):
		g.side.Release(plugin.CauseRejected)
	case l.RejectAnonymous && l.choices.RejectAnonymous && from.Private:
		g.side.Release(plugin.CauseAnonymous)
	case l.target(plugin.DivertedAlways) != "":
		if !g.forward(plugin.DivertedAlways) {
			g.side.Fail(plugin.CauseRoutingError, call.ErrLoop)
		}
	case l.DoNotDisturb && l.choices.DoNotDisturb:
		g.turnAway(plugin.CauseBusy)
	default:
		return false
	}
	return true
}

// takesWaitingCall is false in an emergency call, and where the tone would break a fax or a modem.
func (l *line) takesWaitingCall() bool {
	g := l.active
	return l.CallWaiting && !l.session.noWaiting && l.phase == inCall && l.other == nil && g.answered && !g.side.Emergency && g.data == noData
}

// turnAway forwards a call that the line cannot take, or else releases it.
func (g *leg) turnAway(cause plugin.Cause) {
	reason := plugin.DivertedOnUnreachable
	if cause == plugin.CauseBusy {
		reason = plugin.DivertedOnBusy
	}
	if !g.forward(reason) {
		g.release(cause)
	}
}

// target returns where calls are forwarded for that reason, or "".
func (l *line) target(reason plugin.DiversionReason) dialplan.Number {
	pick := func(f settings.Forwards) dialplan.Number {
		number := f.Always
		switch reason {
		case plugin.DivertedOnBusy:
			number = f.Busy
		case plugin.DivertedOnNoAnswer:
			number = f.NoAnswer
		case plugin.DivertedOnUnreachable:
			number = f.Unreachable
		default:
		}
		if l.bars(number) { // the bar may be newer than the choice
			return ""
		}
		return number
	}
	if !l.Forwarding {
		return pick(l.Forwards)
	}
	return cmp.Or(pick(l.choices.Forwards), pick(l.Forwards))
}

// forward reports false if the call has nowhere to go, or has been there before. An emergency call would cease to be one, so it stays.
func (g *leg) forward(reason plugin.DiversionReason) bool {
	l, r := g.line, g.side.Request
	to, plan := l.target(reason), l.agent.Switch.Plan
	by := call.Diversion{By: call.Party{Number: l.Number, Private: l.HideNumber}, Reason: reason}
	diversions := append(slices.Clip(r.Diversions), by)
	loops := len(diversions) > maxDiversions || slices.ContainsFunc(diversions, func(d call.Diversion) bool { return plan.Key(d.By.Number) == plan.Key(to) })
	if to == "" || loops || g.side.Emergency || l.expectsCallBack() || g.side.Over() {
		return false
	}
	// The line pays for the new call, which may therefore leave the way that the first came in.
	g.side.Forward(call.Request{
		From: r.From, To: to, Diversions: diversions, AlertInfo: r.AlertInfo, Hops: r.Hops, Priority: r.Priority,
		Account: l.Account, Origin: l, ViaHost: l.ViaHost,
	})
	g.Released(plugin.CauseRedirected)
	return true
}

var distinctiveRing = regexp.MustCompile(`(?i)\b(?:bellcore-dr|r)([0-7])\b`)

// cadenceOf reads the customary names of the distinctive rings: Bellcore-dr2, or r2.
func cadenceOf(alertInfo string) cadence {
	if m := distinctiveRing.FindStringSubmatch(alertInfo); m != nil {
		return cadence(m[1][0])
	}
	return ordinary
}
