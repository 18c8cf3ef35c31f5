package plugin

import (
	"net/netip"
	"sync"
	"time"

	"github.com/tandemgw/tandem/internal/contract"
)

const (
	// A batch leaves traceDelay after its first entry, or as soon as it has traceBatch bytes.
	traceDelay = 25 * time.Millisecond
	traceBatch = 128 << 10
	// traceBacklog is how far it may grow while the plugin is behind. gRPC takes twice that.
	traceBacklog = 2 << 20
	// traceOverhead is ample for what an entry takes besides its text.
	traceOverhead = 80
)

// TraceSIP adds one whole SIP message of the host's to the gateway's trace, beside
// its NCS and BICC. It copies the message and never waits, so call it for every one.
func (g *Gateway) TraceSIP(sent bool, local, remote netip.AddrPort, message []byte) {
	in, err := g.running()
	if err != nil {
		return
	}
	b := append(make([]byte, 0, len(message)+traceOverhead/2), message...)
	b, _ = local.AppendBinary(b)
	between := len(b)
	b, _ = remote.AppendBinary(b)
	r := &contract.TraceRecord{UnixNanos: time.Now().UnixNano(), Sent: sent, Data: b[:len(message)], Local: b[len(message):between], Remote: b[between:]}
	in.traces.add(len(b), func(batch *contract.TraceBatch) { batch.Records = append(batch.Records, r) })
}

// TraceDialog says that the messages given to [Gateway.TraceSIP] with that Call-ID
// belong in this call's trace, recent ones included. It never waits.
func (c *Call) TraceDialog(sipCallID string) {
	d := &contract.TracedDialog{CallId: c.id, SipCallId: []byte(sipCallID)}
	c.stream.Load().in.traces.add(len(sipCallID), func(batch *contract.TraceBatch) { batch.Dialogs = append(batch.Dialogs, d) })
}

// A traceQueue gathers the next batch.
type traceQueue struct {
	due *time.Timer

	mu    sync.Mutex
	batch *contract.TraceBatch // nil while there is nothing to send
	size  int
}

func newTraceQueue() *traceQueue {
	q := &traceQueue{due: time.NewTimer(traceDelay)}
	q.due.Stop()
	return q
}

func (q *traceQueue) add(size int, entry func(*contract.TraceBatch)) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.batch == nil {
		q.batch = &contract.TraceBatch{}
		q.due.Reset(traceDelay)
	}
	grown := q.size + size + traceOverhead
	if grown > traceBacklog {
		q.batch.Lost = true
		return
	}
	if entry(q.batch); q.size < traceBatch && grown >= traceBatch {
		q.due.Reset(0)
	}
	q.size = grown
}

func (q *traceQueue) take() *contract.TraceBatch {
	q.mu.Lock()
	defer q.mu.Unlock()
	batch := q.batch
	q.batch, q.size = nil, 0
	q.due.Stop()
	return batch
}
