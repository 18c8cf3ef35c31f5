package bicc

import (
	"bytes"
	"reflect"
	"slices"
	"testing"
)

func FuzzMessage(f *testing.F) {
	for name := range vectors {
		f.Add(vector(f, name))
	}
	for _, m := range []Message{
		{1, CGB, []Param{Maintenance.Param(), NewRange(1, 9, func(CIC) bool { return true }).Param()}},
		{1, APM, []Param{DTMF('5', 1e8).Param(), {0xee, []byte{1}}, {ParameterCompatibility, []byte{0xee, 0x94}}}},
	} {
		data, _ := m.AppendBinary(nil)
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := Parse(data)
		if err != nil {
			return
		}
		// A long one may have parts that overlap, or no end, and then not fit as we write it.
		if out, err := m.AppendBinary(nil); err != nil && len(data) <= maxOctet {
			t.Fatalf("% x cannot be written: %v", data, err)
		} else if again, fault := Parse(out); err == nil && len(out) <= maxRead && (fault != nil || !reflect.DeepEqual(again, m)) {
			t.Fatalf("% x came back as %v: %v", data, again, fault)
		}
		valuesSurvive(t, m)
		if bat, err := m.BAT(); err == nil {
			bearerDataSurvives(t, bat)
		}
		canBeSent(t, m.Screen())
		v, _ := m.ScreenTransport()
		canBeSent(t, v)
	})
}

func same[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%+v came back as %+v", want, got)
	}
}

func valuesSurvive(t *testing.T, m *Message) {
	with := func(params ...Param) *Message { return &Message{m.CIC, m.Type, params} }
	for _, p := range m.Params {
		if n, err := ParseNumber(p.Value); err == nil {
			written, _ := n.Param(CallingNumber)
			again, _ := ParseNumber(written.Value)
			same(t, again, n)
		}
		if c, err := ParseCause(p.Value); err == nil {
			again, _ := ParseCause(c.Param().Value)
			same(t, again, c)
		}
	}
	if r, err := m.Range(); err == nil {
		again, _ := with(r.Param()).Range()
		same(t, again, r)
	}
	if r := m.Redirection(); r.Count > 0 && r.Count <= maxRedirections {
		same(t, with(r.Param()).Redirection(), r)
	}
	if n, ok := m.AdditionalCallingNumber(); ok && n.Presentation > NotAvailable {
		t.Fatalf("got %+v", n)
	}
	subsequent, _ := m.SubsequentNumber().Param(SubsequentNumber)
	same(t, with(subsequent).SubsequentNumber(), m.SubsequentNumber())
	same(t, with(m.Indicators().Params()...).Indicators(), m.Indicators())
	same(t, with(m.Progress().Params(CPG)...).Progress(), m.Progress())
}

func bearerDataSurvives(t *testing.T, bat BAT) {
	again, _ := (&Message{Params: []Param{bat.Param()}}).BAT()
	same(t, again, bat)
	same(t, BAT{ListOf(bat.Codecs()...)}.Codecs(), bat.Codecs())
	if key, d, ok := bat.DTMF(); ok {
		keyAgain, dAgain, _ := DTMF(key, d).DTMF()
		same(t, keyAgain, key)
		same(t, dAgain, d)
	}
}

// canBeSent checks that what a verdict has us answer fits a link.
func canBeSent(t *testing.T, v Verdict) {
	for _, m := range []Message{{1, CFN, []Param{v.Cause.Param()}}, {1, APM, v.Reports}} {
		if out, err := m.AppendBinary(nil); err != nil || len(out) > MaxSize {
			t.Fatalf("%+v takes %d octets: %v", v, len(out), err)
		}
	}
}

// FuzzSegments spreads bearer data over messages and joins it, first as sent and then
// with the segments in any order and one octet of each changed.
func FuzzSegments(f *testing.F) {
	for name := range vectors {
		f.Add(vector(f, name), uint16(700), []byte{0, 0, 0, 1, 0, 0, 2, 0, 0})
	}
	f.Fuzz(func(t *testing.T, data []byte, size uint16, script []byte) {
		m, err := Parse(data)
		if err != nil {
			return
		}
		i, sent := m.bearerTransport()
		if i < 0 || sent.isSegment() {
			return
		}
		sent.data = bytes.Repeat(data, 1+maxTransfer*2/len(data))[:size%(maxTransfer*2)]
		m.Params[i] = sent.param()
		segments, err := m.Segment(uint8(size))
		if err != nil {
			if len(data) < MaxSize/2 && len(sent.data) <= maxTransfer {
				t.Fatalf("%d octets: %v", len(sent.data), err)
			}
			return
		}
		var r Reassembly
		var whole *Message
		for _, segment := range segments {
			next, err := Parse(segment)
			if err != nil || len(segment) > MaxSize || whole != nil {
				t.Fatalf("a segment of %d octets, after %v: %v", len(segment), whole, err)
			}
			whole, _ = r.Add(next)
		}
		if whole == nil || r.IsOpen() {
			t.Fatalf("%d segments were not joined", len(segments))
		}
		_, got := whole.bearerTransport()
		same(t, string(got.data), string(sent.data))
		same(t, len(whole.Params), len(m.Params))
		disturb(t, segments, script)
	})
}

// disturb reads script in threes: a segment, an offset, and the bits to flip there.
func disturb(t *testing.T, segments [][]byte, script []byte) {
	var r Reassembly
	for ; len(script) >= 3; script = script[3:] {
		segment := slices.Clone(segments[int(script[0])%len(segments)])
		segment[int(script[1])%len(segment)] ^= script[2]
		m, err := Parse(segment)
		if err != nil {
			continue
		}
		whole, verdict := r.Add(m)
		if canBeSent(t, verdict); len(r.whole.data) > maxTransfer {
			t.Fatalf("%d octets are held", len(r.whole.data))
		}
		if whole != nil {
			if i, got := whole.bearerTransport(); i >= 0 && got.isSegment() {
				t.Fatalf("a segment was passed on: %+v", got)
			}
		}
	}
}
