package resolve

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"
)

var errUnknown = errors.New("not in the hosts file")

func hosts(_ context.Context, _, host string) ([]netip.Addr, error) {
	if strings.HasPrefix(host, "listed") {
		return []netip.Addr{netip.MustParseAddr("2001:db8::9"), netip.MustParseAddr("::ffff:192.0.2.9")}, nil
	}
	return nil, errUnknown
}

// serve runs a name server on loopback, and returns a resolver that knows no other.
func serve(t *testing.T, conf string, handler dns.HandlerFunc) resolver {
	t.Helper()
	var (
		udp net.PacketConn
		tcp net.Listener
		err error
	)
	for range 20 { // until a port is free for both
		if tcp, err = net.Listen("tcp", "127.0.0.1:0"); err != nil {
			break
		}
		if udp, err = net.ListenPacket("udp", tcp.Addr().String()); err == nil {
			break
		}
		_ = tcp.Close()
	}
	if err != nil {
		t.Fatal(err)
	}
	for _, server := range []*dns.Server{{PacketConn: udp}, {Listener: tcp}} {
		started := make(chan struct{})
		server.Handler, server.NotifyStartedFunc = handler, func() { close(started) }
		go func() { _ = server.ActivateAndServe() }()
		<-started
		t.Cleanup(func() { _ = server.Shutdown() })
	}
	r := resolver{confPath: filepath.Join(t.TempDir(), "resolv.conf"), fallback: hosts}
	_, r.port, _ = net.SplitHostPort(tcp.Addr().String())
	if err := os.WriteFile(r.confPath, []byte("nameserver 127.0.0.1\n"+conf), 0o600); err != nil {
		t.Fatal(err)
	}
	return r
}

// zone answers each name with its records, less the addresses of the other type.
func zone(t *testing.T, names map[string][]string) dns.HandlerFunc {
	return func(w dns.ResponseWriter, query *dns.Msg) {
		q, reply := query.Question[0], new(dns.Msg).SetReply(query)
		records, known := names[strings.ToLower(q.Name)]
		switch {
		case strings.HasSuffix(q.Name, "broken.cable.test."), q.Name == "half.test." && q.Qtype == dns.TypeAAAA:
			reply.Rcode, records = dns.RcodeServerFailure, nil
		case q.Name == "confused.test.":
			reply.Question[0].Name = "other.test."
		case !known:
			reply.Rcode = dns.RcodeNameError
		}
		for _, text := range records {
			rr, err := dns.NewRR(strings.Replace(text, "@", strings.ToLower(q.Name), 1))
			if err != nil {
				t.Error(err)
			} else if kind := rr.Header().Rrtype; kind == q.Qtype || kind == dns.TypeCNAME {
				reply.Answer = append(reply.Answer, rr)
			}
		}
		if w.LocalAddr().Network() == "udp" && reply.Len() > dns.MinMsgSize {
			reply.Answer, reply.Truncated = nil, true
		}
		_ = w.WriteMsg(reply)
	}
}

func TestLookup(t *testing.T) {
	many := []string{"@ 60 AAAA 2001:db8::1"}
	for i := range 100 {
		many = append(many, fmt.Sprint("@ 60 A 192.0.2.", i+1))
	}
	r := serve(t, "search cable.test other.test\n", zone(t, map[string][]string{
		"both.test.":         {"@ 200 AAAA 2001:db8::1", "@ 300 A 192.0.2.2", "@ 300 A 192.0.2.1", "@ 300 A 192.0.2.2"},
		"six.test.":          {"@ 200 AAAA 2001:db8::1"},
		"mta.other.test.":    {"@ 70 A 192.0.2.3"},
		"broken.other.test.": {"@ 70 A 192.0.2.4"},
		"chain.test.":        {"c.test. 500 A 192.0.2.5", "@ 400 CNAME b.test.", "b.test. 40 CNAME c.test."},
		"partial.test.":      {"@ 50 CNAME mta.other.test."},
		"loop.test.":         {"@ 50 CNAME loop.test."},
		"stray.test.":        {"elsewhere.test. 60 A 192.0.2.6"},
		"confused.test.":     {"@ 60 A 192.0.2.6"},
		"half.test.":         {"@ 600 A 192.0.2.7"},
		"zero.test.":         {"@ 0 A 192.0.2.8"},
		"negative.test.":     {"@ 2147483648 A 192.0.2.8"},
		"long.test.":         {"@ 2147483647 A 192.0.2.8"},
		"many.test.":         many,
	}))
	for host, want := range map[string]string{
		"Both.Test":     "[192.0.2.2 192.0.2.1 2001:db8::1] 3m20s",
		"six.test.":     "[2001:db8::1] 3m20s",
		"mta":           "[192.0.2.3] 1m10s",
		"chain.test":    "[192.0.2.5] 40s",
		"partial.test":  "[192.0.2.3] 50s",
		"half.test":     "[192.0.2.7] 30s",
		"zero.test":     "[192.0.2.8] 1s",
		"negative.test": "[192.0.2.8] 1s",
		"long.test":     "[192.0.2.8] 24h0m0s",
		"many.test":     "[192.0.2.1 192.0.2.2 192.0.2.3 192.0.2.4 192.0.2.5 192.0.2.6 192.0.2.7 2001:db8::1] 1m0s",
		"192.0.2.10":    "[192.0.2.10] 24h0m0s",
		"listed":        "[192.0.2.9 2001:db8::9] 30s",
		"listed.broken": "[192.0.2.9 2001:db8::9] 30s",
		"unknown.test":  errUnknown.Error(),
		"stray.test":    errUnknown.Error(),
		"broken":        "lookup broken: name server 127.0.0.1:" + r.port + ": answered SERVFAIL",
		"confused.test": "lookup confused.test: name server 127.0.0.1:" + r.port + ": answered another question",
		"loop.test":     "lookup loop.test: more than 8 CNAMEs in a row",
		"a..b":          `"a..b" is not a host name`,
		"":              `"" is not a host name`,
	} {
		addrs, ttl, err := r.lookup(t.Context(), host)
		got := fmt.Sprint(addrs, ttl)
		if err != nil {
			got = err.Error()
		}
		if got != want {
			t.Errorf("%q: got %s, want %s", host, got, want)
		}
	}
}

func TestNextServerAfterAFailure(t *testing.T) {
	var refused atomic.Bool
	answer := zone(t, map[string][]string{"mta.test.": {"@ 60 A 192.0.2.1"}})
	r := serve(t, "nameserver 127.0.0.1\noptions attempts:1\n", func(w dns.ResponseWriter, query *dns.Msg) {
		if query.Question[0].Qtype == dns.TypeA && !refused.Swap(true) {
			_ = w.WriteMsg(new(dns.Msg).SetRcode(query, dns.RcodeRefused))
			return
		}
		answer(w, query)
	})
	if addrs, ttl, err := r.lookup(t.Context(), "mta.test"); len(addrs) != 1 || ttl != time.Minute {
		t.Errorf("got %v for %v: %v", addrs, ttl, err)
	}
}

func TestCancelEndsTheWait(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	r := serve(t, "options timeout:3600\n", func(dns.ResponseWriter, *dns.Msg) { cancel() })
	if _, _, err := r.lookup(ctx, "mta.test"); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestNoResolvConf(t *testing.T) {
	r := resolver{confPath: filepath.Join(t.TempDir(), "missing"), fallback: hosts}
	if addrs, ttl, err := r.lookup(t.Context(), "listed"); len(addrs) != 2 || ttl != fallbackTTL {
		t.Errorf("got %v for %v: %v", addrs, ttl, err)
	}
}
