package cluster

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/store"
)

// A soleBus is the storage of one node. The tests of whole clusters are in package bridge.
type soleBus struct {
	mu       sync.Mutex
	roster   []byte
	revision uint64
	epoch    string
	changes  []Change
	refusal  error // of values and records
}

func (b *soleBus) with(f func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	f()
}

func (b *soleBus) Roster(context.Context) (data []byte, revision uint64, _ error) {
	b.with(func() { data, revision = b.roster, b.revision })
	return data, revision, nil
}

func (b *soleBus) SwapRoster(_ context.Context, data []byte, _ uint64) error {
	b.with(func() { b.roster, b.revision = data, b.revision+1 })
	return nil
}

func (b *soleBus) Put(_ context.Context, key string, value []byte) (err error) {
	b.with(func() {
		if err = b.refusal; err == nil {
			b.changes = append(b.changes, Change{key, value})
		}
	})
	return err
}

func (b *soleBus) Changes(_ context.Context, since Cursor) (changes []Change, next Cursor, _ error) {
	b.with(func() {
		if next = (Cursor{b.epoch, uint64(len(b.changes))}); since.Epoch != b.epoch || since.Position > next.Position {
			since.Position = 0
		}
		changes = slices.Clone(b.changes[since.Position:])
	})
	return changes, next, nil
}

func (b *soleBus) LastRecord(context.Context) (string, uint64, error) { return "", 0, nil }

func (b *soleBus) Append(context.Context, string, []byte, uint64) (_ uint64, err error) {
	b.with(func() { err = b.refusal })
	return 0, err
}

func (*soleBus) Close() {}

func (b *soleBus) has(key string) (found bool) {
	b.with(func() { found = slices.ContainsFunc(b.changes, func(c Change) bool { return c.Key == key }) })
	return found
}

// runNode starts a node on a state folder, and stops it with no word once body has returned.
func runNode(t *testing.T, bus Bus, dir string, body func(*Node)) {
	t.Helper()
	log := slog.New(slog.DiscardHandler)
	state, err := store.Open(dir, log)
	if err != nil {
		t.Fatal(err)
	}
	defer state.Close()
	n, err := New(Config{
		Identity: Identity{Name: "a"}, Lease: 4 * time.Second, Bus: bus, Loop: loop.New(log, 16), Store: state, Log: log,
		Report: func() Report { return Report{} }, Follow: func(*View) {}, Learn: func(string, []byte) {},
		Record: func(string) ([]byte, error) { return []byte("{}"), nil },
	})
	if err != nil {
		t.Fatal(err)
	}
	defer n.Loop.Stop()
	defer n.Close()
	n.Loop.Do(n.Start)
	body(n)
}

func put(n *Node, key string) {
	n.Loop.Do(func() { n.Ledger.Put(key, []byte("true")) })
	time.Sleep(2 * time.Second)
}

func TestLedgerRefillsABusThatIsRestoredFromABackup(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bus := &soleBus{epoch: "first"}
		runNode(t, bus, t.TempDir(), func(n *Node) {
			put(n, "before")
			put(n, "after")
			bus.with(func() { bus.changes = bus.changes[:1] })
			if time.Sleep(2 * time.Second); !bus.has("after") {
				t.Error("the value that the backup lacks is not put again")
			}
		})
	})
}

func TestLedgerRefillsANewBusAcrossARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bus, dir := &soleBus{epoch: "first"}, t.TempDir()
		runNode(t, bus, dir, func(n *Node) {
			put(n, "key")
			bus.with(func() { bus.epoch, bus.changes, bus.refusal = "second", nil, errors.New("not yet") })
			time.Sleep(2 * time.Second)
		})
		bus.refusal = nil
		runNode(t, bus, dir, func(*Node) {
			if time.Sleep(2 * time.Second); !bus.has("key") {
				t.Error("the value is not put again")
			}
		})
	})
}

func wantAlarms(t *testing.T, n *Node, want ...string) {
	t.Helper()
	var alarms string
	n.Loop.Do(func() { alarms = strings.Join(n.alarms, "; ") })
	for _, text := range want {
		if !strings.Contains(alarms, text) {
			t.Errorf("the alarms are %q, and not %q", alarms, text)
		}
	}
}

func TestAlarmsOfABusThatTakesOnlyTheRoster(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		runNode(t, &soleBus{refusal: errors.New("the disk is full")}, t.TempDir(), func(n *Node) {
			n.Outbox.Add("a call")
			put(n, "key")
			time.Sleep(2 * troubleAfter)
			wantAlarms(t, n, "records cannot be published: the disk is full", "settings cannot be shared: the disk is full")
		})
	})
}

func TestAlarmsOfANodeWhoseClockIsWrongAndThatFallsSilent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bus := &soleBus{}
		runNode(t, bus, t.TempDir(), func(n *Node) {
			for range 6 {
				time.Sleep(beatInterval)
				bus.with(func() {
					r, _ := parseRoster(bus.roster)
					other, _ := r.join(Identity{Name: "b"})
					other.Beat, other.Lease = time.Now().Add(time.Minute), time.Minute
					bus.roster = r.marshal()
				})
			}
			time.Sleep(2 * staleAfter)
			wantAlarms(t, n, "the clock of node b differs", "node b is silent")
		})
	})
}
