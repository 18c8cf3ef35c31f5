// Package media relays RTP audio between terminations. It knows no signalling.
//
// The model is that of H.248: a [Context] holds the [Termination]s that hear
// each other. A few workers poll every socket and apply a plain rule to each
// packet, with no goroutine per socket and no allocation per packet.
package media

import (
	"errors"
	"fmt"
	"net/netip"
	"runtime"
	"sync"
)

// ErrNoPorts means that every port in the engine's range is taken.
var ErrNoPorts = errors.New("media: no free port")

// Config describes an [Engine].
type Config struct {
	// Addr is the local address on which terminations are opened.
	Addr netip.Addr
	// FirstPort and LastPort bound the ports used. Each termination takes an
	// even one, and leaves the next alone (RFC 3550 11).
	FirstPort, LastPort uint16
}

// Stats counts an engine's terminations and packets.
type Stats struct {
	// Terminations is the number open now.
	Terminations int
	// Relayed counts packets sent on.
	Relayed uint64
	// Strangers counts packets from an address that was not negotiated.
	Strangers uint64
	// Malformed counts packets that were not RTP of a negotiated payload type.
	Malformed uint64
	// Unsent counts packets that the kernel would not take.
	Unsent uint64
}

// maxWorkers keeps a large machine from running more pollers than it has work for.
const maxWorkers = 8

// An Engine owns a range of ports and the workers that serve them. It is safe
// for concurrent use, as are its contexts and terminations.
type Engine struct {
	ports   *portPool
	workers []*worker

	mu   sync.Mutex
	next int
}

// NewEngine checks that cfg.Addr is local and starts the workers.
func NewEngine(cfg Config) (*Engine, error) {
	probe, err := openSocket(netip.AddrPortFrom(cfg.Addr, 0))
	if err != nil {
		return nil, fmt.Errorf("media: cannot use address %s: %w", cfg.Addr, err)
	}
	probe.close()
	e := &Engine{ports: newPortPool(cfg)}
	for range min(max(runtime.GOMAXPROCS(0)/2, 1), maxWorkers) {
		w, err := startWorker()
		if err != nil {
			e.Close()
			return nil, fmt.Errorf("media: %w", err)
		}
		e.workers = append(e.workers, w)
	}
	return e, nil
}

// NewContext returns an empty context. It holds nothing until a termination is added.
func (e *Engine) NewContext() *Context {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.next = (e.next + 1) % len(e.workers)
	return &Context{ports: e.ports, worker: e.workers[e.next]}
}

// Stats returns the engine's counters.
func (e *Engine) Stats() Stats {
	var sum Stats
	for _, w := range e.workers {
		w.mu.Lock()
		sum.Terminations += len(w.terminations)
		sum.Relayed += w.stats.Relayed
		sum.Strangers += w.stats.Strangers
		sum.Malformed += w.stats.Malformed
		sum.Unsent += w.stats.Unsent
		w.mu.Unlock()
	}
	return sum
}

// Close stops the workers and closes every termination.
func (e *Engine) Close() {
	for _, w := range e.workers {
		w.stop()
	}
}
