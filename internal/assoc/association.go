package assoc

import (
	"bufio"
	"context"
	"errors"
	"log/slog"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tandemgw/tandem/internal/sctp"
)

const (
	writeTimeout = 5 * time.Second
	// sendQueue holds a release for every call of a large trunk.
	sendQueue = 1 << 14
	// warnEvery keeps a peer from filling the log.
	warnEvery = time.Minute

	stalled = "the peer has stopped reading"
)

type outgoing struct {
	stream uint16
	data   []byte
}

// An Association is one connection. It is safe for concurrent use.
type Association struct {
	keeper   *Keeper
	conn     net.Conn
	sctp     sctp.Conn // nil on TCP
	log      *slog.Logger
	queue    chan outgoing
	messages chan []byte
	err      error // set before messages is closed
	aborted  atomic.Bool

	mu     sync.Mutex
	warned map[string]time.Time
}

// Serve runs one association, on a connection that the caller has accepted, until either it or ctx ends.
func Serve(ctx context.Context, cfg Config, conn net.Conn) {
	(&Keeper{cfg: cfg}).serve(ctx, conn, false)
}

// serve runs an association until it ends.
func (k *Keeper) serve(keeping context.Context, conn net.Conn, quiet bool) {
	a := &Association{
		keeper: k, conn: conn, log: k.cfg.Logger.With("peer", conn.RemoteAddr().String()),
		queue: make(chan outgoing, sendQueue), messages: make(chan []byte), warned: map[string]time.Time{},
	}
	a.sctp, _ = conn.(sctp.Conn)
	ctx, cancel := context.WithCancel(keeping)
	began := time.Now()
	var workers sync.WaitGroup
	workers.Go(func() { a.write(ctx) })
	workers.Go(func() {
		defer close(a.messages)
		a.err = a.read(ctx)
	})
	k.cfg.Serve(a)
	a.SetActive(false)
	cancel()
	workers.Wait()
	if keeping.Err() == nil && !a.aborted.Load() && (!quiet || time.Since(began) > lastRedial) {
		a.log.Warn("the association has ended", "error", a.err)
	}
}

// Messages delivers what the peer sends, and is closed when the connection ends.
func (a *Association) Messages() <-chan []byte { return a.messages }

// Err says why Messages was closed.
func (a *Association) Err() error { return a.err }

// Streams is how many streams there are towards the peer, or 0 on TCP.
func (a *Association) Streams() uint16 {
	if a.sctp == nil {
		return 0
	}
	return a.sctp.Streams()
}

// Send queues a message and takes it over. It never waits.
func (a *Association) Send(stream uint16, message []byte) bool {
	if a.aborted.Load() {
		return false
	}
	a.trace(true, message)
	select {
	case a.queue <- outgoing{stream, message}:
		return true
	default:
		// Call control relies on every message arriving, so a stalled peer loses the association.
		a.Abort(stalled)
		return false
	}
}

// Abort ends the association without waiting for the peer, and logs why.
func (a *Association) Abort(why string) {
	if a.aborted.Swap(true) {
		return
	}
	a.log.Warn("dropping the association", "reason", why)
	if conn, ok := a.conn.(interface{ SetLinger(int) error }); ok {
		_ = conn.SetLinger(0) // frees a fixed local port for the next attempt
	}
	_ = a.conn.Close()
}

// Drop counts a message that could not be used.
func (a *Association) Drop() { a.keeper.dropped.Add(1) }

// Warn logs something that the peer did, each text at most once a minute.
func (a *Association) Warn(text string, attrs ...slog.Attr) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if time.Since(a.warned[text]) >= warnEvery {
		a.warned[text] = time.Now()
		a.log.LogAttrs(context.Background(), slog.LevelWarn, text, attrs...)
	}
}

// SetActive makes a the association that carries traffic, in place of any other, or ends that.
func (a *Association) SetActive(active bool) {
	k := a.keeper
	k.callbacks.Lock()
	defer k.callbacks.Unlock()
	old := k.active.Load()
	if active == (old == a) || active && a.aborted.Load() {
		return
	}
	if old != nil {
		k.active.Store(nil)
		k.cfg.Active(false)
	}
	if active {
		if old != nil {
			old.Abort("the peer has made a new one")
		}
		k.active.Store(a)
		k.cfg.Active(true)
	}
}

// WhileActive runs f, in order with Config.Active, and reports false instead if a is not active.
func (a *Association) WhileActive(f func()) bool {
	a.keeper.callbacks.Lock()
	defer a.keeper.callbacks.Unlock()
	if a.keeper.active.Load() != a {
		return false
	}
	f()
	return true
}

func (a *Association) read(ctx context.Context) error {
	next := a.readMessage
	if a.sctp == nil {
		r := bufio.NewReader(a.conn)
		next = func() ([]byte, error) { return a.keeper.cfg.Frame(r) }
	}
	for {
		message, err := next()
		if err != nil {
			return err
		}
		a.trace(false, message)
		select {
		case a.messages <- message:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (a *Association) readMessage() ([]byte, error) {
	for {
		data, _, ppid, err := a.sctp.ReadMessage()
		switch {
		case errors.Is(err, sctp.ErrTooLong):
			a.Warn("dropping a message that is too long")
		case err == nil && ppid != 0 && ppid != a.keeper.cfg.PPID: // 0 is "unspecified"
			a.Warn("dropping messages of another protocol", slog.Uint64("ppid", uint64(ppid)), slog.Uint64("want", uint64(a.keeper.cfg.PPID)))
		default:
			return data, err
		}
		a.Drop()
	}
}

// write empties the queue before it closes the connection, so that a last REL or ERR gets out.
func (a *Association) write(ctx context.Context) {
	defer a.conn.Close()
	for {
		var m outgoing
		select {
		case m = <-a.queue:
		case <-ctx.Done():
			if len(a.queue) == 0 {
				return
			}
			m = <-a.queue
		}
		err := a.conn.SetWriteDeadline(time.Now().Add(writeTimeout))
		if err == nil && a.sctp != nil {
			err = a.sctp.WriteMessage(m.data, m.stream, a.keeper.cfg.PPID)
		} else if err == nil {
			_, err = a.conn.Write(m.data)
		}
		if errors.Is(err, os.ErrDeadlineExceeded) {
			a.Abort(stalled)
		}
		if err != nil {
			return
		}
	}
}

func (a *Association) trace(sent bool, message []byte) {
	if a.keeper.cfg.Trace != nil {
		a.keeper.cfg.Trace(a.conn, sent, message)
	}
}
