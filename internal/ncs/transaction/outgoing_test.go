package transaction

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tandemgw/tandem/ncs"
)

var (
	second = netip.MustParseAddrPort("192.0.2.3:2427")
	third  = netip.MustParseAddrPort("192.0.2.4:2427")
)

// route spells where the datagrams went: a for peer, b for second, c for third.
func (f *fixture) route() string {
	var letters []byte
	for _, to := range f.to {
		letters = append(letters, map[netip.AddrPort]byte{peer: 'a', second: 'b', third: 'c'}[to])
	}
	return string(letters)
}

func (f *fixture) passUntilSent(n int) {
	for len(f.sent) < n && f.outcome == nil {
		f.pass(10 * time.Millisecond)
	}
}

// exchange has p answer a command after delay, and returns how often it was sent.
func (f *fixture) exchange(p *Peer, delay time.Duration) int {
	f.clear()
	id := f.auditOf(p)
	f.pass(delay)
	f.receive(peer, fmt.Sprint("200 ", id))
	return len(f.sent)
}

func TestBackOffDoublesWithJitter(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		ends := map[time.Duration]bool{}
		for range 20 {
			f.clear()
			f.audit()
			f.pass(time.Minute)
			for i, ms := range [][2]int64{{200, 200}, {200, 400}, {400, 800}, {800, 1600}, {1600, 3200}, {3200, 4000}, {4000, 4000}} {
				if gap := f.at[i+1].Sub(f.at[i]).Milliseconds(); gap < ms[0] || gap > ms[1] {
					t.Errorf("repeat %d came after %d ms, want %v", i+1, gap, ms)
				}
			}
			ends[f.at[max2].Sub(f.at[0])] = true
		}
		if len(ends) != 20 {
			t.Errorf("20 commands had only %d rhythms", len(ends))
		}
	})
}

func TestDelayIsMeasuredPerPeer(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		const delay = 900 * time.Millisecond
		slow := peerAt(peer)
		if f.exchange(slow, delay); slow.delay.aad != 0 {
			t.Errorf("a repeated command was measured: %+v", slow.delay)
		}
		for i := range 100 {
			if copies := f.exchange(slow, delay); i >= 2 && copies != 1 {
				t.Fatalf("command %d was sent %d times with %+v", i, copies, slow.delay)
			}
		}
		if f.exchange(peerAt(peer), delay) == 1 {
			t.Error("another peer was given the slow one's time")
		}
		for range 50 {
			f.exchange(slow, time.Millisecond)
		}
		if rto := slow.delay.first(); rto != initialRTO {
			t.Errorf("a peer that has become fast is given %v", rto)
		}
	})
}

func TestOtherAddressesAfterMax1(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		shared := []netip.AddrPort{peer, second, third}
		p := peerAt(shared...)
		var suspected []int
		p.Suspect = func() { suspected = append(suspected, len(f.sent)) }
		id := f.auditOf(p)
		if f.receive(third, fmt.Sprint("200 ", id)); f.code != 0 {
			t.Error("took a response from an address that had not been asked")
		}
		f.passUntilSent(10)
		f.receive(netip.AddrPortFrom(third.Addr(), 9), fmt.Sprint("200 ", id))
		f.auditOf(p)
		if f.code != ncs.CodeOK || f.route() != "aaaaaabcabc" || !slices.Equal(suspected, []int{1 + max1}) {
			t.Errorf("ended with %d by %s, suspected at %v", f.code, f.route(), suspected)
		}
		if !slices.Equal(p.Addrs, []netip.AddrPort{third, peer, second}) || shared[0] != peer {
			t.Errorf("addresses are %v, and the owner's slice %v", p.Addrs, shared)
		}
	})
}

