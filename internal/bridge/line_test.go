package bridge_test

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/ncs/mta"
	"github.com/tandemgw/tandem/internal/test/rig"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/plugin"
)

func run(t *testing.T, body func(*rig.Rig)) {
	t.Helper()
	rig.Run(t, rig.Options{}, body)
}

func plays(r *rig.Rig, l *mta.Line, want ncs.EventName) {
	r.Helper()
	rig.Equal(r, "the signal", func() ncs.EventName { return l.Status().Signal }, want)
}

func lineIs(r *rig.Rig, index int, want plugin.LineState) {
	r.Helper()
	rig.Equal(r, "the line's state", func() plugin.LineState { return r.Bridge().Lines(bridge.LineFilter{})[index].State }, want)
}

// cutOff loses the NCS datagrams that match, until the returned function is called.
func cutOff(r *rig.Rig, lost func(from netip.AddrPort, text string) bool) (mend func()) {
	r.Net.Filter(func(from, to netip.AddrPort, data []byte) bool {
		return from != rig.AgentAddr && to != rig.AgentAddr || !lost(from, string(data))
	})
	return func() { r.Net.Filter(nil) }
}

func everything(netip.AddrPort, string) bool { return true }

func TestSIPCallsALine(t *testing.T) {
	run(t, func(r *rig.Rig) {
		phone := r.MTA.Line(1)
		d := r.Proxy.Call(rig.Line1, rig.SDP("18 8 0"))
		d.Want("180").Has("!m=audio")
		if s := phone.Status(); s.Signal != ncs.Ringing || s.CallerNumber != "2025550177" || s.CallerName != "Ann" || s.Connections != 1 {
			r.Errorf("the phone: %+v", s)
		}
		lineIs(r, 0, plugin.LineRinging)
		r.Proxy.Call(rig.Line1, rig.SDP("0")).Want("486").Has("Reason: Q.850;cause=17")

		phone.Lift()
		d.Want("200").Has("c=IN IP4 127.0.0.1\r\n", " RTP/AVP 8\r\n")
		d.Send("ACK", "")
		calls := r.Bridge().Calls()
		if c := calls[0]; len(calls) != 1 || c.From != "2025550177" || c.To != rig.Line1 || c.State != "answered" {
			r.Errorf("calls: %+v", calls)
		}
		d.Bye()
		plays(r, phone, ncs.ReorderTone)
		r.Proxy.Call(rig.Line1, rig.SDP("0")).Want("486")
		rig.Pass(time.Minute)
		plays(r, phone, ncs.HowlerTone)
		rig.Pass(time.Minute)
		plays(r, phone, "")
		phone.HangUp()
		phone.Lift()
		plays(r, phone, ncs.DialTone)
		for line := range strings.Lines(r.Logged()) {
			if strings.Contains(line, `msg="call `) && !strings.Contains(line, " call=") {
				r.Errorf("no call id in %q", line)
			}
		}
	})
}

func TestCallsThatALineCannotTake(t *testing.T) {
	run(t, func(r *rig.Rig) {
		for _, number := range []string{"5550199", "alice", "sip:example.net"} {
			r.Proxy.Call(number, rig.SDP("0")).Want("404")
		}
		for _, offer := range []string{
			rig.SDP("18"), "junk", strings.Replace(rig.SDP("0"), "4000", "2427", 1), strings.Replace(rig.SDP("0"), "AVP", "SAVP", 1),
			strings.Replace(rig.SDP("0"), "c=IN IP4 127.0.0.2", "c=IN IP6 ::1", 1),
		} {
			r.Proxy.Call(rig.Line1, offer).Want("488")
		}
		unanswered := r.Proxy.Call(rig.Line1, rig.SDP("0"))
		unanswered.Want("480").Has("cause=19")
		plays(r, r.MTA.Line(1), "")
	})
}

func TestCancelStopsTheRinging(t *testing.T) {
	run(t, func(r *rig.Rig) {
		d := r.Proxy.Call(rig.Line1, rig.SDP("0"))
		cancel := *d
		ringing := d.Want("180")
		cancel.Ask("CANCEL", "200", "")
		d.Want("487").Has("To: " + ringing.Header("To"))
		plays(r, r.MTA.Line(1), "")
		rig.Equal(r, "its connections", func() int { return r.MTA.Line(1).Status().Connections }, 0)
	})
}

