package sipgohost_test

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/test/rig"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/plugin"
	"github.com/tandemgw/tandem/plugin/sipgohost"
)

var at = netip.MustParseAddrPort

func run(t *testing.T, body func(*rig.Rig)) {
	t.Helper()
	rig.Run(t, rig.Options{}, body)
}

func runWith(t *testing.T, change func(*sipgohost.Options), body func(*rig.Rig)) {
	t.Helper()
	rig.Run(t, rig.Options{SIP: change}, body)
}

func plays(r *rig.Rig, want ncs.EventName) {
	r.Helper()
	rig.Equal(r, "line 1's signal", func() ncs.EventName { return r.MTA.Line(1).Status().Signal }, want)
}

func calls(r *rig.Rig, want int) {
	r.Helper()
	rig.Equal(r, "calls", func() int { return r.Bridge().Status().Calls }, want)
}

func offsets(m *rig.Message) (seconds []float64) {
	for _, when := range m.Times() {
		seconds = append(seconds, when.Sub(m.Times()[0]).Seconds())
	}
	return seconds
}

func TestBadRequestsGetTheirStatus(t *testing.T) {
	run(t, func(r *rig.Rig) {
		bystander, offer := r.Answered(), rig.SDP("0")
		for _, tc := range []struct{ target, header, status, holds string }{
			{rig.Line2, "Require: 100rel, x-teleport", "420", "Unsupported: x-teleport\r\n"},
			{rig.Line2, "Max-Forwards: 0", "483", ""},
			{rig.Line2, "Contact:", "400", "needs a Contact"},
			{rig.Line2, "Contact: <tel:1>", "400", "needs a Contact"},
			{rig.Line2, "Subject: a\nRoute: <sip:evil>", "400", "bare line end"},
			{rig.Line2, "Content-Type: text/plain", "415", "Accept: application/sdp"},
			{rig.Line2, "Content-Type: multipart/mixed;boundary=x", "400", "multipart"},
			{"mailto:ann@example.net", "X: y", "416", ""},
		} {
			r.Proxy.Call(tc.target, offer, tc.header).Want(tc.status).Has(tc.holds)
		}
		r.Proxy.To(rig.Line2).Ask("MESSAGE", "405", "").Has("Allow: INVITE")
		r.Proxy.To(rig.Line2).Ask("BYE", "481", "")
		r.Proxy.To(rig.Line2).Ask("CANCEL", "481", "", "Via: SIP/2.0/UDP 127.0.0.2:5080;branch=z9hG4bKx")
		r.Proxy.To(rig.Line2).Ask("OPTIONS", "200", "").Has("Supported: 100rel, timer, replaces")
		r.Proxy.Call(rig.Line2, offer, "From:").Want("400")
		r.Proxy.Write(rig.SIPAddr, "INVITE \x00\xff\r\n\r\n")

		forger := *bystander
		forger.Local += "x"
		forger.Ask("BYE", "481", "")
		bystander.Seq = 10
		bystander.Ask("OPTIONS", "200", "")
		bystander.Seq = 5
		bystander.Ask("INFO", "500", "")
		calls(r, 1)
		bystander.Bye()
	})
}

func TestSDPBesideISUP(t *testing.T) {
	run(t, func(r *rig.Rig) {
		body := "--b\r\nContent-Type: application/isup;version=itu-t92+\r\nContent-Disposition: signal;handling=required\r\n\r\n\x01\x00\x48\r\n" +
			"--b\r\nContent-Type: application/sdp\r\n\r\n" + rig.SDP("8", "m=video 4002 RTP/AVP 31") + "\r\n--b--\r\n"
		d := r.Proxy.Call(rig.Line1, body, "Content-Type: multipart/mixed;boundary=b")
		r.MTA.Line(1).Lift()
		d.Want("200").Has(" RTP/AVP 8\r\n", "m=video 0 RTP/AVP 31\r\n")
		d.Send("ACK", "").Bye()
	})
}

func TestInviteWithoutAnOffer(t *testing.T) {
	for answer, cause := range map[string]string{rig.SDP("8"): "", rig.SDP("18"): "cause=65", "": "cause=65"} {
		run(t, func(r *rig.Rig) {
			d := r.Proxy.Call(rig.Line1, "")
			r.MTA.Line(1).Lift()
			d.Want("200").Has(" RTP/AVP 0 8 101\r\n")
			if d.Send("ACK", answer); cause != "" {
				d.OK("BYE").Has(cause)
				return
			}
			r.Proxy.Never("BYE", time.Minute)
			d.Bye()
		})
	}
}

