package settings

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tandemgw/tandem/ncs/digitmap"
)

// AnswerTimeout is how long an ordinary call may wait for its answer.
const AnswerTimeout = 3 * time.Minute

// Services is the [services] section.
type Services struct {
	// NoAnswer is how long a line rings before its call is forwarded.
	NoAnswer time.Duration
	Codes    []StarCode
}

// A StarCode is the keys that a subscriber dials for a command.
type StarCode struct {
	Command Command
	Keys    string
}

// A Command is something that a subscriber can ask for. The zero Command is none.
type Command uint8

// The commands.
const (
	HideNumber Command = iota + 1
	ShowNumber
	NoCallWaiting
	ForwardAlways
	ForwardAlwaysOff
	ForwardBusy
	ForwardBusyOff
	ForwardNoAnswer
	ForwardNoAnswerOff
	ForwardUnreachable
	ForwardUnreachableOff
	DoNotDisturb
	DoNotDisturbOff
	ReturnCall
	RejectAnonymous
	RejectAnonymousOff
	BlockCaller
	BlockCallerOff
	Pickup
	EchoTest
)

// commands has the key of each in [services], and its usual star code.
var commands = [...]struct{ key, code string }{
	HideNumber:            {"hide_number", "*67"},
	ShowNumber:            {"show_number", "*82"},
	NoCallWaiting:         {"no_call_waiting", "*70"},
	ForwardAlways:         {"forward_always", "*72"},
	ForwardAlwaysOff:      {"forward_always_off", "*73"},
	ForwardBusy:           {"forward_busy", "*90"},
	ForwardBusyOff:        {"forward_busy_off", "*91"},
	ForwardNoAnswer:       {"forward_no_answer", "*92"},
	ForwardNoAnswerOff:    {"forward_no_answer_off", "*93"},
	ForwardUnreachable:    {"forward_unreachable", "*94"},
	ForwardUnreachableOff: {"forward_unreachable_off", "*95"},
	DoNotDisturb:          {"do_not_disturb", "*78"},
	DoNotDisturbOff:       {"do_not_disturb_off", "*79"},
	ReturnCall:            {"return_call", "*69"},
	RejectAnonymous:       {"reject_anonymous", "*77"},
	RejectAnonymousOff:    {"reject_anonymous_off", "*87"},
	BlockCaller:           {"block_caller", "*60"},
	BlockCallerOff:        {"block_caller_off", "*80"},
	Pickup:                {"pickup", "*8"},
	EchoTest:              {"echo_test", ""},
}

func (s *Settings) readServices(t *table) {
	services := Services{NoAnswer: optional(t, "no_answer", `"20s"`, 20*time.Second, ringingTime)}
	plan, _ := digitmap.Parse(s.digitMap) // a bad one has had its fault
	for c := HideNumber; int(c) < len(commands); c++ {
		key, code := commands[c].key, StarCode{c, commands[c].code}
		if code.Keys = optional(t, key, fmt.Sprintf("%q", cmp.Or(code.Keys, "*43")), code.Keys, orEmpty("", keys)); code.Keys == "" {
			continue
		}
		if i := slices.IndexFunc(services.Codes, func(other StarCode) bool { return other.Keys == code.Keys }); i >= 0 {
			other := commands[services.Codes[i].Command].key
			if !t.has(key) {
				key, other = other, key
			}
			t.fault(key, fmt.Sprintf(`%s is the code of %s too; give one of them another, or "" to turn it off`, code.Keys, other))
		}
		for _, number := range s.Emergency.Numbers {
			if strings.HasPrefix(string(number), code.Keys) || strings.HasPrefix(code.Keys, string(number)) {
				t.fault(key, fmt.Sprintf("%s cannot be told from the emergency number %s; write a code that starts with *", code.Keys, number))
			}
		}
		for n := 1; n < len(code.Keys) && s.NCS != nil; n++ {
			if start := code.Keys[:n]; plan.Match(start) == digitmap.Match { // the shortest match wins (J.162 6.1.5)
				t.fault(key, fmt.Sprintf("the digit map ends a number at %s, so no line could dial %s; write another code as %s, or change [dialplan] digit_map", start, code.Keys, key))
				break
			}
		}
		services.Codes = append(services.Codes, code)
	}
	if s.NCS != nil {
		s.NCS.Services = services
	}
}

func ringingTime(s string) (time.Duration, error) {
	d, err := atLeast(time.Second)(s)
	if err == nil && d >= AnswerTimeout {
		err = fmt.Errorf("a call that is not answered ends after %v, and so would never be forwarded", AnswerTimeout)
	}
	return d, err
}

// keys reads a short code.
func keys(s string) (string, error) {
	const longest = 8
	if s == "" || len(s) > longest || strings.Trim(s, "0123456789*#") != "" {
		return "", fmt.Errorf("%q is not 1 to %d keys of a telephone", s, longest)
	}
	return s, nil
}
