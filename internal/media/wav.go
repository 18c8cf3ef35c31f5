package media

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/tandemgw/tandem/internal/media/dsp"
)

const longestRecording = 30 * time.Minute

// ParseWAV reads a WAV file of integer or floating-point PCM, A-law or mu-law, at
// 8 to 192 kHz. Its channels are mixed into one.
func ParseWAV(file []byte) (*Sound, error) {
	if len(file) < 12 || string(file[:4]) != "RIFF" || string(file[8:12]) != "WAVE" {
		return nil, errors.New("it is not a WAV file")
	}
	chunks := map[string][]byte{}
	for rest := file[12:]; len(rest) >= 8; {
		// A file that was written to a pipe claims more than it has.
		size := int(min(uint64(binary.LittleEndian.Uint32(rest[4:])), uint64(len(rest)-8)))
		if id := string(rest[:4]); id == "fmt " || id == "data" {
			chunks[id] = rest[8 : 8+size]
		}
		rest = rest[min(8+size+size%2, len(rest)):]
	}
	format, data := chunks["fmt "], chunks["data"]
	if len(format) < 16 {
		return nil, errors.New("the WAV file has no format")
	}
	const extensible = 0xfffe
	kind, channels := binary.LittleEndian.Uint16(format), int(binary.LittleEndian.Uint16(format[2:]))
	rate, width := int(binary.LittleEndian.Uint32(format[4:])), (int(binary.LittleEndian.Uint16(format[14:]))+7)/8 // 12 bits take two octets
	if kind == extensible && len(format) >= 26 {
		kind = binary.LittleEndian.Uint16(format[24:])
	}
	read := sampleReader(kind, width)
	if read == nil || channels == 0 || rate < dsp.Rate || rate > 192000 || rate%25 != 0 {
		return nil, fmt.Errorf("WAV format %d with %d bits at %d Hz is not supported", kind, 8*width, rate)
	}
	frames := len(data) / (width * channels)
	if frames == 0 || frames > rate*int(longestRecording.Seconds()) {
		return nil, fmt.Errorf("the WAV file is empty, or longer than %v", longestRecording)
	}
	samples := make([]int16, frames)
	for i := range samples {
		var sum float64
		for sample := range slices.Chunk(data[i*width*channels:][:width*channels], width) {
			sum += read(sample)
		}
		samples[i] = dsp.Clip(sum / float64(channels))
	}
	if rate != dsp.Rate {
		samples = dsp.NewResampler(rate, dsp.Rate).Append(nil, samples)
	}
	return &Sound{samples}, nil
}

func sampleReader(kind uint16, width int) func([]byte) float64 {
	const integer, float, aLaw, muLaw = 1, 3, 6, 7
	switch {
	case kind == integer && width == 1:
		return func(b []byte) float64 { return (float64(b[0]) - 128) * 256 }
	case kind == integer && width >= 2 && width <= 4:
		return func(b []byte) float64 { return float64(int16(binary.LittleEndian.Uint16(b[width-2:]))) }
	case kind == float && width == 4:
		return func(b []byte) float64 { return 32768 * float64(math.Float32frombits(binary.LittleEndian.Uint32(b))) }
	case kind == float && width == 8:
		return func(b []byte) float64 { return 32768 * math.Float64frombits(binary.LittleEndian.Uint64(b)) }
	case (kind == aLaw || kind == muLaw) && width == 1:
		law, pcm := g711Coders[map[uint16]Codec{aLaw: PCMA, muLaw: PCMU}[kind]], make([]int16, 0, 1)
		return func(b []byte) float64 { return float64(law.Decode(pcm, b)[0]) }
	}
	return nil
}
