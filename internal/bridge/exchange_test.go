package bridge_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/bicc/bctp"
	"github.com/tandemgw/tandem/internal/test/rig"
)

// These tests script an exchange that has habits which the simulator lacks.

const (
	plainALaw = "8\r\n"
	framed    = "127\r\na=ptime:5\r\na=rtpmap:127 VND.3GPP.IUFP/16000\r\n"
	// ourFramed answers our own Request for Nb UP.
	ourFramed = "96\r\na=rtpmap:96 VND.3GPP.IUFP/16000\r\n"
	withAMR   = "codecs = [\"PCMA\", \"PCMU\", \"AMR\"]\ntimeout = \"0s\""
)

var aLaw, muLaw, amr = bicc.Codec{Type: bicc.G711A}, bicc.Codec{Type: bicc.G711Mu}, bicc.Codec{Type: bicc.AMR2}

func tunnelled(kind, format string) bicc.Element {
	const text = "v=0\r\no=- 0 0 IN IP4 127.0.2.10\r\ns=-\r\nc=IN IP4 127.0.2.10\r\nt=0 0\r\na=ipbcp:1 %s\r\nm=audio 4000 RTP/AVP %s"
	return bicc.Tunnelled(bctp.Wrap(fmt.Appendf(nil, text, kind, format)))
}

// dials sends an IAM.
func (x rawTrunk) dials(number string, bat bicc.BAT, more ...bicc.Param) {
	called := rig.Must(bicc.Number{Nature: bicc.National, Digits: number, Complete: true}.Param(bicc.CalledNumber))
	x.say(bicc.IAM, slices.Concat(bicc.SpeechCall().Params(), more, []bicc.Param{called, bat.Param()})...)
}

// offers returns the INVITE for a fast forward call.
func (x rawTrunk) offers(number, format string, list []bicc.Codec, more ...bicc.Param) *rig.Dialog {
	x.Helper()
	bat := bicc.IPBearer(bicc.ConnectForward, tunnelled("Request", format))
	if list != nil {
		bat = append(bat, bicc.ListOf(list...))
	}
	x.dials(number, bat, more...)
	x.want(bicc.APM, "Accepted")
	return x.Proxy.Called("INVITE")
}

func (x rawTrunk) refused(d *rig.Dialog) {
	x.Helper()
	d.Respond(486, "")
	x.released(17)
}

// answers returns a call from SIP that the exchange has answered.
func (x rawTrunk) answers(number string) *rig.Dialog {
	x.Helper()
	d := x.Proxy.Call(number, rig.SDP("8"))
	x.want(bicc.IAM)
	x.say(bicc.APM, bicc.BAT{bicc.NoAction.Element(), tunnelled("Accepted", plainALaw)}.Param())
	x.say(bicc.ANM)
	d.Want("200")
	return d.Send("ACK", "")
}

func TestAnsweredCallOutlivesAShortOutage(t *testing.T) {
	withRawTrunk(t, rig.Options{}, func(x rawTrunk) {
		d := x.answers("4930123456")
		x.outage(func() { x.Proxy.Never("BYE", 25*time.Second) })
		x.Proxy.Never("BYE", time.Minute)
		x.say(bicc.REL, bicc.Cause{Value: 16}.Param())
		x.want(bicc.RLC)
		d.OK("BYE").Has("cause=16")

		d = x.answers("4930123456")
		x.outage(d.Bye)
		x.released(16)
	})
}

func TestOnlyEmergencyCallsOutliveALongOutage(t *testing.T) {
	withRawTrunk(t, rig.Options{Settings: "[emergency]\nroutes = [\"raw\", \"host\"]\n"}, func(x rawTrunk) {
		d := x.answers("112")
		x.outage(func() { x.Proxy.Never("BYE", 10*time.Minute) })
		d.Bye()
		x.released(16)

		d = x.offers("112", plainALaw, nil) // of the ordinary category
		d.Respond(200, rig.SDP("8"))
		x.want(bicc.CON)
		x.say(bicc.SUS, bicc.Suspension(true))
		x.outage(func() { x.Proxy.Never("BYE", 10*time.Minute) })
		d.Bye()
		x.released(16)

		d = x.offers(outside, plainALaw, nil)
		d.Respond(200, rig.SDP("8"))
		x.want(bicc.CON)
		x.outage(func() { d.OK("BYE").Has("cause=38") })
		x.want(bicc.RSC)
		x.say(bicc.RLC)
	})
}

