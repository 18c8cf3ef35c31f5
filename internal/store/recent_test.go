package store

import (
	"os"
	"testing"
	"testing/synctest"
	"time"
)

// crashed returns a copy of the folder as a kill would leave it now.
func crashed(t *testing.T, s *Store) string {
	t.Helper()
	synced := make(chan struct{})
	s.Sync(func() { close(synced) })
	<-synced
	synctest.Wait()
	dir := t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS(s.recent.dir)))
	return dir
}

func TestSyncedChangesOutliveTheProcess(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, t.TempDir(), quiet)
		table := NewTable[int](s, "n")
		table.Put("committed", 1)
		table.Put("deleted", 2)
		time.Sleep(3 * commitDelay)
		table.Put("recent", 3)
		table.Delete("deleted")

		second := open(t, crashed(t, s), quiet)
		expect(t, second, "n", map[string]int{"committed": 1, "recent": 3})
		NewTable[int](second, "n").Put("recent", 4)
		third := open(t, crashed(t, second), quiet)
		expect(t, third, "n", map[string]int{"committed": 1, "recent": 4})

		time.Sleep(3 * commitDelay)
		if left, _ := os.ReadDir(third.recent.dir); len(left) != 1 {
			t.Errorf("after a commit there are %v", left)
		}
	})
}

func TestATornFrameEndsItsFile(t *testing.T) {
	first := appendFrame(nil, "b", "k", []byte("1"))
	whole := appendFrame(first, "b", "k", []byte("2"))
	for at := len(first); at < len(whole); at++ {
		garbled := append([]byte(nil), whole...)
		garbled[at] ^= 0x10
		for _, data := range [][]byte{whole[:at], garbled, append(whole[:at:at], make([]byte, 64)...)} {
			got := changes{}
			for len(data) > 0 {
				data = got.takeFrame(data)
			}
			if value := string(got["b"]["k"]); value != "1" {
				t.Errorf("damage at %d gave %q", at, value)
			}
		}
	}
}

func TestADiskThatHangsRaisesTheAlarm(t *testing.T) {
	s := open(t, t.TempDir(), quiet)
	s.recent.mu.Lock()
	defer s.recent.mu.Unlock()
	for range 3 * maxSyncing {
		NewTable[int](s, "n").Put("k", 0)
		s.Sync(func() {})
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if failing, _ := s.Health(); !failing || len(s.syncing) > maxSyncing {
		t.Errorf("%d wait, and failing is %v", len(s.syncing), failing)
	}
}