func TestMissingACK(t *testing.T) {
	run(t, func(r *rig.Rig) {
		d := r.Proxy.Call(rig.Line1, rig.SDP("0"))
		r.MTA.Line(1).Lift()
		ok := d.Want("200")
		d.OK("BYE").Has("cause=102")
		if got, want := offsets(ok), []float64{0, 0.5, 1.5, 3.5, 7.5, 11.5, 15.5, 19.5, 23.5, 27.5, 31.5}; !slices.Equal(got, want) {
			r.Errorf("the 200 was sent at %v, want %v", got, want)
		}
	})
}

func TestBYEWaitsForTheACK(t *testing.T) {
	run(t, func(r *rig.Rig) {
		d := r.Proxy.Call(rig.Line1, rig.SDP("0"))
		cancel := *d
		r.MTA.Line(1).Lift()
		ok := d.Want("200")
		cancel.Ask("CANCEL", "200", "") // too late to matter
		calls(r, 1)
		r.MTA.Line(1).HangUp()
		r.Proxy.Never("BYE", time.Second)
		d.Send("ACK", "").OK("BYE").Has("cause=16")
		if rig.Pass(time.Minute); len(ok.Times()) != 2 {
			r.Errorf("the 200 was sent at %v", offsets(ok))
		}
	})
}

func TestBYEInAnEarlyDialog(t *testing.T) {
	run(t, func(r *rig.Rig) {
		d := r.Proxy.Call(rig.Line1, rig.SDP("0"))
		d.Want("180")
		d.Bye()
		d.Want("487")
		plays(r, "")
	})
}

func rack(m *rig.Message) string { return "RAck: " + m.Header("RSeq") + " " + m.Header("CSeq") }

func TestReliableProvisionalResponses(t *testing.T) {
	t.Run("hold the 200 back", func(t *testing.T) {
		run(t, func(r *rig.Rig) {
			d := r.Proxy.Call(rig.Line1, "", "Require: 100rel")
			ringing := d.Want("180").Has("Require: 100rel", " RTP/AVP 0 8 101\r\n")
			r.MTA.Line(1).Lift()
			r.Proxy.Never("200", 2*time.Second)
			d.Ask("PRACK", "481", "", "RAck: 1 1 INVITE")
			d.Ask("PRACK", "200", rig.SDP("0"), rack(ringing))
			d.Want("200").Has("!m=audio")
			d.Send("ACK", "").Bye()
			if got := offsets(ringing); !slices.Equal(got, []float64{0, 0.5, 1.5}) {
				r.Errorf("the 180 was sent at %v", got)
			}
		})
	})
	t.Run("end the call if there is no PRACK", func(t *testing.T) {
		run(t, func(r *rig.Rig) {
			r.Proxy.Call(rig.Line1, rig.SDP("0"), "Require: 100rel").Want("504")
			plays(r, "")
		})
	})
}

func TestPreconditions(t *testing.T) {
	offer := func(local string) string {
		return rig.SDP("0", "a=curr:qos local "+local, "a=curr:qos remote none", "a=des:qos mandatory local sendrecv", "a=des:qos optional remote sendrecv")
	}
	run(t, func(r *rig.Rig) {
		r.Proxy.Call(rig.Line1, offer("none")).Want("421")
		d := r.Proxy.Call(rig.Line1, offer("none"), "Require: precondition", "Supported: 100rel")
		progress := d.Want("183").Has("a=curr:qos local sendrecv", "a=curr:qos remote none", "a=des:qos mandatory remote sendrecv", "a=conf:qos remote sendrecv")
		d.Ask("PRACK", "200", offer("send"), rack(progress)).Has("a=curr:qos remote recv", "a=conf:qos remote send\r\n")
		plays(r, "")
		d.Ask("UPDATE", "200", offer("sendrecv")).Has("a=curr:qos remote sendrecv", "!a=conf")
		plays(r, ncs.Ringing)
		d.Ask("PRACK", "200", "", rack(d.Want("180")))
		r.MTA.Line(1).Lift()
		d.Want("200")
		d.Send("ACK", "").Bye()
	})
}

func TestEarlyMediaFromATrunk(t *testing.T) {
	run(t, func(r *rig.Rig) {
		d := r.Proxy.Call(rig.London, rig.SDP("0"), "P-Early-Media: supported")
		far := r.Incoming(0)
		far.Progress(bicc.Progress{InBand: true})
		d.Want("183").Has("P-Early-Media: sendonly", "m=audio")
		d.Ask("UPDATE", "500", rig.SDP("8")).Has("Retry-After") // that answer was not reliable
		far.Release(17)
		d.Want("486")
	})
}

