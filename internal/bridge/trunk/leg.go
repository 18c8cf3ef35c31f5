package trunk

import (
	"cmp"
	"errors"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/bicc/csf"
	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/plugin"
)

const (
	// bearerTimeout bounds the waits of a set-up that IPBCP's own T1 does not, and is longer than that.
	bearerTimeout = 35 * time.Second
	// maxHeld bounds the messages that wait for the bearer.
	maxHeld     = 16
	digitLength = 100 * time.Millisecond
)

// A leg is one call on a trunk. A is the end that sends the IAM:
//
//	fast forward      IAM (Request) →  ← Accepted                        [Connected →]
//	fast backward     IAM (Request) →  ← Accepted                         Connected →
//	delayed forward   IAM →  ← action [codec]  Request →  ← Accepted     [Connected →]
//	delayed backward  IAM →  [← codec]  ← Request  Accepted →
//
// and then [COT →], ← ACM, ← ANM.
type leg struct {
	trunk   *Trunk
	side    *call.Side // nil if an incoming call was refused
	circuit *csf.Call  // nil until an outgoing call has its IAM
	bearer  anchor.Bearer
	timer   loop.Timer

	// Exactly one of these is set.
	out *outgoing
	in  *incoming

	format   media.Format // Codec is "" until the bearer is up
	codecs   negotiation
	answered bool
}

func (l *leg) isUp() bool { return l.format.Codec != "" }

// Handle implements [call.Leg].
func (l *leg) Handle(e call.Event) {
	switch e := e.(type) {
	case call.Setup:
		l.place(e)
	case call.PathReady:
		l.pathReady()
	case call.Media:
		l.follow(e)
	case call.Data:
		l.follow(call.Media{Format: e.Format, Changed: true})
	case call.Fax:
		l.side.Say(call.FaxReply{}) // IPBCP carries only RTP
	case call.Progress:
		l.progress(e)
	case call.Answer:
		l.answer()
	case call.Hold:
		l.send(bicc.CPG, bicc.Hold(e.Held)...)
	case call.Suspend:
		t := bicc.RES
		if e.Suspended {
			t = bicc.SUS
		}
		l.send(t, bicc.Suspension(e.ByNetwork))
	case call.Digit:
		l.send(bicc.APM, bicc.DTMF(e.Key, cmp.Or(e.Duration, digitLength)).Param())
	}
}

// Released implements [call.Leg].
func (l *leg) Released(cause plugin.Cause) {
	l.timer.Stop()
	l.codecs.timer.Stop()
	if l.in != nil {
		l.in.digitTimer.Stop()
	}
	if l.circuit != nil {
		l.circuit.Release(bicc.Cause{Location: bicc.LocationBeyondInterworking, Value: bicc.CauseValue(cause)})
	}
}

var errNoBearer = errors.New("the exchange has not set up the bearer")

func (l *leg) addBearer(then func()) {
	l.timer.Start(l.trunk.Loop.After, bearerTimeout, func() { l.side.Fail(plugin.CauseResourceUnavailable, errNoBearer) })
	l.side.Media.AddBearer(l.bearerConfig(), func(b anchor.Bearer) {
		l.bearer = b
		then()
	})
}

func (l *leg) bearerConfig() anchor.BearerConfig {
	return anchor.BearerConfig{
		Bearer: &l.trunk.Bearer, Calling: l.out != nil, Where: anchor.Placement{Gateways: l.trunk.Gateways, Emergency: l.side.Emergency, Trace: l.side.Trace},
		Tunnel: l.tunnel, Established: l.established, Modified: l.modified, Failed: l.bearerFailed,
	}
}

// tunnel sends a PDU from the bearer. The first of a fast set-up rides in the IAM, and its reply with the action.
func (l *leg) tunnel(pdu []byte) {
	switch {
	case l.circuit == nil:
		l.dial(bicc.Tunnelled(pdu))
	case l.in != nil && l.in.reply != nil:
		l.sendBAT(append(l.in.reply, bicc.Tunnelled(pdu))...)
		l.in.reply = nil
	default:
		l.sendBAT(bicc.Tunnelled(pdu))
	}
}

func (l *leg) established(format media.Format) {
	l.format = format
	if l.timer.Stop(); l.in != nil {
		l.bearerArrived()
	} else {
		l.bearerConnected()
	}
	l.reconsider()
}

func (l *leg) sendBAT(elements ...bicc.Element) { l.send(bicc.APM, bicc.BAT(elements).Param()) }

func (l *leg) send(t bicc.MessageType, params ...bicc.Param) {
	if l.circuit == nil {
		return
	}
	if err := l.circuit.Send(t, params...); err != nil {
		l.side.Fail(plugin.CauseInterworking, err)
	}
}

// say passes on what the exchange has said, once the bearer is up.
func (l *leg) say(e call.Event) {
	switch {
	case l.isUp():
		l.side.Say(e)
	case l.out == nil:
	case len(l.out.held) == maxHeld:
		l.side.Fail(plugin.CauseInterworking, errors.New("the exchange says too much before its bearer is up"))
	default:
		l.out.held = append(l.out.held, e)
	}
}
