package cluster

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"iter"
	"sync"
	"time"

	"github.com/tandemgw/tandem/internal/store"
)

const (
	// sendBatch is how many values are put at once.
	sendBatch = 64
	// ledgerTimeout is longer than busTimeout, since no lease depends on it and a batch may be large.
	ledgerTimeout = 3 * time.Second
	cursorKey     = "ledger"
)

// A Ledger is what must follow a line to another node. Every node keeps all of it on its own
// disk, so a take-over reads nothing from the bus. Of two values for a key, the later one wins.
// Its methods run on the loop.
type Ledger struct {
	cfg     *Config
	table   *store.Table[entry]
	cursors *store.Table[Cursor]
	entries map[string]entry
	unsent  map[string]bool
	// Only run uses these. While the bus is being refilled the cursor is not stored, so that a restart begins that again.
	cursor    Cursor
	refilling bool
	trouble   trouble
}

// An entry is a value as the bus and the disk have it.
type entry struct {
	// At is when it was made, in nanoseconds since 1970.
	At     int64           `json:"at"`
	Value  json.RawMessage `json:"value"`
	Unsent bool            `json:"unsent,omitzero"`
}

func (e entry) compare(other entry) int {
	return cmp.Or(cmp.Compare(e.At, other.At), bytes.Compare(e.Value, other.Value))
}

func newLedger(cfg *Config) (l *Ledger, err error) {
	l = &Ledger{cfg: cfg, table: store.NewTable[entry](cfg.Store, "ledger"), cursors: store.NewTable[Cursor](cfg.Store, "cursors"), unsent: map[string]bool{}}
	cursors, badCursors := l.cursors.All()
	l.cursor = cursors[cursorKey]
	l.entries, err = l.table.All()
	for key, e := range l.entries {
		if e.Unsent {
			l.unsent[key] = true
		}
	}
	return l, errors.Join(err, badCursors)
}

// Put shares a value, which is JSON, as soon as the bus can be reached.
func (l *Ledger) Put(key string, value []byte) {
	if old := l.entries[key]; !bytes.Equal(old.Value, value) {
		l.keep(key, entry{max(time.Now().UnixNano(), old.At+1), value, true})
	}
}

// Seed shares a value from before the node was in a cluster. Any other is later.
func (l *Ledger) Seed(key string, value []byte) {
	if _, known := l.entries[key]; !known {
		l.keep(key, entry{1, value, true})
	}
}

// All yields every key and its value.
func (l *Ledger) All() iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		for key, e := range l.entries {
			if !yield(key, e.Value) {
				return
			}
		}
	}
}

func (l *Ledger) keep(key string, e entry) {
	if l.entries[key] = e; e.Unsent {
		l.unsent[key] = true
	} else {
		delete(l.unsent, key)
	}
	l.table.Put(key, e)
}

func (l *Ledger) run(ctx context.Context) {
	for {
		err := l.receive(ctx) // first, so as not to send what has been overtaken
		if err == nil {
			err = l.send(ctx)
		}
		if err == nil && l.refilling {
			l.refilling = !l.cfg.Loop.Do(func() { l.cursors.Put(cursorKey, l.cursor) })
		}
		if l.trouble.note(err); !sleep(ctx, beatInterval) {
			return
		}
	}
}

func (l *Ledger) receive(running context.Context) error {
	for {
		ctx, cancel := context.WithTimeout(running, ledgerTimeout)
		changes, next, err := l.cfg.Bus.Changes(ctx, l.cursor)
		if cancel(); err != nil || next == l.cursor {
			return err
		}
		ran := l.cfg.Loop.Do(func() {
			if next.Epoch != l.cursor.Epoch || next.Position < l.cursor.Position { // the bus is new, or is from a backup, and may lack any of them
				l.refilling = true
				for key := range l.entries {
					l.unsent[key] = true
				}
			}
			for _, c := range changes {
				l.merge(c)
			}
			if !l.refilling {
				l.cursors.Put(cursorKey, next)
			}
		})
		if !ran {
			return errStopped
		}
		l.cursor = next
	}
}

func (l *Ledger) merge(c Change) {
	var theirs entry
	if err := json.Unmarshal(c.Value, &theirs); err != nil || theirs.Value == nil {
		l.cfg.Log.Warn("a value in the cluster's ledger is unreadable", "key", c.Key, "error", err)
		return
	}
	theirs.Unsent = false
	switch ours := l.entries[c.Key]; theirs.compare(ours) {
	case +1:
		l.cfg.Learn(c.Key, theirs.Value)
		l.keep(c.Key, theirs)
	case -1: // a node that was cut off has written over a later value
		l.keep(c.Key, entry{ours.At, ours.Value, true})
	default:
		if l.unsent[c.Key] {
			l.keep(c.Key, theirs)
		}
	}
}

func (l *Ledger) send(running context.Context) error {
	for {
		batch := map[string]entry{}
		l.cfg.Loop.Do(func() {
			for key := range l.unsent {
				if batch[key] = (entry{At: l.entries[key].At, Value: l.entries[key].Value}); len(batch) == sendBatch {
					break
				}
			}
		})
		if len(batch) == 0 {
			return nil
		}
		if err := l.put(running, batch); err != nil {
			return err
		}
		l.cfg.Loop.Do(func() {
			for key, sent := range batch {
				if l.entries[key].compare(sent) == 0 {
					l.keep(key, sent)
				}
			}
		})
	}
}

func (l *Ledger) put(ctx context.Context, batch map[string]entry) (err error) {
	ctx, cancel := context.WithTimeout(ctx, ledgerTimeout)
	defer cancel()
	var puts sync.WaitGroup
	var first sync.Once
	for key, e := range batch {
		puts.Go(func() {
			data, _ := json.Marshal(e) // its value is JSON
			if failed := l.cfg.Bus.Put(ctx, key, data); failed != nil {
				first.Do(func() { err = failed })
			}
		})
	}
	puts.Wait()
	return err
}
