package anchor

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/tandemgw/tandem/bicc/bctp"
	"github.com/tandemgw/tandem/bicc/ipbcp"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/plugin"
)

// maxPtime is the longest packet, in milliseconds, that a peer may ask for (RFC 3551 4.2).
const maxPtime = 200

// A localBearer joins IPBCP to a place's termination.
type localBearer struct {
	place *localPlace
	cfg   BearerConfig
	ipbcp *ipbcp.Bearer
	// spare is a termination of the other address family, in a context of its own until IPBCP has chosen.
	spare *localPlace

	selected  media.Format   // by call control
	remote    ipbcp.Media    // its Addr is valid once the bearer is established
	format    media.Format   // in use
	initiates bool           // this end initialises Nb UP
	changes   []media.Format // asked for with Modify, and still to be started
	modifying bool
	failed    bool
}

func (p *localPlace) AddBearer(cfg BearerConfig, added func(Bearer)) {
	p.AddRTP(cfg.Interfaces[0], func(RTP) { added(p.bear(cfg)) })
}

// bear makes the place's termination a bearer.
func (p *localPlace) bear(cfg BearerConfig) *localBearer {
	b := &localBearer{place: p, cfg: cfg, selected: defaultFramed(cfg.Codecs)}
	otherFamily := func(at settings.Interface) bool { return at.Addr.Is4() != p.termination.Local().Addr().Is4() }
	if i := slices.IndexFunc(cfg.Interfaces, otherFamily); i >= 0 {
		// If that family has run out of ports, the first may still do.
		if t, err := p.add(p.engine.NewContext(), cfg.Interfaces[i].Addr); err == nil {
			b.spare = &localPlace{termination: t, advertised: cfg.Interfaces[i].Advertise}
		}
	}
	p.bearer = b
	b.open()
	return b
}

// defaultFramed is the codec of an Nb UP bearer for which call control names none.
func defaultFramed(codecs []media.Codec) media.Format {
	for _, fits := range []func(media.Codec) bool{IsG711, isFramed} {
		if i := slices.IndexFunc(codecs, fits); i >= 0 {
			return codecs[i].Format()
		}
	}
	return media.Format{}
}

func isFramed(c media.Codec) bool { return slices.Contains(settings.NbUPCodecs, c) }

// open readies the bearer for a set-up from either end.
func (b *localBearer) open() {
	var other netip.AddrPort
	if b.spare != nil {
		other = b.spare.Local()
	}
	b.remote, b.initiates, b.modifying, b.failed = ipbcp.Media{}, b.cfg.Calling, false, false
	b.ipbcp = ipbcp.NewBearer(ipbcp.Config{
		Local: b.place.Local(), Other: other, DefaultIPv6: b.cfg.DefaultIPv6, Version: b.cfg.IPBCP, T1: b.cfg.T1, T2: b.cfg.T2, Ptime: Ptime,
		After: b.place.loop.After, Send: b.send, Supports: b.supports, Established: b.established, Modified: b.modified, Failed: b.ipbcpFailed,
	})
}

func (b *localBearer) Request(f media.Format) {
	if b.place.closed {
		return
	}
	b.ipbcp.Close()
	b.open()
	m := announce(f)
	if b.cfg.NbUP {
		if m, b.selected = ipbcp.NbUP(b.cfg.PCMPtime), f; !IsG711(f.Codec) {
			m.Ptime = Ptime
		}
	}
	_ = b.ipbcp.Request(m) // a new bearer is always ready
}

func (b *localBearer) Modify(f media.Format) {
	b.changes = append(b.changes, f)
	b.startChanges()
}

// startChanges makes our modifications one at a time, as IPBCP requires.
func (b *localBearer) startChanges() {
	for len(b.changes) > 0 && b.remote.Addr.IsValid() && !b.modifying && !b.failed {
		f := b.changes[0]
		b.changes = b.changes[1:]
		if b.remote.IsNbUP() {
			b.Select(f)
		} else {
			b.modifying = b.ipbcp.Modify(announce(f)) == nil
		}
	}
}

