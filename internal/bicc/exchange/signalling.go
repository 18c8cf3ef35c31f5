package exchange

import (
	"net"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/bicc/ipbcp"
	"github.com/tandemgw/tandem/internal/bicc/csf"
	"github.com/tandemgw/tandem/internal/handset"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/media"
)

const (
	causeResourceUnavailable bicc.CauseValue = 47
	causeBearerUnsupported   bicc.CauseValue = 65
	causeInterworking        bicc.CauseValue = 127

	// maxDigits bounds the called number and the keys that a call remembers.
	maxDigits = 256
)

// signalling is the side of a [Call] that runs on the exchange's loop.
type signalling struct {
	x                 *Exchange
	call              *Call
	circuit           *csf.Call // nil until our IAM is out
	status, published Status
	incoming          bool
	deferred          []func() // until the COT

	// The set-up.
	setUp              loop.Timer
	ready              bool
	needsConnected     bool
	requested          bool
	outbox             bicc.BAT // what goes out with the next IPBCP message, or in the IAM
	codec              media.Codec
	available, offered []media.Codec

	// A change of codec.
	change      change
	target      media.Codec
	changeTimer loop.Timer

	// The bearer.
	bearer    *ipbcp.Bearer
	remote    ipbcp.Media
	sockets   []net.PacketConn // until IPBCP has chosen one
	wire      *wire
	audio     *handset.Handset
	pitch     float64
	initTimer loop.Timer
}

func (x *Exchange) newCall(circuit *csf.Call) *signalling {
	s := &signalling{x: x, circuit: circuit, incoming: circuit != nil, codec: x.cfg.Codecs[0]}
	s.call, x.calls[s] = &Call{s}, struct{}{}
	s.setUp.Start(s.after, setUpLimit, func() { s.release(causeResourceUnavailable) })
	return s
}

// Receive implements csf.Handler.
func (s *signalling) Receive(m *bicc.Message) {
	defer s.publish()
	bat, _ := m.BAT() // csf has checked it
	switch m.Type {
	case bicc.IAM:
		s.receiveIAM(m, bat)
		return
	case bicc.SAM:
		s.status.To = extend(s.status.To, m.SubsequentNumber().Digits)
	case bicc.COT:
		s.status.HadCOT = true
		for _, step := range s.deferred {
			step()
		}
		s.deferred = nil
	case bicc.ACM, bicc.CPG:
		p := m.Progress()
		s.status.Progress = bicc.Progress{Alerting: p.Alerting || s.status.Progress.Alerting, InBand: p.InBand || s.status.Progress.InBand}
	case bicc.ANM, bicc.CON:
		s.status.Answered = true
	case bicc.SUS, bicc.RES:
		s.status.Suspended = m.Type == bicc.SUS
	default:
	}
	if held, ok := m.Hold(); ok {
		s.status.Held = held
	}
	// The action and the tunnel are independent, and may or may not share a message.
	s.receiveSetUpAction(bat)
	s.receiveCodecAction(bat)
	s.receiveSignal(bat)
	s.deliver(bat)
	s.checkReady()
}

func (s *signalling) receiveSignal(bat bicc.BAT) {
	key, _, ok := bat.DTMF()
	if ok {
		s.status.Digits = extend(s.status.Digits, string(key))
	}
	switch action := bat.Action(); {
	case action == bicc.StartSignalNotify && ok:
		s.apm(bicc.StartSignalAck.Element())
	case action == bicc.StartSignalNotify:
		s.apm(bicc.StartSignalReject.Element())
	case action == bicc.StopSignalNotify:
		s.apm(bicc.StopSignalAck.Element())
	}
}

func extend(digits, more string) string {
	digits += more
	return digits[max(len(digits)-maxDigits, 0):]
}

// afterCOT keeps the called party from being alerted before the caller's path is ready.
func (s *signalling) afterCOT(step func()) {
	if s.incoming && s.status.ExpectsCOT && !s.status.HadCOT {
		s.deferred = append(s.deferred, step)
		return
	}
	step()
}

func (s *signalling) send(t bicc.MessageType, params ...bicc.Param) {
	if err := s.circuit.Send(t, params...); err != nil {
		s.release(causeInterworking)
	}
}

func (s *signalling) apm(elements ...bicc.Element) { s.send(bicc.APM, bicc.BAT(elements).Param()) }

// after is the call's clock.
func (s *signalling) after(d time.Duration, event func()) (cancel func()) {
	return s.x.loop.After(d, func() {
		event()
		s.publish()
	})
}

func (s *signalling) publish() {
	if s.status != s.published && s.x.cfg.Changed != nil {
		s.published = s.status
		s.x.cfg.Changed(s.call, s.status)
	}
}

func (s *signalling) release(value bicc.CauseValue) {
	cause := bicc.Cause{Location: bicc.LocationUser, Value: value}
	s.circuit.Release(cause)
	s.Released(cause)
}

// Released implements csf.Handler.
func (s *signalling) Released(cause bicc.Cause) {
	if !s.status.Released {
		s.status.Released, s.status.Cause = true, cause.Value
		s.free()
		s.publish()
	}
}

func (s *signalling) free() {
	delete(s.x.calls, s)
	s.setUp.Stop()
	s.changeTimer.Stop()
	s.initTimer.Stop()
	for _, socket := range s.sockets {
		_ = socket.Close()
	}
	if s.bearer != nil {
		s.bearer.Close()
	}
	if s.audio != nil {
		s.audio.Close()
	}
}
