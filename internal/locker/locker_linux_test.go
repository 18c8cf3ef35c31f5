package locker

import (
	"errors"
	"os"
	"syscall"
	"testing"
)

// keep puts the reading end of a pipe in the locker, and returns whether that is still open anywhere.
func keep(t *testing.T, l *Locker) (isOpen func() bool) {
	t.Helper()
	r, w, err := os.Pipe()
	if err == nil {
		err = errors.Join(l.Put([]*os.File{r}), r.Close())
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = w.Close() })
	return func() bool {
		_, err := w.WriteString("x")
		return !errors.Is(err, syscall.EPIPE)
	}
}

func TestAFileStaysOpenUntilItIsReplacedOrTheLockerGoes(t *testing.T) {
	l, err := New()
	if err != nil {
		t.Fatal(err)
	}
	first := keep(t, l)
	for range 2 { // looking takes nothing out
		files := l.Files()
		if len(files) != 1 || files[0].Close() != nil || !first() {
			t.Fatalf("the locker has %v", files)
		}
	}
	second := keep(t, l)
	if first() || !second() {
		t.Error("the second file has not replaced the first")
	}
	if l.Close(); second() {
		t.Error("a file has outlived its locker")
	}
}
