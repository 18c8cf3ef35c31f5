package sdp

import (
	"net/netip"
	"reflect"
	"strings"
	"testing"
)

func TestParseIsTolerant(t *testing.T) {
	want := []Media{{
		Kind: Audio, Proto: AVP, Addr: netip.MustParseAddr("192.0.2.1"), Port: 4000, Ptime: 20, Direction: SendOnly,
		Formats: []Format{{8, "PCMA", 8000, ""}, {101, "telephone-event", 8000, ""}},
	}}
	const strict = "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\n" +
		"m=audio 4000 RTP/AVP 8 101\r\na=rtpmap:101 telephone-event/8000\r\na=ptime:20\r\na=sendonly\r\n"
	for name, text := range map[string]string{
		"strict":            strict,
		"LF":                strings.ReplaceAll(strict, "\r\n", "\n"),
		"CR":                strings.ReplaceAll(strict, "\r\n", "\r"),
		"no last line end":  strings.TrimSpace(strict),
		"spaces":            strings.NewReplacer("=", "= ", ":", " : ", "/8000", " / 8000").Replace(strict),
		"lower case":        strings.Replace(strict, "RTP/AVP", "rtp/avp", 1),
		"hexadecimal o=":    strings.Replace(strict, "- 1 1", "- A3F 1", 1),
		"unknown lines":     strings.Replace(strict, "t=0 0", "t=0 0\r\nb=ZZ: 1\r\ny=7", 1),
		"two descriptions":  strict + "\r\n" + strings.Replace(strict, "4000", "5000", 1),
		"bare and inherits": "a=sendonly\nc=IN IP4 192.0.2.1\nm=audio 4000 RTP/AVP 8 101\na=ptime 20\na=rtpmap:101 telephone-event/8000/1",
	} {
		s, err := Parse([]byte(text))
		if err != nil || !reflect.DeepEqual(s.Media, want) {
			t.Errorf("%s: got %+v, %v", name, s, err)
		}
	}
}

func TestParseNamesTheFault(t *testing.T) {
	for text, want := range map[string]string{
		"":                           "not a session description",
		"hello":                      "not a session description",
		"m=audio 70000 RTP/AVP 0":    `"70000" is not a port`,
		"m=audio 4000 RTP/AVP 128":   `"128" is not a payload type`,
		"m=audio 4000 RTP/AVP":       "1 to 128 formats",
		strings.Repeat("m=a\n", 17):  "more than 16 streams",
		strings.Repeat("a=b\n", 5e3): "over the limit",
	} {
		if _, err := Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Parse(%.30q) = %v, want %q", text, err, want)
		}
	}
}

func TestForeignStreamsKeepTheirPlace(t *testing.T) {
	s, err := Parse([]byte("c=IN IP6 2001:db8::1\nm=image 4002 udptl t38\nm=audio 4000 RTP/AVP 97\na=rtpmap:97 PCMU/8000\n"))
	if err != nil {
		t.Fatal(err)
	}
	answer := Session{Addr: s.Media[1].Addr, Media: []Media{s.Media[0].Declined(), s.Media[1]}}
	const want = "v=0\r\no=- 0 0 IN IP6 2001:db8::1\r\ns=-\r\nc=IN IP6 2001:db8::1\r\nt=0 0\r\n" +
		"m=image 0 udptl t38\r\nm=audio 4000 RTP/AVP 97\r\na=rtpmap:97 PCMU/8000\r\n"
	if got := string(answer.Marshal()); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestNobodyReceivesAtAGroupOrNullAddress(t *testing.T) {
	for _, addr := range []string{"0.0.0.0", "::", "224.0.0.1", "255.255.255.255", "169.254.0.1"} {
		if got := (Media{Addr: netip.MustParseAddr(addr), Port: 4000}).AddrPort(); got.IsValid() {
			t.Errorf("%s gave %s", addr, got)
		}
	}
}

func TestNoAddressIsWrittenAsTheNullOne(t *testing.T) {
	if text := string((&Session{}).Marshal()); !strings.Contains(text, "\r\nc=IN IP4 0.0.0.0\r\n") {
		t.Errorf("got %q", text)
	}
}

func TestLimits(t *testing.T) {
	const stream = "m=audio 4000 RTP/AVP 0\n"
	for limit, of := range map[int]func(n int) string{
		16 << 10: func(n int) string { return stream + "a=" + strings.Repeat("b", n-len(stream)-2) },
		16:       func(n int) string { return strings.Repeat(stream, n) },
		128:      func(n int) string { return "m=audio 4000 RTP/AVP" + strings.Repeat(" 0", n) },
	} {
		for n, good := range map[int]bool{limit: true, limit + 1: false} {
			if _, err := Parse([]byte(of(n))); (err == nil) != good {
				t.Errorf("%d gave %v", n, err)
			}
		}
	}
}
