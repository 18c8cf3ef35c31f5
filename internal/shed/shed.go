// Package shed says when to turn work away, so that the rest gets done.
package shed

import (
	"hash/maphash"
	"sync/atomic"
	"time"
)

// patience is how long a queue may stand before it counts as overload, and not as a burst.
const patience = time.Second

// A Gate watches one queue. A burst may make that as long as it likes, but once
// it has stood for a second it is held at Limit until the overload is over.
type Gate struct {
	Limit                int
	since, seen, refused time.Time
}

// Admits reports whether new work may join a queue of that length.
func (g *Gate) Admits(length int) bool {
	if length < g.Limit {
		g.since = time.Time{}
		return true
	}
	now := time.Now()
	if g.since.IsZero() || now.Sub(g.seen) > patience {
		g.since = now
	}
	if g.seen = now; now.Sub(g.since) < patience && now.Sub(g.refused) >= patience {
		return true
	}
	g.refused = now
	return false
}

// A Rate is how often something may happen, and how many times at once.
type Rate struct{ PerSecond, Burst int }

// A Bucket holds an allowance. The zero Bucket is full. It is safe for concurrent use, though a race may let one more through.
type Bucket struct{ full atomic.Int64 } // when it will be full again

func (b *Bucket) after(r Rate) (full int64, ok bool) {
	now, each := time.Now().UnixNano(), int64(time.Second)/int64(r.PerSecond)
	full, limit := b.full.Load(), now+int64(r.Burst)*each
	if full < now || full > limit+int64(time.Minute) { // or the clock has been set back
		full = now
	}
	return full + each, full+each <= limit
}

// Has reports whether Take would succeed.
func (b *Bucket) Has(r Rate) bool {
	_, ok := b.after(r)
	return ok
}

// Take uses up one of the allowance, if there is one.
func (b *Bucket) Take(r Rate) bool {
	full, ok := b.after(r)
	if ok {
		b.full.Store(full)
	}
	return ok
}

// Charge uses one up after the event. What was not there is owed, for up to half a minute.
func (b *Bucket) Charge(r Rate) {
	if full, _ := b.after(r); full < time.Now().Add(30*time.Second).UnixNano() {
		b.full.Store(full)
	}
}

// Buckets has an allowance for each key, in a fixed 1 MiB. Keys share buckets, so that among 100,000
// a babbler would starve one or two. Each key therefore has two, and needs only one. The zero value is ready.
type Buckets[K comparable] struct{ first, second [1 << 16]Bucket }

var seed = maphash.MakeSeed()

// Of returns a key's buckets.
func (b *Buckets[K]) Of(key K) Pair {
	hash := maphash.Comparable(seed, key)
	return Pair{&b.first[uint16(hash)], &b.second[uint16(hash>>16)]}
}

// A Pair is used like one [Bucket].
type Pair struct{ first, second *Bucket }

// Has reports whether Take would succeed.
func (p Pair) Has(r Rate) bool { return p.first.Has(r) || p.second.Has(r) }

// Take takes from both, and reports whether either had any.
func (p Pair) Take(r Rate) bool {
	first, second := p.first.Take(r), p.second.Take(r)
	return first || second
}

// Charge charges both.
func (p Pair) Charge(r Rate) {
	p.first.Charge(r)
	p.second.Charge(r)
}
