package sdp

import (
	"bytes"
	"net/netip"
	"strconv"
	"strings"
)

// Marshal returns the description as text. Every stream is at s.Addr.
func (s *Session) Marshal() []byte {
	b := make([]byte, 0, 1024) // on the stack; calls keep the result, so it gets no spare room
	b = strconv.AppendUint(append(b, "v=0\r\no=- "...), s.ID, 10)
	b = strconv.AppendUint(append(b, ' '), s.Version, 10)
	b = appendConnection(append(b, ' '), s.Addr)
	b = appendConnection(append(b, "\r\ns=-\r\nc="...), s.Addr)
	b = s.Attributes.appendLines(append(b, "\r\nt=0 0\r\n"...))
	for i := range s.Media {
		b = s.Media[i].appendLines(b)
	}
	return bytes.Clone(b)
}

func appendConnection(b []byte, addr netip.Addr) []byte {
	switch {
	case addr.Is4():
		return addr.AppendTo(append(b, "IN IP4 "...))
	case addr.Is6():
		return addr.AppendTo(append(b, "IN IP6 "...))
	}
	return append(b, "IN IP4 0.0.0.0"...)
}

// appendNumber appends a number, and the text that leads to it.
func appendNumber(b []byte, lead string, n int) []byte {
	return strconv.AppendInt(append(b, lead...), int64(n), 10)
}

func endLine(b []byte) []byte { return append(b, "\r\n"...) }

func (as Attributes) appendLines(b []byte) []byte {
	for _, a := range as {
		if b = append(append(b, "a="...), a.Name...); a.Value != "" {
			b = append(append(b, ':'), a.Value...)
		}
		b = endLine(b)
	}
	return b
}

func (m *Media) appendLines(b []byte) []byte {
	b = appendNumber(append(append(b, "m="...), m.Kind...), " ", int(m.Port))
	b = append(append(b, ' '), m.Proto...)
	for _, format := range m.Opaque {
		b = append(append(b, ' '), format...)
	}
	for _, f := range m.Formats {
		b = appendNumber(b, " ", int(f.Type))
	}
	b = endLine(b)
	for _, f := range m.Formats {
		b = f.appendLines(b)
	}
	if m.Ptime > 0 {
		b = endLine(appendNumber(b, "a=ptime:", m.Ptime))
	}
	if m.Direction != SendRecv {
		b = Attributes{{Name: m.Direction.String()}}.appendLines(b)
	}
	return m.Attributes.appendLines(b)
}

func (f Format) appendLines(b []byte) []byte {
	if static := staticFormat(f.Type); f.Encoding != "" && (f.Encoding != static.Encoding || f.Rate != static.Rate) {
		name, channels, _ := strings.Cut(f.Encoding, "/")
		if name == "opus" { // RFC 7587 7, whatever is sent
			channels = "2"
		}
		b = append(appendNumber(b, "a=rtpmap:", int(f.Type)), ' ')
		if b = appendNumber(append(b, name...), "/", f.Rate); channels != "" {
			b = append(append(b, '/'), channels...)
		}
		b = endLine(b)
	}
	if f.Params != "" {
		b = append(appendNumber(b, "a=fmtp:", int(f.Type)), ' ')
		b = endLine(append(b, f.Params...))
	}
	return b
}
