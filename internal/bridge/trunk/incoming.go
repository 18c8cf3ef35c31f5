package trunk

import (
	"errors"
	"slices"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/plugin"
)

const (
	// earlyACM stops the exchange's T7 while the called side is still silent (Q.1912.5).
	earlyACM = 10 * time.Second
	// connectedWait is how long a call waits for "connected". Our end of the bearer is up, so it then goes on without.
	connectedWait = 2 * time.Second
	// t35 waits for enough digits, and nextDigit for any more after those.
	t35       = 15 * time.Second
	nextDigit = 4 * time.Second
)

// incoming is the set-up of a call from the exchange.
type incoming struct {
	early [][]byte // PDUs that came before the termination was ready
	reply bicc.BAT // the answer to the IAM's action, which waits to go with the Accepted

	number     bicc.Number
	digitTimer loop.Timer

	awaitsDigits, awaitsConnected, awaitsCOT bool
	signalled                                bool // the answer has gone
}

// admit starts an incoming call, and reports false if it has refused it.
func (l *leg) admit(iam *bicc.Message, bat bicc.BAT) bool {
	t, in := l.trunk, l.in
	// Until there is a call, a panic has only the CIC to free.
	t.Loop.OnPanic(func() { l.Released(plugin.CauseInterworking) })
	in.number, _ = bicc.ParseNumber(iam.Get(bicc.CalledNumber))
	in.awaitsCOT, in.awaitsDigits = iam.Indicators().ExpectsCOT, t.Overlap && !t.isComplete(in.number)
	r := t.request(iam)
	r.To, r.Incomplete = t.calledNumber(in.number), in.awaitsDigits
	var refusal plugin.Cause
	if l.side, refusal = t.Switch.Originate(l, r); l.side == nil {
		l.Released(refusal)
		return false
	}
	action, fast := bat.Action(), bat.Get(bicc.BearerControlInformation) != nil
	offer := t.common(bat.Codecs())
	negotiates := !fast && t.Negotiates && bat.Codecs() != nil
	format, carries := t.firstFormat(iam, offer, negotiates || len(bat.Codecs()) == 1)
	if negotiates && format.Codec != media.ClearMode {
		l.codecs.available, carries = offer, len(offer) > 0
	}
	switch {
	case !bat.IsIP():
		l.side.Fail(plugin.CauseBearerUnsupported, errors.New("the call is not for an IP bearer"))
	case !carries:
		l.side.Fail(plugin.CauseBearerUnsupported, errors.New("the call is for data or for codecs that the trunk does not have"))
	case !fast && action != bicc.ConnectForward && action != bicc.ConnectBackward:
		l.side.Fail(plugin.CauseServiceUnsupported, errors.New("the IAM asks for no bearer that we can set up"))
	default:
		l.awaitDigits()
		l.addBearer(func() { l.join(format, action == bicc.ConnectBackward, fast) })
		return true
	}
	return false
}

// firstFormat returns the codec of a bearer for which IPBCP does not name one: the exchange's
// best if it will know that this is agreed, or else G.711, which it assumes when no codec is selected.
func (t *Trunk) firstFormat(iam *bicc.Message, offer codecs, agreed bool) (f media.Format, ok bool) {
	switch medium := iam.Indicators().Medium; {
	case medium != bicc.Speech && medium != bicc.Audio:
		return media.ClearMode.Format(), medium == bicc.Unrestricted && slices.Contains(t.Codecs, media.ClearMode)
	case len(offer) > 0 && agreed:
		return offer[0].format, true
	}
	if law, named := iam.Law(); named {
		if c, ok := t.codec(bicc.Codec{Type: law}); ok {
			return c.format, true
		}
	}
	return fallback(append(offer.formatsBut(""), anchor.Offer(t.Codecs)...)), true
}

