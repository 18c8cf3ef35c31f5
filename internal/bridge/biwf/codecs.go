package biwf

import (
	"slices"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/h248/cbc"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/sdp"
)

// describeCodec names a bearer's codec by its number, or else in SDP.
func describeCodec(f media.Format) cbc.Description {
	if c := anchor.BICCCodec(f); c.Type != 0 {
		return cbc.Description{Codec: c}
	}
	if f.Codec == media.ClearMode {
		return cbc.Description{Medium: bicc.Unrestricted}
	}
	return cbc.Description{RTP: &cbc.RTP{ChoosePort: true, Formats: describeFormats([]media.Format{f})}}
}

// laws are G.711's two, by the octet of a USI that names them (Q.931 4.5.5).
var laws = map[byte]media.Codec{0xa2: media.PCMU, 0xa3: media.PCMA}

// bearerFormat returns the format that a description asks for, which is zero if it is content with any.
func bearerFormat(d cbc.Description, allowed []media.Codec) (f media.Format, ok bool) {
	switch {
	case d.RTP != nil && len(d.RTP.Formats) > 0:
		formats, err := anchor.Carried(d.RTP.Formats[:1], allowed)
		if err != nil {
			return f, false
		}
		return formats[0], true
	case d.RTP != nil:
		return f, !d.RTP.Fax
	case d.Codec.Type != 0:
		return anchor.FormatOfBICC(d.Codec, allowed)
	case d.Medium == bicc.Unrestricted:
		return media.ClearMode.Format(), slices.Contains(allowed, media.ClearMode)
	case len(d.USI) > 2 && slices.Contains(allowed, laws[d.USI[2]]):
		f = laws[d.USI[2]].Format()
	}
	const preferred = 6 // 64 kbit/s, which may fall back to speech
	return f, d.Medium == bicc.Speech || d.Medium == bicc.Audio || d.Medium == preferred
}

// usualFormat is the one for a bearer whose controller negotiates no codec.
func usualFormat(allowed []media.Codec) media.Format {
	if i := slices.IndexFunc(allowed, anchor.IsG711); i >= 0 {
		return allowed[i].Format()
	}
	return anchor.Offer(allowed)[0]
}

func describeFormats(formats []media.Format) (described []sdp.Format) {
	for _, f := range formats {
		described = append(described, sdp.Format{Type: f.PayloadType, Encoding: string(f.Codec), Rate: f.ClockRate, Params: f.Params})
	}
	return described
}