func TestSilentMTA(t *testing.T) {
	run(t, func(r *rig.Rig) {
		// Its responses are lost, so it rings with a connection that we know nothing of.
		mend := cutOff(r, func(from netip.AddrPort, _ string) bool { return from == rig.MTAAddr })
		began := time.Now()
		r.Proxy.Call(rig.Line1, rig.SDP("0")).Want("480").Has("cause=20")
		if took := time.Since(began); took > 20*time.Second {
			r.Errorf("the caller waited %v", took)
		}
		lineIs(r, 0, plugin.LineUnreachable)
		mend()
		rig.Pass(15 * time.Second)
		lineIs(r, 0, plugin.LineIdle)
		plays(r, r.MTA.Line(1), "")
		r.Answered().Bye()
	})
}

func TestAnsweredCallOutlivesLostSignalling(t *testing.T) {
	run(t, func(r *rig.Rig) {
		phone := r.Pickup(1, "2025550177")
		d := r.Proxy.Called("INVITE")
		mend := cutOff(r, everything)
		d.Respond(200, rig.SDP("0"))
		r.Proxy.Never("BYE", time.Minute)
		mend()
		rig.Pass(30 * time.Second)
		lineIs(r, 0, plugin.LineInCall)
		phone.HangUp()
		d.OK("BYE")
	})
}

func TestLiftingAsACallArrives(t *testing.T) {
	t.Run("before it rings", func(t *testing.T) {
		run(t, func(r *rig.Rig) {
			defer cutOff(r, func(_ netip.AddrPort, text string) bool {
				return strings.HasPrefix(text, "NTFY") && !strings.Contains(text, "401 ")
			})()
			r.MTA.Line(1).Lift()
			r.Proxy.Call(rig.Line1, rig.SDP("0")).Want("486")
			plays(r, r.MTA.Line(1), ncs.DialTone)
		})
	})
	t.Run("before the response", func(t *testing.T) {
		run(t, func(r *rig.Rig) {
			mend := cutOff(r, func(_ netip.AddrPort, text string) bool { return strings.Contains(text, "\r\nI: ") })
			d := r.Proxy.Call(rig.Line1, rig.SDP("0"))
			r.MTA.Line(1).Lift()
			rig.Pass(time.Second)
			mend()
			d.Want("200")
			d.Send("ACK", "").Bye()
		})
	})
}

func TestALineCallsSIP(t *testing.T) {
	run(t, func(r *rig.Rig) {
		phone := r.MTA.Line(1)
		phone.Lift()
		plays(r, phone, ncs.DialTone)
		phone.Dial("2025550177") // with no #, so that the digit map's timer ends it
		d := r.Proxy.Called("INVITE")
		d.Request.Has("INVITE sip:2025550177@127.0.0.2:5080 ", `From: "Front desk" <sip:5550100@`, "Max-Forwards: 70", " RTP/AVP 0 8 101\r\n")
		plays(r, phone, "")
		d.Respond(180, "")
		plays(r, phone, ncs.RingbackTone)
		d.Respond(183, rig.SDP("8"))
		plays(r, phone, "")
		d.Respond(200, rig.SDP("8"))
		d.Want("ACK")
		phone.HangUp()
		d.OK("BYE").Has("Reason: Q.850;cause=16")

		for status, tone := range map[int]ncs.EventName{486: ncs.BusyTone, 600: ncs.BusyTone, 404: ncs.ReorderTone, 503: ncs.ReorderTone} {
			r.Pickup(1, "911")
			r.Proxy.Called("INVITE").Respond(status, "")
			plays(r, phone, tone)
			phone.HangUp()
		}
	})
}

func TestDiallingThatLeadsNowhere(t *testing.T) {
	run(t, func(r *rig.Rig) {
		phone := r.MTA.Line(1)
		phone.Lift()
		rig.Pass(17 * time.Second)
		plays(r, phone, ncs.ReorderTone)
		phone.HangUp()
		plays(r, r.Pickup(1, ""), ncs.ReorderTone)
		phone.HangUp()
		plays(r, r.Pickup(1, rig.Line1), ncs.BusyTone)
		phone.HangUp()
		phone.Lift()
		rig.Pass(time.Second)
		phone.Dial("555")
		phone.HangUp()
		r.Proxy.Never("INVITE", time.Minute)
	})
}

