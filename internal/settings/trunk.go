package settings

import (
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/dialplan"
)

// A Trunk is one [[trunk]] section.
type Trunk struct {
	Name string
	Transport
	Bearer
	FirstCIC, LastCIC bicc.CIC
	Prefixes          []dialplan.Key
	ViaHost           bool

	// Gateways name the BIWFs that carry its bearers. With none, the relay does.
	Gateways []string

	Setup Setup
	// Negotiates codecs on a delayed set-up, and AsksConnected for that word on an incoming forward one.
	Negotiates, AsksConnected bool
	// Q1912 maps causes to and from SIP by Q.1912.5, and not by RFC 3398.
	Q1912 bool

	// Overlap lets called numbers come in pieces, of at least MinDigits in all.
	Overlap   bool
	MinDigits int
	// Outgoing and Incoming change called numbers.
	Outgoing, Incoming  Rewrite
	AlwaysInternational bool

	// ControlsEven wins a dual seizure on the even CICs.
	ControlsEven bool
	// Reserved is how many CICs are kept for emergency calls.
	Reserved int
	// Blocked are ranges that are out of use.
	Blocked [][2]bicc.CIC
	// Grace is how long answered calls outlive the loss of every link.
	Grace time.Duration
}

// A Setup is one of the four ways to set up a bearer.
type Setup struct{ Delayed, Backward bool }

// A Rewrite takes digits off the front of a number, and then puts others there.
type Rewrite struct {
	Strip int
	Add   string
}

// Apply returns the digits as they are changed.
func (r Rewrite) Apply(digits string) string { return r.Add + digits[min(r.Strip, len(digits)):] }

// maxCICs is the most that one trunk has.
const maxCICs = 1 << 20

func (s *Settings) readTrunk(t *table) {
	faults := len(t.doc.faults)
	cics := required(t, "cics", `"1-1000"`, func(text string) ([2]uint64, error) {
		cics, err := span(0, math.MaxUint32)(text)
		if cics[1]-cics[0] >= maxCICs {
			err = fmt.Errorf("a trunk has at most %d", maxCICs)
		}
		return cics, err
	})
	hasCICs := len(t.doc.faults) == faults
	setup := optional(t, "setup", `"fast-forward"`, "fast-forward", oneOf("fast-forward", "delayed-forward", "delayed-backward", "fast-backward"))
	rewrite := func(strip, add string) Rewrite {
		return Rewrite{int(optional(t, strip, "2", 0, between(0, dialplan.MaxDigits))), optional(t, add, `"1010"`, "", orEmpty("", digits))}
	}
	trunk := Trunk{
		Name:     required(t, "name", `"exchange"`, text),
		FirstCIC: bicc.CIC(cics[0]),
		LastCIC:  bicc.CIC(cics[1]),
		ViaHost:  optional(t, "route", `"host"`, "", oneOf("host")) == "host",
		Prefixes: list(t, "prefixes", `["44"]`, s.prefix),
		Bearer:   s.readBearer(t),
		Gateways: s.readGateways(t),

		Setup:         Setup{Delayed: strings.HasPrefix(setup, "delayed"), Backward: strings.HasSuffix(setup, "backward")},
		Negotiates:    optional(t, "negotiate_codecs", "false", true, flag),
		AsksConnected: optional(t, "ask_connected", "true", false, flag),
		Q1912:         optional(t, "causes", `"q1912.5"`, "rfc3398", oneOf("rfc3398", "q1912.5")) == "q1912.5",

		Overlap:             optional(t, "overlap", "true", false, flag),
		MinDigits:           int(optional(t, "min_digits", "7", 3, between(1, dialplan.MaxDigits))),
		Outgoing:            rewrite("strip", "add"),
		Incoming:            rewrite("strip_incoming", "add_incoming"),
		AlwaysInternational: optional(t, "number_format", `"international"`, "national", oneOf("national", "international")) == "international",

		Reserved: int(optional(t, "emergency_reserve", "2", 0, between(0, int64(cics[1]-cics[0])+1))),
		Grace:    optional(t, "grace", `"30s"`, 30*time.Second, atLeast(0)),
		Blocked: list(t, "blocked", `["1-30"]`, func(text string) ([2]bicc.CIC, error) {
			blocked, err := span(cics[0], cics[1])(text)
			return [2]bicc.CIC{bicc.CIC(blocked[0]), bicc.CIC(blocked[1])}, err
		}),
	}
	trunk.Transport = s.readTransport(t, trunk.Name)
	if !hasCICs {
		trunk.FirstCIC, trunk.LastCIC = 1, 0 // none, which overlap no others
	}
	s.checkTrunk(t, trunk)
	controls := optional(t, "controls", `"even"`, "", oneOf("even", "odd"))
	trunk.ControlsEven = controls == "even" || controls == "" && trunk.OPC > trunk.DPC
	s.Trunks = append(s.Trunks, trunk)
}

func (s *Settings) checkTrunk(t *table, trunk Trunk) {
	if trunk.Name == HostRoute {
		t.fault("name", `"host" stands for the SIP server in [emergency] routes; give the trunk another name`)
	}
	for _, other := range s.Trunks {
		if other.Name == trunk.Name && trunk.Name != "" {
			t.fault("name", fmt.Sprintf("two trunks are named %q; give this one another name", trunk.Name))
		}
		sameExchange := trunk.OPC != trunk.DPC && other.OPC == trunk.OPC && other.DPC == trunk.DPC
		if sameExchange && max(other.FirstCIC, trunk.FirstCIC) <= min(other.LastCIC, trunk.LastCIC) {
			t.fault("cics", fmt.Sprintf("trunk %q has CICs %d-%d to the same exchange; write a range outside those", other.Name, other.FirstCIC, other.LastCIC))
		}
	}
}
