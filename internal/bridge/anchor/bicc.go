package anchor

import (
	"slices"
	"strconv"
	"strings"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/bicc/ipbcp"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/sdp"
)

var plainCodecs = map[bicc.CodecType]media.Codec{bicc.G711A: media.PCMA, bicc.G711Mu: media.PCMU, bicc.G722: media.G722}

// g726Rates are in the order of their bits in the configuration.
var g726Rates = []media.Codec{media.G726At16, media.G726At24, media.G726At32, media.G726At40}

// wideModes are the mode sets of AMR-WB's configurations 0 to 5, two by two (3GPP TS 26.103 5.7).
var wideModes = []string{"0,1,2", "0,1,2,4", "0,1,2,8"}

// BICCCodec returns the zero codec for a format that BICC has no name for.
func BICCCodec(f media.Format) bicc.Codec {
	switch modes := f.Param("mode-set"); {
	case f.Codec == media.G729 && f.Param("annexb") == "no":
		return bicc.Codec{Type: bicc.G729}
	case f.Codec == media.G729:
		return bicc.Codec{Type: bicc.G729B}
	case slices.Contains(g726Rates, f.Codec):
		return bicc.Codec{Type: bicc.G726, Config: string([]byte{1 << slices.Index(g726Rates, f.Codec)})}
	case f.Codec == media.AMR && modes == "":
		return bicc.Codec{Type: bicc.AMR2}
	case f.Codec == media.AMR:
		var set, count byte
		for mode := range strings.SplitSeq(modes, ",") {
			if n, err := strconv.ParseUint(strings.TrimSpace(mode), 10, 3); err == nil {
				set, count = set|1<<n, count+1
			}
		}
		return bicc.Codec{Type: bicc.AMR2, Config: string([]byte{set, set, count & 7})} // active, supported, and how many
	case f.Codec == media.AMRWB:
		return bicc.Codec{Type: bicc.AMRWB, Config: string([]byte{byte(2 * max(slices.Index(wideModes, modes), 0))})}
	}
	for wire, name := range plainCodecs {
		if name == f.Codec {
			return bicc.Codec{Type: wire}
		}
	}
	return bicc.Codec{}
}

// FormatOfBICC reports false for a codec that is not among those allowed.
func FormatOfBICC(c bicc.Codec, allowed []media.Codec) (media.Format, bool) {
	name, params := plainCodecs[c.Type], ""
	var config byte
	if c.Config != "" {
		config = c.Config[0]
	}
	switch c.Type {
	case bicc.G729:
		name, params = media.G729, "annexb=no"
	case bicc.G729B:
		name = media.G729
	case bicc.G726:
		for _, bit := range []int{0, 1, 3, 2} { // 32 kbit/s is the usual rate, so it wins
			if (c.Config == "" || config>>bit&1 != 0) && slices.Contains(allowed, g726Rates[bit]) {
				name = g726Rates[bit]
			}
		}
	case bicc.AMR, bicc.AMR2, bicc.FRAMR, bicc.HRAMR:
		var modes []string
		for mode := range 8 {
			if config>>mode&1 != 0 {
				modes = append(modes, strconv.Itoa(mode))
			}
		}
		if name = media.AMR; modes != nil {
			params = "mode-set=" + strings.Join(modes, ",")
		}
	case bicc.AMRWB, bicc.FRAMRWB:
		name, params = media.AMRWB, "mode-set="+wideModes[int(config&0x0f/2)%len(wideModes)]
	default:
	}
	if !slices.Contains(allowed, name) {
		return media.Format{}, false
	}
	f := name.Format()
	f.Params = params
	return f, true
}

// FormatOfBearer returns the format of the audio on a bearer for which call control has
// selected one, and false if we cannot carry it.
func FormatOfBearer(m ipbcp.Media, selected media.Format) (media.Format, bool) {
	if m.IsNbUP() {
		return selected, isFramed(selected.Codec)
	}
	f, ok := formatOf(sdp.Format{Type: m.PayloadType, Encoding: m.Encoding, Rate: m.ClockRate, Params: m.Params})
	// Call control can narrow AMR's modes. How they are packed is for IPBCP alone to say.
	if modes := selected.Param("mode-set"); f.Codec == selected.Codec && modes != "" && f.Param("mode-set") == "" {
		f.Params = strings.TrimPrefix(f.Params+";mode-set="+modes, ";")
	}
	return f, ok && f.Codec.IsVoice()
}
