package sipgohost_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/tandemgw/tandem/internal/test/rig"
)

func TestSDPIsFoundOnlyThreeBodiesDeep(t *testing.T) {
	for depth, found := range map[int]bool{3: true, 4: false} {
		run(t, func(r *rig.Rig) {
			kind, body := "application/sdp", rig.SDP("8")
			for i := range depth {
				body = fmt.Sprintf("--b%d\r\nContent-Type: %s\r\n\r\n%s\r\n--b%[1]d--\r\n", i, kind, body)
				kind = fmt.Sprint("multipart/mixed;boundary=b", i)
			}
			d := r.Proxy.Call(rig.Line1, body, "Content-Type: "+kind)
			rig.Pass(time.Second)
			r.MTA.Line(1).Lift()
			if found {
				d.Want("200").Has(" RTP/AVP 8\r\n")
				d.Send("ACK", "").Bye()
			} else {
				d.Want("200").Has(" RTP/AVP 0 8") // our own offer
				d.Send("ACK", rig.SDP("0")).Bye()
			}
		})
	}
}

func TestLongestDatagram(t *testing.T) {
	run(t, func(r *rig.Rig) {
		padding := func(n int) string { return "Subject: " + strings.Repeat("a", n) }
		r.Proxy.Call("404", rig.SDP("0"), padding(32_000)).Want("404")
		r.Proxy.Call(rig.Line1, rig.SDP("0"), padding(32_768))
		r.Proxy.Never("180", time.Second)
	})
}

func TestAnInviteMakesSixteenEarlyDialogs(t *testing.T) {
	run(t, func(r *rig.Rig) {
		d := placed(r)
		for range 16 {
			fork := d.Fork()
			fork.Respond(180, "", "Require: 100rel", "RSeq: 1")
			fork.OK("PRACK")
		}
		surplus := d.Fork()
		surplus.Respond(180, "", "Require: 100rel", "RSeq: 1")
		r.Proxy.Never("PRACK", time.Second)
		surplus.Respond(200, rig.SDP("0")) // an answer is taken all the same
		surplus.Want("ACK")
		surplus.Bye()
	})
}
