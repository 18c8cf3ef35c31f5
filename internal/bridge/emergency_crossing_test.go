package bridge_test

import (
	"testing"
	"time"

	"github.com/tandemgw/tandem/internal/bicc/exchange"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/ncs/mta"
	"github.com/tandemgw/tandem/internal/test/rig"
	"github.com/tandemgw/tandem/ncs"
)

func withG729(opts rig.Options) rig.Options {
	opts.Media = fourCodecs
	opts.MTA = func(c *mta.Config) { c.Codecs = []media.Codec{media.PCMU, media.PCMA, media.G729} }
	return opts
}

// joinsEmergency holds a call, dials 911, and flashes before the answer.
func joinsEmergency(r *rig.Rig) (first *rig.Dialog) {
	phone, first := r.MTA.Line(1), r.Answered()
	flash(phone)
	reinvited(first, "a=sendonly")
	dial(phone, "911")
	flash(phone)
	reinvited(first, "!a=sendonly")
	return first
}

func TestAFailedRouteDoesNotChooseAnEmergencyCallsCodec(t *testing.T) {
	opts := withG729(subscribe())
	opts.Settings = "[emergency]\nroutes = [\"host\", \"paris\"]\n" // which has only PCMA
	rig.Run(t, opts, func(r *rig.Rig) {
		d := emergency(r, "112")
		d.Respond(183, rig.SDP("18"))
		rig.Pass(time.Second)
		wire := tapAgent(r)
		d.Respond(503, "")
		r.Incoming(1).Answer()
		wire.saw("MDCX", "a:PCMA")
		callsAre(r, "5550100>112 answered")
	})

	opts.Settings = "[emergency]\nroutes = [\"london\", \"paris\"]\n"
	opts.Exchange = func(c *exchange.Config) { c.Codecs = []media.Codec{media.G729} }
	rig.Run(t, opts, func(r *rig.Rig) {
		d, first := r.Proxy.Call("112", rig.SDP("18 8")), r.Incoming(0)
		bearerIs(r, first, media.G729)
		first.Release(34)
		r.Incoming(1).Answer()
		d.Want("200")
		d.Send("ACK", "")
		d.Reply(d.Want("INVITE").Has("RTP/AVP 8 "), 200, rig.SDP("8"))
		callsUp(r, 1)
		d.Bye()
	})
}

func TestAThreeWayCallPartsForAnEmergencyCallThatCannotBeMixed(t *testing.T) {
	rig.Run(t, withG729(subscribe("three_way")), func(r *rig.Rig) {
		first, d := joinsEmergency(r), r.Proxy.Called("INVITE")
		wire := tapAgent(r)
		d.Respond(200, rig.SDP("18"))
		reinvited(first, "a=sendonly")
		wire.saw("M: inactive", "a:G729", "M: sendrecv")
		first.Bye()
		d.Bye()
	})
}

func TestAThreeWayEmergencyCallHasTheLastPorts(t *testing.T) {
	opts := subscribe("three_way")
	opts.Ports, opts.Media = 40, "ports = \"30000-30039\"\ntimeout = \"0s\""
	opts.Settings = "[emergency]\nroutes = [\"host\", \"paris\"]\n"
	rig.Run(t, opts, func(r *rig.Rig) {
		for range 8 {
			d, _ := toLondon(r, "0")
			defer d.Bye()
		}
		first := joinsEmergency(r)
		r.Proxy.Called("INVITE").Respond(503, "")
		r.Incoming(1).Answer()
		callsUp(r, 10)
		first.Bye()
	})
}

// dialsPastAHeldCall leaves the CRCX of the emergency call to be answered.
func dialsPastAHeldCall(r *rig.Rig) (m *scripted, held *rig.Dialog) {
	m = newScripted(r)
	m.dial("2,0,2,#")
	m.answer("CRCX", "200 %s"+created+rig.SDP("0"))
	held = r.Proxy.Called("INVITE")
	held.Respond(200, rig.SDP("0"))
	m.answer("MDCX", "200 %s")
	m.say("NTFY", "O: hf")
	m.answer("MDCX", "200 %s").Has("M: inactive", "S: dl")
	reinvited(held, "a=sendonly")
	m.say("NTFY", "O: 9,1,1")
	return m, held
}

