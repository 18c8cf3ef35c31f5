package settings

import (
	"io"
	"log/slog"
	"time"
)

// Records is the [records] section.
type Records struct {
	// Keep is how long a call's record is kept, and Most how many are.
	Keep time.Duration
	Most int
}

func (s *Settings) readRecords(t *table) {
	const day = 24 * time.Hour
	s.Records = Records{
		Keep: day * time.Duration(optional(t, "days", "90", 30, between(1, 36500))),
		Most: int(optional(t, "limit", "1000000", 1_000_000, between(1, 1<<30))),
	}
}

// Log is the [log] section, which tandem serve and tandem biwf use.
type Log struct {
	JSON  bool
	Level slog.Level
}

// Handler returns one that writes to w.
func (l Log) Handler(w io.Writer) slog.Handler {
	if l.JSON {
		return slog.NewJSONHandler(w, &slog.HandlerOptions{Level: l.Level})
	}
	return slog.NewTextHandler(w, &slog.HandlerOptions{Level: l.Level})
}

func (s *Settings) readLog(t *table) {
	s.Log.JSON = optional(t, "format", `"json"`, "text", oneOf("text", "json")) == "json"
	_ = s.Log.Level.UnmarshalText([]byte(optional(t, "level", `"debug"`, "info", oneOf("debug", "info", "warn", "error"))))
}
