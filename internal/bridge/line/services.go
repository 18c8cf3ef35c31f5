package line

import (
	"cmp"
	"slices"
	"time"

	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/internal/settings"
)

// maxBlocked is how many callers a line can block. The oldest make room.
const maxBlocked = 32

// choices are what the subscriber has set. They are stored, and count only while the line has the service.
type choices struct {
	// Endpoint is whose they are. They do not go with the number to someone else.
	Endpoint        string            `json:"endpoint"`
	Forwards        settings.Forwards `json:"forward,omitzero"`
	DoNotDisturb    bool              `json:"do_not_disturb,omitempty"`
	RejectAnonymous bool              `json:"reject_anonymous,omitempty"`
	Blocked         []dialplan.Key    `json:"blocked,omitempty"`
	// CallBack is until when every call gets through, after an emergency call.
	CallBack time.Time `json:"call_back,omitzero"`
}

// noChoices are those of every subscriber who has made none.
var noChoices = &choices{}

// choose changes a copy of the line's choices, and stores it.
func (l *line) choose(change func(*choices)) {
	c := new(*l.choices)
	change(c)
	if l.choices, c.Endpoint = c, l.Endpoint.String(); !l.leaving {
		a, key := l.agent, string(l.key())
		a.chosen[key] = c
		a.choices.Put(key, c)
		share(a, choicesTopic, key, c)
	}
}

// recall gives the line the choices of its number, or clears those if another endpoint made them.
func (l *line) recall() {
	a, key := l.agent, string(l.key())
	if l.choices = cmp.Or(a.chosen[key], noChoices); l.choices.Endpoint != "" && l.choices.Endpoint != l.Endpoint.String() {
		l.choices = noChoices
		delete(a.chosen, key)
		a.choices.Delete(key)
	}
}

func (l *line) expectCallBack() {
	l.choose(func(c *choices) { c.CallBack = time.Now().Add(l.agent.Emergency.CallBack) })
}

func (l *line) expectsCallBack() bool { return time.Now().Before(l.choices.CallBack) }

// takesNumber is true of the commands after which the subscriber dials on.
func takesNumber(c settings.Command) bool {
	return slices.Contains([]settings.Command{
		settings.HideNumber, settings.ShowNumber, settings.NoCallWaiting,
		settings.ForwardAlways, settings.ForwardBusy, settings.ForwardNoAnswer, settings.ForwardUnreachable,
	}, c)
}

// run carries out a star code.
func (l *line) run(c settings.Command) {
	switch c {
	case settings.HideNumber, settings.ShowNumber:
		l.session.privacy = c
		l.enter(dialling, secondDialTone)
	case settings.NoCallWaiting:
		if l.session.noWaiting = true; l.other != nil && l.other.answered {
			l.swap()
		} else {
			l.enter(dialling, secondDialTone)
		}
	case settings.ForwardAlways, settings.ForwardBusy, settings.ForwardNoAnswer, settings.ForwardUnreachable:
		l.session.entering = c
		l.enter(dialling, secondDialTone)
	case settings.ForwardAlwaysOff, settings.ForwardBusyOff, settings.ForwardNoAnswerOff, settings.ForwardUnreachableOff:
		l.confirm(func(own *choices) { *own.forwarding(c) = "" })
	case settings.DoNotDisturb, settings.DoNotDisturbOff:
		l.confirm(func(own *choices) { own.DoNotDisturb = c == settings.DoNotDisturb })
	case settings.RejectAnonymous, settings.RejectAnonymousOff:
		l.confirm(func(own *choices) { own.RejectAnonymous = c == settings.RejectAnonymous })
	case settings.BlockCaller:
		l.block(l.lastCaller)
	case settings.BlockCallerOff:
		l.confirm(func(own *choices) { own.Blocked = nil })
	case settings.ReturnCall:
		if l.lastCaller == "" || l.lastCallerPrivate { // the bill would show a withheld number
			l.enter(finished, reorderTone)
		} else {
			l.place(l.lastCaller, nil)
		}
	case settings.Pickup:
		l.pickUp()
	case settings.EchoTest:
		l.place(l.Number, call.Echo)
	}
}

// confirm stores a choice, and says so.
func (l *line) confirm(change func(*choices)) {
	l.choose(change)
	l.enter(dialling, confirmationTone)
}

// forwarding returns the choice that a command sets or cancels.
func (c *choices) forwarding(command settings.Command) *dialplan.Number {
	switch f := &c.Forwards; command {
	case settings.ForwardBusy, settings.ForwardBusyOff:
		return &f.Busy
	case settings.ForwardNoAnswer, settings.ForwardNoAnswerOff:
		return &f.NoAnswer
	case settings.ForwardUnreachable, settings.ForwardUnreachableOff:
		return &f.Unreachable
	default:
		return &f.Always
	}
}

func (l *line) forwardTo(number dialplan.Number) {
	c := l.session.entering
	_, isCode := l.starCode(string(number))
	if l.session.entering = noCommand; number == "" || isCode || l.bars(number) || l.agent.Switch.Plan.Key(number) == l.key() {
		l.enter(finished, reorderTone)
		return
	}
	l.confirm(func(own *choices) { *own.forwarding(c) = number })
}

func (l *line) block(number dialplan.Number) {
	if number == "" {
		l.enter(finished, reorderTone)
		return
	}
	l.confirm(func(own *choices) {
		if key, all := l.agent.Switch.Plan.Key(number), own.Blocked; !slices.Contains(all, key) {
			own.Blocked = slices.Concat(all[max(len(all)+1-maxBlocked, 0):], []dialplan.Key{key})
		}
	})
}

// pickUp takes the call that has rung longest in the line's group.
func (l *line) pickUp() {
	var oldest *leg
	for _, member := range l.agent.byGroup[l.PickupGroup] {
		if g := member.active; member.phase == ringing && !g.answered && !g.side.Over() && (oldest == nil || g.side.Started.Before(oldest.side.Started)) {
			oldest = g
		}
	}
	if oldest == nil {
		l.enter(finished, reorderTone)
		return
	}
	oldest.side.PickUp(pickup{l}, l.Number)
}

// A pickup is a line as the destination of a call that it has asked for.
type pickup struct{ *line }

func (p pickup) NewLeg(side *call.Side) call.Leg {
	return &leg{line: p.line, side: side, called: true, pickedUp: true}
}
