package sdp

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// Limits on a description, far above any real one.
const (
	MaxSize    = 16 << 10
	maxStreams = 16
	maxFormats = 128
)

// staticFormats are the audio payload types that need no rtpmap (RFC 3551 6).
var staticFormats = [...]Format{
	0: {0, "PCMU", 8000, ""}, 3: {3, "GSM", 8000, ""}, 4: {4, "G723", 8000, ""}, 8: {8, "PCMA", 8000, ""},
	9: {9, "G722", 8000, ""}, 13: {13, "CN", 8000, ""}, 15: {15, "G728", 8000, ""}, 18: {18, "G729", 8000, ""},
}

// staticFormat returns what a payload type stands for until an rtpmap says otherwise.
func staticFormat(payloadType uint8) (f Format) {
	if int(payloadType) < len(staticFormats) {
		f = staticFormats[payloadType]
	}
	f.Type = payloadType
	return f
}

// Parse reads a description. If the text holds several, it reads the first.
//
// Only c=, m= and a= lines matter. They may have any line end and stray spaces,
// and come in any order within their section.
func Parse(text []byte) (*Session, error) {
	if len(text) > MaxSize {
		return nil, fmt.Errorf("sdp: %d bytes is over the limit of %d", len(text), MaxSize)
	}
	// Most descriptions have one stream with a few formats, and so need no other allocation.
	all := new(struct {
		session Session
		streams [1]Media
		formats [4]Format
	})
	s, formats := &all.session, all.formats[:0]
	var (
		inherited Media // what the lines before the first m= say
		seen      bool
		fault     error
	)
	section := &inherited
	for rest := string(text); rest != ""; {
		var line string
		line, rest = cutLine(rest)
		kind, value, ok := strings.Cut(line, "=")
		if !ok {
			continue
		}
		switch value = strings.TrimSpace(value); strings.TrimSpace(kind) {
		case "v":
			if len(s.Media) > 0 {
				rest = ""
			}
		case "m":
			if len(s.Media) == maxStreams {
				return nil, fmt.Errorf("sdp: more than %d streams", maxStreams)
			}
			if s.Media == nil {
				s.Media = all.streams[:0]
			}
			s.Media = append(s.Media, Media{Addr: inherited.Addr, Ptime: inherited.Ptime, Direction: inherited.Direction})
			section = &s.Media[len(s.Media)-1]
			if err := section.readAnnouncement(value, formats); err != nil {
				fault = cmp.Or(fault, fmt.Errorf("sdp: m=%.60s: %w", value, err))
			}
			formats = nil
		case "c":
			section.Addr = address(value)
		case "a":
			section.readAttribute(value)
		default:
			continue
		}
		seen = true
	}
	if !seen {
		return nil, errors.New("sdp: not a session description")
	}
	if fault != nil {
		return nil, fault
	}
	s.Attributes = inherited.Attributes
	return s, nil
}

// cutLine cuts at the first CR, LF, CRLF or NUL.
func cutLine(text string) (line, rest string) {
	for i := range len(text) {
		if c := text[i]; c <= '\r' && (c == '\r' || c == '\n' || c == 0) {
			return text[:i], strings.TrimPrefix(text[i+1:], "\n")
		}
	}
	return text, ""
}

// appendFields is [strings.Fields] for a list that can stay on the caller's stack.
func appendFields(fields []string, s string) []string {
	for field := range strings.FieldsSeq(s) {
		fields = append(fields, field)
	}
	return fields
}

// address reads "<nettype> <addrtype> <address>". The address itself shows its family.
func address(connection string) netip.Addr {
	f := appendFields(make([]string, 0, 3), connection)
	if len(f) != 3 {
		return netip.Addr{}
	}
	addr, _ := netip.ParseAddr(f[2])
	return addr.Unmap().WithZone("")
}

// readAnnouncement reads "<media> <port>[/<count>] <proto> <fmt> ...". The formats go in room, if they fit.
func (m *Media) readAnnouncement(line string, room []Format) error {
	f := appendFields(make([]string, 0, 16), line)
	if len(f) < 4 || len(f) > 3+maxFormats {
		return fmt.Errorf("want a media type, a port, a transport and 1 to %d formats", maxFormats)
	}
	digits, _, _ := strings.Cut(f[1], "/")
	port, err := strconv.ParseUint(digits, 10, 16)
	if err != nil {
		return fmt.Errorf("%.20q is not a port", f[1])
	}
	m.Kind, m.Port, m.Proto = strings.ToLower(f[0]), uint16(port), strings.ToUpper(f[2])
	if !strings.Contains(m.Proto, "RTP/") {
		m.Proto, m.Opaque = f[2], append(m.Opaque, f[3:]...)
		return nil
	}
	m.Formats = slices.Grow(room, len(f[3:]))[:0:len(f[3:])]
	for _, format := range f[3:] {
		n, err := strconv.ParseUint(format, 10, 7)
		if err != nil {
			return fmt.Errorf("%.20q is not a payload type", format)
		}
		if m.format(uint8(n)) == nil { // or its rtpmap and fmtp would be copied for every mention
			m.Formats = append(m.Formats, staticFormat(uint8(n)))
		}
	}
	return nil
}

// format returns the format with a payload type, or nil.
func (m *Media) format(payloadType uint8) *Format {
	for i := range m.Formats {
		if m.Formats[i].Type == payloadType {
			return &m.Formats[i]
		}
	}
	return nil
}

// cutAttribute cuts after the name. Q.1970 prints both "a=ipbcp: 2 Request" and "a=ipbcp 2 Request".
func cutAttribute(line string) Attribute {
	isSeparator := func(c byte) bool { return c == ':' || c == ' ' || c == '\t' }
	end := 0
	for end < len(line) && !isSeparator(line[end]) {
		end++
	}
	start := end
	for start < len(line) && isSeparator(line[start]) {
		start++
	}
	return Attribute{strings.TrimSpace(line[:end]), line[start:]} // with no value, the name is written at the end of a line
}

func (m *Media) readAttribute(line string) {
	a := cutAttribute(line)
	switch name := strings.ToLower(a.Name); name {
	case "":
	case "ptime":
		if ms, err := strconv.ParseUint(a.Value, 10, 16); err == nil {
			m.Ptime = int(ms)
		}
	case "rtpmap", "fmtp":
		payloadType, rest, _ := strings.Cut(a.Value, " ")
		n, err := strconv.ParseUint(payloadType, 10, 7)
		if f := m.format(uint8(n)); err == nil && f != nil {
			f.read(name, strings.TrimSpace(rest))
		}
	default:
		if d := slices.Index(directionNames[:], name); d >= 0 {
			m.Direction = Direction(d)
		} else {
			m.Attributes = append(m.Attributes, a)
		}
	}
}

func (f *Format) read(attribute, value string) {
	if attribute == "fmtp" {
		f.Params = value
		return
	}
	parts := make([]string, 0, 3)
	for part := range strings.SplitSeq(value, "/") {
		parts = appendFields(parts, part)
	}
	if len(parts) >= 2 {
		f.Encoding = parts[0]
		f.Rate, _ = strconv.Atoi(parts[1])
		if len(parts) > 2 && parts[2] != "1" && !strings.EqualFold(f.Encoding, "opus") {
			f.Encoding += "/" + parts[2] // with several channels it is another codec
		}
	}
}
