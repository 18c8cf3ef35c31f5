package sipgohost_test

import (
	"context"
	"crypto/md5"
	"crypto/sha256"
	"crypto/sha512"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/tandemgw/tandem/internal/test/rig"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/plugin/sipgohost"
)

const outside = "2025550177"

func placed(r *rig.Rig) *rig.Dialog {
	r.Helper()
	r.Pickup(1, outside)
	return r.Proxy.Called("INVITE")
}

func md5s(parts ...string) string {
	return fmt.Sprintf("%x", md5.Sum([]byte(strings.Join(parts, ":"))))
}

// authorised checks a digest answer by RFC 2617, without the library that made it.
func authorised(r *rig.Rig, m *rig.Message, header, user string) {
	r.Helper()
	h, start := m.Header(header), strings.Fields(m.Start)
	want := md5s(md5s(user, field(h, "realm"), "secret"), field(h, "nonce"), field(h, "nc"), field(h, "cnonce"), "auth", md5s(start[0], start[1]))
	if field(h, "response") != want || field(h, "username") != user {
		r.Fatalf("wrong credentials in:\n%s", m.Text)
	}
}

const challenge = `Authenticate: Digest realm="example.net", nonce="n1", qop="auth"`

func TestCancel(t *testing.T) {
	t.Run("waits for a 1xx", func(t *testing.T) {
		run(t, func(r *rig.Rig) {
			d := placed(r)
			r.MTA.Line(1).HangUp()
			r.Proxy.Never("CANCEL", time.Second)
			d.Respond(100, "")
			d.OK("CANCEL").Has("Via: "+d.Request.Header("Via"), "CSeq: 1 CANCEL", "cause=16")
			d.Respond(487, "")
			d.Want("ACK")
		})
	})
	t.Run("crosses a 200", func(t *testing.T) {
		run(t, func(r *rig.Rig) {
			d := placed(r)
			d.Respond(180, "")
			r.MTA.Line(1).HangUp()
			cancel := d.Want("CANCEL")
			d.Respond(200, rig.SDP("0"))
			d.Reply(cancel, 200, "")
			d.Want("ACK")
			d.OK("BYE")
		})
	})
	t.Run("is never answered", func(t *testing.T) {
		run(t, func(r *rig.Rig) {
			d := placed(r)
			for range 20 { // more than sipgo's own dialogs take
				d.Respond(180, "")
			}
			d.Want("CANCEL").Has("cause=19")
			plays(r, ncs.ReorderTone)
		})
	})
}

func TestForkedAnswers(t *testing.T) {
	run(t, func(r *rig.Rig) {
		first := placed(r)
		second, third, late := first.Fork(), first.Fork(), first.Fork()
		first.Respond(183, rig.SDP("8"))
		second.Respond(180, "")
		plays(r, "")
		second.Respond(200, rig.SDP("0"))
		ack := second.Want("ACK")
		second.Respond(200, rig.SDP("0"))
		third.Respond(200, rig.SDP("0"))
		third.Want("ACK")
		third.OK("BYE")
		first.Ask("UPDATE", "481", "")
		if calls(r, 1); len(ack.Times()) != 2 {
			r.Errorf("two 200s drew %d ACKs", len(ack.Times()))
		}
		second.Bye()
		late.Respond(200, rig.SDP("0"))
		late.Want("ACK")
		late.OK("BYE")
	})
}

func TestPRACKAndEarlyUpdate(t *testing.T) {
	run(t, func(r *rig.Rig) {
		d := placed(r)
		for _, rseq := range []string{"7", "7", "9"} { // the same again, and one out of order
			d.Respond(183, rig.SDP("0"), "Require: 100rel", "RSeq: "+rseq)
		}
		d.OK("PRACK").Has("RAck: 7 1 INVITE", "CSeq: 2 PRACK")
		r.Proxy.Never("PRACK", time.Second)
		d.Ask("UPDATE", "200", rig.SDP("8 0")).Has(" RTP/AVP 0\r\n")
		d.Respond(200, "")
		d.Want("ACK").Has("CSeq: 1 ACK")
		d.Ask("INVITE", "200", "").Has(" RTP/AVP 0 8 101\r\n") // the codec in use comes first
		d.Send("ACK", rig.SDP("0"))
		r.MTA.Line(1).HangUp()
		d.OK("BYE").Has("CSeq: 3 BYE", "cause=16")
	})
}

