package nbup

import (
	"strings"
	"testing"

	"github.com/tandemgw/tandem/internal/test/growth"
)

func TestGrowth(t *testing.T)      { growth.Test(t, shapes) }
func BenchmarkGrowth(b *testing.B) { growth.Benchmark(b, shapes) }

var shapes = []growth.Shape{
	{Name: "payload", Size: 200, Prepare: growth.Of(Parse, func(n int) string { return string(Frame{Payload: make([]byte, n)}.Append(nil)) })},
	{Name: "RFCIs", Size: 6, Prepare: growth.Of(ParseInit, initWith)},
}

func initWith(n int) string { return "\x02" + strings.Repeat("\x01\x28", n-1) + "\x81\x28\x00\x01\x00" }

func TestMoreRFCIsThanCanBeNamed(t *testing.T) {
	for n, good := range map[int]bool{maxRFCIs: true, maxRFCIs + 1: false} {
		if _, err := ParseInit([]byte(initWith(n))); (err == nil) != good {
			t.Errorf("%d gave %v", n, err)
		}
	}
}
