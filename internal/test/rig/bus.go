package rig

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/tandemgw/tandem/internal/cluster"
)

// A Storage stands in for NATS, and fails on demand. It is safe for concurrent use.
type Storage struct {
	mu     sync.Mutex
	cut    map[string]bool
	down   bool
	flaky  float64
	random *rand.Rand

	epoch    int
	position uint64
	roster   message
	ledger   map[string]message
	records  []message
	calls    int
}

type message struct {
	node, key string
	data      []byte
	position  uint64
}

// Cut keeps a node from the storage, or lets it back.
func (s *Storage) Cut(node string, cut bool) { s.with(func() { s.cut[node] = cut }) }

// Down does the same for all.
func (s *Storage) Down(down bool) { s.with(func() { s.down = down }) }

// Flaky has that share of the requests lost, and as many of the replies.
func (s *Storage) Flaky(share float64) { s.with(func() { s.flaky = share }) }

// Wipe loses everything.
func (s *Storage) Wipe() {
	s.with(func() {
		s.epoch, s.position, s.roster, s.ledger, s.records = s.epoch+1, 0, message{}, map[string]message{}, nil
	})
}

// Requests counts those that have been made.
func (s *Storage) Requests() (n int) {
	s.with(func() { n = s.calls })
	return n
}

// Records returns those that have been published.
func (s *Storage) Records() (all [][]byte) {
	s.with(func() {
		for _, m := range s.records {
			all = append(all, m.data)
		}
	})
	return all
}

// Owner returns the node that the stored roster gives a group to.
func (s *Storage) Owner(group uint8) string {
	var roster struct{ Members []cluster.Member }
	s.with(func() { _ = json.Unmarshal(s.roster.data, &roster) })
	for _, m := range roster.Members {
		if m.Owns.Has(group) {
			return m.Name
		}
	}
	return ""
}

func (s *Storage) with(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
}

// A bus is one node's.
type bus struct {
	*Storage
	node string
}

// ask takes a moment each way. What is lost is waited for until ctx ends.
func (b bus) ask(ctx context.Context, serve func() error) (err error) {
	for _, arrived := range []func(){func() { b.calls, err = b.calls+1, serve() }, func() {}} {
		var delay time.Duration
		b.with(func() { delay = time.Millisecond + time.Duration(b.random.Int64N(int64(10*time.Millisecond))) })
		time.Sleep(delay)
		lost := false
		b.with(func() {
			if lost = b.down || b.cut[b.node] || b.random.Float64() < b.flaky; !lost {
				arrived()
			}
		})
		if lost {
			<-ctx.Done()
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
	}
	return err
}

func (b bus) write(key string, data []byte) message {
	b.position++
	return message{b.node, key, data, b.position}
}

func (b bus) Roster(ctx context.Context) ([]byte, uint64, error) {
	var m message
	err := b.ask(ctx, func() error {
		m = b.roster
		return nil
	})
	return m.data, m.position, err
}

func (b bus) SwapRoster(ctx context.Context, data []byte, revision uint64) error {
	return b.ask(ctx, func() error {
		if b.roster.position != revision {
			return cluster.ErrConflict
		}
		b.roster = b.write("", data)
		return nil
	})
}

func (b bus) Put(ctx context.Context, key string, value []byte) error {
	return b.ask(ctx, func() error {
		b.ledger[key] = b.write(key, value)
		return nil
	})
}

func (b bus) Changes(ctx context.Context, since cluster.Cursor) (changes []cluster.Change, next cluster.Cursor, err error) {
	err = b.ask(ctx, func() error {
		if next = since; since.Epoch != fmt.Sprint(b.epoch) {
			next = cluster.Cursor{Epoch: fmt.Sprint(b.epoch)}
		}
		for _, m := range slices.SortedFunc(maps.Values(b.ledger), func(x, y message) int { return int(x.position) - int(y.position) }) {
			if m.position > next.Position {
				changes, next.Position = append(changes, cluster.Change{Key: m.key, Value: m.data}), m.position
			}
		}
		return nil
	})
	return changes, next, err
}

func (b bus) lastRecord() message {
	for _, m := range slices.Backward(b.records) {
		if m.node == b.node {
			return m
		}
	}
	return message{}
}

func (b bus) LastRecord(ctx context.Context) (string, uint64, error) {
	var m message
	err := b.ask(ctx, func() error {
		m = b.lastRecord()
		return nil
	})
	return m.key, m.position, err
}

func (b bus) Append(ctx context.Context, key string, data []byte, after uint64) (position uint64, err error) {
	err = b.ask(ctx, func() error {
		if b.lastRecord().position != after {
			return cluster.ErrConflict
		}
		b.records = append(b.records, b.write(key, data))
		position = b.position
		return nil
	})
	return position, err
}

func (bus) Close() {}

// DownBus returns a bus on which nothing ever answers.
func DownBus() cluster.Bus {
	return bus{&Storage{down: true, random: rand.New(rand.NewPCG(1, 1))}, ""}
}
