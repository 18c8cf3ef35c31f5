package trace

import "time"

const (
	// recentFor outlasts a transaction of NCS or H.248.
	recentFor = 30 * time.Second
	// recentMost cuts that short in a flood.
	recentMost = 1 << 13
)

// A Recent remembers where the messages of recent transactions are kept. It holds
// two generations, and drops the older whole. The zero Recent is ready.
type Recent[K comparable, V any] struct {
	young, old map[K]V
	born       time.Time
}

// Put remembers a value.
func (r *Recent[K, V]) Put(key K, value V) {
	if r.young == nil || len(r.young) == recentMost || time.Since(r.born) > recentFor {
		r.old, r.young, r.born = r.young, make(map[K]V, len(r.young)), time.Now()
	}
	r.young[key] = value
}

// Get returns one that is still remembered.
func (r *Recent[K, V]) Get(key K) (value V, ok bool) {
	if value, ok = r.young[key]; !ok {
		value, ok = r.old[key]
	}
	return value, ok
}
