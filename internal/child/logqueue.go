package child

import (
	"fmt"
	"io"
	"slices"
	"sync/atomic"
	"time"
)

const logBacklog = 8192

// A logQueue keeps a host whose logger is slow from holding up calls. It drops
// what does not fit, and says so.
type logQueue struct {
	lines   chan []byte
	dropped atomic.Uint64
}

func newLogQueue(out io.Writer) *logQueue {
	q := &logQueue{lines: make(chan []byte, logBacklog)}
	go func() {
		for line := range q.lines {
			_, _ = out.Write(line)
			if n := q.dropped.Swap(0); n > 0 {
				_, _ = fmt.Fprintf(out, `{"level":"WARN","msg":"the host's logger is too slow","dropped":%d}`+"\n", n)
			}
		}
	}()
	return q
}

func (q *logQueue) Write(line []byte) (int, error) {
	select {
	case q.lines <- slices.Clone(line):
	default:
		q.dropped.Add(1)
	}
	return len(line), nil
}

// flush gives the last lines a moment to get out.
func (q *logQueue) flush() {
	for range 100 {
		if len(q.lines) == 0 {
			return
		}
		time.Sleep(time.Millisecond)
	}
}
