package trunk

import (
	"slices"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/media"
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

// codecsOf leaves out the formats that BICC has no name for.
func codecsOf(formats []media.Format) (cs codecs) {
	for _, f := range formats {
		if c := anchor.BICCCodec(f); c.Type != 0 {
			cs = append(cs, codec{c, f})
		}
	}
	return cs
}

// codec reports false for one that the trunk does not have.
func (t *Trunk) codec(c bicc.Codec) (codec, bool) {
	f, ok := anchor.FormatOfBICC(c, t.Codecs)
	return codec{c, f}, ok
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
