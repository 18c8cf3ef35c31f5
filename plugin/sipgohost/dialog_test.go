package sipgohost_test

import (
	"fmt"
	"net/netip"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/tandemgw/tandem/internal/bicc/exchange"
	"github.com/tandemgw/tandem/internal/test/rig"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/plugin"
	"github.com/tandemgw/tandem/plugin/sipgohost"
)

func toTrunk(r *rig.Rig) (*rig.Dialog, *exchange.Call, *rig.Message) {
	r.Helper()
	d := r.Proxy.Call(rig.London, rig.SDP("0"))
	far := r.Incoming(0)
	far.Answer()
	ok := d.Want("200")
	return d.Send("ACK", ""), far, ok
}

func version(m *rig.Message) string { return strings.Fields(m.Body)[3] }

func TestReinviteFromThePeer(t *testing.T) {
	run(t, func(r *rig.Rig) {
		d, far, first := toTrunk(r)
		held := func() bool { return far.Status().Held }
		reinvite := func(offer string) *rig.Message {
			r.Helper()
			defer d.Send("ACK", "")
			return d.Ask("INVITE", "200", offer)
		}
		reinvite(rig.SDP("0")).Has(first.Body)
		if hold := reinvite(rig.SDP("0", "a=sendonly")).Has("a=recvonly"); version(first) != "1" || version(hold) != "2" {
			r.Errorf("the versions are %s and %s", version(first), version(hold))
		}
		rig.Equal(r, "held", held, true)
		d.Ask("INVITE", "488", rig.SDP("18")).Has("Warning: 399")
		rig.Equal(r, "held after a failed re-INVITE", held, true)
		reinvite(rig.SDP("8")).Has(" RTP/AVP 8\r\n", "!a=recvonly")
		rig.Equal(r, "held", held, false)
		reinvite(strings.ReplaceAll(rig.SDP("8"), "127.0.0.2", "0.0.0.0"))
		rig.Equal(r, "held in the old way", held, true)

		d.Ask("INVITE", "200", "").Has(" RTP/AVP 8 0 101\r\n")
		d.Ask("UPDATE", "491", rig.SDP("0")) // our offer is still open
		d.Send("ACK", rig.SDP("0"))
		rig.Equal(r, "held", held, false)
		d.Bye()
	})
}

func TestReinviteToThePeer(t *testing.T) {
	run(t, func(r *rig.Rig) {
		d, far, _ := toTrunk(r)
		far.Hold(true)
		ours := d.Want("INVITE").Has("a=sendonly")
		d.Ask("INVITE", "491", rig.SDP("8"))
		d.Reply(ours, 491, "")
		d.Want("ACK")
		again := d.Want("INVITE").Has(ours.Body)
		if waited := again.Times()[0].Sub(ours.Times()[0]); waited > 2*time.Second {
			r.Errorf("the called end waited %v after glare", waited)
		}
		d.Reply(again, 200, rig.SDP("0", "a=inactive"))
		d.Reply(again, 200, rig.SDP("0", "a=inactive"))
		if ack := d.Want("ACK").Has("CSeq: 2 ACK"); len(ack.Times()) != 2 || far.Status().Held {
			r.Errorf("%d ACKs, and the far end is %+v", len(ack.Times()), far.Status())
		}

		far.Hold(false)
		d.Reply(d.Want("INVITE").Has("!a=sendonly"), 488, "")
		calls(r, 1)
		far.Hold(true)
		d.Reply(d.Want("INVITE"), 481, "")
		calls(r, 0)
		d.OK("BYE")
	})
}

func TestSessionTimers(t *testing.T) {
	elapsed := func(r *rig.Rig, since time.Time, want time.Duration) {
		r.Helper()
		if got := time.Since(since); got != want {
			r.Errorf("it took %v, want %v", got, want)
		}
	}
	t.Run("the peer refreshes, and then dies", func(t *testing.T) {
		run(t, func(r *rig.Rig) {
			r.Proxy.Call(rig.Line1, rig.SDP("0"), "Supported: timer", "Session-Expires: 89").Want("422").Has("Min-SE: 90")
			d := r.Answered("k: timer", "x: 120")
			rig.Pass(time.Minute)
			d.Ask("UPDATE", "200", "", "Supported: timer", "Session-Expires: 120;refresher=uac").Has("Session-Expires: 120;refresher=uac", "Require: timer")
			began := time.Now()
			d.OK("BYE").Has("cause=102")
			elapsed(r, began, 88*time.Second)
		})
	})
	t.Run("we refresh with UPDATE", func(t *testing.T) {
		run(t, func(r *rig.Rig) {
			d := r.Answered("Session-Expires: 100", "Allow: UPDATE, BYE")
			began := time.Now()
			d.OK("UPDATE").Has("Session-Expires: 100")
			d.Want("UPDATE")
			elapsed(r, began, 100*time.Second)
			d.OK("BYE")
		})
	})
	t.Run("we refresh with re-INVITE, after a 422", func(t *testing.T) {
		runWith(t, func(o *sipgohost.Options) { o.SessionExpires = 100 * time.Second }, func(r *rig.Rig) {
			placed(r).Respond(422, "", "Min-SE: 200")
			d := r.Proxy.Called("INVITE")
			d.Request.Has("Session-Expires: 200", "Min-SE: 200")
			d.Respond(200, rig.SDP("0"))
			began := time.Now()
			refresh := d.Want("INVITE").Has(d.Request.Body)
			elapsed(r, began, 100*time.Second)
			d.Reply(refresh, 100, "") // and no more
			d.OK("BYE")
		})
	})
}

