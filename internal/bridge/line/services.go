package line

import (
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

func (l *line) save() {
	if !l.leaving {
		l.choices.Endpoint = l.Endpoint.String()
		l.agent.chosen[string(l.key())] = l.choices
		l.agent.choices.Put(string(l.key()), l.choices)
		share(l.agent, choicesTopic, string(l.key()), l.choices)
	}
}

// recall gives the line the choices of its number, or clears those if another endpoint made them.
func (l *line) recall() {
	a, key := l.agent, string(l.key())
	if l.choices = a.chosen[key]; l.choices.Endpoint != "" && l.choices.Endpoint != l.Endpoint.String() {
		l.choices = choices{}
		delete(a.chosen, key)
		a.choices.Delete(key)
	}
}

func (l *line) expectCallBack() {
	l.choices.CallBack = time.Now().Add(l.agent.Emergency.CallBack)
	l.save()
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
	switch last := l.lastCaller; c {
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
		*l.forwarding(c) = ""
		l.confirm()
	case settings.DoNotDisturb, settings.DoNotDisturbOff:
		l.choices.DoNotDisturb = c == settings.DoNotDisturb
		l.confirm()
	case settings.RejectAnonymous, settings.RejectAnonymousOff:
		l.choices.RejectAnonymous = c == settings.RejectAnonymous
		l.confirm()
	case settings.BlockCaller:
		l.block(last.Number)
	case settings.BlockCallerOff:
		l.choices.Blocked = nil
		l.confirm()
	case settings.ReturnCall:
		if last.Number == "" || last.Private { // the bill would show a withheld number
			l.enter(finished, reorderTone)
		} else {
			l.place(last.Number, nil)
		}
	case settings.Pickup:
		l.pickUp()
	case settings.EchoTest:
		l.place(l.Number, call.Echo)
	}
}

// confirm stores a choice, and says so.
func (l *line) confirm() {
	l.save()
	l.enter(dialling, confirmationTone)
}

// forwarding returns the choice that a command sets or cancels.
func (l *line) forwarding(c settings.Command) *dialplan.Number {
	switch f := &l.choices.Forwards; c {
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
	if l.session.entering = ""; number == "" || isCode || l.bars(number) || l.agent.Switch.Plan.Key(number) == l.key() {
		l.enter(finished, reorderTone)
		return
	}
	*l.forwarding(c) = number
	l.confirm()
}

func (l *line) block(number dialplan.Number) {
	if number == "" {
		l.enter(finished, reorderTone)
		return
	}
	if key, all := l.agent.Switch.Plan.Key(number), l.choices.Blocked; !slices.Contains(all, key) {
		l.choices.Blocked = slices.Concat(all[max(len(all)+1-maxBlocked, 0):], []dialplan.Key{key})
	}
	l.confirm()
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
