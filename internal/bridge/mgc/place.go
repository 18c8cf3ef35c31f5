package mgc

import (
	"errors"
	"slices"

	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/h248/cbc"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/settings"
)

var errPanic = errors.New("internal error")

// A context is a call's media, wherever its terminations are.
type context struct {
	controller *Controller
	local      anchor.Context
	failed     func(error)
	places     []*place
	verdicts   verdicts
}

func (c *context) NewPlace(signal func(media.Digit)) anchor.Place {
	p := &place{Place: c.local.NewPlace(signal), context: c, signal: signal}
	c.places = append(c.places, p)
	return p
}

func (c *context) Move(moved anchor.Place) {
	p := moved.(*place)
	p.context.remove(p)
	p.context, c.places = c, append(c.places, p)
	c.local.Move(p.Place)
	c.connect()
}

func (c *context) Prioritise() { c.local.Prioritise() }

func (c *context) remove(p *place) {
	c.places = slices.DeleteFunc(c.places, func(other *place) bool { return other == p })
}

// connect links to the local context each termination that is alone on its BIWF, once it has someone to hear.
func (c *context) connect() {
	for _, p := range c.places {
		if p.isAlone() && slices.ContainsFunc(c.places, func(other *place) bool { return other != p && other.occupied }) {
			p.addLink()
		}
	}
}

// island returns the one that a new termination can share with the call's other, or else a new one, or nil.
func (c *context) island(where anchor.Placement, fits func(*gateway) bool) *island {
	for _, p := range c.places {
		if !p.isAlone() || !p.shares {
			continue
		}
		if i := p.remote.island; slices.Contains(where.Gateways, i.gateway.Name) && fits(i.gateway) {
			return i
		}
	}
	return c.newIsland(where, fits)
}

// A place is a leg's. Its local Place has the leg's own termination, or our end of a link to it, or nothing.
type place struct {
	anchor.Place
	context *context
	signal  func(media.Digit)

	remote *termination // nil if the leg's termination is local
	link   *link
	// shares says that the leg needs nothing of the relay's, and signals that its peer takes keys only by signalling.
	shares, signals  bool
	occupied, closed bool

	sound   *media.Sound
	repeats bool
}

func (p *place) isAlone() bool {
	return p.remote != nil && p.link == nil && p.remote.island.gateway != nil && p.remote.neighbour() == nil
}

// later runs a leg's callback in an event of its own, unless the place has closed by then.
func (p *place) later(callback func()) {
	l := p.context.controller.Loop
	l.Later(func() {
		if !p.closed {
			l.OnPanic(func() { p.context.failed(errPanic) })
			callback()
		}
	})
}

func (p *place) fail(err error) { p.later(func() { p.context.failed(err) }) }

func (p *place) AddRTP(at settings.Interface, added func(anchor.RTP)) {
	p.Place.AddRTP(at, added)
	p.occupy()
}

func (p *place) occupy() {
	p.occupied = true
	p.context.connect()
}

// mayShare is false with music on hold, which only the relay can play.
func (c *context) mayShare() bool { return c.controller.Tones.MusicOnHold == nil }

func (p *place) AddPlainRTP(at settings.Interface, where anchor.Placement, added func(anchor.RTP)) {
	c := p.context
	var i *island
	// A termination of its own on a BIWF is of use only beside the trunk's.
	if first := !slices.ContainsFunc(c.places, func(other *place) bool { return other.occupied }); c.mayShare() {
		i = c.island(where, func(g *gateway) bool {
			return g.Direct && (first || slices.ContainsFunc(c.places, func(other *place) bool { return other.shares && other.isAlone() && other.remote.island.gateway == g }))
		})
	}
	if i == nil {
		p.AddRTP(at, added)
		return
	}
	p.remote, p.shares = &termination{failed: p.fail}, true
	p.remote.refused = func() { // Q.1950 asks no plain RTP of a BIWF, so the relay stands in
		if p.link == nil {
			p.remote.subtract()
			p.remote, p.shares = nil, false
			p.AddRTP(at, added)
		}
	}
	addRTP(i, p.remote, at.Addr.Is6(), func(r *rtp) {
		r.changed = p.changed
		p.later(func() { added(r) })
	})
	p.occupy()
}

// changed brings all that depends on the termination's formats up to date.
func (p *place) changed() {
	if p.link != nil {
		p.link.configure()
		return
	}
	for _, speaker := range p.context.places {
		if speaker.remote == nil || speaker.link != nil {
			continue
		}
		if listener := speaker.remote.neighbour(); listener != nil && manglesKeys(listener.formats) {
			speaker.remote.detect(func(d media.Digit) { speaker.later(func() { speaker.signal(d) }) })
		} else {
			speaker.remote.detect(nil)
		}
	}
}

func manglesKeys(formats []media.Format) bool {
	return len(formats) > 0 && !anchor.Has(formats, media.TelephoneEvent) && !anchor.IsG711(formats[0].Codec) && formats[0].Codec != media.G722
}

// Play has a BIWF play its own ringing tone. Any other sound comes from here, over a link.
func (p *place) Play(sound *media.Sound, repeat bool) {
	p.sound, p.repeats = sound, repeat
	rings := sound != nil && sound == p.context.controller.Tones.Ringback
	if sound != nil && !rings && p.isAlone() {
		p.addLink()
	}
	if p.remote != nil {
		p.remote.ring(rings && p.link == nil)
	}
	p.Place.Play(sound, repeat)
}

func (p *place) Press(d media.Digit) {
	if p.remote == nil || p.link != nil {
		p.Place.Press(d)
		return
	}
	switch listener := p.remote.neighbour(); {
	case listener == nil:
	case anchor.Has(listener.formats, media.TelephoneEvent):
		listener.modify(cbc.Termination{Signals: []cbc.Signal{{Kind: cbc.PlayKeys, Keys: string(d.Key), Duration: d.Duration}}}, listener.may)
	default:
		p.later(func() { p.signal(d) })
	}
}

func (p *place) Isolate(from anchor.Place, isolated bool) {
	p.Place.Isolate(from.(*place).Place, isolated)
}

func (p *place) Measure(report func(media.Quality)) {
	t := p.remote
	if t == nil {
		p.Place.Measure(report)
		return
	}
	if len(t.formats) > 0 {
		t.quality.Codec = t.formats[0].Codec
	}
	t.measure(report)
	p.context.controller.Loop.Later(func() { report(t.quality) })
}

func (p *place) Close() {
	p.closed = true
	p.context.remove(p)
	p.Place.Close()
	if t := p.remote; t != nil {
		if t.subtract(); t.bearer != nil {
			t.bearer.timer.Stop()
		}
	}
	if p.link != nil {
		p.link.remote.subtract()
	}
}
