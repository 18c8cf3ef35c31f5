package bridge_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tandemgw/tandem/internal/bicc/exchange"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/test/rig"
	"github.com/tandemgw/tandem/ncs"
)

// patient is an exchange that keeps its calls while the association is down.
func patient(opts rig.Options) rig.Options {
	vary := opts.Exchange
	opts.Exchange = func(c *exchange.Config) {
		if c.Grace = time.Minute; vary != nil {
			vary(c)
		}
	}
	return opts
}

func crashTwice(r *rig.Rig) {
	restartPlugin(r)
	restartPlugin(r)
}

func recordsEnd(r *rig.Rig, want ...string) {
	r.Helper()
	rig.Pass(time.Second)
	rig.Equal(r, "the records", func() string {
		var all []string
		for _, c := range r.Records() {
			all = append(all, fmt.Sprint(c.Cause, " ", c.EndedBy))
		}
		return strings.Join(all, ", ")
	}, strings.Join(want, ", "))
}

func TestCallsOutliveThePlugin(t *testing.T) {
	rig.Run(t, patient(subscribe("three_way")), func(r *rig.Rig) {
		toLine := r.Answered()
		toTrunk, atExchange := toLondon(r, "0")
		fromTrunk := rig.Must(r.Exchanges[0].Dial(rig.London, rig.Line2))
		rig.Pass(time.Second)
		lift(r.MTA.Line(2))
		r.Pickup(3, "5550103")
		rig.Pass(time.Second)
		lift(r.MTA.Line(4))
		before := r.Bridge().Calls()

		crashTwice(r)
		r.Proxy.Never("INVITE", 5*time.Minute)
		if after := r.Bridge().Calls(); len(after) != 4 || after[0].ID != before[0].ID || !after[3].Answered.Equal(before[3].Answered) {
			r.Fatalf("before %+v, and after %+v", before, after)
		}
		linesAre(r, "5550100 in-call, 5550101 in-call, 5550102 in-call, 5550103 in-call")

		flash(r.MTA.Line(1))
		reinvited(toLine, "a=sendonly")
		restartPlugin(r)
		flash(r.MTA.Line(1))
		reinvited(toLine, "!a=sendonly")
		toTrunk.Ask("INVITE", "200", rig.SDP("0", "a=sendonly"))
		toTrunk.Send("ACK", "")
		rig.Equal(r, "held", func() bool { return atExchange.Status().Held }, true)
		restartPlugin(r)
		reinvite(toTrunk, "0")
		rig.Equal(r, "held", func() bool { return atExchange.Status().Held }, false)
		_ = atExchange.Modify(media.PCMA)
		toTrunk.Reply(toTrunk.Want("INVITE"), 200, rig.SDP("8"))
		bearerIs(r, atExchange, media.PCMA)

		hangUp(r.MTA.Line(1), r.MTA.Line(3))
		toLine.OK("BYE")
		toTrunk.Bye()
		fromTrunk.Release(16)
		recordsEnd(r, "16 caller", "16 caller", "16 caller", "16 callee")
	})
}

func TestTheDescriptionIsTheSameAfterARestart(t *testing.T) {
	run(t, func(r *rig.Rig) {
		offer := rig.SDP("0", "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:MDEyMzQ1Njc4OTAxMjM0NTY3ODkwMTIzNDU2Nzg5")
		d := r.Proxy.Call(rig.Line1, offer)
		d.Want("180")
		r.MTA.Line(1).Lift()
		first := d.Want("200").Has("a=crypto").Body
		d.Send("ACK", "")
		r.Downtime = time.Second
		r.BreakPlugin()
		if second := d.Ask("INVITE", "200", offer).Body; second != first { // it has waited for the restart
			r.Errorf("first:\n%s\nand then:\n%s", first, second)
		}
		d.Send("ACK", "").Bye()
	})
}

