package media

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/tandemgw/tandem/internal/media/amr"
	"github.com/tandemgw/tandem/internal/media/coder"
)

// A Codec is an audio encoding, under its RTP name (RFC 3551).
type Codec string

// The codecs. Any of them passes between two terminations that share it.
const (
	PCMU      Codec = "PCMU"
	PCMA      Codec = "PCMA"
	G722      Codec = "G722"
	G729      Codec = "G729"
	G726At16  Codec = "G726-16"
	G726At24  Codec = "G726-24"
	G726At32  Codec = "G726-32"
	G726At40  Codec = "G726-40"
	ILBC      Codec = "iLBC"
	AMR       Codec = "AMR"
	AMRWB     Codec = "AMR-WB"
	Opus      Codec = "opus"
	ClearMode Codec = "CLEARMODE"

	// These two go beside another codec, at its clock rate.
	ComfortNoise   Codec = "CN"
	TelephoneEvent Codec = "telephone-event"
)

type codecInfo struct {
	Format
	// A payload of a codec with a constant rate can be cut at any multiple of unit octets, which last ticks.
	unit, ticks int
}

var codecs = []codecInfo{
	{Format{PCMU, 0, 8000, ""}, 1, 1},
	{Format{PCMA, 8, 8000, ""}, 1, 1},
	{Format{G722, 9, 8000, ""}, 1, 1},
	{Format{G729, 18, 8000, ""}, 10, 80},
	{Format{G726At16, 112, 8000, ""}, 1, 4},
	{Format{G726At24, 113, 8000, ""}, 3, 8},
	{Format{G726At32, 114, 8000, ""}, 1, 2},
	{Format{G726At40, 115, 8000, ""}, 5, 8},
	{Format: Format{ILBC, 116, 8000, ""}},
	{Format: Format{AMR, 117, 8000, ""}},
	{Format: Format{AMRWB, 118, 16000, ""}},
	{Format: Format{Opus, 111, 48000, ""}},
	{Format{ClearMode, 119, 8000, ""}, 1, 1},
	{Format: Format{ComfortNoise, 13, 8000, ""}},
	{Format: Format{TelephoneEvent, 101, 8000, "0-15"}},
}

// ParseCodec finds a codec by its name, in any case.
func ParseCodec(name string) (Codec, bool) {
	for _, c := range codecs {
		if strings.EqualFold(name, string(c.Codec)) {
			return c.Codec, true
		}
	}
	return "", false
}

func (c Codec) info() codecInfo {
	if i := slices.IndexFunc(codecs, func(info codecInfo) bool { return info.Codec == c }); i >= 0 {
		return codecs[i]
	}
	return codecInfo{Format: Format{Codec: c, ClockRate: 8000}}
}

// Format returns the codec with its static payload type, or a dynamic one that no other codec here has.
func (c Codec) Format() Format { return c.info().Format }

// IsVoice is false for comfort noise and telephone events.
func (c Codec) IsVoice() bool { return c != ComfortNoise && c != TelephoneEvent }

// Transcodes reports whether this build can decode and encode the codec, and so
// convert it, mix it and play tones in it. PCMU, PCMA and G722 always can be;
// AMR, AMRWB and Opus with the build tag "codecs".
func (c Codec) Transcodes() bool { return coder.ByName[string(c)] != nil }

// Meets reports whether audio can pass between two codecs.
func (c Codec) Meets(other Codec) bool { return c == other || c.Transcodes() && other.Transcodes() }

func (c Codec) isG711() bool { return c == PCMU || c == PCMA }
func (c Codec) isAMR() bool  { return c == AMR || c == AMRWB }

// A Format is a codec as one stream uses it.
type Format struct {
	Codec       Codec `json:"codec"`
	PayloadType uint8 `json:"payload_type"`
	// ClockRate may be left 0 for the codec's own.
	ClockRate int `json:"clock_rate,omitzero"`
	// Params are those of SDP's fmtp.
	Params string `json:"params,omitzero"`
}

func (f Format) clockRate() int { return cmp.Or(f.ClockRate, f.Codec.info().ClockRate) }

// Param returns one of Params, or "".
func (f Format) Param(name string) string {
	for pair := range strings.SplitSeq(f.Params, ";") {
		if key, value, _ := strings.Cut(pair, "="); strings.EqualFold(strings.TrimSpace(key), name) {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

// IsSupported is false for the options of AMR that change its layout (RFC 4867 8.1).
func (f Format) IsSupported() bool {
	return !f.Codec.isAMR() || f.Param("interleaving") == "" && f.Param("crc") != "1" && f.Param("robust-sorting") != "1"
}

func (f Format) amr() amr.Format {
	return amr.Format{Band: f.Codec == AMRWB, Aligned: f.Param("octet-align") == "1"}
}

func (f Format) newCoder() coder.Coder {
	o := coder.Options{AMR: f.amr()}
	best := len(o.AMR.Band.Classes()) - 2
	if o.Mode = best; f.Param("mode-set") != "" {
		o.Mode = 0
		for mode := range strings.SplitSeq(f.Param("mode-set"), ",") {
			n, _ := strconv.Atoi(strings.TrimSpace(mode))
			o.Mode = min(max(o.Mode, n), best)
		}
	}
	return coder.ByName[string(f.Codec)](o)
}

func find(formats []Format, match func(Format) bool) (Format, bool) {
	if i := slices.IndexFunc(formats, match); i >= 0 {
		return formats[i], true
	}
	return Format{}, false
}

// A lawTable maps each G.711 sample to the other law.
type lawTable [256]byte

var otherLaw = map[Codec]*lawTable{PCMA: tabulate(PCMA, PCMU), PCMU: tabulate(PCMU, PCMA)}

func tabulate(from, to Codec) *lawTable {
	var t lawTable
	for i := range t {
		t[i] = byte(i)
	}
	coder.ByName[string(to)](coder.Options{}).Encode(t[:0], coder.ByName[string(from)](coder.Options{}).Decode(nil, t[:]))
	return &t
}