func TestPEarlyMediaGatesRingback(t *testing.T) {
	run(t, func(r *rig.Rig) {
		d := placed(r)
		d.Request.Has("P-Early-Media: supported")
		d.Respond(180, rig.SDP("0"), "P-Early-Media: inactive")
		plays(r, ncs.RingbackTone)
		d.Respond(183, "", "P-Early-Media: sendonly")
		plays(r, "")
		d.Respond(486, "")
	})
}

func TestAnswerWithNoUsableCodec(t *testing.T) {
	run(t, func(r *rig.Rig) {
		d := placed(r)
		d.Respond(200, rig.SDP("18"))
		d.Want("ACK")
		d.OK("BYE").Has("cause=65")
	})
}

func TestRedirection(t *testing.T) {
	run(t, func(r *rig.Rig) {
		placed(r).Respond(302, "", "Contact: <sip:second@192.0.2.9>;q=0.5, <sip:first@127.0.0.2:5090>, <mailto:x@y>")
		near := r.NewPeer(at("127.0.0.2:5090")).Called("INVITE")
		near.Request.Has("INVITE sip:first@127.0.0.2:5090 ", "To: <sip:"+outside+"@", "CSeq: 2 ")
		near.Respond(486, "")
		for range 4 { // a target that may not call us is reached through the proxy, and a loop is cut
			d := r.Proxy.Called("INVITE")
			d.Request.Has("INVITE sip:second@192.0.2.9 ")
			d.Respond(302, "", "Contact: <sip:second@192.0.2.9>")
		}
		plays(r, ncs.ReorderTone)
	})
}

func TestDigestAsClient(t *testing.T) {
	runWith(t, func(o *sipgohost.Options) { o.Credentials = sipgohost.Credentials{User: "gw", Password: "secret"} }, func(r *rig.Rig) {
		placed(r).Respond(407, "", "Proxy-"+challenge)
		r.Proxy.Called("INVITE").Respond(401, "", "WWW-"+challenge)
		d := r.Proxy.Called("INVITE")
		authorised(r, d.Request, "Proxy-Authorization", "gw")
		authorised(r, d.Request, "Authorization", "gw")
		far := r.NewPeer(at("127.0.0.7:5060"))
		d.Respond(200, rig.SDP("0"), "Contact: <sip:127.0.0.7>")
		far.Want("ACK").Has("CSeq: 3 ACK")
		r.MTA.Line(1).HangUp()
		d.Peer = far
		d.Reply(d.Want("BYE"), 401, "", "WWW-"+challenge)
		far.Never("BYE", time.Second) // a called party gets no hash to guess at

		placed(r).Respond(407, "", "Proxy-"+challenge)
		r.Proxy.Called("INVITE").Respond(407, "", "Proxy-"+challenge)
		plays(r, ncs.ReorderTone)
	})
}

func TestDigestsOfRFC8760(t *testing.T) {
	for algorithm, sum := range map[string]func([]byte) [32]byte{"SHA-256": sha256.Sum256, "SHA-512-256": sha512.Sum512_256} {
		runWith(t, func(o *sipgohost.Options) { o.Credentials = sipgohost.Credentials{User: "gw", Password: "secret"} }, func(r *rig.Rig) {
			placed(r).Respond(401, "", "WWW-"+challenge+", algorithm="+algorithm, "WWW-"+challenge)
			d := r.Proxy.Called("INVITE")
			hash := func(parts ...string) string { return fmt.Sprintf("%x", sum([]byte(strings.Join(parts, ":")))) }
			h, uri := d.Request.Header("Authorization"), strings.Fields(d.Request.Start)[1]
			d.Request.Has(hash(hash("gw", "example.net", "secret"), "n1", field(h, "nc"), field(h, "cnonce"), "auth", hash("INVITE", uri)))
			d.Respond(486, "")
		})
	}
}

func TestDomainAndSessionInterval(t *testing.T) {
	runWith(t, func(o *sipgohost.Options) { o.Domain, o.SessionExpires = "example.org", 5*time.Minute }, func(r *rig.Rig) {
		d := placed(r)
		d.Request.Has("INVITE sip:"+outside+"@example.org ", "<sip:"+rig.Line1+"@example.org>", "Session-Expires: 300\r\n")
		d.Respond(486, "")
	})
}

type dns struct{}

