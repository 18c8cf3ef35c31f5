package trunk

import (
	"slices"
	"strconv"
	"strings"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/media"
)

// A codec is one as BICC names it, and as the relay does.
type codec struct {
	bicc.Codec
	format media.Format
}

// codecs are a list, best first.
type codecs []codec

func (cs codecs) list() bicc.Element {
	all := make([]bicc.Codec, len(cs))
	for i, c := range cs {
		all[i] = c.Codec
	}
	return bicc.ListOf(all...)
}

func (cs codecs) find(name media.Codec) (codec, bool) {
	if i := slices.IndexFunc(cs, func(c codec) bool { return c.format.Codec == name }); i >= 0 {
		return cs[i], true
	}
	return codec{}, false
}

func (cs codecs) formatsBut(name media.Codec) (formats []media.Format) {
	for _, c := range cs {
		if c.format.Codec != name {
			formats = append(formats, c.format)
		}
	}
	return formats
}

var plainCodecs = map[bicc.CodecType]media.Codec{bicc.G711A: media.PCMA, bicc.G711Mu: media.PCMU, bicc.G722: media.G722}

// g726Rates are in the order of their bits in the configuration.
var g726Rates = []media.Codec{media.G726At16, media.G726At24, media.G726At32, media.G726At40}

// wideModes are the mode sets of AMR-WB's configurations 0 to 5, two by two (3GPP TS 26.103 5.7).
var wideModes = []string{"0,1,2", "0,1,2,4", "0,1,2,8"}

// codecsOf leaves out the formats that BICC has no name for.
func codecsOf(formats []media.Format) (cs codecs) {
	for _, f := range formats {
		if c := wireCodec(f); c.Type != 0 {
			cs = append(cs, codec{c, f})
		}
	}
	return cs
}

func wireCodec(f media.Format) bicc.Codec {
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

// codec reports false for one that the trunk does not have.
func (t *Trunk) codec(c bicc.Codec) (codec, bool) {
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
			if (c.Config == "" || config>>bit&1 != 0) && slices.Contains(t.Codecs, g726Rates[bit]) {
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
	if !slices.Contains(t.Codecs, name) {
		return codec{}, false
	}
	f := name.Format()
	f.Params = params
	return codec{c, f}, true
}

// common returns those of the exchange's codecs that the trunk has, each once and in its order.
func (t *Trunk) common(theirs []bicc.Codec) (cs codecs) {
	for _, wire := range theirs {
		if c, ok := t.codec(wire); ok {
			if _, listed := cs.find(c.format.Codec); !listed {
				cs = append(cs, c)
			}
		}
	}
	return cs
}
