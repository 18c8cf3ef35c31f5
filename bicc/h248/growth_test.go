package h248

import (
	"strings"
	"testing"

	"github.com/tandemgw/tandem/internal/test/growth"
)

func TestGrowth(t *testing.T)      { growth.Test(t, shapes) }
func BenchmarkGrowth(b *testing.B) { growth.Benchmark(b, shapes) }

var shapes = []growth.Shape{
	{Name: "text/transactions", Size: 100, Prepare: growth.Of(Parse, manyTransactions)},
	{Name: "text/values", Size: 500, Prepare: growth.Of(Parse, manyValues)},
	{Name: "text/embedded events", Size: 50, Prepare: growth.Of(Parse, manyEvents)},
	{Name: "text/SDP", Size: 200, Prepare: growth.Of(Parse, manyLines)},
	{Name: "text/escaped braces", Size: 3000, Prepare: growth.Of(Parse, growth.Repeat(modify+"M{L{a=", `\}`, "}}}}}"))},
	{Name: "text/digit map", Size: 2000, Prepare: growth.Of(Parse, growth.Repeat(modify+"DM={", "x. ", "}}}}"))},
	{Name: "text/braces", Size: 6000, Refused: true, Prepare: growth.Of(Parse, growth.Repeat(modify, "{", ""))},
	{Name: "text/NULs after a fault", Size: 6000, Refused: true, Prepare: growth.Of(Parse, growth.Repeat(modify, "\x00", "x"))},
	{Name: "text/false starts after a fault", Size: 1000, Refused: true, Prepare: growth.Of(Parse, growth.Repeat(modify, "T=1 ;\n", ""))},
	{Name: "BER/transactions", Size: 100, Prepare: growth.Of(Parse, inBER(manyTransactions))},
	{Name: "BER/values", Size: 500, Prepare: growth.Of(Parse, inBER(manyValues))},
	{Name: "BER/embedded events", Size: 50, Prepare: growth.Of(Parse, inBER(manyEvents))},
	{Name: "BER/SDP", Size: 200, Prepare: growth.Of(Parse, inBER(manyLines))},
	{Name: "BER/indefinite lengths, deep", Size: 3000, Refused: true, Prepare: growth.Of(Parse, growth.Repeat("\x30\x80", "\xa1\x80", ""))},
	{Name: "BER/indefinite lengths, wide", Size: 1500, Refused: true, Prepare: growth.Of(Parse, growth.Repeat("\x30\x80"+strings.Repeat("\xa1\x80", 20), "\xa1\x80\x00\x00", ""))},
	{Name: "Annex C/lines that depend on others", Size: 200, Prepare: func(n int) func() error {
		g := Group{SDP: strings.Fields(strings.Repeat("m=audio b=AS:64 a=vsel:PCMA ", n))}
		return func() error { _, err := g.AnnexC().Lines(); return err }
	}},
}

const modify = "!/2 mg T=1{C=1{MF=t01{"

var (
	manyTransactions = growth.Numbered("!/2 mg ", "T=%d{C=1{S=t01}}", "")
	manyValues       = growth.Repeat(modify+"E=1{dd/std{tl=[d0", ",d1", "]}}}}}")
	manyEvents       = growth.Repeat(modify+"E=1{", "dd/d1{EM{SG{dg/d1},E=2{dd/d2{EM{SG{dg/d2}}}}}},", "dd/d1}}}}")
	manyLines        = growth.Repeat(modify+"M{L{", "v=0\na=b\n", "}}}}}")
)

func inBER(text func(int) string) func(int) string {
	return func(n int) string { return string(must(must(Parse([]byte(text(n)))).Append(nil, BER))) }
}
