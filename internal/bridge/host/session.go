package host

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"

	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/sdp"
	"github.com/tandemgw/tandem/internal/settings"
)

// A session is the offers and answers of one host leg (RFC 3264). They are
// settled with the leg's own termination, and only a change to fax crosses the call.
type session struct {
	*settings.Media
	rtp    anchor.RTP
	theirs []media.Format // what the other leg can use; nil until it has said
	others []media.Format // what it could try to change to
	peer   netip.Addr     // where the signalling comes from

	remote   anchor.Remote
	security security
	format   media.Format // in use; Codec is "" until an exchange has completed
	offered  bool         // the peer's offer awaits our answer
	held     bool         // the other leg holds the call

	// What our next offer asks for, after the other leg has heard a fax or a modem.
	proposedFax  *call.Fax
	proposedG711 bool
	// following is the same after the other leg has changed its codec.
	following bool

	id, version uint64
	last        []byte // our latest description
}

var errNoWayAcross = errors.New("the other leg has none of these codecs, and they cannot be converted")

func (s *session) open(t anchor.RTP) { s.rtp, s.id = t, rand.Uint64N(1<<31) }

func (s *session) agreed() bool { return s.format.Codec != "" }

// wanted is the codec in use, and after it the other leg's.
func (s *session) wanted() []media.Format {
	if !s.agreed() || s.following {
		return s.theirs
	}
	return append([]media.Format{s.format}, s.theirs...)
}

// crossing returns those of the peer's formats that reach the other leg, or else those that would if it changed.
func (s *session) crossing(formats []media.Format) []media.Format {
	meeting := func(theirs []media.Format) []media.Format {
		return slices.DeleteFunc(slices.Clone(formats), func(f media.Format) bool { return !anchor.Meets(f.Codec, theirs) })
	}
	if now := meeting(s.theirs); len(now) > 0 || s.others == nil {
		return now
	}
	return meeting(s.others)
}

// formats returns what the peer can use, best first.
func (s *session) formats() []media.Format {
	switch {
	case s.agreed():
		return []media.Format{s.format}
	case s.offered:
		return s.remote.Voice
	}
	return anchor.Offer(s.Codecs)
}

func (s *session) peerListens() bool {
	return s.remote.Direction.Receives() && (s.remote.AddrPort().IsValid() || s.security.web != nil)
}

func (s *session) pathReady() bool { return preconditionsMet(s.remote.Attributes) }

// take reads the peer's description. It changes nothing if it fails.
func (s *session) take(text []byte, isOffer bool) error {
	var next security
	remote, err := anchor.ReadRemote(text, s.Codecs, func(r anchor.Remote) (err error) {
		if len(s.crossing(r.Voice)) == 0 {
			return errNoWayAcross
		}
		next, err = s.security.negotiate(r, s.rtp, s.RequireSRTP, isOffer, r.AddrPort() != s.remote.AddrPort())
		return err
	})
	if err == nil {
		s.remote, s.security, s.offered = remote, next, isOffer
	}
	return err
}

// answer accepts the offer with one codec, so that the peer sends no other.
func (s *session) answer() []byte {
	usable := s.crossing(s.remote.Voice)
	format, ok := anchor.Choose(usable, slices.Concat(s.wanted(), s.others)...)
	if !ok {
		format = append(usable, s.remote.Voice...)[0]
	}
	// These parameters bind both directions, so the far end's answer has to come through (RFC 3952 5, RFC 7261 3.3).
	if len(s.theirs) == 1 && s.theirs[0].Codec == format.Codec && (format.Codec == media.ILBC && format.Param("mode") == "20" || format.Codec == media.G729 && format.Params == "") {
		format.Params = s.theirs[0].Params
	}
	formats := s.remote.With(format)
	s.agree(formats, nil)
	for i, f := range formats {
		if f.Codec == media.TelephoneEvent {
			formats[i].Params = f.Codec.Format().Params
		}
	}
	m := anchor.Describe(s.rtp, formats)
	m.Direction = s.remote.Direction.Reverse() | s.direction()
	m.Attributes = answerPreconditions(s.remote.Attributes)
	return s.describe(m)
}

func (s *session) offer() []byte {
	switch {
	case s.proposedFax != nil:
		return s.describe(anchor.DescribeFax(s.rtp, s.proposedFax.Params))
	case s.remote.IsFax() && !s.proposedG711:
		return s.last
	}
	m := anchor.Describe(s.rtp, s.offering())
	m.Direction = s.direction()
	return s.describe(m)
}

