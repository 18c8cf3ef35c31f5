package serve

import (
	"errors"
	"io"
	"net/netip"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/tandemgw/tandem/internal/memnet"
)

func TestStrangersCannotShutThePeersOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var network memnet.Network
		var known atomic.Bool
		var accepted atomic.Int32
		addr := netip.MustParseAddrPort("127.0.0.1:5060")
		l, _ := network.Listen(addr)
		defer l.Close()
		go func() {
			for gate := newStreamGate(l, func(netip.Addr) bool { return known.Load() }); ; accepted.Add(1) {
				if _, err := gate.Accept(); err != nil {
					return
				}
			}
		}()
		for range maxStrangerConnections {
			_, _ = network.Dial(t.Context(), addr.String())
		}
		surplus, _ := network.Dial(t.Context(), addr.String())
		if _, err := surplus.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
			t.Errorf("one stranger too many got %v", err)
		}
		known.Store(true)
		_, _ = network.Dial(t.Context(), addr.String())
		if synctest.Wait(); accepted.Load() != maxStrangerConnections+1 {
			t.Errorf("accepted %d", accepted.Load())
		}
	})

	proxy := netip.MustParseAddr("192.0.2.1")
	gate := newUDPGate(nil, func(addr netip.Addr) bool { return addr == proxy })
	next, admitted := netip.MustParseAddr("2001:db8::"), 0
	for ; gate.admits(netip.AddrPortFrom(next, 1)); next = next.Next() {
		admitted++
	}
	if admitted != maxStrangerSources || !gate.admits(netip.AddrPortFrom(proxy, 1)) || !gate.admits(netip.AddrPortFrom(next.Prev(), 1)) {
		t.Errorf("admitted %d strangers, and then shut out a peer", admitted)
	}
}
