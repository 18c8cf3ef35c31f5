package ipbcp

import (
	"reflect"
	"testing"

	"github.com/tandemgw/tandem/internal/sdp"
)

func FuzzParse(f *testing.F) {
	for _, seed := range []string{request, accepted, dualRequest, asPrinted(dualRequest)} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		newEnd(b4, dual(b6)).Receive(text)
		m, err := Parse(text)
		if err != nil {
			return
		}
		out := m.Marshal()
		if again, err := Parse(out); len(out) <= sdp.MaxSize && (err != nil || !reflect.DeepEqual(again, m)) {
			t.Errorf("%+v came back from %q as %+v: %v", m, out, again, err)
		}
	})
}
