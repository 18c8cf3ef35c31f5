package bridge_test

import (
	"context"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/test/rig"
	"github.com/tandemgw/tandem/ncs"
)

// emergency dials with no #, and expects the INVITE at once.
func emergency(r *rig.Rig, keys ...string) *rig.Dialog {
	r.Helper()
	dial(lift(r.MTA.Line(1)), keys...)
	began := time.Now()
	d := r.Proxy.Called("INVITE")
	if time.Since(began) > 0 {
		r.Errorf("%s went out after %v", keys, time.Since(began))
	}
	return d
}

func TestEmergencyCallSaysWhoAndWhere(t *testing.T) {
	for location, header := range map[string]string{
		"https://lis.example.net/7": "Geolocation: <https://lis.example.net/7>",
		`1 High St, ""Rear""`:       `P-Access-Network-Info: GSTN;gstn-location="1 High St, \"Rear\""`,
	} {
		rig.Run(t, subscribe("hide_number", "barred=1 9", "forwarding", "location="+location), func(r *rig.Rig) {
			for _, keys := range [][]string{{"112"}, {"911"}, {"*67911"}, {"*72", "911"}} {
				d := emergency(r, keys...)
				d.Request.Has("Priority: emergency", header, `From: "Line 1" <sip:5550100@`, "!Privacy")
				d.Respond(486, "")
				hangUp(r.MTA.Line(1))
			}
			r.Pickup(1, outside)
			d := r.Proxy.Called("INVITE")
			d.Request.Has("!Priority", "!"+header)
			d.Respond(486, "")
		})
	}
}

func TestEmergencyRoutesAreTriedInOrder(t *testing.T) {
	opts := subscribe("route=host")
	opts.Settings = "[emergency]\nnumbers = [\"999\"]\nroutes = [\"raw\", \"paris\", \"london\", \"host\"]\n"
	rig.Run(t, opts, func(r *rig.Rig) {
		dial(lift(r.MTA.Line(1)), "999") // the first trunk is down
		r.Incoming(1).Release(bicc.CauseValue(17))
		silent := r.Incoming(0)
		d := r.Proxy.Called("INVITE")
		rig.Equal(r, "the silent route released", func() bool { return silent.Status().Released }, true)
		d.Respond(200, rig.SDP("0"))
		callsAre(r, "5550100>999 answered")
		d.Bye()

		d = r.Proxy.Call("999", rig.SDP("0")) // a SIP telephone has the same routes
		r.Incoming(1).Answer()
		d.Want("200")
		d.Send("ACK", "").Bye()
	})
}

func TestNothingTakesAnEmergencyCallAway(t *testing.T) {
	opts := subscribe("call_waiting", "three_way", "transfer")
	opts.Media = `timeout = "40s"`
	rig.Run(t, opts, func(r *rig.Rig) {
		phone, d := r.MTA.Line(1), emergency(r, "911")
		d.Respond(180, "")
		r.Proxy.Never("CANCEL", 10*time.Minute)
		plays(r, phone, ncs.RingbackTone)
		d.Respond(200, rig.SDP("0"))
		flash(phone)
		plays(r, phone, "")
		plays(r, r.Pickup(2, rig.Line1), ncs.BusyTone)
		phone.DeleteConnections()
		r.Proxy.Never("INVITE", 5*time.Minute)
		rig.Equal(r, "the connections", func() int { return phone.Status().Connections }, 1)
		callsAre(r, "5550100>911 answered")
		d.Bye()
	})
}

func TestEmergencyCallsAreNotDrained(t *testing.T) {
	rig.Run(t, subscribe(), func(r *rig.Rig) {
		r.Pickup(2, line3)
		lift(r.MTA.Line(3))
		ctx, cancel := context.WithTimeout(r.Context(), 5*time.Second)
		defer cancel()
		stopped := make(chan error, 1)
		go func() { stopped <- r.Gateway.Shutdown(ctx) }()
		d := emergency(r, "112")
		d.Respond(200, rig.SDP("0"))
		r.Proxy.Never("BYE", time.Minute)
		callsAre(r, "5550100>112 answered")
		rig.Equal(r, "shut down", func() int { return len(stopped) }, 0)
		d.Bye()
		if err := <-stopped; err == nil {
			r.Error("Shutdown did not say that it had released a call")
		}
	})
}

func TestCallBackGetsThrough(t *testing.T) {
	rig.Run(t, subscribe("do_not_disturb", "forwarding", "reject_anonymous", "forward_no_answer="+rig.Line2), func(r *rig.Rig) {
		set(r, 1, "*78")
		set(r, 1, "*77")
		set(r, 1, "*72"+rig.Line2+"#")
		emergency(r, "112").Respond(486, "")
		hangUp(r.MTA.Line(1))
		restartPlugin(r)
		d := r.Proxy.Call(rig.Line1, rig.SDP("0"), "Privacy: id")
		d.Want("180")
		rig.Pass(time.Minute)
		plays(r, r.MTA.Line(1), ncs.Ringing)
		d.Bye()
		rig.Pass(time.Hour)
		r.Proxy.Call(rig.Line1, rig.SDP("0"), "Privacy: id").Want("433")
	})
}

func TestEmergencyNumberAmongOtherKeys(t *testing.T) {
	rig.Run(t, subscribe(), func(r *rig.Rig) {
		d := emergency(r, "*70911") // from a dialler, on a line that has no call waiting
		d.Request.Has("INVITE sip:911@", "Priority: emergency")
		d.Respond(486, "")
	})
	rig.Run(t, rig.Options{Lines: scriptedLines}, func(r *rig.Rig) {
		m := newScripted(r)
		m.dial("9,1,1,1,T") // it waits for the longest match
		m.answer("CRCX", "200 %s"+created+rig.SDP("0"))
		d := r.Proxy.Called("INVITE")
		d.Request.Has("INVITE sip:911@", "Priority: emergency")
		d.Respond(486, "")
	})
}

