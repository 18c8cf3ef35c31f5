//go:build !linux

package locker

import "os"

// New returns nil: only Linux has anything to keep.
func New() (*Locker, error) { return nil, nil }

// Borrowed returns nil.
func Borrowed() *Locker { return nil }

// Files returns none.
func (*Locker) Files() []*os.File { return nil }

// Put does nothing.
func (*Locker) Put([]*os.File) error { return nil }
