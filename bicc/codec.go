package bicc

// A CodecType names a codec: its organisation in the high octet, and that organisation's number for it in the low.
type CodecType uint16

// The codecs of ITU-T (Q.765.5 11.1.7), and of ETSI (3GPP TS 26.103).
const (
	G711A   CodecType = 0x0101
	G711Mu  CodecType = 0x0102
	G722    CodecType = 0x0105
	G726    CodecType = 0x0108
	G729    CodecType = 0x010b
	G729B   CodecType = 0x010c
	FRAMR   CodecType = 0x0203
	HRAMR   CodecType = 0x0204
	AMR     CodecType = 0x0205
	AMR2    CodecType = 0x0206
	FRAMRWB CodecType = 0x0209
	AMRWB   CodecType = 0x020a
)

// A Codec is the content of a single codec element. Codecs can be compared with ==.
type Codec struct {
	Type CodecType
	// Config is the octets after the type, such as a bitmap of rates. There may be none.
	Config string
}

// Element returns c as a single codec.
func (c Codec) Element() Element {
	return Element{SingleCodec, discardAndNotify, append([]byte{byte(c.Type >> 8), byte(c.Type)}, c.Config...)}
}

// ListOf returns the codec list of those codecs, best first.
func ListOf(codecs ...Codec) Element {
	var list BAT
	for _, c := range codecs {
		list = append(list, c.Element())
	}
	return Element{CodecList, discardAndNotify, list.bytes()}
}

func parseCodec(content []byte) (Codec, bool) {
	if len(content) < 2 {
		return Codec{}, false
	}
	return Codec{CodecType(content[0])<<8 | CodecType(content[1]), string(content[2:])}, true
}

// Codec returns the single codec, if there is one.
func (b BAT) Codec() (Codec, bool) { return parseCodec(b.Get(SingleCodec)) }

// Codecs returns the codec list, or nil if there is none that can be read.
func (b BAT) Codecs() (codecs []Codec) {
	list, _ := parseElements(b.Get(CodecList))
	for _, e := range list {
		if c, ok := parseCodec(e.Content); ok && e.ID == SingleCodec {
			codecs = append(codecs, c)
		}
	}
	return codecs
}