func TestMTARestartEndsItsCalls(t *testing.T) {
	run(t, func(r *rig.Rig) {
		d := r.Answered()
		r.MTA.Restart()
		d.OK("BYE").Has("cause=41")
		plays(r, r.MTA.Line(1), ncs.DialTone)
	})
}

func TestStrangersChangeNothing(t *testing.T) {
	run(t, func(r *rig.Rig) {
		d := r.Answered()
		stranger := r.NewPeer(netip.MustParseAddrPort("127.0.0.9:2427"))
		for i, command := range []string{"NTFY %d aaln/1@mta1.example.net MGCP 1.0\nO: hu\n", "RSIP %d *@mta1.example.net MGCP 1.0\nRM: restart\n"} {
			stranger.Write(rig.AgentAddr, fmt.Sprintf(command, i+1))
			stranger.Want(fmt.Sprint("500 ", i+1))
		}
		stranger.Call(rig.Line2, rig.SDP("0")).Want("403")
		stranger.Call(rig.London, rig.SDP("0")).Want("403")

		neighbour := r.NewPeer(netip.AddrPortFrom(rig.MTAAddr.Addr(), 9))
		for text, want := range map[string]string{
			"NTFY 3 aaln/9@mta1.example.net MGCP 1.0\nO: hd\n":     "500 3",
			"NTFY 4 aaln/1@mta1.example.net MGCP 1.0\nO: hu(\n":    "510 4",
			"CRCX 5 aaln/1@mta1.example.net MGCP 1.0\n":            "510 5",
			"NTFY 6 aaln/1@mta1.example.net MGCP 9.9\nO: hu\n":     "528 6",
			"\x00\xff\n.\nNTFY 7 aaln/1@mta1.example.net\nO: hu\n": "510 7",
		} {
			neighbour.Write(rig.AgentAddr, text)
			neighbour.Want(want)
		}
		if s := r.Bridge().Status(); s.NCSRefused != 3 || s.NCSMalformed != 3 || s.Calls != 1 {
			r.Errorf("status: %+v", s)
		}
		d.Bye()
	})
}

func TestWhatRealGatewaysSend(t *testing.T) {
	lines := rig.Lines + "5550107,aaln/1@gw7,127.0.0.3:9\n"
	rig.Run(t, rig.Options{Lines: lines}, func(r *rig.Rig) {
		gateway := r.NewPeer(netip.AddrPortFrom(rig.MTAAddr.Addr(), 9))
		send := func(vector string, ids ...int) {
			names, _ := filepath.Glob("../../ncs/testdata/" + vector + "-*")
			gateway.Write(rig.AgentAddr, string(rig.Must(os.ReadFile(names[0]))))
			for _, id := range ids {
				gateway.Want(fmt.Sprint("200 ", id))
			}
		}
		send("14", 5008)
		lineIs(r, 0, plugin.LineIdle)
		d := r.Answered()
		send("05", 5005)
		send("06", 5006)
		send("13", 5007)
		send("04", 410000021)
		send("07", 410000022)
		r.Proxy.Call("5550107", rig.SDP("0")).Want("480")
		lineIs(r, 0, plugin.LineInCall)
		send("01", 5001, 5002)
		d.OK("BYE")
		plays(r, r.MTA.Line(1), ncs.DialTone)
	})
}

func TestMTADeletesItsConnection(t *testing.T) {
	run(t, func(r *rig.Rig) {
		d := r.Answered()
		gateway := r.NewPeer(netip.AddrPortFrom(rig.MTAAddr.Addr(), 9))
		gateway.Write(rig.AgentAddr, "DLCX 1 aaln/1@mta1.example.net MGCP 1.0 NCS 1.0\nC: 1\nI: 1\nE: 903\n")
		gateway.Want("200 1")
		d.OK("BYE")
		r.MTA.Restart() // the simulator did not really delete it
	})
}

