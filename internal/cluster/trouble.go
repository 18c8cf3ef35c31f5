package cluster

import (
	"fmt"
	"sync"
	"time"
)

// troubleAfter outlasts an election among the bus's servers.
const troubleAfter = 15 * time.Second

// trouble is a failure that goes on. It is safe for concurrent use.
type trouble struct {
	mu    sync.Mutex
	err   error
	since time.Time
}

func (t *trouble) note(err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.err == nil {
		t.since = time.Now()
	}
	t.err = err
}

// alarm returns none, or one.
func (t *trouble) alarm(what string) []string {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.err == nil || time.Since(t.since) < troubleAfter {
		return nil
	}
	return []string{fmt.Sprintf("%s: %v", what, t.err)}
}
