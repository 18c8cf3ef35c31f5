package ipbcp

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"testing"
)

// A party is an end with its own view of the call.
type party struct {
	*end
	delivered int
	asked     int
}

func newParty(r *rand.Rand, ipv4, ipv6 string) *party {
	own := []netip.AddrPort{netip.MustParseAddrPort(ipv4), netip.MustParseAddrPort(ipv6)}
	r.Shuffle(2, func(i, j int) { own[i], own[j] = own[j], own[i] })
	if r.IntN(4) == 0 {
		own[1] = netip.AddrPort{}
	}
	refused := uint8(96 + r.IntN(8))
	return &party{end: newEnd(ipv4, func(c *Config) {
		c.Local, c.Other, c.DefaultIPv6, c.MaxVersion = own[0], own[1], r.IntN(2) == 0, 1+r.IntN(2)
		c.Version = 1 + r.IntN(c.MaxVersion)
		c.Supports = func(m Media) bool { return m.PayloadType != refused }
	})}
}

func (p *party) deliverTo(peer *party) bool {
	if p.delivered == len(p.sent) {
		return false
	}
	p.delivered++
	peer.Receive([]byte(p.sent[p.delivered-1]))
	return true
}

func (p *party) format(r *rand.Rand) Media {
	for {
		if m := (Media{PayloadType: uint8(96 + r.IntN(8)), Encoding: "PCMA", ClockRate: 8000}); p.cfg.Supports(m) {
			return m
		}
	}
}

// IPBCP has no message for a failure: the end that has one releases the call. So unless
// one has been told to do that, the two must agree.
func TestTwoEndsAgreeOrReleaseTheCall(t *testing.T) {
	var agreed, failed, crossed int
	for seed := range uint64(3000) {
		r := rand.New(rand.NewPCG(seed, 1970))
		a, b := newParty(r, a4, a6), newParty(r, b4, b6)
		_ = a.Request(a.format(r))
		timedOut := false
		for range 40 {
			p, peer := a, b
			if r.IntN(2) == 0 {
				p, peer = b, a
			}
			switch n := r.IntN(200); {
			case n == 0 && p.expire != nil:
				timedOut = true
				p.expire()
			case n < 60:
				if p.Modify(p.format(r)) == nil {
					p.asked++
				}
			default:
				p.deliverTo(peer)
			}
		}
		for busy := true; busy; {
			busy = a.deliverTo(b) || b.deliverTo(a)
		}
		switch {
		case timedOut && a.err == nil && b.err == nil:
			t.Fatalf("seed %d: a time-out was not reported", seed)
		case timedOut:
			failed++
		case a.err != nil || b.err != nil:
			if failed++; !errors.Is(a.err, ErrRejected) || !errors.Is(b.err, ErrUnsupported) {
				t.Fatalf("seed %d: the ends failed with %v and %v", seed, a.err, b.err)
			}
		case a.expire != nil || b.expire != nil || len(a.modified) < a.asked || len(b.modified) < b.asked:
			t.Fatalf("seed %d: a request was left open", seed)
		case !a.remote.sameFormat(b.remote) || a.Version() != b.Version() || a.remote.Addr != b.local || b.remote.Addr != a.local || !sameFamily(a.local, b.local):
			t.Fatalf("seed %d: the ends have %+v and %+v", seed, a.remote, b.remote)
		default:
			if agreed++; errors.Is(errors.Join(b.modified...), ErrCrossed) {
				crossed++
			}
		}
	}
	if agreed < 1000 || failed < 100 || crossed < 100 {
		t.Errorf("only %d agreed, %d failed and %d crossed", agreed, failed, crossed)
	}
}
