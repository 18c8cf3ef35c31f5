package settings

import (
	"encoding/json"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/tandemgw/tandem/internal/dialplan"
)

// understand notes what a key has come to mean.
func (t *table) understand(key string, value any) { t.understood[key] = value }

// shown gives a value the form that it has in the file. It returns nil for what has no such form, or means "not set".
func shown(value any) any {
	switch v := value.(type) {
	case bool, int64:
		return v
	case time.Duration:
		if v != 0 {
			return v.String()
		}
	case netip.Prefix:
		return v.String()
	}
	if v := reflect.ValueOf(value); v.Kind() == reflect.String && v.Len() > 0 {
		return v.String()
	}
	return nil
}

func asUnderstood(written, result any) any {
	if value := shown(result); value != nil {
		return value
	}
	return written
}

// MarshalJSON gives the settings as they were understood: the file's keys, the defaults
// that apply, the lines and the warnings. It never gives a secret.
func (s *Settings) MarshalJSON() ([]byte, error) {
	all := maps.Clone(s.root.understood)
	lines, warnings := []lineJSON{}, []string{}
	if s.NCS != nil {
		for i := range s.NCS.Lines {
			lines = append(lines, s.NCS.Lines[i].asJSON())
		}
	}
	for _, w := range s.Warnings {
		warnings = append(warnings, w.String())
	}
	all["lines"], all["warnings"] = lines, warnings
	return json.Marshal(all)
}

// A lineJSON is named as the columns are.
type lineJSON struct {
	Number   string `json:"number"`
	E164     bool   `json:"e164,omitempty"`
	Endpoint string `json:"endpoint"`
	Name     string `json:"name"`
	Address  string `json:"address"`

	Route    string    `json:"route,omitempty"`
	Profile  Profile   `json:"profile,omitempty"`
	Digits   DigitMode `json:"digits"`
	Redirect string    `json:"redirect,omitempty"`
	Zone     string    `json:"time_zone"`
	Location string    `json:"location,omitempty"`

	User           string `json:"sip_user,omitempty"`
	Password       string `json:"sip_password,omitempty"`
	MessageWaiting bool   `json:"message_waiting,omitempty"`

	HideNumber      bool `json:"hide_number,omitempty"`
	CallWaiting     bool `json:"call_waiting,omitempty"`
	ThreeWay        bool `json:"three_way,omitempty"`
	Transfer        bool `json:"transfer,omitempty"`
	Forwarding      bool `json:"forwarding,omitempty"`
	DoNotDisturb    bool `json:"do_not_disturb,omitempty"`
	ReturnCall      bool `json:"return_call,omitempty"`
	RejectAnonymous bool `json:"reject_anonymous,omitempty"`
	BlockCaller     bool `json:"block_caller,omitempty"`
	Metering        bool `json:"metering,omitempty"`

	PickupGroup string            `json:"pickup_group,omitempty"`
	HotLine     string            `json:"hot_line,omitempty"`
	Barred      []dialplan.Number `json:"barred,omitempty"`
	Always      string            `json:"forward_always,omitempty"`
	Busy        string            `json:"forward_busy,omitempty"`
	NoAnswer    string            `json:"forward_no_answer,omitempty"`
	Unreachable string            `json:"forward_unreachable,omitempty"`
}

func (l *Line) asJSON() lineJSON {
	j := lineJSON{
		Number: l.Number.Digits(), E164: l.Number.IsGlobal(), Endpoint: l.Endpoint.String(), Name: l.Name, Address: l.Address.written(),
		Profile: l.Profile, Digits: l.Digits, Redirect: l.Redirect, Zone: fmt.Sprint(l.Zone), Location: l.Location,
		HideNumber: l.HideNumber, CallWaiting: l.CallWaiting, ThreeWay: l.ThreeWay, Transfer: l.Transfer, Forwarding: l.Forwarding,
		DoNotDisturb: l.DoNotDisturb, ReturnCall: l.ReturnCall, RejectAnonymous: l.RejectAnonymous, BlockCaller: l.BlockCaller, Metering: l.Metering,
		PickupGroup: l.PickupGroup, HotLine: l.HotLine.Digits(), Barred: l.Barred,
		Always: l.Forwards.Always.Digits(), Busy: l.Forwards.Busy.Digits(),
		NoAnswer: l.Forwards.NoAnswer.Digits(), Unreachable: l.Forwards.Unreachable.Digits(),
	}
	if l.ViaHost {
		j.Route = HostRoute
	}
	if l.Account != nil {
		j.User, j.Password, j.MessageWaiting = l.Account.User, hidden, l.Account.MessageSummary
	}
	return j
}

// written returns the address as its column takes it.
func (a Address) written() string {
	switch {
	case a.Dynamic:
		return "dynamic"
	case a.IP.IsValid():
		return netip.AddrPortFrom(a.IP, a.Port).String()
	}
	return net.JoinHostPort(strings.ToLower(a.Host), strconv.Itoa(int(a.Port)))
}
