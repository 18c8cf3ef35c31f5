package bridge_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/tandemgw/tandem/internal/ncs/mta"
	"github.com/tandemgw/tandem/internal/test/memnet"
	"github.com/tandemgw/tandem/internal/test/rig"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/plugin"
)

func TestStaleConnectionsAreDeletedAtStartUp(t *testing.T) {
	opts := rig.Options{Lines: rig.Lines + "5550107,aaln/999@mta1.example.net,127.0.0.3\n", MTA: func(c *mta.Config) { c.Lines = 120 }}
	rig.Run(t, opts, func(r *rig.Rig) {
		earlier := r.NewPeer(netip.MustParseAddrPort("127.0.0.1:2728"))
		earlier.Write(rig.MTAAddr, "CRCX 1 aaln/1@mta1.example.net MGCP 1.0 NCS 1.0\r\nC: ABC\r\nL: p:20, a:PCMU\r\nM: recvonly\r\n")
		earlier.Want("200 1")
		wire := tapAgent(r)
		restartPlugin(r)
		rig.Equal(r, "the connections", func() int { return r.MTA.Line(1).Status().Connections }, 0)
		wire.saw("F: I,A", "AUCX", "DLCX", "C: ABC")
		restartPlugin(r)
		wire.saw("*@mta1.example.net", "ZM: 50", "Z: aaln/50@", "Z: aaln/100@")
		if !r.Logs(`no such endpoint" line=5550107 endpoint=aaln/999@mta1.example.net endpoints=120`) {
			r.Error("the log does not name the line that the MTA lacks")
		}
		lineIs(r, 2, plugin.LineUnreachable)
	})
}

func TestKeepAlive(t *testing.T) {
	run(t, func(r *rig.Rig) {
		mend := cutOff(r, everything)
		rig.Pass(150 * time.Second)
		lineIs(r, 0, plugin.LineUnreachable)
		rig.Pass(time.Hour)
		mend()
		rig.Pass(2 * time.Minute)
		lineIs(r, 0, plugin.LineIdle)
		r.Answered().Bye()
	})
}

func TestDisconnectedEndpointIsAudited(t *testing.T) {
	rig.Run(t, rig.Options{Lines: scriptedLines, NCS: `, keep_alive = "0s"`}, func(r *rig.Rig) {
		m := newScripted(r)
		d := r.Proxy.Call("5550107", rig.SDP("0"))
		m.answer("CRCX", "200 %s"+created+rig.SDP("0"))
		m.say("NTFY", "O: hd")
		m.answer("RQNT", "200 %s")
		d.Want("200")
		d.Send("ACK", "")

		m.say("RSIP", "RM: disconnected\r\nRD: 40")
		m.answer("AUEP", "200 %s\r\nI: B2, a1")
		m.answer("RQNT", "200 %s")
		m.answer("AUCX", "200 %s\r\nC: 77").Has("I: B2")
		m.answer("DLCX", "250 %s").Has("C: 77", "I: B2")
		r.Proxy.Never("BYE", time.Minute)

		m.say("NTFY", "O: ld@A1")
		m.answer("RQNT", "200 %s")
		m.answer("AUEP", "200 %s\r\nI:")
		d.OK("BYE").Has("cause=41")
	})
}

func TestRestartMethods(t *testing.T) {
	run(t, func(r *rig.Rig) {
		d := r.Answered()
		r.MTA.Announce(ncs.Graceful, time.Minute)
		lineIs(r, 1, plugin.LineOutOfService)
		r.Proxy.Call(rig.Line2, rig.SDP("0")).Want("480")
		r.MTA.Announce(ncs.CancelGraceful, 0)
		lineIs(r, 1, plugin.LineIdle)
		r.Proxy.Never("BYE", 2*time.Minute)
		r.MTA.Announce(ncs.Forced, 0)
		d.OK("BYE")
		rig.Pass(5 * time.Minute)
		lineIs(r, 0, plugin.LineOutOfService)
		r.MTA.Restart()
		plays(r, r.MTA.Line(1), ncs.DialTone)
	})
	rig.Run(t, rig.Options{Lines: scriptedLines}, func(r *rig.Rig) {
		m := newScripted(r)
		for i, bad := range []string{"RM: sideways", "RD: 5", "RM: forced\r\nRD: soon"} {
			m.say("RSIP", bad)
			m.Want(fmt.Sprint("510 ", i+1))
		}
		lineIs(r, 2, plugin.LineIdle)
		m.say("RSIP", "RM: restart\r\nRD: 30")
		m.Never("RQNT", 29*time.Second)
		lineIs(r, 2, plugin.LineOutOfService)
		m.answer("RQNT", "200 %s")
		lineIs(r, 2, plugin.LineIdle)
	})
}

