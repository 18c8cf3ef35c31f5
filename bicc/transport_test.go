package bicc

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestBearerDataOfAnyLengthSurvivesSegmentation(t *testing.T) {
	called, _ := Number{Digits: "12025550143"}.Param(CalledNumber)
	for size := 1; size <= 2100; size++ {
		pdu := make([]byte, size)
		_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(pdu)
		halves := BAT{Tunnelled(pdu[:size/2]), Essential(BNCID, pdu[size/2:]...)}
		segments, err := (&Message{CIC: 7, Type: IAM, Params: append(SpeechCall().Params(), called, halves.Param())}).Segment(9)
		if (err != nil) != (size > 2040) {
			t.Fatalf("%d octets: %v", size, err)
		} else if err != nil {
			continue
		}
		var r Reassembly
		var whole *Message
		for _, data := range segments {
			m, err := Parse(data)
			if err != nil || len(data) > MaxSize || whole != nil {
				t.Fatalf("%d octets: a segment of %d: %v", size, len(data), err)
			}
			whole, _ = r.Add(m)
		}
		if bat, err := whole.BAT(); err != nil || whole.Type != IAM || !bytes.Equal(slices.Concat(bat[0].Content, bat[1].Content), pdu) {
			t.Fatalf("%d octets came back as %v: %v", size, bat, err)
		}
	}
}

func TestNoSegmentIsTooLongForALink(t *testing.T) {
	long := Param{GenericNumber, make([]byte, 200)}
	for _, params := range [][]Param{{long, long}, {long, long, BAT{Connected.Element()}.Param()}} {
		if segments, err := (&Message{Type: APM, Params: params}).Segment(1); err == nil {
			t.Errorf("sent %d octets", len(segments[0]))
		}
	}
}

func TestUnknownElementsAndApplications(t *testing.T) {
	type outcome struct {
		release bool
		kept    int
		report  string
	}
	element := func(compatibility uint8) Param { return BAT{Connected.Element(), {0x70, compatibility, nil}}.Param() }
	for name, tc := range map[string]struct {
		param Param
		want  outcome
	}{
		"discard it":             {element(0x81), outcome{kept: 1}},
		"discard it, and notify": {element(0x85), outcome{kept: 1, report: "\x85\x81\xc0\x00\x00\x06\x85\x81\x01\x70\x00\x00"}},
		"discard all":            {element(0x82), outcome{}},
		"release":                {element(0x83), outcome{release: true, kept: 1}},
		"pass on, or discard":    {element(0x90), outcome{kept: 1}},
		"pass on, or release":    {element(0x80), outcome{release: true, kept: 1}},
		"another application":    {Param{ApplicationTransport, []byte{0x83, 0x80, 0xc0, 1}}, outcome{}},
		"one that must be told":  {Param{ApplicationTransport, []byte{0x81, 0x83, 0xc0}}, outcome{release: true, report: "\x80\x80\xc0\x81\x81"}},
	} {
		m := &Message{Type: APM, Params: []Param{tc.param}}
		v, err := m.ScreenTransport()
		bat, _ := m.BAT()
		got := outcome{release: v.Release, kept: len(bat)}
		for _, report := range v.Reports {
			got.report += string(report.Value)
		}
		if err != nil || got != tc.want {
			t.Errorf("%s: got %#v, %v", name, got, err)
		}
	}
}

func TestUnknownMessages(t *testing.T) {
	for instruction, want := range map[byte][2]bool{0x82: {true, false}, 0x8c: {false, true}, 0x90: {false, false}, 0x80: {true, false}} {
		v := (&Message{Type: 0xee, Params: []Param{{MessageCompatibility, []byte{instruction}}}}).Screen()
		if [2]bool{v.Release, v.Confusion} != want || !v.Discard || v.Cause.Value != CauseUnknownMessage {
			t.Errorf("%#x: %+v", instruction, v)
		}
	}
}

func TestLimitsOfReassembly(t *testing.T) {
	for _, c := range []struct {
		segments, octets int
		good             bool
	}{{10, 2048, true}, {10, 2049, false}, {11, 100, false}} {
		var r Reassembly
		var whole *Message
		for i := range c.segments {
			data := make([]byte, (c.octets+i)/c.segments) // which add up to all of them
			segment := transport{context: contextBAT, first: i == 0, remaining: uint8(c.segments - 1 - i), data: data}
			whole, _ = r.Add(&Message{Type: APM, Params: []Param{segment.param()}})
		}
		if (whole != nil) != c.good {
			t.Errorf("%d octets in %d segments were taken: %v", c.octets, c.segments, !c.good)
		}
	}
}
