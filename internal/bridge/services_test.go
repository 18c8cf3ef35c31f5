package bridge_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/ncs/mta"
	"github.com/tandemgw/tandem/internal/test/rig"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/plugin"
)

const (
	line3   = "5550102"
	outside = "2025550177" // the number that the proxy calls from, too
)

// subscribe returns four lines. Each setting is "column=value" for the first, or "2:column=value" for another.
func subscribe(settings ...string) rig.Options {
	header, rows := []string{"number", "endpoint", "address", "name"}, make([]map[string]string, 4)
	for i := range rows {
		rows[i] = map[string]string{
			"number": fmt.Sprint(5550100 + i), "endpoint": fmt.Sprintf("aaln/%d@mta1.example.net", i+1), "address": "127.0.0.3", "name": fmt.Sprint("Line ", i+1),
		}
	}
	for _, setting := range settings {
		row := 0
		if setting[1] == ':' {
			row, setting = int(setting[0]-'1'), setting[2:]
		}
		column, value, given := strings.Cut(setting, "=")
		if !given {
			value = "yes"
		}
		if rows[row][column] = value; !slices.Contains(header, column) {
			header = append(header, column)
		}
	}
	csv := strings.Join(header, ",")
	for _, row := range rows {
		csv += "\n"
		for _, column := range header {
			csv += `"` + row[column] + `",`
		}
	}
	return rig.Options{Lines: csv}
}

func dial(phone *mta.Line, steps ...string) {
	for _, keys := range steps {
		rig.Pass(100 * time.Millisecond)
		phone.Dial(keys)
	}
	rig.Pass(100 * time.Millisecond)
}

func flash(phone *mta.Line) {
	phone.Flash()
	rig.Pass(time.Second)
}

func hangUp(phones ...*mta.Line) {
	for _, phone := range phones {
		phone.HangUp()
	}
	rig.Pass(time.Second)
}

func lift(phone *mta.Line) *mta.Line {
	phone.Lift()
	rig.Pass(time.Second)
	return phone
}

// set dials star codes, and expects the confirmation.
func set(r *rig.Rig, line int, steps ...string) {
	r.Helper()
	phone := lift(r.MTA.Line(line))
	dial(phone, steps...)
	plays(r, phone, ncs.StutterTone)
	hangUp(phone)
}

// reinvited answers the re-INVITE that holds a call or takes it back.
func reinvited(d *rig.Dialog, texts ...string) {
	d.Reply(d.Want("INVITE").Has(texts...), 200, rig.SDP("0"))
}

func restartPlugin(r *rig.Rig) {
	r.BreakPlugin()
	rig.Pass(10 * time.Second)
}

func callsAre(r *rig.Rig, want ...string) {
	r.Helper()
	rig.Equal(r, "the calls", func() string {
		var all []string
		for _, c := range r.Bridge().Calls() {
			all = append(all, c.From+">"+c.To+" "+c.State)
		}
		return strings.Join(all, ", ")
	}, strings.Join(want, ", "))
}

func TestCallerID(t *testing.T) {
	rig.Run(t, subscribe("time_zone=Asia/Tokyo", `2:name=Zoë ""Z"", Großmann`, "3:hide_number"), func(r *rig.Rig) {
		phone := r.MTA.Line(1)
		shows := func(number, name string) {
			r.Helper()
			rig.Equal(r, "the display", func() string { return phone.Status().CallerNumber + "|" + phone.Status().CallerName }, number+"|"+name)
			hangUp(r.MTA.Line(2), r.MTA.Line(3))
		}
		r.Pickup(2, rig.Line1)
		rig.Equal(r, "the time", func() string { return phone.Status().CallerTime }, "01/01/09/00") // fake time starts at midnight UTC
		shows(rig.Line2, `Zoe "Z", Grossmann`)
		r.Pickup(2, "*67"+rig.Line1)
		shows("P", "P")
		r.Pickup(2, rig.Line1) // *67 was for one call
		shows(rig.Line2, `Zoe "Z", Grossmann`)
		r.Pickup(3, rig.Line1)
		shows("P", "P")
		dial(lift(r.MTA.Line(3)), "*82", rig.Line1+"#")
		shows(line3, "Line 3")

		d := r.Proxy.Call(rig.Line1, rig.SDP("0"), "From: <sip:alice@example.net>;tag=1", "Alert-Info: <http://127.0.0.1/Bellcore-dr3>")
		d.Want("180")
		plays(r, phone, "r3")
		shows("O", "O")
		d.Want("480")

		r.Pickup(2, "*67"+outside)
		d = r.Proxy.Called("INVITE")
		d.Request.Has("Privacy: id", "anonymous.invalid", "!"+rig.Line2)
		d.Respond(486, "")
	})
}

