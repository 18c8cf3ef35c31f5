package transaction

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func FuzzResponseAck(f *testing.F) {
	f.Add("6234-6255, 6257, 19030 - 19044,")
	f.Add(strings.Repeat("999999999,", maxRanges+1))
	f.Fuzz(func(t *testing.T, value string) {
		ranges, ok := parseRanges(value)
		if len(ranges) > maxRanges || !ok && ranges != nil {
			t.Fatalf("%q gave %v, %v", value, ranges, ok)
		}
		var written []string
		for _, r := range ranges {
			if written = append(written, fmt.Sprintf("%d-%d", r.low, r.high)); !ranges.contain(r.low) || !ranges.contain(r.high) {
				t.Errorf("%v lacks the ends of %v", ranges, r)
			}
		}
		if again, ok := parseRanges(strings.Join(written, ",")); !ok || !slices.Equal(again, ranges) {
			t.Errorf("%q came back as %v", value, again)
		}
	})
}
