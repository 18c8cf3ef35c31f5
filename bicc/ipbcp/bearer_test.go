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
	// modified has the reason given with each call of Modified.
	modified []error
	expire   func()
	waits    time.Duration
}

func newEnd(local string, options ...func(*Config)) *end {
	e := &end{}
	cfg := Config{
		Local:       netip.MustParseAddrPort(local),
		MaxVersion:  1,
		Ptime:       20,
		Send:        func(m []byte) { e.sent = append(e.sent, string(m)) },
		Supports:    func(m Media) bool { return m.Encoding == "PCMA" },
		Established: func(m Media) { e.remote = m },
		Failed:      func(err error) { e.err = err },
		Modified:    func(m Media, refused error) { e.remote, e.modified = m, append(e.modified, refused) },
		After: func(d time.Duration, f func()) func() {
			e.expire, e.waits = f, d
			return func() { e.expire = nil }
		},
	}
	for _, option := range options {
		option(&cfg)
	}
	e.Bearer = NewBearer(cfg)
	return e
}

func TestInitiatingEnd(t *testing.T) {
	edit := func(old, replacement string) string { return strings.ReplaceAll(accepted, old, replacement) }
	for reply, want := range map[string]error{
		accepted:                                       nil,
		edit("ipbcp:1", "ipbcp 1"):                     nil,
		edit("ipbcp:1", "ipbcp: 1"):                    nil,
		edit("ptime:20", "ptime:10"):                   nil,
		edit("Accepted", "Rejected"):                   ErrRejected,
		edit("1 Accepted", "2 Confused"):               ErrConfused,
		edit("AVP 8", "AVP 0"):                         ErrBadAccepted,
		edit("AVP 8", "AVP 8 0"):                       ErrBadAccepted,
		edit("50000", "0"):                             ErrBadAccepted,
		edit("198.51.100.20", "::1"):                   ErrBadAccepted,
		edit("ipbcp:1", "ipbcp:2"):                     ErrBadAccepted,
		"junk":                                         ErrBadAccepted,
		accepted + "a=fmtp:8 x=1\r\n":                  ErrBadAccepted,
		accepted + "a=rtpmap:8 pcma/16000\r\n":         ErrBadAccepted,
		edit("ipbcp:1 Accepted", "ipbc: 1 aceptación"): nil,
		edit("Accepted", "Confused"):                   ErrConfused,
		request:                                        ErrTimeout,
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

var alaw = Media{PayloadType: 8, Encoding: "PCMA", ClockRate: 8000, Ptime: 20}

func TestARejectedSetUpCanStartAgain(t *testing.T) {
	e := newEnd("192.0.2.10:40000")
	first, early := e.Request(alaw), e.Request(alaw)
	e.Receive([]byte(strings.Replace(accepted, "Accepted", "Rejected", 1)))
	again := e.Request(alaw)
	e.Receive([]byte(accepted))
	if first != nil || !errors.Is(early, ErrState) || again != nil || e.Version() != 1 {
		t.Errorf("the three requests gave %v, %v and %v, and version %d", first, early, again, e.Version())
	}
}

func TestRepliesToAModification(t *testing.T) {
	dynamic := strings.Replace(accepted, "AVP 8", "AVP 96", 1)
	for reply, want := range map[string]struct {
		payloadType     uint8
		refused, failed error
	}{
		dynamic: {96, nil, nil},
		strings.Replace(dynamic, "Accepted", "Rejected", 1): {8, ErrRejected, nil},
		strings.Replace(dynamic, "Accepted", "Confused", 1): {8, ErrConfused, nil},
		strings.Replace(dynamic, "50000", "50002", 1):       {8, nil, ErrBadAccepted},
		accepted: {8, nil, ErrBadAccepted},
		strings.Replace(accepted, "Accepted", "Request", 1): {8, nil, ErrTimeout}, // it crossed ours, which wins
	} {
		e := newEnd("192.0.2.10:40000", func(c *Config) { c.T2 = 9 * time.Second })
		_ = e.Request(alaw)
		t1 := e.waits
		e.Receive([]byte(accepted))
		_ = e.Modify(Media{PayloadType: 96, Encoding: "PCMA", ClockRate: 8000})
		if e.Receive([]byte(reply)); e.expire != nil {
			e.expire()
		}
		if e.remote.PayloadType != want.payloadType || !errors.Is(e.err, want.failed) || len(e.sent) != 2 ||
			(len(e.modified) == 1) != (want.failed == nil) || !errors.Is(errors.Join(e.modified...), want.refused) {
			t.Errorf("%q left %+v after %v and %v", reply, e.remote, e.modified, e.err)
		}
		if t1 != 5*time.Second || e.waits != 9*time.Second {
			t.Errorf("T1 was %v and T2 %v", t1, e.waits)
		}
	}
}

func TestLongNbUPPacketsNeedBothEnds(t *testing.T) {
	for _, tc := range []struct{ offered, answered, want int }{{20, 20, 20}, {20, 5, 5}, {5, 20, 5}, {5, 5, 5}} {
		e := newEnd("192.0.2.10:40000", func(c *Config) { c.Supports = Media.IsNbUP })
		_ = e.Request(NbUP(tc.offered))
		answer := NbUP(tc.answered)
		answer.Addr = netip.MustParseAddrPort("198.51.100.20:50000")
		if e.Receive(Message{Version: 1, Type: Accepted, Media: answer}.Marshal()); e.Version() != 1 || e.remote.PCMPtime() != tc.want {
			t.Errorf("%+v gave %+v, %v", tc, e.remote, e.err)
		}
	}
}
