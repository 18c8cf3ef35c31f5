// Package sdp reads session descriptions as SIP peers, MTAs and BIWFs really
// write them, and writes them strictly (RFC 4566). It is a thin layer on pion/sdp.
package sdp

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	pion "github.com/pion/sdp/v3"
)

// Media types, transports, and the format of fax.
const (
	Audio = "audio"
	AVP   = "RTP/AVP"
	SAVP  = "RTP/SAVP"
	Image = "image"
	UDPTL = "udptl"
	T38   = "t38"
)

// A Session is a session description.
type Session struct {
	ID, Version uint64     // o=; written, never read
	Addr        netip.Addr // o= and the session's c=; written, never read
	Attributes  Attributes
	Media       []Media
}

// A Media is one m= section, with what it inherits from the session filled in.
type Media struct {
	Kind, Proto string
	Addr        netip.Addr // not valid when c= is absent or holds no IP address
	Port        uint16
	Formats     []Format // of an RTP stream
	Opaque      []string // the format list of any other stream
	Ptime       int      // milliseconds; 0 when not given
	Direction   Direction
	Attributes  Attributes // those with no field above
}

// A Format is an RTP payload type and what it stands for.
type Format struct {
	Type     uint8
	Encoding string // "" when neither RFC 3551 nor an rtpmap names it; "L16/2" for two channels
	Rate     int
	Params   string // its fmtp
}

// A Direction says which ways audio flows, as the description's author sees it (RFC 3264 5.1).
type Direction uint8

// The directions. They are two flags, each of which stops one way.
const (
	SendRecv Direction = 0
	SendOnly Direction = 1
	RecvOnly Direction = 2
	Inactive           = SendOnly | RecvOnly
)

var directionNames = [...]string{"sendrecv", "sendonly", "recvonly", "inactive"}

func (d Direction) String() string { return directionNames[d&Inactive] }

// Sends reports whether the author sends.
func (d Direction) Sends() bool { return d&RecvOnly == 0 }

// Receives reports whether the author receives.
func (d Direction) Receives() bool { return d&SendOnly == 0 }

// Reverse returns the same flow as the other end sees it.
func (d Direction) Reverse() Direction { return (d&SendOnly)<<1 | (d&RecvOnly)>>1 }

// An Attribute is one a= line.
type Attribute struct{ Name, Value string }

// Attributes are a= lines in order.
type Attributes []Attribute

// Get returns the value of the first attribute of that name.
func (as Attributes) Get(name string) (string, bool) {
	for _, a := range as {
		if strings.EqualFold(a.Name, name) {
			return a.Value, true
		}
	}
	return "", false
}

// IsAudio reports whether m is a plain RTP audio stream that has not been declined.
func (m Media) IsAudio() bool { return m.Kind == Audio && m.Proto == AVP && m.Port != 0 }

// IsFax reports whether m is a T.38 stream that has not been declined.
func (m Media) IsFax() bool {
	return m.Kind == Image && strings.EqualFold(m.Proto, UDPTL) && m.Port != 0 && len(m.Opaque) > 0 && strings.EqualFold(m.Opaque[0], T38)
}

// AddrPort returns where m's author receives. It is not valid if that is
// nowhere: 0.0.0.0 is the old way to hold (RFC 3264 8.4), and we send to no group.
func (m Media) AddrPort() netip.AddrPort {
	if !m.Addr.IsGlobalUnicast() && !m.Addr.IsLoopback() {
		return netip.AddrPort{}
	}
	return netip.AddrPortFrom(m.Addr, m.Port)
}

// Declined returns the answer that refuses m (RFC 3264 6).
func (m Media) Declined() Media {
	declined := Media{Kind: m.Kind, Proto: m.Proto, Opaque: m.formatList()}
	if mid, ok := m.Attributes.Get("mid"); ok { // RFC 5888 9.1
		declined.Attributes = Attributes{{"mid", mid}}
	}
	return declined
}

func (m Media) formatList() []string {
	list := append([]string(nil), m.Opaque...)
	for _, f := range m.Formats {
		list = append(list, strconv.Itoa(int(f.Type)))
	}
	return list
}

// Marshal returns the description as text. Every stream is at s.Addr.
func (s *Session) Marshal() []byte {
	family := "IP4"
	if s.Addr.Is6() {
		family = "IP6"
	}
	out := pion.SessionDescription{
		Origin: pion.Origin{
			Username: "-", SessionID: s.ID, SessionVersion: s.Version,
			NetworkType: "IN", AddressType: family, UnicastAddress: s.Addr.String(),
		},
		SessionName: "-",
		ConnectionInformation: &pion.ConnectionInformation{
			NetworkType: "IN", AddressType: family, Address: &pion.Address{Address: s.Addr.String()},
		},
		TimeDescriptions: []pion.TimeDescription{{}},
	}
	for _, a := range s.Attributes {
		out.Attributes = append(out.Attributes, pion.NewAttribute(a.Name, a.Value))
	}
	for _, m := range s.Media {
		out.MediaDescriptions = append(out.MediaDescriptions, m.toPion())
	}
	text, _ := out.Marshal() // it has no failing path
	return text
}

func (f Format) rtpmap() string {
	name, channels, _ := strings.Cut(f.Encoding, "/")
	if name == "opus" { // RFC 7587 7, whatever is sent
		channels = "2"
	}
	return strings.TrimSuffix(fmt.Sprintf("%d %s/%d/%s", f.Type, name, f.Rate, channels), "/")
}

func (m Media) toPion() *pion.MediaDescription {
	out := &pion.MediaDescription{MediaName: pion.MediaName{
		Media: m.Kind, Port: pion.RangedPort{Value: int(m.Port)}, Protos: []string{m.Proto}, Formats: m.formatList(),
	}}
	for _, f := range m.Formats {
		if static := staticFormats[f.Type]; f.Encoding != "" && (f.Encoding != static.Encoding || f.Rate != static.Rate) {
			out.WithValueAttribute("rtpmap", f.rtpmap())
		}
		if f.Params != "" {
			out.WithValueAttribute("fmtp", fmt.Sprintf("%d %s", f.Type, f.Params))
		}
	}
	if m.Ptime > 0 {
		out.WithValueAttribute("ptime", strconv.Itoa(m.Ptime))
	}
	if m.Direction != SendRecv {
		out.WithPropertyAttribute(m.Direction.String())
	}
	for _, a := range m.Attributes {
		out.WithValueAttribute(a.Name, a.Value)
	}
	return out
}
