package anchor

import (
	"fmt"
	"slices"
	"time"

	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/sdp"
)

// Ptime is the packet time, in milliseconds, that every leg asks for.
const Ptime = 20

// fastestClock is Opus's. Events and comfort noise go at the rate of some codec.
const fastestClock = 48000

// Has reports whether one of the formats is of that codec.
func Has(formats []media.Format, c media.Codec) bool {
	return slices.ContainsFunc(formats, func(f media.Format) bool { return f.Codec == c })
}

// IsG711 reports whether a codec carries fax and modem tones unharmed.
func IsG711(c media.Codec) bool { return c == media.PCMU || c == media.PCMA }

// Meets reports whether audio can pass between a codec and the other leg. Any can, until that leg has spoken.
func Meets(c media.Codec, theirs []media.Format) bool {
	return theirs == nil || slices.ContainsFunc(theirs, func(f media.Format) bool { return f.Codec.Meets(c) })
}

// Offer returns the voice formats that a leg can offer: the other leg's own, with
// their parameters, so that nothing is converted, and then those that convert to them.
func Offer(allowed []media.Codec, theirs ...media.Format) (formats []media.Format) {
	add := func(c media.Codec, params string) {
		if c.IsVoice() && slices.Contains(allowed, c) && !Has(formats, c) && Meets(c, theirs) {
			f := c.Format()
			f.Params = params
			formats = append(formats, f)
		}
	}
	for _, f := range theirs {
		add(f.Codec, f.Params)
	}
	for _, c := range allowed {
		add(c, "")
	}
	return formats
}

// Choose returns the first of the other leg's codecs that is in formats, or else
// the first of formats that converts to one. It reports false if there is neither.
func Choose(formats []media.Format, theirs ...media.Format) (media.Format, bool) {
	for _, wanted := range theirs {
		if i := slices.IndexFunc(formats, func(f media.Format) bool { return f.Codec == wanted.Codec }); i >= 0 {
			return formats[i], true
		}
	}
	if i := slices.IndexFunc(formats, func(f media.Format) bool { return Meets(f.Codec, theirs) }); i >= 0 {
		return formats[i], true
	}
	return media.Format{}, false
}

// Describe returns the m= section of a termination.
func Describe(t Addressed, formats []media.Format) sdp.Media {
	m := sdp.Media{Kind: sdp.Audio, Proto: sdp.AVP, Port: t.Local().Port(), Ptime: Ptime}
	m.Formats = slices.Grow(m.Formats, len(formats))
	for _, f := range formats {
		m.Formats = append(m.Formats, sdp.Format{Type: f.PayloadType, Encoding: string(f.Codec), Rate: f.ClockRate, Params: f.Params})
		if f.Codec == media.ILBC && f.Param("mode") != "20" { // RFC 3952 5: its frames are 30 ms
			m.Ptime = 0
		}
	}
	return m
}

// DescribeFax returns it for T.38.
func DescribeFax(t Addressed, params sdp.Attributes) sdp.Media {
	return sdp.Media{Kind: sdp.Image, Proto: sdp.UDPTL, Port: t.Local().Port(), Opaque: []string{sdp.T38}, Attributes: params}
}

// formatOf reports false for a format that we do not know or cannot carry.
func formatOf(f sdp.Format) (media.Format, bool) {
	c, known := media.ParseCodec(f.Encoding)
	format := media.Format{Codec: c, PayloadType: f.Type, ClockRate: f.Rate, Params: f.Params}
	rightRate := f.Rate == c.Format().ClockRate || !c.IsVoice() && f.Rate > 0 && f.Rate <= fastestClock
	return format, known && rightRate && format.IsSupported()
}

// Carried returns those of a description's formats that are in the allowed codecs, or go beside one.
func Carried(described []sdp.Format, allowed []media.Codec) (formats []media.Format, err error) {
	for _, d := range described {
		if f, ok := formatOf(d); ok && (!f.Codec.IsVoice() || slices.Contains(allowed, f.Codec)) {
			formats = append(formats, f)
		}
	}
	if !slices.ContainsFunc(formats, func(f media.Format) bool { return f.Codec.IsVoice() }) {
		return nil, fmt.Errorf("the audio has none of the codecs %v", allowed)
	}
	return formats, nil
}

// PacketTime returns a peer's wish as a stream takes it: 0, which is any, for one that makes no sense.
func PacketTime(milliseconds int) time.Duration {
	if milliseconds%5 != 0 || milliseconds < 0 || milliseconds > 60 {
		return 0
	}
	return time.Duration(milliseconds) * time.Millisecond
}