func (b *localBearer) Select(f media.Format) {
	if !b.remote.IsNbUP() {
		b.selected = f
		return
	}
	if isFramed(f.Codec) {
		// The peer may have initialised for the new codec while we still had the old one.
		b.selected, b.initiates = f, b.initiates || f.Codec != b.format.Codec || f.Param("mode-set") != b.format.Param("mode-set")
	}
	b.use(b.remote, b.cfg.Modified)
}

func (b *localBearer) Framed() bool { return b.remote.IsNbUP() }

func (b *localBearer) Deliver(pdu []byte) {
	message, reply, err := bctp.Unwrap(pdu)
	if reply != nil {
		b.tunnel(reply)
	}
	if err != nil {
		b.abandon(err)
		return
	}
	b.ipbcp.Receive(message)
}

func (b *localBearer) send(message []byte) {
	pdu := bctp.Wrap(message)
	if err := bctp.CheckLength(pdu); err != nil {
		b.abandon(err)
		return
	}
	b.tunnel(pdu)
}

func (b *localBearer) tunnel(pdu []byte) { b.place.later(func() { b.cfg.Tunnel(pdu) }) }

func announce(f media.Format) ipbcp.Media {
	m := ipbcp.Media{PayloadType: f.PayloadType, Encoding: string(f.Codec), ClockRate: f.Codec.Format().ClockRate, Params: f.Params}
	if f.Codec != media.ILBC || f.Param("mode") == "20" { // RFC 3952 5: otherwise its frames are 30 ms
		m.Ptime = Ptime
	}
	return m
}

func (b *localBearer) supports(m ipbcp.Media) bool {
	f, ok := FormatOfBearer(m, b.selected)
	reachable := maySend(b.place, m.Addr) || b.spare != nil && maySend(b.spare, m.Addr)
	return ok && reachable && slices.Contains(b.cfg.Codecs, f.Codec) && m.Ptime <= maxPtime
}

func (b *localBearer) established(remote ipbcp.Media) {
	if b.spare != nil && maySend(b.spare, remote.Addr) {
		b.place.replace(b.spare.termination, b.spare.advertised)
		b.spare = nil
	}
	b.dropSpare()
	b.use(remote, b.cfg.Established)
	b.startChanges()
}

func (b *localBearer) modified(remote ipbcp.Media, _ error) {
	b.modifying = false
	b.use(remote, b.cfg.Modified)
	b.startChanges()
}

// use configures the termination, and reports the format.
func (b *localBearer) use(remote ipbcp.Media, report func(media.Format)) {
	if b.failed || b.place.closed {
		return
	}
	f, _ := FormatOfBearer(remote, b.selected)
	b.remote, b.format = remote, f
	onWire := f
	onWire.PayloadType = remote.PayloadType
	formats := []media.Format{onWire}
	s := media.Stream{Remote: remote.Addr, Receive: formats, Send: formats, Ptime: PacketTime(remote.Ptime), SignalDigits: b.cfg.SignalDigits}
	if remote.IsNbUP() {
		s.NbUP, s.Ptime = &media.NbUP{Initiator: b.initiates}, PacketTime(remote.PCMPtime())
	}
	b.place.Configure(s)
	b.place.later(func() { report(f) })
}

func (b *localBearer) ipbcpFailed(err error) {
	cause := plugin.CauseResourceUnavailable
	if errors.Is(err, ipbcp.ErrRejected) || errors.Is(err, ipbcp.ErrUnsupported) {
		cause = plugin.CauseBearerUnsupported
	}
	b.place.later(func() { b.cfg.Failed(cause, err) })
	b.failed = b.failed || !errors.Is(err, ipbcp.ErrRejected)
}

// abandon ends a bearer whose tunnel does not work (Q.1990 7.2).
func (b *localBearer) abandon(err error) {
	if b.ipbcp.Close(); !b.failed {
		b.failed = true
		b.place.later(func() { b.cfg.Failed(plugin.CauseInterworking, err) })
	}
}

func (b *localBearer) dropSpare() {
	if b.spare != nil {
		b.spare.termination.Subtract()
		b.spare = nil
	}
}

func (b *localBearer) close() {
	b.ipbcp.Close()
	b.dropSpare()
}
