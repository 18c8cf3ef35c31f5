package digitmap

import (
	"reflect"
	"regexp"
	"strings"
	"testing"
)

// FuzzMap writes a map back, and has package regexp judge what it matches.
func FuzzMap(f *testing.F) {
	f.Add("(0T | 00t | [2-46]xx | *xx | 9x.[#T])", []byte{9, 1, 2, 16})
	f.Add("x.x.1.[a-d*].#", []byte{1, 1, 11})
	f.Add("([2-9]11|1[2-9]xxxxxxxxx|011x.T|[ABCD].)", []byte{9, 1, 1})
	f.Fuzz(func(t *testing.T, text string, keys []byte) {
		m, err := Parse(text)
		if err != nil {
			return
		}
		if again, err := Parse(write(m, "", ".", "")); len(write(m, "", ".", "")) <= MaxSize && (err != nil || !reflect.DeepEqual(again, m)) {
			t.Fatalf("%q came back as %v: %v", text, again, err)
		}
		if len(text) > 200 {
			return // regexp limits nesting
		}
		whole := regexp.MustCompile("^(" + write(m, "", "*", "") + ")$")
		begun := regexp.MustCompile("^(" + write(m, "(?:$|", "*", ")") + ")$")
		dialled := ""
		for _, key := range keys[:min(len(keys), 40)] {
			dialled += string(letters[int(key)%len(letters)])
			want := Mismatch
			if whole.MatchString(dialled) {
				want = Match
			} else if begun.MatchString(dialled) {
				want = Incomplete
			}
			if got := m.Match(dialled); got != want {
				t.Fatalf("%q against %q is %d, want %d", dialled, text, got, want)
			}
		}
	})
}

// write spells each position as a range in brackets, between before and after.
func write(m Map, before, repeats, after string) string {
	alternatives := make([]string, len(m.alternatives))
	for i, positions := range m.alternatives {
		var b strings.Builder
		for _, p := range positions {
			b.WriteString(before + "[")
			for _, letter := range []byte(letters) {
				if p.letters&setOf(letter) != 0 {
					b.WriteByte(letter)
				}
			}
			if b.WriteByte(']'); p.repeats {
				b.WriteString(repeats)
			}
			b.WriteString(after)
		}
		alternatives[i] = b.String()
	}
	return strings.Join(alternatives, "|")
}
