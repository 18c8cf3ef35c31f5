package bridge_test

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tandemgw/tandem/internal/bicc/exchange"
	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/ncs/mta"
	"github.com/tandemgw/tandem/internal/test/rig"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/plugin"
)

// reload edits a file, and wants the gateway to take it.
func reload(r *rig.Rig, file string, changes ...string) (waiting []string) {
	r.Helper()
	r.Edit(file, changes...)
	waiting, err := r.Gateway.Reload(r.Context())
	if err != nil {
		r.Fatal(err)
	}
	rig.Pass(time.Second)
	return waiting
}

func callsUp(r *rig.Rig, want int) {
	r.Helper()
	rig.Equal(r, "the calls", func() int { return r.Bridge().Status().Calls }, want)
}

func linesAre(r *rig.Rig, want string) {
	r.Helper()
	rig.Equal(r, "the lines", func() string {
		var all []string
		states := map[plugin.LineState]int{}
		for _, l := range r.Bridge().Lines(bridge.LineFilter{}) {
			all = append(all, fmt.Sprint(l.Number, " ", l.State))
			states[l.State]++
		}
		for state, n := range r.Bridge().Status().Lines {
			if states[state] != n {
				all = append(all, fmt.Sprint("and ", n, " counted as ", state))
			}
		}
		return strings.Join(all, ", ")
	}, want)
}

const kitchen = "5550101,aaln/2@mta1.example.net,127.0.0.3,Kitchen\n"

func TestReloadAddsAndRemovesLines(t *testing.T) {
	run(t, func(r *rig.Rig) {
		d := r.Answered()
		reload(r, "lines.csv", kitchen, "5550102,aaln/3@mta1.example.net,127.0.0.3,Shed\n")
		linesAre(r, "5550100 in-call, 5550102 idle")
		if !r.Gateway.Owns(line3) || r.Gateway.Owns(rig.Line2) {
			r.Error("the host has the old numbers")
		}
		r.Proxy.Call(rig.Line2, rig.SDP("0")).Want("404")
		plays(r, lift(r.MTA.Line(3)), ncs.DialTone)
		plays(r, lift(r.MTA.Line(2)), "")

		reload(r, "lines.csv", "5550100,aaln/1", "5550103,aaln/4")
		linesAre(r, "5550103 idle, 5550102 off-hook")
		r.Proxy.Call(rig.Line1, rig.SDP("0")).Want("404")
		callsUp(r, 1) // that of the line that has gone
		hangUp(r.MTA.Line(1))
		d.OK("BYE")
		plays(r, lift(r.MTA.Line(1)), "")
		hangUp(r.MTA.Line(1))

		reload(r, "lines.csv", "5550103,aaln/4", "5550100,aaln/1")
		r.Answered().Bye()
	})
}

func TestALineKeepsItsCallThroughAnyChange(t *testing.T) {
	for _, change := range [][]string{
		{"5550100", "5550109"}, {"Front desk", "Reception"}, {"127.0.0.3,Front", "mta1.example.net,Front"},
		{"name\n", "name,profile\n", "desk", "desk,mgcp-1.0"}, {"name\n", "name,redirect\n", "desk", "desk,ca@[127.0.0.9]"},
	} {
		run(t, func(r *rig.Rig) {
			r.Net.SetHost("mta1.example.net", rig.MTAAddr.Addr())
			d := r.Answered()
			reload(r, "lines.csv", change...)
			rig.Pass(5 * time.Minute)
			callsUp(r, 1)
			hangUp(r.MTA.Line(1))
			d.OK("BYE")
			rig.Pass(time.Second)
			if got := r.MTA.Line(1).Status().NotifiedEntity; strings.Contains(got, "127.0.0.9") != strings.Contains(change[1], "redirect") {
				r.Errorf("after %q its call agent is %s", change, got)
			}
		})
	}
}

func TestChoicesDoNotFollowANumberToSomeoneElse(t *testing.T) {
	forwarded := func(r *rig.Rig, want bool) {
		r.Helper()
		rig.Equal(r, "forwarded", func() bool { return rig.Must(r.Bridge().Line(rig.Line1)).Forwarding.Always != "" }, want)
	}
	swap := []string{"aaln/1", "aaln/x", "aaln/2", "aaln/1", "aaln/x", "aaln/2"}
	rig.Run(t, subscribe("forwarding", "2:forwarding"), func(r *rig.Rig) {
		set(r, 1, "*72", outside+"#")
		reload(r, "lines.csv", "Line 1", "Renamed")
		forwarded(r, true)
		restartPlugin(r)
		forwarded(r, true)
		reload(r, "lines.csv", swap...)
		forwarded(r, false)
		reload(r, "lines.csv", swap...)
		forwarded(r, false)

		set(r, 1, "*72", outside+"#")
		r.Edit("lines.csv", swap...)
		restartPlugin(r)
		forwarded(r, false)
		set(r, 2, "*72", outside+"#")
		forwarded(r, true)
		if err := r.Bridge().ClearLine(rig.Line1); err != nil {
			r.Error(err)
		}
		restartPlugin(r)
		forwarded(r, false)
	})
}

