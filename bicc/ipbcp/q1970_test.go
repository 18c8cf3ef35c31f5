package ipbcp

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
)

// The exchanges of Appendix I, with other addresses and codecs.

const (
	a4, a6 = "192.0.2.10:40000", "[2001:db8::a]:40002"
	b4, b6 = "198.51.100.20:50000", "[2001:db8::b]:50002"
)

func dual(other string) func(*Config) {
	return func(c *Config) {
		c.Other, _ = netip.ParseAddrPort(other)
		c.Version, c.MaxVersion, c.Ptime, c.Supports = 2, 2, 0, func(m Media) bool { return m.Encoding != "" }
	}
}

func anat(origin string, t Type, first, second string) string {
	return strings.ReplaceAll(fmt.Sprintf("v=0\no=- 0 0 IN %s\ns=-\nt=0 0\na=ipbcp:2 %s\na=group:ANAT 1 2\n%sa=mid:1\n%sa=mid:2\n", origin, t, first, second), "\n", "\r\n")
}

// asPrinted respells a message as the appendix does.
var asPrinted = strings.NewReplacer("s=-", "s=", "ipbcp:", "ipbcp ", "mid:", "mid ", "c=IN IP4", "c= IN IP4", "db8", "DB8").Replace

var (
	wideband    = Media{PayloadType: 100, Encoding: "AMR-WB", ClockRate: 16000}
	dualRequest = anat("IP4 192.0.2.10", Request,
		"m=audio 40000 RTP/AVP 100\nc=IN IP4 192.0.2.10\na=rtpmap:100 AMR-WB/16000\n",
		"m=audio 40002 RTP/AVP 100\nc=IN IP6 2001:db8::a\na=rtpmap:100 AMR-WB/16000\n")
)

func TestIPv6IsSelectedAndThenModified(t *testing.T) {
	onIPv6 := func(t Type, host string, port, payloadType int, encoding string) string {
		return anat("IP6 "+host, t, fmt.Sprintf("m=audio 0 RTP/AVP %d\nc=IN IP4 0.0.0.0\n", payloadType),
			fmt.Sprintf("m=audio %d RTP/AVP %d\nc=IN IP6 %s\na=rtpmap:%[2]d %[4]s\n", port, payloadType, host, encoding))
	}
	fromA := []string{dualRequest, onIPv6(Accepted, "2001:db8::a", 40002, 102, "iLBC/8000")}
	fromB := []string{onIPv6(Accepted, "2001:db8::b", 50002, 100, "AMR-WB/16000"), onIPv6(Request, "2001:db8::b", 50002, 102, "iLBC/8000")}
	a, b := newEnd(a4, dual(a6)), newEnd(b6, dual(""))
	_ = a.Request(wideband)
	b.Receive([]byte(asPrinted(fromA[0])))
	a.Receive([]byte(asPrinted(fromB[0])))
	_ = b.Modify(Media{PayloadType: 102, Encoding: "iLBC", ClockRate: 8000})
	a.Receive([]byte(asPrinted(fromB[1])))
	b.Receive([]byte(asPrinted(fromA[1])))
	if !slices.Equal(a.sent, fromA) || !slices.Equal(b.sent, fromB) {
		t.Errorf("sent %q and %q", a.sent, b.sent)
	}
	if a.remote.Addr.String() != b6 || b.remote.Addr.String() != a6 || a.remote.Encoding != "iLBC" || b.remote.Encoding != "iLBC" {
		t.Errorf("ended with %+v and %+v", a.remote, b.remote)
	}
}

func TestChecksOnAnAcceptedWithAlternatives(t *testing.T) {
	const used, null = "m=audio 50000 RTP/AVP 100\nc=IN IP4 198.51.100.20\n", "m=audio 0 RTP/AVP 100\nc=IN IP6 ::\n"
	good := anat("IP4 198.51.100.20", Accepted, used, null)
	for reply, want := range map[string]error{
		asPrinted(good): nil, // I.2.2 has no rtpmap
		strings.Replace(good, "IP6 ::", "IP6 0:0:0:0:0:0:0:0", 1):                            nil,
		anat("IP4 198.51.100.20", Accepted, used+"a=rtpmap:100 AMR/8000\n", null):            ErrBadAccepted,
		anat("IP4 198.51.100.20", Accepted, null, used):                                      ErrBadAccepted,
		strings.NewReplacer("audio 0", "audio 2", "IP6 ::", "IP6 2001:db8::b").Replace(good): ErrBadAccepted,
		strings.Replace(good, "50000", "0", 1):                                               ErrBadAccepted,
		strings.Replace(good, "a=mid:2\r\n", "", 1):                                          ErrBadAccepted,
		strings.Replace(good, "0 RTP/AVP 100\r\nc=IN IP6", "0 RTP/AVP 8\r\nc=IN IP6", 1):     ErrBadAccepted,
		strings.NewReplacer("ipbcp:1", "ipbcp:2", "AVP 8", "AVP 100").Replace(accepted):      ErrBadAccepted,
	} {
		a := newEnd(a4, dual(a6))
		_ = a.Request(wideband)
		if a.Receive([]byte(reply)); !errors.Is(a.err, want) || (want == nil) != (a.remote.Addr.String() == b4 && a.remote.Encoding == "AMR-WB") {
			t.Errorf("%q gave %+v and %v, want %v", reply, a.remote, a.err, want)
		}
	}
}

func TestFallingBackUsesTheDefaultAddressType(t *testing.T) {
	for want, ipv6 := range map[string]bool{a4: false, a6: true} {
		a := newEnd(a4, dual(a6), func(c *Config) { c.DefaultIPv6 = ipv6 })
		_ = a.Request(wideband)
		a.Receive([]byte("v=0\r\na=ipbcp:1 Confused\r\n"))
		if m, err := Parse([]byte(a.sent[len(a.sent)-1])); err != nil || m.Version != 1 || m.ANAT != nil || m.Media.Addr.String() != want {
			t.Errorf("fell back to %+v, %v", m, err)
		}
		if a.Receive([]byte("v=0\r\na=ipbcp:2 Confused\r\n")); !errors.Is(a.err, ErrConfused) {
			t.Errorf("a second Confused gave %v", a.err)
		}
	}
}
