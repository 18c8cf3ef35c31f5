package heap

import "testing"

func TestPacer(t *testing.T) {
	const mb = 1 << 20
	p, allocated := pacer{percent: 100}, uint64(0)
	for i, step := range []struct {
		fresh, live uint64
		percent     int
		release     bool
	}{
		{0, 2 * mb, 100, false},
		{0, 2 * mb, 200, false},
		{40 * mb, 16 * mb, 100, false},  // a short burst gets Go's own
		{200 * mb, 20 * mb, 300, false}, // a quarter of the spell
		{4 * mb, 18 * mb, 300, false},   // too small a change
		{2000 * mb, 32 * mb, 800, false},
		{4 * mb, 32 * mb, 200, false}, // sixteen intervals' worth
		{100 * mb, 1000 * mb, 100, false},
		{0, 120 * mb, 100, false}, // one quiet interval is not yet rest
		{mb, 120 * mb, 25, true},
		{mb, 120 * mb, 25, false},
		{20 * mb, 120 * mb, 100, false},
		{0, 120 * mb, 100, false},
		{0, 120 * mb, 25, false}, // too little to be worth a collection
	} {
		allocated += step.fresh
		if release := p.observe(allocated, step.live); p.percent != step.percent || release != step.release {
			t.Fatalf("step %d: %d %%, and release is %v", i, p.percent, release)
		}
	}
}
