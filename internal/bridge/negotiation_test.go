package bridge_test

import (
	"testing"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/test/rig"
)

var g729 = bicc.Codec{Type: bicc.G729}

// does sends an APM.
func (x rawTrunk) does(elements ...bicc.Element) { x.say(bicc.APM, bicc.BAT(elements).Param()) }

// told wants an APM with that action, and with that single codec if one is given.
func (x rawTrunk) told(action bicc.Action, codec ...bicc.Codec) {
	x.Helper()
	bat := rig.Must(x.want(bicc.APM).BAT())
	if named, _ := bat.Codec(); bat.Action() != action || codec != nil && named != codec[0] {
		x.Fatalf("got action %v with %v, want %v with %v", bat.Action(), named, action, codec)
	}
}

// negotiates returns a delayed forward call that SIP has answered in A-law, which must head the list.
func (x rawTrunk) negotiates(format string, list ...bicc.Codec) *rig.Dialog {
	x.Helper()
	x.dials(outside, bicc.IPBearer(bicc.ConnectForward, bicc.ListOf(list...)))
	x.told(bicc.ConnectForwardNoNotificationCodec, aLaw)
	x.does(tunnelled("Request", format))
	x.want(bicc.APM, "Accepted")
	d := x.Proxy.Called("INVITE")
	d.Respond(200, rig.SDP("8"))
	x.want(bicc.CON)
	d.Want("ACK")
	return d
}

// endsInALaw wants nothing more to be said on either leg, and then hangs up.
func (x rawTrunk) endsInALaw(d *rig.Dialog) {
	x.Helper()
	x.Proxy.Never("INVITE", time.Minute)
	d.Bye()
	x.released(16)
	if got := x.Records()[0].Caller.Codec; got != media.PCMA {
		x.Errorf("the bearer had %s", got)
	}
}

func TestExchangesChangeOfCodecComesToNothing(t *testing.T) {
	withRawTrunk(t, rig.Options{Media: fourCodecs}, func(x rawTrunk) {
		d := x.negotiates(plainALaw, aLaw, muLaw)
		x.does(bicc.NegotiateCodec.Element(), bicc.ListOf(amr))
		x.told(bicc.CodecNegotiationFailure)
		x.does(bicc.ModifyCodec.Element(), amr.Element())
		x.told(bicc.CodecModificationFailure)

		x.does(bicc.NegotiateCodec.Element(), bicc.ListOf(amr, g729))
		x.told(bicc.ModifyToSelectedCodec, g729)
		x.does(bicc.NegotiateCodec.Element(), bicc.ListOf(muLaw)) // one at a time
		x.told(bicc.CodecNegotiationFailure)
		x.does(bicc.CodecModificationFailure.Element())
		x.endsInALaw(d)
	})
}

func TestExchangeRefusesOurNegotiation(t *testing.T) {
	for name, refuse := range map[string]func(rawTrunk){
		"outright": func(x rawTrunk) { x.does(bicc.CodecNegotiationFailure.Element()) },
		"by keeping the codec": func(x rawTrunk) {
			x.does(bicc.ModifyToSelectedCodec.Element(), aLaw.Element())
			x.told(bicc.CodecModified)
		},
		"by selecting one that we lack": func(x rawTrunk) {
			x.does(bicc.ModifyToSelectedCodec.Element(), amr.Element())
			x.told(bicc.CodecModificationFailure)
		},
	} {
		t.Run(name, func(t *testing.T) {
			withRawTrunk(t, rig.Options{Media: fourCodecs}, func(x rawTrunk) {
				refused := func(format string) *rig.Dialog {
					x.Helper()
					d := x.negotiates(plainALaw, aLaw)
					reinvite(d, format)
					x.told(bicc.NegotiateCodec)
					refuse(x)
					return d
				}
				d := refused("0") // the relay converts
				reinvite(d, "8")
				reinvite(d, "0") // and the exchange is not asked again
				x.endsInALaw(d)

				d = refused("18") // it cannot, so SIP is asked to go back
				d.Reply(d.Want("INVITE").Has(" RTP/AVP 8 "), 200, rig.SDP("8"))
				x.endsInALaw(d)

				d = refused("18")
				for range 2 { // it is told the outcome, and then that it has to follow
					d.Reply(d.Want("INVITE"), 488, "")
				}
				x.released(65)
				d.OK("BYE").Has("cause=65")
			})
		})
	}
}

// A trunk takes either framing, so its codecs may be more than Nb UP carries.
func TestNbUPChangesOnlyToACodecThatItCarries(t *testing.T) {
	g722 := bicc.Codec{Type: bicc.G722}
	for name, change := range map[string]func(rawTrunk, *rig.Dialog){
		"the exchange modifies": func(x rawTrunk, _ *rig.Dialog) {
			x.does(bicc.ModifyCodec.Element(), g722.Element())
			x.told(bicc.CodecModificationFailure)
		},
		"the exchange negotiates": func(x rawTrunk, _ *rig.Dialog) {
			x.does(bicc.NegotiateCodec.Element(), bicc.ListOf(g722))
			x.told(bicc.CodecNegotiationFailure)
		},
		"the exchange selects": func(x rawTrunk, d *rig.Dialog) {
			reinvite(d, "0")
			x.told(bicc.NegotiateCodec)
			x.does(bicc.ModifyToSelectedCodec.Element(), g722.Element())
			x.told(bicc.CodecModificationFailure)
		},
		"SIP changes": func(_ rawTrunk, d *rig.Dialog) { reinvite(d, "9") },
	} {
		for where, opts := range map[string]rig.Options{"here": {Media: fourCodecs}, "on a gateway": withGateways(rig.Options{Media: fourCodecs})} {
			t.Run(name+" "+where, func(t *testing.T) {
				withRawTrunk(t, opts, func(x rawTrunk) {
					if where != "here" {
						startBIWF(x.Rig, 0, "")
					}
					d := x.negotiates(framed, aLaw, g722)
					change(x, d)
					x.endsInALaw(d)
				})
			})
		}
	}
}