func TestFindingTheMTA(t *testing.T) {
	lines := rig.Lines + "5550102,aaln/1@named.example.net\n5550103,aaln/1@roaming.example.net,dynamic\n"
	at := netip.MustParseAddrPort
	t.Run("in DNS", func(t *testing.T) {
		rig.Run(t, rig.Options{Lines: lines}, func(r *rig.Rig) {
			lineIs(r, 2, plugin.LineUnreachable)
			for _, addr := range []netip.AddrPort{at("127.0.0.4:2427"), at("127.0.0.5:2427")} { // DHCP renumbers it
				r.Net.SetHost("named.example.net", addr.Addr())
				m := r.NewMTA(addr, "named.example.net")
				m.Restart()
				rig.Pass(time.Minute)
				m.Line(1).Lift()
				plays(r, m.Line(1), ncs.DialTone)
				m.Line(1).HangUp()
				lineIs(r, 2, plugin.LineIdle)
			}
		})
	})
	t.Run("by its own commands", func(t *testing.T) {
		rig.Run(t, rig.Options{Lines: lines}, func(r *rig.Rig) {
			r.Proxy.Call("5550103", rig.SDP("0")).Want("480")
			lifted := func(addr string) (*mta.MTA, *mta.Line) {
				m := r.NewMTA(at(addr), "roaming.example.net")
				m.Line(1).Lift()
				rig.Pass(time.Second)
				return m, m.Line(1)
			}
			_, outside := lifted("127.0.2.1:2427")
			plays(r, outside, "")
			owner, phone := lifted("127.0.1.1:2500")
			plays(r, phone, ncs.DialTone)
			phone.HangUp()
			neighbour, thief := lifted("127.0.1.2:2427")
			rig.Pass(time.Minute)
			plays(r, thief, "")

			owner.Close()
			for range 2 { // the first makes us audit the old address
				neighbour.Restart()
				rig.Pass(20 * time.Second)
			}
			lineIs(r, 3, plugin.LineOffHook)
		})
	})
}

func TestStartUpIsPaced(t *testing.T) {
	var lines strings.Builder
	lines.WriteString(rig.Lines)
	for i := range 5000 {
		fmt.Fprintf(&lines, "%d,aaln/1@mta%d.example.org,127.0.0.8\n", 6000000+i, i)
	}
	rig.Run(t, rig.Options{Lines: lines.String(), NoSIP: true}, func(r *rig.Rig) {
		var mu sync.Mutex
		audited := map[string]bool{}
		defer cutOff(r, func(_ netip.AddrPort, text string) bool {
			mu.Lock()
			defer mu.Unlock()
			audited[strings.Fields(text)[2]] = true
			return false
		})()
		count := func() int {
			mu.Lock()
			defer mu.Unlock()
			return len(audited)
		}
		if rig.Pass(time.Second / 2); count() > 4600 {
			r.Errorf("%d lines were audited in the first 1.5 s", count())
		}
		if rig.Pass(10 * time.Second); count() != 5000 {
			r.Errorf("%d lines were audited in all", count())
		}
	})
}

// A scripted MTA says only what the test has it say.
type scripted struct {
	*rig.Peer
	lastID int
}

const (
	scriptedLines = rig.Lines + "5550107,aaln/1@gw7,127.0.0.7\n"
	created       = "\r\nI: A1\r\n\r\n"
)

func newScripted(r *rig.Rig) *scripted {
	m := &scripted{Peer: r.NewPeer(netip.MustParseAddrPort("127.0.0.7:2427"))}
	m.answer("AUEP", "200 %s")
	m.answer("RQNT", "200 %s")
	m.answer("AUEP", "500 %s").Has(" *@gw7 ")
	return m
}

func (m *scripted) answer(verb, format string) *rig.Message {
	command := m.Want(verb)
	m.Write(rig.AgentAddr, fmt.Sprintf(format, strings.Fields(command.Start)[1]))
	return command
}

func (m *scripted) say(verb, params string) {
	m.lastID++
	m.Write(rig.AgentAddr, fmt.Sprintf("%s %d aaln/1@gw7 MGCP 1.0 NCS 1.0\r\n%s\r\n", verb, m.lastID, params))
}

