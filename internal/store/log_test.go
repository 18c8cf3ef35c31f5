package store

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func key(n int) string { return fmt.Sprintf("%06d", n) }

func holds(t *testing.T, l *Log[int], low, high string, first, last int) {
	t.Helper()
	var got, want []int
	for n, err := range l.Descend(low, high) {
		if err != nil {
			t.Fatal(err)
		}
		got = append(got, n)
	}
	for n := last; n >= first; n-- {
		want = append(want, n)
	}
	if !slices.Equal(got, want) {
		t.Errorf("from %q to %q there are %d entries, starting %v; want %d down to %d", low, high, len(got), got[:min(len(got), 3)], last, first)
	}
}

func TestLogIsReadInRangesAndTrimmed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, t.TempDir(), quiet)
		l := NewLog[int](s, "calls")
		for n := range 3000 {
			l.Put(key(n), -1)
		}
		time.Sleep(3 * commitDelay)
		for n := range 4000 { // some are replaced, and some are still queued when they are read
			l.Put(key(n), n)
		}
		holds(t, l, "", "z", 0, 3999)
		holds(t, l, key(100), key(1500), 100, 1499)
		l.Trim(key(1200), 1<<20)
		time.Sleep(3 * commitDelay)
		holds(t, l, "", "z", 1200, 3999)
		l.Trim("", 700)
		time.Sleep(3 * commitDelay)
		holds(t, l, "", "z", 3300, 3999)
		if err := s.Close(); err != nil {
			t.Error(err)
		}
	})
}

func TestLogWithNoStoreKeepsTheLatest(t *testing.T) {
	l := NewLog[int](nil, "calls")
	for n := range 5001 {
		l.Put(key(n), n)
	}
	holds(t, l, "", "z", 4000, 5000)
}

func TestALogInMemoryIsTrimmedToo(t *testing.T) {
	l := NewLog[int](nil, "calls")
	for n := range 9 {
		l.Put(fmt.Sprint(n), n)
	}
	for _, c := range []struct {
		limit
		want string
	}{{limit{"4", 100}, "87654"}, {limit{"", 2}, "87"}} {
		l.Trim(c.oldest, c.most)
		var got string
		for n, err := range l.Descend("", "9") {
			if err != nil {
				t.Fatal(err)
			}
			got += fmt.Sprint(n)
		}
		if got != c.want {
			t.Errorf("%+v left %s, want %s", c.limit, got, c.want)
		}
	}
}
