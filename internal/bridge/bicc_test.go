package bridge_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/bicc/exchange"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/test/rig"
	"github.com/tandemgw/tandem/ncs"
)

const fourCodecs = "codecs = [\"PCMU\", \"PCMA\", \"G722\", \"G729\"]\ntimeout = \"0s\""

// toLondon returns a call from SIP that the exchange has answered.
func toLondon(r *rig.Rig, formats string) (*rig.Dialog, *exchange.Call) {
	r.Helper()
	d := r.Proxy.Call(rig.London, rig.SDP(formats))
	call := r.Incoming(0)
	call.Answer()
	d.Want("200")
	return d.Send("ACK", ""), call
}

func bearerIs(r *rig.Rig, call *exchange.Call, want media.Codec) {
	r.Helper()
	rig.Equal(r, "the exchange's codec", func() media.Codec { return call.Status().Codec }, want)
}

func reinvite(d *rig.Dialog, formats string) {
	d.Ask("INVITE", "200", rig.SDP(formats)).Has(" RTP/AVP " + formats + "\r\n")
	d.Send("ACK", "")
}

func TestRejectedCodecIsFollowedByTheNext(t *testing.T) {
	onlyALaw := func(c *exchange.Config) { c.Codecs = []media.Codec{media.PCMA} }
	for _, setup := range []string{"fast-forward", "fast-backward", "delayed-forward"} {
		rig.Run(t, rig.Options{Media: fourCodecs, London: `, negotiate_codecs = false, setup = "` + setup + `"`, Exchange: onlyALaw}, func(r *rig.Rig) {
			d, call := toLondon(r, "18 0 8")
			bearerIs(r, call, media.PCMA)
			d.Bye()
		})
	}
}

func TestCodecFollowsAReinvite(t *testing.T) {
	all := func(c *exchange.Config) {
		c.Negotiate, c.Setup, c.Codecs = true, exchange.DelayedBackward, []media.Codec{media.PCMA, media.PCMU, media.G722, media.G729}
	}
	rig.Run(t, rig.Options{Media: fourCodecs, London: `, setup = "delayed-forward"`, Exchange: all}, func(r *rig.Rig) {
		d, call := toLondon(r, "0")
		bearerIs(r, call, media.PCMU)
		reinvite(d, "9") // it was in our list, as it converts
		bearerIs(r, call, media.G722)
		reinvite(d, "18") // it was not
		bearerIs(r, call, media.G729)

		_ = call.Modify(media.PCMA)
		d.Reply(d.Want("INVITE").Has("RTP/AVP 8 "), 200, rig.SDP("8"))
		bearerIs(r, call, media.PCMA)
		_ = call.Renegotiate(media.G729)
		d.Reply(d.Want("INVITE").Has("RTP/AVP 18 "), 488, "") // so the bearer has to come back
		bearerIs(r, call, media.PCMA)

		r.Exchanges[0].Misbehave(exchange.AnswerRejected)
		reinvite(d, "18")
		d.Reply(d.Want("INVITE").Has("RTP/AVP 8 "), 200, rig.SDP("8"))
		bearerIs(r, call, media.PCMA)
		r.Exchanges[0].Misbehave(exchange.StaySilent)
		reinvite(d, "0")
		d.OK("BYE").Has("cause=102")
		r.Exchanges[0].Misbehave(exchange.Behave)

		// An incoming call's bearer changes to whichever of its codecs SIP answers with.
		rig.Pass(20 * time.Second)
		call = rig.Must(r.Exchanges[0].Dial(rig.London, outside))
		d = r.Proxy.Called("INVITE")
		d.Request.Has("RTP/AVP 8 0 9 18 ")
		d.Respond(200, rig.SDP("18"))
		bearerIs(r, call, media.G729)
		d.Bye()
	})
}

