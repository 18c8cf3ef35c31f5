package exchange

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/media"
)

// A Setup is an order in which a call's bearer is set up (Q.1902.4 7.4 and 7.5).
type Setup uint8

// The set-ups. A is the end that sends the IAM.
const (
	// FastForward has A's Request in the IAM.
	FastForward Setup = iota
	// DelayedForward has A send its Request once B has replied to the IAM.
	DelayedForward
	// DelayedBackward has B send the Request.
	DelayedBackward
	// FastBackward has A's Request in the IAM, and A always says "connected".
	FastBackward
)

var setupNames = []string{"fast-forward", "delayed-forward", "delayed-backward", "fast-backward"}

func (s Setup) String() string { return setupNames[int(s)%len(setupNames)] }

// ParseSetup reads what [Setup.String] writes.
func ParseSetup(name string) (Setup, error) {
	i := slices.Index(setupNames, name)
	if i < 0 {
		return 0, fmt.Errorf("exchange: the set-up %q is not one of %s", name, strings.Join(setupNames, ", "))
	}
	return Setup(i), nil
}

func (s Setup) isFast() bool    { return s == FastForward || s == FastBackward }
func (s Setup) isForward() bool { return s == FastForward || s == DelayedForward }

// setUpLimit ends a call that gets no bearer. It is longer than T7, so that the peer's timers show first.
const setUpLimit = 40 * time.Second

func number(text string, code bicc.ParamCode, complete bool) (bicc.Param, error) {
	n := bicc.Number{Nature: bicc.National, Digits: text, Complete: complete}
	if digits, ok := strings.CutPrefix(text, "+"); ok {
		n.Nature, n.Digits = bicc.International, digits
	}
	return n.Param(code)
}

func (s *signalling) dial(a Attempt) error {
	cfg := &s.x.cfg
	s.status = Status{From: strings.TrimPrefix(a.From, "+"), To: strings.TrimPrefix(a.To, "+"), Setup: cfg.Setup, ExpectsCOT: a.COT}
	called, badCalled := number(a.To, bicc.CalledNumber, a.Complete)
	calling, badCalling := number(a.From, bicc.CallingNumber, false)
	err := errors.Join(badCalled, badCalling, s.openBearer())
	if err != nil {
		return err
	}
	indicators := bicc.SpeechCall()
	indicators.ExpectsCOT = a.COT
	iam := append(indicators.Params(), called, calling)
	if i := slices.IndexFunc(cfg.Codecs, isG711); i >= 0 {
		if iam = append(iam, bicc.Law(codecTypes[cfg.Codecs[i]])); cfg.NbUP {
			s.codec = cfg.Codecs[i]
		}
	}

	direction := bicc.ConnectForward
	if !cfg.Setup.isForward() {
		direction, s.outbox = bicc.ConnectBackward, s.identity()
	}
	if s.needsConnected = cfg.Setup == FastBackward; cfg.Setup.isFast() {
		s.request()
	} else if cfg.Negotiate {
		s.offered = s.negotiable(cfg.Codecs)
		s.outbox = append(s.outbox, listOf(s.offered))
	}
	iam = append(iam, bicc.IPBearer(direction, s.outbox...).Param())
	s.outbox = nil
	s.circuit, err = s.x.group.Dial(append(iam, a.Params...), s)
	return err
}

// identity names this end of the bearer to the one that will set it up.
func (s *signalling) identity() bicc.BAT {
	return bicc.BAT{bicc.Essential(bicc.BNCID, binary.BigEndian.AppendUint32(nil, rand.Uint32())...), bicc.NSAP(s.x.cfg.Media[0])}
}

