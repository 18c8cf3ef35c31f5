package osnet

import (
	"net/netip"
	"testing"

	"github.com/tandemgw/tandem/internal/netaddr"
)

func TestOneLocalPortReachesSeveralPeers(t *testing.T) {
	local := netip.MustParseAddrPort("127.0.0.2:0")
	for range 2 {
		l, err := Network{}.Listen(netip.MustParseAddrPort("127.0.0.1:0"))
		if err != nil {
			t.Fatal(err)
		}
		defer l.Close()
		conn, err := Network{}.DialFrom(t.Context(), local, l.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		got := netaddr.Of(conn.LocalAddr())
		if got.Addr() != local.Addr() || local.Port() != 0 && got != local {
			t.Errorf("connected from %s, want %s", got, local)
		}
		local = got
	}
}
