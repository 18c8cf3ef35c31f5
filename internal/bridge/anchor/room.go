package anchor

import (
	"net/netip"
	"slices"

	"github.com/tandemgw/tandem/internal/handset"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/settings"
)

// MaxPorts is the most that one room holds, since each may need a probe beside it.
const MaxPorts = media.MaxTerminations / 2

// A Room is a context of [Local] as tandem biwf needs it. A command's reply says
// what came of it, so all that can fail here fails at once.
type Room struct {
	localContext
	ports []*Port
}

// NewRoom returns an empty room. failed is told of what goes wrong later.
func (g Local) NewRoom(failed func(error)) *Room {
	return &Room{localContext: g.NewContext(failed).(localContext)}
}

// A Port is a termination in a room. It hears no other until it is told to.
type Port struct {
	place *localPlace
	room  *Room
	addr  netip.Addr
	// probe is a termination with no peer, through which the port's audio and keys are reached from inside.
	probe         *media.Termination
	ear           *handset.Handset // behind the probe
	detects, mute bool
}

// Open adds a port. pressed gets the keys from its peer, once [Port.Detect] asks for them.
func (r *Room) Open(at settings.Interface, pressed func(media.Digit)) (*Port, error) {
	t, err := r.context.Add(at.Addr)
	if err != nil {
		return nil, err
	}
	p := &Port{place: r.NewPlace(pressed).(*localPlace), addr: at.Addr}
	p.place.termination, p.place.advertised = t, at.Advertise
	r.admit(p)
	return p, nil
}

func (r *Room) admit(p *Port) {
	for _, other := range r.ports {
		p.Connect(other, false, false)
	}
	p.room, r.ports = r, append(r.ports, p)
	r.ShieldProbes()
}

func (p *Port) leave() {
	p.room.ports = slices.DeleteFunc(p.room.ports, func(other *Port) bool { return other == p })
}

// Take moves a port here from another room.
func (r *Room) Take(p *Port) {
	p.leave()
	r.Move(p.place)
	if p.probe != nil {
		p.place.check(r.context.Move(p.probe))
	}
	r.admit(p)
}

// Connect says whether each of two ports in one room hears the other.
func (p *Port) Connect(other *Port, hears, isHeard bool) {
	a, b := p.place, other.place
	a.apart[b], b.apart[a] = !hears || !isHeard, !hears || !isHeard
	switch {
	case hears && isHeard:
		a.context.SetTopology(a.termination, b.termination, media.Bothway)
	case isHeard:
		a.context.SetTopology(a.termination, b.termination, media.Oneway)
	case hears:
		a.context.SetTopology(b.termination, a.termination, media.Oneway)
	default:
		a.context.SetTopology(a.termination, b.termination, media.Isolate)
	}
}

// ShieldProbes lets each probe hear its own port alone. It must be called when a
// bearer is established, since that may have replaced a port's termination.
func (r *Room) ShieldProbes() {
	for _, p := range r.ports {
		if p.probe == nil {
			continue
		}
		for _, other := range r.ports {
			topology := media.Isolate
			if other == p && (p.detects || p.ear != nil) {
				topology = media.Oneway
			}
			r.context.SetTopology(other.place.termination, p.probe, topology)
			if other != p && other.probe != nil {
				r.context.SetTopology(other.probe, p.probe, media.Isolate)
			}
		}
	}
}

// Local is the address to give the peer.
func (p *Port) Local() netip.AddrPort { return p.place.Local() }

// MaySend reports whether the port may be aimed at an address.
func (p *Port) MaySend(to netip.AddrPort) bool { return maySend(p.place, to) }

// Configure sets up a port of plain RTP.
func (p *Port) Configure(s media.Stream) {
	s.SignalDigits = p.mute
	p.place.Configure(s)
}

// Bear makes the port a bearer, in place of any that it was.
func (p *Port) Bear(cfg BearerConfig) Bearer {
	p.Release()
	own := *cfg.Bearer
	cfg.Bearer, own.SignalDigits = &own, p.mute
	return p.place.bear(cfg)
}

