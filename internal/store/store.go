// Package store keeps what must survive a restart, in one bbolt file in the
// state folder. Tables are read at start-up and written in the background,
// so that no event loop waits for the disk.
package store

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	bolt "go.etcd.io/bbolt"
)

const (
	// commitDelay gathers changes into one commit, and is the pause after a failed one.
	commitDelay = time.Second
	// On a disk that hangs, this many of a table's keys and this many calls of Sync can wait. The first is more than there can be lines.
	maxQueued  = 1 << 20
	maxSyncing = 1024
)

// A Store is an open state folder. It is safe for concurrent use. A nil Store keeps nothing.
type Store struct {
	path   string
	log    *slog.Logger
	db     *bolt.DB
	recent recent
	close  func() error

	appendDue, commitDue, quit chan struct{}
	running                    sync.WaitGroup

	// writing is held from taking a batch until it is on disk or back in the queue.
	writing sync.Mutex

	appendFails, commitFails atomic.Bool
	lost                     atomic.Uint64

	mu      sync.Mutex
	queue   changes
	batch   changes          // what is being committed, and may come back
	limits  map[string]limit // of the logs that are to be trimmed
	frames  []byte
	syncing []func()
	closed  bool
}

// changes holds the latest value of each key, by bucket. A nil value is a deletion.
type changes map[string]map[string][]byte

func (c changes) set(bucket, key string, value []byte) {
	if c[bucket] == nil {
		c[bucket] = map[string][]byte{}
	}
	c[bucket][key] = value
}

// Open opens the state folder, and creates it if need be. It refuses a file
// that is damaged, that a newer version wrote, or that another process still
// holds after five seconds, and leaves that file as it is.
func Open(dir string, log *slog.Logger) (*Store, error) {
	path := filepath.Join(dir, fileName)
	db, err := openFile(path)
	if err != nil {
		return nil, fmt.Errorf("state file %s: %w", path, err)
	}
	s := &Store{
		path: path, log: log, db: db, recent: recent{dir: dir}, limits: map[string]limit{},
		appendDue: make(chan struct{}, 1), commitDue: make(chan struct{}, 1), quit: make(chan struct{}),
	}
	if s.queue, err = s.recent.replay(); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	s.close = sync.OnceValue(s.shutDown)
	s.running.Go(s.appendRecent)
	s.running.Go(s.commit)
	rouse(s.commitDue)
	return s, nil
}

// Close writes what is queued and releases the folder. An error means that
// changes may have been lost. Later changes are not kept.
func (s *Store) Close() error {
	if s == nil {
		return nil
	}
	return s.close()
}

func (s *Store) shutDown() error {
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	close(s.quit)
	s.running.Wait()
	if err := errors.Join(s.flush(), s.db.Close()); err != nil {
		return fmt.Errorf("state file %s: %w", s.path, err)
	}
	return nil
}

func (s *Store) enqueue(bucket, key string, value []byte) {
	s.mu.Lock()
	closed := s.closed
	if _, queued := s.queue[bucket][key]; !closed && (queued || len(s.queue[bucket]) < maxQueued) {
		s.queue.set(bucket, key, value)
	}
	if s.db != nil && len(s.frames) < maxUnappended {
		s.frames = appendFrame(s.frames, bucket, key, value)
	}
	s.mu.Unlock()
	if closed {
		s.log.Warn("a change came after the state file was closed, and is lost", "file", s.path, "key", key)
		return
	}
	rouse(s.appendDue)
	rouse(s.commitDue)
}

// Health reports whether writes are failing, and how many entries of logs have been lost to that.
func (s *Store) Health() (failing bool, lost uint64) {
	if s == nil {
		return false, 0
	}
	return s.appendFails.Load() || s.commitFails.Load(), s.lost.Load()
}

func rouse(due chan struct{}) {
	select {
	case due <- struct{}{}:
	default:
	}
}

// commit is the one writer of the bbolt file.
func (s *Store) commit() {
	for {
		select {
		case <-s.quit:
			return
		case <-s.commitDue:
		}
		select {
		case <-s.quit:
			return
		case <-time.After(commitDelay):
		}
		err := s.flush()
		if s.report(&s.commitFails, err); err != nil {
			rouse(s.commitDue)
		} else {
			s.report(&s.appendFails, nil) // what was not appended is safe now
		}
	}
}