func TestDigitsInINFO(t *testing.T) {
	run(t, func(r *rig.Rig) {
		press := func(d *rig.Dialog) {
			d.Ask("INFO", "200", "Signal=5\r\nDuration=100\r\n", "Content-Type: application/dtmf-relay")
			d.Ask("INFO", "200", "signal= 11", "Content-Type: application/dtmf-relay")
			d.Ask("INFO", "200", "*", "Content-Type: application/dtmf")
			d.Ask("INFO", "400", "Signal=hd", "Content-Type: application/dtmf-relay")
			d.Ask("INFO", "415", "hello", "Content-Type: text/plain")
		}
		d := r.Answered()
		press(d)
		rig.Equal(r, "the line's digits", func() string { return r.MTA.Line(1).Status().Digits }, "5#*")
		d.Bye()

		d, far, _ := toTrunk(r)
		press(d)
		rig.Equal(r, "the trunk's digits", func() string { return far.Status().Digits }, "5#*")
		far.Press('1')
		far.Press('#')
		one := d.Want("INFO").Has("Signal=1\r\nDuration=100\r\n")
		r.Proxy.Never("INFO", time.Second)
		d.Reply(one, 200, "")
		d.OK("INFO").Has("Signal=#")
		d.Bye()
	})
}

func TestRefer(t *testing.T) {
	refer := func(r *rig.Rig, target string) (transferor, called *rig.Dialog) {
		r.Helper()
		transferor = r.Answered()
		transferor.Ask("REFER", "202", "", "Refer-To: "+target, "Referred-By: <sip:ann@example.net>")
		transferor.OK("NOTIFY").Has("Event: refer;id=2", "Subscription-State: active", "\r\n\r\nSIP/2.0 100 ")
		return transferor, r.Proxy.Called("INVITE")
	}
	t.Run("attended", func(t *testing.T) {
		run(t, func(r *rig.Rig) {
			ann, bob := refer(r, "<sip:bob@192.0.2.9?Replaces="+url.QueryEscape("c1;to-tag=a;from-tag=b\r\nEvil:1")+">")
			bob.Request.Has("INVITE sip:bob@192.0.2.9 ", "Replaces: c1;to-tag=a;from-tag=bEvil:1\r\n", "Referred-By: <sip:ann@", "From: <sip:5550100@", "m=audio")
			ann.Ask("REFER", "491", "", "Refer-To: <sip:carol@example.net>")
			bob.Respond(200, rig.SDP("8"))
			ann.OK("NOTIFY").Has("terminated", "\r\n\r\nSIP/2.0 200 ")
			ann.Ask("INVITE", "488", rig.SDP("0"))
			ann.OK("BYE") // she did not hang up by herself
			calls(r, 1)
			r.MTA.Line(1).HangUp()
			bob.OK("BYE")
		})
	})
	t.Run("refused, and the call stays", func(t *testing.T) {
		run(t, func(r *rig.Rig) {
			ann, bob := refer(r, "<tel:+12025550143>")
			bob.Respond(486, "")
			ann.OK("NOTIFY").Has("terminated", "\r\n\r\nSIP/2.0 486 ")
			ann.Ask("REFER", "400", "", "Refer-To: <sip:bob@example.net;method=BYE>")
			calls(r, 1)
			ann.Bye()
		})
	})
	for status, left := range map[int]int{200: 1, 486: 0} {
		t.Run(fmt.Sprint("blind, with ", status), func(t *testing.T) {
			run(t, func(r *rig.Rig) {
				ann, bob := refer(r, "<sip:bob@example.net>")
				ann.Bye()
				calls(r, 1)
				bob.Respond(status, rig.SDP("0"))
				calls(r, left)
			})
		})
	}
}

