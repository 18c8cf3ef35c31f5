package ncs

import (
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// An EventName is the code of an event or a signal, in lower case, or a range of them such as [0-9#*t].
type EventName string

// Events and signals of the line package (Appendix VII).
const (
	OffHook           EventName = "hd"
	OnHook            EventName = "hu"
	Flash             EventName = "hf"
	OperationComplete EventName = "oc"
	DigitTimer        EventName = "t"

	DialTone     EventName = "dl"
	Ringing      EventName = "rg"
	RingbackTone EventName = "rt"
	BusyTone     EventName = "bz"
	ReorderTone  EventName = "ro"
	CallerID     EventName = "ci"
	StutterTone  EventName = "sl"
	MessageLamp  EventName = "vmwi"
)

// MaxEvents is the longest list that [ParseEvents] takes.
const MaxEvents = 256

// An Event is one entry in a list of requested events, signals or observed
// events (7.2.2.8 to 7.2.2.11), as in L/rt@1A or hu(N).
type Event struct {
	Package    string // in lower case; "" is the endpoint's default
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
	if len(e.Name) != 1 || e.Package != "" && e.Package != "l" && e.Package != "d" {
		return 0, false
	}
	key = byte(unicode.ToUpper(rune(e.Name[0])))
	return key, strings.IndexByte("0123456789*#ABCD", key) >= 0
}

func (e Event) String() string {
	s := string(e.Name)
	if strings.HasPrefix(s, "[") {
		s = strings.ToUpper(s)
	}
	if e.Package != "" {
		s = strings.ToUpper(e.Package) + "/" + s
	}
	if e.Connection != "" {
		s += "@" + e.Connection
	}
	for _, group := range [][]string{e.Args, e.Params} {
		if len(group) > 0 {
			s += "(" + strings.Join(group, ",") + ")"
		}
	}
	return s
}

// FormatEvents returns a list as the value of a parameter line.
func FormatEvents(events ...Event) string {
	entries := make([]string, len(events))
	for i, e := range events {
		entries[i] = e.String()
	}
	return strings.Join(entries, ", ")
}

// ParseEvents reads the value of an R:, S: or O: line.
func ParseEvents(list string) ([]Event, error) {
	entries, err := splitList(list)
	if err != nil {
		return nil, fmt.Errorf("ncs: event list: %w", err)
	}
	var events []Event
	for _, entry := range entries {
		if entry == "" {
			continue
		}
		e, err := parseEvent(entry)
		if err != nil {
			return nil, fmt.Errorf("ncs: event %q: %w", entry, err)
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
		e.Package, name = pkg, rest
	}
	if name == "" || strings.ContainsAny(name, " \t\"/") {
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
		if *group, err = splitList(groups[1 : 1+end]); err != nil {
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

// splitList cuts at the commas that are outside parentheses and quotes.
func splitList(s string) ([]string, error) {
	var entries []string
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

// maxCallerText is more than any display shows.
const maxCallerText = 50

// NewCallerID returns the ci signal (Appendix VII). An empty number or name is
// shown as unavailable, and both are withheld if the caller is private.
func NewCallerID(at time.Time, number, name string, private bool) Event {
	field := func(text string) string {
		var ascii []byte
		for _, r := range norm.NFD.String(text) { // é becomes e and an accent, which is dropped
			if r >= ' ' && r <= '~' && len(ascii) < maxCallerText {
				ascii = append(ascii, byte(r))
			}
		}
		switch text := strings.TrimSpace(string(ascii)); {
		case private:
			return "P"
		case text == "":
			return "O"
		default:
			return `"` + strings.ReplaceAll(text, `"`, `""`) + `"` // 7.2.2.10
		}
	}
	return Event{Name: CallerID, Args: []string{at.Format("01/02/15/04"), field(number), field(name)}}
}
