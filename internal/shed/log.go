package shed

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
)

// How often each message may be logged. Debugging is not limited.
var (
	infoRate    = Rate{PerSecond: 100, Burst: 5000}
	warningRate = Rate{PerSecond: 10, Burst: 1000}
)

// Log keeps any one message from filling a log. The next that gets through counts those that did not, as "suppressed".
func Log(next slog.Handler) slog.Handler { return logHandler{next, &sync.Map{}} }

type logHandler struct {
	slog.Handler
	kinds *sync.Map // of *allowance by kind, of which the code has only so many
}

type kind struct {
	level   slog.Level
	message string
}

type allowance struct {
	Bucket
	suppressed atomic.Int64
}

func (h logHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return logHandler{h.Handler.WithAttrs(attrs), h.kinds}
}

func (h logHandler) WithGroup(name string) slog.Handler {
	return logHandler{h.Handler.WithGroup(name), h.kinds}
}

func (h logHandler) Handle(ctx context.Context, r slog.Record) error {
	found, ok := h.kinds.Load(kind{r.Level, r.Message})
	if !ok {
		found, _ = h.kinds.LoadOrStore(kind{r.Level, r.Message}, &allowance{})
	}
	a, rate := found.(*allowance), warningRate
	if r.Level < slog.LevelWarn {
		rate = infoRate
	}
	if r.Level >= slog.LevelInfo && !a.Take(rate) {
		a.suppressed.Add(1)
		return nil
	}
	if n := a.suppressed.Swap(0); n > 0 {
		r.AddAttrs(slog.Int64("suppressed", n))
	}
	return h.Handler.Handle(ctx, r)
}
