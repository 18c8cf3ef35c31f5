package anchor

import (
	"cmp"
	"errors"
	"net/netip"

	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/settings"
)

var errPanic = errors.New("internal error")

// Local is the media engine in this process.
type Local struct {
	Engine *media.Engine
	Loop   *loop.Loop
	// Reserve is how many terminations on each address are kept for emergency calls.
	Reserve int
}

// NewContext implements [Gateway].
func (g Local) NewContext(failed func(error)) Context {
	return localContext{g.Loop, g.Engine, g.Engine.NewContext(), failed, new(g.Reserve)}
}

type localContext struct {
	loop    *loop.Loop
	engine  *media.Engine
	context *media.Context
	failed  func(error)
	reserve *int
}

func (c localContext) Prioritise() { *c.reserve = 0 }

// add opens a termination for the call, unless the ports that are left are kept for emergencies.
func (c localContext) add(to *media.Context, addr netip.Addr) (*media.Termination, error) {
	if *c.reserve > 0 && c.engine.Free(addr) <= *c.reserve {
		return nil, media.ErrNoPorts
	}
	return to.Add(addr)
}

func (c localContext) NewPlace(signal func(media.Digit)) Place {
	return &localPlace{localContext: c, signal: signal, apart: map[*localPlace]bool{}}
}

func (c localContext) Move(place Place) {
	p := place.(*localPlace)
	p.forgetTopology()
	if p.localContext = c; p.termination != nil && !p.closed {
		p.check(c.context.Move(p.termination))
	}
}

type localPlace struct {
	localContext
	signal         func(media.Digit)
	termination    *media.Termination // nil until it is added
	advertised     netip.Addr
	bearer         *localBearer
	stream         media.Stream
	echoes, closed bool

	// What a termination that replaces this one must be told again.
	sound   *media.Sound
	repeats bool
	apart   map[*localPlace]bool
}

// later runs a callback as a remote gateway's reply would be run.
func (p *localPlace) later(callback func()) {
	p.loop.Later(func() {
		if !p.closed {
			p.loop.OnPanic(func() { p.failed(errPanic) })
			callback()
		}
	})
}

func (p *localPlace) check(err error) bool {
	if err != nil {
		p.later(func() { p.failed(err) })
	}
	return err == nil
}

func (p *localPlace) AddRTP(at settings.Interface, added func(RTP)) {
	p.later(func() {
		if t, err := p.add(p.context, at.Addr); p.check(err) {
			p.termination, p.advertised = t, at.Advertise
			added(p)
		}
	})
}

func (p *localPlace) AddPlainRTP(at settings.Interface, _ Placement, added func(RTP)) {
	p.AddRTP(at, added)
}

func (p *localPlace) IsPlain() bool { return false }

// replace puts a termination from another context in the place of the one that it has.
func (p *localPlace) replace(t *media.Termination, advertised netip.Addr) {
	p.termination.Subtract()
	p.termination, p.advertised = t, advertised
	p.check(p.context.Move(t))
	p.Play(p.sound, p.repeats)
	for other, isolated := range p.apart {
		p.Isolate(other, isolated)
	}
}

func (p *localPlace) forgetTopology() {
	for other := range p.apart {
		delete(other.apart, p)
	}
	clear(p.apart)
}

func (p *localPlace) Local() netip.AddrPort { return p.advertise(p.termination.Local()) }

func (p *localPlace) advertise(local netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(cmp.Or(p.advertised, local.Addr()), local.Port())
}

func (p *localPlace) Configure(s media.Stream) { p.check(p.termination.Configure(p.adopt(s))) }

// adopt makes a stream the place's own.
func (p *localPlace) adopt(s media.Stream) media.Stream {
	// The engine must not wait for the loop. Keys are too far apart to overtake each other.
	s.OnDigit = func(d media.Digit) { go p.loop.Post(func() { p.later(func() { p.signal(d) }) }) }
	s.Loopback, p.stream = p.echoes, s
	return s
}

func (p *localPlace) Isolate(from Place, isolated bool) {
	topology := media.Bothway
	if isolated {
		topology = media.Isolate
	}
	other := from.(*localPlace)
	p.apart[other], other.apart[p] = isolated, isolated
	p.context.SetTopology(p.termination, other.termination, topology)
}

func (p *localPlace) Echo() {
	if p.echoes = true; p.termination != nil {
		p.Configure(p.stream)
	}
}

func (p *localPlace) AnswerWebRTC(remote media.WebRTC, formats []media.Format) (media.WebRTC, error) {
	local, err := p.termination.AnswerWebRTC(remote, formats)
	if local.Addr.Addr() == p.termination.Local().Addr() {
		local.Addr = p.advertise(local.Addr)
	}
	return local, err
}

func (p *localPlace) Play(sound *media.Sound, repeat bool) {
	if p.sound, p.repeats = sound, repeat; p.termination != nil {
		p.termination.Play(sound, repeat)
	}
}

func (p *localPlace) Press(d media.Digit) {
	if p.termination != nil && p.termination.Press(d) {
		p.later(func() { p.signal(d) })
	}
}

func (p *localPlace) Measure(report func(media.Quality)) {
	if t := p.termination; t != nil {
		p.loop.Later(func() { report(t.Quality()) })
	}
}

func (p *localPlace) Close() {
	if p.closed = true; p.termination != nil {
		p.termination.Subtract()
	}
	if p.forgetTopology(); p.bearer != nil {
		p.bearer.close()
	}
}
