package ncs

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
)

func summary(m Message) string {
	switch m := m.(type) {
	case *Command:
		events, _ := ParseEvents(m.Params.Get(ObservedEvents) + m.Params.Get(RequestedEvents))
		return fmt.Sprintf("%s %d %s %s|%s%s", m.Verb, m.ID, m.Endpoint, m.Version, m.Params.Get(RestartMethod), FormatEvents(events...))
	case *Response:
		return fmt.Sprintf("%d %d %q|%d params|I=%s|%.3s", m.Code, m.ID, m.Comment, len(m.Params), m.Params.Get(ConnectionID), m.SDP)
	}
	return ""
}

func TestVectors(t *testing.T) {
	want := [][]string{
		{"RSIP 5001 aaln/*@mta1.example.net MGCP 1.0 NCS 1.0|restart", "NTFY 5002 aaln/1@mta1.example.net MGCP 1.0 NCS 1.0|hd"},
		{"NTFY 5003 aaln/1@[192.0.2.21] MGCP 1.0 NCS 1.0|L/hd"},
		{"NTFY 5004 aaln/1@[192.0.2.21] MGCP 1.0 NCS 1.0|D/5, D/5, D/5, D/0, D/1, D/4, D/2"},
		{"NTFY 410000021 *@gw7 MGCP 0.1|"},
		{"RSIP 5005 aaln/1@mta1.example.net MGCP 1.0|X-keepalive"},
		{"NTFY 5006 aaln/*@mta1.example.net MGCP 1.0|ping"},
		{"RSIP 410000022 *@gw7 MGCP 0.1|graceful"},
		{`200 1201 ""|0 params|I=|`},
		{`200 1202 ""|5 params|I=|`},
		{`200 1203 "OK"|1 params|I=5C1E|v=0`},
		{`200 1204 "OK"|2 params|I=00A1|v=0`},
		{`250 1205 "Connection deleted"|3 params|I=|`},
		{"NTFY 5007 aaln/2@mta1.example.net MGCP 1.0 NCS 1.0|FXR/t38(start)"},
		{"NTFY 5008 aaln/1@mta1.example.net MGCP 1.0|L/hf"},
		{`200 5003 "OK"|0 params|I=|`, "RQNT 1206 aaln/1@[192.0.2.21] MGCP 1.0 NCS 1.0|L/hf, L/hu"},
	}
	datagrams := vectors(t)
	if len(datagrams) != len(want) {
		t.Fatalf("%d vectors, want %d", len(datagrams), len(want))
	}
	for i, datagram := range datagrams {
		var got []string
		for text := range Split(datagram) {
			m, err := Parse(text)
			if err != nil {
				t.Fatalf("vector %d: %v", i+1, err)
			}
			got = append(got, summary(m))
		}
		if !reflect.DeepEqual(got, want[i]) {
			t.Errorf("vector %d: got %q, want %q", i+1, got, want[i])
		}
	}
}

func vectors(t testing.TB) (datagrams [][]byte) {
	files, _ := filepath.Glob("testdata/*.mgcp")
	for _, file := range files {
		data, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		datagrams = append(datagrams, data)
	}
	return datagrams
}

func TestParseErrorsSayHowToAnswer(t *testing.T) {
	const head = "NTFY 7 aaln/1@gw MGCP 1.0\n"
	for text, want := range map[string]ParseError{
		"":                                 {0, 510, 1, "no verb or code with a transaction id"},
		"NTFY 0 aaln/1@gw MGCP 1.0":        {0, 510, 1, "bad transaction id"},
		"NTFY 1000000000 a@gw MGCP 1.0":    {0, 510, 1, "bad transaction id"},
		"EPCF 7 aaln/1@gw MGCP 1.0":        {7, 510, 1, "unknown command"},
		"XPER 7 aaln/1@gw MGCP 1.0":        {7, 511, 1, "unknown experimental command"},
		"NTFY 7 aaln/1 MGCP 1.0":           {7, 510, 1, "bad endpoint name"},
		"NTFY 7 aaln/1@gw MGCP 2.0":        {7, 528, 1, "unknown version"},
		head + "X: 1\nhello":               {7, 510, 3, "not a parameter line"},
		head + strings.Repeat("X:\n", 513): {7, 510, 514, "too many parameters"},
	} {
		_, err := Parse([]byte(text))
		if got, ok := errors.AsType[*ParseError](err); !ok || *got != want {
			t.Errorf("Parse(%.40q) = %#v, want %+v", text, err, want)
		}
	}
}

