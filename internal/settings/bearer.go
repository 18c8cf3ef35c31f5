package settings

import (
	"fmt"
	"slices"

	"github.com/tandemgw/tandem/media"
)

// A Bearer is what a trunk's IP bearers are like.
type Bearer struct {
	Codecs       []media.Codec
	Interfaces   []Interface
	SignalDigits bool
	// NbUP has our Requests ask for the framing of mobile switches.
	NbUP bool
}

func (s *Settings) readBearer(t *table) Bearer {
	b := Bearer{
		Codecs:       readCodecs(t, s.Media.Codecs),
		Interfaces:   s.readInterfaces(t, "media", "media_advertise"),
		SignalDigits: readDigits(t),
		NbUP:         optional(t, "framing", `"nbup"`, "", oneOf("rtp", "nbup")) == "nbup",
	}
	optional(t, "ipbcp", "1", 1, between(1, 1))
	for _, codec := range b.Codecs {
		if framed := []media.Codec{media.PCMA, media.PCMU, media.AMR, media.AMRWB}; b.NbUP && !slices.Contains(framed, codec) {
			t.fault("codecs", fmt.Sprintf("Nb UP does not carry %s; write codecs from %q", codec, framed))
		}
	}
	return b
}
