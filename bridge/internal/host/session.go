package host

import (
	"bytes"
	"math/rand/v2"

	"github.com/tandemgw/tandem/bridge/internal/anchor"
	"github.com/tandemgw/tandem/internal/sdp"
	"github.com/tandemgw/tandem/media"
)

// A session is the offers and answers of one host leg (RFC 3264). They are
// settled with the leg's own termination, and never cross the call.
type session struct {
	allowed []media.Codec
	wanted  []media.Codec // what the other leg has, and after that what was agreed
	rtp     anchor.RTP

	remote  anchor.Remote
	offered bool // the peer's offer awaits our answer
	agreed  bool // an exchange has completed
	held    bool // the other leg holds the call

	id, version uint64
	last        []byte // our latest description
}

func (s *session) open(t anchor.RTP) { s.rtp, s.id = t, rand.Uint64N(1<<31) }

// codecs returns what the peer can use, best first.
func (s *session) codecs() []media.Codec {
	if s.remote.Usable == nil {
		return s.allowed
	}
	return anchor.Prefer(s.remote.Codecs(), s.wanted...)
}

func (s *session) peerListens() bool {
	return s.remote.Direction.Receives() && s.remote.AddrPort().IsValid()
}

func (s *session) pathReady() bool { return preconditionsMet(s.remote.Attributes) }

// takeOffer changes nothing if it fails.
func (s *session) takeOffer(text []byte) error {
	remote, err := anchor.ReadRemote(text, s.rtp, s.allowed)
	if err == nil {
		s.remote, s.offered = remote, true
	}
	return err
}

// answer accepts the offer with one codec, so that the peer sends no other.
func (s *session) answer() []byte {
	format := s.remote.Choose(s.wanted...)
	s.agree(format, nil)
	m := anchor.Describe(s.rtp, []media.Format{format})
	m.Direction = s.remote.Direction.Reverse() | s.direction()
	m.Attributes = answerPreconditions(s.remote.Attributes)
	return s.describe(m)
}

func (s *session) offer() []byte {
	m := anchor.Describe(s.rtp, s.formats())
	m.Direction = s.direction()
	return s.describe(m)
}

// takeAnswer changes nothing if it fails.
func (s *session) takeAnswer(text []byte) error {
	remote, err := anchor.ReadRemote(text, s.rtp, s.allowed)
	if err == nil {
		offered := s.formats()
		s.remote = remote
		s.agree(remote.Usable[0], offered) // RFC 3264 7: its first choice
	}
	return err
}

func (s *session) formats() []media.Format {
	return anchor.Formats(anchor.Prefer(s.allowed, s.wanted...)...)
}

func (s *session) agree(format media.Format, offered []media.Format) {
	s.offered, s.agreed, s.wanted = false, true, []media.Codec{format.Codec}
	s.rtp.Configure(s.remote.Stream(format, offered))
}

func (s *session) direction() sdp.Direction {
	if s.held {
		return sdp.SendOnly
	}
	return sdp.SendRecv
}

// describe declines the peer's other streams, and raises the version only when something changed (RFC 3264 8).
func (s *session) describe(audio sdp.Media) []byte {
	d := sdp.Session{ID: s.id, Version: s.version, Addr: s.rtp.Local().Addr(), Media: make([]sdp.Media, max(len(s.remote.Streams), 1))}
	for i, m := range s.remote.Streams {
		d.Media[i] = m.Declined()
	}
	d.Media[s.remote.Index] = audio
	if !bytes.Equal(d.Marshal(), s.last) {
		s.version++
		d.Version = s.version
		s.last = d.Marshal()
	}
	return s.last
}