func TestTextCannotLeaveItsLine(t *testing.T) {
	endpoint := MustParseEndpoint("aaln/1@gw")
	for _, m := range []Message{
		&Command{Verb: Notify, ID: 1, Endpoint: endpoint, Params: Params{{RequestID, "1\r\nS: rg"}}},
		&Command{Verb: Notify, ID: 1, Endpoint: endpoint, Params: Params{{"S: rg\nX", "1"}}},
		&Command{Verb: CreateConnection, ID: 1, Endpoint: endpoint, SDP: []byte("v=0\r\n.\r\nDLCX 2 *@gw MGCP 1.0\r\n")},
		&Response{Code: CodeOK, ID: 1, Comment: "OK\nI: 1"},
		&Response{Code: 1200, ID: 1},
	} {
		if text, err := m.AppendText(nil); err == nil {
			t.Errorf("wrote %q", text)
		}
	}
}

func TestCallerID(t *testing.T) {
	at := time.Date(2026, 3, 9, 17, 5, 0, 0, time.UTC)
	for want, signal := range map[string]Event{
		`ci(03/09/17/05,"5550100","Nunez, ""Pepe"")S: rg")`: NewCallerID(at, "5550100", "Núñez, \"Pepe\")\r\nS: rg", false),
		`ci(03/09/17/05,O,O)`:                               NewCallerID(at, "", "電話", false),
		`ci(03/09/17/05,P,P)`:                               NewCallerID(at, "5550100", "Ann", true),
	} {
		read, err := ParseEvents(signal.String())
		if signal.String() != want || err != nil || !reflect.DeepEqual(read, []Event{signal}) {
			t.Errorf("got %s, want %s; read back as %v, %v", signal, want, read, err)
		}
	}
}

func TestParseEvents(t *testing.T) {
	got, err := ParseEvents(`hd(A, E(S(dl), R(oc, hu))), L/RT@1A, [0-9#*T] (D), fxr/t38(N)(x=1)`)
	want := []Event{
		{Name: OffHook, Args: []string{"A", "E(S(dl), R(oc, hu))"}},
		{Package: "l", Name: RingbackTone, Connection: "1A"},
		{Name: "[0-9#*t]", Args: []string{"D"}},
		{Package: "fxr", Name: "t38", Args: []string{"N"}, Params: []string{"x=1"}},
	}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
	for _, bad := range []string{"hd(N", "hd)", `ci("a)`, "(N)", "hd(N)x", strings.Repeat("1,", MaxEvents+1)} {
		if _, err := ParseEvents(bad); err == nil {
			t.Errorf("%.20q was accepted", bad)
		}
	}
}

func TestCovers(t *testing.T) {
	line := MustParseEndpoint("AALN/S2/1@gw")
	for name, want := range map[string]bool{
		"aaln/s2/1@GW": true, "*@gw": true, "aaln/*@gw": true, "aaln/*/1@gw": true,
		"aaln/*/2@gw": false, "aaln/s2@gw": false, "*@other": false, "aaln/$@gw": false, "aaln/s2/1/*@gw": false,
	} {
		if got := MustParseEndpoint(name).Covers(line); got != want {
			t.Errorf("%s covers %s: %v", name, line, got)
		}
	}
}
