package line

import (
	"cmp"
	"slices"
	"strings"

	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/plugin"
)

// anyCode matches a customary star code, whether or not the line has its service.
const anyCode = "*xx"

// afterCode returns what follows such a code, or "".
func afterCode(keys string) string {
	if len(keys) < len(anyCode) || keys[0] != anyCode[0] {
		return ""
	}
	return keys[len(anyCode):]
}

// emergencyIn returns the emergency number that the keys start with, or "". Not every MTA stops at the shortest match.
func (l *line) emergencyIn(keys string) (found dialplan.Number) {
	for _, number := range l.agent.Emergency.Numbers {
		if len(number) > len(found) && (strings.HasPrefix(keys, string(number)) || strings.HasPrefix(afterCode(keys), string(number))) {
			found = number
		}
	}
	return found
}

// digitMap adds the emergency numbers and the line's star codes to the dial plan's. The shortest match wins (6.1.5).
func (l *line) digitMap() string {
	m := append(make([]byte, 0, 512), '(')
	add := func(start, end string) { m = append(append(append(m, start...), end...), '|') }
	for _, number := range l.agent.Emergency.Numbers {
		add("", string(number))
		add(anyCode, string(number))
	}
	codes := l.starCodes()
	for _, code := range codes {
		if slices.ContainsFunc(codes, func(longer settings.StarCode) bool {
			return longer != code && strings.HasPrefix(longer.Keys, code.Keys)
		}) {
			add(code.Keys, "T")
			add(code.Keys, "#")
		} else {
			add(code.Keys, "")
		}
	}
	return string(append(append(m, l.agent.NCS.DigitMap...), ')'))
}

func (l *line) starCodes() []settings.StarCode {
	return slices.DeleteFunc(slices.Clone(l.agent.NCS.Services.Codes), func(code settings.StarCode) bool { return !l.Has(code.Command) })
}

// dialled acts on a complete dial string.
func (l *line) dialled(keys string) {
	sw := l.agent.Switch
	// The switch refuses the empty number.
	number, _ := sw.Plan.Normalise(cmp.Or(string(l.emergencyIn(keys)), strings.TrimSuffix(keys, "#")))
	code, isCode := l.starCode(keys)
	switch {
	case sw.IsEmergency(number):
		l.place(number, nil)
	case keys == "#" && l.tone != dialTone: // it ended the code before
		l.enter(dialling, l.tone)
	case l.session.entering != noCommand:
		l.forwardTo(number)
	case isCode:
		l.run(code.Command)
		if rest := keys[len(code.Keys):]; rest != "" && takesNumber(code.Command) && l.phase == dialling {
			l.dialled(rest)
		}
	default:
		l.place(number, nil)
	}
}

// starCode finds the code that the keys are, or that comes before the number in them.
func (l *line) starCode(keys string) (best settings.StarCode, ok bool) {
	for _, code := range l.starCodes() {
		rest, found := strings.CutPrefix(keys, code.Keys)
		if found && (rest == "" || rest == "#" || takesNumber(code.Command)) && len(code.Keys) > len(best.Keys) {
			best, ok = code, true
		}
	}
	return best, ok
}

// bars reports whether a number has a barred prefix, however it may be written.
func (l *line) bars(number dialplan.Number) bool {
	if len(l.Barred) == 0 {
		return false
	}
	for spelling := range l.agent.Switch.Plan.Spellings(number) {
		if slices.ContainsFunc(l.Barred, func(prefix dialplan.Number) bool { return strings.HasPrefix(spelling, string(prefix)) }) {
			return true
		}
	}
	rest, err := l.agent.Switch.Plan.Normalise(afterCode(string(number))) // the next switch may know the code
	return err == nil && l.bars(rest)
}

// place starts a call to a number, by its ordinary route unless one is given.
func (l *line) place(to dialplan.Number, route call.Destination) {
	private := l.session.privacy == settings.HideNumber || l.HideNumber && l.session.privacy != settings.ShowNumber
	l.session.privacy, l.session.entering = noCommand, noCommand
	r := call.Request{
		From: call.Party{Number: l.Number, Name: l.Name, Private: private}, To: to, Location: l.Location,
		Hops: call.DefaultHops + 1, Account: l.Account, Origin: l, ViaHost: l.ViaHost, Route: route,
	}
	if route == nil && l.bars(to) {
		r.Refusal = plugin.CauseBarred
	}
	g := &leg{line: l, party: call.Party{Number: to}}
	if g.side, _ = l.agent.Switch.Originate(g, r); g.side == nil {
		l.enter(finished, reorderTone)
		return
	}
	if l.active = g; l.other != nil && l.other.answered {
		l.consult = g
	}
	if g.side.Emergency {
		l.expectCallBack()
	}
	l.enter(inCall, silence)
	g.connect(anchor.Offer(l.codecs()))
}
