package ncs

import (
	"slices"
	"strconv"
	"strings"
)

// A Switch is an option that is on, off or, as "", left to the gateway.
type Switch string

// The two settings of a [Switch].
const (
	On  Switch = "on"
	Off Switch = "off"
)

// A Range is a packetization period in milliseconds, or a range of them. Zero means none.
type Range struct{ Min, Max int }

// Exactly returns the range that holds only n.
func Exactly(n int) Range { return Range{n, n} }

// Contains reports whether n is in the range.
func (r Range) Contains(n int) bool { return r.Min <= n && n <= r.Max }

func (r Range) String() string {
	if r.Max <= r.Min {
		return strconv.Itoa(r.Min)
	}
	return strconv.Itoa(r.Min) + "-" + strconv.Itoa(r.Max)
}

// A Reservation asks for D-QoS resources (Table 10).
type Reservation string

// The values of dq-rr.
const (
	ReserveSend     Reservation = "sendresv"
	ReserveRecv     Reservation = "recvresv"
	ReserveSendRecv Reservation = "snrcresv"
	CommitSend      Reservation = "sendcomt"
	CommitRecv      Reservation = "recvcomt"
	CommitSendRecv  Reservation = "snrccomt"
)

// A FaxProcedure is a way to carry a fax call (RFC 5347).
type FaxProcedure string

// The values of fxr/fx.
const (
	FaxT38      FaxProcedure = "t38"
	FaxT38Loose FaxProcedure = "t38-loose"
	FaxGateway  FaxProcedure = "gw"
	FaxOff      FaxProcedure = "off"
)

// A CipherSuite is an authentication and an encryption algorithm, as in 62/51.
type CipherSuite string

// The suites that neither authenticate nor encrypt.
const (
	NullRTPSuite  CipherSuite = "60/50"
	NullRTCPSuite CipherSuite = "80/70"
)

// Options are the LocalConnectionOptions (7.2.2.3). A zero field is not written.
type Options struct {
	Period             Range    // p
	Periods            []int    // mp: one for each codec, where zero is "-"
	Codecs             []string // a, as in PCMU or image/t38
	EchoCancellation   Switch   // e
	SilenceSuppression Switch   // s
	TypeOfService      *uint8   // t

	Gate               uint32        // dq-gi
	Reservation        []Reservation // dq-rr
	Resource           uint32        // dq-ri
	ReserveDestination string        // dq-rd: an address in brackets, and perhaps a port

	RTPSuites  []CipherSuite  // sc-rtp
	RTCPSuites []CipherSuite  // sc-rtcp
	Fax        []FaxProcedure // fxr/fx

	// Extensions are the other options, as they were read: x-flower:daisy, b:64.
	Extensions []string
}

// ParseOptions reads the value of an L: line. With an error, it still returns all that it could read.
func ParseOptions(s string) (o Options, err error) {
	seen := map[string]bool{}
	for i, entry := range fields(s, ",") {
		key, value := cutOption(entry)
		switch {
		case i == MaxEvents:
			return o, badValue(CodeInconsistentOptions, "more than %d options", MaxEvents)
		case value == "":
			err = badValue(CodeInconsistentOptions, "option %.40q has no value", key)
		case seen[key]:
			err = badValue(CodeInconsistentOptions, "option %.40q is given twice", key)
		case !o.set(entry):
			err = badValue(CodeUnsupportedOptions, "option %.40q has a bad value", entry)
		}
		seen[key] = true
	}
	if o.Periods != nil && (len(o.Periods) != len(o.Codecs) || o.Periods[0] == 0 || o.Period != Range{}) {
		err = badValue(CodeInconsistentOptions, "mp needs one period for each codec, a number first, and no p")
	}
	return o, err
}

func cutOption(entry string) (key, value string) {
	key, value, _ = strings.Cut(entry, ":")
	return strings.ToLower(strings.TrimSpace(key)), strings.TrimSpace(value)
}

// set reads one option, and reports whether its value was good.
func (o *Options) set(entry string) bool {
	if strings.Count(entry, ";") >= MaxEvents {
		return false
	}
	switch key, value := cutOption(entry); key {
	case "p":
		low, high, isRange := strings.Cut(value, "-")
		if !isRange {
			high = low
		}
		r := Range{period(low), period(high)}
		return setIf(&o.Period, r, r.Min > 0 && r.Max >= r.Min)
	case "mp":
		var periods []int
		for _, text := range fields(value, ";") {
			if period(text) == 0 && text != "-" {
				return false
			}
			periods = append(periods, period(text))
		}
		return setIf(&o.Periods, periods, periods != nil)
	case "a":
		o.Codecs = fields(value, ";")
		return o.Codecs != nil
	case "e":
		return setSwitch(&o.EchoCancellation, value)
	case "s":
		return setSwitch(&o.SilenceSuppression, value)
	case "t":
		n, err := strconv.ParseUint(value, 16, 8)
		return setIf(&o.TypeOfService, new(uint8(n)), err == nil)
	case "dq-gi":
		n, err := strconv.ParseUint(value, 16, 32)
		return setIf(&o.Gate, uint32(n), err == nil)
	case "dq-ri":
		n, err := strconv.ParseUint(value, 16, 32)
		return setIf(&o.Resource, uint32(n), err == nil)
	case "dq-rr":
		list := words[Reservation](value, ";")
		known := []Reservation{ReserveSend, ReserveRecv, ReserveSendRecv, CommitSend, CommitRecv, CommitSendRecv}
		return setIf(&o.Reservation, list, !slices.ContainsFunc(list, func(r Reservation) bool { return !slices.Contains(known, r) }))
	case "dq-rd":
		_, err := ParseEntity(value)
		return setIf(&o.ReserveDestination, value, err == nil)
	case "sc-rtp":
		o.RTPSuites = words[CipherSuite](value, ";")
	case "sc-rtcp":
		o.RTCPSuites = words[CipherSuite](value, ";")
	case "fxr/fx":
		o.Fax = words[FaxProcedure](value, ";")
	default:
		o.Extensions = append(o.Extensions, entry)
	}
	return true
}

