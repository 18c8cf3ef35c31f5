package asterisk

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/ncs"
)

// general is what [general] comes to.
type general struct {
	addr   netip.Addr
	port   uint16
	codecs []media.Codec
	dscp   *uint8
}

func newGeneral() general {
	return general{addr: netip.IPv4Unspecified(), port: ncs.CallAgentPort, codecs: []media.Codec{media.PCMU}}
}

func (g *general) read(s *section, report *report) {
	for _, e := range s.entries {
		understood := true
		switch e.key {
		case "bindaddr":
			addr, _ := netip.ParseAddr(e.value)
			if understood = addr.Is4() && (addr.IsUnspecified() || addr.IsLoopback() || addr.IsGlobalUnicast()); understood {
				g.addr = addr
			}
		case "port":
			port, err := strconv.ParseUint(e.value, 10, 16)
			if understood = err == nil && port != 0; understood {
				g.port = uint16(port)
			}
		case "allow", "disallow":
			g.readCodecs(e, report)
		case "tos_audio":
			var code uint8
			if code, understood = dscp(strings.ToLower(e.value)); understood {
				g.dscp = &code
			}
		default:
			if new(features).set(e, nil) {
				report.note(e.place, e.key, "Asterisk ignores it in [general], and so does the import")
			} else {
				noteLeftBehind(e, report)
			}
		}
		if !understood {
			report.note(e.place, e.key, fmt.Sprintf("%q cannot be carried over, so the default stands", e.value))
		}
	}
}

var codecs = map[string][]media.Codec{
	"ulaw": {media.PCMU}, "alaw": {media.PCMA}, "g722": {media.G722}, "g729": {media.G729},
	"g726": {media.G726At32}, "ilbc": {media.ILBC}, "opus": {media.Opus},
	"all": {media.PCMU, media.PCMA, media.G722, media.G729, media.G726At32, media.ILBC, media.Opus},
}

func (g *general) readCodecs(e entry, report *report) {
	for item := range strings.FieldsFuncSeq(strings.ToLower(e.value), func(r rune) bool { return strings.ContainsRune(",| \t", r) }) {
		item, negated := strings.CutPrefix(item, "!")
		name, _, hasPtime := strings.Cut(item, ":")
		switch allowed := e.key == "allow" != negated; {
		case !allowed:
			g.codecs = slices.DeleteFunc(g.codecs, func(c media.Codec) bool { return slices.Contains(codecs[name], c) })
			continue
		case codecs[name] == nil:
			report.note(e.place, e.key, fmt.Sprintf("tandem has no codec %q", name))
		case hasPtime:
			report.note(e.place, e.key, "a codec's packet time is negotiated for each call")
		}
		for _, c := range codecs[name] {
			if !slices.Contains(g.codecs, c) {
				g.codecs = append(g.codecs, c)
			}
		}
	}
}

// dscp reads a class's name (RFC 2474, 2597, 3246), or the whole type-of-service octet.
func dscp(s string) (uint8, bool) {
	switch {
	case s == "ef":
		return 46, true
	case len(s) == 3 && s[:2] == "cs" && s[2] >= '0' && s[2] <= '7':
		return (s[2] - '0') << 3, true
	case len(s) == 4 && s[:2] == "af" && s[2] >= '1' && s[2] <= '4' && s[3] >= '1' && s[3] <= '3':
		return (s[2]-'0')<<3 | (s[3]-'0')<<1, true
	}
	octet, err := strconv.ParseUint(s, 0, 8)
	return uint8(octet >> 2), err == nil
}
