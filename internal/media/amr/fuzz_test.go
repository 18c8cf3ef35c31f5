package amr

import (
	"slices"
	"testing"
)

func FuzzUnpack(f *testing.F) {
	for _, band := range []Band{Narrow, Wide} {
		for _, aligned := range []bool{false, true} {
			frames := []Frame{{Type: 7, Good: true, Data: [60]byte{0xff}}, {Type: NoData}, {Type: 8}}
			f.Add(Format{band, aligned}.Pack(nil, NoData, frames...), bool(band), aligned)
		}
	}
	f.Fuzz(func(t *testing.T, payload []byte, wide, aligned bool) {
		format := Format{Band(wide), aligned}
		frames, request, err := format.Unpack(nil, payload)
		if err != nil {
			return
		}
		if len(frames) == 0 || len(frames) > MaxFrames || len(format.Pack(nil, request, frames...)) != len(payload) {
			t.Fatalf("% x gave %d frames, of another size", payload, len(frames))
		}
		for _, other := range []Format{format, {format.Band, !aligned}} {
			again, requestAgain, err := other.Unpack(nil, other.Pack(nil, request, frames...))
			if err != nil || requestAgain != request || !slices.Equal(again, frames) {
				t.Errorf("% x came back from %+v as %v: %v", payload, other, again, err)
			}
		}
	})
}
