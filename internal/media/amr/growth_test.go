package amr

import (
	"testing"

	"github.com/tandemgw/tandem/internal/test/growth"
)

func TestGrowth(t *testing.T)      { growth.Test(t, shapes) }
func BenchmarkGrowth(b *testing.B) { growth.Benchmark(b, shapes) }

var shapes = []growth.Shape{
	{Name: "frames", Size: 1, Prepare: growth.Of(unpack, func(n int) string { return string(Format{}.Pack(nil, NoData, make([]Frame, n)...)) })},
	{Name: "endless table of contents", Size: 200, Refused: true, Prepare: growth.Of(unpack, growth.Repeat("", "\xff", ""))},
}

func unpack(payload []byte) ([]Frame, error) {
	frames, _, err := Format{}.Unpack(nil, payload)
	return frames, err
}

func TestMostFrames(t *testing.T) {
	for n, good := range map[int]bool{12: true, 13: false} {
		if _, err := unpack(Format{}.Pack(nil, NoData, make([]Frame, n)...)); (err == nil) != good {
			t.Errorf("%d frames gave %v", n, err)
		}
	}
}
