package cbc

import (
	"strings"
	"testing"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/test/growth"
)

func TestGrowth(t *testing.T)      { growth.Test(t, shapes) }
func BenchmarkGrowth(b *testing.B) { growth.Benchmark(b, shapes) }

var shapes = []growth.Shape{
	{Name: "descriptions", Size: 100, Prepare: growth.Of(readModify, growth.Repeat("M{L{", "v=0\nm=audio $ RTP/AVP 8\n", "}}"))},
	{Name: "lines of a bearer", Size: 500, Prepare: growth.Of(readModify, growth.Repeat("M{L{", "m=audio\n", "}}"))},
	{Name: "streams times formats", Size: 100, Refused: true, Prepare: growth.Of(readModify, func(n int) string {
		return "M{L{m=audio $ RTP/AVP" + strings.Repeat(" 8", n) + strings.Repeat("\nm=", n) + "}}"
	})},
	{Name: "events", Size: 500, Prepare: growth.Of(readModify, growth.Repeat("E=1{", "dd/d1,", "dd/d2}"))},
	{Name: "keys to detect", Size: 2000, Prepare: growth.Of(readModify, growth.Repeat("E=1{dd/std{tl=[", "d1,", "d2]}}"))},
	{Name: "signal lists", Size: 300, Prepare: growth.Of(readModify, growth.Numbered("SG{", "SL=%d{dg/d1},", "dg/d2}"))},
}

func readModify(descriptors string) (Termination, error) {
	m, err := h248.Parse([]byte("!/2 mg T=1{C=1{MF=t01{" + descriptors + "}}}"))
	if err != nil {
		return Termination{}, err
	}
	t, fault := Read(m.Transactions[0].Actions[0].Commands[0])
	if fault != nil {
		return t, fault
	}
	return t, nil
}
