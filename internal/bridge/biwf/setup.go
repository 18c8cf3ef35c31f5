package biwf

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/h248/cbc"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/settings"
)

// A kind is how a termination finds its peer. It is settled by the first command that shows it.
type kind uint8

const (
	peerless kind = iota // so far: it can play into its context (7.1.10.3)
	plainRTP             // by Local and Remote
	ipBearer             // by IPBCP
)

// A setup is all that commands have asked of a termination's stream. A command is
// checked by making a new one, so that one which fails has changed nothing.
type setup struct {
	kind         kind
	mode         h248.Mode
	outOfService bool
	streamID     h248.StreamID
	group        []byte
	remote       []cbc.Description // as they were given

	// Of plain RTP.
	stream media.Stream

	// Of a bearer.
	tunnel    cbc.TunnelOption
	userPlane *cbc.UserPlane
	named     cbc.Description // the alternative that format is from
	format    media.Format    // zero if none was named
	bncID     []byte
}

func (s *setup) sends() bool {
	return !s.outOfService && (s.mode == h248.SendOnly || s.mode == h248.SendReceive)
}

func (s *setup) receives() bool {
	return !s.outOfService && (s.mode == h248.ReceiveOnly || s.mode == h248.SendReceive)
}

func (s *setup) framed() bool { return s.userPlane != nil && !s.userPlane.Transparent }

func isBearerSignal(s cbc.Signal) bool { return s.Kind >= cbc.EstablishBNC && s.Kind <= cbc.Transport }

func hasSignal(signals []cbc.Signal, kind cbc.SignalKind) bool {
	return slices.ContainsFunc(signals, func(s cbc.Signal) bool { return s.Kind == kind })
}

func kindOf(want *cbc.Termination) kind {
	described := slices.Concat(want.Local, want.Remote)
	switch {
	case want.Tunnel != "" && want.Tunnel != cbc.NoTunnel, want.UserPlane != nil, slices.ContainsFunc(want.Signals, isBearerSignal):
		return ipBearer
	case slices.ContainsFunc(described, func(d cbc.Description) bool { return d.RTP != nil }):
		return plainRTP
	case want.Bearer != "" || described != nil:
		return ipBearer
	}
	return peerless
}

// decline finds what an IP gateway cannot do for any termination.
func (g *Gateway) decline(want *cbc.Termination) *h248.Error {
	switch up := want.UserPlane; {
	case want.Bearer != "" && want.Bearer != cbc.IP && want.Bearer != cbc.ChooseBearer:
		return h248.Errorf(h248.CodeUnknownValue, "bearers are IP/RTP, not %s", want.Bearer)
	case want.Circuits != nil:
		return h248.Errorf(h248.CodeUnknownDescriptor, "there are no circuits to multiplex")
	case want.ReuseIdle == h248.On:
		return h248.Errorf(h248.CodeUnknownValue, "IPBCP has no idle bearers")
	case want.EchoCancel == h248.On && !g.cfg.IgnoreEcho:
		return h248.Errorf(h248.CodeUnknownValue, "there is no echo canceller")
	case want.Group != nil && g.cfg.Groups[string(want.Group)] == nil:
		return h248.Errorf(h248.CodeUnknownValue, "there is no connection group %X", want.Group)
	case up != nil && (up.RAN || up.Transparent || len(up.Versions) > 0 && !slices.Contains(up.Versions, 2)):
		return h248.Errorf(h248.CodeUnknownValue, "the user plane is Nb UP version 2, in support mode")
	case want.Events != nil && want.Events.Kinds&cbc.Congestion != 0:
		return h248.Errorf(h248.CodeCannotDetect, "congestion is an event of ROOT")
	}
	return g.checkSignals(want.Signals)
}

// interfaces returns those of a connection group, or the usual ones.
func (g *Gateway) interfaces(group []byte) []settings.Interface {
	if group != nil {
		return g.cfg.Groups[string(group)]
	}
	return g.cfg.Bearer.Interfaces
}

// interfaceFor picks the address of a new termination.
func (g *Gateway) interfaceFor(want *cbc.Termination) settings.Interface {
	all := g.interfaces(want.Group)
	described := slices.Concat(want.Local, want.Remote)
	if kindOf(want) != plainRTP || described[0].RTP == nil {
		return all[0]
	}
	r := described[0].RTP
	if i := slices.IndexFunc(all, func(i settings.Interface) bool { return cmp.Or(i.Advertise, i.Addr) == r.Addr }); i >= 0 {
		return all[i]
	}
	if r.IPv6 || r.Addr.Is6() {
		return settings.InterfaceFor(all, netip.IPv6Unspecified())
	}
	return settings.InterfaceFor(all, netip.IPv4Unspecified())
}

// next returns the setup that a command would leave.
func (t *termination) next(want *cbc.Termination) (setup, *h248.Error) {
	s := t.setup
	s.kind, s.mode, s.streamID = cmp.Or(s.kind, kindOf(want)), cmp.Or(want.Mode, s.mode), cmp.Or(want.Stream, s.streamID)
	if want.Remote != nil {
		s.remote = want.Remote
	}
	switch {
	case want.Group != nil && !slices.Equal(want.Group, s.group):
		return s, h248.Errorf(h248.CodeReadOnly, "a termination stays in its connection group")
	case s.kind == plainRTP:
		err := t.nextRTP(&s, want)
		return s, err
	case s.kind == ipBearer:
		err := t.nextBearer(&s, want)
		return s, err
	}
	return s, nil
}