func TestRedirection(t *testing.T) {
	const other = "ca@[127.0.0.8]:2727"
	opts := subscribe("redirect=" + other)
	opts.NCS = `, name = "ca@[127.0.0.1]"`
	rig.Run(t, opts, func(r *rig.Rig) {
		entity := func(n int) func() string { return func() string { return r.MTA.Line(n).Status().NotifiedEntity } }
		rig.Equal(r, "the redirected line's entity", entity(1), other)
		rig.Equal(r, "another's", entity(2), "ca@[127.0.0.1]")
		r.Proxy.Call(rig.Line1, rig.SDP("0")).Want("404")
		wire := tapAgent(r)
		restartPlugin(r)
		wire.saw("!N: " + other) // it is there already, and perhaps in a call

		gateway := r.NewPeer(netip.AddrPortFrom(rig.MTAAddr.Addr(), 9))
		gateway.Write(rig.AgentAddr, "RSIP 1 aaln/1@mta1.example.net MGCP 1.0 NCS 1.0\r\nRM: restart\r\n")
		gateway.Want("521 1").Has("N: " + other)

		agent := r.NewPeer(netip.MustParseAddrPort("127.0.0.8:2727"))
		mend := cutOff(r, everything)
		r.MTA.Restart() // which takes it back to us
		r.MTA.Line(1).Lift()
		mend()
		agent.Want("NTFY").Has("aaln/1@")
	})
}

func TestCommandsGetPlainerUntilTheyAreTaken(t *testing.T) {
	rig.Run(t, rig.Options{Lines: scriptedLines}, func(r *rig.Rig) {
		m := newScripted(r)
		d := r.Proxy.Call("5550107", rig.SDP("0"))
		m.answer("CRCX", "532 %s").Has("sc-rtp", "ci(")
		m.answer("CRCX", "513 %s").Has("!sc-rtp", "ci(")
		m.answer("CRCX", "200 %s"+created+rig.SDP("0")).Has("S: rg\r\n")
		d.Want("180")
		m.say("NTFY", "O: of(L/rg)")
		d.Want("480")
	})
}

func TestAddressesAreKept(t *testing.T) {
	const roaming = "5550102,aaln/1@roaming.example.net,dynamic\n"
	at := netip.MustParseAddrPort
	t.Run("of an MTA that had no line yet", func(t *testing.T) {
		run(t, func(r *rig.Rig) {
			m := r.NewMTA(at("127.0.1.1:2500"), "roaming.example.net")
			m.Restart() // the 500 silences it
			r.WriteFile("lines.csv", rig.Lines+roaming)
			for range 2 {
				restartPlugin(r)
				lineIs(r, 2, plugin.LineIdle)
			}
		})
	})
	t.Run("for their time to live", func(t *testing.T) {
		rig.Run(t, rig.Options{Lines: rig.Lines + "5550102,aaln/1@named.example.net\n"}, func(r *rig.Rig) {
			dead, first, second := at("127.0.0.4:2427"), at("127.0.0.5:2427"), at("127.0.0.6:2427")
			old, moved := r.NewMTA(first, "named.example.net"), r.NewMTA(second, "named.example.net")
			r.Net.SetHost("named.example.net", dead.Addr(), first.Addr())
			rig.Pass(time.Minute)
			rig.Equal(r, "its second address used", func() bool { return old.Line(1).Status().Armed }, true)

			r.Net.SetHost("named.example.net", second.Addr())
			armed := func() bool { return moved.Line(1).Status().Armed }
			rig.Pass(memnet.TTL / 2)
			rig.Equal(r, "asked again too soon", armed, false)
			rig.Pass(memnet.TTL)
			rig.Equal(r, "asked again", armed, true)

			r.Net.SetHost("named.example.net") // DNS fails
			restartPlugin(r)
			lineIs(r, 2, plugin.LineIdle)
		})
	})
}

