// Package assoc keeps a connection to one signalling peer, on SCTP or TCP: it
// dials and redials or it accepts, and it queues what is sent. What the
// messages mean is left to its user.
package assoc

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tandemgw/tandem/internal/netaddr"
)

const (
	firstRedial = 100 * time.Millisecond
	lastRedial  = 2 * time.Second
	dialTimeout = 5 * time.Second
	// maxAssociations lets a peer come back before its old connection is seen to be dead.
	maxAssociations = 4
)

// Config describes a [Keeper]. Set either Dial or Listener.
type Config struct {
	Dial func(context.Context) (net.Conn, error)
	// Listener takes peers from the networks in Allow. The keeper closes it.
	Listener net.Listener
	Allow    []netip.Prefix

	// PPID marks the messages on SCTP, and Frame reads one from any other connection.
	PPID  uint32
	Frame func(io.Reader) ([]byte, error)

	// Serve runs an association, which ends when it returns. It must return once Messages is closed.
	Serve func(*Association)
	// Active is told each time that an association begins or ceases to carry traffic.
	Active func(active bool)

	// Trace, if not nil, sees every message. It must not keep it.
	Trace  func(conn net.Conn, sent bool, message []byte)
	Logger *slog.Logger
}

// A Keeper has at most one active association. It is safe for concurrent use.
type Keeper struct {
	cfg     Config
	stop    context.CancelFunc
	running sync.WaitGroup

	callbacks sync.Mutex // orders Active and WhileActive
	active    atomic.Pointer[Association]
	dropped   atomic.Uint64
}

// Start runs a keeper in the background.
func Start(cfg Config) *Keeper {
	ctx, stop := context.WithCancel(context.Background())
	k := &Keeper{cfg: cfg, stop: stop}
	if cfg.Listener != nil {
		k.running.Go(func() { k.accept(ctx) })
	} else {
		k.running.Go(func() { k.connect(ctx) })
	}
	return k
}

// Active returns the association that carries traffic, or nil.
func (k *Keeper) Active() *Association { return k.active.Load() }

// Peer returns the far end of the active association, or the zero value.
func (k *Keeper) Peer() netip.AddrPort {
	if a := k.Active(); a != nil {
		return netaddr.Of(a.conn.RemoteAddr())
	}
	return netip.AddrPort{}
}

// Dropped counts the messages and connections that were refused.
func (k *Keeper) Dropped() uint64 { return k.dropped.Load() }

// Close sends what is queued, ends every association and waits for the goroutines.
func (k *Keeper) Close() {
	k.stop()
	if k.cfg.Listener != nil {
		_ = k.cfg.Listener.Close()
	}
	k.running.Wait()
}

func (k *Keeper) connect(ctx context.Context) {
	for pause, reported := firstRedial, false; ; pause = min(2*pause, lastRedial) {
		attempt, cancel := context.WithTimeout(ctx, dialTimeout)
		conn, err := k.cfg.Dial(attempt)
		cancel()
		if err == nil {
			began := time.Now()
			// A peer that hangs up at once, time after time, is reported once.
			k.serve(ctx, conn, reported)
			if reported = time.Since(began) <= lastRedial; !reported {
				pause = firstRedial
			}
		} else if !reported && ctx.Err() == nil {
			k.cfg.Logger.Warn("cannot reach the peer; trying on", "error", err)
			reported = true
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

func (k *Keeper) accept(ctx context.Context) {
	var open atomic.Int32
	Accept(k.cfg.Listener, func(conn net.Conn) {
		if !netaddr.Within(k.cfg.Allow, netaddr.Of(conn.RemoteAddr()).Addr()) || open.Load() == maxAssociations {
			k.dropped.Add(1)
			_ = conn.Close()
			return
		}
		open.Add(1)
		k.running.Go(func() {
			defer open.Add(-1)
			k.serve(ctx, conn, false)
		})
	})
}

// Accept hands take every connection, until l is closed.
func Accept(l net.Listener, take func(net.Conn)) {
	for {
		switch conn, err := l.Accept(); {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			time.Sleep(firstRedial) // out of file descriptors, most likely
		default:
			take(conn)
		}
	}
}
