package dialplan

import (
	"slices"
	"strings"
	"testing"
)

func TestNormalise(t *testing.T) {
	washington := Plan{Country: "1", Area: "202", NationalPrefix: "1", InternationalPrefix: "011", LocalLength: 7}
	london := Plan{Country: "44", Area: "20", NationalPrefix: "0", InternationalPrefix: "00", LocalLength: 8}
	spain := Plan{Country: "34", InternationalPrefix: "00", LocalLength: 7}
	for _, tc := range []struct {
		plan Plan
		want Number
		in   []string
	}{
		{washington, "+12025550100", []string{"+1 (202) 555-0100", "12025550100", "2025550100", "555.0100", "01112025550100"}},
		{washington, "+12024412345", []string{"441-2345"}},
		{washington, "+442079460000", []string{"011 44 20 7946 0000"}},
		{washington, "112", []string{"112"}},
		{washington, "*725550100", []string{"*72 5550100"}},
		{london, "+442079460000", []string{"020 7946 0000", "7946 0000", "00442079460000"}},
		{london, "116123", []string{"116 123"}},
		{spain, "+34910000000", []string{"910 000 000"}},
		{Plan{}, "+5550100", []string{"+555-0100"}},
		{Plan{}, "005550100", []string{"00 555 0100"}},
	} {
		for _, in := range tc.in {
			if got, err := tc.plan.Normalise(in); got != tc.want || err != nil {
				t.Errorf("%+v: %q gave %q, %v; want %q", tc.plan, in, got, err, tc.want)
			}
		}
	}
	if got := slices.Collect(washington.Prefixes("911")); !slices.Equal(got, []Key{washington.PrefixKey("911"), ""}) {
		t.Errorf("a service code matches %q", got)
	}
	for _, bad := range []string{"", "+", "alice", "1+1", "2.03E+09", "555\r\n0100", strings.Repeat("1", MaxDigits+1)} {
		if got, err := washington.Normalise(bad); err == nil {
			t.Errorf("%q gave %q", bad, got)
		}
	}
}
