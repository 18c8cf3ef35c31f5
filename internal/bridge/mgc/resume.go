package mgc

import (
	"fmt"
	"slices"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/media"
)

func (p *place) Save() (saved anchor.Saved, ok bool) {
	t := p.remote
	if t == nil {
		return p.Place.Save()
	}
	g := t.island.gateway
	if g == nil || t.id == "" || t.bearer != nil && t.bearer.asked.Codec != "" {
		return saved, false
	}
	s := &anchor.SavedRemote{
		Gateway: g.Name, Peer: g.peer.Addr.IP, Version: g.peer.Version, Context: uint32(t.island.id),
		ID: string(t.id), Formats: t.formats, Addr: t.addr, Detects: t.pressed != nil, Rings: t.rings, Shares: p.shares,
	}
	if b := t.bearer; b != nil {
		s.Selected, s.Framed = b.selected, b.framed
	}
	if ok = true; p.link != nil {
		saved, ok = p.Place.Save()
		s.LinkID, s.LinkAddr = string(p.link.remote.id), p.link.remote.addr
		ok = ok && p.link.far != nil
	}
	saved.Remote = s
	return saved, ok
}

func (p *place) ResumeRTP(saved anchor.Saved, where anchor.Placement) (anchor.RTP, error) {
	if p.occupied = true; saved.Remote == nil {
		return p.Place.ResumeRTP(saved, where)
	}
	t := &termination{failed: p.fail, addr: saved.Remote.Addr}
	return &rtp{termination: t, changed: p.changed}, p.resume(t, saved, where)
}

func (p *place) ResumeBearer(saved anchor.Saved, cfg anchor.BearerConfig) (anchor.Bearer, error) {
	s := saved.Remote
	if p.occupied = true; s == nil {
		return p.Place.ResumeBearer(saved, cfg)
	}
	b := &bearer{place: p, cfg: cfg, selected: s.Selected, framed: s.Framed, up: true, used: true}
	p.signals = cfg.SignalDigits
	return b, p.resume(b.newTermination(), saved, cfg.Where)
}

// resume claims a termination, and that of its link. When the BIWF answers, join checks that they are still there.
func (p *place) resume(t *termination, saved anchor.Saved, where anchor.Placement) (err error) {
	s, c := saved.Remote, p.context.controller
	n := slices.IndexFunc(c.gateways, func(g *gateway) bool { return g.Name == s.Gateway })
	if n < 0 {
		return fmt.Errorf("the settings no longer have the media gateway %q", s.Gateway)
	}
	g := c.gateways[n]
	if g.peer.Version = s.Version; s.Peer.Addr() == g.Address.Addr() {
		g.peer.Addr.IP = s.Peer
	}
	i := c.resumed[resumedKey{g, s.Context}]
	if i == nil {
		i = &island{gateway: g, id: h248.ContextID(s.Context), where: where, verdicts: p.context.verdicts}
		g.islands[i], c.resumed[resumedKey{g, s.Context}] = true, i
	}
	claim := func(t *termination, id string) {
		t.island, t.id = i, h248.TerminationID(id)
		i.members, g.terminations[t.id] = append(i.members, t), t
	}
	claim(t, s.ID)
	p.remote, p.shares, t.formats, t.rings = t, s.Shares, s.Formats, s.Rings
	if s.Detects {
		t.pressed = func(d media.Digit) { p.later(func() { p.signal(d) }) }
	}
	if saved.Local != nil {
		p.link = &link{place: p, remote: &termination{failed: t.failed, addr: s.LinkAddr}}
		claim(p.link.remote, s.LinkID)
		p.link.far = &rtp{termination: p.link.remote, changed: func() {}}
		p.link.near, err = p.Place.ResumeRTP(anchor.Saved{Local: saved.Local}, where)
	}
	return err
}

type resumedKey struct {
	*gateway
	context uint32
}
