package sdp

import (
	"net/netip"
	"reflect"
	"testing"
)

func FuzzParse(f *testing.F) {
	f.Add("c=IN IP4 192.0.2.1\nm=audio 4000 RTP/AVP 8 97\na=rtpmap:97 AMR/8000\na=inactive\nm=image 0 udptl t38")
	f.Add("v=0\r\no=- 1 1 IN IP6 ::1\r\ns=-\r\nt=0 0\r\na=group:BUNDLE 0\r\na=ptime:20\r\nm=audio 9/2 UDP/TLS/RTP/SAVPF 111 101 0\r\nc=IN IP6 2001:db8::1\r\n" +
		"a=mid:0\r\na=rtpmap:111 opus/48000/2\r\na=rtpmap:101 telephone-event/8000\r\na=fmtp:101 0-15\r\na=rtcp-mux\r\na=sendonly\r\n")
	f.Fuzz(func(t *testing.T, text string) {
		s, err := Parse([]byte(text))
		if err != nil {
			return
		}
		// One address is written for all streams.
		s.Addr = netip.MustParseAddr("192.0.2.1")
		for i := range s.Media {
			s.Media[i].Addr = s.Addr
		}
		out := s.Marshal()
		if len(out) > 3*len(text)+1024 {
			t.Fatalf("%d bytes were written as %d", len(text), len(out))
		} else if len(out) > MaxSize {
			return
		}
		if again, err := Parse(out); err != nil || !reflect.DeepEqual(again.Media, s.Media) || !reflect.DeepEqual(again.Attributes, s.Attributes) {
			t.Fatalf("%q was read as\n%+v, written as %q, and read again as\n%+v: %v", text, s, out, again, err)
		}
	})
}