func TestBearerWithNoNegotiationChangesOnlyIfItMust(t *testing.T) {
	both := func(c *exchange.Config) { c.Codecs = []media.Codec{media.PCMA, media.PCMU, media.G729} }
	rig.Run(t, rig.Options{Media: fourCodecs, Exchange: both}, func(r *rig.Rig) {
		d, call := toLondon(r, "8")
		reinvite(d, "0")
		bearerIs(r, call, media.PCMA)
		reinvite(d, "18")
		bearerIs(r, call, media.G729)
		r.Exchanges[0].Misbehave(exchange.IgnoreBearer)
		reinvite(d, "8")
		d.OK("BYE").Has("cause=47") // after T2
	})
}

func TestPreconditionsBecomeACOT(t *testing.T) {
	run(t, func(r *rig.Rig) {
		qos := func(state string) string {
			return rig.SDP("8", "a=curr:qos local "+state, "a=curr:qos remote none", "a=des:qos mandatory local sendrecv", "a=des:qos mandatory remote sendrecv")
		}
		d := r.Proxy.Call(rig.London, qos("none"), "Require: precondition", "Supported: 100rel")
		early := d.Want("183")
		d.Ask("PRACK", "200", "", "RAck: "+early.Header("RSeq")+" 1 INVITE")
		call := r.Incoming(0)
		cot := func() [2]bool { return [2]bool{call.Status().ExpectsCOT, call.Status().HadCOT} }
		rig.Equal(r, "the COT announced, and sent", cot, [2]bool{true, false})
		d.Ask("UPDATE", "200", qos("sendrecv"))
		rig.Equal(r, "the COT announced, and sent", cot, [2]bool{true, true})
		d.Bye()

		// It passes from trunk to trunk, as do SUS and RES.
		caller := rig.Must(r.Exchanges[1].Place(exchange.Attempt{From: rig.Paris, To: rig.London, COT: true}))
		call = r.Incoming(0)
		rig.Equal(r, "the COT announced, and sent", cot, [2]bool{true, false})
		caller.SendCOT()
		rig.Equal(r, "the COT announced, and sent", cot, [2]bool{true, true})
		call.Answer()
		call.Suspend()
		rig.Equal(r, "suspended", func() bool { return caller.Status().Suspended }, true)
		call.Resume()
		rig.Equal(r, "suspended", func() bool { return caller.Status().Suspended }, false)
		call.Suspend()
		rig.Pass(181 * time.Second)
		rig.Equal(r, "the cause", func() bicc.CauseValue { return caller.Status().Cause }, 102)
	})
}

func TestOverlapDialling(t *testing.T) {
	rig.Run(t, rig.Options{London: ", overlap = true"}, func(r *rig.Rig) {
		x := r.Exchanges[0]
		call := rig.Must(x.Dial(rig.London, "555"))
		rig.Pass(3 * time.Second)
		_ = call.SendDigits("0100", false)
		plays(r, r.MTA.Line(1), ncs.Ringing)
		call.Release(16)

		for complete, wait := range map[bool]time.Duration{true: 0, false: 4 * time.Second} {
			call = rig.Must(x.Dial(rig.London, "2"))
			rig.Pass(14 * time.Second)
			began := time.Now()
			_ = call.SendDigits(outside[1:], complete)
			d := r.Proxy.Called("INVITE")
			d.Request.Has("INVITE sip:" + outside + "@")
			if d.Respond(486, ""); time.Since(began) != wait {
				r.Errorf("the call went out after %v", time.Since(began))
			}
		}
		call = rig.Must(x.Dial(rig.London, "20"))
		rig.Pass(16 * time.Second)
		rig.Equal(r, "the cause", func() bicc.CauseValue { return call.Status().Cause }, 28)
	})
}

