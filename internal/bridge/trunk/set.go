package trunk

import (
	"log/slog"
	"slices"
	"time"

	"github.com/tandemgw/tandem/internal/bicc/csf"
	"github.com/tandemgw/tandem/internal/bicc/linkset"
	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/store"
)

// retirePoll is how often a trunk that has left the settings is checked for its last call.
const retirePoll = time.Second

// Config connects a [Set] to the gateway.
type Config struct {
	Loop    *loop.Loop
	Logger  *slog.Logger
	Switch  *call.Switch
	LinkSet *linkset.Set
	Store   *store.Store
}

// A Set is all the trunks. Its methods run on the loop.
type Set struct {
	Config
	current, retired []*Trunk
	// ordered is what the operator has blocked, by trunk.
	ordered map[string]cicSet
	orders  *store.Table[cicSet]
}

// NewSet returns a set with no trunks.
func NewSet(cfg Config) (s *Set, err error) {
	s = &Set{Config: cfg, orders: store.NewTable[cicSet](cfg.Store, "blocks")}
	s.ordered, err = s.orders.All()
	return s, err
}

// All returns the trunks, in the order of the settings.
func (s *Set) All() []*Trunk { return s.current }

// Named returns a trunk, or nil.
func (s *Set) Named(name string) *Trunk {
	if i := slices.IndexFunc(s.current, func(t *Trunk) bool { return t.Name == name }); i >= 0 {
		return s.current[i]
	}
	return nil
}

// Load makes the trunks those of the settings, and routes their prefixes. No call
// ends: a trunk that has gone keeps its links until it is idle. Start the link set afterwards.
func (s *Set) Load(all []settings.Trunk) {
	var next []*Trunk
	for i := range all {
		t := &Trunk{Trunk: &all[i], Set: s, Log: s.Logger.With("trunk", all[i].Name), circuits: &circuits{}}
		if old := s.Named(t.Name); old != nil && old.SameExchange(t.Transport) {
			t.circuits = old.circuits
			t.route.Change(t.Transport)
		} else {
			t.attach()
		}
		next = append(next, t)
	}
	for _, old := range s.current {
		if !slices.ContainsFunc(next, func(t *Trunk) bool { return t.circuits == old.circuits }) {
			s.retire(old)
		}
	}
	before := slices.Concat(s.current, s.retired)
	s.current = next
	for _, t := range next {
		// A trunk may have been renamed, split or joined. Its new CICs are reset only when it has their calls.
		var others []*csf.Group
		for _, old := range before {
			if old.SameExchange(t.Transport) {
				others = append(others, old.group)
			}
		}
		t.group.Change(t.groupConfig(), others...)
		t.applyBlocks()
		for _, prefix := range t.Prefixes {
			s.Switch.AddPrefix(prefix, t)
		}
	}
}

func (s *Set) retire(t *Trunk) {
	t.group.Retire()
	t.route.Retire()
	s.retired = append(s.retired, t)
	var poll func()
	poll = func() {
		if t.group.InUse() {
			s.Loop.After(retirePoll, poll)
			return
		}
		t.group.Reset()
		t.route.Detach()
		s.retired = slices.DeleteFunc(s.retired, func(other *Trunk) bool { return other == t })
	}
	s.Loop.Later(poll)
}

// Quiet reports whether every exchange that can be reached has confirmed the end of every call.
func (s *Set) Quiet() bool {
	return !slices.ContainsFunc(slices.Concat(s.current, s.retired), func(t *Trunk) bool { return t.group.Available() && t.Status().Busy > 0 })
}
