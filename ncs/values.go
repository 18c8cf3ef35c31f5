package ncs

import (
	"bytes"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A Mode says which ways a connection carries audio (7.2.2.7).
type Mode string

// The modes of Table 12.
const (
	SendOnly    Mode = "sendonly"
	RecvOnly    Mode = "recvonly"
	SendRecv    Mode = "sendrecv"
	Conference  Mode = "confrnce"
	Inactive    Mode = "inactive"
	Replicate   Mode = "replcate"
	NetworkLoop Mode = "netwloop"
	NetworkTest Mode = "netwtest"
)

// ParseMode reads the value of an M: line.
func ParseMode(s string) (Mode, error) {
	switch m := Mode(strings.ToLower(strings.TrimSpace(s))); m {
	case SendOnly, RecvOnly, SendRecv, Conference, Inactive, Replicate, NetworkLoop, NetworkTest:
		return m, nil
	}
	return "", badValue(CodeInvalidMode, "%.40q is not a connection mode", s)
}

// A Method says what kind of restart an RSIP announces (6.3.9).
type Method string

// The restart methods.
const (
	Graceful       Method = "graceful"
	CancelGraceful Method = "cancel-graceful"
	Forced         Method = "forced"
	Restart        Method = "restart"
	Disconnected   Method = "disconnected"
)

// ParseMethod reads the value of an RM: line. An extension, such as
// x-keepalive, is returned in lower case.
func ParseMethod(s string) (Method, error) {
	m := Method(strings.ToLower(strings.TrimSpace(s)))
	if strings.HasPrefix(string(m), "x-") || slices.Contains([]Method{Graceful, CancelGraceful, Forced, Restart, Disconnected}, m) {
		return m, nil
	}
	return "", badValue(CodeProtocolError, "%.40q is not a restart method", s)
}

// ParseDelay reads the value of an RD: line. An absent one is no delay (6.3.9).
func ParseDelay(s string) (time.Duration, error) {
	if s == "" {
		return 0, nil
	}
	seconds, err := strconv.ParseUint(s, 10, 32)
	if err != nil {
		return 0, badValue(CodeProtocolError, "%.40q is not a number of seconds", s)
	}
	return time.Duration(seconds) * time.Second, nil
}

// Quarantine is the handling of events that come while a notification is
// outstanding (7.2.2.13). The zero value is the default: process, step.
type Quarantine struct{ Discard, Loop bool }

// ParseQuarantine reads the value of a Q: line.
func ParseQuarantine(s string) (Quarantine, error) {
	list := words[string](s, ",")
	has := func(word string) bool { return slices.Contains(list, word) }
	unknown := func(word string) bool { return !slices.Contains([]string{"process", "discard", "step", "loop"}, word) }
	if slices.ContainsFunc(list, unknown) || has("process") && has("discard") || has("step") && has("loop") {
		return Quarantine{}, badValue(CodeUnsupportedQuarantine, "%.40q is not a quarantine handling", s)
	}
	return Quarantine{Discard: has("discard"), Loop: has("loop")}, nil
}

// String returns the value of a Q: line.
func (q Quarantine) String() string {
	handling, control := "process", "step"
	if q.Discard {
		handling = "discard"
	}
	if q.Loop {
		control = "loop"
	}
	return handling + "," + control
}

// ParseInfo reads the value of an F: line (7.2.2.12).
func ParseInfo(s string) ([]ParamName, error) {
	var names []ParamName
	for _, name := range fields(strings.ToUpper(s), ",") {
		if !isParamName(name) || len(names) == MaxParams {
			return nil, badValue(CodeProtocolError, "%.40q is not a list of parameter names", s)
		}
		names = append(names, ParamName(name))
	}
	return names, nil
}

// FormatInfo returns names as the value of an F: line.
func FormatInfo(names ...ParamName) string { return join(names, ",") }

// An Entity is a call agent that is notified, as in ca@ca1.example.net:2727 (7.2.1.3).
type Entity struct {
	Name string // may be empty
	Host string // a domain name in lower case, or an IP address without its brackets
	Port uint16 // zero stands for [CallAgentPort]
}

// ParseEntity reads the value of an N: line.
func ParseEntity(s string) (Entity, error) {
	bad := func() (Entity, error) {
		return Entity{}, badValue(CodeProtocolError, "%.80q is not a notified entity such as ca@ca1.example.net:2727", s)
	}
	var e Entity
	host := strings.TrimSpace(s)
	if name, rest, ok := strings.Cut(host, "@"); ok {
		e.Name, host = name, rest
	}
	if i := strings.LastIndexByte(host, ':'); i > strings.LastIndexByte(host, ']') {
		port, err := strconv.ParseUint(host[i+1:], 10, 16)
		if err != nil || port == 0 {
			return bad()
		}
		host, e.Port = host[:i], uint16(port)
	}
	if strings.HasPrefix(host, "[") && strings.HasSuffix(host, "]") {
		addr, err := netip.ParseAddr(host[1 : len(host)-1])
		if err != nil || addr.Zone() != "" {
			return bad()
		}
		host = addr.String()
	} else if host == "" || !every(host, func(c byte) bool { return isAlphanumeric(c) || c == '.' || c == '-' || c == '_' }) {
		return bad()
	}
	if len(host) > maxNamePart || len(e.Name) > maxNamePart || !every(e.Name, isVisible) {
		return bad()
	}
	e.Host = strings.ToLower(host)
	return e, nil
}

// String returns the value of an N: line.
func (e Entity) String() string {
	s := e.Host
	if _, err := netip.ParseAddr(s); err == nil {
		s = "[" + s + "]"
	}
	if e.Name != "" {
		s = e.Name + "@" + s
	}
	if e.Port != 0 {
		s += ":" + strconv.Itoa(int(e.Port))
	}
	return s
}

// SplitDescriptors cuts the SDP of an AUCX response that was asked for both
// session descriptions (7.3.7). One that does not exist is sent as v=0 alone,
// and comes back as nil. The results alias sdp.
func SplitDescriptors(sdp []byte) (local, remote []byte) {
	local, at := sdp, 0
	for line := range bytes.Lines(sdp) {
		if at > 0 && bytes.HasPrefix(line, []byte("v=")) {
			local, remote = sdp[:at], sdp[at:]
			break
		}
		at += len(line)
	}
	tidy := func(text []byte) []byte {
		body := bytes.TrimRight(text, " \t\r\n")
		if !bytes.Contains(body, []byte("\n")) {
			return nil
		}
		return text[:len(body)+bytes.IndexByte(text[len(body):], '\n')+1] // up to its last line end
	}
	return tidy(local), tidy(remote)
}

// JoinDescriptors returns session descriptions, the local one first, as the SDP of an AUCX response.
func JoinDescriptors(descriptors ...[]byte) []byte {
	parts := make([][]byte, len(descriptors))
	for i, text := range descriptors {
		if text = bytes.TrimSpace(text); len(text) == 0 {
			text = []byte("v=0")
		}
		parts[i] = slices.Concat(text, []byte("\r\n"))
	}
	return bytes.Join(parts, []byte("\r\n"))
}