func TestNbUPCodecOfAnIncomingCall(t *testing.T) {
	for name, tc := range map[string]struct {
		keys string
		list []bicc.Codec
		more []bicc.Param
		want string
	}{
		"a list of one":              {"", []bicc.Codec{amr}, nil, " AMR/8000"},
		"the same, not negotiating":  {", negotiate_codecs = false", []bicc.Codec{muLaw}, nil, " RTP/AVP 0 "},
		"a list that is passed over": {"", []bicc.Codec{amr, muLaw}, nil, " RTP/AVP 0 "},
		"the same, with a law":       {"", []bicc.Codec{amr, aLaw, muLaw}, []bicc.Param{bicc.Law(bicc.G711Mu)}, " RTP/AVP 0 "},
		"nothing that names a codec": {"", nil, nil, " RTP/AVP 8 "},
	} {
		t.Run(name, func(t *testing.T) {
			withRawTrunk(t, rig.Options{Media: withAMR, RawTrunk: tc.keys}, func(x rawTrunk) {
				d := x.offers(outside, framed, tc.list, tc.more...)
				d.Request.Has(tc.want)
				x.refused(d)
			})
		})
	}
}

func TestNbUPCodecOfAnOutgoingCall(t *testing.T) {
	const rtpmap = "a=rtpmap:97 AMR/8000"
	for _, keys := range []string{"", `, setup = "delayed-forward", negotiate_codecs = false`} {
		withRawTrunk(t, rig.Options{Media: withAMR, RawTrunk: `, framing = "nbup", codecs = ["AMR"]` + keys}, func(x rawTrunk) {
			d := x.Proxy.Call("4930123456", rig.SDP("97", rtpmap))
			if list := rig.Must(x.want(bicc.IAM).BAT()).Codecs(); !slices.Equal(list, []bicc.Codec{amr}) {
				x.Errorf("the IAM names the codecs %v", list)
			}
			d.Send("CANCEL", "").Want("487")
			x.released(16)
		})
	}
	// An exchange that does not negotiate takes G.711 for granted.
	withRawTrunk(t, rig.Options{Media: withAMR, RawTrunk: `, framing = "nbup"`}, func(x rawTrunk) {
		d := x.Proxy.Call("4930123456", rig.SDP("97 0", rtpmap))
		x.want(bicc.IAM, "\x1d\x03\x90\x90\xa2")
		x.say(bicc.APM, bicc.BAT{tunnelled("Accepted", ourFramed)}.Param())
		x.say(bicc.ANM)
		d.Want("200").Has(" RTP/AVP 0\r\n")
		d.Send("ACK", "").Bye()
		x.released(16)
	})
}

func TestDelayedForwardIsAnsweredWithNoAction(t *testing.T) {
	withRawTrunk(t, rig.Options{RawTrunk: `, setup = "delayed-forward"`}, func(x rawTrunk) {
		d := x.Proxy.Call("4930123456", rig.SDP("0 8"))
		x.want(bicc.IAM)
		x.say(bicc.APM, bicc.BAT{}.Param()) // which only acknowledges a segment
		x.say(bicc.APM, bicc.BAT{bicc.NoAction.Element(), aLaw.Element()}.Param())
		x.want(bicc.APM, "Request", " RTP/AVP 8\r\n")
		d.Send("CANCEL", "").Want("487")
		x.released(16)
	})
}

func TestACMWithACauseBringsItsAnnouncement(t *testing.T) {
	withRawTrunk(t, rig.Options{}, func(x rawTrunk) {
		d := x.Proxy.Call("4930123456", rig.SDP("8"))
		x.want(bicc.IAM)
		x.say(bicc.APM, bicc.BAT{tunnelled("Accepted", plainALaw)}.Param())
		x.say(bicc.ACM, append(bicc.Progress{}.Params(bicc.ACM), bicc.Cause{Value: 1}.Param())...)
		d.Want("183").Has(" RTP/AVP 8\r\n")
		d.Send("CANCEL", "").Want("487")
		x.released(16)
	})
}

