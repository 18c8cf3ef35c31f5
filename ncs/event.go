package ncs

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// MaxEvents is the longest list that [ParseEvents] takes.
const MaxEvents = 256

// An Event is one entry in a list of requested events, signals or observed
// events (7.2.2.8 to 7.2.2.11), as in L/rt@1A or hu(N).
type Event struct {
	Package    Package // "" is the endpoint's default
	Name       EventName
	Connection string
	// Args are what stands in parentheses: the actions of a requested event, or
	// the parameters of any other. They are wire text, with their quotes.
	Args []string
	// Params are the second parentheses, which only a requested event has.
	Params []string
}

// Digit returns the key that e stands for: 0 to 9, *, # or A to D.
func (e Event) Digit() (key byte, ok bool) {
	// Devices report keys under the DTMF package of plain MGCP too.
	if len(e.Name) != 1 || !slices.Contains([]Package{"", PackageLine, PackageDTMF, PackageJapanese}, e.Package) {
		return 0, false
	}
	key = byte(unicode.ToUpper(rune(e.Name[0])))
	return key, strings.IndexByte("0123456789*#ABCD", key) >= 0
}

// Arg returns the value of a signal's parameter, written as to=6000 or as to(6000) (7.2.2.10).
func (e Event) Arg(name string) (value string, ok bool) {
	for _, arg := range e.Args {
		i := strings.IndexAny(arg, "=(")
		if i < 0 || !strings.EqualFold(strings.TrimSpace(arg[:i]), name) {
			continue
		}
		if value = arg[i+1:]; arg[i] == '(' {
			value = strings.TrimSuffix(value, ")")
		}
		return strings.TrimSpace(value), true
	}
	return "", false
}

func (e Event) String() string { return FormatEvents(e) }

func (e Event) appendTo(b []byte) []byte {
	if e.Package != "" {
		b = append(append(b, strings.ToUpper(string(e.Package))...), '/')
	}
	name := string(e.Name)
	if strings.HasPrefix(name, "[") {
		name = strings.ToUpper(name)
	}
	if b = append(b, name...); e.Connection != "" {
		b = append(append(b, '@'), e.Connection...)
	}
	for _, group := range [][]string{e.Args, e.Params} {
		if len(group) > 0 {
			b = append(appendJoined(append(b, '('), group, ","), ')')
		}
	}
	return b
}

// FormatEvents returns a list as the value of a parameter line.
func FormatEvents(events ...Event) string {
	b := make([]byte, 0, 256)
	for i, e := range events {
		if i > 0 {
			b = append(b, ", "...)
		}
		b = e.appendTo(b)
	}
	return string(b)
}

// ParseEvents reads the value of an R:, S:, O:, T: or ES: line.
func ParseEvents(list string) ([]Event, error) {
	entries, err := splitList(make([]string, 0, 16), list)
	if err != nil {
		return nil, badValue(CodeProtocolError, "event list: %v", err)
	}
	var events []Event
	for _, entry := range entries {
		if entry == "" {
			continue
		}
		e, err := parseEvent(entry)
		if err != nil {
			return nil, badValue(CodeProtocolError, "event %.40q: %v", entry, err)
		}
		if events == nil {
			events = make([]Event, 0, len(entries))
		}
		events = append(events, e)
	}
	return events, nil
}

func parseEvent(entry string) (Event, error) {
	var e Event
	name, groups := entry, ""
	if i := strings.IndexByte(entry, '('); i >= 0 {
		name, groups = strings.TrimSpace(entry[:i]), entry[i:]
	}
	name, e.Connection, _ = strings.Cut(name, "@")
	name = strings.ToLower(name)
	if pkg, rest, ok := strings.Cut(name, "/"); ok {
		e.Package, name = Package(strings.TrimSpace(pkg)), rest
	}
	name, e.Connection = strings.TrimSpace(name), strings.TrimSpace(e.Connection)
	if name == "" || strings.Contains(name, "/") || !isWord(string(e.Package)) || !isWord(name) || !isWord(e.Connection) {
		return e, errors.New("bad name")
	}
	e.Name = EventName(name)
	for _, group := range []*[]string{&e.Args, &e.Params} {
		if !strings.HasPrefix(groups, "(") {
			break
		}
		end, err := scan(groups[1:], ')')
		if err != nil || end == len(groups)-1 {
			return e, errUnbalanced
		}
		if *group, err = splitList(nil, groups[1:1+end]); err != nil {
			return e, err
		}
		groups = strings.TrimSpace(groups[end+2:])
	}
	if groups != "" {
		return e, errors.New("text after the parentheses")
	}
	return e, nil
}

var errUnbalanced = errors.New("unbalanced parentheses or quotes")

// splitList cuts at the commas that are outside parentheses and quotes. It appends to entries, which is empty.
func splitList(entries []string, s string) ([]string, error) {
	for len(entries) < MaxEvents {
		end, err := scan(s, ',')
		if err != nil {
			return nil, err
		}
		entries = append(entries, strings.TrimSpace(s[:end]))
		if end == len(s) {
			return entries, nil
		}
		s = s[end+1:]
	}
	return nil, fmt.Errorf("more than %d entries", MaxEvents)
}

// scan returns the index of the first stop outside parentheses and quotes, or len(s).
func scan(s string, stop byte) (int, error) {
	depth, quoted := 0, false
	for i := range len(s) {
		switch c := s[i]; {
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == stop && depth == 0:
			return i, nil
		case c == '(':
			depth++
		case c == ')':
			if depth--; depth < 0 {
				return 0, errUnbalanced
			}
		}
	}
	if depth != 0 || quoted {
		return 0, errUnbalanced
	}
	return len(s), nil
}
