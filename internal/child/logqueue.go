package child

import (
	"fmt"
	"io"
	"sync"
	"time"
)

const (
	logBacklog = 4 << 20 // bytes
	// logPause follows each write, so that a busy log wakes the host seldom and a quiet one is not late.
	logPause = 20 * time.Millisecond
)

// A logQueue keeps a host whose logger is slow from holding up calls. It drops
// what does not fit, and says so.
type logQueue struct {
	due chan struct{}

	mu      sync.Mutex
	lines   []byte
	dropped int
	writing bool
}

func newLogQueue(out io.Writer) *logQueue {
	q := &logQueue{due: make(chan struct{}, 1)}
	go func() {
		var batch []byte
		for range q.due {
			q.mu.Lock()
			if batch, q.lines = q.lines, batch[:0]; q.dropped > 0 {
				batch = fmt.Appendf(batch, `{"level":"WARN","msg":"the host's logger is too slow","dropped":%d}`+"\n", q.dropped)
			}
			q.dropped, q.writing = 0, true
			q.mu.Unlock()
			_, _ = out.Write(batch)
			q.mu.Lock()
			q.writing = false
			q.mu.Unlock()
			time.Sleep(logPause)
		}
	}()
	return q
}

func (q *logQueue) Write(line []byte) (int, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.lines)+len(line) > logBacklog {
		q.dropped++
	} else {
		q.lines = append(q.lines, line...)
	}
	select {
	case q.due <- struct{}{}:
	default:
	}
	return len(line), nil
}

// flush gives the last lines a moment to get out.
func (q *logQueue) flush() {
	for range 100 {
		q.mu.Lock()
		done := len(q.lines) == 0 && !q.writing
		if q.mu.Unlock(); done {
			return
		}
		time.Sleep(time.Millisecond)
	}
}