func TestCallWaiting(t *testing.T) {
	rig.Run(t, subscribe("call_waiting"), func(r *rig.Rig) {
		phone, first := r.MTA.Line(1), r.Answered()
		second := r.Pickup(2, rig.Line1)
		plays(r, second, ncs.RingbackTone)
		rig.Pass(time.Minute) // the tone is played again when it times out
		plays(r, phone, ncs.WaitingTone1)
		rig.Equal(r, "the display", func() string { return phone.Status().CallerName }, "Line 2")
		plays(r, r.Pickup(3, rig.Line1), ncs.BusyTone)

		flash(phone)
		reinvited(first, "a=sendonly")
		plays(r, phone, "")
		plays(r, second, "")
		flash(phone)
		reinvited(first, "!a=sendonly")

		hangUp(phone) // with line 2 still on hold
		first.OK("BYE")
		plays(r, phone, ncs.Ringing)
		plays(r, lift(phone), "")
		callsAre(r, "5550101>5550100 answered")
		hangUp(phone, second, r.MTA.Line(3))

		// A call that is still waiting rings when the subscriber hangs up.
		first = r.Answered()
		r.Pickup(2, rig.Line1)
		first.Bye()
		hangUp(phone)
		plays(r, phone, ncs.Ringing)
		hangUp(second)
		plays(r, phone, "")
	})
}

func TestCallWaitingIsOffUnlessItIsOn(t *testing.T) {
	rig.Run(t, subscribe("call_waiting"), func(r *rig.Rig) {
		phone := lift(r.MTA.Line(1))
		dial(phone, "*70", rig.Line2+"#")
		lift(r.MTA.Line(2))
		r.Proxy.Call(rig.Line1, rig.SDP("0")).Want("486")
		r.Proxy.Call(rig.Line2, rig.SDP("0")).Want("486")
		flash(r.MTA.Line(2))
		plays(r, r.MTA.Line(2), "")
		hangUp(phone, r.MTA.Line(2))

		r.Pickup(1, rig.Line2)
		lift(r.MTA.Line(2))
		waiting := r.Pickup(3, rig.Line1)
		plays(r, waiting, ncs.RingbackTone)
		hangUp(waiting)
		plays(r, phone, "")
		flash(phone)
		dial(phone, "*70") // in the middle of a call, to which it returns
		plays(r, phone, "")
		plays(r, r.Pickup(3, rig.Line1), ncs.BusyTone)
	})
}

func TestHeldCallThatIsForgotten(t *testing.T) {
	rig.Run(t, subscribe("three_way"), func(r *rig.Rig) {
		phone, d := r.MTA.Line(1), r.Answered()
		flash(phone)
		reinvited(d, "a=sendonly")
		plays(r, phone, ncs.DialTone)
		rig.Pass(50 * time.Second) // dial tone and reorder end in the held call, and not in the howler
		reinvited(d, "!a=sendonly")
		flash(phone)
		reinvited(d, "a=sendonly")
		hangUp(phone)
		plays(r, phone, ncs.Ringing)
		d.OK("BYE").Has("cause=19")
		plays(r, phone, "")
	})
}