func TestIdentitiesOfAnIncomingCall(t *testing.T) {
	number := func(code bicc.ParamCode, p bicc.Presentation) bicc.Param {
		return rig.Must(bicc.Number{Nature: bicc.International, Digits: "4930999", Presentation: p, Complete: true}.Param(code))
	}
	withRawTrunk(t, rig.Options{}, func(x rawTrunk) {
		const restrictedByTheNetwork = 3
		d := x.offers(outside, plainALaw, nil, number(bicc.CallingNumber, restrictedByTheNetwork))
		d.Request.Has("anonymous@anonymous.invalid")
		x.refused(d)

		for _, diverted := range [][]bicc.Param{
			{number(bicc.OriginalCalledNumber, bicc.Allowed), bicc.Redirection{Count: 1, Reason: 1}.Param()},
			{number(bicc.RedirectingNumber, bicc.Allowed), {Code: bicc.RedirectionInformation, Value: []byte{0x03}}},
			{number(bicc.RedirectingNumber, bicc.Allowed), bicc.Redirection{Count: 1, Reason: 15}.Param()},
		} {
			d = x.offers(outside, plainALaw, nil, diverted...)
			d.Request.Has("Diversion: <sip:+4930999@")
			x.refused(d)
		}
	})
}

func TestNbUPKeepsACodecThatWasNotNegotiated(t *testing.T) {
	withRawTrunk(t, rig.Options{Media: withAMR, RawTrunk: `, framing = "nbup"`}, func(x rawTrunk) {
		d := x.offers(outside, framed, []bicc.Codec{aLaw})
		d.Respond(200, rig.SDP("8"))
		x.want(bicc.CON)
		d.Want("ACK")
		// The exchange could not be told of AMR, and would go on sending G.711.
		d.Ask("INVITE", "488", rig.SDP("97", "a=rtpmap:97 AMR/8000"))
		d.Bye()
		x.released(16)
	})
}

func TestHoldAndKeysCrossATrunk(t *testing.T) {
	withRawTrunk(t, rig.Options{RawTrunk: `, digits = "signal"`}, func(x rawTrunk) {
		d := x.answers("4930123456")
		for _, step := range [][2]string{{"a=sendonly", "\x2c\x01\xf9"}, {"a=sendrecv", "\x2c\x01\xfa"}} {
			d.Ask("INVITE", "200", rig.SDP("8", step[0]))
			d.Send("ACK", "")
			x.want(bicc.CPG, step[1])
		}
		x.say(bicc.CPG, bicc.Hold(true)...)
		d.Reply(d.Want("INVITE").Has("a=sendonly"), 200, rig.SDP("8", "a=recvonly"))
		x.say(bicc.CPG, bicc.Hold(false)...)
		d.Reply(d.Want("INVITE").Has("!a=sendonly"), 200, rig.SDP("8"))

		d.Ask("INFO", "200", "Signal=#\r\nDuration=160\r\n", "Content-Type: application/dtmf-relay")
		x.want(bicc.APM, "\x01\x82\x85\x12", "\x0e\x82\x85\x0b", "\x0f\x83\x85\xa0\x00")

		// A key with no duration, and then a bare stop.
		x.say(bicc.APM, bicc.BAT{bicc.StartSignalNotify.Element(), bicc.Essential(bicc.Signal, 0x0e, 0x82, 0x91, 5)}.Param())
		x.want(bicc.APM, "\x01\x82\x83\x15")
		x.say(bicc.APM, bicc.BAT{bicc.StopSignalNotify.Element()}.Param())
		x.want(bicc.APM, "\x01\x82\x83\x17")
		d.Bye()
		x.released(16)
	})
}

