package settings

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tandemgw/tandem/internal/dialplan"
)

// A Tariff is one [[tariff]] section: the metering pulses of calls to some prefixes (J.162 Appendix IX).
type Tariff struct {
	// Burst is the number of pulses at the answer.
	Burst int
	rates []rate // in the order of the day
}

// A rate holds from a time of day until the next one's.
type rate struct {
	minute   int
	interval time.Duration
}

// Rate returns the time between pulses at a local time, 0 for none, and when that next changes, if ever.
func (t *Tariff) Rate(at time.Time) (interval time.Duration, until time.Time) {
	n := len(t.rates)
	if n == 0 {
		return 0, until
	}
	day := at.Day()
	next := slices.IndexFunc(t.rates, func(r rate) bool { return r.minute > at.Hour()*60+at.Minute() })
	if next < 0 {
		next, day = 0, day+1
	}
	if n > 1 {
		until = time.Date(at.Year(), at.Month(), day, 0, t.rates[next].minute, 0, 0, at.Location())
		if !until.After(at) { // the clocks change, and that time of day comes twice or not at all
			until = at.Truncate(time.Minute).Add(time.Minute)
		}
	}
	return t.rates[(next+n-1)%n].interval, until
}

func (s *Settings) readTariff(t *table) {
	tariff := &Tariff{
		Burst: int(optional(t, "burst", "2", 0, between(0, 50))),
		rates: list(t, "interval", `["08:00 30s", "20:00 1m"]`, parseRate),
	}
	slices.SortFunc(tariff.rates, func(a, b rate) int { return cmp.Compare(a.minute, b.minute) })
	if len(slices.CompactFunc(slices.Clone(tariff.rates), func(a, b rate) bool { return a.minute == b.minute })) < len(tariff.rates) {
		t.fault("interval", `two intervals start at the same time; write, for example, interval = ["08:00 30s", "20:00 1m"]`)
	}
	if !t.has("prefixes") {
		t.fault("prefixes", `prefixes is missing; add, for example, prefixes = ["44"], or [""] for every number`)
	}
	for _, prefix := range list(t, "prefixes", `["44"]`, s.prefix) {
		switch {
		case s.NCS == nil:
		case s.NCS.Tariffs[prefix] != nil:
			t.fault("prefixes", fmt.Sprintf("%q has a tariff already; write each prefix once", prefix))
		default:
			s.NCS.Tariffs[prefix] = tariff
		}
	}
}

// parseRate reads "30s", or "20:00 1m". An interval of 0 is free.
func parseRate(s string) (r rate, err error) {
	if clock, rest, timed := strings.Cut(strings.TrimSpace(s), " "); timed {
		at, err := time.Parse("15:04", clock)
		if err != nil {
			return r, fmt.Errorf("%q is not a time of day", clock)
		}
		r.minute, s = at.Hour()*60+at.Minute(), strings.TrimSpace(rest)
	}
	if r.interval, err = atLeast(0)(s); r.interval != 0 {
		r.interval, err = atLeast(time.Second / 2)(s)
	}
	return r, err
}

// prefix reads the start of the numbers that a trunk or a tariff is for. "" is all of them.
func (s *Settings) prefix(text string) (dialplan.Key, error) {
	prefix, err := orEmpty("", dialplan.Parse)(text)
	return s.DialPlan.PrefixKey(prefix), err
}
