package settings

import (
	"fmt"
	"slices"
	"time"

	"github.com/tandemgw/tandem/internal/media"
)

// A Bearer is what a trunk's IP bearers are like.
type Bearer struct {
	Codecs       []media.Codec
	Interfaces   []Interface
	SignalDigits bool
	// NbUP has our Requests ask for the framing of mobile switches, with G.711 in packets of PCMPtime milliseconds.
	NbUP     bool
	PCMPtime int
	// IPBCP is the version that we offer first, and T1 and T2 are its timers (Q.1970 9).
	IPBCP  int
	T1, T2 time.Duration
	// DefaultIPv6 makes IPv6 the network's default address type (Q.1970 8.4.1).
	DefaultIPv6 bool
}

// NbUPCodecs are those that Nb UP carries.
var NbUPCodecs = []media.Codec{media.PCMA, media.PCMU, media.AMR, media.AMRWB}

func (s *Settings) readBearer(t *table) Bearer {
	b := Bearer{
		Codecs:       readCodecs(t, s.Media.Codecs),
		Interfaces:   s.readInterfaces(t, "media", "media_advertise"),
		SignalDigits: readDigits(t),
		NbUP:         optional(t, "framing", `"nbup"`, "rtp", oneOf("rtp", "nbup")) == "nbup",
		PCMPtime:     optional(t, "ptime", "20", 5, pcmPtime),
		IPBCP:        int(optional(t, "ipbcp", "2", 1, between(1, 2))),
		T1:           optional(t, "ipbcp_t1", `"5s"`, 5*time.Second, ipbcpTimer),
		T2:           optional(t, "ipbcp_t2", `"5s"`, 5*time.Second, ipbcpTimer),
	}
	family := optional(t, "address_type", `"ipv6"`, "", oneOf("ipv4", "ipv6"))
	b.DefaultIPv6 = family == "ipv6"
	if family != "" && len(b.Interfaces) > 0 && !slices.ContainsFunc(b.Interfaces, func(i Interface) bool { return i.Addr.Is6() == b.DefaultIPv6 }) {
		t.fault("address_type", fmt.Sprintf("the trunk has no %s address for its audio; add one to media", family))
	}
	if t.has("ptime") && !b.NbUP {
		t.fault("ptime", `ptime is for Nb UP; remove it, or add framing = "nbup"`)
	}
	for _, codec := range b.Codecs {
		if b.NbUP && !slices.Contains(NbUPCodecs, codec) {
			t.fault("codecs", fmt.Sprintf("Nb UP does not carry %s; write codecs from %q", codec, NbUPCodecs))
		}
	}
	return b
}

func pcmPtime(milliseconds int64) (int, error) {
	if milliseconds != 5 && milliseconds != 20 {
		return 0, fmt.Errorf("%d is neither 5 nor 20", milliseconds)
	}
	return int(milliseconds), nil
}

func ipbcpTimer(s string) (time.Duration, error) {
	d, err := time.ParseDuration(s)
	if err != nil || d < time.Second || d > 30*time.Second || d%time.Second != 0 {
		return 0, fmt.Errorf("%q is not a whole number of seconds from 1s to 30s", s)
	}
	return d, nil
}