// report logs when writing begins to fail, and when it works again.
func (s *Store) report(fails *atomic.Bool, err error) {
	was, _ := s.Health()
	fails.Store(err != nil)
	switch failing, _ := s.Health(); {
	case failing && !was:
		s.log.Error("cannot write the state file; changes are kept in memory and retried", "file", s.path, "error", err)
	case was && !failing:
		s.log.Info("the state file is being written again", "file", s.path)
	}
}

// flush commits the queue, all of it or none.
func (s *Store) flush() error {
	s.writing.Lock()
	defer s.writing.Unlock()
	removeRecent := s.recent.seal() // first, so that the batch has all that is in those files
	s.mu.Lock()
	batch, limits := s.queue, s.limits
	s.batch, s.queue, s.limits = batch, changes{}, map[string]limit{}
	s.mu.Unlock()
	if len(batch)+len(limits) == 0 {
		removeRecent()
		return nil
	}
	err := guard(func() error {
		return s.db.Update(func(tx *bolt.Tx) error { return errors.Join(batch.apply(tx), s.trim(tx, limits)) })
	})
	if err != nil {
		needless := s.needlessDeletions(batch)
		s.mu.Lock()
		defer s.mu.Unlock()
		for bucket, keys := range needless {
			for _, key := range keys {
				delete(batch[bucket], key)
			}
		}
		for bucket, newer := range s.queue {
			for key, value := range newer {
				batch.set(bucket, key, value)
			}
		}
		s.queue, s.batch = batch, nil
		return err
	}
	s.mu.Lock()
	s.batch = nil
	s.mu.Unlock()
	removeRecent()
	return nil
}

// needlessDeletions are of keys that never reached the file. On a full disk each call would leave one in the queue.
func (s *Store) needlessDeletions(batch changes) map[string][]string {
	needless := map[string][]string{}
	_ = guard(func() error { // if it cannot be read, they wait
		return s.db.View(func(tx *bolt.Tx) error {
			for name, values := range batch {
				b := tx.Bucket([]byte(name))
				for key, value := range values {
					if value == nil && (b == nil || b.Get([]byte(key)) == nil) {
						needless[name] = append(needless[name], key)
					}
				}
			}
			return nil
		})
	})
	return needless
}

func (s *Store) trim(tx *bolt.Tx, limits map[string]limit) error {
	for name, l := range limits {
		b := tx.Bucket([]byte(name))
		if b == nil {
			continue
		}
		more, err := l.trim(b)
		if err != nil {
			return err
		}
		if more {
			s.mu.Lock()
			s.limits[name] = cmp.Or(s.limits[name], l)
			s.mu.Unlock()
			rouse(s.commitDue)
		}
	}
	return nil
}

func (c changes) apply(tx *bolt.Tx) error {
	for name, values := range c {
		b, err := tx.CreateBucketIfNotExists([]byte(name))
		if err != nil {
			return err
		}
		// In any other order, a large batch costs bbolt quadratic time.
		for _, key := range slices.Sorted(maps.Keys(values)) {
			switch value := values[key]; {
			case value == nil:
				err = b.Delete([]byte(key))
			case isLog(name):
				err = addToLog(b, []byte(key), value)
			default:
				err = b.Put([]byte(key), value)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// read returns a bucket as it will be once the queue is written.
func (s *Store) read(bucket string) (map[string][]byte, error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	values := map[string][]byte{}
	err := guard(func() error {
		return s.db.View(func(tx *bolt.Tx) error {
			b := tx.Bucket([]byte(bucket))
			if b == nil {
				return nil
			}
			return b.ForEach(func(key, value []byte) error {
				values[string(key)] = slices.Clone(value)
				return nil
			})
		})
	})
	s.mu.Lock()
	maps.Copy(values, s.queue[bucket])
	s.mu.Unlock()
	maps.DeleteFunc(values, func(_ string, value []byte) bool { return value == nil })
	return values, err
}
