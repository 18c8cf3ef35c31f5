package store

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	bolt "go.etcd.io/bbolt"
)

var quiet = slog.New(slog.DiscardHandler)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, dir string, log *slog.Logger) *Store {
	t.Helper()
	s, err := Open(dir, log)
	check(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func expect[T comparable](t *testing.T, s *Store, table string, want map[string]T) {
	t.Helper()
	if got, err := NewTable[T](s, table).All(); err != nil || got == nil || !maps.Equal(got, want) {
		t.Errorf("table %s holds %.200v (%v), want %.200v", table, fmt.Sprint(got), err, fmt.Sprint(want))
	}
}

func TestTablesSurviveARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		type services struct{ Forward string }
		dir := filepath.Join(t.TempDir(), "var", "state")
		s := open(t, dir, quiet)
		lines := NewTable[services](s, "lines")
		lines.Put("100", services{"1"})
		lines.Put("101", services{"2"})
		synctest.Wait()
		lines.Put("100", services{"3"})
		lines.Delete("101")
		NewTable[int](s, metaBucket).Put(formatKey, 99)
		want := map[string]services{"100": {"3"}}
		expect(t, s, "lines", want)
		check(t, s.Close())

		s = open(t, dir, quiet)
		expect(t, s, "lines", want)
		expect(t, s, metaBucket, map[string]int{formatKey: 99})
		expect(t, s, "unused", map[string]int{})
		if _, err := NewTable[int](s, "lines").All(); err == nil || !strings.Contains(err.Error(), `table/lines: key "100"`) {
			t.Errorf("a value of another type gave %v", err)
		}
		for path, want := range map[string]os.FileMode{dir: 0o700, s.path: 0o600} {
			info, err := os.Stat(path)
			check(t, err)
			if info.Mode().Perm() != want {
				t.Errorf("%s has mode %v", path, info.Mode())
			}
		}
	})
}

func TestNilStoreKeepsNothing(t *testing.T) {
	var s *Store
	NewTable[int](s, "n").Put("a", 1)
	NewTable[int](s, "n").Delete("b")
	expect(t, s, "n", map[string]int{})
	check(t, s.Close())
}

func TestChangesDoNotWaitForTheDisk(t *testing.T) {
	dir := t.TempDir()
	s := open(t, dir, quiet)
	busy, err := s.db.Begin(true) // holds the writer up
	check(t, err)
	for i := range 10_000 {
		NewTable[int](s, "n").Put(fmt.Sprint(i%2), i)
	}
	s.mu.Lock()
	if n := len(s.queue[tablePrefix+"n"]); n > 2 {
		t.Errorf("%d changes are queued for 2 keys", n)
	}
	s.mu.Unlock()
	check(t, busy.Rollback())
	check(t, s.Close())
	expect(t, open(t, dir, quiet), "n", map[string]int{"0": 9998, "1": 9999})
}

func TestFullDisk(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log bytes.Buffer
		dir := t.TempDir()
		s := open(t, dir, slog.New(slog.NewTextHandler(&log, nil)))
		limit := func(size int) {
			s.writing.Lock()
			defer s.writing.Unlock()
			s.db.MaxSize = size
		}
		big := strings.Repeat("x", 1<<20)
		table := NewTable[string](s, "n")
		limit(1)
		table.Put("big", big)
		table.Put("a", "old")
		time.Sleep(time.Minute)
		table.Put("a", "new")
		want := map[string]string{"big": big, "a": "new"}
		expect(t, s, "n", want)
		limit(0)
		time.Sleep(2 * commitDelay)
		synctest.Wait()
		if text := log.String(); strings.Count(text, "cannot write") != 1 || strings.Count(text, "written again") != 1 {
			t.Errorf("logged %s", text)
		}
		limit(1)
		table.Put("bigger", strings.Repeat(big, 8))
		if s.Close() == nil {
			t.Error("Close could not commit, and did not say so")
		}
		all, _ := NewTable[string](open(t, dir, quiet), "n").All()
		if all["big"] != big || all["a"] != "new" {
			t.Errorf("%d changes have outlived it", len(all))
		}
	})
}

