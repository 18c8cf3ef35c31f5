package digitmap

import (
	"strings"
	"testing"

	"github.com/tandemgw/tandem/internal/test/growth"
)

func TestGrowth(t *testing.T)      { growth.Test(t, shapes) }
func BenchmarkGrowth(b *testing.B) { growth.Benchmark(b, shapes) }

var shapes = []growth.Shape{
	{Name: "parse alternatives", Size: 40, Prepare: growth.Of(Parse, growth.Repeat("(", "[2-9]xx.T|", "0)"))},
	{Name: "parse positions", Size: 200, Prepare: growth.Of(Parse, growth.Repeat("", "x.", "#"))},
	// A matcher that backtracks takes exponential time on these.
	{Name: "match many repeats", Size: 200, Prepare: func(n int) func() error { return matching(strings.Repeat("x.", n)+"#", 32) }},
	{Name: "match repeats among digits", Size: 130, Prepare: func(n int) func() error { return matching(strings.Repeat("x.1", n)+"#", 32) }},
	{Name: "match many alternatives", Size: 60, Prepare: func(n int) func() error { return matching(strings.Repeat("x.x.#|", n)+"0", 32) }},
	{Name: "match a long number", Size: 32, Prepare: func(n int) func() error { return matching(strings.Repeat("x.", 200)+"#", n) }},
}

func matching(text string, digits int) func() error {
	m, err := Parse(text)
	dialled := strings.Repeat("1", digits)
	return func() error {
		m.Match(dialled)
		return err
	}
}
