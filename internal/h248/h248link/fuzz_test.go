package h248link

import (
	"bytes"
	"os"
	"testing"

	"github.com/tandemgw/tandem/bicc/h248"
)

// FuzzFirstTransaction peeks into anything, and must agree with the parser on whatever we write.
func FuzzFirstTransaction(f *testing.F) {
	kinds, err := os.ReadFile("../../../bicc/h248/testdata/kinds.h248")
	if err != nil {
		f.Fatal(err)
	}
	for text := range bytes.SplitSeq(kinds, []byte("\n\n")) {
		m, err := h248.Parse(text)
		if err != nil {
			f.Fatal(err)
		}
		binary, _ := m.Append(nil, h248.BER)
		f.Add(text)
		f.Add(binary)
	}
	f.Add([]byte("!/2 t T=7{C=1{S=t01}}"))
	f.Fuzz(func(t *testing.T, message []byte) {
		firstTransaction(message)
		m, err := h248.Parse(message)
		if err != nil || m.Error != nil {
			return
		}
		want := m.Transactions[0]
		if len(want.Acks) > 0 {
			want.ID = want.Acks[0].First
		}
		for _, e := range []h248.Encoding{h248.Text, h248.Compact, h248.BER} {
			out, err := m.Append(nil, e)
			if kind, id := firstTransaction(out); err == nil && (kind != want.Kind || id != want.ID) {
				t.Errorf("%q starts with %v %d", out, kind, id)
			}
		}
	})
}
