package serve

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

// maxLoggedText keeps a stranger's datagram from being logged whole.
const maxLoggedText = 200

// A throttle is sipgo's log. sipgo reports each message that it cannot parse, so
// without it anyone could fill the disk. It passes one warning or error in each
// interval, with the count of all so far.
type throttle struct {
	slog.Handler
	*tally
}

type tally struct {
	interval time.Duration
	mu       sync.Mutex
	last     time.Time
	count    int
}

func newThrottle(next slog.Handler, interval time.Duration) throttle {
	return throttle{next, &tally{interval: interval}}
}

func (t throttle) Enabled(ctx context.Context, level slog.Level) bool {
	return level >= slog.LevelWarn && t.Handler.Enabled(ctx, level)
}

func (t throttle) WithAttrs(attrs []slog.Attr) slog.Handler {
	return throttle{t.Handler.WithAttrs(attrs), t.tally}
}

func (t throttle) Handle(ctx context.Context, r slog.Record) error {
	t.mu.Lock()
	t.count++
	count, due := t.count, r.Time.Sub(t.last) >= t.interval
	if due {
		t.last = r.Time
	}
	t.mu.Unlock()
	if !due {
		return nil
	}
	short := slog.NewRecord(r.Time, slog.LevelWarn, "SIP stack: "+r.Message, r.PC)
	r.Attrs(func(a slog.Attr) bool {
		text := a.Value.String()
		short.AddAttrs(slog.String(a.Key, text[:min(len(text), maxLoggedText)]))
		return true
	})
	short.AddAttrs(slog.Int("sip_faults", count))
	return t.Handler.Handle(ctx, short)
}
