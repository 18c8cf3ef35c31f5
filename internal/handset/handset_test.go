package handset

import (
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/zaf/g711"

	"github.com/tandemgw/tandem/internal/test/memnet"
)

// Every proof of audio rests on Hears, so it must be able to say no.
func TestHearsOnlyTheRightToneInTheRightLaw(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var network memnet.Network
		open := func() *Handset {
			conn, err := network.ListenPacket(netip.MustParseAddrPort("127.0.0.1:0"))
			if err != nil {
				t.Fatal(err)
			}
			h := New(conn)
			t.Cleanup(h.Close)
			return h
		}
		a, b := open(), open()
		a.Connect(Path{Remote: b.Local(), PayloadType: PCMA, Send: true, Receive: true})
		b.Connect(Path{Remote: a.Local(), PayloadType: PCMA, Send: true, Receive: true})
		a.Say(700)
		time.Sleep(time.Second)
		synctest.Wait()
		if !b.Hears(700) || b.Hears(710) || a.Hears(700) {
			t.Errorf("b hears 700: %v, b hears 710: %v, a hears itself: %v", b.Hears(700), b.Hears(710), a.Hears(700))
		}
		var misread []int16
		for _, s := range b.heard {
			misread = append(misread, g711.DecodeUlawFrame(g711.EncodeAlawFrame(s)))
		}
		if IsTone(misread, 700) {
			t.Error("A-law played as mu-law passed for a clean tone")
		}
	})
}
