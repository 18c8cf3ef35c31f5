package bridge_test

import (
	"fmt"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/ncs/mta"
	"github.com/tandemgw/tandem/internal/test/rig"
	"github.com/tandemgw/tandem/ncs"
)

func TestTheLastPortsAreForEmergencies(t *testing.T) {
	rig.Run(t, rig.Options{Ports: 40, Media: "ports = \"30000-30039\"\ntimeout = \"0s\""}, func(r *rig.Rig) {
		for range 9 {
			d, _ := toLondon(r, "0")
			defer d.Bye()
		}
		r.Proxy.Call(rig.London, rig.SDP("0")).Want("503").Has("Retry-After: 1\r\n", "cause=42")
		plays(r, r.Pickup(2, rig.London), ncs.ReorderTone)
		call := rig.Must(r.Exchanges[1].Dial(rig.Paris, rig.Line1))
		rig.Equal(r, "the cause", func() bicc.CauseValue { return call.Status().Cause }, 42)
		d := emergency(r, "112")
		d.Respond(200, rig.SDP("0"))
		hangUp(r.MTA.Line(1))
		d.OK("BYE")
	})
}

func TestOverloadRefusesLinesAndTrunksButNotEmergencies(t *testing.T) {
	run(t, func(r *rig.Rig) {
		const moment = 600 * time.Millisecond
		dialOut := func(line int, keys string) *mta.Line {
			phone := r.MTA.Line(line)
			phone.Lift()
			rig.Pass(moment / 3)
			phone.Dial(keys)
			rig.Pass(moment / 3)
			return phone
		}
		free := r.Bridge().Clog()
		defer free()
		for _, want := range []bicc.CauseValue{0, 0, 42} { // it is a burst for its first second
			call := rig.Must(r.Exchanges[0].Dial(rig.London, rig.Paris))
			rig.Pass(moment)
			rig.Equal(r, "the cause", func() bicc.CauseValue { return call.Status().Cause }, want)
			call.Release(16)
		}
		plays(r, dialOut(2, rig.London+"#"), ncs.ReorderTone)
		dialOut(1, "112")
		d := r.Proxy.Called("INVITE")
		d.Respond(200, rig.SDP("0"))
		free()
		rig.Pass(time.Second)
		callsAre(r, "5550100>112 answered")
		d.Bye()
		hangUp(r.MTA.Line(1))
		r.Answered().Bye()
	})
}

func TestBabblersAreLimitedAlone(t *testing.T) {
	const neighbour = "5550107,aaln/1@mta7.example.net,127.0.0.3:2428\n"
	for name, c := range map[string]struct{ from, text string }{
		"an MTA behind the same address": {"127.0.0.3:2428", "NTFY %d aaln/1@mta7.example.net MGCP 1.0 NCS 1.0\r\nX: 1\r\nO: hd, hu\r\n"},
		"a stranger there":               {"127.0.0.3:2429", "RSIP %d aaln/1@x%[1]d.example.net MGCP 1.0 NCS 1.0\r\nRM: restart\r\n"},
		"an impostor":                    {"127.0.0.9:2427", "NTFY %d aaln/1@mta1.example.net MGCP 1.0 NCS 1.0\r\nX: 1\r\nO: hu\r\n"},
		"junk":                           {"127.0.0.3:2429", "junk %d"},
		"responses":                      {"127.0.0.3:2429", "200 %d OK\r\nK:\r\n"},
	} {
		t.Run(name, func(t *testing.T) {
			rig.Run(t, rig.Options{Lines: rig.Lines + neighbour}, func(r *rig.Rig) {
				from := netip.MustParseAddrPort(c.from)
				conn := rig.Must(r.Net.ListenPacket(from))
				defer conn.Close()
				var answers atomic.Int32
				r.Net.Filter(func(_, to netip.AddrPort, data []byte) bool {
					if to == from && data[0] <= '9' {
						answers.Add(1)
					}
					return to != from
				})
				sent := 0
				babble := func() {
					for range 30 {
						for range 100 {
							sent++
							_, _ = conn.WriteTo(fmt.Appendf(nil, c.text, sent), net.UDPAddrFromAddrPort(rig.AgentAddr))
						}
						rig.Pass(10 * time.Millisecond)
					}
				}
				babble()
				d := r.Answered()
				babble()
				r.MTA.Line(1).HangUp()
				d.OK("BYE")
				if dropped := r.Bridge().Status().NCSDropped; answers.Load() > 2000 || dropped < 4000 || r.Logs("unreachable") {
					r.Errorf("of %d, %d were answered and %d dropped", sent, answers.Load(), dropped)
				}
			})
		})
	}
}
