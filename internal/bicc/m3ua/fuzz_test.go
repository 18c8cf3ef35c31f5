package m3ua

import (
	"bytes"
	"reflect"
	"testing"
)

func FuzzParse(f *testing.F) {
	f.Add(message{kindDATA, []param{number(tagRoutingContext, 1), hello}}.marshal())
	f.Add(message{kindDUNA, []param{number(tagNetworkAppearance, 1), number(tagAffected, 2, 0x08000300)}}.marshal())
	f.Add(append(message{kindASPUP, nil}.marshal(), message{kindERR, []param{number(tagErrorCode, 7)}}.marshal()...))
	f.Fuzz(func(t *testing.T, frame []byte) {
		if first, err := readFrame(bytes.NewReader(frame)); len(first) > maxMessage || err == nil && !bytes.HasPrefix(frame, first) {
			t.Errorf("a stream of % x began with % x", frame, first)
		}
		m, code := parse(frame)
		if code != 0 {
			if errorNames[code] == "" {
				t.Errorf("% x is refused with %v", frame, code)
			}
			return
		}
		out, err := readFrame(bytes.NewReader(m.marshal()))
		if again, code := parse(out); err != nil || code != 0 || !reflect.DeepEqual(again, m) {
			t.Errorf("%v came back as %v: %v, %v", m, again, code, err)
		}
		for _, list := range []tag{tagRoutingContext, tagAffected} {
			if again := number(list, m.numbers(list)...); !bytes.Equal(again.value, m.get(list)) {
				t.Errorf("% x came back as % x", m.get(list), again.value)
			}
		}
		if d, ok := ParseData(frame); ok && !bytes.Equal(d.param().value, m.get(tagProtocolData)) {
			t.Errorf("% x was read as %+v", frame, d)
		}
	})
}
