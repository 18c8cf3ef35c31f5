package plugin

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/tandemgw/tandem/internal/contract"
)

func TestTraceBatches(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := newTraceQueue()
		for _, tc := range []struct {
			added, sent int
			after       time.Duration
		}{{3, 3, traceDelay}, {200, 200, 0}, {5000, traceBacklog / 1024, 0}, {1, 1, traceDelay}} {
			for range tc.added {
				q.add(1024-traceOverhead, func(b *contract.TraceBatch) { b.Records = append(b.Records, nil) })
			}
			began := time.Now()
			<-q.due.C
			if b := q.take(); len(b.Records) != tc.sent || b.Lost != (tc.sent < tc.added) || time.Since(began) != tc.after {
				t.Errorf("%+v: got %d after %v, with lost=%v", tc, len(b.Records), time.Since(began), b.Lost)
			}
		}
	})
}
