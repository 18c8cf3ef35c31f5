package exchange

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/bicc/bctp"
	"github.com/tandemgw/tandem/bicc/csf"
	"github.com/tandemgw/tandem/bicc/ipbcp"
	"github.com/tandemgw/tandem/internal/handset"
	"github.com/tandemgw/tandem/media"
)

const causeResourceUnavailable bicc.CauseValue = 47

var payloadTypes = map[media.Codec]uint8{media.PCMU: handset.PCMU, media.PCMA: handset.PCMA}

// signalling is the side of a [Call] that runs on the exchange's loop.
type signalling struct {
	x        *Exchange
	circuit  *csf.Call
	bearer   *ipbcp.Bearer
	audio    *handset.Handset
	status   Status
	incoming bool
}

func (s *signalling) openBearer(send func(pdu []byte)) error {
	socket, err := s.x.cfg.ListenRTP(netip.AddrPortFrom(s.x.addr, 0))
	if err != nil {
		return err
	}
	s.audio = handset.New(socket)
	s.bearer = ipbcp.NewBearer(ipbcp.Config{
		Local:       s.audio.Local(),
		Ptime:       20,
		After:       s.x.loop.After,
		Send:        func(message []byte) { send(bctp.Wrap(message)) },
		Supports:    func(m ipbcp.Media) bool { return slices.Contains(s.x.cfg.Codecs, media.Codec(m.Encoding)) },
		Established: s.established,
		Failed:      func(error) { s.release(causeResourceUnavailable) },
	})
	return nil
}

func (s *signalling) dial() error {
	var request []byte
	if err := s.openBearer(func(pdu []byte) { request = pdu }); err != nil {
		return err
	}
	codec := s.x.cfg.Codecs[0]
	s.bearer.Request(ipbcp.Media{PayloadType: payloadTypes[codec], Encoding: string(codec), ClockRate: 8000})
	called, badCalled := bicc.Number{Nature: bicc.National, Digits: s.status.To}.Param(bicc.CalledNumber)
	calling, badCalling := bicc.Number{Nature: bicc.National, Digits: s.status.From}.Param(bicc.CallingNumber)
	err := errors.Join(badCalled, badCalling)
	if err == nil {
		s.circuit, err = s.x.group.Dial(append(bicc.SpeechCall().Params(), called, calling, bicc.IPBearer(bicc.ConnectForward, bicc.Tunnelled(request)).Param()), s)
	}
	if err != nil {
		s.Released(bicc.Cause{})
	}
	return err
}

// Receive implements csf.Handler.
func (s *signalling) Receive(m *bicc.Message) {
	switch m.Type {
	case bicc.IAM:
		called, _ := bicc.ParseNumber(m.Get(bicc.CalledNumber))
		calling, _ := bicc.ParseNumber(m.Get(bicc.CallingNumber))
		s.incoming, s.status.From, s.status.To = true, calling.Digits, called.Digits
		err := s.openBearer(func(pdu []byte) {
			action := bicc.Essential(bicc.ActionIndicator, byte(bicc.ConnectForwardNoNotification))
			_ = s.circuit.Send(bicc.APM, bicc.BAT{action, bicc.Essential(bicc.BearerControlInformation, pdu...)}.Param())
		})
		if err != nil {
			s.release(causeResourceUnavailable)
			return
		}
	case bicc.ACM, bicc.CPG:
		p := m.Progress()
		s.status.Progress = bicc.Progress{Alerting: p.Alerting || s.status.Progress.Alerting, InBand: p.InBand || s.status.Progress.InBand}
	case bicc.ANM, bicc.CON:
		s.status.Answered = true
	default:
	}
	if held, ok := m.Hold(); ok {
		s.status.Held = held
	}
	bat, _ := m.BAT()
	if key, _, ok := bat.DTMF(); ok {
		s.status.Digits += string(key)
	}
	if message, _, err := bctp.Unwrap(bat.Get(bicc.BearerControlInformation)); err == nil {
		s.bearer.Receive(message)
	}
}

func (s *signalling) established(remote ipbcp.Media) {
	s.status.Codec = media.Codec(remote.Encoding)
	s.audio.Connect(handset.Path{Remote: remote.Addr, PayloadType: remote.PayloadType, Send: true, Receive: true})
	if !s.incoming {
		return
	}
	select {
	case s.x.incoming <- &Call{s}:
	default:
		s.release(bicc.CauseNoCircuit)
	}
}

func (s *signalling) release(value bicc.CauseValue) {
	cause := bicc.Cause{Location: bicc.LocationUser, Value: value}
	s.circuit.Release(cause)
	s.Released(cause)
}

// Released implements csf.Handler.
func (s *signalling) Released(cause bicc.Cause) {
	if s.status.Released {
		return
	}
	s.status.Released, s.status.Cause = true, cause.Value
	if s.bearer != nil {
		s.bearer.Close()
		s.audio.Close()
	}
}
