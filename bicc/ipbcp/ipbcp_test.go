package ipbcp

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"
)

const (
	request = "v=0\r\no=- 0 0 IN IP4 192.0.2.10\r\ns=-\r\nc=IN IP4 192.0.2.10\r\nt=0 0\r\n" +
		"a=ipbcp:1 Request\r\nm=audio 40000 RTP/AVP 8\r\na=ptime:20\r\n"
	accepted = "v=0\r\no=- 0 0 IN IP4 198.51.100.20\r\ns=-\r\nc=IN IP4 198.51.100.20\r\nt=0 0\r\n" +
		"a=ipbcp:1 Accepted\r\nm=audio 50000 RTP/AVP 8\r\na=ptime:20\r\n"
)

type end struct {
	*Bearer
	sent   []string
	remote Media
	err    error
	expire func()
}

func newEnd(local string) *end {
	e := &end{}
	e.Bearer = NewBearer(Config{
		Local:       netip.MustParseAddrPort(local),
		MaxVersion:  1,
		Ptime:       20,
		Send:        func(m []byte) { e.sent = append(e.sent, string(m)) },
		Supports:    func(m Media) bool { return m.Encoding == "PCMA" },
		Established: func(m Media) { e.remote = m },
		Failed:      func(err error) { e.err = err },
		After: func(_ time.Duration, f func()) func() {
			e.expire = f
			return func() { e.expire = nil }
		},
	})
	return e
}

func TestInitiatingEnd(t *testing.T) {
	edit := func(old, replacement string) string { return strings.ReplaceAll(accepted, old, replacement) }
	for reply, want := range map[string]error{
		accepted:                         nil,
		edit("ipbcp:1", "ipbcp 1"):       nil,
		edit("ipbcp:1", "ipbcp: 1"):      nil,
		edit("ptime:20", "ptime:10"):     nil,
		edit("Accepted", "Rejected"):     ErrRejected,
		edit("1 Accepted", "2 Confused"): ErrConfused,
		edit("AVP 8", "AVP 0"):           ErrBadAccepted,
		edit("AVP 8", "AVP 8 0"):         ErrBadAccepted,
		edit("50000", "0"):               ErrBadAccepted,
		edit("198.51.100.20", "::1"):     ErrBadAccepted,
		edit("ipbcp:1", "ipbcp:2"):       ErrBadAccepted,
		"junk":                           ErrBadAccepted,
		request:                          ErrTimeout,
	} {
		e := newEnd("192.0.2.10:40000")
		_ = e.Request(Media{PayloadType: 8, Encoding: "PCMA", ClockRate: 8000, Ptime: 20})
		e.Receive([]byte(reply))
		if e.expire != nil {
			e.expire()
		}
		if !errors.Is(e.err, want) || (want == nil) != (e.remote.Addr.Port() == 50000) || !slices.Equal(e.sent, []string{request}) {
			t.Errorf("%q gave %v and %+v after sending %q, want %v", reply, e.err, e.remote, e.sent, want)
		}
	}
}

func TestReceivingEnd(t *testing.T) {
	version2, ulaw := strings.Replace(request, "ipbcp:1", "ipbcp:2", 1), strings.Replace(request, "AVP 8", "AVP 0", 1)
	for name, tc := range map[string]struct {
		in   []string
		want []Type
		err  error
	}{
		"accepted":          {[]string{request}, []Type{Accepted}, nil},
		"falls back":        {[]string{version2, request}, []Type{Confused, Accepted}, nil},
		"never falls back":  {[]string{version2}, []Type{Confused}, ErrUnsupported},
		"unsupported codec": {[]string{ulaw, request}, []Type{Rejected}, ErrUnsupported},
		"unreadable":        {[]string{"junk"}, []Type{Rejected}, ErrUnsupported},
		"modification":      {[]string{accepted, request, ulaw}, []Type{Accepted, Rejected}, nil},
	} {
		e := newEnd("198.51.100.20:50000")
		for _, text := range tc.in {
			e.Receive([]byte(text))
		}
		if e.expire != nil {
			e.expire()
		}
		var got []Type
		for _, text := range e.sent {
			m, err := Parse([]byte(text))
			if got = append(got, m.Type); err != nil || m.Type == Accepted && text != accepted {
				t.Errorf("%s: sent %q: %v", name, text, err)
			}
		}
		if !slices.Equal(got, tc.want) || !errors.Is(e.err, tc.err) {
			t.Errorf("%s: sent %v and ended with %v", name, got, e.err)
		}
	}
}