func replaces(d *rig.Dialog) string {
	return fmt.Sprintf("Replaces: %s;to-tag=%s;from-tag=%s", d.CallID, rig.Tag(d.Remote), rig.Tag(d.Local))
}

func TestReplaces(t *testing.T) {
	t.Run("a confirmed dialog", func(t *testing.T) {
		run(t, func(r *rig.Rig) {
			old := r.Answered()
			r.NewPeer(at("127.0.0.9:5060")).Call("x", rig.SDP("0"), replaces(old)).Want("403")
			r.Proxy.Call("x", rig.SDP("0"), replaces(old)+"0").Want("481")
			r.Proxy.Call("x", rig.SDP("0"), replaces(old)+";early-only").Want("486")
			r.Proxy.Call("x", rig.SDP("18"), replaces(old)).Want("488")
			d := r.Proxy.Call("x", rig.SDP("8"), replaces(old))
			d.Want("200").Has(" RTP/AVP 8\r\n")
			old.OK("BYE")
			calls(r, 1)
			d.Send("ACK", "").Bye()
			calls(r, 0)
		})
	})
	t.Run("call pickup", func(t *testing.T) {
		run(t, func(r *rig.Rig) {
			ringing := placed(r)
			ringing.Respond(180, "")
			d := r.Proxy.Call("x", rig.SDP("0"), replaces(ringing)+";early-only")
			d.Want("200")
			ringing.OK("CANCEL")
			ringing.Respond(487, "")
			plays(r, "")
			calls(r, 1)
			d.Send("ACK", "").Bye()
		})
	})
}

const accounts = `number,endpoint,address,route,sip_user,sip_password,message_waiting
5550100,aaln/1@mta1.example.net,127.0.0.3,host,ann,secret,yes
5550101,aaln/2@mta1.example.net,127.0.0.3
`

func TestRegistration(t *testing.T) {
	domain := func(o *sipgohost.Options) { o.Domain = "example.net" }
	rig.Run(t, rig.Options{Lines: accounts, SIP: domain}, func(r *rig.Rig) {
		register := func(expires string) *rig.Dialog {
			r.Helper()
			r.Proxy.Called("REGISTER").Respond(401, "", "WWW-"+challenge)
			d := r.Proxy.Called("REGISTER")
			d.Request.Has("REGISTER sip:example.net ", "To: <sip:5550100@example.net>", "Contact: <sip:5550100@127.0.0.1:5060>", "Expires: "+expires+"\r\n")
			authorised(r, d.Request, "Authorization", "ann")
			return d
		}
		register("3600").Respond(423, "", "Min-Expires: 7200")
		first := register("7200")
		first.Respond(200, "", "Contact: <sip:5550100@192.0.2.9>;expires=9, <sip:5550100@127.0.0.1:5060>;expires=200")
		began := time.Now()

		mailbox := r.Proxy.Called("SUBSCRIBE")
		mailbox.Request.Has("Event: message-summary")
		mailbox.Respond(200, "", "Expires: 3600")
		summary := []string{"Event: message-summary", "Content-Type: application/simple-message-summary"}
		lamp := func() bool { return r.MTA.Line(1).Status().Lamp }
		mailbox.Ask("NOTIFY", "200", "Messages-Waiting: yes\r\n", summary...)
		rig.Equal(r, "the lamp", lamp, true)
		r.MTA.Line(1).Lift()
		plays(r, ncs.StutterTone)
		r.MTA.Line(1).Dial(rig.Line2 + "#")
		r.Proxy.Called("INVITE").Respond(407, "", "Proxy-"+challenge)
		call := r.Proxy.Called("INVITE")
		authorised(r, call.Request, "Proxy-Authorization", "ann")
		call.Respond(486, "")
		r.MTA.Line(1).HangUp()
		r.NewPeer(at("127.0.0.9:5060")).To(rig.Line1).Ask("NOTIFY", "403", "Messages-Waiting: no\r\n", summary...)
		r.Proxy.To(rig.Line1).Ask("NOTIFY", "200", "Messages-Waiting: no\r\n", summary...) // unasked
		rig.Equal(r, "the lamp", lamp, false)

		refresh := register("7200")
		if waited := time.Since(began); waited < 100*time.Second || waited > 150*time.Second || refresh.CallID != first.CallID {
			r.Errorf("refreshed after %v, with Call-ID %s for %s", waited, refresh.CallID, first.CallID)
		}
		refresh.Respond(200, "", "Expires: 3600")

		r.Net.Filter(func(_, to netip.AddrPort, _ []byte) bool { return to != rig.MTAAddr })
		r.Proxy.Call(rig.Line1, rig.SDP("0")).Want("480")
		register("0").Respond(200, "")
		mailbox.OK("SUBSCRIBE").Has("Expires: 0")
		r.Proxy.Never("REGISTER", 5*time.Minute)
		r.Net.Filter(nil)
		register("7200").Respond(500, "")
		register("7200").Respond(200, "")
		r.Proxy.Called("SUBSCRIBE")
	})
}

