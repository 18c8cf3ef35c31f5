package trunk

import (
	"cmp"
	"errors"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/bicc/csf"
	"github.com/tandemgw/tandem/bridge/internal/anchor"
	"github.com/tandemgw/tandem/bridge/internal/call"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/media"
	"github.com/tandemgw/tandem/plugin"
)

const (
	// earlyACM stops the exchange's T7 while the called side is still silent (Q.1912.5).
	earlyACM = 10 * time.Second
	// maxHeld bounds the messages that wait for the bearer.
	maxHeld     = 16
	digitLength = 100 * time.Millisecond
)

// A leg is one call on a trunk, set up fast forward:
//
//	IAM (Request) →, ← APM (Accepted), [APM (connected) →], [COT →], ← ACM, ← ANM
type leg struct {
	trunk   *Trunk
	side    *call.Side // nil if an incoming call was refused
	circuit *csf.Call  // nil until an outgoing call has its IAM
	bearer  anchor.Bearer
	called  bool // the call goes out on the trunk
	timer   loop.Timer

	format    media.Format // Codec is "" until the bearer is up
	early     [][]byte     // PDUs that came before the termination was ready
	held      []call.Event // what the other leg must not hear until the bearer is up
	replied   bool         // we have answered the action of an incoming IAM
	progress  call.Progress
	awaitsCOT bool
	confirms  bool // the exchange asked to be told when the bearer is up
}

// Handle implements [call.Leg].
func (l *leg) Handle(e call.Event) {
	if setup, ok := e.(call.Setup); ok {
		formats := anchor.Offer(l.trunk.Codecs, setup.Formats...)
		if formats == nil {
			l.side.Release(plugin.CauseBearerUnsupported)
			return
		}
		l.addBearer(func() { l.bearer.Request(formats[0]) })
	}
	if l.circuit == nil {
		return
	}
	switch e := e.(type) {
	case call.Progress:
		l.timer.Stop()
		// In the telephone network the called end supplies the ringing tone.
		var ringback *media.Sound
		if e.Alerting && !e.InBand && l.format.Codec.Transcodes() {
			ringback, e.InBand = l.side.Tones().Ringback, true
		}
		l.side.Media.Play(ringback, true)
		l.circuit.Progress(bicc.Progress(e))
	case call.Fax:
		l.side.Say(call.FaxReply{}) // IPBCP carries only RTP
	case call.Data:
		l.say(call.Media{Format: l.format}) // the other leg may have to go back to it
	case call.Answer:
		l.timer.Stop()
		l.side.Media.Play(nil, false)
		l.circuit.Answer()
	case call.Hold:
		l.send(bicc.CPG, bicc.Hold(e.Held)...)
	case call.Digit:
		l.send(bicc.APM, bicc.DTMF(e.Key, cmp.Or(e.Duration, digitLength)).Param())
	}
}

// Released implements [call.Leg].
func (l *leg) Released(cause plugin.Cause) {
	l.timer.Stop()
	if l.circuit != nil {
		l.circuit.Release(bicc.Cause{Location: bicc.LocationBeyondInterworking, Value: bicc.CauseValue(cause)})
	}
}

func (l *leg) addBearer(then func()) {
	cfg := anchor.BearerConfig{Bearer: &l.trunk.Bearer, Calling: l.called, Tunnel: l.tunnel, Established: l.established, Failed: l.side.Fail}
	l.side.Media.AddBearer(cfg, func(b anchor.Bearer) {
		l.bearer = b
		then()
	})
}

// tunnel sends a PDU from the bearer. The first of an outgoing call rides in the IAM.
func (l *leg) tunnel(pdu []byte) {
	if l.circuit == nil {
		l.dial(pdu)
		return
	}
	bat := bicc.BAT{bicc.Essential(bicc.BearerControlInformation, pdu...)}
	if !l.called && !l.replied {
		l.replied = true
		bat = append(action(bicc.ConnectForwardNoNotification), bat...)
	}
	l.send(bicc.APM, bat.Param())
}

func action(a bicc.Action) bicc.BAT { return bicc.BAT{bicc.Essential(bicc.ActionIndicator, byte(a))} }

func (l *leg) dial(request []byte) {
	addressing, err := l.trunk.addressing(l.side.Request)
	if err == nil {
		iam := append(append(bicc.SpeechCall().Params(), addressing...), bicc.IPBearer(bicc.ConnectForward, bicc.Tunnelled(request)).Param())
		l.circuit, err = l.trunk.group.Dial(iam, circuitHandler{l})
	}
	switch cause, named := errors.AsType[plugin.Cause](err); {
	case err == nil:
		l.side.Log.Debug("CIC seized", "cic", l.circuit.CIC())
	case named:
		l.side.Fail(cause, err)
	case errors.Is(err, csf.ErrUnavailable):
		l.side.Fail(plugin.CauseNetworkOutOfOrder, err)
	default:
		l.side.Fail(plugin.CauseNoCircuit, err)
	}
}

func (l *leg) send(t bicc.MessageType, params ...bicc.Param) {
	if err := l.circuit.Send(t, params...); err != nil {
		l.side.Fail(plugin.CauseInterworking, err)
	}
}

func (l *leg) established(format media.Format) {
	l.format = format
	if !l.called {
		l.offer()
		return
	}
	l.confirm()
	l.side.Say(call.Media{Format: format})
	for _, e := range l.held {
		l.side.Say(e)
	}
	l.held = nil
}

// offer passes an incoming call on, once it has both its bearer and any COT.
func (l *leg) offer() {
	if l.format.Codec != "" && !l.awaitsCOT {
		l.side.Say(call.Setup{Formats: []media.Format{l.format}})
		l.timer.Start(l.trunk.Loop.After, earlyACM, func() { l.circuit.Progress(bicc.Progress{}) })
	}
}

func (l *leg) confirm() {
	if l.confirms && l.format.Codec != "" {
		l.confirms = false
		l.send(bicc.APM, action(bicc.Connected).Param())
	}
}

func (l *leg) say(e call.Event) {
	switch {
	case l.format.Codec != "":
		l.side.Say(e)
	case len(l.held) == maxHeld:
		l.side.Fail(plugin.CauseInterworking, errors.New("the exchange says too much before its bearer is up"))
	case l.called:
		l.held = append(l.held, e)
	}
}
