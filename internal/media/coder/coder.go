// Package coder turns payloads into 8 kHz audio and back.
package coder

import (
	"slices"

	"github.com/gotranspile/g722"
	"github.com/zaf/g711"

	"github.com/tandemgw/tandem/internal/media/amr"
)

// A Coder holds the state of one stream. Both methods append.
type Coder interface {
	// Decode appends nothing for a payload that it cannot read.
	Decode(pcm []int16, payload []byte) []int16
	Encode(payload []byte, pcm []int16) []byte
}

// Options are what a format's parameters say. Only AMR has any.
type Options struct {
	AMR  amr.Format
	Mode int // the highest allowed
}

// ByName holds the codecs of this build, under their RTP names.
var ByName = map[string]func(Options) Coder{
	"PCMU": func(Options) Coder { return law{g711.DecodeUlawFrame, g711.EncodeUlawFrame} },
	"PCMA": func(Options) Coder { return law{g711.DecodeAlawFrame, g711.EncodeAlawFrame} },
	"G722": func(Options) Coder {
		return subBand{g722.NewDecoder(g722.Rate64000, g722.FlagSampleRate8000), g722.NewEncoder(g722.Rate64000, g722.FlagSampleRate8000)}
	},
}

type law struct {
	decode func(uint8) int16
	encode func(int16) uint8
}

func (l law) Decode(pcm []int16, payload []byte) []int16 {
	for _, b := range payload {
		pcm = append(pcm, l.decode(b))
	}
	return pcm
}

func (l law) Encode(payload []byte, pcm []int16) []byte {
	for _, s := range pcm {
		payload = append(payload, l.encode(max(s, -32767))) // the library cannot negate -32768
	}
	return payload
}

// subBand is G.722's lower band, which has one sample in each octet.
type subBand struct {
	decoder *g722.Decoder
	encoder *g722.Encoder
}

func (c subBand) Decode(pcm []int16, payload []byte) []int16 {
	pcm = slices.Grow(pcm, len(payload))
	return pcm[:len(pcm)+c.decoder.Decode(pcm[len(pcm):cap(pcm)], payload)]
}

func (c subBand) Encode(payload []byte, pcm []int16) []byte {
	payload = slices.Grow(payload, len(pcm))
	return payload[:len(payload)+c.encoder.Encode(payload[len(payload):cap(payload)], pcm)]
}
