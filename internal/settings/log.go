package settings

import (
	"io"
	"log/slog"
)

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