// Frame says whether the bearer's next Request asks for Nb UP, and whether this end then initialises it.
func (p *Port) Frame(nbUP, initiates bool) {
	b := p.place.bearer
	if b.cfg.NbUP, b.cfg.Calling = nbUP, initiates; !b.remote.Addr.IsValid() {
		b.initiates = initiates
	}
}

// IsFramed reports whether the port is an established Nb UP bearer.
func (p *Port) IsFramed() bool { return p.place.stream.NbUP != nil }

// Release ends the port's bearer, and keeps its address.
func (p *Port) Release() {
	if b := p.place.bearer; b != nil {
		b.close()
		b.failed, p.place.bearer = true, nil
		p.place.Configure(media.Stream{})
	}
}

// Loop sends the peer its own audio, or stops doing so.
func (p *Port) Loop(on bool) {
	if p.place.echoes != on {
		p.place.echoes = on
		p.place.Configure(p.place.stream)
	}
}

// MuteKeys keeps other ports' keys out of the audio that the peer is sent.
func (p *Port) MuteKeys(on bool) {
	if b := p.place.bearer; b != nil {
		b.cfg.SignalDigits = on
	}
	if p.mute != on {
		p.mute = on
		p.Configure(p.place.stream)
	}
}

// Play sends the peer a sound, over and over or once. nil stops it.
func (p *Port) Play(sound *media.Sound, repeat bool) { p.place.Play(sound, repeat) }

// Quality says how the port's audio has fared.
func (p *Port) Quality() media.Quality { return p.place.termination.Quality() }

// Probe readies the port for Detect, Dial and Listen, which takes a second pair of UDP ports.
func (p *Port) Probe() (err error) {
	if p.probe == nil {
		if p.probe, err = p.room.context.Add(p.addr); err == nil {
			p.room.ShieldProbes()
			p.aimProbe(netip.AddrPort{})
		}
	}
	return err
}

func (p *Port) aimProbe(at netip.AddrPort) {
	formats := []media.Format{media.PCMU.Format()}
	p.place.check(p.probe.Configure(media.Stream{Remote: at, Send: formats, Receive: formats, SignalDigits: true}))
}

// Detect has the peer's keys reported, whoever else hears them.
func (p *Port) Detect(on bool) {
	if p.detects != on {
		p.detects = on
		p.room.ShieldProbes()
	}
}

// Dial sends the peer a key as a telephone event. It reports false if the peer takes none.
func (p *Port) Dial(d media.Digit) bool {
	if p.probe == nil || !Has(p.place.stream.Send, media.TelephoneEvent) {
		return false
	}
	p.room.context.SetTopology(p.probe, p.place.termination, media.Oneway)
	defer p.room.ShieldProbes()
	return !p.probe.Press(d)
}

// Listen readies the port for Hears, until Deafen is called.
func (p *Port) Listen() error {
	if p.ear != nil {
		return nil
	}
	conn, err := handset.ListenUDP(netip.AddrPortFrom(p.addr, 0))
	if err != nil {
		return err
	}
	p.ear = handset.New(conn)
	p.ear.Connect(handset.Path{Remote: p.probe.Local(), PayloadType: handset.PCMU, Receive: true})
	p.aimProbe(p.ear.Local())
	p.room.ShieldProbes()
	return nil
}

// Hears reports whether the peer is sending a tone.
func (p *Port) Hears(hertz float64) bool { return p.ear != nil && p.ear.Hears(hertz) }

// Deafen undoes Listen.
func (p *Port) Deafen() {
	if p.ear != nil {
		p.aimProbe(netip.AddrPort{})
		p.ear.Close()
		p.ear = nil
		p.room.ShieldProbes()
	}
}

// Close frees the port. No callback runs afterwards.
func (p *Port) Close() {
	if p.Deafen(); p.probe != nil {
		p.probe.Subtract()
	}
	p.leave()
	p.place.Close()
}
