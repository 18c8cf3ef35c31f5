package bridge_test

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/ncs/mta"
	"github.com/tandemgw/tandem/internal/test/rig"
	"github.com/tandemgw/tandem/ncs"
)

func TestCodecsAreSharedBeforeTheyAreConverted(t *testing.T) {
	rig.Run(t, rig.Options{Media: `codecs = ["PCMU", "G722", "G729"]`}, func(r *rig.Rig) {
		for offered, answered := range map[string]string{"18 9 0": "0", "18 9": "9"} {
			d := r.Proxy.Call(rig.Line1, rig.SDP(offered+" 96", "a=rtpmap:96 telephone-event/8000", "m=video 4002 RTP/AVP 31"))
			d.Want("180")
			r.MTA.Line(1).Lift()
			d.Want("200").Has(" RTP/AVP "+answered+" 96\r\n", "m=video 0 RTP/AVP 31\r\n")
			d.Send("ACK", "").Bye()
			r.MTA.Line(1).HangUp()
			rig.Pass(time.Second)
		}
		r.Proxy.Call(rig.Line1, rig.SDP("18")).Want("488") // the MTA has no G.729, and nothing converts it
	})
}

const key = " inline:MDEyMzQ1Njc4OTAxMjM0NTY3ODkwMTIzNDU2Nzg5"

func secure(lines ...string) string { return strings.Replace(rig.SDP("0", lines...), "AVP", "SAVP", 1) }

func TestSDES(t *testing.T) {
	rig.Run(t, rig.Options{Media: `srtp = "require"`}, func(r *rig.Rig) {
		for _, offer := range []string{rig.SDP("0"), secure("a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:c2hvcnQ="), secure("a=crypto:1 AES_CM_128_HMAC_SHA1_80" + key + " UNENCRYPTED_SRTP")} {
			r.Proxy.Call(rig.Line1, offer).Want("488")
		}
		offer := secure("a=crypto:1 F8_128_HMAC_SHA1_80"+key, "a=crypto:2 AES_CM_128_HMAC_SHA1_32"+key+"|2^31")
		d := r.Proxy.Call(rig.Line1, offer)
		d.Want("180")
		r.MTA.Line(1).Lift()
		answer := d.Want("200").Has("RTP/SAVP 0\r\n", "a=crypto:2 AES_CM_128_HMAC_SHA1_32 inline:", "!crypto:1", "!"+key)
		d.Send("ACK", "")
		d.Ask("INVITE", "200", offer).Has(answer.Body)
		d.Send("ACK", "")
		d.Ask("INVITE", "488", rig.SDP("0"))
		seen := map[string]bool{}
		for _, next := range []string{offer, secure("a=crypto:1 AES_CM_128_HMAC_SHA1_80"+key, "a=fingerprint:sha-256 00"), offer, strings.Replace(offer, "4000", "4002", 1)} {
			_, ours, _ := strings.Cut(d.Ask("INVITE", "200", next).Body, "inline:")
			if d.Send("ACK", ""); seen[ours] {
				r.Errorf("our key came back for %s", next)
			}
			seen[ours] = true
		}
		d.Bye()

		phone := r.Pickup(2, "2025550177")
		d = r.Proxy.Called("INVITE")
		d.Request.Has("RTP/SAVP", "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:")
		d.Respond(200, rig.SDP("0")) // in the clear
		d.Want("ACK")
		d.OK("BYE")
		plays(r, phone, ncs.ReorderTone)
	})
}

const t38 = "v=0\r\no=- 1 2 IN IP4 127.0.0.2\r\ns=-\r\nc=IN IP4 127.0.0.2\r\nt=0 0\r\nm=image 4000 udptl t38\r\na=T38FaxVersion:0\r\na=T38MaxBitRate:14400\r\n"

func TestFaxStaysOnG711WithoutT38(t *testing.T) {
	run(t, func(r *rig.Rig) {
		d := r.Answered()
		d.Ask("INVITE", "488", t38)
		d.Ask("INVITE", "200", rig.SDP("0")).Has(" RTP/AVP 0")
		d.Send("ACK", "")
		d.Bye()
	})
}

