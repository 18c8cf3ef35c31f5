package trunk

import (
	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/plugin"
)

// circuitHandler is the leg as the exchange's messages reach it.
type circuitHandler struct{ *leg }

// Released implements [csf.Handler].
func (h circuitHandler) Released(cause bicc.Cause) { h.side.Release(plugin.Cause(cause.Value)) }

// Receive implements [csf.Handler].
func (h circuitHandler) Receive(m *bicc.Message) {
	l := h.leg
	bat, _ := m.BAT() // csf has checked it
	if m.Type == bicc.IAM && !l.admit(m, bat) || l.side.Over() {
		return
	}
	l.side.Guard()
	l.receiveBAT(bat)
	held, isHold := m.Hold()
	switch t := m.Type; {
	case t == bicc.ANM || t == bicc.CON:
		l.answered = true
		l.say(call.Answer{})
	case isHold:
		l.say(call.Hold{Held: held})
	case t == bicc.SUS || t == bicc.RES:
		l.say(call.Suspend{Suspended: t == bicc.SUS, ByNetwork: m.ByNetwork()})
	case l.out != nil && !l.answered && (t == bicc.ACM || t == bicc.CPG):
		l.progressed(m.Progress())
	case l.in != nil && t == bicc.SAM:
		l.moreDigits(m.SubsequentNumber())
	case l.in != nil && t == bicc.COT && l.in.awaitsCOT:
		l.in.awaitsCOT = false
		l.offer()
	}
}

// receiveBAT treats the action and the tunnelled PDU apart, since peers send them together or not.
func (l *leg) receiveBAT(bat bicc.BAT) {
	switch action := bat.Action(); action {
	case bicc.ConnectForwardNoNotification, bicc.ConnectForwardNotification,
		bicc.ConnectForwardNoNotificationCodec, bicc.ConnectForwardNotificationCodec, bicc.SelectedCodec:
		if l.out != nil {
			l.answeredAction(action, bat)
		}
	case bicc.NoAction: // some exchanges give their end of a forward set-up with none
		if l.out != nil && !l.trunk.Setup.Backward && (bat.Get(bicc.ActionIndicator) != nil || bat.Get(bicc.BNCID) != nil) {
			l.answeredAction(action, bat)
		}
	case bicc.Connected:
		if l.in != nil {
			l.connected()
		}
	case bicc.ModifyCodec, bicc.NegotiateCodec:
		l.asked(action, bat)
	case bicc.CodecModified, bicc.CodecModificationFailure, bicc.ModifyToSelectedCodec, bicc.CodecNegotiationFailure:
		l.replied(action, bat)
	case bicc.StartSignal, bicc.StartSignalNotify:
		l.signalled(action, bat)
	case bicc.StopSignalNotify:
		l.sendBAT(bicc.StopSignalAck.Element())
	default:
	}
	switch pdu := bat.Get(bicc.BearerControlInformation); {
	case pdu == nil:
	case l.bearer != nil:
		l.bearer.Deliver(pdu)
	case len(l.in.early) < maxHeld:
		l.in.early = append(l.in.early, pdu)
	}
}

func (l *leg) signalled(action bicc.Action, bat bicc.BAT) {
	reply := bicc.StartSignalReject
	if key, length, isKey := bat.DTMF(); isKey {
		reply = bicc.StartSignalAck
		l.side.Media.Press(media.Digit{Key: key, Duration: length})
	}
	if action == bicc.StartSignalNotify {
		l.sendBAT(reply.Element())
	}
}
