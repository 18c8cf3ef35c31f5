// Package sdp reads session descriptions as SIP peers, MTAs and BIWFs really
// write them, and writes them strictly (RFC 4566).
//
// pion/sdp is not used: it refuses a whole description for one m= line that it
// does not know, such as T.38, and for spacing that Q.1970's own examples have.
package sdp

import (
	"net/netip"
	"strconv"
	"strings"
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