func TestABadReloadChangesNothing(t *testing.T) {
	for _, bad := range []struct{ file, old, text, fault string }{
		{"lines.csv", "5550101", "5550100", "lines.csv:3: "},
		{"tandem.toml", `cics = "258-259"`, `cics = "9-1"`, "tandem.toml:"},
		{"tandem.toml", "[media]", "[dialplan]\ncountry = \"1\"\n[media]", "dialplan cannot change in a reload"},
		{"tandem.toml", `connect = "127.0.0.1:2907"`, `listen = "127.0.0.1:2905"`, "tandem.toml:"}, // that port is taken
	} {
		run(t, func(r *rig.Rig) {
			d, _ := toLondon(r, "0")
			r.Edit("tandem.toml", `["44"]`, `["45"]`)
			r.Edit(bad.file, bad.old, bad.text)
			if _, err := r.Gateway.Reload(r.Context()); !errors.Is(err, plugin.ErrSettings) || !strings.Contains(err.Error(), bad.fault) {
				r.Errorf("%s gave %v", bad.text, err)
			}
			linesAre(r, "5550100 idle, 5550101 idle")
			d.Bye()
			d, _ = toLondon(r, "0")
			d.Bye()
		})
	}
}

func TestReloadSaysWhatWaitsForARestart(t *testing.T) {
	run(t, func(r *rig.Rig) {
		got := reload(r, "tandem.toml", "2727", "2728", `timeout = "0s"`, "ports = \"30000-30100\"\ncodecs = [\"PCMA\"]")
		if want := []string{"media.ports", "ncs.listen"}; !slices.Equal(got, want) {
			r.Errorf("got %q, want %q", got, want)
		}
		r.Proxy.Call(rig.London, rig.SDP("0")).Want("488")
	})
}

func TestACommentChangesNothing(t *testing.T) {
	const sections = "[admin]\n[log]\nlevel = \"info\"\n[trace]\n[sip]\nlisten = \"127.0.0.1:5060\"\nproxy = \"127.0.0.2:5080\"\n"
	rig.Run(t, withGateways(rig.Options{Settings: sections}), func(r *rig.Rig) {
		startBIWF(r, 0, "")
		d, _ := toLondon(r, "0")
		if waiting := reload(r, "tandem.toml", "state =", "# which moves every line down\nstate ="); waiting != nil {
			r.Errorf("%q wait for a restart", waiting)
		}
		gatewaysAre(r, "in-service 1, away 0")
		d.Bye()
	})
}

func TestTrunksKeepTheirCallsThroughAnyChange(t *testing.T) {
	const (
		london = `{name = "london", transport = "tcp", connect = "127.0.0.1:2905", opc = 100, dpc = 200, cics = "1-1000", prefixes = ["44"]},`
		half   = `{name = "%s", links = ["london"], opc = 100, dpc = 200, cics = "%s", prefixes = ["44"]},`
	)
	for name, change := range map[string][]string{
		"set-up":    {`["44"]`, `["44"], setup = "delayed-backward", codecs = ["PCMA"]`},
		"more CICs": {`"1-1000", prefixes = ["44"]`, `"0-1000", prefixes = ["44"]`},
		"fewer":     {`"1-1000", prefixes = ["44"]`, `"200-300", prefixes = ["44"]`},
		"blocked":   {`["44"]`, `["44"], blocked = ["1-100"]`},
		"link":      {`["44"]`, `["44"], heartbeat = "9s"`},
		"moved":     {"127.0.0.1:2905", "127.0.0.1:2999"},
		"split":     {`cics = "1-1000", prefixes = ["44"]},`, `cics = "500-1000", prefixes = ["44"]},` + fmt.Sprintf(half, "low", "1-499")},
		"removed":   {london, ""},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *rig.Rig) {
				out, _ := toLondon(r, "0")
				in := rig.Must(r.Exchanges[0].Dial(rig.London, rig.Line1))
				rig.Pass(time.Second)
				lift(r.MTA.Line(1))
				reload(r, "tandem.toml", change...)
				rig.Pass(5 * time.Minute)
				callsUp(r, 2)
				if name == "removed" {
					r.Proxy.Call(rig.London, rig.SDP("0")).Want("404")
				} else {
					d, _ := toLondon(r, "0 8")
					d.Bye()
				}
				out.Bye()
				in.Release(16)
				callsUp(r, 0)
				rig.Pass(5 * time.Second)
				if _, err := r.Exchanges[0].Dial(rig.London, "1"); (name == "removed" || name == "moved") != (err != nil) {
					r.Errorf("a call from the exchange gave %v", err)
				}
			})
		})
	}
}