func TestThreeWay(t *testing.T) {
	conference := func(r *rig.Rig) (phone, third *mta.Line, d *rig.Dialog) {
		phone, d = r.MTA.Line(1), r.Answered()
		flash(phone)
		reinvited(d, "a=sendonly")
		dial(phone, rig.Line2+"#")
		plays(r, phone, ncs.RingbackTone)
		third = lift(r.MTA.Line(2))
		flash(phone)
		reinvited(d, "!a=sendonly")
		return phone, third, d
	}
	rig.Run(t, subscribe("three_way"), func(r *rig.Rig) {
		phone, third, d := conference(r)
		flash(phone) // drops the third party
		plays(r, third, ncs.ReorderTone)
		callsAre(r, outside+">5550100 answered")
		d.Bye()
		hangUp(phone, third)

		_, _, d = conference(r)
		d.Bye()
		plays(r, phone, "")
		callsAre(r, "5550100>5550101 answered")
		hangUp(phone, third)

		_, _, d = conference(r)
		hangUp(phone) // it has no transfer
		d.OK("BYE")
		plays(r, third, ncs.ReorderTone)
	})
	rig.Run(t, subscribe("three_way", "transfer"), func(r *rig.Rig) {
		phone, third, d := conference(r)
		hangUp(phone)
		callsAre(r, outside+">5550101 answered")
		lineIs(r, 0, plugin.LineIdle)
		hangUp(third)
		d.OK("BYE")
		if all := r.Records(); len(all) != 3 || fmt.Sprint(all[0].Follows) != fmt.Sprint([]string{all[2].ID, all[1].ID}) {
			r.Errorf("records: %+v", all)
		}
	})
}

func TestTransferBeforeTheAnswer(t *testing.T) {
	rig.Run(t, subscribe("transfer", "barred=33", "2:forward_no_answer="+line3), func(r *rig.Rig) {
		phone, d := r.MTA.Line(1), r.Answered()
		flash(phone)
		reinvited(d, "a=sendonly")
		dial(phone, rig.Paris+"#")
		plays(r, phone, ncs.ReorderTone)
		flash(phone)
		reinvited(d, "!a=sendonly")
		flash(phone)
		reinvited(d, "a=sendonly")
		dial(phone, rig.Line2+"#")
		hangUp(phone)
		reinvited(d, "!a=sendonly")
		callsAre(r, outside+">5550101 alerting")
		rig.Pass(20 * time.Second)
		lift(r.MTA.Line(3))
		callsAre(r, outside+">5550102 answered")
		d.Bye()
	})
}

func TestForwardingAlways(t *testing.T) {
	rig.Run(t, subscribe("forwarding", "2:forwarding", "barred=900 +33"), func(r *rig.Rig) {
		phone := lift(r.MTA.Line(1))
		for _, refused := range []string{"9005550100", rig.Paris, rig.Line1} {
			dial(phone, "*72")
			plays(r, phone, ncs.DialTone)
			dial(phone, refused+"#")
			plays(r, phone, ncs.ReorderTone)
			hangUp(phone)
			lift(phone)
		}
		hangUp(phone)
		set(r, 1, "*72", "2025550199#")
		restartPlugin(r)
		in, out := r.Proxy.Call(rig.Line1, rig.SDP("0")), r.Proxy.Called("INVITE")
		out.Request.Has("INVITE sip:2025550199@", `From: "Ann" <sip:2025550177@`, "Diversion: <sip:5550100@", "reason=unconditional")
		out.Respond(200, rig.SDP("0"))
		in.Want("200")
		in.Send("ACK", "").Bye()
		out.OK("BYE")
		rig.Pass(time.Second)
		summary := func(c bridge.Call) string { return fmt.Sprint(c.To, " ", c.Cause, " ", len(c.Follows)) }
		if all := r.Records(); len(all) != 2 || summary(all[0]) != "2025550199 16 1" || summary(all[1]) != "5550100 23 0" {
			r.Errorf("records: %+v", all)
		}

		set(r, 1, "*72"+rig.Line2+"#")
		set(r, 2, "*72"+rig.Line1+"#")
		r.Proxy.Call(rig.Line1, rig.SDP("0")).Want("483")
		set(r, 1, "*73")
		r.Pickup(3, rig.Line2)
		plays(r, phone, ncs.Ringing)
	})
}

