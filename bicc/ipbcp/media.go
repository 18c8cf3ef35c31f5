package ipbcp

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/tandemgw/tandem/internal/sdp"
)

// Media is a message's media announcement. It has exactly one payload type (6.2).
type Media struct {
	Addr        netip.AddrPort
	PayloadType uint8
	Encoding    string // as in an rtpmap; "" if neither one nor RFC 3551 gives it
	ClockRate   int
	Params      string // as in an fmtp
	Ptime       int    // milliseconds; 0 when not given
}

// The Nb user plane's payload format (3GPP TS 29.414).
const (
	nbEncoding    = "VND.3GPP.IUFP"
	nbClockRate   = 16000
	nbPayloadType = 96
	nbLongPackets = "pcmptime=20"
)

// NbUP returns the announcement of a bearer in the framing of mobile switches. It
// names no codec: call control does. G.711 travels in packets of 5 ms, unless
// pcmPtime is 20 and the peer agrees.
func NbUP(pcmPtime int) Media {
	m := Media{PayloadType: nbPayloadType, Encoding: nbEncoding, ClockRate: nbClockRate, Ptime: 5}
	if pcmPtime == 20 {
		m.Params, m.Ptime = nbLongPackets, 20
	}
	return m
}

// IsNbUP reports whether m announces the framing of mobile switches.
func (m Media) IsNbUP() bool {
	return strings.EqualFold(m.Encoding, nbEncoding) && m.ClockRate == nbClockRate
}

// PCMPtime returns the milliseconds of G.711 in each Nb UP frame: 5 or 20.
func (m Media) PCMPtime() int {
	if slices.Contains(m.params(), nbLongPackets) {
		return 20
	}
	return 5
}

// params returns Params without regard to order, case or spaces.
func (m Media) params() []string {
	list := strings.FieldsFunc(strings.ToLower(strings.ReplaceAll(m.Params, " ", "")), func(r rune) bool { return r == ';' })
	slices.Sort(list)
	return list
}

func (m Media) sameFormat(other Media) bool {
	return m.PayloadType == other.PayloadType && strings.EqualFold(m.Encoding, other.Encoding) &&
		m.ClockRate == other.ClockRate && slices.Equal(m.params(), other.params())
}

// answeredBy returns what an Accepted agrees on, and false if it changes more than
// the address and the packet time (8.1.1.1). An absent attribute has not changed (I.2.2).
func (m Media) answeredBy(answer Media) (Media, bool) {
	if answer.Encoding == "" {
		answer.Encoding, answer.ClockRate = m.Encoding, m.ClockRate
	}
	if m.IsNbUP() { // pcmptime is a packet time, and holds only if both ends state it
		m.Params = NbUP(min(m.PCMPtime(), answer.PCMPtime())).Params
		answer.Params = m.Params
	} else if answer.Params == "" {
		answer.Params = m.Params
	}
	return answer, m.sameFormat(answer)
}

func mediaOf(stream sdp.Media, f sdp.Format) Media {
	return Media{stream.AddrPort(), f.Type, f.Encoding, f.Rate, f.Params, stream.Ptime}
}

func (m Media) stream() sdp.Media {
	return sdp.Media{
		Kind: sdp.Audio, Proto: sdp.AVP, Port: m.Addr.Port(), Ptime: m.Ptime,
		Formats: []sdp.Format{{Type: m.PayloadType, Encoding: m.Encoding, Rate: m.ClockRate, Params: m.Params}},
	}
}

// lines returns the value of m's m= line, and the a= lines that follow it.
func (m Media) lines() (announcement, attributes string) {
	session := sdp.Session{Addr: m.Addr.Addr(), Media: []sdp.Media{m.stream()}}
	_, section, _ := strings.Cut(string(session.Marshal()), "\r\nm=")
	announcement, attributes, _ = strings.Cut(section, "\r\n")
	return announcement, attributes
}