func TestReloadAddsATrunk(t *testing.T) {
	run(t, func(r *rig.Rig) {
		madrid := r.NewExchange(2910, exchange.Config{OPC: 210, FirstCIC: 1, LastCIC: 30})
		reload(r, "tandem.toml", "]\nncs", `{name = "madrid", transport = "tcp", connect = "127.0.0.1:2910", opc = 100, dpc = 210, cics = "1-30", prefixes = ["34"]}]`+"\nncs",
			"[media]", "[emergency]\nroutes = [\"madrid\"]\n[media]")
		for _, number := range []string{"34910000000", "112"} {
			d := r.Proxy.Call(number, rig.SDP("0"))
			rig.Must(madrid.Accept(r.Context())).Release(17)
			d.Want("486")
		}
	})
}

func TestTheHostWatchesReloads(t *testing.T) {
	rig.Run(t, rig.Options{NoSIP: true}, func(r *rig.Rig) {
		seen := make(chan string, 20)
		go func() {
			for l := range r.Gateway.WatchLines(r.Context()) {
				seen <- fmt.Sprint(l.Number, " ", l.State)
			}
		}()
		rig.Pass(time.Second)
		reload(r, "lines.csv", "5550101", "5550107")
		var got []string
		for len(seen) > 0 {
			got = append(got, <-seen)
		}
		if slices.Sort(got); fmt.Sprint(got) != "[5550100 idle 5550101 idle 5550101 removed 5550107 idle]" {
			r.Errorf("it saw %q", got)
		}
	})
}

func TestAStrangerIsListedUntilItHasALine(t *testing.T) {
	run(t, func(r *rig.Rig) {
		addr := netip.MustParseAddrPort("127.0.1.7:2427")
		newcomer := r.NewMTA(addr, "mta7.example.net")
		newcomer.Restart()
		rig.Pass(time.Second)
		if all := r.Bridge().Strangers(); len(all) != 1 || all[0].Domain != "mta7.example.net" || all[0].Address != addr {
			r.Errorf("strangers: %+v", all)
		}
		reload(r, "lines.csv", kitchen, kitchen+"5550107,aaln/1@mta7.example.net,dynamic,\n")
		plays(r, lift(newcomer.Line(1)), ncs.DialTone)
		rig.Equal(r, "strangers", func() int { return len(r.Bridge().Strangers()) }, 0)
	})
}

func TestMTAsAreNotSentToAnAddressThatWaitsForARestart(t *testing.T) {
	for _, name := range []string{"", `, name = "ca@[127.0.0.1]"`} { // which takes the port of listen
		rig.Run(t, rig.Options{NCS: name}, func(r *rig.Rig) {
			was := r.MTA.Line(1).Status().NotifiedEntity
			reload(r, "tandem.toml", "127.0.0.1:2727", "127.0.0.1:2728")
			plays(r, lift(r.MTA.Line(1)), ncs.DialTone)
			rig.Equal(r, "the call agent", func() string { return r.MTA.Line(1).Status().NotifiedEntity }, was)
		})
	}
}

func TestNarrowingAllowTakesADynamicLineFromItsAddress(t *testing.T) {
	rig.Run(t, rig.Options{Lines: rig.Lines + "5550102,aaln/1@roaming.example.net,dynamic\n"}, func(r *rig.Rig) {
		start := func(addr string) *mta.Line {
			m := r.NewMTA(netip.MustParseAddrPort(addr), "roaming.example.net")
			m.Restart()
			rig.Pass(time.Second)
			return m.Line(1)
		}
		first := start("127.0.1.200:2427")
		reload(r, "tandem.toml", "127.0.1.0/24", "127.0.1.128/25")
		lineIs(r, 2, plugin.LineIdle)
		d := r.Proxy.Call(line3, rig.SDP("0"))
		rig.Pass(time.Second)
		lift(first)
		d.Want("200")
		d.Send("ACK", "")

		reload(r, "tandem.toml", "127.0.1.128/25", "127.0.1.0/25")
		lineIs(r, 2, plugin.LineUnreachable)
		callsUp(r, 1)
		d.Bye()
		first.DeleteConnections() // which nobody will tell it to do
		hangUp(first)
		rig.Pass(time.Minute)
		r.Proxy.Call(line3, rig.SDP("0")).Want("480")
		plays(r, lift(first), "")
		plays(r, lift(start("127.0.1.1:2427")), ncs.DialTone)
	})
}

