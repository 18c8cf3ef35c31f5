// Package ipbcp is version 1 of the IP Bearer Control Protocol (ITU-T Q.1970),
// by which the two ends of a BICC call agree on an RTP stream. It opens no sockets.
package ipbcp

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/tandemgw/tandem/internal/sdp"
)

// Version is the version of IPBCP that is spoken.
const Version = 1

// A Type is one of the four messages (6).
type Type string

// The message types.
const (
	Request  Type = "Request"
	Accepted Type = "Accepted"
	Confused Type = "Confused"
	Rejected Type = "Rejected"
)

// A Message is one IPBCP message.
type Message struct {
	Version int
	Type    Type
	Media   Media
}

// Media is a message's media announcement. It has exactly one payload type (6.2).
type Media struct {
	Addr        netip.AddrPort
	PayloadType uint8
	Encoding    string // as in an rtpmap; "" if neither one nor RFC 3551 gives it
	ClockRate   int
	Params      string // as in an fmtp
	Ptime       int    // milliseconds; 0 when not given
}

// ErrMedia means that a message has a readable type but no usable media announcement.
var ErrMedia = errors.New("ipbcp: want one RTP audio stream with one payload type at a unicast address")

// Parse reads a message. With [ErrMedia] it still returns the version and the type.
func Parse(text []byte) (Message, error) {
	s, err := sdp.Parse(text)
	if err != nil {
		return Message{}, fmt.Errorf("ipbcp: %w", err)
	}
	value, ok := s.Attributes.Get("ipbcp")
	if !ok && len(s.Media) > 0 {
		value, _ = s.Media[0].Attributes.Get("ipbcp")
	}
	var m Message
	if words := strings.Fields(value); len(words) == 2 {
		m.Version, _ = strconv.Atoi(words[0])
		for _, t := range []Type{Request, Accepted, Confused, Rejected} {
			if strings.EqualFold(words[1], string(t)) {
				m.Type = t
			}
		}
	}
	if m.Version <= 0 || m.Type == "" {
		return Message{}, fmt.Errorf("ipbcp: %q is not a version and a message type", value)
	}
	if len(s.Media) != 1 || !s.Media[0].IsAudio() || len(s.Media[0].Formats) != 1 || !s.Media[0].AddrPort().IsValid() {
		return m, ErrMedia
	}
	stream, format := s.Media[0], s.Media[0].Formats[0]
	m.Media = Media{stream.AddrPort(), format.Type, format.Encoding, format.Rate, format.Params, stream.Ptime}
	return m, nil
}

// Marshal returns the message as text.
func (m Message) Marshal() []byte {
	s := sdp.Session{
		Addr:       m.Media.Addr.Addr(),
		Attributes: sdp.Attributes{{Name: "ipbcp", Value: fmt.Sprintf("%d %s", m.Version, m.Type)}},
		Media: []sdp.Media{{
			Kind: sdp.Audio, Proto: sdp.AVP, Port: m.Media.Addr.Port(), Ptime: m.Media.Ptime,
			Formats: []sdp.Format{{Type: m.Media.PayloadType, Encoding: m.Media.Encoding, Rate: m.Media.ClockRate, Params: m.Media.Params}},
		}},
	}
	return s.Marshal()
}
