// Package hep sends traced messages to Homer, or another collector, in HEP 3 over UDP.
package hep

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tandemgw/tandem/internal/netaddr"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/trace"
)

const (
	// The queue holds this many messages, and this many bytes.
	queueLength = 8192
	queueSize   = 8 << 20
	// claimDelay is how long a message waits for the call that it may have started.
	claimDelay = 100 * time.Millisecond
	// lookUpEvery is the least time between two look-ups of the collector's name.
	lookUpEvery   = 10 * time.Second
	lookUpTimeout = 2 * time.Second
	warnEvery     = time.Minute
)

// A Network opens sockets and resolves names.
type Network interface {
	ListenPacket(netip.AddrPort) (net.PacketConn, error)
	Resolve(ctx context.Context, host string) (addrs []netip.Addr, ttl time.Duration, err error)
}

// An Exporter sends messages from a goroutine of its own. What it cannot send it drops, and says so in the log.
type Exporter struct {
	settings settings.Trace
	network  Network
	log      *slog.Logger

	queue   chan item
	size    atomic.Int64
	dropped atomic.Uint64
	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup

	// These belong to the goroutine.
	conn            net.PacketConn
	collector       *net.UDPAddr
	fault           error // the latest reason for a drop, but for a full queue
	expires, warned time.Time
}

type item struct {
	trace.Filed
	queued time.Time
}

// Start returns an exporter to the collector of the settings.
func Start(s settings.Trace, network Network, log *slog.Logger) *Exporter {
	e := &Exporter{settings: s, network: network, log: log, queue: make(chan item, queueLength)}
	e.ctx, e.stop = context.WithCancel(context.Background())
	e.running.Go(e.run)
	return e
}

// Add queues a message. It never waits.
func (e *Exporter) Add(f trace.Filed) {
	if e.size.Add(int64(f.Size())) <= queueSize {
		select {
		case e.queue <- item{f, time.Now()}:
			return
		default:
		}
	}
	e.size.Add(-int64(f.Size()))
	e.dropped.Add(1)
}

// Close sends what is queued. It does nothing to a nil exporter.
func (e *Exporter) Close() {
	if e != nil {
		e.stop()
		e.running.Wait()
	}
}

func (e *Exporter) run() {
	for e.ctx.Err() == nil {
		select {
		case next := <-e.queue:
			e.send(next)
		case <-e.ctx.Done():
		}
	}
	for range len(e.queue) {
		e.send(<-e.queue)
	}
	if e.conn != nil {
		_ = e.conn.Close()
	}
}

func (e *Exporter) send(next item) {
	defer e.size.Add(-int64(next.Size()))
	if next.Call() == "" {
		time.Sleep(claimDelay - time.Since(next.queued))
	}
	if e.locate(); e.conn == nil {
		e.dropped.Add(1)
	} else if _, err := e.conn.WriteTo(packet(next.Record(), next.Call(), e.settings.HEPID, e.settings.HEPPassword), e.collector); err != nil {
		e.fault = err
		e.dropped.Add(1)
	}
	if e.dropped.Load() > 0 && time.Since(e.warned) >= warnEvery {
		e.log.Warn("messages were not sent to the HEP collector", "count", e.dropped.Swap(0), "error", cmp.Or(e.fault, errBehind))
		e.warned, e.fault = time.Now(), nil
	}
}

var errBehind = errors.New("they came faster than they could be sent")

// locate opens a socket towards the collector. A name that cannot be found keeps its last address.
func (e *Exporter) locate() {
	if time.Now().Before(e.expires) {
		return
	}
	to := e.settings.HEP
	addrs, ttl := []netip.Addr{to.IP}, time.Duration(0)
	var err error
	if to.Host != "" {
		ctx, cancel := context.WithTimeout(e.ctx, lookUpTimeout)
		defer cancel()
		addrs, ttl, err = e.network.Resolve(ctx, to.Host)
	}
	if e.expires = time.Now().Add(max(ttl, lookUpEvery)); len(addrs) == 0 {
		e.fault = cmp.Or(err, fmt.Errorf("%s has no address", to.Host))
		return
	}
	collector := netip.AddrPortFrom(addrs[0].Unmap(), to.Port)
	if e.conn != nil {
		if collector == netaddr.Of(e.collector) {
			return
		}
		_ = e.conn.Close()
	}
	local := netip.IPv6Unspecified()
	if collector.Addr().Is4() {
		local = netip.IPv4Unspecified()
	}
	e.collector = net.UDPAddrFromAddrPort(collector)
	if e.conn, err = e.network.ListenPacket(netip.AddrPortFrom(local, 0)); err != nil {
		e.conn, e.fault = nil, err
	}
}
