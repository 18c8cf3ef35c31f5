package sdp

import (
	"net/netip"
	"testing"
)

func TestAllocations(t *testing.T) {
	offer := []byte("v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\nm=audio 4000 RTP/AVP 0 8 101\r\n" +
		"a=rtpmap:0 PCMU/8000\r\na=rtpmap:101 telephone-event/8000\r\na=fmtp:101 0-15\r\na=ptime:20\r\na=sendonly\r\n")
	s, err := Parse(offer)
	if err != nil {
		t.Fatal(err)
	}
	s.Addr = netip.MustParseAddr("192.0.2.1")
	if n := testing.AllocsPerRun(20, func() { _, _ = Parse(offer) }); n > 2 {
		t.Errorf("Parse allocates %v times; want only the text and the session", n)
	}
	if n := testing.AllocsPerRun(20, func() { s.Marshal() }); n > 1 {
		t.Errorf("Marshal allocates %v times; want only its result", n)
	}
}
