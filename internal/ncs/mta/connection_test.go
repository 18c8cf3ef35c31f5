package mta

import (
	"fmt"
	"math"
	"math/cmplx"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtp"
	"github.com/zaf/g711"

	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/netaddr"
	"github.com/tandemgw/tandem/ncs"
)

// TestMixing holds the modes to the table of Appendix IV: what A, B and the handset each hear.
func TestMixing(t *testing.T) {
	tones := []float64{500, 900, 1300}
	for modes, want := range map[[2]ncs.Mode]string{
		{ncs.SendOnly, ncs.RecvOnly}:       "H||B",
		{ncs.SendRecv, ncs.SendRecv}:       "H|H|AB",
		{ncs.Conference, ncs.SendRecv}:     "H|H|AB",
		{ncs.Conference, ncs.Conference}:   "BH|AH|AB",
		{ncs.Inactive, ncs.Conference}:     "|H|B",
		{ncs.NetworkLoop, ncs.SendRecv}:    "A|H|B",
		{ncs.NetworkTest, ncs.Replicate}:   "A|H|",
		{ncs.Replicate, ncs.RecvOnly}:      "BH||B",
		{ncs.Replicate, ncs.SendOnly}:      "H|H|",
		{ncs.Replicate, ncs.Conference}:    "BH|H|B",
		{ncs.NetworkLoop, ncs.NetworkTest}: "A|B|",
	} {
		run(t, Config{}, func(b *bench) {
			b.lift()
			b.phone.Say(tones[2])
			ears := []func(float64) bool{b.connect(modes[0], tones[0]).Hears, b.connect(modes[1], tones[1]).Hears, b.phone.Hears}
			pass(time.Second)
			heard := make([]string, len(ears))
			for i, hears := range ears {
				for j, hertz := range tones {
					if hears(hertz) {
						heard[i] += "ABH"[j : j+1]
					}
				}
			}
			if got := strings.Join(heard, "|"); got != want {
				b.Errorf("%s: got %s, want %s", modes, got, want)
			}
		})
	}
}

func TestHearingEndsWithTheAudio(t *testing.T) {
	run(t, Config{}, func(b *bench) {
		b.lift()
		far := b.connect(ncs.SendRecv, 700)
		pass(time.Second)
		is(b, b.phone.Hears(700), true)
		far.Say(0)
		pass(time.Second)
		is(b, b.phone.Hears(700), false)
	})
}

func TestEventsAndSignalsOnAConnection(t *testing.T) {
	run(t, Config{LongDuration: time.Minute}, func(b *bench) {
		b.ask(200, "RQNT\nX: 1\nQ: loop\nR: ma, ld@*")
		far := b.connect(ncs.RecvOnly, 700)
		pass(time.Minute)
		b.told("NTFY aaln/1 X:1 O:ma@1", "NTFY aaln/1 X:1 O:ld@1")
		b.ask(200, "MDCX\nC: 1\nI: 1\nM: inactive\nX: 2\nR: of\nS: rt@$")
		pass(time.Second)
		is(b, far.Hears(connectionTone), true)
		is(b, b.status().Signal, "")
		b.ask(250, "DLCX\nC: 1\nI: 1")
		b.told("NTFY aaln/1 X:2 O:of(L/rt@1)")
	})
}

func TestDeletingConnectionsReportsStatistics(t *testing.T) {
	run(t, Config{}, func(b *bench) {
		b.connect(ncs.RecvOnly, 700)
		sent := 0
		b.network.Filter(func(_, to netip.AddrPort, _ []byte) bool {
			if to == mtaAddr || to == agentAddr {
				return true
			}
			sent++
			return sent != 10
		})
		pass(1010 * time.Millisecond)
		b.phone.DeleteConnections()
		b.told("DLCX aaln/1 C:1 I:1 E:903 QoS reservation lost P:PS=0, OS=0, PR=49, OR=7840, PL=1, JI=0, LA=0")
		is(b, b.audit("I,E"), "I: E:903 QoS reservation lost")
	})
}

func TestKeysGoInTheAudio(t *testing.T) {
	run(t, Config{}, func(b *bench) {
		far, _ := b.network.ListenPacket(netip.AddrPortFrom(agentAddr.Addr(), 0))
		b.lift()
		b.ask(200, "CRCX\nC: 1\nL: p:10\nM: sendonly\nX: 1\nR: x(D)\nD: xx"+remote(netaddr.Of(far.LocalAddr()).Port(), "8"))
		var samples []float64
		b.network.Filter(func(_, to netip.AddrPort, data []byte) bool {
			var packet rtp.Packet
			if to == netaddr.Of(far.LocalAddr()) && packet.Unmarshal(data) == nil {
				for _, code := range packet.Payload {
					samples = append(samples, float64(g711.DecodeAlawFrame(code)))
				}
			}
			return true
		})
		b.phone.Dial("19")
		b.told("NTFY aaln/1 X:1 O:1, 9")
		pass(time.Second)
		var heard []string
		for at := 0; at+400 <= len(samples); at += 1440 {
			for _, hertz := range []float64{697, 770, 852, 941, 1209, 1336, 1477, 1633} {
				if level(samples[at:at+400], hertz) > 4000 {
					heard = append(heard, fmt.Sprint(hertz))
				}
			}
		}
		is(b, strings.Join(heard, " "), "697 1209 852 1477")
	})
}