func TestSlowDNSMakesNoLineUnreachable(t *testing.T) {
	rig.Run(t, rig.Options{}, func(r *rig.Rig) {
		const more = 400 // than can be looked up at once
		var lines strings.Builder
		for n := range more {
			name := fmt.Sprintf("named%d.example.net", n)
			fmt.Fprintf(&lines, "%d,aaln/1@%s\n", 5560000+n, name)
			r.Net.SetHost(name, netip.AddrFrom4([4]byte{127, 0, byte(2 + n>>8), byte(n)}))
		}
		last := r.NewMTA(netip.MustParseAddrPort("127.0.3.143:2427"), "named399.example.net")
		r.Net.ResolveTime = 300 * time.Millisecond
		reload(r, "lines.csv", "Kitchen\n", "Kitchen\n"+lines.String())
		rig.Equal(r, "the last line armed within a second", func() bool { return last.Line(1).Status().Armed }, true)
		if r.Logs("unreachable") {
			r.Error("a line was given up before it was looked for")
		}
		reload(r, "lines.csv", lines.String(), "")
	})
}

func TestRenumberedMTAThatOnlyNotifies(t *testing.T) {
	rig.Run(t, rig.Options{Lines: rig.Lines + "5550107,aaln/1@gw7,dynamic\n"}, func(r *rig.Rig) {
		old := r.NewMTA(netip.MustParseAddrPort("127.0.1.1:2427"), "gw7")
		old.Restart()
		lineIs(r, 2, plugin.LineIdle)
		old.Close()
		m := &scripted{Peer: r.NewPeer(netip.MustParseAddrPort("127.0.1.2:2427")), lastID: 7000}
		m.say("NTFY", "O: hd")
		m.Want("400") // and in lockstep it says no more
		m.answer("AUEP", "200 %s")
		m.answer("RQNT", "401 %s")
		m.answer("RQNT", "200 %s").Has("S: dl")
	})
}

func TestLockstepIsNeverLeftWaiting(t *testing.T) {
	t.Run("after a Notify that cannot be read", func(t *testing.T) {
		rig.Run(t, rig.Options{Lines: scriptedLines, NCS: `, keep_alive = "0s"`}, func(r *rig.Rig) {
			m := newScripted(r)
			m.say("NTFY", "O: X-vendor/alarm(")
			m.Want("510")
			m.answer("RQNT", "200 %s").Has("R: hd")
		})
	})
	t.Run("after one that plain MGCP has given up", func(t *testing.T) {
		rig.Run(t, rig.Options{Lines: scriptedLines, NCS: `, profile = "mgcp-0.1"`, MTA: func(c *mta.Config) { c.Dialect = mta.MGCP01 }}, func(r *rig.Rig) {
			m := &scripted{Peer: r.NewPeer(netip.MustParseAddrPort("127.0.0.7:2427"))}
			for range 2 {
				m.answer("AUEP", "200 %s")
				m.answer("RQNT", "200 %s").Has("R: L/hd")
			}
			lineIs(r, 2, plugin.LineIdle)
		})
	})
}

func TestCapabilitiesThatNeverArrive(t *testing.T) {
	run(t, func(r *rig.Rig) {
		// They are the one response that is long enough to be fragmented.
		defer cutOff(r, func(_ netip.AddrPort, text string) bool { return strings.Contains(text, "\r\nA: ") })()
		restartPlugin(r)
		plays(r, lift(r.MTA.Line(1)), ncs.DialTone)
		rig.Pass(2 * time.Minute)
		for range 30 {
			lineIs(r, 1, plugin.LineIdle)
			rig.Pass(5 * time.Second)
		}
	})
}

func TestSignalThatFailsIsNotAskedForAgain(t *testing.T) {
	rig.Run(t, rig.Options{Lines: strings.Replace(scriptedWith("profile"), "yes", "japanese", 1)}, func(r *rig.Rig) {
		m := newScripted(r)
		m.dial("2,0,2,#")
		m.answer("CRCX", "200 %s"+created+rig.SDP("0"))
		d := r.Proxy.Called("INVITE")
		d.Respond(200, rig.SDP("0"))
		m.answer("MDCX", "200 %s").Has("J/as2")
		m.say("NTFY", "O: J/of(J/as2)")
		m.answer("RQNT", "200 %s").Has("!J/as2")
		d.Bye()
	})
}
