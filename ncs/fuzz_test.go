package ncs

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"testing"
)

func FuzzMessage(f *testing.F) {
	for _, datagram := range vectors(f) {
		f.Add(datagram)
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		for text := range Split(datagram) {
			m, err := Parse(text)
			if err != nil {
				canBeAnswered(t, err)
				continue
			}
			out, err := m.AppendText(nil)
			if err != nil && bytes.IndexByte(text, 0) >= 0 {
				continue // a NUL is read, and never sent
			}
			if r, ok := m.(*Response); ok && r.Comment == "" {
				r.Comment = codeText[r.Code]
			}
			if again, fault := Parse(out); err != nil || fault != nil || !reflect.DeepEqual(again, m) {
				t.Fatalf("%q came back from %q as %+v: %v, %v", text, out, again, err, fault)
			}
			if n := len(slices.Collect(Split(out))); n != 1 {
				t.Fatalf("%q was written as %d messages", text, n)
			}
		}
	})
}

func canBeAnswered(t *testing.T, err error) {
	t.Helper()
	fault, ok := errors.AsType[*ParseError](err)
	if !ok || fault.Code < 500 {
		t.Fatalf("got %#v", err)
	}
	if _, err := (&Response{Code: fault.Code, ID: max(fault.ID, 1), Comment: fault.Reason}).AppendText(nil); err != nil {
		t.Fatal(err)
	}
}

// FuzzValues gives the text to the reader of every kind of parameter.
func FuzzValues(f *testing.F) {
	for _, seed := range []string{
		"mp:20;-, a:PCMU;CN, x-a:b", "p:10-30, e:on, s:off, t:A0, dq-gi:1F, dq-ri:2, dq-rr:sendresv, dq-rd:[192.0.2.1]:9, sc-rtp:62/51, fxr/fx:t38",
		"a:PCMA, v:L;FXR, m:sendrecv;inactive, dq-gi", "hd(A,K,E(R(hu(E(S(rt@1A)))),S(dl),D(xx)),C(M(inactive($)))), [0-9#*T](D)(x=1)",
		`ci(03/09/17/05,"1,""2",P)`, "ca@[2001:db8::1]:2727", "aaln/*/$@gw", "PS=1, PC/RJI=2, X-A=1", "discard,loop", "900 Fault", "v:ı;L",
	} {
		f.Add(seed)
	}
	for _, datagram := range vectors(f) {
		for line := range bytes.Lines(datagram) {
			if _, value, ok := bytes.Cut(line, []byte(":")); ok {
				f.Add(string(bytes.TrimSpace(value)))
			}
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		survives(t, text, ParseOptions, Options.String)
		survives(t, text, ParseEntity, Entity.String)
		survives(t, text, ParseStatistics, Statistics.String)
		survives(t, text, ParseQuarantine, Quarantine.String)
		survives(t, text, ParseReason, Reason.String)
		survives(t, text, ParseMode, func(m Mode) string { return string(m) })
		survives(t, text, ParseMethod, func(m Method) string { return string(m) })
		survives(t, text, ParseInfo, func(names []ParamName) string { return FormatInfo(names...) })
		survives(t, text, parseCapability, Capability.String)
		if e, ok := survives(t, text, ParseEndpoint, Endpoint.String); ok && (!e.Covers(e) || !MustParseEndpoint("*@"+e.Domain()).Covers(e)) {
			t.Errorf("%s is not covered", e)
		}
		events, _ := survives(t, text, ParseEvents, func(events []Event) string { return FormatEvents(events...) })
		for _, e := range events {
			if a, err := ParseActions(e.Args); err != nil {
				canBeAnswered(t, err)
			} else if again, err := ParseActions(a.Args()); err != nil || !reflect.DeepEqual(again, a) {
				t.Errorf("the actions of %q came back from %q as %q: %v", e, a, again, err)
			}
		}
		if delay, err := ParseDelay(text); delay < 0 {
			t.Errorf("%q is a delay of %v: %v", text, delay, err)
		}
		local, remote := SplitDescriptors([]byte(text))
		if !bytes.HasPrefix([]byte(text), local) || !bytes.Contains([]byte(text[len(local):]), remote) {
			t.Errorf("%q was split into %q and %q", text, local, remote)
		}
	})
}

func parseCapability(text string) (Capability, error) {
	// The last entry keeps a line that holds nothing readable from being written as no line.
	if sets := ParseCapabilities(Params{{Capabilities, text + ", dq-gi"}}); len(sets) == 1 {
		return sets[0], nil
	}
	return Capability{}, fmt.Errorf("%q is not one capability", text)
}

// survives checks that text, if it can be read, means the same once it has been written.
func survives[T any](t *testing.T, text string, read func(string) (T, error), write func(T) string) (T, bool) {
	t.Helper()
	value, err := read(text)
	if err != nil {
		return value, false
	}
	if again, err := read(write(value)); err != nil || !reflect.DeepEqual(again, value) {
		t.Errorf("%q was read as\n%#v, written as %q, and read again as\n%#v: %v", text, value, write(value), again, err)
	}
	return value, true
}
