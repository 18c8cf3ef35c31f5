package trace

import (
	"bytes"
	"encoding/hex"
	"slices"
	"strings"
)

// Masked returns a copy of the record with an x for each character that would let a reader
// decrypt media or guess a password. Nothing moves, so length fields stay true.
func (r Record) Masked() Record {
	r.Data = slices.Clone(r.Data)
	mask(r.Data)
	if r.Protocol == H248 || r.Protocol == M3UA {
		maskTunnelled(r.Data)
	}
	return r
}

// A secret is what follows a mark.
type secret struct {
	mark string // in lower case
	// after holds the characters of which one must come before the mark, if any must.
	after string
	// hide masks what is secret of the text after the mark, and returns how much it has dealt with.
	hide func(rest []byte) int
}

var secrets = []secret{
	{"inline:", "", until(" \t|;\"")},             // SDES, RFC 4568
	{"ice-pwd:", "", until("\"")},                 // RFC 8839
	{"key-mgmt:", "", until("\"")},                // MIKEY, RFC 4567
	{"pc-secret:", "", until("\"")},               // J.162, in SDP or in the connection options
	{"sc-st:", "", until(",")},                    // the same in earlier editions
	{"k=", "\r\n{", until("\"}")},                 // RFC 4566 5.12
	{"k:clear:", " \t,:", until("")},              // RFC 3435 3.2.2.10
	{"k:base64:", " \t,:", until(",")},            // the same
	{"k:uri:", " \t,:", until("")},                // the same
	{"authorization", "\r\n-?&", hideCredentials}, // and Proxy-Authorization
	{"rspauth", "", hideParameter},
	{"sip:", "", hidePassword},
	{"sips:", "", hidePassword},
}

func mask(b []byte) {
	text := make([]byte, len(b))
	for i, c := range b {
		text[i] = lower(c)
	}
	for _, s := range secrets {
		for at := 0; ; {
			i := bytes.Index(text[at:], []byte(s.mark))
			if i < 0 {
				break
			}
			at += i
			begins := s.after == "" || at == 0 || strings.IndexByte(s.after, text[at-1]) >= 0
			if at += len(s.mark); begins {
				at += s.hide(b[at:])
			}
		}
	}
}

func lower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}

// until masks to one of those characters, or to the end of the line.
func until(stops string) func([]byte) int {
	return func(b []byte) int {
		i := len(b) - len(bytes.TrimLeft(b, " \t"))
		for ; i < len(b) && (b[i] >= ' ' || b[i] == '\t') && strings.IndexByte(stops, b[i]) < 0; i++ {
			b[i] = 'x'
		}
		return i
	}
}

const space = " \t\r\n"

// hideCredentials leaves a digest's user, realm and nonce, which show why it was refused. Of any other scheme it leaves the name.
func hideCredentials(b []byte) (end int) {
	if value, inURI := bytes.CutPrefix(b, []byte("=")); inURI {
		return until("&> ")(value)
	}
	b, isHeader := bytes.CutPrefix(bytes.TrimLeft(b, " \t"), []byte(":"))
	if !isHeader {
		return 0
	}
	for line := range bytes.Lines(b) {
		if end > 0 && line[0] != ' ' && line[0] != '\t' { // or else it is folded (RFC 3261 7.3.1)
			break
		}
		end += len(line)
	}
	b = bytes.Trim(b[:end], space)
	scheme := b[:max(bytes.IndexAny(b, space), 0)]
	if !bytes.EqualFold(scheme, []byte("Digest")) {
		for line := range bytes.Lines(b[len(scheme):]) {
			until("")(line)
		}
		return end
	}
	const name = "response"
	for i := range len(b) - len(name) {
		if lower(b[i]) == name[0] && bytes.EqualFold(b[i:i+len(name)], []byte(name)) {
			hideParameter(b[i+len(name):])
		}
	}
	return end
}

// hideParameter masks the value after a parameter's name, quoted or not.
func hideParameter(b []byte) int {
	if value, ok := bytes.CutPrefix(bytes.TrimLeft(b, space), []byte("=")); ok {
		return until("\",")(bytes.TrimLeft(value, space+`"`))
	}
	return 0
}

// hidePassword masks that of user:password@host (RFC 3261 19.1.1).
func hidePassword(b []byte) int {
	end := bytes.IndexAny(b, "@<>\""+space)
	if end < 0 {
		return len(b)
	}
	if _, password, _ := bytes.Cut(b[:end], []byte(":")); b[end] == '@' {
		until("")(password)
	}
	return end
}

// maskTunnelled masks the IPBCP that H.248 text carries in hexadecimal.
func maskTunnelled(b []byte) {
	const shortest = 32
	for run := range bytes.FieldsFuncSeq(b, func(r rune) bool { return !strings.ContainsRune("0123456789abcdefABCDEF", r) }) {
		if len(run) < shortest {
			continue
		}
		pdu, _ := hex.AppendDecode(nil, run)
		plain := slices.Clone(pdu)
		mask(pdu)
		for i := range pdu {
			if pdu[i] != plain[i] {
				hex.Encode(run[2*i:], pdu[i:i+1])
			}
		}
	}
}
