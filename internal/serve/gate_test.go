package serve

import (
	"errors"
	"io"
	"net/netip"
	"os"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tandemgw/tandem/internal/test/memnet"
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
		for range 256 {
			_, _ = network.Dial(t.Context(), addr.String())
		}
		surplus, _ := network.Dial(t.Context(), addr.String())
		if _, err := surplus.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
			t.Errorf("one stranger too many got %v", err)
		}
		known.Store(true)
		for range 4096 + 1 {
			_, _ = network.Dial(t.Context(), addr.String())
			synctest.Wait()
		}
		if accepted.Load() != 256+4096 {
			t.Errorf("accepted %d", accepted.Load())
		}
	})

	synctest.Test(t, func(t *testing.T) {
		proxy := netip.MustParseAddr("192.0.2.1")
		gate := newUDPGate(nil, func(addr netip.Addr) bool { return addr == proxy })
		admits := func(addr netip.Addr) bool { return gate.admits(netip.AddrPortFrom(addr, 1), nil) }
		next, admitted := netip.MustParseAddr("2001:db8::"), 0
		for ; admits(next); next = next.Next() {
			if admitted++; admitted%1000 == 0 {
				time.Sleep(time.Second)
			}
		}
		if admitted != 262_144 || !admits(proxy) || !admits(next.Prev()) {
			t.Errorf("admitted %d strangers, and then shut out a peer", admitted)
		}
	})
}

func TestDatagramsAreLimitedByTheirSender(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		proxy, stranger := netip.MustParseAddrPort("127.0.0.2:5060"), netip.MustParseAddrPort("127.0.0.9:5060")
		gate := newUDPGate(nil, func(addr netip.Addr) bool { return addr == proxy.Addr() })
		for _, c := range []struct {
			from netip.AddrPort
			text string
			want int
		}{
			{stranger, "INVITE sip:1", strangerRate.Burst}, {proxy, "OPTIONS sip:1", asideRate.Burst}, {proxy, "BYE sip:1", 5000}, {proxy, "SIP/2.0 200 OK", 5000},
			{proxy, "INFO sip:1", 5000}, {proxy, "REFER sip:1", 5000},
			{netip.MustParseAddrPort("127.0.0.10:5060"), "INVITE sip:1", strangerRate.Burst},
		} {
			got := 0
			for range 5000 {
				if gate.admits(c.from, []byte(c.text)) {
					got++
				}
			}
			if got != c.want {
				t.Errorf("%d of %q from %s were let in, want %d", got, c.text, c.from, c.want)
			}
		}
	})
}

func TestAStalledConnectionTimesOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var network memnet.Network
		addr := netip.MustParseAddrPort("127.0.0.1:5060")
		l, _ := network.Listen(addr)
		defer l.Close()
		go func() {
			conn, _ := network.Dial(t.Context(), addr.String())
			for _, err := conn.Write([]byte("INVITE ")); err == nil; _, err = conn.Write([]byte("s")) {
				time.Sleep(7 * time.Second)
			}
		}()
		conn, _ := newStreamGate(l, func(netip.Addr) bool { return true }).Accept()
		began := time.Now()
		if _, err := io.Copy(io.Discard, conn); !errors.Is(err, os.ErrDeadlineExceeded) || time.Since(began) != firstTimeout {
			t.Errorf("reading gave %v after %v", err, time.Since(began))
		}
		_ = conn.Close()
		time.Sleep(time.Minute)
	})
}
