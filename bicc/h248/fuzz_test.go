package h248

import (
	"bytes"
	"errors"
	"os"
	"reflect"
	"slices"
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

// parseAndRewrite checks that a fault can be answered, and that what we write reads as the same.
func parseAndRewrite(t *testing.T, b []byte) {
	m, err := Parse(b)
	if err != nil {
		bad, ok := errors.AsType[*ParseError](err)
		if !ok || len(bad.Faults) == 0 || len(bad.Faults) > maxFaults {
			t.Fatalf("got %#v", err)
		}
		for _, f := range bad.Faults {
			survives(t, &Message{Version: 1, MID: "mg", Error: f.Error}, Detect(b))
		}
	}
	if m == nil {
		return
	}
	if err == nil && m.Error == nil && m.Transactions == nil {
		t.Fatalf("%q was read as nothing, with no fault", b)
	}
	for _, e := range encodings {
		out, err := m.Append(nil, e)
		if err != nil {
			continue // we read more than we may send
		}
		again, err := Parse(out)
		if err != nil {
			t.Fatalf("%v in %q", err, out)
		}
		// Text and BER each say things that the other cannot, so only its own must keep a message whole.
		if (e == BER) == (Detect(b) == BER) && !reflect.DeepEqual(again, m) && !losesEmergencyOff(m, e) {
			t.Fatalf("%v changed\n%q\ninto\n%q", e, b, out)
		}
		survives(t, again, e)
	}
	inAnnexC(m)
}

// losesEmergencyOff finds the one thing that is left out on purpose: see [Action].
func losesEmergencyOff(m *Message, e Encoding) bool {
	return m.Version == 1 && e != BER && slices.ContainsFunc(m.Transactions, func(t Transaction) bool {
		return slices.ContainsFunc(t.Actions, func(a Action) bool { return a.Emergency == Off })
	})
}
