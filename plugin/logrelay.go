package plugin

import (
	"bytes"
	"context"
	"encoding/json"
	"log/slog"
	"strconv"
	"strings"
	"time"
)

// maxLogLine bounds a line of the plugin's log. A longer one is passed on in pieces.
const maxLogLine = 1 << 20

// A logRelay turns the plugin's standard error, which is slog's JSON, back into records.
type logRelay struct {
	log     *slog.Logger
	partial []byte
}

func (r *logRelay) Write(p []byte) (int, error) {
	for piece := range bytes.Lines(p) {
		r.partial = append(r.partial, piece...)
		if bytes.HasSuffix(piece, []byte("\n")) || len(r.partial) > maxLogLine {
			r.relay(bytes.TrimSpace(r.partial))
			r.partial = r.partial[:0]
		}
	}
	return len(p), nil
}

func (r *logRelay) relay(line []byte) {
	if len(line) == 0 {
		return
	}
	record, ok := parseRecord(line)
	if !ok { // only the Go runtime writes anything else, as it crashes
		record = slog.NewRecord(time.Now(), slog.LevelError, "plugin output", 0)
		record.AddAttrs(slog.String("text", string(line)))
	}
	if ctx := context.Background(); r.log.Enabled(ctx, record.Level) {
		_ = r.log.Handler().Handle(ctx, record)
	}
}

// parseRecord reads the object a key at a time, to keep the attributes in order.
func parseRecord(line []byte) (record slog.Record, ok bool) {
	rest, more := strings.CutPrefix(string(line), "{")
	for more {
		var key, value slog.Value
		if key, rest = cutValue(rest); !strings.HasPrefix(rest, ":") {
			return record, false
		}
		switch value, rest = cutValue(rest[1:]); key.String() {
		case slog.TimeKey:
			record.Time, _ = time.Parse(time.RFC3339Nano, value.String())
		case slog.LevelKey:
			ok = record.Level.UnmarshalText([]byte(value.String())) == nil
		case slog.MessageKey:
			record.Message = value.String()
		default:
			record.AddAttrs(slog.Attr{Key: key.String(), Value: value})
		}
		rest, more = strings.CutPrefix(rest, ",")
	}
	return record, ok && rest == "}"
}

// cutValue reads one JSON value. Any but a string, an integer or a truth value stays as its text.
func cutValue(text string) (_ slog.Value, rest string) {
	if quoted, err := strconv.QuotedPrefix(text); err == nil { // slog writes no escape that Go lacks
		s, _ := strconv.Unquote(quoted)
		return slog.StringValue(s), text[len(quoted):]
	}
	end := max(strings.IndexAny(text, ",}"), 0)
	if n, err := strconv.ParseInt(text[:end], 10, 64); err == nil {
		return slog.Int64Value(n), text[end:]
	} else if b, err := strconv.ParseBool(text[:end]); err == nil {
		return slog.BoolValue(b), text[end:]
	}
	var raw json.RawMessage
	d := json.NewDecoder(strings.NewReader(text))
	_ = d.Decode(&raw) // what is left then is no separator
	return slog.StringValue(string(raw)), text[d.InputOffset():]
}
