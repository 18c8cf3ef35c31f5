package settings

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/bicc/m3ua"
	"github.com/tandemgw/tandem/internal/media"
)

// BIWF is the [biwf] section, which only tandem biwf uses.
type BIWF struct {
	H248
	// Controllers are empty on M3UA, where the one controller is at DPC.
	Controllers []netip.AddrPort
	DPC         m3ua.PointCode
	// RegisterWithin bounds the random wait before the first registration.
	// KeepAlive is the silence after which a controller is probed; 0 is never.
	RegisterWithin, KeepAlive, Drain time.Duration

	// Contexts is the most at once, of which EmergencyReserve are for emergency calls alone.
	// Terminations is how many the relay has ports for.
	Contexts, EmergencyReserve, Terminations int

	Bearer     Bearer
	IgnoreEcho bool
	// Groups are by the octets of their ids.
	Groups        map[string][]Interface
	Tones         map[h248.Name]*media.Sound
	Announcements map[int]*media.Sound
}

// LoadBIWF reads those sections of a settings file that tandem biwf uses.
func LoadBIWF(path string) (*Settings, error) {
	s, err := loadSections(path, "biwf", "media", "tones", "link", "log")
	if err == nil && s.BIWF == nil {
		return nil, Faults{{path, 1, `there is no [biwf] section; add one with, for example, listen = "192.0.2.10:2944" and controller = "192.0.2.1:2944"`}}
	}
	return s, err
}

func (s *Settings) readBIWF(t *table) {
	b := &BIWF{
		H248:           s.readH248(t),
		RegisterWithin: optional(t, "register_within", `"30s"`, 500*time.Millisecond, atLeast(0)),
		KeepAlive:      optional(t, "keep_alive", `"5s"`, 5*time.Second, atLeast(0)),
		Drain:          optional(t, "drain", `"30s"`, DefaultDrain, atLeast(0)),
		IgnoreEcho:     optional(t, "echo_canceller", `"ignore"`, "decline", oneOf("decline", "ignore")) == "ignore",
		Bearer: Bearer{
			Codecs: s.Media.Codecs, Interfaces: s.Media.Interfaces,
			PCMPtime:    optional(t, "ptime", "20", 5, pcmPtime),
			IPBCP:       int(optional(t, "ipbcp", "2", 1, between(1, 2))),
			T1:          optional(t, "ipbcp_t1", `"5s"`, 5*time.Second, ipbcpTimer),
			T2:          optional(t, "ipbcp_t2", `"5s"`, 5*time.Second, ipbcpTimer),
			DefaultIPv6: len(s.Media.Interfaces) > 0 && s.Media.Interfaces[0].Addr.Is6(),
		},
	}
	b.readControllers(t)
	t.withDefaults("groups", func(t *table) { b.Groups = s.readGroups(t) })
	t.withDefaults("tones", func(t *table) { b.Tones = s.readSignals(t) })
	t.withDefaults("announcements", func(t *table) { b.Announcements = readRecordings(t) })

	engine := s.Media.Engine
	pairs := max((int(engine.LastPort)+1-int(engine.FirstPort+engine.FirstPort%2))/2, 2) // on each address
	b.Terminations = pairs * len(engine.Addrs)
	b.Contexts = int(optional(t, "contexts", "1000", int64(pairs/2), between(1, int64(b.Terminations))))
	const reservedShare = 50 // one context in so many
	usual := min((b.Contexts+reservedShare-1)/reservedShare, b.Contexts/10)
	b.EmergencyReserve = int(optional(t, "emergency_reserve", "10", int64(usual), between(0, int64(min(b.Contexts, b.Terminations/2)-1))))
	s.BIWF = b
}

