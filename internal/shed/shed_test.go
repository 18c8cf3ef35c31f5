package shed

import (
	"bytes"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestGateTellsABurstFromOverload(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := Gate{Limit: 10}
		for i, step := range []struct {
			after  int // ms
			length int
			want   bool
		}{
			{0, 5000, true}, {900, 100, true}, {0, 9, true}, // a burst that drains
			{200, 10, true}, {2000, 10, true}, // two that nothing shows to be one
			{600, 10, true}, {600, 10, false}, {0, 9, true}, {900, 10, false}, // a queue that stands
			{600, 9, true}, {600, 5000, true},
		} {
			if time.Sleep(time.Duration(step.after) * time.Millisecond); g.Admits(step.length) != step.want {
				t.Errorf("step %d: want %v", i, step.want)
			}
		}
	})
}

func TestABabblerStarvesNoOtherKey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var buckets Buckets[int]
		rate, taken := Rate{PerSecond: 10, Burst: 20}, 0
		for range 100 {
			if buckets.Of(-1).Take(rate) {
				taken++
			}
		}
		starved := 0
		for key := range 1_000_000 {
			if !buckets.Of(key).Has(rate) {
				starved++
			}
		}
		if taken != rate.Burst || starved > 1 { // one run in 4,000 has one
			t.Errorf("it got %d, and starved %d others", taken, starved)
		}
	})
}

func TestOneMessageCannotFillTheLog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out bytes.Buffer
		log := slog.New(Log(slog.NewTextHandler(&out, nil)))
		for i := range 10_000 {
			log.With("call", i).Warn("babble")
			time.Sleep(time.Millisecond)
		}
		log.Warn("another")
		text := out.String()
		if n := strings.Count(text, "babble"); n < 1099 || n > 1100 || !strings.Contains(text, "suppressed=99\n") || !strings.Contains(text, "another") {
			t.Errorf("%d lines were logged, ending %s", n, text[len(text)-300:])
		}
	})
}