func TestNumbersAreRewritten(t *testing.T) {
	opts := rig.Options{London: `, strip = 2, add = "0", strip_incoming = 1, add_incoming = "555"`, Settings: "[emergency]\nroutes = \"london\"\n"}
	rig.Run(t, opts, func(r *rig.Rig) {
		for dialled, want := range map[string]string{rig.London: "02079460000", "112": "112"} {
			phone := r.Pickup(1, dialled)
			rig.Equal(r, "the called number", func() string { return r.Incoming(0).Status().To }, want)
			hangUp(phone)
		}
		call := rig.Must(r.Exchanges[0].Dial(rig.London, "90100"))
		plays(r, r.MTA.Line(1), ncs.Ringing)
		call.Release(16)
	})
}

func TestCausesByQ1912(t *testing.T) {
	rig.Run(t, rig.Options{London: `, causes = "q1912.5"`}, func(r *rig.Rig) {
		for cause, status := range map[bicc.CauseValue]string{1: "404", 3: "500", 18: "480", 21: "480", 34: "480", 41: "500", 65: "500", 127: "480"} {
			d := r.Proxy.Call(rig.London, rig.SDP("0"))
			r.Incoming(0).Release(cause)
			d.Want(status).Has(fmt.Sprintf("cause=%d\r\n", cause))
		}
		for status, want := range map[int]bicc.CauseValue{404: 1, 403: 127, 480: 20, 486: 17, 503: 127} {
			call := rig.Must(r.Exchanges[0].Dial(rig.London, outside))
			r.Proxy.Called("INVITE").Respond(status, "")
			rig.Equal(r, fmt.Sprint("the cause for ", status), func() bicc.CauseValue { return call.Status().Cause }, want)
		}
		d := r.Proxy.Call(rig.London, rig.SDP("0"))
		call := r.Incoming(0)
		d.Send("CANCEL", "").Want("487")
		rig.Equal(r, "the cause for CANCEL", func() bicc.CauseValue { return call.Status().Cause }, 31)
	})
}

func TestNextTrunkTakesTheCall(t *testing.T) {
	const spare = `{name = "spare", transport = "tcp", connect = "127.0.0.1:2910", opc = 100, dpc = 210, cics = "1-3", prefixes = ["44"], blocked = "1"}`
	rig.Run(t, rig.Options{Trunks: spare}, func(r *rig.Rig) {
		first, second := r.Exchanges[0], r.NewExchange(2910, exchange.Config{OPC: 210, FirstCIC: 1, LastCIC: 3})
		rig.Pass(3 * time.Second)
		rig.Equal(r, "the CICs that we have blocked", func() int { return second.Stats().Blocked }, 1)
		overflows := func(fail, mend func()) {
			r.Helper()
			fail()
			rig.Pass(0)
			d := r.Proxy.Call(rig.London, rig.SDP("0"))
			rig.Must(second.Accept(r.Context())).Answer()
			d.Want("200")
			d.Send("ACK", "").Bye()
			mend()
			rig.Pass(20 * time.Second)
			d, _ = toLondon(r, "0")
			d.Bye()
		}
		overflows(func() { first.Block(1, 1000, bicc.Maintenance) }, func() { first.Unblock(1, 1000, bicc.Maintenance) })
		for _, fault := range []exchange.Fault{exchange.StaySilent, exchange.AnswerConfused} {
			overflows(func() { first.Misbehave(fault) }, func() { first.Misbehave(exchange.Behave) })
		}

		d := r.Proxy.Call(rig.London, rig.SDP("0")) // a busy subscriber is busy on every trunk
		r.Incoming(0).Release(17)
		d.Want("486")

		for _, end := range []func(*exchange.Call){
			(*exchange.Call).Reset,
			func(*exchange.Call) { first.ResetGroup() },
			func(*exchange.Call) { first.Block(1, 1000, bicc.HardwareFailure) },
		} {
			d, call := toLondon(r, "0")
			end(call)
			d.OK("BYE").Has("cause=41")
		}
		if trunk := r.Bridge().Trunks()[0]; trunk.Blocked != 1000 || trunk.Busy != 0 {
			r.Errorf("the trunk: %+v", trunk)
		}
	})
}