func TestRepeatsFollowNewAddresses(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		p := peerAt(peer)
		p.Suspect = func() { f.loop.After(time.Second, func() { p.Addrs = []netip.AddrPort{second} }) }
		id := f.auditOf(p)
		f.passUntilSent(8)
		f.receive(peer, fmt.Sprint("200 ", id)) // late, from the withdrawn address
		if f.route() != "aaaaaabb" || f.code != ncs.CodeOK || !slices.Equal(p.Addrs, []netip.AddrPort{second}) {
			t.Errorf("ended with %d by %s, at %v", f.code, f.route(), p.Addrs)
		}
	})
}

func TestNothingIsRepeatedAfterTsmax(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		p := peerAt()
		for port := range uint16(100) {
			p.Addrs = append(p.Addrs, netip.AddrPortFrom(peer.Addr(), 1+port))
		}
		f.auditOf(p)
		f.pass(time.Minute)
		if last := f.at[len(f.at)-1].Sub(f.at[0]); last > tsMax || !errors.Is(f.outcome, ErrTimeout) {
			t.Errorf("ended with %v, last sent after %v", f.outcome, last)
		}
	})
}

func TestSuspectMayAbandon(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		p := peerAt(peer)
		f.loop.Do(func() { p.Suspect = f.Send(p, command(ncs.AuditEndpoint, "aaln/1"), f.done) })
		f.pass(time.Minute)
		if len(f.sent) != 1+max1 || f.outcome != nil {
			t.Errorf("ended with %v after %d copies", f.outcome, len(f.sent))
		}
	})
}

func TestNoAddress(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		p := peerAt(peer)
		for i, start := range []func(c *ncs.Command){
			func(c *ncs.Command) { f.Send(p, c, f.done); p.Addrs = nil },
			func(c *ncs.Command) { f.Send(p, c, f.done) },
			func(c *ncs.Command) { f.SendAhead(p, c, f.done) },
		} {
			f.loop.Do(func() {
				start(command(ncs.Notify, "aaln/1"))
				f.outcome = nil // done must come later
			})
			if f.pass(time.Second); !errors.Is(f.outcome, ErrNoAddress) || len(f.sent) != 1 {
				t.Errorf("case %d ended with %v after sending %q", i, f.outcome, f.sent)
			}
		}
	})
}

func TestCommandsConfirmResponses(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		p := peerAt(peer)
		f.lastID = 0
		// confirms sends a command, which is never answered, and returns its K:.
		confirms := func(local string) string {
			c := command(ncs.AuditEndpoint, local)
			f.loop.Do(func() { f.Send(p, c, f.done)() })
			if len(c.Params) > 0 {
				t.Errorf("the caller's command now has %v", c.Params)
			}
			_, value, _ := strings.Cut(f.sent[len(f.sent)-1], "K:")
			return strings.TrimSpace(value)
		}
		f.exchange(p, 0)
		if got := confirms("aaln/1"); got != "" {
			t.Errorf("confirmed %s unasked", got)
		}
		p.Confirms = true
		for _, local := range []string{"aaln/1", "aaln/*", "aaln/1", "aaln/2", "aaln/1", "aaln/1", "aaln/1"} {
			f.send(p, command(ncs.AuditEndpoint, local))
		}
		f.receive(peer, "200 5\n.\n500 3\n.\n200 4\n.\n200 6\n.\n200 7\n.\n100 8\n.\n200 9\nK:\n")
		if got, again := confirms("aaln/1"), confirms("aaln/1"); got != "3-5, 7" || again != "" {
			t.Errorf("confirmed %q and then %q", got, again)
		}
		f.pass(tHist + time.Second)
		if got := confirms("aaln/2"); got != "" {
			t.Errorf("confirmed %s after Thist", got)
		}

		var answers []string
		for range 100 {
			f.lastID++
			answers = append(answers, fmt.Sprint("200 ", f.auditOf(p)))
		}
		for _, answer := range answers {
			f.receive(peer, answer)
		}
		if got := confirms("aaln/1"); strings.Count(got, ",") != maxReceipts-1 {
			t.Errorf("confirmed %s", got)
		}
	})
}
