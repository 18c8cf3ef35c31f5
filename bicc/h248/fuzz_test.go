package h248

import (
	"bytes"
	"errors"
	"os"
	"testing"
)

// kinds returns a message of each kind that the model can hold.
func kinds() [][]byte { return bytes.Split(must(os.ReadFile("testdata/kinds.h248")), []byte("\n\n")) }

func FuzzText(f *testing.F) {
	for _, v := range vectors(f) {
		f.Add(v.text)
	}
	for _, b := range kinds() {
		f.Add(b)
	}
	f.Fuzz(parseAndRewrite)
}

func FuzzBER(f *testing.F) {
	for _, v := range vectors(f) {
		f.Add(v.ber)
	}
	for _, b := range kinds() {
		f.Add(must(must(Parse(b)).Append(nil, BER)))
	}
	f.Fuzz(parseAndRewrite)
}

// parseAndRewrite checks that a fault can be answered, and that what we write we also read.
func parseAndRewrite(t *testing.T, b []byte) {
	m, err := Parse(b)
	if err != nil {
		bad, ok := errors.AsType[*ParseError](err)
		if !ok || len(bad.Faults) == 0 || len(bad.Faults) > MaxFaults {
			t.Fatalf("got %#v", err)
		}
		for _, f := range bad.Faults {
			survives(t, &Message{Version: 1, MID: "mg", Error: f.Error}, Detect(b))
		}
	}
	if m == nil {
		return
	}
	for _, e := range encodings {
		if out, err := m.Append(nil, e); err == nil {
			if _, err := Parse(out); err != nil {
				t.Fatalf("%v in %q", err, out)
			}
		}
	}
	inAnnexC(m)
}
