// Package ipbcp is the IP Bearer Control Protocol (ITU-T Q.1970), by which the
// two ends of a BICC call agree on an RTP stream: version 1 (2001), and version 2
// (2006), which can offer IPv4 and IPv6 as alternatives. It opens no sockets.
//
// [Parse] and [Message.Marshal] read and write messages, a [Bearer] runs the
// procedures, and [FromSDP] and [ToSDP] interwork with SDP's offer and answer.
// Clause numbers are those of the 2006 edition.
package ipbcp

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/tandemgw/tandem/internal/sdp"
)

// A Type is one of the four messages (6).
type Type string

// The message types.
const (
	Request  Type = "Request"
	Accepted Type = "Accepted"
	Confused Type = "Confused"
	Rejected Type = "Rejected"
)

// spellings has the Spanish edition's words too, since its grammar prints them (6.2).
var spellings = map[string]Type{
	"request": Request, "accepted": Accepted, "confused": Confused, "rejected": Rejected,
	"petición": Request, "aceptación": Accepted, "confusión": Confused, "rechazo": Rejected,
}

// A Message is one IPBCP message.
type Message struct {
	Version int
	Type    Type
	// Media is what is announced. With ANAT, its Addr is the best of those in use.
	Media Media
	// ANAT is empty, or has the two addresses at which Media is announced, in the message's order (8.1.1.2).
	ANAT []Alternative
}

// An Alternative is one of the two address types of a version 2 message (RFC 4091).
type Alternative struct {
	// ID is its mid: "1" for the preferred one, and "2".
	ID string
	// Addr is 0.0.0.0:0 or [::]:0 for the one that was not selected.
	Addr netip.AddrPort
}

func (a Alternative) inUse() bool { return a.Addr.Port() != 0 }

// ErrMedia means that a message has a readable type but no usable media announcement.
var ErrMedia = errors.New("ipbcp: want one RTP audio stream with one payload type at a unicast address")

// Parse reads a message. With [ErrMedia] it still returns the version and the type.
func Parse(text []byte) (Message, error) {
	s, err := sdp.Parse(text)
	if err != nil {
		return Message{}, fmt.Errorf("ipbcp: %w", err)
	}
	m, err := readHeading(s)
	if err != nil {
		return m, err
	}
	group, _ := s.Attributes.Get("group")
	if words := strings.Fields(group); len(words) > 0 && strings.EqualFold(words[0], "ANAT") {
		return m.withAlternatives(s.Media, words[1:])
	}
	if len(s.Media) != 1 || !isAnnouncement(s.Media[0]) || !isReachable(s.Media[0]) {
		return m, ErrMedia
	}
	m.Media = mediaOf(s.Media[0], s.Media[0].Formats[0])
	return m, nil
}

func readHeading(s *sdp.Session) (Message, error) {
	attributes := s.Attributes
	if len(s.Media) > 0 && len(s.Media[0].Attributes) > 0 {
		attributes = slices.Concat(attributes, s.Media[0].Attributes)
	}
	value, ok := attributes.Get("ipbcp")
	if !ok {
		value, _ = attributes.Get("ipbc") // as the 2001 edition prints it
	}
	if words := strings.Fields(value); len(words) == 2 {
		version, _ := strconv.Atoi(words[0])
		if t := spellings[strings.ToLower(words[1])]; version > 0 && t != "" {
			return Message{Version: version, Type: t}, nil
		}
	}
	return Message{}, fmt.Errorf("ipbcp: %.40q is not a version and a message type", value)
}

func isAnnouncement(m sdp.Media) bool {
	return m.Kind == sdp.Audio && m.Proto == sdp.AVP && len(m.Formats) == 1
}

func isReachable(m sdp.Media) bool { return m.Port != 0 && m.AddrPort().IsValid() }

