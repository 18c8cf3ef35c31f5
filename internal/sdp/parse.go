package sdp

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	pion "github.com/pion/sdp/v3"
)

// Limits on a description, far above any real one.
const (
	MaxSize    = 16 << 10
	maxStreams = 16
	maxFormats = 128
)

// staticFormats are the audio payload types that need no rtpmap (RFC 3551 6).
var staticFormats = map[uint8]Format{
	0: {0, "PCMU", 8000, ""}, 3: {3, "GSM", 8000, ""}, 4: {4, "G723", 8000, ""}, 8: {8, "PCMA", 8000, ""},
	9: {9, "G722", 8000, ""}, 13: {13, "CN", 8000, ""}, 15: {15, "G728", 8000, ""}, 18: {18, "G729", 8000, ""},
}

// Parse reads a description. If the text holds several, it reads the first.
func Parse(text []byte) (*Session, error) {
	if len(text) > MaxSize {
		return nil, fmt.Errorf("sdp: %d bytes is over the limit of %d", len(text), MaxSize)
	}
	clean, announcements, err := normalise(string(text))
	if err != nil {
		return nil, fmt.Errorf("sdp: %w", err)
	}
	var in pion.SessionDescription
	if err := in.UnmarshalString(clean); err != nil {
		return nil, fmt.Errorf("sdp: %w", err)
	}
	if len(in.MediaDescriptions) != len(announcements) {
		return nil, errors.New("sdp: unreadable media section")
	}
	s := &Session{}
	inherited := Media{Addr: address(in.ConnectionInformation)}
	for _, a := range in.Attributes {
		inherited.readAttribute(a, nil)
	}
	s.Attributes, inherited.Attributes = inherited.Attributes, nil
	for i, section := range in.MediaDescriptions {
		m := inherited
		if err := m.readAnnouncement(announcements[i]); err != nil {
			return nil, fmt.Errorf("sdp: m=%.60s: %w", announcements[i], err)
		}
		if section.ConnectionInformation != nil {
			m.Addr = address(section.ConnectionInformation)
		}
		formats := m.formatsByType()
		for _, a := range section.Attributes {
			m.readAttribute(a, formats)
		}
		s.Media = append(s.Media, m)
	}
	return s, nil
}

// normalise rewrites text into the narrow form that pion accepts. It keeps only
// the lines that we use, puts them in order and mends their spacing. pion
// refuses a whole description for one m= line that it does not know, such as
// T.38, so those lines are returned apart and a stand-in keeps their place.
func normalise(text string) (clean string, announcements []string, err error) {
	type section struct {
		connection string
		attributes []string
	}
	sections := []section{{}}
	seen := false
	for line := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == '\r' || r == '\n' || r == 0 }) {
		kind, value, ok := strings.Cut(line, "=")
		if !ok {
			continue
		}
		kind, value = strings.TrimSpace(kind), strings.TrimSpace(value)
		if kind == "v" && len(announcements) > 0 {
			break
		}
		last := &sections[len(sections)-1]
		switch kind {
		case "m":
			if len(announcements) == maxStreams {
				return "", nil, fmt.Errorf("more than %d streams", maxStreams)
			}
			announcements = append(announcements, value)
			sections = append(sections, section{})
		case "c":
			last.connection = "c=IN IP4 unknown\r\n"
			if f := strings.Fields(value); len(f) == 3 {
				last.connection = "c=IN IP4 " + f[2] + "\r\n" // the address itself shows its family
			}
		case "a":
			// Q.1970 prints both "a=ipbcp: 2 Request" and "a=ipbcp 2 Request".
			if i := strings.IndexAny(value, ": \t"); i >= 0 {
				value = value[:i] + ":" + strings.TrimLeft(value[i:], ": \t")
			}
			if value != "" && value[0] != ':' {
				last.attributes = append(last.attributes, "a="+value+"\r\n")
			}
		case "v":
		default:
			continue
		}
		seen = true
	}
	if !seen {
		return "", nil, errors.New("not a session description")
	}
	var b strings.Builder
	for i, s := range sections {
		if i == 0 {
			b.WriteString("v=0\r\no=- 0 0 IN IP4 0.0.0.0\r\ns=-\r\n" + s.connection + "t=0 0\r\n")
		} else {
			b.WriteString("m=audio 0 RTP/AVP 0\r\n" + s.connection)
		}
		b.WriteString(strings.Join(s.attributes, ""))
	}
	return b.String(), announcements, nil
}

func address(c *pion.ConnectionInformation) netip.Addr {
	if c == nil || c.Address == nil {
		return netip.Addr{}
	}
	addr, _ := netip.ParseAddr(c.Address.Address)
	return addr.Unmap().WithZone("")
}

// readAnnouncement reads "<media> <port>[/<count>] <proto> <fmt> ...".
func (m *Media) readAnnouncement(line string) error {
	f := strings.Fields(line)
	if len(f) < 4 || len(f) > 3+maxFormats {
		return fmt.Errorf("want a media type, a port, a transport and 1 to %d formats", maxFormats)
	}
	digits, _, _ := strings.Cut(f[1], "/")
	port, err := strconv.ParseUint(digits, 10, 16)
	if err != nil {
		return fmt.Errorf("%.20q is not a port", f[1])
	}
	m.Kind, m.Port, m.Proto = strings.ToLower(f[0]), uint16(port), f[2]
	if !strings.Contains(strings.ToUpper(m.Proto), "RTP/") {
		m.Opaque = f[3:]
		return nil
	}
	m.Proto = strings.ToUpper(m.Proto)
	var listed [1 << 7]bool
	for _, format := range f[3:] {
		n, err := strconv.ParseUint(format, 10, 7)
		if err != nil {
			return fmt.Errorf("%.20q is not a payload type", format)
		}
		if listed[n] { // or its rtpmap and fmtp would be copied for every mention
			continue
		}
		listed[n] = true
		known := staticFormats[uint8(n)]
		known.Type = uint8(n)
		m.Formats = append(m.Formats, known)
	}
	return nil
}

func (m *Media) formatsByType() map[uint8]*Format {
	formats := make(map[uint8]*Format, len(m.Formats))
	for i, f := range m.Formats {
		formats[f.Type] = &m.Formats[i]
	}
	return formats
}

func (m *Media) readAttribute(a pion.Attribute, formats map[uint8]*Format) {
	name := strings.ToLower(a.Key)
	if d := slices.Index(directionNames[:], name); d >= 0 {
		m.Direction = Direction(d)
		return
	}
	switch name {
	case "ptime":
		if ms, err := strconv.ParseUint(a.Value, 10, 16); err == nil {
			m.Ptime = int(ms)
		}
	case "rtpmap", "fmtp":
		payloadType, rest, _ := strings.Cut(a.Value, " ")
		if n, err := strconv.ParseUint(payloadType, 10, 7); err == nil && formats[uint8(n)] != nil {
			formats[uint8(n)].read(name, strings.TrimSpace(rest))
		}
	default:
		m.Attributes = append(m.Attributes, Attribute{a.Key, a.Value})
	}
}

func (f *Format) read(attribute, value string) {
	if attribute == "fmtp" {
		f.Params = value
		return
	}
	if parts := strings.Fields(strings.ReplaceAll(value, "/", " ")); len(parts) >= 2 {
		f.Encoding = parts[0]
		f.Rate, _ = strconv.Atoi(parts[1])
		if len(parts) > 2 && parts[2] != "1" && !strings.EqualFold(f.Encoding, "opus") {
			f.Encoding += "/" + parts[2] // with several channels it is another codec
		}
	}
}
