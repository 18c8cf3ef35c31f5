package settings

import (
	"fmt"
	"net/netip"
	"strings"
	"time"
	_ "time/tzdata" // the binary may run where there is no zone database

	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/ncs"
)

// NCS is the [ncs] section, with the lines that it names and their services.
type NCS struct {
	Listen netip.AddrPort
	// Name is our notified entity; "" leaves each MTA with the one that it has.
	Name       string
	Allow      []netip.Prefix
	Lines      []Line
	Interfaces []Interface
	// DigitMap is the dial plan's alternatives, with no parentheses around them.
	DigitMap string
	// KeepAlive is how often each line is audited; 0 is never.
	KeepAlive time.Duration
	// Loop has MTAs go on notifying without a new request (J.162 6.4.3.1).
	Loop     bool
	Zone     *time.Location
	Services Services
	Tariffs  map[dialplan.Key]*Tariff // by prefix
	// Digest is the same for the same lines. Only a cluster has it.
	Digest string

	profile Profile
	zones   map[string]*time.Location
}

// A Line is one row of lines.csv.
type Line struct {
	Number   dialplan.Number // normalised
	Endpoint ncs.Endpoint
	Name     string
	Address  Address
	// Redirect is the notified entity of another call agent, which is to have the line.
	Redirect string
	Location string
	// Group is the one in which it moves between the nodes of a cluster.
	Group   uint8
	Account *Account
	*Subscription
}

// A Profile is the dialect that an MTA speaks. "" is PacketCable, until the MTA shows that it is plain MGCP.
type Profile string

// The profiles.
const (
	PacketCable Profile = "packetcable"
	MGCP10      Profile = "mgcp-1.0"
	MGCP01      Profile = "mgcp-0.1"
	Japanese    Profile = "japanese"
	European    Profile = "european"
)

var parseProfile = oneOf(PacketCable, MGCP10, MGCP01, Japanese, European)

// A DigitMode says how an MTA passes the keys that are pressed in a call.
type DigitMode string

// The digit modes.
const (
	DigitsInBand    DigitMode = "in-band"
	DigitsAsEvents  DigitMode = "events"
	DigitsSignalled DigitMode = "signal"
)

// An Address says where a line's MTA is. Exactly one of IP, Host and Dynamic is set.
type Address struct {
	IP      netip.Addr
	Host    string
	Dynamic bool
	Port    uint16
}

// An Account is a line's registration with a SIP provider.
type Account struct {
	User, Password string
	MessageSummary bool
}

func (s *Settings) readNCS(t *table) (linesFile string) {
	n := &NCS{
		Listen:     required(t, "listen", `"192.0.2.1:2727"`, listenAddress),
		Allow:      list(t, "allow", `["10.0.0.0/8"]`, network),
		Interfaces: s.readInterfaces(t, "media", "media_advertise"),
		DigitMap:   s.digitMap,
		KeepAlive:  optional(t, "keep_alive", `"2m"`, 2*time.Minute, atLeast(0)),
		Loop:       optional(t, "quarantine", `"loop"`, "step", oneOf("step", "loop")) == "loop",
		Tariffs:    map[dialplan.Key]*Tariff{},
		profile:    optional(t, "profile", `"european"`, "", parseProfile),
		zones:      map[string]*time.Location{},
	}
	if addr := n.Listen.Addr(); !addr.IsUnspecified() {
		n.Name = fmt.Sprintf("ca@[%s]:%d", addr, n.Listen.Port())
	}
	n.Name = optional(t, "name", `"ca@agent1.example.net:2727"`, n.Name, func(name string) (string, error) {
		if !strings.Contains(name[strings.LastIndexByte(name, ']')+1:], ":") && n.Listen.Port() != ncs.CallAgentPort {
			name = fmt.Sprint(name, ":", n.Listen.Port()) // or the MTA would send to 2727
		}
		return notifiedEntity(name)
	})
	n.Zone = optional(t, "time_zone", `"America/New_York"`, time.Local, n.zone)
	s.NCS = n
	if s.copies != "" {
		return required(t, "lines", `"lines.csv"`, t.file)
	}
	return required(t, "lines", `"lines.csv"`, t.existingFile)
}

func notifiedEntity(s string) (string, error) {
	entity, err := ncs.ParseEntity(s)
	if err != nil {
		return "", fmt.Errorf("%q is not the name of a call agent", s)
	}
	return entity.String(), nil
}

// zone reads each zone once, however many lines are in it.
func (n *NCS) zone(name string) (zone *time.Location, err error) {
	if n.zones[name] == nil {
		if n.zones[name], err = time.LoadLocation(name); err != nil {
			err = fmt.Errorf("%q is not a time zone", name)
		}
	}
	return n.zones[name], err
}
