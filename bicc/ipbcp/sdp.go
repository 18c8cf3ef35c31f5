package ipbcp

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tandemgw/tandem/internal/sdp"
)

// ErrNoCodec means that an SDP offer has no plain RTP audio in a codec that the bearer may use.
var ErrNoCodec = errors.New("ipbcp: the offer has no RTP/AVP audio in an allowed codec")

// FromSDP returns what to ask for on behalf of an SDP offer (RFC 3264), given the
// encoding names of a trunk's codecs. It reads the first audio stream that has one.
//
// A Request carries one payload type, so the result lists the offer's formats that
// are allowed, in the offer's order. Ask for the first. A Rejected frees the bearer
// (8.5.1.1), so each of the rest is for a new call attempt.
//
// Each keeps the offer's payload type, fmtp and ptime. telephone-event and comfort
// noise would need a second payload type and are left out: keys cross a trunk in the
// audio, or by call control. So does hold, since a bearer always runs both ways (6.2,
// note 3): the offer's direction is dropped, and Addr is not valid if it was 0.0.0.0.
func FromSDP(offer []byte, codecs []string) ([]Media, error) {
	s, err := sdp.Parse(offer)
	if err != nil {
		return nil, fmt.Errorf("ipbcp: %w", err)
	}
	for _, stream := range s.Media {
		if attempts := allowed(stream, codecs); len(attempts) > 0 {
			return attempts, nil
		}
	}
	return nil, ErrNoCodec
}

func allowed(stream sdp.Media, codecs []string) (attempts []Media) {
	for _, f := range stream.Formats {
		is := func(name string) bool { return strings.EqualFold(name, f.Encoding) }
		if stream.IsAudio() && slices.ContainsFunc(codecs, is) && !is("telephone-event") && !is("CN") {
			attempts = append(attempts, mediaOf(stream, f))
		}
	}
	return attempts
}

// ToSDP describes one end of a bearer in SDP, with its one payload type, fmtp and
// ptime, and so without telephone-event.
//
// If offer is nil the result is an offer. Otherwise it answers that one: it declines
// every other stream and mirrors the direction, so that an offer to hold gets the
// answer that RFC 3264 6.1 asks for while the bearer stays as it is.
//
// An Nb UP bearer has no description that a SIP endpoint could use.
func ToSDP(m Media, offer []byte) ([]byte, error) {
	if m.IsNbUP() || !m.Addr.IsValid() {
		return nil, errors.New("ipbcp: only a plain RTP bearer with an address can be described in SDP")
	}
	out := sdp.Session{Addr: m.Addr.Addr(), Media: []sdp.Media{m.stream()}}
	if offer == nil {
		return out.Marshal(), nil
	}
	in, err := sdp.Parse(offer)
	if err != nil {
		return nil, fmt.Errorf("ipbcp: %w", err)
	}
	taken := slices.IndexFunc(in.Media, func(s sdp.Media) bool { return len(allowed(s, []string{m.Encoding})) > 0 })
	if taken < 0 {
		return nil, ErrNoCodec
	}
	out.Media = nil
	for _, stream := range in.Media {
		out.Media = append(out.Media, stream.Declined())
	}
	out.Media[taken] = m.stream()
	out.Media[taken].Direction = in.Media[taken].Direction.Reverse()
	return out.Marshal(), nil
}
