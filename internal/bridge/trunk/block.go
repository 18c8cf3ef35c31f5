package trunk

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/tandemgw/tandem/bicc"
)

// A cicSet is ranges of CICs, in order, of which no two overlap.
type cicSet [][2]bicc.CIC

func (s cicSet) without(ranges ...[2]bicc.CIC) cicSet {
	for _, cut := range ranges {
		var rest cicSet
		for _, r := range s {
			if r[0] < cut[0] {
				rest = append(rest, [2]bicc.CIC{r[0], min(r[1], cut[0]-1)})
			}
			if r[1] > cut[1] {
				rest = append(rest, [2]bicc.CIC{max(r[0], cut[1]+1), r[1]})
			}
		}
		s = rest
	}
	return s
}

func (s cicSet) with(ranges ...[2]bicc.CIC) cicSet {
	for _, r := range ranges {
		s = append(s.without(r), r)
	}
	return slices.SortedFunc(slices.Values(s), func(a, b [2]bicc.CIC) int { return cmp.Compare(a[0], b[0]) })
}

// Block takes CICs out of use for maintenance, or puts them back. Their calls go on, and it outlives a restart.
func (t *Trunk) Block(first, last bicc.CIC, blocked bool) error {
	cics, ordered := [2]bicc.CIC{first, last}, t.ordered[t.Name]
	switch {
	case first > last || first < t.FirstCIC || last > t.LastCIC:
		return fmt.Errorf("%d-%d is not a range within the trunk's CICs, %d-%d", first, last, t.FirstCIC, t.LastCIC)
	case blocked:
		ordered = ordered.with(cics)
	case !slices.Equal(cicSet{cics}.without(t.Blocked...), cicSet{cics}):
		return fmt.Errorf("the settings block some of %d-%d; change the trunk's key blocked, and reload", first, last)
	default:
		ordered = ordered.without(cics)
	}
	t.ordered[t.Name] = ordered
	t.orders.Put(t.Name, ordered)
	t.applyBlocks()
	return nil
}

func (t *Trunk) applyBlocks() {
	own := cicSet{{t.FirstCIC, t.LastCIC}}
	wanted := own.without(own.without(t.ordered[t.Name].with(t.Blocked...)...)...)
	for _, cics := range t.blocked.without(wanted...) {
		t.group.Unblock(cics[0], cics[1], bicc.Maintenance)
	}
	for _, cics := range wanted.without(t.blocked...) {
		t.group.Block(cics[0], cics[1], bicc.Maintenance)
	}
	t.blocked = wanted
}
