package store

import (
	"encoding/json"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"

	bolt "go.etcd.io/bbolt"
)

const (
	// maxUnwritten bounds the entries of a log that wait for a disk that fails. Later ones are lost.
	maxUnwritten = 100_000
	// maxInMemory is how many entries a log with no store keeps.
	maxInMemory = 1000
	// A reader holds the file for this many entries at a time, and a commit trims that many.
	pageSize = 512
	trimSize = 16_384
)

// A Log is a table that is too large to read whole. Its keys rise with time, and the lowest are trimmed.
type Log[T any] struct {
	table  Table[T]
	memory *Store // stands in for a missing store: a queue that is never written
}

type limit struct {
	oldest string
	most   int
}

// NewLog returns the log of that name. If s is nil, it keeps its last 1,000 entries in memory.
func NewLog[T any](s *Store, name string) *Log[T] {
	l := &Log[T]{table: Table[T]{s, logPrefix + name}}
	if s == nil {
		l.memory = &Store{queue: changes{}}
		l.table.store = l.memory
	}
	return l
}

// Put adds or replaces an entry. It never waits for the disk.
func (l *Log[T]) Put(key string, v T) {
	s := l.table.store
	s.mu.Lock()
	queued := s.queue[l.table.bucket]
	if l.memory != nil && len(queued) >= maxInMemory+maxInMemory/8 {
		for _, old := range slices.Sorted(maps.Keys(queued))[:len(queued)-maxInMemory] {
			delete(queued, old)
		}
	}
	full := len(queued)+len(s.batch[l.table.bucket]) >= maxUnwritten
	s.mu.Unlock()
	if full {
		s.lost.Add(1)
		return
	}
	l.table.Put(key, v)
}

// Trim has the entries below a key removed, and the lowest of any beyond the most to keep.
func (l *Log[T]) Trim(oldest string, most int) {
	s := l.table.store
	s.mu.Lock()
	defer s.mu.Unlock()
	if l.memory == nil {
		s.limits[l.table.bucket] = limit{oldest, most}
		rouse(s.commitDue)
		return
	}
	kept := s.queue[l.table.bucket]
	for _, key := range slices.Sorted(maps.Keys(kept)) {
		if key < oldest || len(kept) > most {
			delete(kept, key)
		}
	}
}

// Descend yields the entries whose keys are from low to below high, the highest first. It waits for the disk.
func (l *Log[T]) Descend(low, high string) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for more := true; more; {
			page, err := l.table.store.page(l.table.bucket, low, high)
			keys := slices.Sorted(maps.Keys(page))
			more = len(keys) >= pageSize
			for _, key := range slices.Backward(keys[max(len(keys)-pageSize, 0):]) {
				var v T
				if high = key; err == nil {
					err = json.Unmarshal(page[key], &v)
				}
				if err != nil {
					break
				}
				if !yield(v, nil) {
					return
				}
			}
			if err != nil {
				var none T
				yield(none, fmt.Errorf("state file %s: %s: %w", l.table.store.path, l.table.bucket, err))
				return
			}
		}
	}
}

// page returns the highest entries of a range that are on disk, and all that are queued.
func (s *Store) page(bucket, low, high string) (page map[string][]byte, err error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	page = map[string][]byte{}
	read := func(tx *bolt.Tx) {
		b := tx.Bucket([]byte(bucket))
		if b == nil {
			return
		}
		c := b.Cursor()
		start := c.Prev
		if above, _ := c.Seek([]byte(high)); above == nil {
			start = c.Last
		}
		for key, value := start(); key != nil && string(key) >= low && len(page) < pageSize; key, value = c.Prev() {
			page[string(key)] = slices.Clone(value)
		}
	}
	if s.db != nil {
		err = guard(func() error { return s.db.View(func(tx *bolt.Tx) error { read(tx); return nil }) })
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for key, value := range s.queue[bucket] {
		if low <= key && key < high {
			page[key] = value
		}
	}
	return page, err
}

func isLog(bucket string) bool { return strings.HasPrefix(bucket, logPrefix) }

// addToLog keeps the count of a log's entries in its bucket's sequence.
func addToLog(b *bolt.Bucket, key, value []byte) error {
	b.FillPercent = 0.9 // few keys go anywhere but at the end
	if b.Get(key) == nil {
		if _, err := b.NextSequence(); err != nil {
			return err
		}
	}
	return b.Put(key, value)
}

// trim reports whether there may be more to remove.
func (l limit) trim(b *bolt.Bucket) (more bool, err error) {
	var doomed [][]byte
	c, count := b.Cursor(), b.Sequence()
	for key, _ := c.First(); key != nil && len(doomed) < trimSize && (string(key) < l.oldest || count > uint64(l.most)); key, _ = c.Next() {
		doomed, count = append(doomed, slices.Clone(key)), count-1
	}
	for _, key := range doomed {
		if err := b.Delete(key); err != nil {
			return false, err
		}
	}
	return len(doomed) == trimSize, b.SetSequence(count)
}
