package h248

import (
	"encoding/hex"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"
)

// ContextID names a context.
type ContextID uint32

// The special contexts.
const (
	NullContext   ContextID = 0
	ChooseContext ContextID = 0xfffffffe
	AllContexts   ContextID = 0xffffffff
)

// String returns the text form: a number, "-", "$" or "*".
func (c ContextID) String() string {
	switch c {
	case NullContext:
		return "-"
	case ChooseContext:
		return "$"
	case AllContexts:
		return "*"
	}
	return strconv.FormatUint(uint64(c), 10)
}

// TerminationID names a termination. Parse gives it in lower case, except for Root.
//
// No standard maps names to the octets of BER. Here 20 00 00 01 is "t20000001", and other
// names cannot be sent in BER. A wildcard over part of such an id is followed by "/", by
// "$" or "*", and by its wildcard fields in hex, as in "t20000000/*d7".
type TerminationID string

// The special terminations.
const (
	Root              TerminationID = "ROOT"
	ChooseTermination TerminationID = "$"
	AllTerminations   TerminationID = "*"
)

const rootOctets = "\xff\xff\xff\xff\xff\xff\xff\xff"

// The parts of a wildcard field (H.248.1 A.1).
const (
	wildAll   = 0x80 // all, rather than choose
	wildBelow = 0x40 // the lower levels too
	wildBit   = 0x3f // the highest bit that is covered
)

// TerminationFromOctets names the termination with a BER id of 1 to 8 octets.
func TerminationFromOctets(id []byte) TerminationID {
	return TerminationID(appendTermination(make([]byte, 0, 17), id))
}

func appendTermination(b, id []byte) []byte {
	if string(id) == rootOctets {
		return append(b, Root...)
	}
	return hex.AppendEncode(append(b, 't'), id)
}

// Octets is the inverse of TerminationFromOctets. It fails for wildcards and other names.
func (t TerminationID) Octets() ([]byte, bool) { return t.appendOctets(nil) }

func (t TerminationID) appendOctets(b []byte) ([]byte, bool) {
	if strings.EqualFold(string(t), string(Root)) {
		return append(b, rootOctets...), true
	}
	if len(t) < 3 || len(t) > 17 || t[0]|0x20 != 't' || !Value(t[1:]).isOctets() {
		return b, false
	}
	return Value(t[1:]).appendOctets(b), true
}

// IsChoose reports whether the gateway is to choose all or part of the id.
func (t TerminationID) IsChoose() bool { return strings.Contains(string(t), "$") }

// IsWildcard reports whether t may stand for several terminations.
func (t TerminationID) IsWildcard() bool { return strings.Contains(string(t), "*") }

// Match reports whether id is t or fits its wildcards. No wildcard covers Root.
func (t TerminationID) Match(id TerminationID) bool {
	if t == id || id == Root {
		return t == id
	}
	if want, fields, ok := t.partial(); ok {
		got, _ := id.Octets()
		if len(got) != len(want) {
			return false
		}
		// With no naming scheme to give the levels, each bit is one.
		for _, f := range fields {
			for bit := int(f & wildBit); bit >= 0; bit-- {
				if i := len(got) - 1 - bit/8; i >= 0 {
					got[i] &^= 1 << (bit % 8)
					want[i] &^= 1 << (bit % 8)
				}
				if f&wildBelow == 0 {
					break
				}
			}
		}
		return string(got) == string(want)
	}
	parts := strings.Split(strings.ReplaceAll(string(t), "$", "*"), "*")
	rest, ok := strings.CutPrefix(string(id), parts[0])
	if !ok || len(parts) == 1 {
		return false
	}
	for _, part := range parts[1 : len(parts)-1] {
		if _, rest, ok = strings.Cut(rest, part); !ok {
			return false
		}
	}
	return strings.HasSuffix(rest, parts[len(parts)-1])
}

// partial splits a name such as t20000000/*d7.
func (t TerminationID) partial() (id, fields []byte, ok bool) {
	name, wild, _ := strings.Cut(string(t), "/")
	if len(wild) < 3 || wild[0] != '$' && wild[0] != '*' {
		return nil, nil, false
	}
	id, ok = TerminationID(name).Octets()
	fields, err := hex.DecodeString(wild[1:])
	return id, fields, ok && err == nil
}

