package host

import (
	"bytes"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/contract"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/trace"
	"github.com/tandemgw/tandem/plugin"
)

const (
	attachTimeout = 5 * time.Second
	longestDigit  = 5 * time.Second
	// outboxSize is how many events may wait for the stream.
	outboxSize = 64
)

var errHostBehind = errors.New("the host is not taking calls or their events")

type leg struct {
	host    *Host
	id      string
	dialog  string // the SIP Call-ID that the host dialled with
	side    *call.Side
	called  bool  // the call goes to the host
	node    *node // and through it to another node
	session session
	timer   loop.Timer

	fax      *anchor.Remote // an offer that awaits the other leg
	told     media.Format   // what the other leg last heard
	started  bool           // a caller has said Setup, with its path ready
	answered bool
	resumed  bool // and it has no stream yet
	holding  bool // the host's party holds the call

	outbox  chan *contract.PluginEvent // closed when the call has ended, with release set
	release *contract.Release
}

func (h *Host) dial(setup *contract.Setup) (*leg, plugin.Cause) {
	request, err := h.requestFromWire(setup)
	if pass := setup.GetPass(); pass != "" {
		request, err = h.passedRequest(pass)
	}
	if cause, named := errors.AsType[plugin.Cause](err); named {
		return nil, cause
	} else if err != nil {
		return nil, plugin.CauseUnallocatedNumber
	}
	l := h.newLeg()
	l.dialog = string(setup.GetSipCallId())
	var refusal plugin.Cause
	if l.side, refusal = h.Switch.Originate(l, request); l.side == nil {
		return nil, refusal
	}
	l.session.peer, _ = netip.ParseAddr(setup.GetPeer())
	l.addRTP(setup.GetSdp(), func(t anchor.RTP) {
		l.session.open(t)
		if offer := setup.GetSdp(); len(offer) > 0 {
			if err := l.session.take(offer, true); err != nil {
				l.side.Fail(plugin.CauseBearerUnsupported, unusable("offer", err))
				return
			}
		}
		l.opened(nil)
		if !l.session.pathReady() { // RFC 3312 6: answer now, and alert nobody yet
			l.progress(call.Progress{}, l.session.answer())
			l.side.Say(call.Setup{Formats: l.session.formats(), Pending: true})
		}
		l.tell(false)
	})
	return l, 0
}

// addRTP lets the termination be on a trunk's gateway, unless the leg needs what only this process has.
func (l *leg) addRTP(offer []byte, added func(anchor.RTP)) {
	cfg := l.session.Media
	at, text := interfaceFor(cfg, offer), bytes.ToLower(offer)
	if cfg.RequireSRTP || cfg.Latch || cfg.SignalDigits || bytes.Contains(text, []byte("savp")) || bytes.Contains(text, []byte("a=crypto")) {
		l.side.Media.AddRTP(at, added)
	} else {
		l.side.Media.AddPlainRTP(at, l.side.Placement(), added)
	}
}

// tell keeps the other leg up to date with the session. byPeer says that the peer has made an offer.
func (l *leg) tell(byPeer bool) {
	switch now := l.session.format; {
	case !l.session.pathReady() || l.session.remote.IsFax():
		return
	case !l.called && !l.started:
		l.started = true
		l.side.Say(call.Setup{Formats: l.session.formats()})
	case now != l.told || !anchor.Meets(now.Codec, l.session.theirs): // as when two changes have crossed
		l.side.Say(call.Media{Format: now, Changed: byPeer})
	}
	l.told = l.session.format
}

// follow offers the peer the other leg's codec, if that has changed or cannot be converted.
func (l *leg) follow(changed bool) {
	s := &l.session
	if !l.answered || !s.agreed() || s.remote.IsFax() || l.fax != nil || len(s.theirs) != 1 {
		return
	}
	theirs := s.theirs[0].Codec
	if !s.format.Codec.Meets(theirs) && anchor.Offer(s.Codecs, s.theirs...) == nil {
		l.side.Say(call.Media{Format: s.format}) // it has to come back
	} else if !s.format.Codec.Meets(theirs) || changed && theirs != s.format.Codec && slices.Contains(s.Codecs, theirs) {
		s.following = true
		l.reoffer()
	}
}

