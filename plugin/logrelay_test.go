package plugin

import (
	"bytes"
	"log/slog"
	"strings"
	"testing"
	"time"
)

func TestTheLogIsRelayedAsItWasWritten(t *testing.T) {
	r := slog.NewRecord(time.Date(2026, 3, 1, 12, 0, 0, 5, time.UTC), slog.LevelWarn, `a "call", failed`, 0)
	r.Add("name", "\x00\n\u2028 é\\ 😀 \",\"x\":1}", "cause", -16, "held", true, "", "")
	var sent, got, want bytes.Buffer
	_ = slog.NewJSONHandler(&sent, nil).Handle(t.Context(), r)
	_ = slog.NewTextHandler(&want, nil).Handle(t.Context(), r)
	relay := &logRelay{log: slog.New(slog.NewTextHandler(&got, nil))}
	if _, _ = relay.Write(sent.Bytes()); got.String() != want.String() {
		t.Errorf("got %s, want %s", &got, &want)
	}
	for line, want := range map[string]string{
		`{"level":"INFO","msg":"m","g":{"a":[1,"}"]},"f":0.5,"z":1}`: `msg=m g="{\"a\":[1,\"}\"]}" f=0.5 z=1`,
		`{"level":"INFO","msg":"cut sho`:                             "plugin output",
		`{"level":"INFO",`:                                           "plugin output",
		`panic: {"level":"INFO"}`:                                    "plugin output",
	} {
		got.Reset()
		if _, _ = relay.Write([]byte(line + "\n")); !strings.Contains(got.String(), want) {
			t.Errorf("%s became %s", line, &got)
		}
	}
}