// join does our part in whichever set-up the IAM has begun.
func (l *leg) join(format media.Format, backward, fast bool) {
	in, notify := l.in, l.trunk.AsksConnected
	l.bearer.Select(format)
	var selection bicc.BAT
	if available := l.codecs.available; available != nil {
		selection = bicc.BAT{available[0].Element(), available.list()}
	}
	action := bicc.ConnectForwardNoNotification
	if notify {
		action = bicc.ConnectForwardNotification
	}
	switch {
	case backward && fast:
		in.awaitsConnected = true
	case backward:
		if selection != nil {
			l.sendBAT(append(bicc.BAT{bicc.SelectedCodec.Element()}, selection...)...)
		}
		l.bearer.Request(format)
	case fast:
		in.awaitsConnected, in.reply = notify, bicc.BAT{action.Element()}
	default:
		if selection != nil {
			action += bicc.ConnectForwardNoNotificationCodec - bicc.ConnectForwardNoNotification
		}
		in.awaitsConnected = notify
		l.sendBAT(append(bicc.BAT{action.Element()}, selection...)...)
	}
	for _, pdu := range in.early {
		l.bearer.Deliver(pdu)
	}
	in.early = nil
}

func (l *leg) bearerArrived() {
	if l.in.awaitsConnected {
		l.timer.Start(l.trunk.Loop.After, connectedWait, l.connected)
	}
	l.offer()
}

func (l *leg) connected() {
	if l.in.awaitsConnected {
		l.in.awaitsConnected = false
		l.offer()
	}
}

// offer passes the call on once it has its bearer. The switch holds it back for the COT and the digits.
func (l *leg) offer() {
	in := l.in
	if !l.isUp() || in.awaitsConnected {
		return
	}
	l.side.Say(call.Setup{Formats: append([]media.Format{l.format}, l.codecs.available.formatsBut(l.format.Codec)...), Pending: in.awaitsCOT})
	if l.timer.Stop(); !in.awaitsCOT && !in.awaitsDigits {
		l.timer.Start(l.trunk.Loop.After, earlyACM, func() { l.circuit.Progress(bicc.Progress{}) })
	}
}

// moreDigits handles a SAM.
func (l *leg) moreDigits(more bicc.Number) {
	if in := l.in; in.awaitsDigits {
		in.number.Digits, in.number.Complete = in.number.Digits+more.Digits, more.Complete
		l.awaitDigits()
	}
}

func (l *leg) awaitDigits() {
	switch t, in := l.trunk, l.in; {
	case !in.awaitsDigits:
	case t.isComplete(in.number):
		l.route()
	case len(in.number.Digits) < t.MinDigits:
		in.digitTimer.Start(t.Loop.After, t35, func() { l.side.Release(plugin.CauseInvalidNumber) })
	default:
		in.digitTimer.Start(t.Loop.After, nextDigit, l.route)
	}
}

func (t *Trunk) isComplete(n bicc.Number) bool {
	return n.Complete || len(n.Digits) >= dialplan.MaxDigits || t.Switch.IsWhole(t.calledNumber(n))
}

func (l *leg) route() {
	l.in.awaitsDigits = false
	l.in.digitTimer.Stop()
	l.side.Complete(l.trunk.calledNumber(l.in.number))
	l.offer()
}

func (l *leg) progress(p call.Progress) {
	if p == (call.Progress{}) && l.trunk.Q1912 { // it has nothing for a plain 183
		return
	}
	l.timer.Stop()
	// In the telephone network the called end supplies the ringing tone.
	var ringback *media.Sound
	if p.Alerting && !p.InBand && l.format.Codec.Transcodes() {
		ringback, p.InBand = l.side.Tones().Ringback, true
	}
	l.side.Media.Play(ringback, true)
	l.circuit.Progress(bicc.Progress(p))
}

func (l *leg) answer() {
	if l.answered = true; l.side.Emergency {
		l.circuit.Protect()
	}
	l.timer.Stop()
	l.side.Media.Play(nil, false)
	l.side.Durably(func() {
		l.circuit.Answer()
		l.in.signalled = true
		if l.side.Changed(); l.codecs.state == settled {
			l.sayFormat(false)
		}
	})
}
