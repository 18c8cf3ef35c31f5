//go:build !linux

package locker

// New returns nil: only Linux has anything to keep.
func New() (*Locker, error) { return nil, nil }