func TestConditionalForwarding(t *testing.T) {
	opts := subscribe("forwarding", "forward_busy="+rig.London, "4:endpoint=aaln/1@off.example.net", "4:address=127.0.0.9", "4:forward_unreachable="+line3)
	opts.Settings = "[services]\nno_answer = \"10s\"\nforward_no_answer = \"*61*\"\n"
	rig.Run(t, opts, func(r *rig.Rig) {
		phone, third := r.MTA.Line(1), r.MTA.Line(3)
		for range 2 { // the second time, it is known to be unreachable
			caller := r.Pickup(2, "5550103")
			if third.Status().Signal == "" {
				rig.Pass(40 * time.Second)
			}
			plays(r, third, ncs.Ringing)
			hangUp(caller)
		}

		set(r, 1, "*61*", line3+"#")
		caller := r.Pickup(2, rig.Line1)
		rig.Pass(9 * time.Second)
		plays(r, phone, ncs.Ringing)
		rig.Pass(2 * time.Second)
		plays(r, phone, "")
		plays(r, third, ncs.Ringing)
		hangUp(caller)

		lift(phone)
		r.Pickup(2, rig.Line1)
		if s := r.Incoming(0).Status(); s.From != rig.Line2 || s.To != rig.London {
			r.Errorf("the exchange got %+v", s)
		}
	})
}

func TestScreening(t *testing.T) {
	rig.Run(t, subscribe("do_not_disturb", "reject_anonymous", "block_caller", "return_call"), func(r *rig.Rig) {
		phone, anonymous := r.MTA.Line(1), "Privacy: id"
		rings := func(headers ...string) {
			r.Helper()
			d := r.Proxy.Call(rig.Line1, rig.SDP("0"), headers...)
			d.Want("180")
			d.Bye()
		}
		set(r, 1, "*78")
		restartPlugin(r)
		r.Proxy.Call(rig.Line1, rig.SDP("0")).Want("486")
		set(r, 1, "*79")
		rings(anonymous)
		plays(r, r.Pickup(1, "*69"), ncs.ReorderTone)
		hangUp(phone)

		set(r, 1, "*77")
		r.Proxy.Call(rig.Line1, rig.SDP("0"), anonymous).Want("433")
		rings()
		set(r, 1, "*87")
		r.Pickup(1, "*69")
		back := r.Proxy.Called("INVITE")
		back.Request.Has("INVITE sip:" + outside + "@")
		back.Respond(486, "")
		hangUp(phone)

		set(r, 1, "*60")
		r.Proxy.Call(rig.Line1, rig.SDP("0")).Want("403")
		hangUp(r.Pickup(2, rig.Line1))
		set(r, 1, "*80")
		rings()

		r.Pickup(2, "*78") // it has no such service, so the code is just a number
		r.Proxy.Called("INVITE").Respond(404, "")
	})
}

func TestPickupAndHotLine(t *testing.T) {
	rig.Run(t, subscribe("pickup_group=Sales", "2:pickup_group=sales", "3:pickup_group=stores", "4:hot_line="+line3), func(r *rig.Rig) {
		d := r.Proxy.Call(rig.Line1, rig.SDP("0"))
		d.Want("180")
		stranger := r.Pickup(3, "*8")
		plays(r, stranger, ncs.ReorderTone)
		hangUp(stranger)
		dial(lift(r.MTA.Line(2)), "*8#")
		d.Want("200")
		plays(r, r.MTA.Line(1), "")
		callsAre(r, outside+">5550101 answered")
		d.Send("ACK", "").Bye()

		plays(r, lift(r.MTA.Line(4)), ncs.RingbackTone)
		plays(r, stranger, ncs.Ringing)
	})
}

