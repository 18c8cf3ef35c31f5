// Package media carries audio between RTP, SRTP, WebRTC and Nb UP endpoints. It
// knows no signalling.
//
// The model is that of H.248: a [Context] holds the [Termination]s that hear each
// other. A few workers poll every socket, with no goroutine per socket. A packet
// that needs nothing done to it is relayed with no allocation; audio is decoded
// only where it must be converted, mixed, or searched for digits.
package media

import (
	"errors"
	"fmt"
	"net/netip"
	"runtime"
	"slices"
	"sync/atomic"

	"github.com/tandemgw/tandem/internal/media/offload"
)

// ErrNoPorts means that every port in the engine's range is taken.
var ErrNoPorts = errors.New("media: no free port")

// Config describes an [Engine].
type Config struct {
	// Addrs are the local addresses on which terminations may be opened.
	Addrs []netip.Addr
	// FirstPort and LastPort bound the ports used on each. A termination takes an
	// even one for RTP and the next for RTCP (RFC 3550 11).
	FirstPort, LastPort uint16
	// DSCP marks the packets sent. 46 is expedited forwarding.
	DSCP uint8
	// WebRTC, if it is valid, is the one port that all WebRTC terminations share.
	WebRTC netip.AddrPort
}

// Stats counts an engine's terminations and packets.
type Stats struct {
	// Terminations is the number open now.
	Terminations int
	// Sent counts the packets that left, and Unsent those that the kernel would not take.
	Sent, Unsent uint64
	// Offloaded counts those of Sent that the kernel has relayed by itself. Both take them in four times a second.
	Offloaded uint64
	// Strangers counts packets from an address that was not negotiated.
	Strangers uint64
	// Malformed counts packets that were short, oversized, or of no negotiated payload type.
	Malformed uint64
	// Unauthentic counts SRTP packets that were replayed or wrongly keyed.
	Unauthentic uint64
}

// maxWorkers keeps a large machine from running more pollers than it has work for.
const maxWorkers = 8

// An Engine owns a range of ports and the workers that serve them. It is safe
// for concurrent use, as are its contexts and terminations.
type Engine struct {
	cfg     Config
	kernel  atomic.Pointer[offload.Table] // nil without offload
	pools   map[netip.Addr]*portPool
	workers []*worker
	web     *webPort
	next    atomic.Uint32
}

// NewEngine checks that the addresses are local, and starts the workers.
func NewEngine(cfg Config) (*Engine, error) {
	e, err := newEngine(cfg, min(max(runtime.GOMAXPROCS(0)/2, 1), maxWorkers))
	if err != nil {
		e.Close()
		return nil, fmt.Errorf("media: %w", err)
	}
	for _, w := range e.workers {
		w.running.Go(w.run)
	}
	return e, nil
}

func newEngine(cfg Config, workers int) (e *Engine, err error) {
	cfg.Addrs = slices.Clone(cfg.Addrs)
	e = &Engine{cfg: cfg, pools: map[netip.Addr]*portPool{}}
	for _, addr := range cfg.Addrs {
		probe, err := openSocket(netip.AddrPortFrom(addr, 0), cfg.DSCP)
		if err != nil {
			return e, fmt.Errorf("cannot use address %s: %w", addr, err)
		}
		probe.makeRoom(len(cfg.Addrs) * int(cfg.LastPort-cfg.FirstPort))
		probe.close()
		e.pools[addr] = newPortPool(addr, cfg)
	}
	for range workers {
		w, err := newWorker()
		if err != nil {
			return e, err
		}
		e.workers = append(e.workers, w)
	}
	if cfg.WebRTC.IsValid() {
		e.web, err = openWebPort(cfg.WebRTC, cfg.DSCP)
	}
	return e, err
}

func (e *Engine) pool(addr netip.Addr) (*portPool, error) {
	if p := e.pools[addr]; p != nil {
		return p, nil
	}
	return nil, fmt.Errorf("media: %s is not one of the engine's addresses", addr)
}

// NewContext returns an empty context. It holds nothing until a termination is added.
func (e *Engine) NewContext() *Context {
	return &Context{engine: e, worker: e.workers[e.next.Add(1)%uint32(len(e.workers))]}
}

// Stats returns the engine's counters.
func (e *Engine) Stats() Stats {
	var sum Stats
	for _, w := range e.workers {
		w.mu.Lock()
		sum.Terminations += len(w.bySocket) / 2
		sum.Sent += w.stats.Sent
		sum.Offloaded += w.stats.Offloaded
		sum.Unsent += w.stats.Unsent
		sum.Strangers += w.stats.Strangers
		sum.Malformed += w.stats.Malformed
		sum.Unauthentic += w.stats.Unauthentic
		w.mu.Unlock()
	}
	if e.web != nil {
		sum.Strangers += e.web.drops.strangers.Load()
		sum.Malformed += e.web.drops.malformed.Load()
		sum.Unauthentic += e.web.drops.unauthentic.Load()
	}
	return sum
}

// Free returns how many more terminations an address has ports for.
func (e *Engine) Free(addr netip.Addr) int {
	p := e.pools[addr]
	if p == nil {
		return 0
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.free)
}

// Saturated reports whether a worker is so busy that another call could harm those that it has.
func (e *Engine) Saturated() bool {
	return slices.ContainsFunc(e.workers, func(w *worker) bool { return w.load.saturated.Load() })
}

// Close stops the workers and closes every termination.
func (e *Engine) Close() {
	for _, w := range e.workers {
		w.stop()
	}
	if table := e.kernel.Swap(nil); table != nil {
		table.Close()
	}
	if e.web != nil {
		_ = e.web.mux.Close()
	}
}
