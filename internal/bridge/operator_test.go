package bridge_test

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/test/rig"
	"github.com/tandemgw/tandem/ncs"
)

func refused(r *rig.Rig, err error, why string) {
	r.Helper()
	if err == nil || !strings.Contains(err.Error(), why) {
		r.Errorf("got %v, want a refusal with %q", err, why)
	}
}

func done(r *rig.Rig, err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
	rig.Pass(time.Second)
}

func TestWhyALineIsDead(t *testing.T) {
	run(t, func(r *rig.Rig) {
		g := r.Bridge()
		if audit := rig.Must(g.AuditLine(r.Context(), "555-0100")); audit.Code != ncs.CodeOK || audit.EventStates != "hu" || !strings.Contains(audit.NotifiedEntity, "127.0.0.1") {
			r.Errorf("the audit: %+v", audit)
		}
		mend := cutOff(r, everything)
		_, err := g.AuditLine(r.Context(), rig.Line1)
		refused(r, err, "AUEP to 127.0.0.3:2427")
		rig.Pass(time.Minute)
		if d := rig.Must(g.Line(rig.Line1)); d.State != "unreachable" || !strings.Contains(d.Fault, "127.0.0.3:2427") || time.Since(d.Heard) < time.Minute {
			r.Errorf("the line: %+v", d)
		}
		mend()
		done(r, g.ResetLine(rig.Line1))
		lift(r.MTA.Line(1))
		rig.Pass(3 * time.Minute)
		rig.Equal(r, "the fault", func() string { return rig.Must(g.Line(rig.Line1)).Fault }, "the telephone has been left off hook")
		if _, err := g.Line("5550199"); !errors.Is(err, bridge.ErrNotFound) {
			r.Errorf("an unknown line gave %v", err)
		}
	})
}

func TestSearchingLines(t *testing.T) {
	run(t, func(r *rig.Rig) {
		lift(r.MTA.Line(2))
		for filter, want := range map[bridge.LineFilter]int{
			{Search: "555-01"}: 2, {Search: "0101"}: 1, {Search: "KITCH"}: 1, {Search: "AALN/1"}: 1, {Search: "x y"}: 0, {State: "off-hook"}: 1, {Search: "Front", State: "off-hook"}: 0,
		} {
			rig.Equal(r, fmt.Sprint(filter), func() int { return len(r.Bridge().Lines(filter)) }, want)
		}
	})
}

func TestResetSparesOnlyAnEmergencyCall(t *testing.T) {
	run(t, func(r *rig.Rig) {
		d := r.Answered()
		done(r, r.Bridge().ResetLine(rig.Line1))
		d.OK("BYE")
		plays(r, r.MTA.Line(1), ncs.DialTone)
		hangUp(r.MTA.Line(1))

		r.Pickup(1, "112")
		d = r.Proxy.Called("INVITE")
		d.Respond(200, rig.SDP("0"))
		rig.Pass(time.Second)
		refused(r, r.Bridge().ResetLine(rig.Line1), "emergency")
		done(r, r.Bridge().Hangup(r.Bridge().Calls()[0].ID))
		d.OK("BYE")
		for _, record := range r.Records() {
			rig.Equal(r, "who ended it", func() string { return string(record.EndedBy) }, "operator")
		}
	})
}

func TestALineIsTestedWithoutRinging(t *testing.T) {
	run(t, func(r *rig.Rig) {
		g, phone := r.Bridge(), r.MTA.Line(1)
		packets := 0
		r.Net.Filter(func(from, to netip.AddrPort, data []byte) bool {
			if from.Port() != 29998 {
				return true
			}
			if packets++; packets%10 != 0 {
				r.Net.DeliverLate(from, to, data, time.Duration(30+packets%2*4)*time.Millisecond)
			}
			return false
		})
		time.AfterFunc(time.Second, func() {
			if s := phone.Status(); s.Signal != "" || s.Connections != 1 {
				r.Errorf("during the test: %+v", s)
			}
			_, _ = g.AuditLine(r.Context(), rig.Line1) // which must not take the connection for a stale one
		})
		got := rig.Must(g.TestLine(r.Context(), rig.Line1, 4*time.Second))
		if got.Sent != 200 || got.LossPercent != 10 || got.DelayMS < 32 || got.DelayMS > 33 || got.MaxDelayMS != 34 || got.JitterMS < 3 || got.JitterMS > 4 {
			r.Errorf("the result: %+v", got)
		}
		rig.Equal(r, "its connections", func() int { return phone.Status().Connections }, 0)

		time.AfterFunc(time.Second, phone.Lift)
		_, err := g.TestLine(r.Context(), rig.Line1, 0)
		refused(r, err, "has become off-hook")
		plays(r, phone, ncs.DialTone)
		_, err = g.TestLine(r.Context(), rig.Line1, 0)
		refused(r, err, "needs it idle")
	})
}