// offering keeps every payload type that the peer has given a meaning (RFC 3264 8.3.2).
func (s *session) offering() (formats []media.Format) {
	candidates := anchor.Offer(s.Codecs, s.wanted()...)
	if s.proposedG711 {
		candidates = slices.DeleteFunc(anchor.Offer(s.Codecs, s.theirs...), func(f media.Format) bool { return !anchor.IsG711(f.Codec) })
	}
	for _, voice := range candidates {
		event := media.TelephoneEvent.Format()
		event.ClockRate, event.PayloadType = voice.ClockRate, event.PayloadType+uint8(voice.ClockRate/16000)
		if !slices.Contains(candidates, event) {
			candidates = append(candidates, event)
		}
	}
	if slices.Contains(s.Codecs, media.ComfortNoise) && !s.proposedG711 {
		candidates = append(candidates, media.ComfortNoise.Format())
	}
	known := slices.Concat(s.remote.Voice, s.remote.Beside)
	if s.agreed() {
		known = slices.Insert(known, 0, s.format)
	}
	for _, f := range candidates {
		if i := slices.IndexFunc(known, func(k media.Format) bool { return k.Codec == f.Codec && k.ClockRate == f.ClockRate }); i >= 0 {
			if f.PayloadType = known[i].PayloadType; f.Codec.IsVoice() {
				f.Params = known[i].Params
			}
		} else if slices.ContainsFunc(s.remote.Formats, func(taken sdp.Format) bool { return taken.Type == f.PayloadType }) {
			continue
		}
		formats = append(formats, f)
	}
	return formats
}

// takeAnswer changes nothing if it fails.
func (s *session) takeAnswer(text []byte) error {
	if s.remote.IsFax() && !s.proposedG711 {
		remote, _, ok := anchor.ReadFax(text, s.rtp)
		if !ok {
			return errors.New("there is no T.38 stream")
		}
		s.carryFax(remote)
		return nil
	}
	offered := s.offering()
	if err := s.take(text, false); err != nil {
		return err
	}
	// RFC 3264 7: its first choice. It takes the others too, which saves converting them.
	s.agree(append(s.remote.With(s.crossing(s.remote.Voice)[0]), s.remote.Voice...), offered)
	return nil
}

func (s *session) agree(send, offered []media.Format) {
	s.offered, s.format = false, send[0]
	stream := s.stream(send, offered)
	stream.SRTP, stream.SignalDigits = s.security.keys, s.SignalDigits
	if s.security.multiplexed {
		stream.RTCP = stream.Remote
	}
	s.rtp.Configure(stream)
}

func (s *session) stream(send, offered []media.Format) media.Stream {
	stream := s.remote.Stream(send, offered)
	if s.Latch && s.peer.Is4() == s.rtp.Local().Addr().Is4() {
		stream.Latch = s.peer
	}
	return stream
}

func (s *session) carryFax(remote anchor.Remote) {
	s.remote = remote
	s.rtp.Configure(s.stream(nil, nil))
}

func (s *session) direction() sdp.Direction {
	if s.held {
		return sdp.SendOnly
	}
	return sdp.SendRecv
}

// describe declines the peer's other streams, and raises the version only when something changed (RFC 3264 8).
func (s *session) describe(ours sdp.Media) []byte {
	d := sdp.Session{ID: s.id, Version: s.version, Addr: s.rtp.Local().Addr(), Media: make([]sdp.Media, 1)}
	if s.remote.Session != nil {
		d.Media = d.Media[:0]
		for _, m := range s.remote.Session.Media {
			d.Media = append(d.Media, m.Declined())
		}
	}
	if !ours.IsFax() {
		s.security.describe(&d, &ours, s.remote, s.RequireSRTP)
	}
	d.Media[s.remote.Index] = ours
	if s.last == nil || !bytes.Equal(d.Marshal(), s.last) {
		s.version++
		d.Version = s.version
		s.last = d.Marshal()
	}
	return s.last
}

// interfaceFor picks the address whose family the peer's description uses.
func interfaceFor(cfg *settings.Media, offer []byte) settings.Interface {
	if len(cfg.Interfaces) > 1 {
		if d, err := sdp.Parse(offer); err == nil && len(d.Media) > 0 {
			return settings.InterfaceFor(cfg.Interfaces, d.Media[0].Addr)
		}
	}
	return cfg.Interfaces[0]
}

func unusable(what string, err error) error { return fmt.Errorf("the host's %s: %w", what, err) }
