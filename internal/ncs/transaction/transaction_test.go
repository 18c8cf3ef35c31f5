package transaction

import (
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/ncs"
)

var (
	peer     = netip.MustParseAddrPort("192.0.2.1:2427")
	stranger = netip.MustParseAddrPort("192.0.2.2:2427")
)

type fixture struct {
	*Layer
	loop    *loop.Loop
	sent    []string
	to      []netip.AddrPort
	at      []time.Time
	handled int
	outcome error
	code    ncs.Code
}

func run(t *testing.T, body func(t *testing.T, f *fixture)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		f := &fixture{loop: loop.New(slog.Default(), 8)}
		defer f.loop.Stop()
		f.Layer = New(Config{
			After: f.loop.After,
			Send: func(to netip.AddrPort, d []byte) {
				f.sent, f.to, f.at = append(f.sent, string(d)), append(f.to, to), append(f.at, time.Now())
			},
			Handle: func(_ netip.AddrPort, _ *ncs.Command, reply func(ncs.Response)) {
				f.handled++
				reply(ncs.Response{Code: ncs.CodeOK, Comment: fmt.Sprint("run ", f.handled)})
			},
		})
		f.jitter = rand.New(rand.NewPCG(1, 1)).Int64N
		body(t, f)
	})
}

func peerAt(addrs ...netip.AddrPort) *Peer { return &Peer{Addrs: addrs} }

func command(verb ncs.Verb, local string) *ncs.Command {
	return &ncs.Command{Verb: verb, Endpoint: ncs.MustParseEndpoint(local + "@gw"), Version: ncs.MGCP10}
}

func (f *fixture) done(r *ncs.Response, err error) {
	if f.outcome = err; err == nil {
		f.code = r.Code
	}
}

func (f *fixture) send(p *Peer, c *ncs.Command) ncs.TransactionID {
	f.loop.Do(func() { f.Send(p, c, f.done) })
	return c.ID
}

func (f *fixture) audit() ncs.TransactionID { return f.auditOf(peerAt(peer)) }

func (f *fixture) auditOf(p *Peer) ncs.TransactionID {
	return f.send(p, command(ncs.AuditEndpoint, "aaln/1"))
}

// expect checks the datagrams sent since it was last called, written with bare line feeds.
func (f *fixture) expect(t *testing.T, want ...string) {
	t.Helper()
	synctest.Wait()
	for i := range want {
		want[i] = strings.ReplaceAll(want[i], "\n", "\r\n")
	}
	if !slices.Equal(f.sent, want) {
		t.Errorf("sent %q, want %q", f.sent, want)
	}
	f.clear()
}

func (f *fixture) clear() { f.loop.Do(func() { f.sent, f.to, f.at = nil, nil, nil }) }

func (f *fixture) receive(from netip.AddrPort, text string) {
	f.loop.Do(func() { f.Receive(from, []byte(text)) })
}

func (f *fixture) pass(d time.Duration) {
	f.loop.Do(func() {}) // orders what the test has read before what the timers write
	time.Sleep(d)
	synctest.Wait()
}

func TestSilenceTimesOutAfterMax2Repeats(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		id := f.audit()
		f.receive(stranger, fmt.Sprint("200 ", id))
		f.pass(tsMax)
		if !errors.Is(f.outcome, ErrTimeout) || len(f.sent) != 1+max2 || len(slices.Compact(f.sent)) != 1 {
			t.Errorf("ended with %v after sending %q", f.outcome, f.sent)
		}
	})
}

func TestProvisionalResponseAndThreeWayHandshake(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		id := f.audit()
		f.receive(peer, fmt.Sprint("100 ", id))
		f.pass(tLongTran - time.Millisecond)
		final := fmt.Sprintf("200 %d OK\nK:\n", id)
		f.receive(peer, final)
		f.receive(peer, final)
		f.pass(time.Minute)
		ack := fmt.Sprintf("000 %d\r\n", id)
		if f.code != ncs.CodeOK || !slices.Equal(f.sent[1:], []string{ack, ack}) {
			t.Errorf("ended with %d after sending %q", f.code, f.sent)
		}
	})
}

func TestCommandsRunAtMostOnce(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		const command = "NTFY 9 aaln/1@gw MGCP 1.0\n"
		f.receive(peer, command+".\n"+command+".\nNTFY 9 aaln/1@other MGCP 1.0\n")
		f.pass(tHist + time.Second)
		f.receive(peer, command)
		f.receive(peer, "NTFY 10 aaln/1@gw MGCP 1.0\nX+Must: 1\n.\nNTFY 11 aaln/1@gw SIP/2.0\n.\n\xff")
		want := []string{
			"200 9 run 1\r\n", "200 9 run 1\r\n", "200 9 run 2\r\n", "200 9 run 3\r\n",
			"511 10 Unknown extension\r\n", "528 11 unknown version\r\n",
		}
		if !slices.Equal(f.sent, want) || f.Stats().Malformed != 2 {
			t.Errorf("sent %q with %+v", f.sent, f.Stats())
		}
	})
}

func TestRestartRepeatsNoID(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		var last ncs.TransactionID
		for range 1000 {
			last = f.audit()
		}
		f.pass(100 * time.Millisecond)
		if next := New(f.cfg).lastID; next <= last {
			t.Errorf("a new layer starts at %d, after %d was used", next, last)
		}
	})
}
