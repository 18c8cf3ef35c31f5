package sipgohost

import (
	"bytes"
	"errors"
	"io"
	"mime"
	"mime/multipart"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/emiago/sipgo/sip"
)

// A message is a request or a response.
type message interface {
	GetHeaders(name string) []sip.Header
	Body() []byte
}

var compactNames = map[string]string{"Supported": "k", "Session-Expires": "x", "Event": "o", "Refer-To": "r", "Referred-By": "b"}

func headers(m message, name string) []sip.Header {
	found := m.GetHeaders(name)
	if short, ok := compactNames[name]; ok {
		found = append(found, m.GetHeaders(short)...)
	}
	return found
}

// value returns the first header of that name, or "".
func value(m message, name string) string {
	if found := headers(m, name); len(found) > 0 {
		return found[0].Value()
	}
	return ""
}

// values returns the entries of a header that is a list.
func values(m message, name string) (entries []string) {
	for _, header := range headers(m, name) {
		entries = append(entries, split(header.Value(), ',')...)
	}
	return entries
}

// split cuts at each separator that is outside quotes and angle brackets, and drops empty pieces.
func split(s string, separator byte) (pieces []string) {
	start, quoted, bracketed := 0, false, false
	add := func(piece string) {
		if piece = strings.TrimSpace(piece); piece != "" {
			pieces = append(pieces, piece)
		}
	}
	for i := 0; i < len(s); i++ {
		switch c := s[i]; {
		case quoted && c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == '<' || c == '>':
			bracketed = c == '<'
		case c == separator && !bracketed:
			add(s[start:i])
			start = i + 1
		}
	}
	add(s[start:])
	return pieces
}

// parameters reads "main;name=value;flag". The names are in lower case.
func parameters(s string) (main string, params map[string]string) {
	params = map[string]string{}
	for i, piece := range split(s, ';') {
		if i == 0 {
			main = piece
			continue
		}
		name, v, _ := strings.Cut(piece, "=")
		params[strings.ToLower(strings.TrimSpace(name))] = strings.Trim(v, "\" \t")
	}
	return main, params
}

func lists(m message, name, token string) bool {
	return slices.ContainsFunc(values(m, name), func(entry string) bool { return strings.EqualFold(entry, token) })
}

func supports(m message, extension string) bool {
	return lists(m, "Supported", extension) || lists(m, "Require", extension)
}

func param(params sip.HeaderParams, name string) (string, bool) {
	for _, p := range params {
		if strings.EqualFold(strings.TrimSpace(p.K), name) {
			return strings.TrimSpace(p.V), true
		}
	}
	return "", false
}

func tagOf(params sip.HeaderParams) string {
	tag, _ := param(params, "tag")
	return tag
}

// hostAddr returns the IP address that a host part is, if it is one.
func hostAddr(host string) netip.Addr {
	addr, _ := netip.ParseAddr(strings.Trim(host, "[]"))
	return addr.Unmap()
}

// maxInterval bounds any time that a peer gives.
const maxInterval = 24 * time.Hour

// parseSeconds returns 0 for what is not a number.
func parseSeconds(s string) time.Duration {
	n, _ := strconv.ParseUint(strings.TrimSpace(s), 10, 32)
	return min(time.Duration(n)*time.Second, maxInterval)
}

func seconds(d time.Duration) string { return strconv.Itoa(int(d / time.Second)) }

// plain drops the control characters from text, so that it cannot end its header.
func plain(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return -1
		}
		return r
	}, text)
}

// breaksLines reports whether a message has a line end inside a line. sipgo
// lets a bare LF through, and some peers would read what follows as a header.
func breaksLines(req *sip.Request) bool {
	return strings.ContainsAny(req.StartLine(), "\r\n") ||
		slices.ContainsFunc(req.Headers(), func(h sip.Header) bool { return strings.ContainsAny(h.String(), "\r\n") })
}

var (
	quoter     = strings.NewReplacer(`\`, `\\`, `"`, `\"`)
	quotedPair = regexp.MustCompile(`\\(.)`)
)

// escape and unescape convert to and from the inside of a quoted string (RFC 3261 25.1).
func escape(text string) string   { return quoter.Replace(plain(text)) }
func unescape(text string) string { return quotedPair.ReplaceAllString(text, "$1") }

func warning(text string) sip.Header {
	return sip.NewHeader("Warning", `399 tandem "`+escape(text)+`"`)
}

const (
	sdpType = "application/sdp"
	// maxNesting is how deep multipart bodies may go.
	maxNesting = 3
)

var errBodyType = errors.New("the body is of an unknown type")

// sdpOf returns a message's session description, or nil if it has none.
func sdpOf(m message) ([]byte, error) {
	if len(bytes.TrimSpace(m.Body())) == 0 {
		return nil, nil
	}
	sdp, err := findSDP(value(m, "Content-Type"), m.Body(), maxNesting)
	if _, params := parameters(value(m, "Content-Disposition")); errors.Is(err, errBodyType) && params["handling"] == "optional" {
		return nil, nil
	}
	return sdp, err
}

// findSDP passes over the other parts of a multipart body, such as SIP-I's ISUP.
func findSDP(contentType string, body []byte, depth int) ([]byte, error) {
	kind, params, _ := mime.ParseMediaType(contentType)
	switch {
	case kind == sdpType:
		return body, nil
	case !strings.HasPrefix(kind, "multipart/") || depth == 0:
		return nil, errBodyType
	}
	for parts := multipart.NewReader(bytes.NewReader(body), params["boundary"]); ; {
		part, err := parts.NextRawPart()
		if err == io.EOF { //nolint:errorlint // a wrapped EOF is a truncated body
			return nil, nil
		} else if err != nil {
			return nil, err
		}
		content, err := io.ReadAll(part)
		if err != nil {
			return nil, err
		}
		if sdp, _ := findSDP(part.Header.Get("Content-Type"), content, depth-1); sdp != nil {
			return sdp, nil
		}
	}
}

func setBody(m sip.Message, contentType string, body []byte) {
	if len(body) > 0 {
		header := sip.ContentTypeHeader(contentType)
		m.AppendHeader(&header)
		m.SetBody(body)
	}
}

var mandatoryPrecondition = regexp.MustCompile(`(?im)^a=des:\s*qos\s+mandatory`)

func hasPreconditions(sdp []byte) bool { return mandatoryPrecondition.Match(sdp) }
