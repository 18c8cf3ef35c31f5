// Package growth lets tests show that a parser's cost is linear: it compares an
// input of some size with one of the same shape and ten times the size.
package growth

import (
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"
)

const factor = 10

// A Shape is a kind of input.
type Shape struct {
	Name string
	// Size is the smaller one. Ten times as much must be within the parser's limits.
	Size int
	// Prepare makes an input of size n, and returns the work to be measured.
	Prepare func(n int) (work func() error)
	// Refused says that the work is meant to fail.
	Refused bool
}

func (s Shape) prepare(tb testing.TB) (small, large func() error) {
	small, large = s.Prepare(s.Size), s.Prepare(factor*s.Size)
	for _, work := range []func() error{small, large} {
		if err := work(); (err != nil) != s.Refused {
			tb.Fatalf("%s gave the error %v", s.Name, err)
		}
	}
	return small, large
}

// Benchmark reports how many times as long the larger input takes: about 10 if
// the cost is linear, and 100 if it is quadratic. It compares the fastest runs,
// which other processes have disturbed least.
func Benchmark(b *testing.B, shapes []Shape) {
	for _, s := range shapes {
		b.Run(s.Name, func(b *testing.B) {
			small, large := s.prepare(b)
			short, long := time.Hour, time.Hour
			for b.Loop() {
				short, long = min(short, timeOf(small)), min(long, timeOf(large))
			}
			b.ReportMetric(float64(long), "ns/op")
			b.ReportMetric(float64(long)/float64(max(short, 1)), "times")
		})
	}
}

func timeOf(work func() error) time.Duration {
	start := time.Now()
	_ = work()
	return time.Since(start)
}

// Test fails if the larger input allocates out of proportion, by count or by size.
// It must not run in parallel with other tests.
func Test(t *testing.T, shapes []Shape) {
	// append and maps grow in steps, and a long slice is copied more often.
	const most = 3 * factor
	for _, s := range shapes {
		small, large := s.prepare(t)
		fewObjects, fewBytes := allocations(small)
		objects, bytes := allocations(large)
		if objects > most*(fewObjects+1) || bytes > most*(fewBytes+64) {
			t.Errorf("%s: %d objects of %d bytes in all grew to %d of %d", s.Name, fewObjects, fewBytes, objects, bytes)
		}
	}
}

// allocations returns the least of three runs, since the runtime allocates too.
func allocations(work func() error) (objects, bytes uint64) {
	objects, bytes = 1<<63, 1<<63
	for range 3 {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_ = work()
		runtime.ReadMemStats(&after)
		objects, bytes = min(objects, after.Mallocs-before.Mallocs), min(bytes, after.TotalAlloc-before.TotalAlloc)
	}
	return objects, bytes
}

// Of returns a Shape's Prepare, for a parser and a maker of its input.
func Of[In ~string | ~[]byte, Out any](parse func(In) (Out, error), input func(n int) string) func(int) func() error {
	return func(n int) func() error {
		in := In(input(n))
		return func() error {
			_, err := parse(in)
			return err
		}
	}
}

// Repeat returns a maker of inputs that hold n times the middle.
func Repeat(head, middle, tail string) func(n int) string {
	return func(n int) string { return head + strings.Repeat(middle, n) + tail }
}

// Numbered is like Repeat, but formats each middle with its number.
func Numbered(head, format, tail string) func(n int) string {
	return func(n int) string {
		text := []byte(head)
		for i := range n {
			text = fmt.Appendf(text, format, i)
		}
		return string(text) + tail
	}
}
