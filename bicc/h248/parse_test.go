package h248

import (
	"bytes"
	"encoding/hex"
	"errors"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
)

const header = "!/2 [192.0.2.1]:2944\n"

func inRequest(commands string) string { return header + "T=7{C=1{" + commands + "}}" }

func firstCommand(text string) Command {
	return must(Parse([]byte(inRequest(text)))).Transactions[0].Actions[0].Commands[0]
}

func faultsOf(t *testing.T, b []byte) (*Message, *ParseError) {
	t.Helper()
	m, err := Parse(b)
	bad, ok := errors.AsType[*ParseError](err)
	if !ok {
		t.Fatalf("%.200q gave %v", b, err)
	}
	return m, bad
}

func TestTolerantText(t *testing.T) {
	for in, want := range map[string]string{
		"modify = T01 ; note\r{ signals { } }":           "MF=t01{SG }",
		"MF=t01{SG{gb/relbnc{generalcause=nr,RESET=1}}}": "MF=t01{SG{GB/RelBNC{Generalcause=NR,Reset=on}}}",
		"MF=t01{SG{BT/BIT{bit=\"  v=0\r\n\"}}}":          "MF=t01{SG{BT/BIT{BIT=2020763D300D0A}}}",
		"MF=t01{SG{srvtm/ht,xsrvtn/srtd}}":               "MF=t01{SG{srvtn/ht,xsrvtn/srdt}}",
		"MF=t01{M{L{\n  v=0\n  a = eecid:1\n  }}}":       "MF=t01{M{L{\nv=0\r\na=eecid:1\r\n}}}",
		"MF=Media{M{O{Acme/Knob=Up,nt/jit=0x10}}}":       "MF=media{M{O{acme/knob=Up,nt/jit=16}}}",
		"AV=root":                                "AV=ROOT{AT{}}",
		"SC=ROOT{SV{MT=RS,RE=901,X-acme=[1,2]}}": `SC=ROOT{SV{MT=RS,RE="901"}}`,
	} {
		if got := must(must(Parse([]byte(inRequest(in)))).Append(nil, Compact)); string(got) != inRequest(want) {
			t.Errorf("%q became %q", in, got)
		}
	}
}

func TestBadTransactionAmongGoodOnes(t *testing.T) {
	for bad, code := range map[string]Code{
		"T=7{}":                               CodeTransactionSyntax,
		"T=7{C=1{A=t01}":                      CodeTransactionSyntax,
		"T=7{C=x{A=t01}}":                     CodeActionSyntax,
		"T=7{C=1{A=t01,}}":                    CodeActionSyntax,
		"T=7{C=1{Frob=t01}}":                  CodeUnknownCommand,
		"T=7{C=1{A=t%}}":                      CodeBadIdentifier,
		"T=7{C=1{N=t01}}":                     CodeCommandSyntax,
		"T=7{C=1{A=t01{Frob}}}":               CodeUnknownDescriptor,
		"T=7{C=1{S=t01{SG}}}":                 CodeIllegalDescriptor,
		"T=7{C=1{A=t01{SG,SG}}}":              CodeRepeatedDescriptor,
		"T=7{C=1{A=t01{M{O{MO=up}}}}}":        CodeUnsupportedMode,
		"T=7{C=1{A=t01{M{L{no\nT=9{C=1{}}}}}": CodeSDPSyntax,
		`T=7{C=1{A=t01{x{"T=9{C=1{S=*}}"}}}}`: CodeUnknownDescriptor,
		"T=7{C=1{A=t01{" + strings.Repeat("E=1{g/sc{EM{", 3000): CodeCommandSyntax,
	} {
		m, err := faultsOf(t, []byte(header+"PN=1{}"+bad+"\nT=8{C=1{S=t01}}"))
		if f := err.Faults[0]; len(err.Faults) != 1 || f.Kind != Request || f.ID != 7 || f.Error.Code != code || err.MID != "[192.0.2.1]:2944" {
			t.Errorf("%.50q: got %+v, want code %d", bad, err.Faults, code)
		}
		if len(m.Transactions) != 2 || m.Transactions[1].ID != 8 {
			t.Errorf("%.50q: kept %+v", bad, m.Transactions)
		}
	}
}

