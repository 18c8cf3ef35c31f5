package m3ua

import (
	"context"
	"errors"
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

// Config describes a [Link]. Set either Dial or Listener.
type Config struct {
	// Dial makes the link an ASP, which connects and reconnects.
	Dial func(context.Context) (net.Conn, error)
	// Listener makes the link wait for an ASP from one of the networks in Allow.
	// The link closes it.
	Listener net.Listener
	Allow    []netip.Prefix

	// Active is told each time that the link becomes able or unable to carry
	// data, and Receive gets that data. They are called one at a time.
	Active  func(active bool)
	Receive func(Data)

	// Trace, if not nil, sees every message. It must not keep the frame.
	Trace  func(conn net.Conn, sent bool, frame []byte)
	Logger *slog.Logger
}

// A Link keeps one association to a peer active. It is safe for concurrent use.
type Link struct {
	cfg     Config
	stop    context.CancelFunc
	running sync.WaitGroup

	callbacks sync.Mutex // orders Active and Receive
	active    atomic.Pointer[association]
	dropped   atomic.Uint64
}

// ErrInactive means that the link cannot carry data now.
var ErrInactive = errors.New("m3ua: the link is not active")

// Start opens a link in the background.
func Start(cfg Config) *Link {
	ctx, stop := context.WithCancel(context.Background())
	l := &Link{cfg: cfg, stop: stop}
	if cfg.Listener != nil {
		l.running.Go(func() { l.accept(ctx) })
	} else {
		l.running.Go(func() { l.connect(ctx) })
	}
	return l
}

// Send queues data for the peer. It never waits.
func (l *Link) Send(d Data) error {
	a := l.active.Load()
	if a == nil || !a.send(message{kindDATA, []param{d.param()}}) {
		return ErrInactive
	}
	return nil
}

// Dropped counts the messages and connections that were refused.
func (l *Link) Dropped() uint64 { return l.dropped.Load() }

// Close sends what is queued, ends the link and waits for its goroutines.
func (l *Link) Close() {
	l.stop()
	if l.cfg.Listener != nil {
		_ = l.cfg.Listener.Close()
	}
	l.running.Wait()
}

func (l *Link) connect(ctx context.Context) {
	for pause, reported := firstRedial, false; ; pause = min(2*pause, lastRedial) {
		attempt, cancel := context.WithTimeout(ctx, dialTimeout)
		conn, err := l.cfg.Dial(attempt)
		cancel()
		if err == nil {
			began := time.Now()
			l.serve(ctx, conn)
			if time.Since(began) > lastRedial {
				pause, reported = firstRedial, false
			}
		} else if !reported && ctx.Err() == nil {
			l.cfg.Logger.Warn("cannot reach the M3UA peer; trying on", "error", err)
			reported = true
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

func (l *Link) accept(ctx context.Context) {
	var open atomic.Int32
	for {
		conn, err := l.cfg.Listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			time.Sleep(firstRedial) // out of file descriptors, most likely
		case !netaddr.Within(l.cfg.Allow, netaddr.Of(conn.RemoteAddr()).Addr()) || open.Load() == maxAssociations:
			l.dropped.Add(1)
			_ = conn.Close()
		default:
			open.Add(1)
			l.running.Go(func() {
				defer open.Add(-1)
				l.serve(ctx, conn)
			})
		}
	}
}

// activate makes a the association that carries data, in place of any other.
func (l *Link) activate(a *association) {
	l.callbacks.Lock()
	defer l.callbacks.Unlock()
	old := l.active.Load()
	if old == a {
		return
	}
	if old != nil {
		l.active.Store(nil)
		l.cfg.Active(false)
		_ = old.conn.Close()
	}
	l.active.Store(a)
	l.cfg.Active(true)
}

func (l *Link) deactivate(a *association) {
	l.callbacks.Lock()
	defer l.callbacks.Unlock()
	if l.active.CompareAndSwap(a, nil) {
		l.cfg.Active(false)
	}
}

func (l *Link) deliver(a *association, d Data) bool {
	l.callbacks.Lock()
	defer l.callbacks.Unlock()
	if l.active.Load() != a {
		return false
	}
	l.cfg.Receive(d)
	return true
}