func (m Message) withAlternatives(streams []sdp.Media, group []string) (Message, error) {
	bad := func(why string) (Message, error) {
		return Message{Version: m.Version, Type: m.Type}, fmt.Errorf("%w; with ANAT, %s", ErrMedia, why)
	}
	if m.Version < 2 || len(streams) != 2 || !isAnnouncement(streams[0]) || !isAnnouncement(streams[1]) {
		return bad("two of them, in version 2")
	}
	var used []Media
	for i, s := range streams {
		id, _ := s.Attributes.Get("mid")
		a := Alternative{id, unused(!streams[1-i].Addr.Is4())} // 8.1.1.2, note 2: what an unused one says is ignored
		if s.Port != 0 {
			if !isReachable(s) {
				return bad("or with port 0")
			}
			a.Addr, used = s.AddrPort(), append(used, mediaOf(s, s.Formats[0]))
		}
		m.ANAT = append(m.ANAT, a)
	}
	first, second := m.ANAT[0], m.ANAT[1]
	switch {
	case first.ID == second.ID || !slices.Contains(group, first.ID) || !slices.Contains(group, second.ID):
		return bad("each with its own mid from the group")
	case len(used) == 0 || sameFamily(first.Addr, second.Addr):
		return bad("one for IPv4 and one for IPv6, and at least one in use")
	case streams[0].Formats[0].Type != streams[1].Formats[0].Type || !used[0].sameFormat(used[len(used)-1]):
		return bad("both with the same format")
	}
	m.Media = used[0]
	m.Media.Addr = m.addrs()[0]
	return m, nil
}

// addrs returns the addresses in use, best first (6.2, item 9).
func (m Message) addrs() (addrs []netip.AddrPort) {
	if len(m.ANAT) == 0 {
		return []netip.AddrPort{m.Media.Addr}
	}
	for _, a := range slices.SortedFunc(slices.Values(m.ANAT), func(a, b Alternative) int { return cmp.Compare(a.ID, b.ID) }) {
		if a.inUse() {
			addrs = append(addrs, a.Addr)
		}
	}
	return addrs
}

func sameFamily(a, b netip.AddrPort) bool { return a.Addr().Is4() == b.Addr().Is4() }

// unused returns the null address of a family (8.1.2.2).
func unused(ipv4 bool) netip.AddrPort {
	if ipv4 {
		return netip.AddrPortFrom(netip.IPv4Unspecified(), 0)
	}
	return netip.AddrPortFrom(netip.IPv6Unspecified(), 0)
}

// Marshal returns the message as text. An address that is not valid is written as 0.0.0.0.
func (m Message) Marshal() []byte {
	heading := sdp.Attributes{{Name: "ipbcp", Value: strconv.Itoa(m.Version) + " " + string(m.Type)}}
	if len(m.ANAT) == 0 {
		return (&sdp.Session{Addr: m.Media.Addr.Addr(), Attributes: heading, Media: []sdp.Media{m.Media.stream()}}).Marshal()
	}
	// Each announcement has a c= line of its own, and the session has none (6.1, note 4).
	var ids []string
	var streams []byte
	for _, a := range m.ANAT {
		media := m.Media
		if !a.inUse() {
			media = Media{PayloadType: media.PayloadType}
		}
		media.Addr = a.Addr
		announcement, attributes := media.lines()
		ids = append(ids, a.ID)
		streams = fmt.Appendf(streams, "m=%s\r\nc=%s\r\n%sa=mid:%s\r\n", announcement, connection(a.Addr), attributes, a.ID)
	}
	return fmt.Appendf(nil, "v=0\r\no=- 0 0 %s\r\ns=-\r\nt=0 0\r\na=ipbcp:%s\r\na=group:ANAT %s\r\n%s",
		connection(m.Media.Addr), heading[0].Value, strings.Join(ids, " "), streams)
}

func connection(addr netip.AddrPort) string {
	if addr.Addr().Is6() {
		return "IN IP6 " + addr.Addr().String()
	}
	return "IN IP4 " + cmp.Or(addr.Addr(), netip.IPv4Unspecified()).String()
}
