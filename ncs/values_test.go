package ncs

import (
	"errors"
	"reflect"
	"strings"
	"testing"
	"time"
)

func codeOf(err error) Code {
	if fault, ok := errors.AsType[*ParseError](err); ok {
		return fault.Code
	}
	return CodeOK
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

// TestVectorValues reads the values that TestVectors passes over.
func TestVectorValues(t *testing.T) {
	datagrams := vectors(t)
	params := func(number, message int) (list Params) {
		for text := range Split(datagrams[number-1]) {
			if message--; message == 0 {
				header, _ := cutSDP(text)
				_, rest, _ := strings.Cut(string(header), "\n")
				list, _ = parseParams(rest)
			}
		}
		return list
	}
	equal(t, params(1, 2).Get(RequestID), "0")

	entity, _ := ParseEntity(params(2, 1).Get(NotifiedEntity))
	equal(t, entity, Entity{"ca", "192.0.2.1", 2427})

	events, _ := ParseEvents(params(3, 1).Get(ObservedEvents))
	var number []byte
	for _, e := range events {
		if key, ok := e.Digit(); ok {
			number = append(number, key)
		}
	}
	equal(t, string(number), "5550142")

	for number, want := range map[int]Method{1: Restart, 5: "x-keepalive", 7: Graceful} {
		method, _ := ParseMethod(params(number, 1).Get(RestartMethod))
		delay, err := ParseDelay(params(number, 1).Get(RestartDelay))
		if method != want || delay != 0 || err != nil {
			t.Errorf("vector %d: %s after %v, %v", number, method, delay, err)
		}
	}

	equal(t, params(9, 1).List(ConnectionID), nil)
	sets := ParseCapabilities(params(9, 1))
	if len(sets) != 2 {
		t.Fatalf("%d capability sets, want 2", len(sets))
	}
	equal(t, sets[0].Codecs, []string{"PCMU", "PCMA"})
	equal(t, sets[1].Codecs, []string{"G.729", "G.729a"})
	equal(t, sets[1].Period, Range{10, 60})
	equal(t, sets[1].Packages, []Package{PackageLine, PackageGeneric, PackageDTMF, PackageFax})
	equal(t, sets[1].Modes, []Mode{SendOnly, RecvOnly, SendRecv, Inactive, "loopback", NetworkLoop})

	equal(t, params(11, 1).All(ResponseAck), []string{""})

	stats, err := ParseStatistics(params(12, 1).Get(ConnectionParameters))
	equal(t, err, nil)
	equal(t, stats, Statistics{1500, 240000, 1488, 238080, 12, 3, 18, &RemoteStatistics{1500, 240000, 0, 2}, nil})
	equal(t, stats.String(), params(12, 1).Get(ConnectionParameters))
	equal(t, params(12, 1).Get("XRM/RVM"), "NLR=0, MLQ=43")

	equal(t, params(15, 2), Params{{ResponseAck, "1205"}, {RequestID, "7b21d"}, {RequestedEvents, "L/hf, L/hu"}})
}

func TestOptions(t *testing.T) {
	const text = "mp:20;-, a:PCMU;telephone-event, e:on, s:off, t:00, dq-gi:A735C2, dq-rr:sendresv;recvcomt, dq-ri:1F, " +
		"dq-rd:[192.0.2.1]:9, sc-rtp:62/51;60/50, sc-rtcp:80/70, fxr/fx:t38-loose;gw, X-Flower:Daisy"
	o, err := ParseOptions(text)
	equal(t, err, nil)
	equal(t, o, Options{
		Periods: []int{20, 0}, Codecs: []string{"PCMU", "telephone-event"}, EchoCancellation: On, SilenceSuppression: Off, TypeOfService: new(uint8(0)),
		Gate: 0xA735C2, Reservation: []Reservation{ReserveSend, CommitRecv}, Resource: 0x1F, ReserveDestination: "[192.0.2.1]:9",
		RTPSuites: []CipherSuite{"62/51", NullRTPSuite}, RTCPSuites: []CipherSuite{NullRTCPSuite},
		Fax: []FaxProcedure{FaxT38Loose, FaxGateway}, Extensions: []string{"X-Flower:Daisy"},
	})
	equal(t, o.String(), text)
	for text, want := range map[string]Code{
		"": 200, " P : 10 ,E:OFF": 200, "p": 524, "p:10, p:20": 524, "p:10, mp:10, a:PCMU": 524, "mp:10;20, a:PCMU": 524, "mp:-, a:PCMU": 524,
		"p:ten": 532, "p:30-10": 532, "e:maybe": 532, "t:100": 532, "dq-gi:123456789": 532, "dq-rr:all": 532,
	} {
		if _, err := ParseOptions(text); codeOf(err) != want {
			t.Errorf("%q: %v, want code %d", text, err, want)
		}
	}
}

func TestCapabilities(t *testing.T) {
	const text = "p:30-90, a:G729, e:on, sc-rtp:64/51;60/51, b:8, v:L;S, m:sendrecv;confrnce, dq-gi"
	sets := ParseCapabilities(Params{{LocalConnectionOptions, "a:PCMU"}, {Capabilities, text + ", s:perhaps"}})
	if len(sets) != 1 || sets[0].String() != text || !sets[0].DQoS {
		t.Errorf("got %+v", sets)
	}
}

func TestActions(t *testing.T) {
	events, _ := ParseEvents(`hd(A, k, E(S(dl), R( oc(N), [0-9#T](D) ), D((1xxx|9011x.T) ) ), C(M(inactive(43DC)), M(SendRecv($))), X-odd)`)
	a, err := ParseActions(events[0].Args)
	equal(t, err, nil)
	equal(t, a.Modes, []ModeChange{{Inactive, "43DC"}, {SendRecv, "$"}})
	equal(t, a.String(), "A,K,E(R(oc(N), [0-9#T](D)),S(dl),D((1xxx|9011x.T))),C(M(inactive(43DC)),M(sendrecv($))),X-odd")

	nested := func(depth int) string { return strings.Repeat("E(R(hd(", depth) + "N" + strings.Repeat(")))", depth) }
	for text, want := range map[string]Code{
		nested(MaxNesting): 200, nested(MaxNesting + 1): 523, "N,A": 523, "Q": 523, "E": 523, "E(S(dl),S(bz))": 523,
		"E(R(hd(N,I)))": 523, "C(M(loud(1)))": 517, "C(inactive)": 523, "C()": 523,
	} {
		events, _ := ParseEvents("hd(" + text + ")")
		if _, err := ParseActions(events[0].Args); codeOf(err) != want {
			t.Errorf("%s: %v, want code %d", text, err, want)
		}
	}
}

func TestEntity(t *testing.T) {
	for text, want := range map[string]Entity{
		"Call-agent@ca.example.net:5234": {"Call-agent", "ca.example.net", 5234},
		"ca.example.net":                 {"", "ca.example.net", 0},
		"ca@[2001:db8::1]":               {"ca", "2001:db8::1", 0},
		"ca@[2001:db8::1]:2727":          {"ca", "2001:db8::1", 2727},
	} {
		got, _ := ParseEntity(text)
		equal(t, got, want)
		equal(t, got.String(), text)
	}
	for _, bad := range []string{"", "ca@", "ca@host:0", "ca@host:70000", "ca@[host]", "a b@host", "ca@ho st", "a@b@c"} {
		if e, err := ParseEntity(bad); err == nil {
			t.Errorf("%q was read as %+v", bad, e)
		}
	}
}

func TestSmallValues(t *testing.T) {
	q, _ := ParseQuarantine("LOOP, discard")
	equal(t, q.String(), "discard,loop")
	_, err := ParseQuarantine("step,loop")
	equal(t, codeOf(err), CodeUnsupportedQuarantine)

	reason, _ := ParseReason("900 - Hardware error")
	equal(t, reason, ReasonMalfunction)
	equal(t, ReasonNormal.String(), "000")
	delay, _ := ParseDelay("300")
	equal(t, delay, 5*time.Minute)
	_, err = ParseMethod("sideways")
	equal(t, codeOf(err), CodeProtocolError)
	info, _ := ParseInfo("n, es,LC")
	equal(t, FormatInfo(info...), "N,ES,LC")

	stats, err := ParseStatistics("ps=1, PR=many, X-AB=7")
	equal(t, stats, Statistics{PacketsSent: 1, Extensions: []string{"X-AB=7"}})
	equal(t, codeOf(err), CodeProtocolError)

	for _, args := range [][]string{{"rep=2", "TO = 6000"}, {"to(6000)"}} {
		value, _ := Event{Args: args}.Arg("to")
		equal(t, value, "6000")
	}
	equal(t, NewCallerID(time.Time{}, "", "Łukasz Strauß-Ærø Đặng", false).Args[2], `"Lukasz Strauss-AEro Dang"`)

	anyOf, line := MustParseEndpoint("aaln/$@gw"), MustParseEndpoint("AALN/2@gw")
	if !anyOf.IsAnyOf() || !anyOf.Admits(line) || anyOf.Admits(MustParseEndpoint("ds/2@gw")) || line.Local() != "aaln/2" {
		t.Errorf("%s does not stand for just the likes of %s", anyOf, line)
	}
}

func TestTwoDescriptors(t *testing.T) {
	first, second := []byte("v=0\r\nm=audio 1296 RTP/AVP 0\r\n"), []byte("v=0\r\nm=audio 3456 RTP/AVP 0\r\n")
	for _, want := range [][2][]byte{{first, second}, {first, nil}, {nil, second}} {
		text, _ := (&Response{Code: CodeOK, ID: 1, SDP: JoinDescriptors(want[:]...)}).AppendText(nil)
		m, _ := Parse(text)
		local, remote := SplitDescriptors(m.(*Response).SDP)
		equal(t, [2][]byte{local, remote}, want)
	}
}