// dial lifts the telephone, and reports those keys.
func (m *scripted) dial(keys string) {
	m.say("NTFY", "O: hd")
	m.answer("RQNT", "200 %s")
	m.say("NTFY", "O: "+keys)
}

// scriptedWith returns scriptedLines with a column that says yes for the scripted line.
func scriptedWith(column string) string {
	return strings.NewReplacer("name\n", "name,"+column+"\n", "127.0.0.7\n", "127.0.0.7,,yes\n").Replace(scriptedLines)
}

func TestFirstCallToARebootedMTA(t *testing.T) {
	rig.Run(t, rig.Options{Lines: scriptedLines}, func(r *rig.Rig) {
		m := newScripted(r)
		d := r.Proxy.Call("5550107", rig.SDP("0"))
		m.answer("CRCX", "RSIP 1 aaln/*@gw7 MGCP 1.0 NCS 1.0\r\nRM: restart\r\n.\r\n200 %s"+created+rig.SDP("0"))
		d.Want("180")
		d.Bye()
	})
}

func TestTransientErrorsAreRetried(t *testing.T) {
	rig.Run(t, rig.Options{Lines: scriptedLines}, func(r *rig.Rig) {
		m := newScripted(r)
		m.say("NTFY", "O: hd")
		first, second := m.answer("RQNT", "400 %s"), m.answer("RQNT", "200 %s").Has("S: dl")
		if pause := second.Times()[0].Sub(first.Times()[0]); pause != 200*time.Millisecond {
			r.Errorf("tried again after %v", pause)
		}
		m.say("NTFY", "O: 9,1,1,T")
		m.answer("CRCX", "400 %s")
		m.answer("CRCX", "200 %s"+created+rig.SDP("0"))
		d := r.Proxy.Called("INVITE")
		d.Respond(200, rig.SDP("0"))
		m.answer("MDCX", "400 %s")
		m.answer("MDCX", "200 %s").Has("M: sendrecv")
		r.Proxy.Never("BYE", time.Second)
		d.Bye()
	})
}

func TestOutOfServiceDoesNotStick(t *testing.T) {
	rig.Run(t, rig.Options{Lines: scriptedLines, NCS: `, keep_alive = "0s"`}, func(r *rig.Rig) {
		m := newScripted(r)
		m.say("RSIP", "RM: graceful")
		lineIs(r, 2, plugin.LineOutOfService)
		rig.Pass(11 * time.Minute)
		lineIs(r, 2, plugin.LineIdle)
		m.say("RSIP", "RM: graceful")
		m.say("NTFY", "O: hd")
		lineIs(r, 2, plugin.LineOffHook)
	})
}

func TestLostHangUp(t *testing.T) {
	for name, liftsAgain := range map[string]bool{"is found by a check": false, "is shown by the next lift": true} {
		t.Run(name, func(t *testing.T) {
			rig.Run(t, rig.Options{Lines: scriptedLines}, func(r *rig.Rig) {
				m := newScripted(r)
				m.say("NTFY", "O: hd,#")
				m.answer("RQNT", "200 %s")
				m.say("NTFY", "O: #")
				m.answer("RQNT", "200 %s").Has("S: ro")
				if liftsAgain {
					m.say("NTFY", "O: hd")
					m.answer("RQNT", "200 %s").Has("S: dl")
					return
				}
				m.answer("RQNT", "402 %s")
				lineIs(r, 2, plugin.LineIdle)
			})
		})
	}
}

func TestLiftingAsAnOutageEnds(t *testing.T) {
	run(t, func(r *rig.Rig) {
		var mu sync.Mutex
		tries := 0
		mend := cutOff(r, func(netip.AddrPort, string) bool {
			mu.Lock()
			defer mu.Unlock()
			tries++
			return true
		})
		_ = r.Gateway.SetMessageWaiting(r.Context(), rig.Line1, false)
		for last := false; !last; rig.Pass(10 * time.Millisecond) {
			mu.Lock()
			last = tries == 8
			mu.Unlock()
		}
		mend()
		r.MTA.Line(1).Lift()
		rig.Pass(4 * time.Second)
		plays(r, r.MTA.Line(1), ncs.DialTone)
	})
}
