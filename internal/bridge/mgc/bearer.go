package mgc

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tandemgw/tandem/bicc/bctp"
	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/bicc/ipbcp"
	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/h248/cbc"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/plugin"
)

// modifyTimeout is longer than any T2 that a BIWF may have (Q.1970 9).
const modifyTimeout = 35 * time.Second

var (
	errNoGateway = errors.New("no media gateway is in service, or each is congested")
	errNoOutcome = errors.New("the media gateway has not said how a modification ended")
)

// A bearer is a BNC whose BIWF runs IPBCP. Q.1950 does not tell a controller
// which codec that ends in, so the bearer reads the PDUs that it passes down.
type bearer struct {
	place *place
	cfg   anchor.BearerConfig
	timer loop.Timer

	selected media.Format // by call control
	asked    media.Format // in our outstanding Request; Codec is "" if there is none
	next     media.Format // what the bearer has, should the exchange under way succeed
	framed   bool         // in Nb UP
	up, used bool
}

func (p *place) AddBearer(cfg anchor.BearerConfig, added func(anchor.Bearer)) {
	c := p.context
	if len(cfg.Where.Gateways) == 0 {
		p.Place.AddBearer(cfg, added)
		p.occupy()
		return
	}
	all := func(*gateway) bool { return true }
	p.signals, p.shares = cfg.SignalDigits, c.mayShare() && !cfg.SignalDigits
	var i *island
	if p.shares {
		i = c.island(cfg.Where, all)
	} else {
		i = c.newIsland(cfg.Where, all)
	}
	b := &bearer{place: p, cfg: cfg, selected: anchor.Offer(cfg.Codecs)[0]}
	if i == nil {
		b.fail(plugin.CauseCongestion, errNoGateway)
		return
	}
	b.start(i, func() { p.later(func() { added(b) }) })
}

// start goes on to another BIWF if the one that has the call's other termination refuses the bearer.
func (b *bearer) start(i *island, then func()) {
	p := b.place
	b.prepare(i, then)
	p.remote.refused = func() {
		if p.link != nil {
			return
		}
		if next := p.context.newIsland(b.cfg.Where, func(g *gateway) bool { return !slices.Contains(i.tried, g) }); next != nil {
			next.tried = slices.Concat(i.tried, next.tried)
			p.remote.subtract()
			b.start(next, then)
		}
	}
	p.occupy()
}

// prepare adds a termination that is ready for a set-up from either end (7.1.1).
func (b *bearer) prepare(i *island, then func()) {
	b.place.remote = b.newTermination()
	i.add(b.place.remote, func() cbc.Termination {
		t := cbc.Prepare(requestID, cbc.Description{})
		t.Mode = h248.SendReceive
		return t
	}, func(cbc.Termination) { then() })
}

func (b *bearer) newTermination() *termination {
	return &termination{bearer: b, failed: func(err error) { b.fail(plugin.CauseTemporaryFailure, err) }}
}

func (b *bearer) fail(cause plugin.Cause, err error) {
	b.place.later(func() { b.cfg.Failed(cause, err) })
}

// with returns the change that names a codec, and the framing if there is one.
func (b *bearer) with(f media.Format, signals ...cbc.Signal) cbc.Termination {
	d := cbc.Description{Codec: anchor.BICCCodec(f)}
	if same, _ := anchor.FormatOfBICC(d.Codec, []media.Codec{f.Codec}); d.Codec.Type == 0 || !b.framed && same.Params != f.Params {
		d = cbc.Description{RTP: &cbc.RTP{ChoosePort: true, Formats: describe([]media.Format{f})}}
	}
	change := cbc.Termination{Local: []cbc.Description{d}, Signals: signals}
	if b.framed && !b.up {
		change.UserPlane = &cbc.UserPlane{Versions: []int{2}, DeliverErroneous: h248.Off, Initiates: b.cfg.Calling}
	}
	return change
}

