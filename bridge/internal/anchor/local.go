package anchor

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"

	"github.com/tandemgw/tandem/bicc/bctp"
	"github.com/tandemgw/tandem/bicc/ipbcp"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/sdp"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/media"
	"github.com/tandemgw/tandem/plugin"
)

var errPanic = errors.New("internal error")

// Local is the media engine in this process.
type Local struct {
	Engine *media.Engine
	Loop   *loop.Loop
}

// NewContext implements [Gateway].
func (g Local) NewContext(failed func(error)) Context {
	return localContext{g.Loop, g.Engine.NewContext(), failed}
}

type localContext struct {
	loop    *loop.Loop
	context *media.Context
	failed  func(error)
}

func (c localContext) NewPlace(signal func(media.Digit)) Place {
	return &localPlace{localContext: c, signal: signal}
}

func (c localContext) Move(place Place) {
	p := place.(*localPlace)
	if p.localContext = c; p.termination != nil && !p.closed {
		p.check(c.context.Move(p.termination))
	}
}

type localPlace struct {
	localContext
	signal         func(media.Digit)
	termination    *media.Termination // nil until it is added
	advertised     netip.Addr
	bearer         *ipbcp.Bearer
	stream         media.Stream
	echoes, closed bool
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
		if t, err := p.context.Add(at.Addr); p.check(err) {
			p.termination, p.advertised = t, at.Advertise
			added(p)
		}
	})
}

func (p *localPlace) Local() netip.AddrPort { return p.advertise(p.termination.Local()) }

func (p *localPlace) advertise(local netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(cmp.Or(p.advertised, local.Addr()), local.Port())
}

func (p *localPlace) Configure(s media.Stream) {
	// The engine must not wait for the loop. Keys are too far apart to overtake each other.
	s.OnDigit = func(d media.Digit) { go p.loop.Post(func() { p.later(func() { p.signal(d) }) }) }
	s.Loopback, p.stream = p.echoes, s
	p.check(p.termination.Configure(s))
}

func (p *localPlace) Isolate(from Place, isolated bool) {
	topology := media.Bothway
	if isolated {
		topology = media.Isolate
	}
	p.context.SetTopology(p.termination, from.(*localPlace).termination, topology)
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
	if p.termination != nil {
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
	if p.bearer != nil {
		p.bearer.Close()
	}
}

func (p *localPlace) AddBearer(at settings.Interface, cfg BearerConfig, added func(Bearer)) {
	b := localBearer{p, cfg}
	p.AddRTP(at, func(RTP) {
		p.bearer = ipbcp.NewBearer(ipbcp.Config{
			Local: p.Local(), Ptime: Ptime, After: p.loop.After,
			Send: func(message []byte) { b.tunnel(bctp.Wrap(message)) }, Supports: b.supports, Established: b.established, Failed: b.setUpFailed,
		})
		added(b)
	})
}

type localBearer struct {
	*localPlace
	cfg BearerConfig
}

func bearerFormat(m ipbcp.Media) (media.Format, bool) {
	return formatOf(sdp.Format{Type: m.PayloadType, Encoding: m.Encoding, Rate: m.ClockRate, Params: m.Params})
}

func (b localBearer) Request(f media.Format) {
	b.bearer.Request(ipbcp.Media{PayloadType: f.PayloadType, Encoding: string(f.Codec), ClockRate: f.ClockRate, Params: f.Params})
}

func (b localBearer) Deliver(pdu []byte) {
	message, reply, err := bctp.Unwrap(pdu)
	if reply != nil {
		b.tunnel(reply)
	}
	if err != nil {
		b.fail(plugin.CauseInterworking, err)
		return
	}
	b.bearer.Receive(message)
}

func (b localBearer) supports(m ipbcp.Media) bool {
	f, ok := bearerFormat(m)
	return ok && f.Codec.IsVoice() && slices.Contains(b.cfg.Codecs, f.Codec) && maySend(b, m.Addr)
}

func (b localBearer) established(m ipbcp.Media) {
	f, _ := bearerFormat(m)
	formats := []media.Format{f}
	b.Configure(media.Stream{Remote: m.Addr, Receive: formats, Send: formats, Ptime: packetTime(m.Ptime), SignalDigits: b.cfg.SignalDigits, NbUP: b.cfg.NbUP})
	b.later(func() { b.cfg.Established(f) })
}

func (b localBearer) tunnel(pdu []byte) { b.later(func() { b.cfg.Tunnel(pdu) }) }

func (b localBearer) setUpFailed(err error) {
	cause := plugin.CauseResourceUnavailable
	if errors.Is(err, ipbcp.ErrRejected) || errors.Is(err, ipbcp.ErrUnsupported) {
		cause = plugin.CauseBearerUnsupported
	}
	b.fail(cause, err)
}

func (b localBearer) fail(cause plugin.Cause, err error) {
	b.later(func() { b.cfg.Failed(cause, err) })
}
