package plugin

import (
	"bytes"
	"context"
	"encoding/json"
	"log/slog"
	"strconv"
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
	d := json.NewDecoder(bytes.NewReader(line))
	if open, _ := d.Token(); open != json.Delim('{') {
		return record, false
	}
	for d.More() {
		token, _ := d.Token()
		key, _ := token.(string)
		var raw json.RawMessage
		if d.Decode(&raw) != nil {
			return record, false
		}
		switch key {
		case slog.TimeKey:
			_ = record.Time.UnmarshalJSON(raw)
		case slog.LevelKey:
			ok = record.Level.UnmarshalJSON(raw) == nil
		case slog.MessageKey:
			record.Message = jsonValue(raw).String()
		default:
			record.AddAttrs(slog.Attr{Key: key, Value: jsonValue(raw)})
		}
	}
	return record, ok
}

func jsonValue(raw json.RawMessage) slog.Value {
	var s string
	if n, err := strconv.ParseInt(string(raw), 10, 64); err == nil {
		return slog.Int64Value(n)
	} else if b, err := strconv.ParseBool(string(raw)); err == nil {
		return slog.BoolValue(b)
	} else if json.Unmarshal(raw, &s) != nil {
		s = string(raw)
	}
	return slog.StringValue(s)
}
