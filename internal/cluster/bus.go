// Package cluster shares lines out among the nodes of a cluster, and keeps what
// they have in common. All agreement comes from the compare-and-swap of a [Bus]:
// nothing here votes or gossips. docs/cluster.md describes the whole.
//
// The gateway's loop owns all state. Goroutines only carry it to the bus and back,
// so no call ever waits for the bus.
package cluster

import (
	"context"
	"errors"
	"time"
)

// ErrConflict means that somebody else has written first.
var ErrConflict = errors.New("another write came first")

// A Bus is one node's way to the storage that all of them share. It is safe for
// concurrent use. A write that fails with anything but [ErrConflict] may have been made.
type Bus interface {
	// Roster returns the one document that lists the nodes. Its revision is 0 if there is none yet.
	Roster(ctx context.Context) (data []byte, revision uint64, err error)
	// SwapRoster replaces that revision.
	SwapRoster(ctx context.Context, data []byte, revision uint64) error

	// Put replaces the value of a key of the ledger.
	Put(ctx context.Context, key string, value []byte) error
	// Changes returns some of the values that have been put since a cursor, and the cursor
	// after them. If the first is of another epoch, or lies beyond the end, it starts from the beginning.
	Changes(ctx context.Context, since Cursor) ([]Change, Cursor, error)

	// LastRecord returns the key and the position of this node's latest record, or zeros.
	LastRecord(ctx context.Context) (key string, position uint64, err error)
	// Append adds a record, provided that this node's latest is at that position.
	Append(ctx context.Context, key string, data []byte, after uint64) (position uint64, err error)

	Close()
}

// A Cursor is a place in the ledger's changes. The epoch changes if the ledger is lost and made anew.
type Cursor struct {
	Epoch    string `json:"epoch"`
	Position uint64 `json:"position"`
}

// A Change is a value that has been put.
type Change struct {
	Key   string
	Value []byte
}

// sleep reports false if ctx has ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