func (t *termination) nextRTP(s *setup, want *cbc.Termination) *h248.Error {
	if kindOf(&cbc.Termination{Tunnel: want.Tunnel, UserPlane: want.UserPlane, Signals: want.Signals}) == ipBearer {
		return h248.Errorf(h248.CodeUnknownValue, "%s is plain RTP, and no bearer", t.id)
	}
	if want.Local != nil {
		r, formats, err := t.g.chooseRTP(want.Local)
		switch own := t.port.Local(); {
		case err != nil:
			return err
		case r.Addr.IsValid() && !r.Addr.IsUnspecified() && r.Addr != own.Addr(), r.IPv6 && own.Addr().Is4():
			return h248.Errorf(h248.CodeUnknownValue, "the termination's address is %s", own.Addr())
		case !r.ChoosePort && r.Port != 0 && r.Port != own.Port():
			return h248.Errorf(h248.CodeUnknownValue, "the gateway chooses its ports")
		}
		s.stream.Receive, s.stream.UDPTL = formats, r.Fax
	}
	if want.Remote == nil {
		return nil
	}
	s.stream.Remote, s.stream.RTCP, s.stream.Send = netip.AddrPort{}, netip.AddrPort{}, nil
	if len(want.Remote) == 1 && want.Remote[0].RTP == nil { // H.248.1 7.1.8: an empty one lets the peer go
		return nil
	}
	r, formats, err := t.g.chooseRTP(want.Remote)
	if err != nil || !r.Addr.IsValid() || r.Addr.IsUnspecified() || r.Port == 0 {
		return err
	}
	s.stream.Send, s.stream.Ptime, s.stream.UDPTL = formats, anchor.PacketTime(r.Ptime), r.Fax
	s.stream.Remote, s.stream.RTCP = netip.AddrPortFrom(r.Addr, r.Port), netip.AddrPortFrom(r.Addr, cmp.Or(r.RTCPPort, r.Port+1))
	if !r.Addr.IsGlobalUnicast() && !r.Addr.IsLoopback() || !t.port.MaySend(s.stream.Remote) || !t.port.MaySend(s.stream.RTCP) {
		return h248.Errorf(h248.CodeUnknownValue, "%s may not send to %s", t.port.Local().Addr(), s.stream.Remote)
	}
	return nil
}

// chooseRTP returns the first alternative that can be carried, and those of its formats that can.
func (g *Gateway) chooseRTP(alternatives []cbc.Description) (*cbc.RTP, []media.Format, *h248.Error) {
	for _, d := range alternatives {
		switch {
		case d.RTP == nil:
		case d.RTP.Fax:
			return d.RTP, nil, nil
		case len(d.RTP.Formats) == 0:
			return d.RTP, append(anchor.Offer(g.cfg.Bearer.Codecs), media.TelephoneEvent.Format()), nil
		default:
			if formats, err := anchor.Carried(d.RTP.Formats, g.cfg.Bearer.Codecs); err == nil {
				return d.RTP, formats, nil
			}
		}
	}
	return nil, nil, g.noCodec()
}

func (g *Gateway) noCodec() *h248.Error {
	return h248.Errorf(h248.CodeUnsupportedMedia, "the codecs are %v", g.cfg.Bearer.Codecs)
}

func (t *termination) nextBearer(s *setup, want *cbc.Termination) *h248.Error {
	s.userPlane = cmp.Or(want.UserPlane, s.userPlane)
	if s.tunnel = cmp.Or(want.Tunnel, s.tunnel); s.tunnel == "" || s.tunnel == cbc.ChooseTunnel {
		s.tunnel = cbc.TunnelAnyTime
	}
	modifies := hasSignal(want.Signals, cbc.ModifyBNC)
	switch {
	case s.tunnel == cbc.NoTunnel:
		return h248.Errorf(h248.CodeUnknownValue, "IPBCP needs the tunnel")
	case t.established && hasSignal(want.Signals, cbc.EstablishBNC):
		return h248.Errorf(h248.CodeCannotSignal, "the bearer is already established")
	case !t.established && modifies:
		return h248.Errorf(h248.CodeCannotSignal, "the bearer is not established")
	case modifies && len(t.changes) == maxChanges:
		return h248.Errorf(h248.CodeNoResources, "%d modifications are waiting", maxChanges)
	}
	for _, alternatives := range [][]cbc.Description{want.Remote, want.Local} { // Local has the last word
		var chosen, fits bool
		for _, d := range alternatives {
			f, ok := bearerFormat(d, t.g.cfg.Bearer.Codecs)
			ok = ok && (f.Codec == "" || !s.framed() && !t.port.IsFramed() || slices.Contains(settings.NbUPCodecs, f.Codec))
			if !ok && want.Reserve == h248.On {
				return t.g.noCodec()
			}
			// 7.1.4.1 lists the new codec and the old, in no stated order.
			if fits = fits || ok; ok && f.Codec != "" && (!chosen || modifies && s.format.Codec == t.inUse.Codec) {
				s.named, s.format, chosen = d, f, true
			}
		}
		if alternatives != nil && !fits {
			return t.g.noCodec()
		}
	}
	if want.Local != nil && want.Local[0].BNCID != nil {
		s.bncID = want.Local[0].BNCID
	}
	return nil
}
