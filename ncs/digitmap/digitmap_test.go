package digitmap

import (
	"strings"
	"testing"
)

func TestMatch(t *testing.T) {
	m, err := Parse("(0T | 00t | [2-46]xx | *xx | 9x.[#T])")
	if err != nil {
		t.Fatal(err)
	}
	for dialled, want := range map[string]Result{
		"": Incomplete, "0": Incomplete, "0T": Match, "00T": Match, "01": Mismatch,
		"20": Incomplete, "201": Match, "601": Match, "501": Mismatch, "20T": Mismatch, "2011": Mismatch,
		"*69": Match, "*#": Mismatch, "9#": Match, "9123": Incomplete, "9123T": Match,
	} {
		if got := m.Match(dialled); got != want {
			t.Errorf("Match(%q) = %d, want %d", dialled, got, want)
		}
	}
	if m.Timeout("0") != CriticalTimeout || m.Timeout("20") != PartialTimeout {
		t.Errorf("timers are %v and %v", m.Timeout("0"), m.Timeout("20"))
	}
}

func TestParseRefuses(t *testing.T) {
	for _, bad := range []string{"", "(1|)", "12T3", "[1", "[]", "[9-1]", "[1-#]", ".1", "1..", "(12", "1e"} {
		if _, err := Parse(bad); err == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
}

func TestLongestMap(t *testing.T) {
	for size, good := range map[int]bool{4096: true, 4097: false} {
		if _, err := Parse(strings.Repeat("x", size)); (err == nil) != good {
			t.Errorf("%d bytes gave %v", size, err)
		}
	}
}