func TestWhatWaitsForAFullDiskIsBounded(t *testing.T) {
	s := open(t, t.TempDir(), quiet)
	table, log := NewTable[string](s, "n"), NewLog[int](s, "l")
	table.Put("kept", "")
	check(t, s.flush())
	s.writing.Lock()
	s.db.MaxSize = 1
	s.writing.Unlock()
	table.Delete("kept")
	for i := range maxUnwritten {
		log.Put(fmt.Sprint(i), i)
	}
	for i := range 100 { // calls that come and go
		table.Put(fmt.Sprint(i), "")
		table.Delete(fmt.Sprint(i))
	}

	busy, err := s.db.Begin(true) // holds the commit up, once it has taken its batch
	check(t, err)
	failed := make(chan error)
	go func() { failed <- s.flush() }()
	queued := func(bucket string) int {
		s.mu.Lock()
		defer s.mu.Unlock()
		return len(s.queue[bucket])
	}
	for queued(logPrefix+"l") > 0 {
		runtime.Gosched()
	}
	log.Put("one too many", 0)
	check(t, busy.Rollback())
	if <-failed == nil {
		t.Fatal("the disk is not full")
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	if entries, deletions := queued(logPrefix+"l"), queued(tablePrefix+"n"); entries != maxUnwritten || deletions != 1 {
		t.Errorf("%d entries and %d deletions wait", entries, deletions)
	}
}

func TestBadEntryHoldsUpNoOther(t *testing.T) {
	var log bytes.Buffer
	dir := t.TempDir()
	s := open(t, dir, slog.New(slog.NewTextHandler(&log, nil)))
	table := NewTable[float64](s, "n")
	table.Put("", 1)
	table.Put(strings.Repeat("k", bolt.MaxKeySize+1), 1)
	table.Put("nan", math.NaN())
	table.Delete("")
	table.Put("good", 1)
	check(t, s.Close())
	table.Put("late", 1)
	expect(t, open(t, dir, quiet), "n", map[string]float64{"good": 1})
	if text := log.String(); strings.Count(text, "cannot store") != 3 || !strings.Contains(text, "key=late") {
		t.Errorf("logged %s", text)
	}
}

func TestFolderHasOneUser(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		first := open(t, dir, quiet)
		if _, err := Open(dir, quiet); !errors.Is(err, errInUse) {
			t.Errorf("a second Open gave %v", err)
		}
		time.AfterFunc(lockWait-time.Second, func() {
			NewTable[int](first, "n").Put("last", 1)
			_ = first.Close()
		})
		expect(t, open(t, dir, quiet), "n", map[string]int{"last": 1})
	})
}

// sample returns a file of several pages after edit has changed it, and its entries.
func sample(t *testing.T, edit func(*bolt.Tx) error) ([]byte, map[string]string) {
	t.Helper()
	s := open(t, t.TempDir(), quiet)
	entries := map[string]string{}
	s.writing.Lock() // one batch, so that the file is always laid out alike
	for i := range 300 {
		key := fmt.Sprint(i)
		entries[key] = strings.Repeat("v", 50)
		NewTable[string](s, "n").Put(key, entries[key])
	}
	s.writing.Unlock()
	check(t, s.flush())
	check(t, s.db.Update(edit))
	check(t, s.Close())
	data, err := os.ReadFile(s.path)
	check(t, err)
	return data, entries
}

// openData opens a file with these contents. If it is refused, that must be by name, and leave it untouched.
func openData(t *testing.T, data []byte) (*Store, error) {
	t.Helper()
	dir := t.TempDir()
	path := filepath.Join(dir, fileName)
	check(t, os.WriteFile(path, data, 0o600))
	s, err := Open(dir, quiet)
	if err == nil {
		t.Cleanup(func() { _ = s.Close() })
		return s, nil
	}
	if after, _ := os.ReadFile(path); !bytes.Equal(after, data) || !strings.Contains(err.Error(), path) {
		t.Errorf("the file was changed, or is not named in %q", err)
	}
	if _, again := Open(dir, quiet); errors.Is(again, errInUse) {
		t.Errorf("the file is still locked after %q", err)
	}
	return nil, err
}

func TestRefusedFiles(t *testing.T) {
	good, _ := sample(t, func(*bolt.Tx) error { return nil })
	newer, _ := sample(t, func(tx *bolt.Tx) error { return tx.Bucket([]byte(metaBucket)).Put([]byte(formatKey), []byte("2")) })
	foreign, _ := sample(t, func(tx *bolt.Tx) error { return tx.DeleteBucket([]byte(metaBucket)) })
	for name, c := range map[string]struct {
		data []byte
		want error
	}{
		"newer":         {newer, errNewer},
		"foreign":       {foreign, errDamaged},
		"text":          {[]byte("number,endpoint\n"), errDamaged},
		"zeros":         {make([]byte, len(good)), errDamaged},
		"only headers":  {good[:2*os.Getpagesize()], errDamaged},
		"cut short":     {good[:5*os.Getpagesize()], errDamaged},
		"garbled value": {bytes.ReplaceAll(good, []byte(`v"`), []byte("v\x00")), errDamaged},
	} {
		if _, err := openData(t, c.data); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

func TestGarbledPageIsRefusedOrUnused(t *testing.T) {
	good, entries := sample(t, func(*bolt.Tx) error { return nil })
	noise, size, refused := rand.NewChaCha8([32]byte{1}), os.Getpagesize(), 0
	for at := 2 * size; at < len(good); at += size {
		data := bytes.Clone(good)
		_, _ = noise.Read(data[at : at+size])
		s, err := openData(t, data)
		switch {
		case err == nil:
			expect(t, s, "n", entries)
		case errors.Is(err, errDamaged):
			refused++
		default:
			t.Errorf("page %d: %v", at/size, err)
		}
	}
	if refused == 0 {
		t.Error("no damage was noticed")
	}
}