func (b *BIWF) readControllers(t *table) {
	if b.DPC = b.readDPC(t); b.Transport == OverM3UA {
		refuse(t, "is a point code on M3UA; write it as dpc", "controller")
		return
	}
	faults := len(t.doc.faults)
	b.Controllers = list(t, "controller", `"192.0.2.1:2944"`, func(s string) (netip.AddrPort, error) {
		addr, err := listenAddress(s)
		if err == nil {
			_, err = ownAddress(addr.Addr().String())
		}
		if err == nil && b.Listen.IsValid() && (addr == b.Listen || addr.Addr().Is4() != b.Listen.Addr().Is4()) {
			err = fmt.Errorf("%s cannot be reached from %s", addr, b.Listen)
		}
		return addr, err
	})
	if len(b.Controllers) == 0 && len(t.doc.faults) == faults {
		t.fault("controller", `controller is missing; add, for example, controller = "192.0.2.1:2944"`)
	}
	if distinct := slices.Compact(slices.SortedFunc(slices.Values(b.Controllers), netip.AddrPort.Compare)); len(distinct) < len(b.Controllers) {
		t.fault("controller", "a controller is there twice; write each once")
	}
}

func (s *Settings) readGroups(t *table) map[string][]Interface {
	groups := map[string][]Interface{}
	for _, key := range slices.Sorted(maps.Keys(t.values)) {
		id, err := hex.DecodeString(key)
		if err != nil || len(id) == 0 {
			t.fault(key, fmt.Sprintf("%q is not a connection group's id; write its octets in hex, as in [biwf.groups.0A01]", key))
		}
		if group := t.section(key); group != nil {
			if groups[string(id)] = s.readInterfaces(group, "address", "advertise"); !group.has("address") {
				group.fault("address", `address is missing; add, for example, address = "192.0.2.11"`)
			}
			group.finish()
		}
	}
	return groups
}

func readRecordings(t *table) map[int]*media.Sound {
	recordings := map[int]*media.Sound{}
	for _, key := range slices.Sorted(maps.Keys(t.values)) {
		number, err := strconv.ParseUint(key, 10, 31)
		if err != nil {
			t.fault(key, fmt.Sprintf(`%q is not an announcement's number; write, for example, 1 = "unallocated.wav"`, key))
		}
		recordings[int(number)] = required(t, key, `"unallocated.wav"`, t.recording)
	}
	return recordings
}

// signalTones gives every tone of Q.1950 A.8 to A.13 and of H.248.1 E.7 a sound: one of [tones], or a common form of it.
var signalTones = map[string]string{
	"dial":       "cg/dt bcg/bdt xcg/spec biztn/ddt biztn/idt",
	"ringback":   "cg/rt cg/cr bcg/brt bcg/bcr",
	"busy":       "cg/bt bcg/bbt",
	"congestion": "cg/ct bcg/bct xcg/nack",

	"950/330,1400/330,1800/330,0/1000": "cg/sit bcg/bsit xcg/vac",
	"1400/400,0/15000":                 "cg/wt bcg/bwt biztn/erwt xsrvtn/cft",
	"1100/200,0/200,750/200,0/2000":    "cg/prt bcg/bpt bcg/bpy",
	"425/200,0/200,425/200,0/4400":     "cg/cw bcg/bcw",
	"425/100,0/2900":                   "xcg/cmft srvtn/ht biztn/ofque",
	"1400+2060+2450+2600/100,0/100":    "xcg/roh",
	"425/100,0/100":                    "srvtn/conf srvtn/mwt xsrvtn/ccst",
	"425/400,0/40":                     "srvtn/rdt xsrvtn/xferdt xsrvtn/srdt",
	"425/150,0/250,425/150,0/1450":     "int/pend int/int int/rem int/tbi int/intque int/bv",
}

func (s *Settings) readSignals(t *table) map[h248.Name]*media.Sound {
	written, _ := s.root.values["tones"].(map[string]any) // whose faults have been reported
	country, _ := written["country"].(string)
	national, _ := media.TonesOf(cmp.Or(country, "US"))
	named := map[string]string{"dial": national.Dial, "ringback": national.Ringback, "busy": national.Busy, "congestion": national.Congestion}
	sounds := map[h248.Name]*media.Sound{}
	for _, tone := range slices.Sorted(maps.Keys(signalTones)) {
		own, _ := written[tone].(string)
		usual, _ := media.ParseTone(cmp.Or(own, named[tone], tone))
		for signal := range strings.FieldsSeq(signalTones[tone]) {
			sounds[h248.Name(signal)] = optional(t, signal, `"425/1000,0/4000"`, usual, media.ParseTone)
		}
	}
	return sounds
}