func (dns) LookupSRV(_ context.Context, service, proto, name string) (string, []*net.SRV, error) {
	if service+proto+name != "sipudpexample.net" {
		return "", nil, &net.DNSError{IsNotFound: true}
	}
	return "", []*net.SRV{{Target: "a.example.net.", Port: 5070}, {Target: "b.example.net.", Port: 5080}}, nil
}

func (dns) LookupNetIP(_ context.Context, _, host string) ([]netip.Addr, error) {
	return map[string][]netip.Addr{"a.example.net": {at("127.0.0.4:0").Addr()}, "b.example.net": {rig.ProxyAddr.Addr()}}[host], nil
}

func TestFailOverAndProbing(t *testing.T) {
	runWith(t, func(o *sipgohost.Options) { o.Proxies, o.Resolver = []string{"example.net"}, dns{} }, func(r *rig.Rig) {
		a, b := r.NewPeer(at("127.0.0.4:5070")), r.Proxy
		probed := func(peers ...*rig.Peer) {
			for _, p := range peers {
				p.Called("OPTIONS").Respond(200, "")
			}
		}
		call := func(first *rig.Peer) *rig.Dialog {
			r.MTA.Line(1).HangUp()
			rig.Pass(0)
			r.Pickup(1, outside)
			d := first.Called("INVITE")
			if d.Request.Has("INVITE sip:" + outside + "@example.net "); time.Since(d.Request.Times()[0]) > 0 {
				r.Fatal("the INVITE was late")
			}
			return d
		}
		probed(a, b)
		call(a).Respond(503, "")
		b.Called("INVITE").Respond(486, "")
		call(b).Respond(486, "") // a is now known to be down
		probed(a, b)

		slow := call(a)
		d := b.Called("INVITE")
		if waited := time.Since(slow.Request.Times()[0]); waited != 4*time.Second {
			r.Errorf("failed over after %v", waited)
		}
		d.Respond(200, rig.SDP("0"))
		slow.Respond(180, "")
		slow.OK("CANCEL")
		slow.Respond(487, "")
		calls(r, 1)
		d.Bye()
		a.Call(rig.London, "junk").Want("488") // and both may call us
	})
}

// A call from SIP goes out on a trunk and, by a cable between the two exchanges, comes back.
func TestIdentityAndDiversionCrossATrunk(t *testing.T) {
	const diverted = `Diversion: <sip:202@x>;reason=no-answer;privacy=full, "First" <sip:201@x>;reason=user-busy`
	const history = `History-Info: <sip:201@x>;index=1, <sip:202@x;cause=486?Privacy=history>;index=1.1, <sip:49@x;cause=408>;index=1.1.1`
	for _, header := range []string{diverted, history} {
		for trusted, want := range map[string][]string{
			"127.0.0.2/32": {
				"P-Asserted-Identity: <sip:2025550177@",
				"Diversion: <sip:202@127.0.0.2:5080>;reason=no-answer;counter=1;privacy=full, <sip:201@127.0.0.2:5080>;reason=user-busy;",
				";cause=486?Privacy=history>;index=1.1, <sip:4930@127.0.0.2:5080;cause=408>;index=1.1.1",
			},
			"192.0.2.0/24": {"!2025550177", "!sip:202@", "!sip:201@", "Diversion: <sip:anonymous@anonymous.invalid>;reason=no-answer"},
		} {
			runWith(t, func(o *sipgohost.Options) { o.Trusted = []netip.Prefix{netip.MustParsePrefix(trusted)} }, func(r *rig.Rig) {
				defer r.LoopRawTrunk()()
				caller := r.Proxy.Call("4930", rig.SDP("0"), header, "Privacy: id")
				d := r.Proxy.Called("INVITE")
				d.Request.Has(`From: "Anonymous" <sip:anonymous@anonymous.invalid>`, "Privacy: id").Has(want...)
				d.Respond(486, "")
				caller.Want("486")
			})
		}
	}
}

func TestANameCannotAddAHeader(t *testing.T) {
	lines := "number,endpoint,address,name\n5550100,aaln/1@mta1.example.net,127.0.0.3,\"Ann \"\"\\ <sip:x>\r\nRoute: <sip:evil>\"\n"
	rig.Run(t, rig.Options{Lines: lines}, func(r *rig.Rig) {
		d := placed(r)
		d.Request.Has(`From: "Ann \"\\ <sip:x> Route: <sip:evil>" <sip:5550100@`, "!\nRoute")
		d.Respond(486, "")
	})
}
