package media

import (
	"encoding/binary"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// wavFile returns a file as it is written to a pipe, with no sizes, and with a chunk to pass over.
func wavFile(kind, channels, bits uint16, rate uint32, data []byte) []byte {
	format := struct {
		Kind, Channels uint16
		Rate, ByteRate uint32
		Block, Bits    uint16
	}{kind, channels, rate, rate * uint32(channels*bits/8), channels * bits / 8, bits}
	header := must(binary.Append([]byte("RIFF\xff\xff\xff\xffWAVEfmt \x10\x00\x00\x00"), binary.LittleEndian, format))
	return slices.Concat(header, []byte("LIST\x01\x00\x00\x00x\x00data\xff\xff\xff\xff"), data)
}

func TestWAVFromAPipe(t *testing.T) {
	if s, err := ParseWAV(wavFile(1, 2, 16, 8000, []byte{0x10, 0, 0x30, 0, 1})); err != nil || !slices.Equal(s.samples, []int16{0x20}) {
		t.Errorf("read %v, %v", s, err)
	}
}

func TestWAVSamplesFillWholeOctets(t *testing.T) {
	if s, err := ParseWAV(wavFile(1, 1, 12, 8000, []byte{0x10, 0x20})); err != nil || !slices.Equal(s.samples, []int16{0x2010}) {
		t.Errorf("read %v, %v", s, err)
	}
}

func FuzzParseWAV(f *testing.F) {
	data := []byte("\x10\x00\x30\x00\x00\x00\xc0\x7f\x00\x00\x80\xff\x00\x00\x00\x3f")
	for _, file := range [][]byte{
		wavFile(1, 2, 16, 8000, data), wavFile(1, 1, 24, 44100, data), wavFile(1, 1, 8, 11025, data),
		wavFile(3, 1, 32, 16000, data), wavFile(3, 1, 64, 8000, data), wavFile(6, 1, 8, 8000, data), wavFile(7, 2, 8, 8000, data),
	} {
		f.Add(file)
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		s, err := ParseWAV(file)
		if err != nil {
			return
		}
		if len(s.samples) == 0 || len(s.samples) > len(file) {
			t.Fatalf("%d bytes gave %d samples", len(file), len(s.samples))
		}
		again, err := ParseWAV(wavFile(1, 1, 16, 8000, must(binary.Append(nil, binary.LittleEndian, s.samples))))
		if err != nil || !slices.Equal(again.samples, s.samples) {
			t.Errorf("%v came back as %v: %v", s, again, err)
		}
	})
}

// FuzzParseTone checks that a tone lasts as long as its steps say, and no longer than the limit.
func FuzzParseTone(f *testing.F) {
	for _, tones := range countries {
		f.Add(tones.Ringback)
		f.Add(tones.Congestion)
	}
	f.Add("0/60000,0/1")
	f.Fuzz(func(t *testing.T, text string) {
		s, err := ParseTone(text)
		if err != nil {
			return
		}
		var want time.Duration
		for step := range strings.SplitSeq(strings.ReplaceAll(text, " ", ""), ",") {
			milliseconds := 1000
			if _, length, ok := strings.Cut(step, "/"); ok {
				milliseconds = must(strconv.Atoi(length))
			}
			want += time.Duration(milliseconds) * time.Millisecond
		}
		if s.Duration() != want || want == 0 || want > longestTone {
			t.Errorf("%q lasts %v, and its steps %v", text, s.Duration(), want)
		}
	})
}
