package ipbcp

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"
)

const offer = "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\nm=video 5002 RTP/AVP 31\r\n" +
	"m=audio 5000 RTP/AVP 9 18 101 8\r\na=fmtp:18 annexb=no\r\na=rtpmap:101 telephone-event/8000\r\na=ptime:30\r\na=sendonly\r\n"

func TestFromSDP(t *testing.T) {
	addr := netip.MustParseAddrPort("192.0.2.1:5000")
	got, err := FromSDP([]byte(offer), []string{"pcma", "telephone-event", "G729"})
	if want := []Media{{addr, 18, "G729", 8000, "annexb=no", 30}, {addr, 8, "PCMA", 8000, "", 30}}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
	if _, err := FromSDP([]byte(offer), []string{"PCMU"}); !errors.Is(err, ErrNoCodec) {
		t.Errorf("no common codec gave %v", err)
	}
}

func TestToSDP(t *testing.T) {
	m := alaw
	m.Addr = netip.MustParseAddrPort(b4)
	const stream = "m=audio 50000 RTP/AVP 8\r\na=ptime:20\r\n"
	for want, in := range map[string][]byte{stream: nil, "m=video 0 RTP/AVP 31\r\n" + stream + "a=recvonly\r\n": []byte(offer)} {
		if got, err := ToSDP(m, in); err != nil || !strings.HasSuffix(string(got), "c=IN IP4 198.51.100.20\r\nt=0 0\r\n"+want) {
			t.Errorf("got %q, %v", got, err)
		}
	}
	framed := NbUP(5)
	framed.Addr = m.Addr
	if got, err := ToSDP(framed, nil); err == nil {
		t.Errorf("Nb UP was described as %q", got)
	}
}
