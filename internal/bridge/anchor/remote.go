package anchor

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/sdp"
)

// signallingPorts are NCS's and SIP's.
var signallingPorts = []uint16{2427, 2727, 5060, 5061}

// maySend keeps a peer from aiming bytes of its own choosing, from our address,
// at a service on loopback or at anyone's signalling port. Our other addresses stay
// open, since a PBX may share the machine.
func maySend(t Addressed, to netip.AddrPort) bool {
	local := t.Local().Addr()
	return to.IsValid() && to.Addr().Is4() == local.Is4() && (local.IsLoopback() || !to.Addr().IsLoopback()) && !slices.Contains(signallingPorts, to.Port())
}

// A Remote is a peer's session description, and the stream in it that we carry.
type Remote struct {
	sdp.Media
	Session *sdp.Session
	// Index is the stream's place in the session.
	Index int
	// Voice holds the formats of the allowed codecs, in the peer's order, and
	// Beside those of telephone events and comfort noise.
	Voice, Beside []media.Format

	text string
}

// Plain is the check for a leg that takes only plain RTP.
func Plain(t Addressed) func(Remote) error {
	return func(r Remote) error {
		if r.Proto != sdp.AVP {
			return fmt.Errorf("%s is not supported", r.Proto)
		}
		return r.Reachable(t)
	}
}

// Reachable checks the stream's address.
func (r Remote) Reachable(t Addressed) error {
	if !r.Addr.IsUnspecified() && !maySend(t, r.AddrPort()) {
		return fmt.Errorf("the stream is at no address that %s may send to", t.Local().Addr())
	}
	return nil
}

// ReadRemote finds the first audio stream that has an allowed codec and passes the check.
func ReadRemote(text []byte, allowed []media.Codec, check func(Remote) error) (Remote, error) {
	s, err := sdp.Parse(text)
	if err != nil {
		return Remote{}, err
	}
	err = errors.New("there is no audio stream")
	for i, m := range s.Media {
		if m.Kind != sdp.Audio || m.Port == 0 {
			continue
		}
		r := Remote{Media: m, Session: s, Index: i, text: string(text)}
		for _, described := range m.Formats {
			switch f, ok := formatOf(described); {
			case !ok || f.Codec != media.TelephoneEvent && !slices.Contains(allowed, f.Codec):
			case f.Codec.IsVoice():
				r.Voice = append(r.Voice, f)
			default:
				r.Beside = append(r.Beside, f)
			}
		}
		if len(r.Voice) == 0 {
			err = fmt.Errorf("the audio has none of the codecs %v", allowed)
		} else if err = check(r); err == nil {
			return r, nil
		}
	}
	return Remote{}, err
}

// ReadFax finds a T.38 stream, and returns its parameters too.
func ReadFax(text []byte, t Addressed) (r Remote, params sdp.Attributes, ok bool) {
	s, err := sdp.Parse(text)
	if err != nil {
		return r, nil, false
	}
	for i, m := range s.Media {
		if r = (Remote{Media: m, Session: s, Index: i, text: string(text)}); m.IsFax() && r.Reachable(t) == nil {
			params = slices.DeleteFunc(slices.Clone(m.Attributes), func(a sdp.Attribute) bool { return !strings.HasPrefix(strings.ToUpper(a.Name), "T38") })
			return r, params, true
		}
	}
	return r, nil, false
}

// Attribute looks in the stream, and then in the session.
func (r Remote) Attribute(name string) (string, bool) {
	if value, ok := r.Attributes.Get(name); ok {
		return value, true
	}
	return r.Session.Attributes.Get(name)
}

// With returns a voice format, and those of the peer's that go beside it.
func (r Remote) With(voice media.Format) []media.Format {
	formats := []media.Format{voice}
	for _, f := range r.Beside {
		if f.ClockRate == voice.ClockRate && !Has(formats, f.Codec) {
			formats = append(formats, f)
		}
	}
	return formats
}

// Stream returns the configuration that sends the peer those formats. It takes
// any that the peer described, and those of offered that it has taken up.
func (r Remote) Stream(send, offered []media.Format) media.Stream {
	s := media.Stream{Remote: r.AddrPort(), Ptime: PacketTime(r.Ptime), UDPTL: r.IsFax()}
	if first, ok := r.Attributes.Get("mptime"); ok { // J.162 7.4.1.11
		ms, _ := strconv.Atoi(strings.SplitN(first, " ", 2)[0])
		s.Ptime = PacketTime(ms)
	}
	if rtcp, ok := r.Attributes.Get("rtcp"); ok { // RFC 3605, but only at the stream's own address
		port, _ := strconv.ParseUint(strings.SplitN(rtcp, " ", 2)[0], 10, 16)
		if port != 0 && !slices.Contains(signallingPorts, uint16(port)) {
			s.RTCP = netip.AddrPortFrom(s.Remote.Addr(), uint16(port))
		}
	}
	if r.Direction.Receives() {
		s.Send = send
	}
	if r.Direction.Sends() {
		s.Receive = make([]media.Format, 0, len(r.Voice)+len(r.Beside))
		for _, list := range [][]media.Format{offered, r.Voice, r.Beside} {
			for _, f := range list {
				if (f.Codec.IsVoice() || Has(r.Beside, f.Codec)) && !slices.Contains(s.Receive, f) {
					s.Receive = append(s.Receive, f)
				}
			}
		}
	}
	return s
}
