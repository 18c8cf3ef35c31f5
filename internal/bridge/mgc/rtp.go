package mgc

import (
	"errors"
	"net/netip"
	"reflect"
	"slices"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/h248/cbc"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/sdp"
)

// An rtp is a plain RTP termination on a BIWF.
type rtp struct {
	*termination
	changed func()
	sent    cbc.Termination
}

var errNoAddress = errors.New("the media gateway has given its RTP termination no address")

func addRTP(i *island, t *termination, ipv6 bool, added func(*rtp)) {
	local := cbc.RTP{IPv6: ipv6, ChoosePort: true, Formats: describe([]media.Format{media.PCMA.Format(), media.PCMU.Format()})}
	want := cbc.Termination{Mode: h248.Inactive, Local: []cbc.Description{{RTP: &local}}}
	i.add(t, func() cbc.Termination { return want }, func(chosen cbc.Termination) {
		if len(chosen.Local) == 0 || chosen.Local[0].RTP == nil || !chosen.Local[0].RTP.Addr.IsValid() {
			t.fail(errNoAddress)
			return
		}
		t.addr = netip.AddrPortFrom(chosen.Local[0].RTP.Addr, chosen.Local[0].RTP.Port)
		added(&rtp{termination: t, changed: func() {}})
	})
}

func describe(formats []media.Format) (all []sdp.Format) {
	for _, f := range formats {
		if !slices.ContainsFunc(all, func(other sdp.Format) bool { return other.Type == f.PayloadType }) {
			all = append(all, sdp.Format{Type: f.PayloadType, Encoding: string(f.Codec), Rate: f.ClockRate, Params: f.Params})
		}
	}
	return all
}

func (r *rtp) Local() netip.AddrPort { return r.addr }

func (r *rtp) IsPlain() bool { return true }

func (r *rtp) AnswerWebRTC(media.WebRTC, []media.Format) (media.WebRTC, error) {
	return media.WebRTC{}, errors.New("a call on a media gateway cannot change to WebRTC")
}

func (r *rtp) Configure(s media.Stream) {
	sends, receives := len(s.Send) > 0 && s.Remote.IsValid(), len(s.Receive) > 0
	want := cbc.Termination{Mode: [2][2]h248.Mode{{h248.Inactive, h248.ReceiveOnly}, {h248.SendOnly, h248.SendReceive}}[bit(sends)][bit(receives)]}
	switch {
	case len(s.Send) > 0:
		r.formats = s.Send
	case r.formats == nil:
		r.formats = s.Receive
	}
	if receives {
		want.Reserve = h248.On // every format, and not only the first
		want.Local = []cbc.Description{{RTP: &cbc.RTP{Addr: r.addr.Addr(), Port: r.addr.Port(), Formats: describe(s.Receive)}}}
	}
	if s.Remote.IsValid() && r.formats != nil {
		remote := cbc.RTP{Addr: s.Remote.Addr(), Port: s.Remote.Port(), RTCPPort: s.RTCP.Port(), Formats: describe(r.formats), Ptime: int(s.Ptime.Milliseconds())}
		want.Remote = []cbc.Description{{RTP: &remote}}
	}
	if !reflect.DeepEqual(want, r.sent) {
		r.sent = want
		r.modify(want, r.must)
		r.changed()
	}
}

func bit(b bool) int {
	if b {
		return 1
	}
	return 0
}

// A link joins a place's termination on a BIWF to the local context. It has that
// termination's own formats, so that nothing is converted twice.
type link struct {
	place     *place
	remote    *termination
	near, far anchor.RTP // nil until they are added
}

func (p *place) addLink() {
	l := &link{place: p, remote: &termination{failed: p.remote.failed}}
	p.link = l
	at := p.context.controller.Interfaces[0]
	p.Place.AddRTP(at, func(near anchor.RTP) {
		l.near = near
		l.configure()
		p.Play(p.sound, p.repeats)
	})
	addRTP(p.remote.island, l.remote, at.Addr.Is6(), func(far *rtp) {
		l.far = far
		l.configure()
	})
	p.remote.detect(nil)
}

func (l *link) configure() {
	all := l.place.remote.formats
	if l.near == nil || l.far == nil || len(all) == 0 {
		return
	}
	formats := slices.DeleteFunc(slices.Clone(all), func(f media.Format) bool { return f.Codec.IsVoice() && f != all[0] })
	l.near.Configure(media.Stream{Remote: l.far.Local(), Send: formats, Receive: formats, SignalDigits: l.place.signals})
	l.far.Configure(media.Stream{Remote: l.near.Local(), Send: formats, Receive: formats})
}
