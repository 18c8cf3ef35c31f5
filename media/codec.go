package media

import (
	"slices"

	"github.com/zaf/g711"
)

// A Codec is an audio encoding, under its RTP name (RFC 3551).
type Codec string

// The two laws of G.711. The relay converts between them.
const (
	PCMU Codec = "PCMU"
	PCMA Codec = "PCMA"
)

// A Format is a codec and the payload type that stands for it in one stream.
type Format struct {
	Codec       Codec
	PayloadType uint8
}

// clockRate is the RTP clock of G.711, in ticks a second.
const clockRate = 8000

// A lawTable maps each G.711 sample to the other law.
type lawTable [256]byte

var conversions = map[[2]Codec]*lawTable{
	{PCMA, PCMU}: tabulate(g711.DecodeAlawFrame, g711.EncodeUlawFrame),
	{PCMU, PCMA}: tabulate(g711.DecodeUlawFrame, g711.EncodeAlawFrame),
}

func tabulate(decode func(uint8) int16, encode func(int16) uint8) *lawTable {
	var t lawTable
	for i := range t {
		t[i] = encode(decode(uint8(i)))
	}
	return &t
}

// A mapping says how packets of one payload type leave.
type mapping struct {
	in, out uint8
	convert *lawTable // nil leaves the payload untouched
}

// mapFormat picks the format in which a peer gets packets that arrive as in:
// the same codec if it takes that, or else the first that we can convert to.
func mapFormat(in Format, accepted []Format) (mapping, bool) {
	if i := slices.IndexFunc(accepted, func(f Format) bool { return f.Codec == in.Codec }); i >= 0 {
		return mapping{in: in.PayloadType, out: accepted[i].PayloadType}, true
	}
	for _, out := range accepted {
		if t := conversions[[2]Codec{in.Codec, out.Codec}]; t != nil {
			return mapping{in: in.PayloadType, out: out.PayloadType, convert: t}, true
		}
	}
	return mapping{}, false
}
