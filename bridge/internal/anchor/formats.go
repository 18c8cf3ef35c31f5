package anchor

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/tandemgw/tandem/internal/sdp"
	"github.com/tandemgw/tandem/media"
)

// Ptime is the packet time, in milliseconds, that every leg asks for.
const Ptime = 20

var ownFormats = map[media.Codec]sdp.Format{
	media.PCMU: {Type: 0, Encoding: "PCMU", Rate: 8000},
	media.PCMA: {Type: 8, Encoding: "PCMA", Rate: 8000},
}

// Prefer returns the allowed codecs, led by those of them that the other leg
// has, in its order. A codec that both legs share is never converted.
func Prefer(allowed []media.Codec, theirs ...media.Codec) []media.Codec {
	var codecs []media.Codec
	for _, c := range slices.Concat(theirs, allowed) {
		if slices.Contains(allowed, c) && !slices.Contains(codecs, c) {
			codecs = append(codecs, c)
		}
	}
	return codecs
}

// Formats gives codecs the payload types that we offer them under.
func Formats(codecs ...media.Codec) []media.Format {
	formats := make([]media.Format, len(codecs))
	for i, c := range codecs {
		formats[i] = media.Format{Codec: c, PayloadType: ownFormats[c].Type}
	}
	return formats
}

// Describe returns the m= section of a termination.
func Describe(t RTP, formats []media.Format) sdp.Media {
	m := sdp.Media{Kind: sdp.Audio, Proto: sdp.AVP, Port: t.Local().Port(), Ptime: Ptime}
	for _, f := range formats {
		described := ownFormats[f.Codec]
		described.Type = f.PayloadType
		m.Formats = append(m.Formats, described)
	}
	return m
}

func codecOf(encoding string, rate int, allowed []media.Codec) (media.Codec, bool) {
	c := media.Codec(strings.ToUpper(encoding))
	return c, slices.Contains(allowed, c) && ownFormats[c].Rate == rate
}

// signallingPorts are NCS's and SIP's.
var signallingPorts = []uint16{2427, 2727, 5060, 5061}

// maySend keeps a peer from aiming bytes of its own choosing, from our address,
// at a service on this machine or at someone else's MTA.
func maySend(t RTP, to netip.AddrPort) bool {
	local := t.Local().Addr()
	return to.IsValid() && to.Addr().Is4() == local.Is4() && (local.IsLoopback() || !to.Addr().IsLoopback()) && !slices.Contains(signallingPorts, to.Port())
}

// A Remote is a peer's session description, and the stream in it that we can carry.
type Remote struct {
	sdp.Media
	// Streams are all of its streams, and Index is the place of this one.
	Streams []sdp.Media
	Index   int
	// Usable are the formats of the allowed codecs, in the peer's order. There is at least one.
	Usable []media.Format
}

// ReadRemote finds the first audio stream that t can reach and that has an allowed codec.
func ReadRemote(text []byte, t RTP, allowed []media.Codec) (Remote, error) {
	s, err := sdp.Parse(text)
	if err != nil {
		return Remote{}, err
	}
	err = errors.New("there is no RTP/AVP audio stream")
	for i, m := range s.Media {
		if !m.IsAudio() {
			continue
		}
		r := Remote{Media: m, Streams: s.Media, Index: i}
		for _, f := range m.Formats {
			if c, ok := codecOf(f.Encoding, f.Rate, allowed); ok {
				r.Usable = append(r.Usable, media.Format{Codec: c, PayloadType: f.Type})
			}
		}
		switch {
		case len(r.Usable) == 0:
			err = fmt.Errorf("the audio has none of the codecs %v", allowed)
		case !m.Addr.IsUnspecified() && !maySend(t, m.AddrPort()):
			err = fmt.Errorf("the audio is at no address that %s may send to", t.Local().Addr())
		default:
			return r, nil
		}
	}
	return Remote{}, err
}

// Codecs lists the usable codecs.
func (r Remote) Codecs() []media.Codec {
	codecs := make([]media.Codec, len(r.Usable))
	for i, f := range r.Usable {
		codecs[i] = f.Codec
	}
	return codecs
}

// Choose returns the usable format of the first wanted codec that has one, or else the peer's favourite.
func (r Remote) Choose(wanted ...media.Codec) media.Format {
	codecs := r.Codecs()
	return r.Usable[slices.Index(codecs, Prefer(codecs, wanted...)[0])]
}

// Stream returns the configuration that sends the peer one format, and takes
// any that it described or that is in offered.
func (r Remote) Stream(send media.Format, offered []media.Format) media.Stream {
	s := media.Stream{Remote: r.AddrPort()}
	if r.Direction.Receives() {
		s.Send = []media.Format{send}
	}
	if r.Direction.Sends() {
		s.Receive = slices.Concat(offered, r.Usable)
	}
	return s
}