func TestIdentitiesOfAnOutgoingCall(t *testing.T) {
	withRawTrunk(t, rig.Options{}, func(x rawTrunk) {
		d := x.Proxy.Call("4930123456", rig.SDP("8"), "Privacy: id",
			"Diversion: <sip:+4930222@example.net>;reason=no-answer", "Diversion: <sip:+4930111@example.net>;reason=user-busy")
		iam := x.want(bicc.IAM)
		number := func(code bicc.ParamCode) bicc.Number { return rig.Must(bicc.ParseNumber(iam.Get(code))) }
		if number(bicc.CallingNumber).Presentation != bicc.Restricted || number(bicc.OriginalCalledNumber).Digits != "4930111" ||
			number(bicc.RedirectingNumber).Digits != "4930222" || string(iam.Get(bicc.RedirectionInformation)) != "\x13\x22" {
			x.Errorf("the IAM has %x", iam.Params)
		}
		d.Send("CANCEL", "").Want("487")
		x.released(16)
	})
}

func TestAdditionalNumberAndSeveralDiversionsOfAnIncomingCall(t *testing.T) {
	number := func(code bicc.ParamCode, digits string) bicc.Param {
		return rig.Must(bicc.Number{Nature: bicc.International, Digits: digits}.Param(code))
	}
	withRawTrunk(t, rig.Options{}, func(x rawTrunk) {
		const additionalCallingNumber = 6
		d := x.offers(outside, plainALaw, nil,
			bicc.Param{Code: bicc.GenericNumber, Value: append([]byte{additionalCallingNumber}, number(bicc.CallingNumber, "4930777").Value...)},
			number(bicc.OriginalCalledNumber, "4930111"), number(bicc.RedirectingNumber, "4930222"),
			bicc.Redirection{Count: 2, OriginalReason: bicc.RedirectedBusy, Reason: bicc.RedirectedNoReply}.Param())
		d.Request.Has("sip:+4930777@", "<sip:+4930111@", "reason=user-busy", "<sip:+4930222@", "reason=no-answer")
		x.refused(d)
	})
}

func TestADataCallNeedsClearMode(t *testing.T) {
	withRawTrunk(t, rig.Options{Media: "codecs = [\"PCMA\", \"CLEARMODE\"]"}, func(x rawTrunk) {
		const rtpmap = "a=rtpmap:97 CLEARMODE/8000"
		d := x.Proxy.Call("4930123456", rig.SDP("97", rtpmap))
		if medium := x.want(bicc.IAM, "CLEARMODE/8000").Indicators().Medium; medium != bicc.Unrestricted {
			x.Errorf("the IAM asks for the medium %d", medium)
		}
		d.Send("CANCEL", "").Want("487")
		x.released(16)

		x.dialsForData(tunnelled("Request", "97\r\n"+rtpmap+"\r\n"))
		x.want(bicc.APM, "Accepted")
		d = x.Proxy.Called("INVITE")
		d.Request.Has("CLEARMODE/8000", "!PCMA")
		x.refused(d)
	})
	withRawTrunk(t, rig.Options{}, func(x rawTrunk) {
		x.dialsForData(tunnelled("Request", plainALaw))
		x.released(65)
	})
}

func (x rawTrunk) dialsForData(request bicc.Element) {
	called := rig.Must(bicc.Number{Nature: bicc.National, Digits: outside, Complete: true}.Param(bicc.CalledNumber))
	x.say(bicc.IAM, append(bicc.Indicators{Medium: bicc.Unrestricted}.Params(), called, bicc.IPBearer(bicc.ConnectForward, request).Param())...)
}

func TestAnExchangeThatSetsUpNoBearerLosesTheCall(t *testing.T) {
	withRawTrunk(t, rig.Options{}, func(x rawTrunk) {
		x.dials(outside, bicc.IPBearer(bicc.ConnectForward))
		x.want(bicc.APM)
		x.released(47)
	})
}

func TestAPlain183IsNotSentUnderQ1912(t *testing.T) {
	withRawTrunk(t, rig.Options{RawTrunk: `, causes = "q1912.5"`}, func(x rawTrunk) {
		d := x.offers(outside, plainALaw, nil)
		d.Respond(183, "")
		rig.Pass(time.Second)
		d.Respond(180, "")
		if p := x.want(bicc.ACM).Progress(); !p.Alerting {
			x.Errorf("the ACM says %+v", p)
		}
		x.refused(d)
	})
}
