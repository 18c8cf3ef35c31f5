package settings

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/tandemgw/tandem/internal/media"
)

// Media is the [media] section.
type Media struct {
	// Engine has the addresses of every side.
	Engine media.Config
	Codecs []media.Codec
	// Timeout is how long a call may go without media; 0 is for ever.
	Timeout time.Duration
	Offload Offload

	// The rest concerns the host's legs.
	Interfaces                       []Interface
	RequireSRTP, Latch, SignalDigits bool
}

// Offload says whether the kernel relays plain RTP.
type Offload string

// With OffloadAuto it does if it can, and with OffloadOn it must.
const (
	OffloadAuto Offload = "auto"
	OffloadOn   Offload = "on"
	OffloadOff  Offload = "off"
)

// NoOffload returns the fault of an offload that must be on, and cannot be.
func (s *Settings) NoOffload(err error) error {
	return Faults{{s.root.doc.path, s.root.line("media.offload"), fmt.Sprintf(`offload is "on", but %v; with "auto", RTP is then relayed in userspace`, err)}}
}

// An Interface is an address of the relay, and the one that peers are given for it if that differs.
type Interface struct{ Addr, Advertise netip.Addr }

// InterfaceFor returns the first interface of a peer's address family, or else the first.
func InterfaceFor(all []Interface, peer netip.Addr) Interface {
	return all[max(slices.IndexFunc(all, func(i Interface) bool { return i.Addr.BitLen() == peer.BitLen() }), 0)]
}

func (s *Settings) readMedia(t *table) {
	ports := optional(t, "ports", `"20000-29999"`, [2]uint64{20000, 29999}, func(s string) ([2]uint64, error) {
		ports, err := span(1024, math.MaxUint16)(s)
		if err == nil && ports[1] < ports[0]+ports[0]%2+3 {
			err = errors.New("the range is too small: one call needs four ports, starting at an even one")
		}
		return ports, err
	})
	t.understand("ports", fmt.Sprintf("%d-%d", ports[0], ports[1]))
	const expedited = 46
	s.Media = Media{
		Engine: media.Config{
			FirstPort: uint16(ports[0]), LastPort: uint16(ports[1]),
			DSCP: uint8(optional(t, "dscp", "46", expedited, between(0, 63))),
			WebRTC: optional(t, "webrtc", `"192.0.2.1:3478"`, netip.AddrPort{}, func(s string) (netip.AddrPort, error) {
				addr, err := listenAddress(s)
				if err == nil {
					_, err = ownAddress(addr.Addr().String())
				}
				return addr, err
			}),
		},
		Codecs:       readCodecs(t, []media.Codec{media.PCMU, media.PCMA}),
		Timeout:      optional(t, "timeout", `"2m"`, 2*time.Minute, atLeast(0)),
		RequireSRTP:  optional(t, "srtp", `"require"`, "accept", oneOf("accept", "require")) == "require",
		Latch:        optional(t, "latch", "true", false, flag),
		SignalDigits: readDigits(t),
	}
	if s.Media.Interfaces = s.readInterfaces(t, "address", "advertise"); !t.has("address") {
		t.fault("address", `address is missing; add, for example, address = "192.0.2.1"`)
	}
	s.Media.Offload = optional(t, "offload", `"off"`, OffloadAuto, oneOf(OffloadAuto, OffloadOn, OffloadOff))
}

func readDigits(t *table) (signal bool) {
	return optional(t, "digits", `"signal"`, "in-band", oneOf("in-band", "signal")) == "signal"
}

// readInterfaces returns those of [media] if the section names none of its own.
func (s *Settings) readInterfaces(t *table, addressKey, advertiseKey string) []Interface {
	interfaces := slices.Clone(s.Media.Interfaces)
	if addrs := oneOfEachFamily(t, addressKey, `"192.0.2.1"`); addrs != nil {
		interfaces = nil
		for _, addr := range addrs {
			if interfaces = append(interfaces, Interface{Addr: addr}); !slices.Contains(s.Media.Engine.Addrs, addr) {
				s.Media.Engine.Addrs = append(s.Media.Engine.Addrs, addr)
			}
		}
		if raw, isList := t.values[addressKey].([]any); isList && len(raw) == 0 {
			t.fault(addressKey, fmt.Sprintf(`%s is empty; write, for example, %[1]s = "192.0.2.1"`, addressKey))
		}
	}
	for _, public := range oneOfEachFamily(t, advertiseKey, `"198.51.100.1"`) {
		i := slices.IndexFunc(interfaces, func(i Interface) bool { return i.Addr.Is4() == public.Is4() })
		if i < 0 {
			t.fault(advertiseKey, fmt.Sprintf("%s stands for no address of its family; add one to %s", public, addressKey))
			continue
		}
		interfaces[i].Advertise = public
	}
	return interfaces
}

// oneOfEachFamily refuses a second address of a family, which no call would be given.
func oneOfEachFamily(t *table, key, example string) []netip.Addr {
	first := map[int]netip.Addr{}
	return list(t, key, example, func(s string) (netip.Addr, error) {
		addr, err := ownAddress(s)
		if err != nil {
			return addr, err
		}
		if other, taken := first[addr.BitLen()]; taken {
			return addr, fmt.Errorf("%s is of the same family as %s, and only one of each is used", addr, other)
		}
		first[addr.BitLen()] = addr
		return addr, nil
	})
}

func readCodecs(t *table, fallback []media.Codec) (codecs []media.Codec) {
	const example = `["PCMU", "PCMA"]`
	faults := len(t.doc.faults)
	for _, c := range list(t, "codecs", example, func(name string) (media.Codec, error) {
		if c, ok := media.ParseCodec(name); ok {
			return c, nil
		}
		return "", fmt.Errorf("%q is not a codec that tandem knows", name)
	}) {
		if !slices.Contains(codecs, c) {
			codecs = append(codecs, c)
		}
	}
	if !t.has("codecs") {
		t.understand("codecs", fallback)
		return fallback
	}
	if !slices.ContainsFunc(codecs, media.Codec.IsVoice) && len(t.doc.faults) == faults {
		t.fault("codecs", "codecs has none for speech; write, for example, codecs = "+example)
	}
	return codecs
}