func TestHeldCallMakesRoomAfterTransientRefusals(t *testing.T) {
	rig.Run(t, rig.Options{Lines: scriptedWith("three_way")}, func(r *rig.Rig) {
		m, held := dialsPastAHeldCall(r)
		m.answer("CRCX", "403 %s") // RFC 3435 2.4: insufficient resources at this time
		callsUp(r, 2)
		m.answer("CRCX", "403 %s")
		held.OK("BYE")
		m.answer("DLCX", "250 %s").Has("I: A1")
		m.answer("CRCX", "200 %s"+created+rig.SDP("0"))
		r.Proxy.Called("INVITE").Respond(486, "")
	})
}

func TestEmergencyCallOutlastsARefusalToLeaveTheMix(t *testing.T) {
	rig.Run(t, rig.Options{Lines: scriptedWith("three_way")}, func(r *rig.Rig) {
		m, first := dialsPastAHeldCall(r)
		m.answer("CRCX", "200 %s\r\nI: B2\r\n\r\n"+rig.SDP("0"))
		d := r.Proxy.Called("INVITE")
		d.Respond(200, rig.SDP("0"))
		m.answer("MDCX", "200 %s")
		m.say("NTFY", "O: hf")
		m.answer("MDCX", "200 %s").Has("I: B2", "M: inactive")
		m.answer("MDCX", "200 %s").Has("I: A1", "M: sendrecv")
		reinvited(first, "!a=sendonly")
		first.Bye()
		m.answer("DLCX", "250 %s").Has("I: A1")
		m.answer("MDCX", "502 %s").Has("I: B2", "M: sendrecv")
		m.answer("AUEP", "200 %s\r\nI: B2")
		m.answer("DLCX", "250 %s")
		m.answer("CRCX", "200 %s"+created+rig.SDP("0")).Has("M: sendrecv")
		callsUp(r, 1)
		d.Bye()
	})
}

func TestALineDoesNotForwardAnEmergencyCall(t *testing.T) {
	rig.Run(t, subscribe("2:number=112", "2:forward_busy="+line3, "2:forward_no_answer="+line3), func(r *rig.Rig) {
		caller, desk := r.MTA.Line(1), r.MTA.Line(2)
		dial(lift(caller), "112")
		rig.Pass(5 * time.Minute)
		plays(r, desk, ncs.Ringing)
		hangUp(caller)

		lift(desk)
		d := emergency(r, "112") // by its next route
		d.Request.Has("INVITE sip:112@", "Priority: emergency")
		d.Respond(486, "")
	})
}

func TestAnUpgradeToSettingsThatLackAnEmergencyCallsLegIsRefused(t *testing.T) {
	for _, edit := range [][3]string{{"lines.csv", "aaln/1@", "aaln/9@"}, {"tandem.toml", "dpc = 200", "dpc = 209"}} {
		for _, reloaded := range []bool{false, true} {
			opts := subscribe()
			opts.Settings = "[emergency]\nroutes = [\"london\"]\n"
			rig.Run(t, opts, func(r *rig.Rig) {
				dial(lift(r.MTA.Line(1)), "112")
				r.Incoming(0).Answer()
				if r.Edit(edit[0], edit[1], edit[2]); reloaded {
					reload(r, edit[0])
				}
				rig.Pass(time.Second)
				refused(r, r.Gateway.Upgrade(r.Context(), "", ""), "emergency call")
				callsAre(r, "5550100>112 answered")

				r.Edit(edit[0], edit[2], edit[1])
				done(r, r.Gateway.Upgrade(r.Context(), "", ""))
				rig.Pass(10 * time.Second)
				callsAre(r, "5550100>112 answered")
			})
		}
	}
}

func TestClusterEmergencyCallDoesNotGoBackByItsTrunksFailOver(t *testing.T) {
	inDistrict(t, 1, nil, func(d *district) {
		const routes = `emergency.routes = ["london", "host"]` + "\n"
		first, onB := londonAt(d, 2905)
		_, onC := londonAt(d, 2906)
		_, b, c := d.three(routes, onB+routes, onC+routes)
		rig.Must(first.Dial(rig.London, "112"))
		rig.Equal(d.Rig, "the calls of the other trunk's node", func() int { return len(c.Bridge().Calls()) }, 0)
		invite := d.via(b).Called("INVITE")
		invite.Request.Has("Priority: emergency")
		invite.Respond(486, "")
	})
}