// MID is a message identifier in text form: "[192.0.2.1]:2944", "<mg.example.net>:2944"
// (the ports are optional), "MTP{0a0b}" or a device name. Parse spells equal ones alike.
type MID string

// MIDFrom returns the MID of an address. A port of zero is left out.
func MIDFrom(a netip.AddrPort) MID { return MID(appendMID(make([]byte, 0, 64), a)) }

func appendMID(b []byte, a netip.AddrPort) []byte {
	b = append(b, '[')
	if addr := a.Addr().Unmap().WithZone(""); addr.IsValid() {
		b = addr.AppendTo(b)
	} else {
		b = append(b, addr.String()...)
	}
	if b = append(b, ']'); a.Port() != 0 {
		b = strconv.AppendUint(append(b, ':'), uint64(a.Port()), 10)
	}
	return b
}

func withPort(host string, port uint16) MID {
	if port == 0 {
		return MID(host)
	}
	return MID(host + ":" + strconv.Itoa(int(port)))
}

// ParseMID checks s and returns it as Parse would spell it.
func ParseMID(s string) (MID, error) {
	if a, ok := MID(s).address(); ok {
		return MIDFrom(a), nil
	}
	lower := strings.ToLower(s)
	if host, port, ok := MID(lower).HostPort(); ok {
		if s[0] == '<' && len(host) <= 64 && madeOf(host, &domainChars) && host[0] != '-' && host[0] != '.' {
			return withPort("<"+host+">", port), nil
		}
	} else if code, ok := strings.CutPrefix(lower, "mtp{"); ok {
		code, ok = strings.CutSuffix(code, "}")
		if len(code)%2 == 1 {
			code = "0" + code
		}
		if b, err := hex.DecodeString(code); ok && err == nil && len(b) >= 2 && len(b) <= 4 {
			return MID("MTP{" + code + "}"), nil
		}
	} else if isPath(s) {
		return MID(lower), nil
	}
	return "", fmt.Errorf("h248: %.80q is not a message identifier", s)
}

// HostPort returns the address or domain name in m, and its port or zero.
func (m MID) HostPort() (host string, port uint16, ok bool) {
	if m == "" || m[0] != '[' && m[0] != '<' {
		return "", 0, false
	}
	end := "]"
	if m[0] == '<' {
		end = ">"
	}
	host, rest, ok := strings.Cut(string(m[1:]), end)
	if !ok || rest == "" {
		return host, 0, ok
	}
	n, err := strconv.ParseUint(rest[1:], 10, 16)
	return host, uint16(n), rest[0] == ':' && err == nil
}

// AddrPort returns the IP address in m, if it has one, and its port or zero.
func (m MID) AddrPort() (netip.AddrPort, bool) {
	host, port, ok := m.HostPort()
	a, err := netip.ParseAddr(host)
	return netip.AddrPortFrom(a, port), ok && err == nil && m[0] == '['
}

// address is AddrPort for the addresses that a MID may hold: those with no zone.
func (m MID) address() (netip.AddrPort, bool) {
	if !strings.HasPrefix(string(m), "[") {
		return netip.AddrPort{}, false
	}
	a, ok := m.AddrPort()
	return a, ok && a.Addr().Zone() == ""
}

// isPath reports whether s is a pathNAME (H.248.1 B.2).
func isPath(s string) bool {
	name := strings.TrimPrefix(s, "*")
	return len(s) <= 64 && madeOf(name, &pathChars) && isLetter(name[0])
}

// Timestamp is a time in the form yyyymmddThhmmsscc, where cc counts hundredths of a second.
type Timestamp string

const timestampLayout = "20060102T150405.00"

// TimestampFrom returns the Timestamp of t, in UTC.
func TimestampFrom(t time.Time) Timestamp {
	return Timestamp(strings.Replace(t.UTC().Format(timestampLayout), ".", "", 1))
}

// Time reads the Timestamp as UTC. It fails if that is absent or no date.
func (t Timestamp) Time() (time.Time, bool) {
	if !t.valid() {
		return time.Time{}, false
	}
	at, err := time.Parse(timestampLayout, string(t[:15]+"."+t[15:]))
	return at, err == nil
}

func (t Timestamp) valid() bool {
	return len(t) == 17 && t[8] == 'T' && isDigits(string(t[:8])) && isDigits(string(t[9:]))
}