func TestFrequentReloadsDoNotHoldUpTheKeepAlive(t *testing.T) {
	run(t, func(r *rig.Rig) {
		mend := cutOff(r, everything)
		for range 6 {
			reload(r, "lines.csv")
			rig.Pass(30 * time.Second)
		}
		linesAre(r, "5550100 unreachable, 5550101 unreachable")
		mend()
	})
}

func TestALostLineIsStillTriedOnceTheKeepAliveIsOff(t *testing.T) {
	run(t, func(r *rig.Rig) {
		mend := cutOff(r, everything)
		rig.Pass(time.Hour)
		reload(r, "tandem.toml", "lines =", `keep_alive = "0s", lines =`)
		rig.Pass(time.Minute)
		mend()
		rig.Pass(time.Minute)
		linesAre(r, "5550100 idle, 5550101 idle")
	})
}

func TestTheAcceptedCopyTakesNothingThatCouldStopARestart(t *testing.T) {
	for change, kept := range map[string]bool{`latch = true`: true, `offload = "on"`: false, `webrtc = "127.0.0.1:3478"`: false, "[admin]": false} {
		run(t, func(r *rig.Rig) {
			reload(r, "tandem.toml", `timeout = "0s"`, change)
			text := rig.Must(os.ReadFile(filepath.Join(r.Dir(), "state", "accepted", "tandem.toml")))
			if strings.Contains(string(text), change) != kept {
				r.Errorf("after %s the copy is:\n%s", change, text)
			}
		})
	}
}

func TestReloadedKeysTakeEffect(t *testing.T) {
	const media = `timeout = "0s"`
	for key, c := range map[string]struct {
		old, text string
		shows     func(*rig.Rig)
	}{
		"media.srtp": {media, `srtp = "require"`, func(r *rig.Rig) { r.Proxy.Call(rig.Line1, rig.SDP("0")).Want("488") }},
		"media.advertise": {media, `advertise = "127.0.0.7"`, func(r *rig.Rig) {
			r.Pickup(1, outside)
			d := r.Proxy.Called("INVITE")
			d.Request.Has("c=IN IP4 127.0.0.7")
			d.Respond(486, "")
		}},
		"media.timeout": {media, `timeout = "10s"`, func(r *rig.Rig) {
			d := r.Answered()
			rig.Pass(10 * time.Second)
			d.OK("BYE")
		}},
		"ncs.name": {"lines =", `name = "other@[127.0.0.1]", lines =`, func(r *rig.Rig) {
			rig.Equal(r, "the call agent", func() string { return r.MTA.Line(1).Status().NotifiedEntity }, "other@[127.0.0.1]")
		}},
		"ncs.keep_alive": {"lines =", `keep_alive = "2s", lines =`, func(r *rig.Rig) {
			defer cutOff(r, everything)()
			rig.Pass(30 * time.Second)
			linesAre(r, "5550100 unreachable, 5550101 unreachable")
		}},
		"dialplan.digit_map": {"[dialplan]", "[dialplan]\ndigit_map = \"5xxxxxx\"", func(r *rig.Rig) {
			dial(lift(r.MTA.Line(1)), rig.Line2) // with no # and no pause
			callsUp(r, 1)
		}},
		"services": {"[media]", "[services]\necho_test = \"*43\"\n[media]", func(r *rig.Rig) {
			dial(lift(r.MTA.Line(1)), "*43")
			callsUp(r, 1)
		}},
		"emergency.numbers": {"[media]", "[emergency]\nnumbers = [\"999\"]\n[media]", func(r *rig.Rig) {
			if !r.Gateway.IsEmergency("999") || r.Gateway.IsEmergency("911") {
				r.Error("the host has the old numbers")
			}
			dial(lift(r.MTA.Line(1)), "999")
			rig.Equal(r, "an emergency call", func() bool { return r.Bridge().Calls()[0].Emergency }, true)
			r.Proxy.Called("INVITE").Respond(486, "")
		}},
		"trunk.route": {`["44"]`, `["44"], route = "host"`, func(r *rig.Rig) {
			rig.Must(r.Exchanges[0].Dial(rig.London, rig.Line1))
			r.Proxy.Called("INVITE").Respond(486, "")
		}},
		"trunk.blocked": {`["44"]`, `["44"], blocked = ["1-30"]`, func(r *rig.Rig) {
			rig.Equal(r, "blocked", func() int { return r.Bridge().Trunks()[0].Blocked }, 30)
		}},
	} {
		t.Run(key, func(t *testing.T) {
			rig.Run(t, rig.Options{Settings: "[dialplan]"}, func(r *rig.Rig) {
				if waiting := reload(r, "tandem.toml", c.old, c.text); waiting != nil {
					r.Errorf("%q wait for a restart", waiting)
				}
				c.shows(r)
			})
		})
	}
}