func TestEmergencyCallOutlastsARefusal(t *testing.T) {
	rig.Run(t, rig.Options{Lines: scriptedLines}, func(r *rig.Rig) {
		m := newScripted(r)
		m.dial("1,1,2")
		m.answer("CRCX", "502 %s") // a forgotten connection has its one codec
		m.answer("AUEP", "200 %s\r\nI: B2")
		m.answer("DLCX", "250 %s")
		m.answer("CRCX", "200 %s"+created+rig.SDP("0")).Has("M: sendrecv")
		d := r.Proxy.Called("INVITE")
		d.Respond(200, rig.SDP("0"))
		m.answer("MDCX", "502 %s")
		r.Proxy.Never("BYE", time.Second)
		d.Bye()
	})
}

func TestHeldCallMakesRoomForAnEmergencyCall(t *testing.T) {
	rig.Run(t, rig.Options{Lines: scriptedWith("three_way")}, func(r *rig.Rig) {
		m, held := dialsPastAHeldCall(r)
		m.answer("CRCX", "502 %s")
		held.OK("BYE")
		m.answer("AUEP", "200 %s\r\nI: A1")
		m.answer("DLCX", "250 %s").Has("I: A1")
		m.answer("CRCX", "200 %s"+created+rig.SDP("0"))
		r.Proxy.Called("INVITE").Respond(486, "")
	})
}

func TestEmergencyCallOutlastsARestart(t *testing.T) {
	rig.Run(t, subscribe(), func(r *rig.Rig) {
		phone, d := r.MTA.Line(1), emergency(r, "911")
		d.Respond(200, rig.SDP("0"))
		r.MTA.Restart()
		r.Proxy.Never("BYE", time.Minute)
		plays(r, phone, "")
		rig.Equal(r, "the connections", func() int { return phone.Status().Connections }, 1)

		mend := cutOff(r, everything)
		hangUp(phone)
		r.MTA.Restart() // and so forgets to report that
		mend()
		d.OK("BYE")
	})
}

func TestFaxDoesNotCutAThreeWayEmergencyCall(t *testing.T) {
	opts := subscribe("three_way")
	opts.MTA = withT38
	rig.Run(t, opts, func(r *rig.Rig) {
		phone, first := r.MTA.Line(1), r.Answered()
		flash(phone)
		reinvited(first, "a=sendonly")
		dial(phone, "911")
		d := r.Proxy.Called("INVITE")
		d.Respond(200, rig.SDP("0"))
		flash(phone)
		reinvited(first, "!a=sendonly")
		wire := tapAgent(r)
		first.Send("INVITE", t38).Want("488")
		phone.Detect(ncs.Event{Package: ncs.PackageFax, Name: ncs.T38Fax, Args: []string{"start"}})
		r.Proxy.Never("INVITE", time.Second)
		wire.saw("!image/t38") // the mix goes over that connection
		first.Bye()
		d.Bye()
	})
}

func TestSlowMTADoesNotCostAnEmergencyRoute(t *testing.T) {
	opts := subscribe()
	opts.Settings = "[emergency]\nroutes = [\"london\", \"host\"]\n"
	rig.Run(t, opts, func(r *rig.Rig) {
		phone := lift(r.MTA.Line(1))
		mend := cutOff(r, func(_ netip.AddrPort, text string) bool { return strings.HasPrefix(text, "CRCX") })
		dial(phone, "112")
		rig.Pass(9 * time.Second)
		mend()
		rig.Pass(4 * time.Second)
		r.Incoming(0).Answer()
		r.Proxy.Never("INVITE", time.Minute)
	})
}

func TestACrashWhileDrainingDoesNotCutAnEmergencyCall(t *testing.T) {
	for _, crashFirst := range []bool{false, true} {
		rig.Run(t, subscribe(), func(r *rig.Rig) {
			d := emergency(r, "112")
			d.Respond(200, rig.SDP("0"))
			r.Pickup(2, line3)
			lift(r.MTA.Line(3))
			if crashFirst {
				r.BreakPlugin()
			}
			ctx, cancel := context.WithTimeout(r.Context(), 5*time.Second)
			defer cancel()
			stopped := make(chan error, 1)
			go func() { stopped <- r.Gateway.Shutdown(ctx) }()
			rig.Pass(time.Second)
			crashTwice(r) // once before the deadline, and once after it
			r.Proxy.Never("BYE", time.Minute)
			callsAre(r, "5550100>112 answered")
			d.Bye()
			if err := <-stopped; err == nil {
				r.Error("Shutdown did not say that it had released a call")
			}
		})
	}
}

func TestAnUpgradeDoesNotCutAnEmergencyCall(t *testing.T) {
	rig.Run(t, subscribe(), func(r *rig.Rig) {
		d, old := emergency(r, "112"), r.Bridge()
		d.Respond(180, "")
		refused(r, r.Gateway.Upgrade(r.Context(), "", ""), "emergency call")
		r.Proxy.Never("CANCEL", time.Minute)
		rig.Equal(r, "the same plugin", func() bool { return r.Bridge() == old }, true)
		d.Respond(200, rig.SDP("0"))
		done(r, r.Gateway.Upgrade(r.Context(), "", ""))
		r.Proxy.Never("BYE", time.Minute)
		d.Bye()
	})
}
