package nbup

import (
	"encoding/binary"
	"reflect"
	"slices"
	"testing"
)

func FuzzParse(f *testing.F) {
	in := Init{Combinations: []Combination{{0, []int{81, 103, 60}}, {1, []int{39, 0, 0}}, {2, []int{320, 0, 0}}}, Versions: 3}
	for _, frame := range []Frame{
		{Kind: Request, Version: 2, Payload: in.Marshal()}, {Kind: Ack, Version: 1}, {Kind: Nack, Version: 1, Payload: []byte{4}},
		{Number: 3, RFCI: 1, Payload: []byte{1, 2, 3, 4, 5}}, {Bad: true, NoCRC: true, Payload: []byte{1}},
	} {
		f.Add(frame.Append(nil))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		frameSurvives(t, data)
		if len(data) < 4 {
			return
		}
		// Chance seldom gets both CRCs right.
		mended := slices.Clone(data)
		binary.BigEndian.PutUint16(mended[2:], headerCRC(data[:2])<<10|payloadCRC(data[4:]))
		frameSurvives(t, mended)

		in, err := ParseInit(data[4:])
		if err != nil {
			return
		}
		in.More, in.NoCRC = false, false // which we never send
		if again, err := ParseInit(in.Marshal()); err != nil || !reflect.DeepEqual(again, in) {
			t.Errorf("%+v came back as %+v: %v", in, again, err)
		}
	})
}

func frameSurvives(t *testing.T, data []byte) {
	frame, err := Parse(data)
	if err != nil {
		return
	}
	out := frame.Append(nil)
	if again, err := Parse(out); err != nil || len(out) != len(data) || !reflect.DeepEqual(again, frame) {
		t.Errorf("%+v came back as %+v: %v", frame, again, err)
	}
}
