package h248

import (
	"bytes"
	"encoding/hex"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

var encodings = []Encoding{Text, Compact, BER}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// vector is one message of testdata, in text and in BER as Erlang megaco encodes it.
type vector struct {
	name      string
	text, ber []byte
}

func vectors(t testing.TB) (all []vector) {
	for _, path := range must(filepath.Glob("testdata/*.txt")) {
		digits := must(os.ReadFile(strings.TrimSuffix(path, ".txt") + ".hex"))
		all = append(all, vector{filepath.Base(path), must(os.ReadFile(path)), must(hex.DecodeString(strings.TrimSpace(string(digits))))})
	}
	if len(all) != 14 {
		t.Fatalf("found %d vectors", len(all))
	}
	return all
}

// inAnnexC gives every group in m its Annex C form.
func inAnnexC(m *Message) *Message {
	for _, t := range m.Transactions {
		for _, a := range t.Actions {
			for _, c := range a.Commands {
				if c.Media == nil {
					continue
				}
				for _, s := range c.Media.Streams {
					for _, groups := range [][]Group{s.Local, s.Remote} {
						for i, g := range groups {
							groups[i] = g.AnnexC()
						}
					}
				}
			}
		}
	}
	return m
}

func TestVectors(t *testing.T) {
	for _, v := range vectors(t) {
		t.Run(v.name, func(t *testing.T) {
			text, ber := must(Parse(v.text)), must(Parse(v.ber))
			for _, e := range encodings {
				survives(t, text, e)
			}
			if got := must(Parse(must(ber.Append(nil, Text)))); !reflect.DeepEqual(got, text) {
				t.Errorf("BER in text is\n%s", must(got.Append(nil, Text)))
			}
			if !reflect.DeepEqual(inAnnexC(text), ber) {
				t.Errorf("text and BER differ:\n%+v\n%+v", text, ber)
			}
			if got := must(text.Append(nil, BER)); !bytes.Equal(got, v.ber) {
				t.Errorf("wrote\n%x, want\n%x", got, v.ber)
			}
		})
	}
}

func survives(t *testing.T, m *Message, e Encoding) {
	t.Helper()
	b, err := m.Append(nil, e)
	if err != nil {
		t.Fatalf("%v: %v", e, err)
	}
	got, err := Parse(b)
	if err != nil {
		t.Fatalf("%v: %v in\n%q", e, err, b)
	}
	if Detect(b) != e {
		t.Errorf("%v was detected as %v", e, Detect(b))
	}
	if !reflect.DeepEqual(got, m) {
		was, _ := m.Append(nil, Compact)
		is, _ := got.Append(nil, Compact)
		t.Fatalf("%v changed\n%s\ninto\n%s", e, was, is)
	}
}