func TestRouteSetAndTarget(t *testing.T) {
	t.Run("loose routers, and a refreshed target", func(t *testing.T) {
		run(t, func(r *rig.Rig) {
			router := r.NewPeer(at("127.0.0.4:5060"))
			d := r.Answered("Record-Route: <sip:127.0.0.4;lr>, <sip:far.example.net;lr>")
			d.Ask("UPDATE", "200", "", "Contact: <sip:moved@192.0.2.9:5070>")
			r.MTA.Line(1).HangUp()
			router.Want("BYE").Has("BYE sip:moved@192.0.2.9:5070 ", "Route: <sip:127.0.0.4;lr>\r\nRoute: <sip:far.example.net;lr>\r\n")
		})
	})
	t.Run("a strict router", func(t *testing.T) {
		run(t, func(r *rig.Rig) {
			router := r.NewPeer(at("127.0.0.4:5060"))
			r.Answered("Record-Route: <sip:127.0.0.4>")
			r.MTA.Line(1).HangUp()
			router.Want("BYE").Has("BYE sip:127.0.0.4 ", "Route: <sip:peer@127.0.0.2:5080>")
		})
	})
	t.Run("NAT on both sides", func(t *testing.T) {
		runWith(t, func(o *sipgohost.Options) { o.Advertise = "198.51.100.1:5070" }, func(r *rig.Rig) {
			d := r.Proxy.Call(rig.Line1, rig.SDP("0"), "Via: SIP/2.0/UDP 192.0.2.9:5060;rport;branch=z9hG4bKnat", "Contact: <sip:ann@192.0.2.9>")
			r.MTA.Line(1).Lift()
			d.Want("200").Has("rport=5080", "received=127.0.0.2", "Contact: <sip:5550100@198.51.100.1:5070>")
			d.Send("ACK", "")
			r.MTA.Line(1).HangUp()
			d.OK("BYE").Has("BYE sip:ann@192.0.2.9 ", "Via: SIP/2.0/UDP 198.51.100.1:5070;", ";rport")
		})
	})
}

func TestSharingAServer(t *testing.T) {
	own := func(req *sip.Request, tx sip.ServerTransaction) {
		_ = tx.Respond(sip.NewResponseFromRequest(req, 499, "Ours", nil))
	}
	rig.Run(t, rig.Options{Next: own}, func(r *rig.Rig) {
		r.Answered().Bye()
		r.Proxy.Call("5550199", rig.SDP("0")).Want("499")
		for _, method := range []string{"OPTIONS", "REGISTER", "NOTIFY"} {
			r.Proxy.To(rig.Line1).Ask(method, "499", "")
		}
		r.Proxy.To(rig.Line1).Ask("BYE", "499", "", "To: <sip:x@y>;tag=theirs")

		d := r.Proxy.Call(rig.London, rig.SDP("0"))
		r.Incoming(0).Answer()
		d.Want("200")
		d.Send("ACK", "")
		r.BreakBoth()
		r.Proxy.Call(rig.London, rig.SDP("0")).Want("503")
		r.Proxy.Call("5550199", rig.SDP("0")).Want("499")
		d.OK("BYE").Has("cause=41")
		d.Ask("BYE", "481", "")
		rig.Pass(5 * time.Second)
	})
}

func TestHooks(t *testing.T) {
	runWith(t, func(o *sipgohost.Options) {
		o.Route = func(invite *sip.Request) (string, bool) { return rig.Line1, invite.Recipient.User == "reception" }
		o.Authorize = func(invite *sip.Request, _ string, setup *plugin.Setup) error {
			setup.From.Name = "Vetted"
			return map[string]error{"broke": errors.New("no credit"), "late": plugin.CauseBusy}[invite.From().Address.User]
		}
		o.NextHops = func(s plugin.Setup) []string { return map[string][]string{"911": {"127.0.0.9"}}[s.To] }
		o.Sending = func(m sip.Message) { m.AppendHeader(sip.NewHeader("X-Host", "here")) }
	}, func(r *rig.Rig) {
		r.Proxy.Call(rig.Line1, rig.SDP("0")).Want("404")
		r.Proxy.Call("reception", rig.SDP("0"), "From: <sip:broke@x>;tag=1").Want("403")
		r.Proxy.Call("reception", rig.SDP("0"), "From: <sip:late@x>;tag=1").Want("486")
		d := r.Proxy.Call("reception", rig.SDP("0"))
		d.Want("180").Has("X-Host: here")
		rig.Equal(r, "the name", func() string { return r.MTA.Line(1).Status().CallerName }, "Vetted")
		d.Bye()

		emergency := r.NewPeer(at("127.0.0.9:5060"))
		r.Pickup(2, "911")
		d = emergency.Called("INVITE")
		d.Request.Has("X-Host: here")
		d.Respond(486, "")
	})
}

