package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// A commit to bbolt costs two syncs, which is too much for each call. So a change
// is first appended to a file with no sync, where it outlives the process at once,
// and is committed within a second. The files are named recent.N, and hold frames:
//
//	length (4) | CRC-32C (4) | bucket's length (1) | bucket | key's length (2) | key | value, or nothing for a deletion
const (
	recentPrefix = "recent."
	frameHeader  = 8
	// maxUnappended bounds the frames that wait for a stalled disk. The commit has their changes too.
	maxUnappended = 16 << 20
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// recent is the files whose changes may not have been committed.
type recent struct {
	dir string

	mu      sync.Mutex
	numbers []int
	last    int
	file    *os.File // nil until there is something to append
}

func (r *recent) path(n int) string { return filepath.Join(r.dir, recentPrefix+strconv.Itoa(n)) }

func appendFrame(b []byte, bucket, key string, value []byte) []byte {
	start := len(b)
	b = append(append(b, make([]byte, frameHeader)...), byte(len(bucket)))
	b = binary.BigEndian.AppendUint16(append(b, bucket...), uint16(len(key)))
	b = append(append(b, key...), value...)
	body := b[start+frameHeader:]
	binary.BigEndian.PutUint32(b[start:], uint32(len(body)))
	binary.BigEndian.PutUint32(b[start+4:], crc32.Checksum(body, castagnoli))
	return b
}

// replay reads what the last process left. A file ends at its first bad frame, where a write was cut short.
func (r *recent) replay() (changes, error) {
	entries, err := os.ReadDir(r.dir)
	for _, entry := range entries {
		suffix, ours := strings.CutPrefix(entry.Name(), recentPrefix)
		if n, err := strconv.Atoi(suffix); ours && err == nil {
			r.numbers, r.last = append(r.numbers, n), max(r.last, n)
		}
	}
	slices.Sort(r.numbers)
	all := changes{}
	for _, n := range r.numbers {
		data, unreadable := os.ReadFile(r.path(n))
		for err = errors.Join(err, unreadable); len(data) > 0; {
			data = all.takeFrame(data)
		}
	}
	return all, err
}

func (c changes) takeFrame(data []byte) (rest []byte) {
	if len(data) < frameHeader || uint64(binary.BigEndian.Uint32(data)) > uint64(len(data)-frameHeader) {
		return nil
	}
	end := frameHeader + int(binary.BigEndian.Uint32(data))
	body := data[frameHeader:end]
	if len(body) == 0 || crc32.Checksum(body, castagnoli) != binary.BigEndian.Uint32(data[4:]) || len(body) < int(body[0])+3 {
		return nil
	}
	bucket, body := body[1:1+int(body[0])], body[1+int(body[0]):]
	size := int(binary.BigEndian.Uint16(body))
	if len(bucket) == 0 || size == 0 || size > len(body)-2 {
		return nil
	}
	var value []byte
	c.set(string(bucket), string(body[2:2+size]), append(value, body[2+size:]...))
	return data[end:]
}

func (r *recent) append(frames []byte) (err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.file == nil {
		if r.file, err = os.OpenFile(r.path(r.last+1), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600); err != nil {
			return err
		}
		r.last++
		r.numbers = append(r.numbers, r.last)
	}
	if _, err = r.file.Write(frames); err != nil { // what follows a torn frame is lost, until the next file
		return fmt.Errorf("appending: %w", err)
	}
	return nil
}

// seal ends the present file, and returns what removes it and all before it.
func (r *recent) seal() (remove func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.file != nil {
		info, err := r.file.Stat()
		_, r.file = r.file.Close(), nil
		if err == nil && info.Size() == 0 { // on a full disk, so that they do not pile up
			_ = os.Remove(r.path(r.last))
			r.numbers = r.numbers[:len(r.numbers)-1]
		}
	}
	sealed := slices.Clone(r.numbers)
	return func() {
		for _, n := range sealed { // the oldest first, or a crash would bring old values back
			_ = os.Remove(r.path(n))
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		r.numbers = r.numbers[len(sealed):]
	}
}

// Sync calls done, on another goroutine, once the changes so far would outlive this process, or have failed to be written.
// If the disk hangs it may never, so the caller needs a timer.
func (s *Store) Sync(done func()) {
	s.mu.Lock()
	hangs := len(s.syncing) == maxSyncing
	if !hangs {
		s.syncing = append(s.syncing, done)
	}
	if s.mu.Unlock(); hangs {
		s.report(&s.appendFails, errors.New("the disk does not answer"))
	}
	rouse(s.appendDue)
}

// appendRecent is the one appender.
func (s *Store) appendRecent() {
	for frames := []byte(nil); ; {
		select {
		case <-s.quit:
			return
		case <-s.appendDue:
		}
		s.mu.Lock()
		waiting := s.syncing
		frames, s.frames, s.syncing = s.frames, frames[:0], nil
		s.mu.Unlock()
		if len(frames) > 0 {
			s.report(&s.appendFails, s.recent.append(frames))
		}
		for _, done := range waiting {
			done()
		}
	}
}
