package bicc

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/tandemgw/tandem/internal/test/growth"
)

func TestGrowth(t *testing.T)      { growth.Test(t, shapes) }
func BenchmarkGrowth(b *testing.B) { growth.Benchmark(b, shapes) }

var shapes = []growth.Shape{
	{Name: "unknown parameters", Size: 200, Prepare: growth.Of(readAll, growth.Repeat(apm, "\xee\x00", ""))},
	{Name: "unknown parameters times instructions", Size: 12, Prepare: growth.Of(readAll, func(n int) string {
		return apm + "\x39" + string([]byte{byte(2 * n)}) + strings.Repeat("\xef\x90", n) + strings.Repeat("\xee\x00", 16*n)
	})},
	{Name: "transport parameters", Size: 35, Prepare: growth.Of(readAll, growth.Repeat(apm, "\x78\x09\x85\x81\xc0\x00\x00\x01\x82\x83\x08", ""))},
	{Name: "elements in segments", Size: 66, Prepare: func(n int) func() error { return joining(slices.Repeat(BAT{{0x70, 0x85, nil}}, n)) }},
	{Name: "codecs in segments", Size: 40, Prepare: func(n int) func() error { return joining(BAT{ListOf(make([]Codec, n)...)}) }},
}

// apm is an APM up to its optional parameters.
const apm = "\x01\x00\x00\x00\x41\x01"

func readAll(data []byte) ([]Codec, error) {
	m, err := Parse(data)
	if err != nil {
		return nil, err
	}
	return screened(m)
}

func screened(m *Message) ([]Codec, error) {
	m.Screen()
	_, fault := m.ScreenTransport()
	bat, err := m.BAT()
	return bat.Codecs(), errors.Join(fault, err)
}

func joining(bat BAT) func() error {
	segments, err := (&Message{Type: APM, Params: []Param{bat.Param()}}).Segment(1)
	return func() error {
		var r Reassembly
		for _, data := range segments {
			m, _ := Parse(data)
			if whole, _ := r.Add(m); whole != nil {
				_, err := screened(whole)
				return err
			}
		}
		return errors.Join(errors.New("not joined"), err)
	}
}

func TestMessageTooLong(t *testing.T) {
	if _, err := Parse([]byte(apm + strings.Repeat("\xee\x00", maxRead/2))); err == nil {
		t.Error("it was read")
	}
}