func TestBadMessage(t *testing.T) {
	for in, code := range map[string]Code{
		"":                                     CodeMessageSyntax,
		"INVITE sip:a SIP/2.0":                 CodeMessageSyntax,
		header:                                 CodeMessageSyntax,
		"!/3 mg PN=1{}":                        CodeVersion,
		header + "T=4294967296{C=1{A=t01}}":    CodeTransactionSyntax,
		header + strings.Repeat("PN=1{}", 2e4): CodeMessageSyntax,
		strings.Repeat("\x30\x80", 1000):       CodeMessageSyntax,
	} {
		if m, err := faultsOf(t, []byte(in)); err.Faults[0].Error.Code != code || err.Faults[0].Kind != 0 || m != nil && m.Transactions != nil {
			t.Errorf("%.50q: got %v, want code %d", in, err, code)
		}
	}
	if _, err := faultsOf(t, []byte(header+strings.Repeat("T=1{}", 100))); len(err.Faults) != maxFaults {
		t.Errorf("got %d faults", len(err.Faults))
	}
}

func TestBadBER(t *testing.T) {
	good := must(must(Parse([]byte(header+"T=7{C=1{A=t01{M{O{MO=LB}}}}}T=8{C=1{S=t01}}"))).Append(nil, BER))
	m, err := faultsOf(t, bytes.Replace(good, []byte{0x80, 1, 4}, []byte{0x80, 1, 9}, 1))
	if f := err.Faults[0]; f.ID != 7 || f.Error.Code != CodeUnsupportedMode || good[f.Offset] != 4 || m.Transactions[0].ID != 8 {
		t.Errorf("got %+v and %+v", f, m)
	}
	m, err = faultsOf(t, good[:len(good)-1])
	if f := err.Faults[0]; f.Kind != Request || f.ID != 8 || f.Error.Code != CodeTransactionSyntax || m.Transactions[0].ID != 7 {
		t.Errorf("got %+v and %+v", f, m)
	}
	for n := range good {
		_, _ = faultsOf(t, good[:n])
	}
}

func TestBERFieldsComeOnceAndInOrder(t *testing.T) {
	good := must(must(Parse([]byte(header+"T=7{C=1{A=t01{M{O{MO=SO,RV=ON,RG=ON}}}}}"))).Append(nil, BER))
	const mode, value, group = "\x80\x01\x00", "\x81\x01\xff", "\x82\x01\xff"
	for _, bad := range []string{value + mode + group, mode + value + value, mode + "\x89\x01\xff" + group} {
		_, err := faultsOf(t, bytes.Replace(good, []byte(mode+value+group), []byte(bad), 1))
		if f := err.Faults[0]; f.ID != 7 || f.Error.Code != CodeCommandSyntax {
			t.Errorf("%x gave %v", bad, err)
		}
	}
	later := bytes.Replace(good, []byte(group+"\xa3\x00"), []byte("\xa3\x00\x89\x01\xff"), 1)
	if m, err := Parse(later); err != nil || m.Transactions[0].Actions[0].Commands[0].Media.Streams[0].ReserveGroup != 0 {
		t.Errorf("a field of a later version gave %v", err)
	}
}

func TestBERWithAnyOctetChanged(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, text := range kinds() {
		good := must(must(Parse(text)).Append(nil, BER))
		for i := range good {
			for _, c := range []byte{0, 0x80, good[i] | 0x80, good[i] ^ 1<<random.IntN(8)} {
				changed := slices.Clone(good)
				changed[i] = c
				parseAndRewrite(t, changed)
			}
		}
	}
}

// indefinite rewrites every constructed element with an indefinite length.
func indefinite(b []byte) (out []byte) {
	for len(b) > 0 {
		e := split(b, 0, 0)
		if e.tag&constructedBit == 0 {
			out = append(out, b[:e.after]...)
		} else {
			out = slices.Concat(out, []byte{e.tag, 0x80}, indefinite(b[e.start:e.end]), []byte{0, 0})
		}
		b = b[e.after:]
	}
	return out
}

func TestTolerantBER(t *testing.T) {
	for _, b := range kinds() {
		want := must(Parse(b))
		if got, err := Parse(append(indefinite(must(want.Append(nil, BER))), 0)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%v for %s", err, b)
		}
	}
	for _, tc := range []struct {
		typ    valueType
		octets string
		want   Value
	}{
		{direction, "020102", Internal}, {direction, "0a0109", "x0A0109"}, {charString, "393031", "901"},
		{octetString, "0000b001", "0000B001"}, {integer, "0201fd", "-3"}, {valueType{}, "020105", "x020105"},
	} {
		if got := new(berParser).typed(&tc.typ, must(hex.DecodeString(tc.octets))); got != tc.want {
			t.Errorf("%s is %q, want %q", tc.octets, got, tc.want)
		}
	}
}

