package ncs

import (
	"slices"
	"strings"
)

// MaxNesting is how deep [ParseActions] lets one embedded request stand in
// another. J.162 asks for one level (6.3.1).
const MaxNesting = 4

// A Handling says what becomes of a requested event when it occurs (Table 16).
type Handling string

// The actions that exclude each other.
const (
	NotifyAtOnce    Handling = "N"
	Accumulate      Handling = "A"
	AccumulateByMap Handling = "D"
	Ignore          Handling = "I"
)

// Actions are what stands in parentheses after a requested event (7.2.2.9).
type Actions struct {
	// Handling is empty if none is given. The event is then notified, unless
	// Request or Modes say what else to do.
	Handling    Handling
	KeepSignals bool             // K
	Request     *EmbeddedRequest // E
	Modes       []ModeChange     // C
	Extensions  []string         // other actions, as they were read
}

// An EmbeddedRequest takes effect when its event occurs.
type EmbeddedRequest struct {
	Events   []Event // R
	Signals  []Event // S
	DigitMap string  // D
}

// A ModeChange is one step of an embedded ModifyConnection.
type ModeChange struct {
	Mode       Mode
	Connection string // an id, or $ for the connection of the same command
}

func (m ModeChange) String() string { return "M(" + string(m.Mode) + "(" + m.Connection + "))" }

// Args returns the actions as the [Event.Args] of a requested event.
func (a Actions) Args() []string {
	var args []string
	if a.Handling != "" {
		args = append(args, string(a.Handling))
	}
	if a.KeepSignals {
		args = append(args, "K")
	}
	if r := a.Request; r != nil {
		var parts []string
		for _, part := range [][2]string{{"R", FormatEvents(r.Events...)}, {"S", FormatEvents(r.Signals...)}, {"D", r.DigitMap}} {
			if part[1] != "" {
				parts = append(parts, part[0]+"("+part[1]+")")
			}
		}
		args = append(args, "E("+strings.Join(parts, ",")+")")
	}
	if len(a.Modes) > 0 {
		changes := make([]string, len(a.Modes))
		for i, m := range a.Modes {
			changes[i] = m.String()
		}
		args = append(args, "C("+strings.Join(changes, ",")+")")
	}
	return append(args, a.Extensions...)
}

func (a Actions) String() string { return strings.Join(a.Args(), ",") }

// ParseActions reads the [Event.Args] of a requested event, and checks those of
// every request embedded in them.
func ParseActions(args []string) (Actions, error) { return parseActions(args, 0) }

func parseActions(args []string, depth int) (Actions, error) {
	var a Actions
	for _, arg := range args {
		var err error
		switch letter, inner, isCall := cutCall(arg); {
		case arg == "":
		case !isCall && slices.Contains([]Handling{NotifyAtOnce, Accumulate, AccumulateByMap, Ignore}, Handling(letter)):
			if a.Handling != "" {
				err = badValue(CodeInvalidAction, "actions %s and %s exclude each other", a.Handling, letter)
			}
			a.Handling = Handling(letter)
		case !isCall && letter == "K":
			a.KeepSignals = true
		case isCall && letter == "E" && a.Request == nil:
			a.Request, err = parseEmbeddedRequest(inner, depth+1)
		case isCall && letter == "C" && a.Modes == nil:
			a.Modes, err = parseModeChanges(inner)
		case len(letter) == 1:
			err = badValue(CodeInvalidAction, "action %.40q is unknown, incomplete or given twice", arg)
		default:
			a.Extensions = append(a.Extensions, arg)
		}
		if err != nil {
			return Actions{}, err
		}
	}
	return a, nil
}

// cutCall cuts name(inner), and returns the name in upper case.
func cutCall(s string) (name, inner string, ok bool) {
	name, inner, ok = strings.Cut(s, "(")
	inner, closed := strings.CutSuffix(inner, ")")
	return strings.ToUpper(strings.TrimSpace(name)), strings.TrimSpace(inner), ok && closed
}

func parseEmbeddedRequest(text string, depth int) (*EmbeddedRequest, error) {
	if depth > MaxNesting {
		return nil, badValue(CodeInvalidAction, "requests are embedded more than %d deep", MaxNesting)
	}
	parts, err := splitList(nil, text)
	if err != nil {
		return nil, badValue(CodeProtocolError, "embedded request: %v", err)
	}
	r, left := new(EmbeddedRequest), []string{"R", "S", "D"}
	for _, part := range parts {
		if part == "" {
			continue
		}
		letter, inner, ok := cutCall(part)
		i := slices.Index(left, letter)
		if !ok || i < 0 {
			return nil, badValue(CodeInvalidAction, "an embedded request has R, S and D once each, and not %.40q", part)
		}
		left = slices.Delete(left, i, i+1)
		switch letter {
		case "R":
			r.Events, err = ParseEvents(inner)
		case "S":
			r.Signals, err = ParseEvents(inner)
		case "D":
			r.DigitMap = inner
		}
		if err != nil {
			return nil, err
		}
	}
	for _, e := range r.Events {
		if _, err := parseActions(e.Args, depth); err != nil {
			return nil, err
		}
	}
	return r, nil
}

func parseModeChanges(text string) ([]ModeChange, error) {
	parts, err := splitList(nil, text)
	if err != nil {
		return nil, badValue(CodeProtocolError, "embedded ModifyConnection: %v", err)
	}
	var changes []ModeChange
	for _, part := range parts {
		letter, inner, _ := cutCall(part)
		name, id, ok := cutCall(inner)
		if !ok || letter != "M" || id == "" || strings.ContainsAny(id, `(), "`) {
			return nil, badValue(CodeInvalidAction, "%.40q is not M(mode(connection))", part)
		}
		mode, err := ParseMode(name)
		if err != nil {
			return nil, err
		}
		changes = append(changes, ModeChange{mode, id})
	}
	return changes, nil
}