func TestBarringKnowsEverySpelling(t *testing.T) {
	opts := subscribe("barred=011; 1900, 976")
	opts.Settings = "[dialplan]\ncountry = \"1\"\narea = \"202\"\n"
	rig.Run(t, opts, func(r *rig.Rig) {
		for _, number := range []string{"011" + rig.London, "19005550100", "9005550100", "01119005550100", "9765555", "2029765555", "*679005550100"} {
			plays(r, r.Pickup(1, number), ncs.ReorderTone)
			hangUp(r.MTA.Line(1))
			rig.Equal(r, "the cause for "+number, func() int { return r.Records()[0].Cause }, 52)
		}
		began := time.Now()
		dial(lift(r.MTA.Line(1)), "3015550100") // a whole number needs no #
		d := r.Proxy.Called("INVITE")
		if d.Respond(486, ""); time.Since(began) > 2*time.Second {
			r.Errorf("the number went out after %v", time.Since(began))
		}
	})
}

func TestHeldCallThatTheLinePlacedRingsBack(t *testing.T) {
	rig.Run(t, subscribe("three_way", "forward_busy="+line3), func(r *rig.Rig) {
		phone, far := r.Pickup(1, rig.Line2), lift(r.MTA.Line(2))
		flash(phone)
		hangUp(phone)
		plays(r, phone, ncs.Ringing)
		plays(r, lift(phone), "")
		plays(r, far, "")
		callsAre(r, "5550100>5550101 answered")
	})
}

func TestTappingTheHookGivesDialTone(t *testing.T) {
	rig.Run(t, subscribe(), func(r *rig.Rig) {
		phone := r.Pickup(1, rig.Line1)
		plays(r, phone, ncs.BusyTone)
		flash(phone)
		plays(r, phone, ncs.DialTone)
		dial(phone, rig.Line2+"#")
		flash(phone)
		plays(r, phone, ncs.DialTone)
		callsAre(r)
	})
}

func TestStarCodesHideNoNumber(t *testing.T) {
	rig.Run(t, subscribe("forwarding", "barred=1900"), func(r *rig.Rig) {
		phone := r.Pickup(1, "*7019005550100") // the provider would drop the code, and connect it
		plays(r, phone, ncs.ReorderTone)
		hangUp(phone)
		dial(lift(phone), "*72", "*73")
		plays(r, phone, ncs.ReorderTone)
	})
}

func TestEchoTestIsNotTransferred(t *testing.T) {
	opts := subscribe("transfer")
	opts.Settings = "[services]\necho_test = \"*43\"\n"
	rig.Run(t, opts, func(r *rig.Rig) {
		phone := lift(r.MTA.Line(1))
		dial(phone, "*43")
		flash(phone)
		dial(phone, "*43")
		hangUp(phone) // nobody would be left to end the call
		rig.Pass(2 * time.Minute)
		callsAre(r)
	})
}

func TestWaitingMessageLightsTheLampAndStuttersTheDialTone(t *testing.T) {
	run(t, func(r *rig.Rig) {
		phone := r.MTA.Line(1)
		lamp := func() bool { return phone.Status().Lamp }
		done(r, r.Gateway.SetMessageWaiting(r.Context(), rig.Line1, true))
		rig.Equal(r, "the lamp", lamp, true)
		r.MTA.Restart()
		rig.Pass(time.Second)
		rig.Equal(r, "the lamp after a restart", lamp, true)
		plays(r, lift(phone), ncs.StutterTone)
		hangUp(phone)
		done(r, r.Gateway.SetMessageWaiting(r.Context(), rig.Line1, false))
		rig.Equal(r, "the lamp", lamp, false)
		plays(r, lift(phone), ncs.DialTone)
	})
}

func TestOneSubscribersChoiceIsNotAnothers(t *testing.T) {
	rig.Run(t, rig.Options{Lines: "number,endpoint,address,do_not_disturb\n5550100,aaln/1@mta1.example.net,127.0.0.3,yes\n5550101,aaln/2@mta1.example.net,127.0.0.3,yes\n"}, func(r *rig.Rig) {
		dial(lift(r.MTA.Line(1)), "*78")
		hangUp(r.MTA.Line(1))
		r.Proxy.Call(rig.Line1, rig.SDP("0")).Want("486")
		call := r.Proxy.Call(rig.Line2, rig.SDP("0"))
		call.Want("180")
		call.Send("CANCEL", "").Want("487")
	})
}