func circuitsAre(r *rig.Rig, want string) {
	r.Helper()
	rig.Equal(r, "the CICs", func() string { return fmt.Sprint(rig.Must(r.Bridge().Circuits("london"))) }, want)
}

func TestBlockingCICs(t *testing.T) {
	rig.Run(t, rig.Options{London: `, blocked = ["991-1000"]`}, func(r *rig.Rig) {
		d, _ := toLondon(r, "0")
		done(r, r.Bridge().Block("london", 1, 100, true))
		done(r, r.Bridge().Block("london", 41, 50, false))
		r.Exchanges[0].Block(500, 509, bicc.Maintenance)
		const rest = "{41 50 idle} {51 100 blocked} {101 499 idle} {500 509 blocked-by-peer} {510 990 idle} {991 1000 blocked}]"
		circuitsAre(r, "[{1 1 busy} {2 40 blocked} "+rest)
		refused(r, r.Bridge().Block("london", 990, 995, false), "the settings block")
		refused(r, r.Bridge().Block("london", 990, 1001, true), "not a range")
		d.Bye()
		restartPlugin(r)
		rig.Pass(time.Second)
		circuitsAre(r, "[{1 40 blocked} "+rest)
		rig.Equal(r, "blocked at the exchange", func() int { return r.Exchanges[0].Stats().Blocked }, 110)
	})
}

func TestDrainingCanBeUndone(t *testing.T) {
	run(t, func(r *rig.Rig) {
		d := r.Answered()
		done(r, r.Bridge().Drain(true))
		r.Proxy.Call(rig.Line2, rig.SDP("0")).Want("503")
		rig.Equal(r, "ready", func() bool { return r.Bridge().Status().Ready }, false)
		d.Bye()
		done(r, r.Bridge().Drain(false))
		d, _ = toLondon(r, "0")
		d.Bye()
	})
}

func TestEveryAttemptHasARecord(t *testing.T) {
	rig.Run(t, rig.Options{Settings: "[records]\nlimit = 3"}, func(r *rig.Rig) {
		recordsAre := func(f bridge.RecordFilter, want string) {
			r.Helper()
			rig.Equal(r, fmt.Sprintf("%+v", f), func() string {
				var all []string
				for c, err := range r.Bridge().Records(f) {
					all = append(all, fmt.Sprint(rig.Must(c, err).To, " ", c.Cause, " ", c.EndedBy, " ", c.Seconds))
				}
				return strings.Join(all, ", ")
			}, want)
		}
		d := r.Answered()
		rig.Pass(10 * time.Second)
		d.Bye()
		middle := time.Now()
		r.Proxy.Call("5550199", rig.SDP("0")).Want("404")
		d = r.Proxy.Call(rig.London, rig.SDP("0"))
		r.Incoming(0).Release(17)
		d.Want("486")
		r.Proxy.Call(rig.Line2, rig.SDP("18")).Want("488")
		restartPlugin(r) // which trims the first

		const answered, unknown, busy, failed = "5550100 16 caller 10", "5550199 1 gateway 0", "442079460000 17 callee 0", "5550101 65 gateway 0"
		recordsAre(bridge.RecordFilter{}, failed+", "+busy+", "+unknown)
		reload(r, "tandem.toml", "limit = 3", "")
		hangUp(r.MTA.Line(1))
		later := time.Now()
		d = r.Answered()
		rig.Pass(10 * time.Second)
		d.Bye()
		recordsAre(bridge.RecordFilter{Answered: new(true)}, answered)
		recordsAre(bridge.RecordFilter{Since: later}, answered)
		recordsAre(bridge.RecordFilter{Since: middle, Until: later, Via: "line"}, failed)
		recordsAre(bridge.RecordFilter{Via: "london"}, busy)
		recordsAre(bridge.RecordFilter{Number: "555-0199"}, unknown)
		recordsAre(bridge.RecordFilter{Cause: 17, Answered: new(false)}, busy)
		all := r.Records()
		if c := rig.Must(r.Bridge().Call(all[0].ID)); c.FromName != "Ann" || c.Callee.Codec == "" || c.Callee.MTA == "" || !strings.Contains(all[1].Fault, "none of the codecs") {
			r.Errorf("the records: %+v", all)
		}
	})
}
