package line

import (
	"fmt"
	"net/netip"
	"testing"
)

func TestTheOldestStrangerMakesRoom(t *testing.T) {
	var s strangers
	if err := s.load(nil); err != nil {
		t.Fatal(err)
	}
	for n := range uint16(4097) {
		s.remember(netip.AddrPortFrom(netip.MustParseAddr("192.0.2.1"), n), fmt.Sprint("mta", n))
	}
	if len(s.order) != 4096 || len(s.byAddr) != 4096 || len(s.byDomain) != 4096 || s.byDomain["mta0"].IsValid() {
		t.Errorf("it holds %d, %d and %d, from %v", len(s.order), len(s.byAddr), len(s.byDomain), s.order[0])
	}
}