func TestHangingUpDuringTheGap(t *testing.T) {
	for who, ender := range map[string]string{"SIP": "caller", "line": "callee", "line, unheard": "callee", "exchange": "callee"} {
		t.Run(who, func(t *testing.T) {
			rig.Run(t, patient(rig.Options{}), func(r *rig.Rig) {
				d, call := toLondon(r, "0")
				if strings.HasPrefix(who, "line") {
					d.Bye()
					d = r.Answered()
				}
				r.Downtime = 3 * time.Second
				r.BreakPlugin()
				switch who {
				case "SIP":
					d.Bye()
				case "exchange":
					call.Release(16)
				case "line, unheard":
					defer cutOff(r, func(_ netip.AddrPort, text string) bool { return strings.Contains(text, "NTFY") })()
					fallthrough
				default:
					r.MTA.Line(1).HangUp()
				}
				if rig.Pass(4 * time.Second); who != "SIP" {
					d.OK("BYE").Has("cause=16")
				}
				if last := r.Records()[0]; last.Cause != 16 || string(last.EndedBy) != ender || !call.Status().Released {
					r.Errorf("the record is %+v, and the exchange has %+v", last, call.Status())
				}
			})
		})
	}
}

func TestCallsBeingSetUpAreReleased(t *testing.T) {
	rig.Run(t, patient(rig.Options{}), func(r *rig.Rig) {
		toLine, toTrunk := r.Proxy.Call(rig.Line1, rig.SDP("0")), r.Proxy.Call(rig.London, rig.SDP("0"))
		call, phone := r.Incoming(0), r.Pickup(2, outside)
		fromLine := r.Proxy.Called("INVITE")
		fromLine.Respond(180, "")
		rig.Pass(time.Second)
		r.BreakPlugin()
		toLine.Want("503")
		toTrunk.Want("503")
		fromLine.OK("CANCEL")
		fromLine.Respond(487, "")
		rig.Pass(time.Second)
		plays(r, r.MTA.Line(1), "")
		plays(r, phone, ncs.DialTone)
		rig.Equal(r, "released at the exchange", func() bool { return call.Status().Released }, true)
		recordsEnd(r, "41 gateway", "41 gateway", "41 gateway")
	})
}

func TestANewHostClearsWhatIsLeft(t *testing.T) {
	rig.Run(t, patient(rig.Options{}), func(r *rig.Rig) {
		r.Pickup(1, rig.London)
		call := r.Incoming(0)
		call.Answer()
		rig.Pass(time.Minute)
		r.Downtime = 20 * time.Second
		r.BreakBoth()
		rig.Pass(21 * time.Second)
		recordsEnd(r, "41 gateway")
		if s := r.Records()[0].Seconds; s < 58 || s > 60 || !call.Status().Released || r.MTA.Line(1).Status().Connections != 0 {
			r.Errorf("it lasted %v s; the exchange has %+v, and the MTA %+v", s, call.Status(), r.MTA.Line(1).Status())
		}
	})
}

func TestACallThatHasLostItsLineIsReleased(t *testing.T) {
	for _, lose := range []func(*rig.Rig){
		func(r *rig.Rig) { r.Edit("lines.csv", "aaln/1", "aaln/3") },
		func(r *rig.Rig) { r.MTA.Restart() },
	} {
		run(t, func(r *rig.Rig) {
			d := r.Answered()
			r.BreakPlugin()
			lose(r)
			d.OK("BYE").Has("cause=41")
			r.MTA.Restart()
			recordsEnd(r, "41 gateway")
		})
	}
}

func TestARestartSurvivesAHalfEditedFile(t *testing.T) {
	for file, change := range map[string][]string{"lines.csv": {"aaln/2", "aaln/1"}, "tandem.toml": {"127.0.0.1:2727", rig.MTAAddr.String()}} {
		run(t, func(r *rig.Rig) {
			d := r.Answered()
			r.Edit(file, change...)
			restartPlugin(r)
			linesAre(r, "5550100 in-call, 5550101 idle")
			d.Bye()
		})
	}
}

func TestARestartSurvivesAnAddressThatAReloadHasNotTried(t *testing.T) {
	run(t, func(r *rig.Rig) {
		d := r.Answered()
		reload(r, "tandem.toml", "127.0.0.1:2727", rig.MTAAddr.String()) // which is in use
		restartPlugin(r)
		done(r, r.Gateway.Err())
		r.Proxy.Never("BYE", time.Minute)
		d.Bye()
	})
}

