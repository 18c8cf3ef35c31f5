package cluster

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/tandemgw/tandem/internal/store"
)

const (
	// settleTime lets the figures that an MTA sends after a call reach its record.
	settleTime = 2 * time.Second
	// maxWaiting bounds the records that wait for the bus. Later ones stay only on this node.
	maxWaiting = 1_000_000
)

// An Outbox publishes each record once. They go one at a time, each on condition that the one
// before it is this node's latest on the bus. So after any failure or restart that latest one tells
// what has got through, however long ago it was. It is safe for concurrent use.
type Outbox struct {
	cfg     *Config
	table   *store.Table[string]
	trouble trouble

	// position is that of this node's latest record, if it is known. Only flush uses them.
	position uint64
	known    bool

	mu      sync.Mutex
	queue   []waiting
	earlier map[string]bool // the ids that the last process left
	last    int64
	lost    uint64
}

// A waiting record is kept as its id. Its turn is when it was added, and no other has that.
type waiting struct {
	turn int64
	id   string
}

func (w waiting) key() string { return fmt.Sprintf("%016X", w.turn) }

func newOutbox(cfg *Config) (*Outbox, error) {
	o := &Outbox{cfg: cfg, table: store.NewTable[string](cfg.Store, "outbox"), earlier: map[string]bool{}}
	all, err := o.table.All()
	for _, key := range slices.Sorted(maps.Keys(all)) {
		o.last, _ = strconv.ParseInt(key, 16, 64)
		o.queue, o.earlier[all[key]] = append(o.queue, waiting{o.last, all[key]}), true
	}
	return o, err
}

// Add has a call's record published. It comes before the record is stored, and again only if the process has crashed between the two.
func (o *Outbox) Add(id string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	switch {
	case o.earlier[id]:
	case len(o.queue) >= maxWaiting:
		o.lost++
	default:
		o.last = max(o.last+1, time.Now().UnixNano())
		w := waiting{o.last, id}
		o.queue = append(o.queue, w)
		o.table.Put(w.key(), id)
	}
}

// Counts returns how many records wait, and how many will never be published.
func (o *Outbox) Counts() (waiting int, lost uint64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return len(o.queue), o.lost
}

func (o *Outbox) run(ctx context.Context) {
	for sleep(ctx, beatInterval) {
		o.trouble.note(o.flush(ctx, settleTime))
	}
}

// flush publishes the records that are at least that old.
func (o *Outbox) flush(ctx context.Context, age time.Duration) error {
	for {
		o.mu.Lock()
		queue := o.queue
		o.mu.Unlock()
		if len(queue) == 0 || time.Since(time.Unix(0, queue[0].turn)).Abs() < age { // the clock may have been set back
			return nil
		}
		if err := o.advance(ctx, queue); err != nil {
			o.known = false
			return err
		}
	}
}

// advance publishes the first record, or else finds out which have been published.
func (o *Outbox) advance(ctx context.Context, queue []waiting) error {
	ctx, cancel := context.WithTimeout(ctx, busTimeout)
	defer cancel()
	if !o.known {
		key, position, err := o.cfg.Bus.LastRecord(ctx)
		if err == nil {
			turn, _ := strconv.ParseInt(key, 16, 64)
			o.position, o.known = position, true
			o.drop(slices.IndexFunc(queue, func(w waiting) bool { return w.turn == turn })+1, 0)
		}
		return err
	}
	data, err := o.cfg.Record(queue[0].id)
	switch {
	case err != nil:
		return err
	case data == nil:
		o.drop(1, 1)
		return nil
	}
	if o.position, err = o.cfg.Bus.Append(ctx, queue[0].key(), data, o.position); err == nil {
		o.drop(1, 0)
	}
	return err
}

func (o *Outbox) drop(n int, lost uint64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, w := range o.queue[:n] {
		o.table.Delete(w.key())
		delete(o.earlier, w.id)
	}
	o.queue, o.lost = o.queue[n:], o.lost+lost
}
