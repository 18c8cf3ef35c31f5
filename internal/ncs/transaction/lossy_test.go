package transaction

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/ncs"
)

// A link loses a fifth of its datagrams, doubles a fifth, and delays each copy differently.
type link struct {
	loop   *loop.Loop
	random *rand.Rand
	layers map[netip.AddrPort]*Layer
}

func (k *link) upTo(d time.Duration) time.Duration { return time.Duration(k.random.Int64N(int64(d))) }

func (k *link) attach(addr netip.AddrPort, handle func(netip.AddrPort, *ncs.Command, func(ncs.Response))) *Layer {
	l := New(Config{After: k.loop.After, Handle: handle, Send: func(to netip.AddrPort, d []byte) {
		for range []int{0, 1, 1, 1, 2}[k.random.IntN(5)] {
			delay := k.upTo(150 * time.Millisecond)
			if k.random.IntN(20) == 0 {
				delay = k.upTo(tHist - tsMax) // the longest transit that 6.4.2 allows for
			}
			k.loop.After(delay, func() { k.layers[to].Receive(addr, d) })
		}
	}})
	l.jitter = k.random.Int64N
	k.layers[addr] = l
	return l
}

func TestLossyLink(t *testing.T) {
	for seed := range uint64(5) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { lossyLink(t, seed) })
		})
	}
}

func lossyLink(t *testing.T, seed uint64) {
	const each = 500
	k := &link{loop.New(slog.Default(), 8), rand.New(rand.NewPCG(seed, 0)), map[netip.AddrPort]*Layer{}}
	defer k.loop.Stop()
	runs, ended, failed := map[string]int{}, map[string]int{}, 0
	execute := func(c *ncs.Command) ncs.Response {
		name := c.Params.Get(ncs.RequestID)
		runs[name]++
		return ncs.Response{Code: ncs.CodeOK, Comment: name}
	}
	send := func(how func(*Peer, *ncs.Command, func(*ncs.Response, error)) func(), p *Peer, c *ncs.Command, name string) {
		c.Params.Add(ncs.RequestID, name)
		how(p, c, func(r *ncs.Response, err error) {
			ended[name]++
			if err != nil {
				failed++
			} else if r.Comment != name || runs[name] != 1 {
				t.Errorf("%s ran %d times and got %+v", name, runs[name], r)
			}
		})
	}
	agent := k.attach(second, func(_ netip.AddrPort, c *ncs.Command, reply func(ncs.Response)) {
		if c.Verb != ncs.RestartInProgress && runs["restart"] == 0 {
			t.Errorf("%s overtook the RSIP", c.Verb)
		}
		reply(execute(c))
	})
	mta := k.attach(peer, func(_ netip.AddrPort, c *ncs.Command, reply func(ncs.Response)) {
		r := execute(c)
		if k.random.IntN(3) > 0 {
			reply(r)
			return
		}
		reply(ncs.Response{Code: ncs.CodePending})
		k.loop.After(k.upTo(6*time.Second), func() { reply(r) })
	})
	toMTA := &Peer{Addrs: []netip.AddrPort{peer}, Confirms: true}
	toAgent := &Peer{Addrs: []netip.AddrPort{second}, Confirms: true}
	k.loop.Do(func() {
		send(mta.SendAhead, toAgent, command(ncs.RestartInProgress, "*"), "restart")
		for i := range each {
			line := fmt.Sprint("aaln/", 1+i%4)
			k.loop.After(k.upTo(time.Minute), func() { send(agent.Send, toMTA, command(ncs.CreateConnection, line), fmt.Sprint("C", i)) })
			k.loop.After(k.upTo(time.Minute), func() { send(mta.SendAhead, toAgent, command(ncs.Notify, line), fmt.Sprint("N", i)) })
		}
	})
	time.Sleep(3 * time.Minute)
	synctest.Wait()

	for name, n := range ended {
		if n != 1 || runs[name] > 1 {
			t.Errorf("%s ran %d times and ended %d times", name, runs[name], n)
		}
	}
	// Eight tries that each fail four times in ten lose about one command in 1,500.
	if len(ended) != 1+2*each || failed > 5 {
		t.Errorf("%d commands ended, %d of them unanswered", len(ended), failed)
	}
	for _, l := range k.layers {
		if len(l.outstanding)+len(l.leaders)+len(l.unacknowledged) != 0 || l.Stats() != (Stats{Stray: l.Stats().Stray}) {
			t.Errorf("left %v, %v and %v, with %+v", l.outstanding, l.leaders, l.unacknowledged, l.Stats())
		}
	}
}
