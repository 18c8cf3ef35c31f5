package sipgohost_test

import (
	"strings"
	"testing"
	"time"

	"github.com/tandemgw/tandem/internal/test/rig"
)

func TestOverloadRefusesAllButEmergencyCalls(t *testing.T) {
	opts := rig.Options{Settings: "[emergency]\nroutes = [\"london\"]"}
	rig.Run(t, opts, func(r *rig.Rig) {
		up := r.Answered()
		free := r.Stall()
		var waiting []*rig.Dialog
		for range 40 { // which is a burst, until they have waited for a second
			waiting = append(waiting, r.Proxy.Call(rig.Line1, rig.SDP("0")))
			rig.Pass(100 * time.Millisecond)
		}
		rig.Pass(500 * time.Millisecond)
		refused := r.Proxy.Call(rig.Line1, rig.SDP("0"))
		if m := refused.Want("503").Has("Retry-After: 1\r\n", "cause=42"); !strings.Contains(m.Header("To"), "overloaded") {
			r.Errorf("a transaction has refused it: %s", m.Text)
		}
		r.Proxy.Call("5550199", rig.SDP("0")).Want("503").Has("Retry-After: 1\r\n") // which the socket does not know to be ours
		emergency := r.Proxy.Call("112", rig.SDP("0"))
		rig.Pass(0)
		free()
		r.Incoming(0).Release(17)
		emergency.Want("486")
		for _, d := range waiting {
			d.Want("486")
		}
		up.Bye()
		r.Proxy.Call("5550199", rig.SDP("0")).Want("404")
	})
}