func TestWhatALineIsShown(t *testing.T) {
	stranger := at("127.0.0.5:5060")
	runWith(t, func(o *sipgohost.Options) {
		o.Allow, o.Trusted = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}, []netip.Prefix{netip.PrefixFrom(rig.ProxyAddr.Addr(), 32)}
	}, func(r *rig.Rig) {
		untrusted := r.NewPeer(stranger)
		const asserted = `P-Asserted-Identity: <sip:ann@example.net>, "Lee, Ann" <tel:+12025550111>`
		for _, tc := range []struct {
			from         *rig.Peer
			header, want string
		}{
			{r.Proxy, asserted, "rg|12025550111|Lee, Ann"},
			{untrusted, asserted, "rg|2025550177|Ann"},
			{r.Proxy, "Privacy: id;critical", "rg|P|P"},
			{r.Proxy, "From: <sip:anonymous@anonymous.invalid>;tag=1", "rg|P|P"},
			{r.Proxy, "From: <sip:ann@example.net>;tag=1", "rg|O|O"},
			{r.Proxy, "From: \"a\\\"), dl, ci(,,\xff\" <sip:1%0d%0aS:ro@x>;tag=1", `rg|O|a"), dl, ci(,,`},
			{r.Proxy, "Alert-Info: <http://127.0.0.1/Bellcore-dr2>", "r2|2025550177|Ann"},
		} {
			d := tc.from.Call(rig.Line1, rig.SDP("0"), tc.header)
			s := r.MTA.Line(1).Status()
			if got := fmt.Sprintf("%s|%s|%s", s.Signal, s.CallerNumber, s.CallerName); got != tc.want {
				r.Errorf("%s showed %s, want %s", tc.header, got, tc.want)
			}
			d.Send("CANCEL", "", tc.header).Want("487")
		}
	})
}

func TestDigestForCallersOutsideAllow(t *testing.T) {
	runWith(t, func(o *sipgohost.Options) {
		o.Password = func(user string) (string, bool) { return map[string]string{"ann": "secret"}[user], user == "ann" }
	}, func(r *rig.Rig) {
		ann, thief := r.NewPeer(at("127.0.0.5:5060")), r.NewPeer(at("127.0.0.6:5060"))
		answer := func(user, password string) string {
			challenge := ann.Call(rig.Line1, rig.SDP("0")).Want("401").Header("WWW-Authenticate")
			realm, nonce := field(challenge, "realm"), field(challenge, "nonce")
			return fmt.Sprintf(`Authorization: Digest username="%s", realm="%s", nonce="%s", uri="sip:x", qop=auth, nc=00000001, cnonce="c", response="%s"`,
				user, realm, nonce, md5s(md5s(user, realm, password), nonce, "00000001", "c", "auth", md5s("INVITE", "sip:x")))
		}
		ann.Call(rig.Line1, rig.SDP("0"), answer("ann", "guess")).Want("403")
		ann.Call(rig.Line1, rig.SDP("0"), answer("nobody", "")).Want("403")
		old := answer("ann", "secret")
		rig.Pass(2 * time.Minute)
		ann.Call(rig.Line1, rig.SDP("0"), old).Want("401").Has("stale=true")
		good := answer("ann", "secret")
		thief.Call(rig.Line1, rig.SDP("0"), good).Want("401")
		plays(r, "")
		d := ann.Call(rig.Line1, rig.SDP("0"), good)
		d.Want("180")
		ann.Call(rig.Line2, rig.SDP("0"), good).Want("401") // a replay
		r.MTA.Line(1).Lift()
		d.Want("200")
		d.Send("ACK", "").Ask("REFER", "403", "", "Refer-To: <sip:900@example.net>")
		d.Bye()
	})
}

// field returns a parameter of a digest header.
func field(header, name string) string {
	_, rest, _ := strings.Cut(header, " "+name+"=")
	value, _, _ := strings.Cut(rest, ",")
	return strings.Trim(value, `"`)
}

func TestLongRinging(t *testing.T) {
	run(t, func(r *rig.Rig) {
		d := r.Proxy.Call(rig.Line1, rig.SDP("0"), "Expires: 150")
		twin := *d
		twin.Seq = 0
		twin.Ask("INVITE", "482", rig.SDP("0")) // the same request, by another path
		ringing := d.Want("180")
		d.Want("487")
		if plays(r, ""); !slices.Equal(offsets(ringing), []float64{0, 60, 120}) {
			r.Errorf("the 180 was sent at %v", offsets(ringing))
		}
	})
}

func TestATelURIReachesItsNumber(t *testing.T) {
	for _, uri := range []string{"tel:+44-20-7946-0000", "tel:7946-0000;phone-context=+44-20"} {
		run(t, func(r *rig.Rig) {
			d := r.Proxy.Call(uri, rig.SDP("0"))
			call := r.Incoming(0)
			rig.Equal(r, "the called number", func() string { return call.Status().To }, rig.London)
			call.Release(17)
			d.Want("486")
		})
	}
}
