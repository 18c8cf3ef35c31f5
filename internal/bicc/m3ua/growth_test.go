package m3ua

import (
	"errors"
	"slices"
	"testing"

	"github.com/tandemgw/tandem/internal/test/growth"
)

func TestGrowth(t *testing.T)      { growth.Test(t, shapes) }
func BenchmarkGrowth(b *testing.B) { growth.Benchmark(b, shapes) }

var shapes = []growth.Shape{
	{Name: "parameters", Size: 400, Prepare: func(n int) func() error { return reading(slices.Repeat([]param{{tag: 0x7000}}, n)...) }},
	{Name: "point codes", Size: 400, Prepare: func(n int) func() error { return reading(number(tagAffected, make([]uint32, n)...)) }},
}

func reading(params ...param) func() error {
	frame := message{kindDUNA, params}.marshal()
	return func() error {
		m, code := parse(frame)
		if m.numbers(tagAffected); code != 0 {
			return errors.New(code.String())
		}
		return nil
	}
}