func (s *signalling) receiveIAM(m *bicc.Message, bat bicc.BAT) {
	called, _ := bicc.ParseNumber(m.Get(bicc.CalledNumber))
	calling, _ := bicc.ParseNumber(m.Get(bicc.CallingNumber))
	s.status.From, s.status.To, s.status.ExpectsCOT = calling.Digits, called.Digits, m.Indicators().ExpectsCOT
	setup, ok := setupOf(bat)
	if s.status.Setup = setup; !ok {
		s.release(bicc.CauseNotImplemented)
		return
	}
	if err := s.openBearer(); err != nil {
		s.release(causeResourceUnavailable)
		return
	}
	if law, ok := m.Law(); ok && slices.Contains(s.x.cfg.Codecs, codecOf(law)) {
		s.codec = codecOf(law)
	}
	var selection bicc.BAT
	if list := bat.Codecs(); s.x.cfg.Negotiate && !setup.isFast() && list != nil {
		if s.available = s.negotiable(codecsOf(list)); s.available == nil {
			s.release(causeBearerUnsupported)
			return
		}
		s.codec, s.status.Negotiated = s.available[0], true
		selection = bicc.BAT{single(s.codec), listOf(s.available)}
	}
	s.needsConnected = setup == FastBackward || setup.isForward() && s.x.cfg.Notify
	switch setup {
	case FastForward:
		s.outbox = bicc.BAT{s.forwardReply().Element()}
	case DelayedForward:
		s.apm(slices.Concat(bicc.BAT{s.forwardReply().Element()}, selection, s.identity())...)
	case DelayedBackward:
		if selection != nil {
			s.apm(append(bicc.BAT{bicc.SelectedCodec.Element()}, selection...)...)
		}
		s.request()
	case FastBackward:
	}
	s.deliver(bat)
	s.checkReady()
}

// setupOf reports false unless an IAM asks for a tunnelled IP bearer.
func setupOf(bat bicc.BAT) (Setup, bool) {
	action, fast := bat.Action(), bat.Get(bicc.BearerControlInformation) != nil
	tunnelling := bat.Get(bicc.BearerControlTunnelling)
	ok := bat.IsIP() && len(tunnelling) > 0 && tunnelling[0]&1 != 0
	switch {
	case action == bicc.ConnectForward && fast:
		return FastForward, ok
	case action == bicc.ConnectForward:
		return DelayedForward, ok
	case action == bicc.ConnectBackward && fast:
		return FastBackward, ok
	}
	return DelayedBackward, ok && action == bicc.ConnectBackward
}

func (s *signalling) forwardReply() bicc.Action {
	switch notify, selected := s.needsConnected, s.status.Negotiated; {
	case notify && selected:
		return bicc.ConnectForwardNotificationCodec
	case notify:
		return bicc.ConnectForwardNotification
	case selected:
		return bicc.ConnectForwardNoNotificationCodec
	}
	return bicc.ConnectForwardNoNotification
}

func (s *signalling) receiveSetUpAction(bat bicc.BAT) {
	switch action := bat.Action(); {
	case s.incoming:
		s.status.Connected = s.status.Connected || action == bicc.Connected
	case action == bicc.SelectedCodec:
		s.takeSelection(bat)
	case action >= bicc.ConnectForwardNoNotification && action <= bicc.ConnectForwardNotificationCodec && s.status.Setup.isForward():
		s.needsConnected = action == bicc.ConnectForwardNotification || action == bicc.ConnectForwardNotificationCodec
		if action >= bicc.ConnectForwardNoNotificationCodec {
			s.takeSelection(bat)
		}
		s.request()
	}
}

// takeSelection reads B's answer to the list in our IAM.
func (s *signalling) takeSelection(bat bicc.BAT) {
	if s.offered == nil || s.status.Negotiated {
		return
	}
	codec := selectedIn(bat)
	if !slices.Contains(s.offered, codec) {
		s.release(bicc.CauseProtocolError)
		return
	}
	if s.codec, s.status.Negotiated, s.available = codec, true, codecsOf(bat.Codecs()); s.available == nil {
		s.available = []media.Codec{codec}
	}
}

// checkReady finishes the set-up once the bearer is up.
func (s *signalling) checkReady() {
	if s.status.Released || s.audio == nil {
		return
	}
	if s.needsConnected && !s.status.Connected {
		if s.incoming {
			return
		}
		s.status.Connected = true
		s.apm(bicc.Connected.Element())
	}
	if s.setUp.Stop(); s.ready || !s.incoming {
		return
	}
	select {
	case s.x.incoming <- s.call:
		s.ready = true
	default:
		s.release(bicc.CauseNoCircuit)
	}
}