func TestServicesOutliveThePlugin(t *testing.T) {
	opts := subscribe("three_way", "transfer")
	opts.Settings = "[services]\necho_test = \"*43\"\n"
	rig.Run(t, opts, func(r *rig.Rig) {
		phone, d := r.MTA.Line(1), r.Answered()
		flash(phone)
		reinvited(d, "a=sendonly")
		restartPlugin(r)
		plays(r, phone, ncs.DialTone)
		dial(phone, rig.Line2+"#")
		lift(r.MTA.Line(2))
		restartPlugin(r)
		flash(phone) // all three
		reinvited(d, "!a=sendonly")
		crashTwice(r)
		callsAre(r, outside+">5550100 answered", "5550100>5550101 answered")
		hangUp(phone)
		crashTwice(r)
		callsAre(r, outside+">5550101 answered")
		d.Bye()
		recordsEnd(r, "16 caller", "16 gateway", "16 gateway")

		hangUp(r.MTA.Line(2))
		dial(lift(phone), "*43")
		restartPlugin(r)
		callsAre(r, "5550100>5550100 answered")
	})
}

func TestCallsOnGatewaysOutliveThePlugin(t *testing.T) {
	rig.Run(t, patient(withGateways(rig.Options{})), func(r *rig.Rig) {
		startBIWF(r, 0, "")
		d, call := toLondon(r, "0")
		r.Pickup(1, rig.London)
		r.Incoming(0).Answer()
		r.Proxy.Call(rig.London, rig.SDP("0")) // and one that is an orphan afterwards
		rig.Pass(time.Second)
		crashTwice(r)
		rig.Pass(time.Minute)
		gatewaysAre(r, "in-service 2, away 0")
		portsAre(r, 6)
		_ = call.Modify(media.PCMA)
		d.Reply(d.Want("INVITE"), 200, rig.SDP("8"))
		d.Bye()
		hangUp(r.MTA.Line(1))
		recordsEnd(r, "41 gateway", "16 caller", "16 caller")
		gatewaysAre(r, "in-service 0, away 0")
	})
}

func TestUpgradeUnderACall(t *testing.T) {
	run(t, func(r *rig.Rig) {
		d, old := r.Answered(), r.Bridge()
		r.Edit("lines.csv", "aaln/2", "aaln/1")
		refused(r, r.Gateway.Upgrade(r.Context(), "", ""), "lines.csv:3")
		rig.Equal(r, "the same plugin", func() bool { return r.Bridge() == old }, true)

		r.Edit("lines.csv", "5550101,aaln/1", "5550101,aaln/2")
		r.Edit("tandem.toml", "127.0.0.1:2727", rig.MTAAddr.String()) // which shows only when it starts
		refused(r, r.Gateway.Upgrade(r.Context(), "", ""), "in use")
		r.Edit("tandem.toml", rig.MTAAddr.String(), "127.0.0.1:2727")
		done(r, r.Gateway.Upgrade(r.Context(), "", ""))
		r.Proxy.Never("BYE", time.Minute)
		d.Bye()
		recordsEnd(r, "16 caller")
	})
}

// Run checks that nothing is left.
func TestCrashingAtAnyMoment(t *testing.T) {
	for seed := range seeds(3) {
		rig.Run(t, patient(rig.Options{NoSIP: true}), func(r *rig.Rig) {
			d := &dice{source: rand.New(rand.NewPCG(seed, 9))}
			var crashing sync.WaitGroup
			crashing.Go(func() {
				for range 34 {
					time.Sleep(time.Duration(500+d.roll(8000)) * time.Millisecond)
					r.Crash()
				}
			})
			answered := chaos(r, d.roll)
			crashing.Wait()
			hangUp(r.MTA.Line(1), r.MTA.Line(2))
			r.CheckIdle()
			for _, c := range r.Records() {
				if c.In == "host" && !c.Answered.IsZero() {
					answered--
				}
			}
			if answered > 0 {
				r.Errorf("%d answered calls have no record", answered)
			}
		})
	}
}
