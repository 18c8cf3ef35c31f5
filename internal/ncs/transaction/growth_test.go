package transaction

import (
	"errors"
	"testing"

	"github.com/tandemgw/tandem/internal/test/growth"
)

func TestGrowth(t *testing.T)      { growth.Test(t, shapes) }
func BenchmarkGrowth(b *testing.B) { growth.Benchmark(b, shapes) }

var shapes = []growth.Shape{
	{Name: "ranges", Size: 500, Prepare: growth.Of(func(value string) (idRanges, error) {
		ranges, ok := parseRanges(value)
		if !ok {
			return nil, errors.New("refused")
		}
		return ranges, nil
	}, growth.Numbered("", "%d-99999,", ""))},
}