func withT38(c *mta.Config) { c.Fax = true }

func TestFaxAndBackToSpeech(t *testing.T) {
	rig.Run(t, rig.Options{MTA: withT38}, func(r *rig.Rig) {
		d := r.Answered()
		d.Ask("INVITE", "200", t38).Has("c=IN IP4 127.0.0.1\r\n", " udptl t38\r\n", "a=T38MaxBitRate:9600\r\n", "!m=audio")
		d.Send("ACK", "")
		restored := false
		defer cutOff(r, func(_ netip.AddrPort, text string) bool {
			restored = restored || strings.HasPrefix(text, "MDCX") && strings.Contains(text, "a:PCMU")
			return false
		})()
		d.Ask("INVITE", "200", rig.SDP("0")).Has(" RTP/AVP 0")
		d.Send("ACK", "")
		rig.Equal(r, "the MTA's audio restored", func() bool { return restored }, true)
		d.Bye()
	})
}

func TestSilentCallIsReleasedUnlessHeld(t *testing.T) {
	rig.Run(t, rig.Options{Media: `timeout = "40s"`}, func(r *rig.Rig) {
		d := r.Answered()
		d.Ask("INVITE", "200", rig.SDP("0", "a=sendonly"))
		d.Send("ACK", "")
		r.Proxy.Never("BYE", 5*time.Minute)
		d.Ask("INVITE", "200", rig.SDP("0"))
		d.Send("ACK", "")
		r.Proxy.Never("BYE", 29*time.Second)
		d.OK("BYE").Has("cause=102")
		rig.Pass(time.Second)
		if records := r.Records(); len(records) != 1 || records[0].Cause != 102 || !strings.Contains(records[0].Callee.MTA, "PS=") {
			r.Errorf("records: %+v", records)
		}
	})
}

func TestAnnouncementComesBeforeTheRelease(t *testing.T) {
	rig.Run(t, rig.Options{Settings: "[tones.announcements]\n17 = \"busy\"\n"}, func(r *rig.Rig) {
		d := r.Proxy.Call(rig.London, rig.SDP("0"))
		r.Incoming(0).Release(17)
		d.Want("183").Has("m=audio")
		r.Proxy.Never("486", 5*time.Second)
		d.Want("486")

		d = r.Proxy.Call(rig.London, rig.SDP("0"))
		r.Incoming(0).Release(bicc.CauseValue(1))
		d.Want("404")
	})
}

func TestEachSideHasItsOwnAddress(t *testing.T) {
	withRawTrunk(t, rig.Options{Media: `advertise = "127.0.9.9"`, RawTrunk: `, media_advertise = "127.0.8.8"`}, func(x rawTrunk) {
		d := x.Proxy.Call("+4930123456", rig.SDP("8"))
		x.want(bicc.IAM, "c=IN IP4 127.0.8.8\r\n")
		x.send(vector("ff-2-apm-accepted"), vector("ff-6-anm"))
		x.want(bicc.APM)
		d.Want("200").Has("c=IN IP4 127.0.9.9\r\n", "!IP4 127.0.0.1")
		d.Send("ACK", "").Bye()
		x.released(16)
	})
}

func TestG729PassesToATrunk(t *testing.T) {
	withRawTrunk(t, rig.Options{Media: `codecs = ["PCMA", "G729"]`}, func(x rawTrunk) {
		d := x.Proxy.Call("+4930123456", rig.SDP("18 8"))
		x.want(bicc.IAM, " RTP/AVP 18\r\n")
		x.send(vector("ff-2-apm-accepted", "s=-\r\n", "s=\r\n", "RTP/AVP 8", "RTP/AVP 18"), vector("ff-6-anm")) // of the same length
		x.want(bicc.APM)
		d.Want("200").Has(" RTP/AVP 18\r\n")
		d.Send("ACK", "").Bye()
		x.released(16)
	})
}
