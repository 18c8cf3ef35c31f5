package media

import (
	"strings"
	"testing"

	"github.com/tandemgw/tandem/internal/test/growth"
)

func TestGrowth(t *testing.T)      { growth.Test(t, shapes) }
func BenchmarkGrowth(b *testing.B) { growth.Benchmark(b, shapes) }

var shapes = []growth.Shape{
	{Name: "WAV samples", Size: 8000, Prepare: growth.Of(ParseWAV, func(n int) string { return string(wavFile(1, 1, 16, 44100, make([]byte, n))) })},
	{Name: "WAV channels", Size: 1000, Prepare: growth.Of(ParseWAV, func(n int) string { return string(wavFile(6, uint16(n), 8, 8000, make([]byte, 8*n))) })},
	{Name: "WAV chunks", Size: 1000, Prepare: growth.Of(ParseWAV, func(n int) string {
		return strings.Replace(string(wavFile(1, 1, 8, 8000, []byte{0})), "LIST", strings.Repeat("JUNK\x00\x00\x00\x00", n)+"LIST", 1)
	})},
	{Name: "tone steps", Size: 100, Prepare: growth.Of(ParseTone, growth.Repeat("", "440+480*16/5,", "0/1"))},
}