func (l *leg) reoffer() { l.send(&contract.PluginEvent{Kind: &contract.PluginEvent_Reoffer{}}) }

func (l *leg) announce() {
	if !l.host.Announce(l.id) {
		l.side.Fail(plugin.CauseCongestion, errHostBehind)
		return
	}
	l.host.waiting[l.id] = l
	l.timer.Start(l.host.Loop.After, attachTimeout, func() { l.side.Fail(plugin.CauseTemporaryFailure, errHostBehind) })
}

func (l *leg) attach() {
	l.side.Guard()
	delete(l.host.waiting, l.id)
	l.timer.Stop()
	setup := requestToWire(l.side.Request, l.session.offer())
	if l.node != nil {
		l.node.address(setup, l.side.Request)
	}
	l.opened(setup)
}

// Handle implements [call.Leg].
func (l *leg) Handle(e call.Event) {
	switch e := e.(type) {
	case call.Setup:
		if l.side.Hops <= 0 {
			l.side.Fail(plugin.CauseRoutingError, call.ErrLoop)
			return
		}
		if l.session.theirs = e.Formats; anchor.Offer(l.session.Codecs, e.Formats...) == nil {
			l.side.Fail(plugin.CauseBearerUnsupported, errNoWayAcross)
			return
		}
		l.addRTP(nil, func(t anchor.RTP) {
			l.session.open(t)
			l.announce()
		})
	case call.Media:
		if l.session.theirs, l.session.others = []media.Format{e.Format}, e.Others; l.session.offered {
			l.session.answer()
			l.told = l.session.format
		}
		l.follow(e.Changed)
	case call.Fax:
		l.proposeFax(e)
	case call.Data:
		l.proposeG711(e)
	case call.FaxReply:
		l.faxReplied(e)
	case call.Progress:
		var answer []byte
		if e.InBand && l.session.agreed() {
			answer = l.session.last
		}
		l.progress(e, answer)
	case call.Answer:
		l.answered = true
		if !l.session.agreed() {
			l.session.offer()
		}
		l.sendDurably(&contract.PluginEvent{Kind: &contract.PluginEvent_Answer{Answer: &contract.Answer{Sdp: l.session.last}}})
		l.follow(false)
	case call.Hold:
		if l.session.held != e.Held {
			l.session.held = e.Held
			l.send(&contract.PluginEvent{Kind: &contract.PluginEvent_Hold{Hold: e.Held}})
		}
	case call.Digit:
		digit := &contract.Digit{Key: uint32(e.Key), Milliseconds: uint32(e.Duration.Milliseconds())}
		l.send(&contract.PluginEvent{Kind: &contract.PluginEvent_Digit{Digit: digit}})
	}
}

// Released implements [call.Leg].
func (l *leg) Released(cause plugin.Cause) {
	if l.timer.Stop(); l.resumed { // the host is yet to hear the cause
		l.timer.Start(l.host.Loop.After, attachTimeout, func() { delete(l.host.waiting, l.id) })
	} else {
		delete(l.host.waiting, l.id)
	}
	l.release = &contract.Release{Cause: uint32(cause), Q1912: l.side.UsesQ1912()}
	close(l.outbox)
}

