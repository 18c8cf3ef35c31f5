package trunk

import (
	"errors"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/bridge/internal/call"
	"github.com/tandemgw/tandem/media"
	"github.com/tandemgw/tandem/plugin"
)

// circuitHandler is the leg as the exchange's messages reach it.
type circuitHandler struct{ *leg }

// Released implements [csf.Handler].
func (h circuitHandler) Released(cause bicc.Cause) { h.side.Release(plugin.Cause(cause.Value)) }

// Receive implements [csf.Handler].
func (h circuitHandler) Receive(m *bicc.Message) {
	l := h.leg
	bat, err := m.BAT()
	if m.Type == bicc.IAM && !l.admit(m, bat, err) {
		return
	}
	l.side.Guard()
	if err != nil {
		l.side.Fail(plugin.CauseInvalidContents, err)
		return
	}
	l.receiveBAT(bat)
	held, isHold := m.Hold()
	switch t := m.Type; {
	case isHold:
		l.say(call.Hold{Held: held})
	case t == bicc.COT && l.awaitsCOT:
		l.awaitsCOT = false
		l.offer()
	case (t == bicc.ACM || t == bicc.CPG) && l.called && l.side.State != call.Answered:
		p := m.Progress() // a CPG adds to what came before
		l.progress = call.Progress{Alerting: l.progress.Alerting || p.Alerting, InBand: l.progress.InBand || p.InBand}
		l.say(l.progress)
	}
	if m.Type == bicc.ANM || m.Type == bicc.CON {
		l.say(call.Answer{})
	}
}

// admit routes an incoming call, and reports false if it has refused it.
func (l *leg) admit(iam *bicc.Message, bat bicc.BAT, unreadable error) bool {
	// Until there is a call, a panic has only the CIC to free.
	l.trunk.Loop.OnPanic(func() { l.Released(plugin.CauseInterworking) })
	var refusal plugin.Cause
	if l.side, refusal = l.trunk.Switch.Originate(l, l.trunk.request(iam)); l.side == nil {
		l.Released(refusal)
		return false
	}
	switch {
	case unreadable != nil:
		l.side.Fail(plugin.CauseInvalidContents, unreadable)
	case iam.Indicators().Medium == bicc.Unrestricted:
		l.side.Fail(plugin.CauseBearerUnsupported, errors.New("the call is not for speech or audio"))
	case bat.Action() != bicc.ConnectForward || bat.Get(bicc.BearerControlInformation) == nil:
		l.side.Fail(plugin.CauseServiceUnsupported, errors.New("the set-up is not fast forward"))
	default:
		l.awaitsCOT = iam.Indicators().ExpectsCOT
		l.addBearer(func() {
			for _, pdu := range l.early {
				l.bearer.Deliver(pdu)
			}
			l.early = nil
		})
		return true
	}
	return false
}

// receiveBAT treats the action and the tunnelled PDU apart, since peers send them together or not.
func (l *leg) receiveBAT(bat bicc.BAT) {
	if pdu := bat.Get(bicc.BearerControlInformation); pdu != nil && l.bearer != nil {
		l.bearer.Deliver(pdu)
	} else if pdu != nil && len(l.early) < maxHeld {
		l.early = append(l.early, pdu)
	}
	key, length, isKey := bat.DTMF()
	if isKey {
		l.side.Media.Press(media.Digit{Key: key, Duration: length})
	}
	switch bat.Action() {
	case bicc.ConnectForwardNotification:
		l.confirms = l.called
		l.confirm()
	case bicc.StartSignalNotify:
		reply := bicc.StartSignalReject
		if isKey {
			reply = bicc.StartSignalAck
		}
		l.send(bicc.APM, action(reply).Param())
	case bicc.StopSignalNotify:
		l.send(bicc.APM, action(bicc.StopSignalAck).Param())
	default:
	}
}
