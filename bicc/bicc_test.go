package bicc

import (
	"bytes"
	"encoding/hex"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"testing"
)

func vector(t testing.TB, name string) []byte {
	t.Helper()
	text, err := os.ReadFile(filepath.Join("testdata", name+".hex"))
	if err != nil {
		t.Fatal(err)
	}
	data, err := hex.DecodeString(regexp.MustCompile(`#.*|\s`).ReplaceAllString(string(text), ""))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

var vectors = map[string]struct {
	cic    CIC
	kind   MessageType
	action Action
}{
	"ff-1-iam": {258, IAM, ConnectForward}, "ff-2-apm-accepted": {258, APM, ConnectForwardNotification},
	"ff-3-apm-connected": {258, APM, Connected}, "ff-4-cot": {258, COT, 0}, "ff-5-acm": {258, ACM, 0},
	"ff-6-anm": {258, ANM, 0}, "ff-7-rel": {258, REL, 0}, "ff-8-rlc": {258, RLC, 0},
	"df-1-iam": {70001, IAM, ConnectForward}, "df-2-apm-codec": {70001, APM, 5},
	"df-3-apm-request": {70001, APM, 0}, "df-4-apm-accepted": {70001, APM, 0},
}

func parse(t *testing.T, name string) *Message {
	t.Helper()
	m, err := Parse(vector(t, name))
	if err != nil {
		t.Fatalf("%s: %v", name, err)
	}
	return m
}

func TestVectorsRoundTrip(t *testing.T) {
	for name, want := range vectors {
		m := parse(t, name)
		bat, err := m.BAT()
		if err != nil || m.CIC != want.cic || m.Type != want.kind || bat.Action() != want.action {
			t.Errorf("%s: read %s on %d with action %d, %v", name, m.Type, m.CIC, bat.Action(), err)
		}
		if bat != nil && !bytes.Equal(bat.Param().Value, m.Get(ApplicationTransport)) {
			t.Errorf("%s: bearer data came back as % x", name, bat.Param().Value)
		}
		if out, err := m.AppendBinary(nil); err != nil || !bytes.Equal(out, vector(t, name)) {
			t.Errorf("%s: came back as % x, %v", name, out, err)
		}
		if again, err := Parse(append(vector(t, name), 0)); err != nil || !reflect.DeepEqual(again, m) {
			t.Errorf("%s: a surplus octet gave %v, %v", name, again, err)
		}
	}
}

func TestParameters(t *testing.T) {
	iam := parse(t, "ff-1-iam")
	for code, want := range map[ParamCode]Number{
		CalledNumber:  {Nature: International, Digits: "12025550143"},
		CallingNumber: {Nature: National, Digits: "2025550177"},
	} {
		got, _ := ParseNumber(iam.Get(code))
		p, _ := want.Param(code)
		if got != want || !bytes.Equal(p.Value, iam.Get(code)) {
			t.Errorf("read %+v and wrote % x, want %+v and % x", got, p.Value, want, iam.Get(code))
		}
	}
	if got, _ := ParseNumber([]byte{0x03, 0x17, 0x21, 0xf3}); got != (Number{National, "123", Restricted, true}) {
		t.Errorf("a number padded with ST read as %+v", got)
	}
	if !iam.Indicators().ExpectsCOT || parse(t, "df-1-iam").Indicators().ExpectsCOT {
		t.Error("the continuity indicator was misread")
	}
	acm, ringing := parse(t, "ff-5-acm"), Progress{Alerting: true, InBand: true}
	if acm.Progress() != ringing || !reflect.DeepEqual(ringing.Params(ACM), acm.Params) {
		t.Errorf("read %+v and wrote %v", acm.Progress(), ringing.Params(ACM))
	}
	for _, value := range [][]byte{{0x8a, 0x90}, {0x0a, 0x80, 0x90}} {
		if got, _ := ParseCause(value); got.Location != LocationBeyondInterworking || got.Value != CauseNormalClearing {
			t.Errorf("% x read as %+v", value, got)
		}
	}
}

func TestTruncatedMessagesAreRefused(t *testing.T) {
	whole := vector(t, "df-3-apm-request")
	for n := range len(whole) - 1 { // only the end octet may be missing
		if _, err := Parse(whole[:n]); !errors.Is(err, ErrOverrun) {
			t.Errorf("%d of %d octets gave %v", n, len(whole), err)
		}
	}
}

func TestWhatDoesNotFitIsRefused(t *testing.T) {
	for _, m := range []Message{
		{Type: REL},
		{Type: ACM, Params: []Param{{BackwardCallIndicators, []byte{1}}}},
		{Type: RSC, Params: []Param{{HopCounter, []byte{1}}}},
		{Type: APM, Params: []Param{IPBearer(ConnectForward, Tunnelled(make([]byte, 250))).Param()}},
	} {
		if out, err := m.AppendBinary(nil); err == nil {
			t.Errorf("%s was written as % x", m.Type, out)
		}
	}
}

func TestWhatIsNoDigitIsNotSent(t *testing.T) {
	for _, digits := range []string{"1F2", "12F", "1#", "+1"} { // a peer would read "1F2" as 1
		if p, err := (Number{Digits: digits}).Param(CalledNumber); err == nil {
			t.Errorf("%q was written as % x", digits, p.Value)
		}
	}
	if bat := DTMF('x', 0); bat != nil {
		t.Errorf("the key x was written as %v", bat)
	}
}

func TestAGroupMessageActsOn32CICs(t *testing.T) {
	for _, c := range []struct {
		m    Message
		good bool
	}{
		{Message{Type: GRS, Params: []Param{Range{Count: 32}.Param()}}, true},
		{Message{Type: GRS, Params: []Param{Range{Count: 33}.Param()}}, false},
		{Message{Type: CGB, Params: []Param{Range{Count: 40, Status: []byte{0xff, 0xff, 0, 0xff, 0xff}}.Param()}}, true},
		{Message{Type: CGB, Params: []Param{Range{Count: 40, Status: []byte{0xff, 0xff, 1, 0xff, 0xff}}.Param()}}, false},
	} {
		if _, err := c.m.Range(); (err == nil) != c.good {
			t.Errorf("%v gave %v", c.m, err)
		}
	}
}