// period returns zero if text is not a number.
func period(text string) int {
	n, err := strconv.ParseUint(strings.TrimSpace(text), 10, 16)
	if err != nil {
		return 0
	}
	return int(n)
}

func setIf[T any](field *T, value T, good bool) bool {
	if good {
		*field = value
	}
	return good
}

func setSwitch(field *Switch, value string) bool {
	s := Switch(strings.ToLower(value))
	return setIf(field, s, s == On || s == Off)
}

// String returns the value of an L: line.
func (o Options) String() string {
	b := make([]byte, 0, 128) // each entry with a separator before it
	add := func(key, value string) {
		if value != "" {
			b = appendJoined(b, []string{", ", key, ":", value}, "")
		}
	}
	if o.Period != (Range{}) {
		add("p", o.Period.String())
	}
	periods := make([]string, len(o.Periods))
	for i, n := range o.Periods {
		if periods[i] = "-"; n != 0 {
			periods[i] = strconv.Itoa(n)
		}
	}
	add("mp", join(periods, ";"))
	add("a", join(o.Codecs, ";"))
	add("e", string(o.EchoCancellation))
	add("s", string(o.SilenceSuppression))
	if o.TypeOfService != nil {
		add("t", upperHex(uint32(*o.TypeOfService>>4))+upperHex(uint32(*o.TypeOfService&0x0f)))
	}
	if o.Gate != 0 {
		add("dq-gi", upperHex(o.Gate))
	}
	add("dq-rr", join(o.Reservation, ";"))
	if o.Resource != 0 {
		add("dq-ri", upperHex(o.Resource))
	}
	add("dq-rd", o.ReserveDestination)
	add("sc-rtp", join(o.RTPSuites, ";"))
	add("sc-rtcp", join(o.RTCPSuites, ";"))
	add("fxr/fx", join(o.Fax, ";"))
	for _, entry := range o.Extensions {
		b = append(append(b, ", "...), entry...)
	}
	return strings.TrimPrefix(string(b), ", ")
}

func upperHex(n uint32) string { return strings.ToUpper(strconv.FormatUint(uint64(n), 16)) }

// A Capability is one set of things that an endpoint can do together (7.2.2.4).
type Capability struct {
	Options
	Packages []Package // v; the first is the default
	Modes    []Mode    // m
	DQoS     bool      // dq-gi
}

// maxModes is twice as many as MGCP has.
const maxModes = 20

// ParseCapabilities reads the capabilities in a response to an AUEP: its A:
// lines or, from a gateway that sends none, its L: lines with the modes in M:.
// It skips what it cannot read, because no audit should fail for that.
func ParseCapabilities(response Params) []Capability {
	lines, modes := response.All(Capabilities), []Mode(nil)
	if len(lines) == 0 {
		lines, modes = response.All(LocalConnectionOptions), words[Mode](response.Get(ConnectionMode), ",")
		modes = modes[:min(len(modes), maxModes)] // every line gets a copy
	}
	var sets []Capability
	for _, line := range lines {
		if line == "" {
			continue
		}
		c := Capability{Modes: slices.Clone(modes)}
		for _, entry := range fields(line, ",") {
			switch key, value := cutOption(entry); key {
			case "v":
				c.Packages = nil
				for _, name := range words[string](value, ";") {
					if isWord(name) {
						c.Packages = append(c.Packages, Package(name))
					}
				}
			case "m":
				c.Modes = words[Mode](value, ";")
			case "dq-gi":
				c.DQoS = true
			default:
				c.set(entry)
			}
		}
		sets = append(sets, c)
	}
	return sets
}

// String returns the value of an A: line.
func (c Capability) String() string {
	entries := []string{c.Options.String()}
	if len(c.Packages) > 0 {
		entries = append(entries, "v:"+strings.ToUpper(join(c.Packages, ";")))
	}
	if len(c.Modes) > 0 {
		entries = append(entries, "m:"+join(c.Modes, ";"))
	}
	if c.DQoS {
		entries = append(entries, "dq-gi")
	}
	return strings.TrimPrefix(strings.Join(entries, ", "), ", ")
}
