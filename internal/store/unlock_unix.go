//go:build unix

package store

import (
	"os"

	"golang.org/x/sys/unix"
)

// unlock drops bbolt's lock, which outlives Close for as long as the file is mapped.
func unlock(f *os.File) { _ = unix.Flock(int(f.Fd()), unix.LOCK_UN) }