// receive handles an event from the host.
func (l *leg) receive(event *contract.HostEvent) {
	if l.side.Over() {
		return
	}
	l.side.Guard()
	switch e := event.GetKind().(type) {
	case *contract.HostEvent_Release:
		l.side.Release(plugin.Cause(min(e.Release.GetCause(), 255)))
	case *contract.HostEvent_Progress:
		if !l.called || l.answered {
			return
		}
		if sdp := e.Progress.GetSdp(); len(sdp) > 0 {
			if err := l.agree(sdp); err != nil { // another branch may yet answer
				l.side.Log.Warn("early media refused", "error", err)
			}
		}
		l.side.Say(call.Progress{Alerting: e.Progress.GetAlerting(), InBand: e.Progress.GetEarlyMedia() && l.session.agreed()})
	case *contract.HostEvent_Answer:
		l.answer(e.Answer.GetSdp())
	case *contract.HostEvent_Digit:
		l.side.Media.Press(media.Digit{Key: byte(e.Digit.GetKey()), Duration: min(time.Duration(e.Digit.GetMilliseconds())*time.Millisecond, longestDigit)})
	case *contract.HostEvent_Peer:
		l.session.peer, _ = netip.ParseAddr(e.Peer)
	case *contract.HostEvent_Gate:
		l.side.Say(call.Gate{ID: e.Gate})
	case *contract.HostEvent_SdpOffer:
		l.session.proposedFax, l.session.following = nil, false // the peer was quicker
		if answer, err := l.takeOffer(e.SdpOffer); err == nil || !l.offerFax(e.SdpOffer) {
			l.negotiated(answer, err)
		}
	case *contract.HostEvent_RequestOffer:
		l.negotiated(l.session.offer(), nil)
	case *contract.HostEvent_SdpAnswer:
		l.negotiated(nil, l.reoffered(e.SdpAnswer))
	}
}

func (l *leg) answer(sdp []byte) {
	if !l.called || l.answered {
		return
	}
	if len(sdp) > 0 || !l.session.agreed() {
		if err := l.agree(sdp); err != nil {
			l.side.Fail(plugin.CauseBearerUnsupported, unusable("answer", err))
			return
		}
	}
	l.answered = true
	l.side.Say(call.Answer{})
}

func (l *leg) takeOffer(offer []byte) ([]byte, error) {
	if err := l.session.take(offer, true); err != nil {
		return nil, err
	}
	answer := l.session.answer()
	l.tell(true)
	l.hold(!l.session.peerListens())
	return answer, nil
}

func (l *leg) agree(answer []byte) error {
	if err := l.session.takeAnswer(answer); err != nil {
		return err
	}
	l.tell(false)
	// While we hold the call, a peer may answer "inactive" without holding it too.
	if listens := l.session.peerListens(); listens || !l.session.held {
		l.hold(!listens)
	}
	return nil
}

func (l *leg) hold(holding bool) {
	if l.answered && l.holding != holding {
		l.holding = holding
		l.side.Say(call.Hold{Held: holding})
	}
}

func (l *leg) opened(setup *contract.Setup) {
	l.side.Trace.Claim(trace.Opened(string(l.side.ID)))
	opened := &contract.Opened{CallId: string(l.side.ID), Setup: setup, Q1912: l.side.UsesQ1912()}
	if l.host.Switch.Journal != nil {
		opened.Leg = l.id
	}
	l.send(&contract.PluginEvent{Kind: &contract.PluginEvent_Opened{Opened: opened}})
}

func (l *leg) progress(p call.Progress, sdp []byte) {
	progress := &contract.Progress{Alerting: p.Alerting, EarlyMedia: p.InBand, Sdp: sdp}
	l.send(&contract.PluginEvent{Kind: &contract.PluginEvent_Progress{Progress: progress}})
}

func (l *leg) negotiated(sdp []byte, err error) {
	reply := &contract.Negotiated{Sdp: sdp}
	if err != nil {
		reply.Refusal = strings.ToValidUTF8(err.Error(), "?")
	}
	l.sendDurably(&contract.PluginEvent{Kind: &contract.PluginEvent_Negotiated{Negotiated: reply}})
}

func (l *leg) send(e *contract.PluginEvent) { l.side.InTurn(func() { l.emit(e) }) }

func (l *leg) sendDurably(e *contract.PluginEvent) { l.side.Durably(func() { l.emit(e) }) }

func (l *leg) emit(e *contract.PluginEvent) {
	if l.release != nil || l.resumed {
		return
	}
	select {
	case l.outbox <- e:
	default:
		l.side.Fail(plugin.CauseCongestion, errHostBehind)
	}
}
