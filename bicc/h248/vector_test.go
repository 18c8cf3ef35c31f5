package h248_test

import (
	"os"
	"path/filepath"
	"reflect"
	"testing"

	. "github.com/tandemgw/tandem/bicc/h248"
)

func TestVectors(t *testing.T) {
	names, _ := filepath.Glob("testdata/*.txt")
	for _, name := range names {
		b, _ := os.ReadFile(name)
		m, err := Parse(b)
		if err != nil {
			t.Fatal(name, err)
		}
		for _, e := range []Encoding{Text, Compact} {
			out, err := m.Append(nil, e)
			if again, _ := Parse(out); err != nil || !reflect.DeepEqual(again, m) {
				t.Errorf("%s: %v\n%s", name, err, out)
			}
		}
	}
}