func (b *bearer) Request(f media.Format) {
	if old := b.place.remote; b.used { // a Rejected has freed the BNC (Q.1970 8.5.1.1)
		b.prepare(old.island, func() {})
		old.subtract()
	}
	b.used, b.framed, b.selected, b.asked, b.next = true, b.cfg.NbUP, f, f, f
	t := b.place.remote
	t.modify(b.with(f, cbc.Signal{Kind: cbc.EstablishBNC}), t.must)
}

func (b *bearer) Modify(f media.Format) {
	if b.framed {
		b.Select(f)
		return
	}
	b.asked = f
	b.timer.Start(b.place.context.controller.Loop.After, modifyTimeout, func() { b.fail(plugin.CauseTimerExpiry, errNoOutcome) })
	b.place.remote.modify(b.with(f, cbc.Signal{Kind: cbc.ModifyBNC}), func(err error) {
		if err != nil {
			b.notified(cbc.Event{Kind: cbc.ModifyFailed})
		}
	})
}

func (b *bearer) Select(f media.Format) {
	if b.selected = f; !b.up || !b.framed {
		return
	}
	b.place.remote.modify(b.with(f), func(err error) {
		if err != nil { // call control has agreed to it already
			b.fail(plugin.CauseBearerUnsupported, err)
			return
		}
		b.use(f, b.cfg.Modified)
	})
}

func (b *bearer) Framed() bool { return b.framed }

func (b *bearer) Deliver(pdu []byte) {
	change := cbc.Termination{Signals: []cbc.Signal{{Kind: cbc.Transport, PDU: pdu}}}
	text, _, _ := bctp.Unwrap(pdu) // what cannot be read is for the BIWF to answer
	switch m, err := ipbcp.Parse(text); {
	case m.Type == ipbcp.Rejected && !b.up && b.asked.Codec != "": // at once, as the exchange's REL is close behind
		b.asked = media.Format{}
		b.fail(plugin.CauseBearerUnsupported, ipbcp.ErrRejected)
		return
	case m.Type == ipbcp.Accepted && b.asked.Codec != "":
		b.next = b.asked
	case m.Type == ipbcp.Request && err == nil:
		f, ok := anchor.FormatOfBearer(m.Media, b.selected)
		if !ok || !slices.Contains(b.cfg.Codecs, f.Codec) { // the BIWF does not know what this trunk may have
			b.reject(m)
			return
		}
		if b.next = f; !b.up && b.asked.Codec == "" {
			b.used, b.framed = true, m.Media.IsNbUP()
			change = b.with(f, change.Signals...)
		}
	}
	t := b.place.remote
	t.modify(change, t.must)
}

func (b *bearer) reject(m ipbcp.Message) {
	m.Type = ipbcp.Rejected
	b.tunnel(bctp.Wrap(m.Marshal()))
	if !b.up {
		b.fail(plugin.CauseBearerUnsupported, fmt.Errorf("%w: %q", ipbcp.ErrUnsupported, m.Media.Encoding))
	}
}

func (b *bearer) tunnel(pdu []byte) { b.place.later(func() { b.cfg.Tunnel(pdu) }) }

func (b *bearer) notified(e cbc.Event) {
	t := b.place.remote
	switch {
	case e.Kind == cbc.Tunnelled:
		b.tunnel(e.PDU)
	case e.Kind == cbc.Released:
		cause := plugin.CauseResourceUnavailable
		if e.Cause == cbc.Interworking {
			cause = plugin.CauseInterworking
		}
		b.fail(cause, fmt.Errorf("the media gateway has released the bearer, with the cause %.8q", e.Cause))
	case e.Kind == cbc.Established && !b.up && b.next.Codec != "":
		b.up = true
		b.use(b.next, b.cfg.Established)
	case e.Kind == cbc.Modified && b.up && !b.framed:
		b.use(b.next, b.cfg.Modified)
	case e.Kind == cbc.ModifyFailed && b.up:
		b.use(t.formats[0], b.cfg.Modified)
	}
}

func (b *bearer) use(f media.Format, report func(media.Format)) {
	b.timer.Stop()
	b.asked, b.place.remote.formats = media.Format{}, []media.Format{f}
	b.place.changed()
	b.place.later(func() { report(f) })
}
