package biwf

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/h248/cbc"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/media"
)

// A termination is one port of the relay. All are ephemeral.
type termination struct {
	g       *Gateway
	id      h248.TerminationID
	context *context
	port    *anchor.Port
	joined  time.Time
	setup
	events  cbc.Events
	reports outbox
	// cancellation takes it out of service after a delay.
	cancellation loop.Timer

	bearer      anchor.Bearer // nil until it is needed, and after a failure
	established bool
	inUse       media.Format
	changes     []media.Format // that we have asked of the peer
	reserved    bool           // by 7.1.4.1, and not yet confirmed

	runs     []*run
	keys     []media.Digit // to be sent; the first is being
	keyTimer loop.Timer
	keySound *playing
	hearing  *playing
}

// check returns what a command would make of the termination.
func (t *termination) check(c h248.Command, want *cbc.Termination) (setup, *h248.Error) {
	s, err := t.next(want)
	if err != nil {
		return s, err
	}
	if c.Media != nil && c.Media.State.Service != 0 {
		s.outOfService = c.Media.State.Service == h248.OutOfService
	}
	keys := len(t.keys)
	for _, signal := range want.Signals {
		keys += len(signal.Keys)
	}
	if keys > maxKeys {
		return s, h248.Errorf(h248.CodeNoResources, "at most %d digits can wait", maxKeys)
	}
	return s, nil
}

// reserve gets the ports that a command needs, once nothing else can fail it.
func (t *termination) reserve(s setup, want *cbc.Termination) *h248.Error {
	var failed error
	listens := hasSignal(want.Signals, cbc.CheckContinuity)
	if listens || want.Events != nil && want.Events.Kinds&cbc.KeyEvents != 0 || s.kind == plainRTP && hasSignal(want.Signals, cbc.PlayKeys) {
		if failed = t.port.Probe(); failed == nil && listens {
			failed = t.port.Listen()
		}
	}
	if failed != nil {
		return h248.Errorf(h248.CodeNoResources, "%v", failed)
	}
	return nil
}

// prepare returns the setups that a command would leave, unless it would fail on any one of the terminations.
func prepare(targets []*termination, c h248.Command, want *cbc.Termination) (setups []setup, err *h248.Error) {
	setups = make([]setup, len(targets))
	for i, t := range targets {
		if setups[i], err = t.check(c, want); err != nil {
			return nil, err
		}
	}
	for i, t := range targets {
		if err = t.reserve(setups[i], want); err != nil {
			return nil, err
		}
	}
	return setups, nil
}

// apply carries out a command that has been checked, and returns what the reply has to say.
func (t *termination) apply(s setup, want *cbc.Termination) cbc.Termination {
	before := t.setup
	if t.setup = s; want.Events != nil {
		t.events = *want.Events
		t.port.Detect(t.detects())
	}
	switch {
	case s.kind == ipBearer:
		t.applyBearer(before.format, want)
	case want.Local != nil || want.Remote != nil:
		t.port.Configure(s.stream)
	}
	if want.Signals != nil {
		t.replaceSignals(want.Signals)
	}
	if s.tunnel == cbc.TunnelInReply {
		t.g.replyWithTunnel()
	}
	t.g.touch(t.context)

	reply := cbc.Termination{ID: t.id, Stream: s.streamID}
	if want.Bearer == cbc.ChooseBearer {
		reply.Bearer = cbc.IP
	}
	if want.Tunnel == cbc.ChooseTunnel {
		reply.Tunnel = s.tunnel
	}
	if want.CutThrough == cbc.ChooseTiming { // audio flows once the Accepted has come (A.4.5)
		reply.CutThrough = cbc.Late
	}
	if len(want.Local) > 1 && want.Reserve != h248.On || slices.ContainsFunc(want.Local, func(d cbc.Description) bool { return d.ChooseAddress || d.ChooseBNCID || d.RTP != nil }) {
		reply.Local = t.local()
	}
	return reply
}

func (t *termination) local() []cbc.Description {
	own := t.port.Local()
	switch t.kind {
	case plainRTP:
		return []cbc.Description{{RTP: &cbc.RTP{Addr: own.Addr(), Port: own.Port(), Formats: describeFormats(t.stream.Receive), Fax: t.stream.UDPTL}}}
	case ipBearer:
		d := t.named
		if f := cmp.Or(t.inUse, t.format); f.Codec != t.format.Codec || d.RTP != nil {
			d = describeCodec(f)
		}
		return []cbc.Description{{Codec: d.Codec, Medium: d.Medium, USI: d.USI, Address: bicc.NSAP(own.Addr()).Content, BNCID: t.bncID}}
	default:
		return nil
	}
}

func (t *termination) statistics() *cbc.Statistics {
	q := t.port.Quality()
	return &cbc.Statistics{Duration: time.Since(t.joined), Sent: q.Sent, Received: q.Received, Lost: q.Lost, Jitter: q.Jitter, Delay: q.RoundTrip / 2}
}

func (t *termination) detects() bool { return t.events.Kinds&cbc.KeyEvents != 0 }

// pressed reports a key, which the relay tells of once it has ended (7.2.9).
func (t *termination) pressed(d media.Digit) {
	if !t.detects() || t.events.Keys != "" && strings.IndexByte(t.events.Keys, d.Key) < 0 {
		return
	}
	t.report(cbc.Event{Kind: cbc.KeyDown, Key: d.Key})
	t.report(cbc.Event{Kind: cbc.KeyUp, Key: d.Key, Duration: d.Duration})
	t.report(cbc.Event{Kind: cbc.Key, Key: d.Key})
	if t.events.KeysInterrupt { // H.248.1 7.1.9
		t.stopSignals(h248.OnEvent, nil)
		t.context.playSounds()
	}
}

// report tells the controller of an event, if it has asked.
func (t *termination) report(e cbc.Event) {
	if t.events.Kinds&e.Kind != 0 {
		t.queue(cbc.Notification{Termination: t.id, ID: t.events.ID, Events: []cbc.Event{e}})
	}
}

// close frees the termination, and its context if it was the last there.
func (t *termination) close() {
	t.events, t.reports.waiting = cbc.Events{}, nil
	t.stopSignals(h248.OnOtherReason, nil)
	t.keyTimer.Stop()
	t.cancellation.Stop()
	t.port.Close()
	delete(t.g.terminations, t.id)
	t.context.remove(t)
}