func TestRegistrationsArePaced(t *testing.T) {
	rig.Run(t, rig.Options{Lines: strings.TrimSpace(accounts) + ",,,other\n"}, func(r *rig.Rig) {
		first, second := r.Proxy.Want("REGISTER"), r.Proxy.Want("REGISTER")
		if gap := second.Times()[0].Sub(first.Times()[0]); gap != 10*time.Millisecond {
			r.Errorf("two lines registered %v apart", gap)
		}
	})
}

func TestTransferLendsOurNameOnlyToTrustedPeers(t *testing.T) {
	for _, trusted := range []bool{false, true} {
		runWith(t, func(o *sipgohost.Options) {
			if o.Credentials = (sipgohost.Credentials{User: "gw", Password: "secret"}); trusted {
				o.Trusted = []netip.Prefix{netip.PrefixFrom(rig.ProxyAddr.Addr(), 32)}
			}
			o.Authorize = func(_ *sip.Request, _ string, s *plugin.Setup) error {
				return map[string]error{"900": plugin.CauseRejected}[s.To]
			}
		}, func(r *rig.Rig) {
			d := r.Answered()
			d.Ask("REFER", "403", "", "Refer-To: <sip:900@example.net>")
			d.Ask("REFER", "400", "", "Refer-To: <sip:1\nX-Evil:1@example.net>")
			d.Ask("REFER", "202", "", "Refer-To: <sip:901@example.net>")
			d.OK("NOTIFY")
			if r.Proxy.Called("INVITE").Respond(407, "", "Proxy-"+challenge); trusted {
				r.Proxy.Want("INVITE").Has("Proxy-Authorization", "P-Asserted-Identity")
			} else {
				d.OK("NOTIFY").Has("SIP/2.0 407")
			}
		})
	}
	runWith(t, func(o *sipgohost.Options) { o.RefuseTransfers = true }, func(r *rig.Rig) {
		r.Answered().Ask("REFER", "403", "", "Refer-To: <sip:901@example.net>")
	})
}

func TestRefusedRefresh(t *testing.T) {
	t.Run("ends a session that the peer times too", func(t *testing.T) {
		run(t, func(r *rig.Rig) {
			d, began := r.Answered("Supported: timer", "Session-Expires: 100;refresher=uas", "Allow: UPDATE"), time.Now()
			d.Reply(d.Want("UPDATE"), 501, "")
			d.Reply(d.Want("INVITE"), 500, "", "Retry-After: 2 (busy)")
			for _, want := range []float64{52, 64, 74, 84, 94} {
				if d.Reply(d.Want("INVITE"), 503, ""); time.Since(began).Seconds() != want {
					r.Fatalf("tried after %v, want %v s", time.Since(began), want)
				}
			}
			if d.OK("BYE"); time.Since(began) != 100*time.Second {
				r.Errorf("ended after %v", time.Since(began))
			}
		})
	})
	t.Run("shows that a plain peer is alive", func(t *testing.T) {
		run(t, func(r *rig.Rig) {
			d := r.Answered()
			for range 3 {
				d.Reply(d.Want("INVITE"), 488, "")
			}
			d.Bye()
		})
	})
}

func TestBYEThatWaitedForALostACK(t *testing.T) {
	run(t, func(r *rig.Rig) {
		d := r.Proxy.Call(rig.Line1, rig.SDP("0"))
		r.MTA.Line(1).Lift()
		d.Want("200")
		r.MTA.Line(1).HangUp()
		rig.Pass(0)
		began := time.Now()
		d.Ask("INVITE", "488", rig.SDP("0"))
		if d.OK("BYE"); time.Since(began) > 0 {
			r.Errorf("the BYE took %v", time.Since(began))
		}
	})
}

func TestRegistrationLeavesAFailedProxy(t *testing.T) {
	rig.Run(t, rig.Options{Lines: accounts, SIP: func(o *sipgohost.Options) { o.Proxies = append(o.Proxies, "127.0.0.4") }}, func(r *rig.Rig) {
		spare, began := r.NewPeer(at("127.0.0.4:5060")), time.Now()
		r.Proxy.Called("REGISTER").Respond(200, "")
		spare.Called("OPTIONS").Respond(200, "")
		if spare.Want("REGISTER"); time.Since(began) > 5*time.Second {
			r.Errorf("it took %v", time.Since(began))
		}
	})
}
