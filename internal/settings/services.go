package settings

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/internal/settings/sheet"
)

// A Subscription is the services of one line.
type Subscription struct {
	HideNumber, CallWaiting, ThreeWay, Transfer, Forwarding bool
	DoNotDisturb, ReturnCall, RejectAnonymous, BlockCaller  bool
	Metering                                                bool
	PickupGroup                                             string
	HotLine                                                 dialplan.Number
	// Barred holds prefixes, as they are dialled or with a +.
	Barred []dialplan.Number
	// Forwards are the operator's. The subscriber's own come first.
	Forwards Forwards
}

// Forwards are where a line's calls go instead. "" is nowhere.
type Forwards struct {
	Always      dialplan.Number `json:"always,omitempty"`
	Busy        dialplan.Number `json:"busy,omitempty"`
	NoAnswer    dialplan.Number `json:"no_answer,omitempty"`
	Unreachable dialplan.Number `json:"unreachable,omitempty"`
}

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

// A Command is something that a subscriber can ask for. Its value is its key in [services].
type Command string

// The commands.
const (
	HideNumber            Command = "hide_number"
	ShowNumber            Command = "show_number"
	NoCallWaiting         Command = "no_call_waiting"
	ForwardAlways         Command = "forward_always"
	ForwardAlwaysOff      Command = "forward_always_off"
	ForwardBusy           Command = "forward_busy"
	ForwardBusyOff        Command = "forward_busy_off"
	ForwardNoAnswer       Command = "forward_no_answer"
	ForwardNoAnswerOff    Command = "forward_no_answer_off"
	ForwardUnreachable    Command = "forward_unreachable"
	ForwardUnreachableOff Command = "forward_unreachable_off"
	DoNotDisturb          Command = "do_not_disturb"
	DoNotDisturbOff       Command = "do_not_disturb_off"
	ReturnCall            Command = "return_call"
	RejectAnonymous       Command = "reject_anonymous"
	RejectAnonymousOff    Command = "reject_anonymous_off"
	BlockCaller           Command = "block_caller"
	BlockCallerOff        Command = "block_caller_off"
	Pickup                Command = "pickup"
	EchoTest              Command = "echo_test"
)

var defaultCodes = []StarCode{
	{HideNumber, "*67"}, {ShowNumber, "*82"}, {NoCallWaiting, "*70"},
	{ForwardAlways, "*72"}, {ForwardAlwaysOff, "*73"}, {ForwardBusy, "*90"}, {ForwardBusyOff, "*91"},
	{ForwardNoAnswer, "*92"}, {ForwardNoAnswerOff, "*93"}, {ForwardUnreachable, "*94"}, {ForwardUnreachableOff, "*95"},
	{DoNotDisturb, "*78"}, {DoNotDisturbOff, "*79"}, {ReturnCall, "*69"}, {RejectAnonymous, "*77"}, {RejectAnonymousOff, "*87"},
	{BlockCaller, "*60"}, {BlockCallerOff, "*80"}, {Pickup, "*8"}, {EchoTest, ""},
}

// Has reports whether the line may use a command.
func (s *Subscription) Has(c Command) bool {
	switch c {
	case HideNumber, ShowNumber, EchoTest:
		return true
	case NoCallWaiting:
		return s.CallWaiting
	case DoNotDisturb, DoNotDisturbOff:
		return s.DoNotDisturb
	case ReturnCall:
		return s.ReturnCall
	case RejectAnonymous, RejectAnonymousOff:
		return s.RejectAnonymous
	case BlockCaller, BlockCallerOff:
		return s.BlockCaller
	case Pickup:
		return s.PickupGroup != ""
	default:
		return s.Forwarding
	}
}

func (s *Settings) readServices(t *table) {
	services := Services{NoAnswer: optional(t, "no_answer", `"20s"`, 20*time.Second, atLeast(time.Second))}
	for _, code := range defaultCodes {
		key := string(code.Command)
		if code.Keys = optional(t, key, fmt.Sprintf("%q", cmp.Or(code.Keys, "*43")), code.Keys, orEmpty("", keys)); code.Keys == "" {
			continue
		}
		if i := slices.IndexFunc(services.Codes, func(other StarCode) bool { return other.Keys == code.Keys }); i >= 0 {
			other := string(services.Codes[i].Command)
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
		services.Codes = append(services.Codes, code)
	}
	if s.NCS != nil {
		s.NCS.Services = services
	}
}

// keys reads a short code.
func keys(s string) (string, error) {
	const longest = 8
	if s == "" || len(s) > longest || strings.Trim(s, "0123456789*#") != "" {
		return "", fmt.Errorf("%q is not 1 to %d keys of a telephone", s, longest)
	}
	return s, nil
}

func (s *Settings) readSubscription(r *row, line *Line) {
	on := func(column string) bool { return cell(r, column, "yes or no", yesOrNo) }
	number := func(column string) dialplan.Number {
		return cell(r, column, "5550100, or leave it empty", orEmpty("", s.number))
	}
	line.Subscription = Subscription{
		HideNumber: on("hide_number"), CallWaiting: on("call_waiting"), ThreeWay: on("three_way"), Transfer: on("transfer"),
		Forwarding: on("forwarding"), DoNotDisturb: on("do_not_disturb"), ReturnCall: on("return_call"),
		RejectAnonymous: on("reject_anonymous"), BlockCaller: on("block_caller"), Metering: on("metering"),
		PickupGroup: strings.ToLower(cell(r, "pickup_group", "sales", sheet.Code)), HotLine: number("hot_line"),
		Barred:   cell(r, "barred", "011 1900 +882", r.prefixes),
		Forwards: Forwards{number("forward_always"), number("forward_busy"), number("forward_no_answer"), number("forward_unreachable")},
	}
}

// ambiguous is a list of prefixes that could as well be one, with thousands or a decimal comma.
var ambiguous = regexp.MustCompile(`^[1-9]\d?([, ]\d{3})+$|^[1-9]\d*,00?$`)

func (r *row) prefixes(list string) (all []dialplan.Number, err error) {
	if ambiguous.MatchString(list) {
		r.warn(fmt.Sprintf("barred: %q is read as several prefixes; write one with no separator, or several with | between them", list))
	} else if sheet.IsRounded(list) { // which may have a decimal comma
		if list, err = sheet.Code(list); err != nil {
			return nil, err
		}
	}
	for text := range strings.FieldsFuncSeq(list, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(",;|", r) }) {
		prefix, err := after(sheet.Number, dialplan.Parse)(text)
		if err != nil {
			return nil, err
		}
		all = append(all, prefix)
	}
	return all, nil
}