func TestAppendRefuses(t *testing.T) {
	stream := func(s Stream) Command {
		return Command{Verb: Add, Termination: "t01", Media: &Media{Streams: []Stream{s}}}
	}
	for want, tc := range map[string]struct {
		e Encoding
		c Command
	}{
		"not a Verb":           {BER, Command{Termination: "t01"}},
		"not a termination id": {Text, Command{Verb: Add, Termination: "t01},S=*"}},
		"no octets":            {BER, Command{Verb: Add, Termination: "line/1"}},
		"not legal":            {Text, Command{Verb: Subtract, Termination: "t01", Signals: &Signals{}}},
		"needs version 2":      {BER, Command{Verb: Add, Termination: "t01", Mux: &Mux{Nx64K, []TerminationID{"t02"}}}},
		"needs a Reason":       {Text, Command{Verb: ServiceChange, Termination: Root, Services: &Services{Method: Restart}}},
		"not one line":         {Text, stream(Stream{Local: []Group{{SDP: []string{"s=a\r\nc=b"}}}})},
		"cannot be quoted":     {Text, stream(Stream{Properties: Parameters{Set("a/b", `"}`)}})},
		"no id for BER":        {BER, stream(Stream{Properties: Parameters{Set("a/b", "1")}})},
		"no form in BER":       {BER, stream(Stream{Properties: Parameters{Set(BNCChar, "string")}})},
		"limit is":             {BER, stream(Stream{Properties: Parameters{Set(ConnectionGroup, Octets(make([]byte, MaxSize)))}})},
	} {
		m := Message{Version: 1, MID: "mg", Transactions: []Transaction{{Kind: Request, Actions: []Action{{Commands: []Command{tc.c}}}}}}
		if b, err := m.Append([]byte("kept"), tc.e); string(b) != "kept" || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %.20q and %v, want %s", b, err, want)
		}
	}
}

func TestCheck(t *testing.T) {
	code := func(e *Error) Code {
		if e == nil {
			return 0
		}
		return e.Code
	}
	for text, want := range map[string]Code{
		"XG/RelBNC{Reset=on}": 0, "bcg/pt{tl=[bdt,brt]}": 0, "acme/beep": CodeUnknownPackage, "GB/BNCChange": CodeNoSuchSignal,
		"GB/RelBNC{why=1}": CodeUnknownParameter, "bcg/brt{btd=up}": CodeUnknownValue,
	} {
		s := firstCommand("MF=t01{SG{" + text + "}}").Signals.Signals[0]
		if got := code(Check(SignalItem, s.Name, s.Parameters)); got != want {
			t.Errorf("%s: got %d, want %d", text, got, want)
		}
	}
	if got := code(CheckProperty(Set(TunnelOption, "3"))); got != CodeUnknownValue {
		t.Errorf("got %d", got)
	}
	if item, _ := Lookup(SignalItem, "xg/estbnc"); item.Base != SignalEstablishBNC {
		t.Errorf("got %+v", item)
	}
}

func TestMatch(t *testing.T) {
	for _, tc := range []struct{ pattern, yes, no TerminationID }{
		{"*", "t01", Root}, {"t01", "t01", "t011"}, {"line/*/1", "line/a/1", "line/a/2"}, {"t20000000/*d7", "t20abcdef", "t21000000"},
	} {
		if !tc.pattern.Match(tc.yes) || tc.pattern.Match(tc.no) {
			t.Errorf("%+v", tc)
		}
	}
}

func TestAnnexCSurvivesSDP(t *testing.T) {
	for _, want := range []Parameters{
		{Set(TMR, "00")}, {Set(NSAP, Choose), Set(TMR, "02"), Set(BIR, Choose)}, {Set(TMR, "2A"), Set(USI, "8890")},
		{Set(ACodec, "0102")}, {Set(ACodec, "02059595")}, {Set(ACodec, "7F01")}, {Set(BIR, "01")},
	} {
		lines := must(Group{Properties: want}.Lines())
		if got := (Group{SDP: lines}).AnnexC(); !reflect.DeepEqual(got, Group{Properties: want}) {
			t.Errorf("%v became %q and then %v", want, lines, got)
		}
	}
}

func TestLimitsOfNesting(t *testing.T) {
	for depth, good := range map[int]bool{32: true, 33: false} {
		b := []byte("\x30\x80" + strings.Repeat("\xa1\x80", depth) + strings.Repeat("\x00\x00", depth+1))
		if e := split(b, 0, 0); (e.tag != tagMalformed) != good {
			t.Errorf("BER that holds %d levels gave %+v", depth, e)
		}
	}
	for inner, good := range map[string]bool{"SG{dg/d1}": true, "E=3{dd/d3}": false} {
		if _, err := Parse([]byte(inRequest("MF=t01{E=1{dd/d1{EM{E=2{dd/d2{EM{" + inner + "}}}}}}}"))); (err == nil) != good {
			t.Errorf("%s in an embedded event gave %v", inner, err)
		}
	}
}