func level(samples []float64, hertz float64) float64 {
	var sum complex128
	for i, s := range samples {
		sum += cmplx.Rect(s, 2*math.Pi*hertz*float64(i)/8000)
	}
	return 2 * cmplx.Abs(sum) / float64(len(samples))
}

func TestNegotiation(t *testing.T) {
	const modify = "MDCX\nC: 1\nI: 1\n"
	run(t, Config{Fax: true, Codecs: []media.Codec{media.G729, media.PCMU, media.PCMA, media.TelephoneEvent}}, func(b *bench) {
		for _, step := range []struct {
			command string
			codec   media.Codec
			want    []string
		}{
			{
				"CRCX\nC: 1\nM: recvonly\nL: a:G723;PCMA;PCMU;telephone-event, mp:30;10;20;-, s:on" + remote(9, "0 8 96\na=rtpmap:96 telephone-event/8000"), media.PCMA,
				[]string{"b=AS:96\r\nt=", "RTP/AVP 8 0 96\r\n", "a=mptime:10 20 -\r\n", "a=X-pc-csuites-rtp:60/50\r\n", "a=X-pc-csuites-rtcp:80/70\r\n", "udptl t38"},
			},
			{modify + "M: sendrecv\nL: e:off", media.PCMA, nil},
			{modify + "L: p:30", media.G729, []string{"RTP/AVP 18 0 8 101\r\n", "a=ptime:30\r\n"}}, // nothing is remembered
			{modify + "M: sendrecv" + remote(9, "0\na=ptime:20\na=mptime:10\nm=video 9 RTP/AVP 31"), media.PCMU, []string{"a=mptime:10\r\n", "m=video 0 "}},
			{modify + "L: a:image/t38, fxr/fx:t38", T38, []string{"m=image "}},
			{modify + "M: inactive", T38, nil},
			{modify + "L: a:PCMU", media.PCMU, []string{"RTP/AVP 0\r\n"}},
		} {
			text := string(b.ask(200, step.command).SDP)
			is(b, text == "", step.want == nil)
			for _, part := range step.want {
				if !strings.Contains(text, part) {
					b.Errorf("%q: no %q in %q", step.command, part, text)
				}
			}
			if s := b.status(); s.Codec != step.codec || !s.SilenceSuppression {
				b.Errorf("%q: %+v", step.command, s)
			}
		}
		b.ask(532, modify+"L: fxr/fx:t38"+remote(9, "0"))
		local, far := ncs.SplitDescriptors(b.ask(200, "AUCX\nI: 1\nF: RC, LC").SDP)
		is(b, strings.Contains(string(local), "127.0.0.2") && strings.Contains(string(far), "m=video 9"), true)

		b.ask(200, "RQNT\nX: 1\nR: fxr/t38")
		b.phone.Detect(ncs.Event{Package: "FXR", Name: ncs.T38Fax, Args: []string{"start"}})
		b.told("NTFY aaln/1 X:1 O:FXR/t38(start)")
	})
}

func TestDynamicQoS(t *testing.T) {
	const modify = "MDCX\nC: 1\nI: 1\n"
	run(t, Config{}, func(b *bench) {
		for _, step := range []struct {
			command, resource string
			want              qos
		}{
			{"CRCX\nC: 1\nM: recvonly\nL: dq-gi:A1, dq-rr:recvresv", "1", qos{0xA1, 1, false, unreserved, reserved}},
			{modify + "L: dq-rd:[127.0.0.1]", "", qos{0xA1, 1, true, reserved, committed}},
			{modify + "M: sendrecv" + remote(9, "0"), "", qos{0xA1, 1, true, committed, committed}},
			{modify + "L: dq-rr:sendcomt", "", qos{0xA1, 1, true, committed, reserved}},
			{modify + "M: inactive", "", qos{0xA1, 1, true, reserved, reserved}},
			{modify + "L: dq-gi:B2, dq-rr:recvcomt", "2", qos{0xB2, 2, false, unreserved, committed}},
			{modify + "L: dq-gi:C3, dq-ri:2", "", qos{0xC3, 2, false, reserved, reserved}},
		} {
			is(b, b.ask(200, step.command).Params.Get(ncs.ResourceID), step.resource)
			s := b.status()
			is(b, b.phone.connections[0].qos, step.want)
			is(b, s.Gate, step.want.gate)
			is(b, s.Committed, max(step.want.send, step.want.receive) == committed)
		}
	})
}
