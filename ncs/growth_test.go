package ncs

import (
	"strings"
	"testing"

	"github.com/tandemgw/tandem/internal/test/growth"
)

func TestGrowth(t *testing.T)      { growth.Test(t, shapes) }
func BenchmarkGrowth(b *testing.B) { growth.Benchmark(b, shapes) }

var shapes = []growth.Shape{
	{Name: "parameters", Size: 50, Prepare: growth.Of(readAll, growth.Repeat("NTFY 1 a@gw MGCP 1.0\n", "X: 1\n", ""))},
	{Name: "bad lines", Size: 1000, Prepare: growth.Of(readAll, growth.Repeat("200 1\n", "?\n", ""))},
	{Name: "piggybacked", Size: 600, Prepare: growth.Of(readAll, growth.Repeat("", "200 1\n.\n", ""))},
	{Name: "events", Size: 25, Prepare: growth.Of(readRequests, growth.Repeat("", "L/hd@1(N,K),", ""))},
	{Name: "parentheses", Size: 3000, Prepare: growth.Of(readRequests, func(n int) string { return "hd(xx" + strings.Repeat("(", n) + strings.Repeat(")", n+1) })},
	{Name: "embedded requests", Size: 25, Prepare: growth.Of(readRequests, growth.Repeat("", "hd(E(R(hd(E(R(hd(E(R(hd(E(R(hu),S(dl)))))))))))),", ""))},
	{Name: "embedded too deep", Size: 800, Refused: true, Prepare: growth.Of(readRequests, func(n int) string { return strings.Repeat("a(E(R(", n) + strings.Repeat(")))", n) })},
	{Name: "options", Size: 25, Prepare: growth.Of(ParseOptions, growth.Numbered("", "x-%03d:1,", ""))},
	{Name: "codecs", Size: 25, Prepare: growth.Of(ParseOptions, growth.Repeat("a:", "PCMU;", ""))},
	{Name: "statistics", Size: 500, Prepare: growth.Of(ParseStatistics, growth.Repeat("", "X-A=1,", ""))},
	{Name: "capabilities times modes", Size: 50, Prepare: growth.Of(readAll, func(n int) string {
		return "200 1\n" + strings.Repeat("L: a:PCMU\n", n) + "M: " + strings.Repeat("sendrecv,", 10*n)
	})},
	{Name: "wildcards", Size: 12, Prepare: growth.Of(func(name string) (bool, error) {
		e, err := ParseEndpoint(name)
		return e.Covers(MustParseEndpoint(strings.ReplaceAll(name, "*", "a"))), err
	}, growth.Repeat("", "*/", "1@gw"))},
}

func readAll(datagram []byte) (sets []Capability, _ error) {
	for text := range Split(datagram) {
		m, err := Parse(text)
		if err != nil {
			return nil, err
		}
		if r, ok := m.(*Response); ok {
			sets = ParseCapabilities(r.Params)
		}
	}
	return sets, nil
}

func readRequests(list string) (a Actions, err error) {
	events, err := ParseEvents(list)
	for i := 0; i < len(events) && err == nil; i++ {
		a, err = ParseActions(events[i].Args)
	}
	return a, err
}

func TestLimits(t *testing.T) {
	endpoint := func(name string) error { _, err := ParseEndpoint(name); return err }
	options := func(list string) error { _, err := ParseOptions(list); return err }
	for name, c := range map[string]struct {
		limit int
		read  func(n int) error
	}{
		"bytes":      {65535, func(n int) error { _, err := Parse([]byte("200 1\n\n" + strings.Repeat("a", n-7))); return err }},
		"events":     {256, func(n int) error { _, err := ParseEvents(strings.Repeat("1,", n-1) + "1"); return err }},
		"options":    {256, func(n int) error { return options(growth.Numbered("", "x-%d:a,", "e:on")(n - 1)) }},
		"codecs":     {256, func(n int) error { return options("a:" + strings.Repeat("PCMU;", n-1) + "PCMA") }},
		"local name": {255, func(n int) error { return endpoint(strings.Repeat("a", n) + "@gw") }},
		"domain":     {255, func(n int) error { return endpoint("a@" + strings.Repeat("a", n)) }},
	} {
		if at, over := c.read(c.limit), c.read(c.limit+1); at != nil || over == nil {
			t.Errorf("%s: %d gave %v, and one more %v", name, c.limit, at, over)
		}
	}
	m, err := Parse([]byte("200 1\n" + strings.Repeat("X: 1\n", 513)))
	if r, ok := m.(*Response); !ok || len(r.Params) != 512 {
		t.Errorf("a response was not cut to 512 parameters: %v", err)
	}
}
