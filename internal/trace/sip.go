package trace

import (
	"bytes"
	"hash/maphash"
	"strconv"
)

// PlaceSIP reads a SIP message as far as its Call-ID.
func PlaceSIP(message []byte) Place {
	id := header(bytes.TrimLeft(message, "\r\n"), "call-id", 'i')
	if len(id) == 0 {
		return Place{}
	}
	return Place{Key: Key{kind: dialog, name: maphash.Bytes(seed, id)}}
}

// header returns the value of the first header with that name, or that compact form (RFC 3261 7.3.3).
func header(message []byte, long string, compact byte) []byte {
	for line := range bytes.Lines(message) {
		first := lower(line[0])
		if first == '\r' || first == '\n' {
			break
		}
		if first != long[0] && first != compact {
			continue
		}
		name, value, _ := bytes.Cut(line, []byte(":"))
		if name = bytes.TrimSpace(name); len(name) == 1 && first == compact || bytes.EqualFold(name, []byte(long)) {
			return bytes.TrimSpace(value)
		}
	}
	return nil
}

// StartsSIP reports whether text begins with a request line or a status line.
func StartsSIP(text []byte) bool {
	line, _, _ := bytes.Cut(text, []byte("\n"))
	return bytes.HasPrefix(line, []byte("SIP/2.0 ")) || bytes.HasSuffix(bytes.TrimSpace(line), []byte(" SIP/2.0"))
}

// CutSIP returns the first whole message of a stream, or nil if more must come (RFC 3261 18.3).
// It drops the lines before a start line: a piece of a message cannot be masked.
func CutSIP(stream []byte) (message, rest []byte) {
	for !StartsSIP(stream) {
		_, next, found := bytes.Cut(stream, []byte("\n"))
		if !found {
			return nil, stream
		}
		stream = next
	}
	head, body, found := bytes.Cut(stream, []byte("\r\n\r\n"))
	if !found {
		return nil, stream
	}
	length, _ := strconv.ParseUint(string(header(head, "content-length", 'l')), 10, 24)
	if uint64(len(body)) < length {
		return nil, stream
	}
	return stream[:len(stream)-len(body)+int(length)], body[length:]
}
