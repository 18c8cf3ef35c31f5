package settings

import (
	"encoding/binary"
	"fmt"
	"regexp"
	"strings"
	"time"
	"unicode"

	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/internal/settings/sheet"
)

// A Subscription is those columns of lines.csv that are usually alike in many rows, which then share it.
type Subscription struct {
	Profile Profile
	Digits  DigitMode
	Zone    *time.Location
	// ViaHost sends every call from the line to the host.
	ViaHost bool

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

// subscription returns the row's, which is that of an earlier row if those cells are the same.
func (s *Settings) subscription(r *row) *Subscription {
	const maxShared = 4096
	key := make([]byte, 0, 256)
	for _, i := range r.subscriptionPlaces {
		key = append(binary.AppendUvarint(key, uint64(len(r.at(i)))), r.at(i)...)
	}
	if shared := r.subscriptions[string(key)]; shared != nil {
		return shared
	}
	remarks := len(r.faults) + len(r.warnings)
	own := s.readSubscription(r)
	if len(r.faults)+len(r.warnings) == remarks && len(r.subscriptions) < maxShared { // each row gets its own faults
		r.subscriptions[string(key)] = own
	}
	return own
}

var (
	parseRoute  = oneOf(HostRoute, "")
	parseDigits = oneOf(DigitsInBand, DigitsAsEvents, DigitsSignalled)
)

func (s *Settings) readSubscription(r *row) *Subscription {
	on := func(column string) bool { return cell(r, column, "yes or no", yesOrNo) }
	number := func(column string) dialplan.Number {
		return cell(r, column, "5550100, or leave it empty", orEmpty("", s.number))
	}
	return &Subscription{
		ViaHost: cell(r, "route", "host, or leave it empty", parseRoute) != "",
		Profile: cell(r, "profile", "packetcable, or leave it empty", orEmpty(s.NCS.profile, parseProfile)),
		Digits:  cell(r, "digits", "in-band, events or signal", orEmpty(DigitsInBand, parseDigits)),
		Zone:    cell(r, "time_zone", "America/New_York", orEmpty(s.NCS.Zone, s.NCS.zone)),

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
