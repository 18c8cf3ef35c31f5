package store

import (
	"encoding/json"
	"fmt"

	bolt "go.etcd.io/bbolt"
)

// A Table maps keys of 1 to 32,768 octets to values, which are stored as JSON.
type Table[T any] struct {
	store  *Store
	bucket string
}

// NewTable returns the table of that name. If s is nil, the table keeps nothing.
func NewTable[T any](s *Store, name string) *Table[T] { return &Table[T]{s, tablePrefix + name} }

// All returns every entry, those still queued included, in a map that the
// caller may keep. It waits for the disk, so it is for start-up.
func (t *Table[T]) All() (map[string]T, error) {
	all := map[string]T{}
	if t.store == nil {
		return all, nil
	}
	values, err := t.store.read(t.bucket)
	if err != nil {
		return nil, fmt.Errorf("state file %s: %s: %w", t.store.path, t.bucket, err)
	}
	for key, text := range values {
		var v T
		if err := json.Unmarshal(text, &v); err != nil {
			return nil, fmt.Errorf("state file %s: %s: key %q: %w", t.store.path, t.bucket, key, err)
		}
		all[key] = v
	}
	return all, nil
}

// Put queues v, as it is now, to be written. It never waits for the disk.
func (t *Table[T]) Put(key string, v T) {
	if t.store == nil {
		return
	}
	text, err := json.Marshal(v)
	if !isKey(key) { // it would fail its batch, and every retry
		err = fmt.Errorf("a key has 1 to %d octets, not %d", bolt.MaxKeySize, len(key))
	}
	if err != nil {
		t.store.log.Error("cannot store a value", "table", t.bucket, "key", fmt.Sprintf("%.64s", key), "error", err)
		return
	}
	t.store.enqueue(t.bucket, key, text)
}

// Delete queues a key's removal. It never waits for the disk.
func (t *Table[T]) Delete(key string) {
	if t.store != nil && isKey(key) {
		t.store.enqueue(t.bucket, key, nil)
	}
}

func isKey(key string) bool { return key != "" && len(key) <= bolt.MaxKeySize }
