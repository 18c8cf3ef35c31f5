//go:build interop

package integration

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
	"testing"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/trace"
	"github.com/tandemgw/tandem/ncs"
)

// A stage is tandem with the line and the trunk that SIPp talks to.
type stage struct {
	*testing.T
	*lab.Lab
	line  *lab.Line
	trunk *lab.Trunk
}

func newStage(t *testing.T, l *lab.Lab) stage { return stage{t, serve(t, l), l.Lines[0], l.Trunks[0]} }

func (s stage) finish() {
	s.Helper()
	s.line.Line.HangUp()
	check(s.T, s.AwaitIdle(s.Context()))
	judge(s.T, s.Lab)
}

// call has SIPp call a phone.
func (s stage) call(callee lab.Phone, script *scenario, args ...string) (wait func()) {
	return script.play(s.T, lab.FreePort(), append([]string{"-s", callee.Number(), s.SIP.String()}, args...)...)
}

// answer has a phone call SIPp. If SIPp is not listening yet, the INVITE is repeated.
func (s stage) answer(caller lab.Phone, script *scenario) (wait func()) {
	s.Helper()
	wait = script.play(s.T, s.Proxy, "-s", caller.Number(), s.SIP.String())
	check(s.T, caller.Dial(s.Context(), "2025550177"))
	return wait
}

func (s stage) pickUp(p lab.Phone) {
	s.Helper()
	check(s.T, p.Ring(s.Context()))
	s.sees("SIP/2.0 180")
	check(s.T, p.Answer(s.Context()))
}

// sees waits for a SIP message that holds every text, and returns it.
func (s stage) sees(texts ...string) (message []byte) {
	s.Helper()
	await(s.T, fmt.Sprint(texts), func() bool {
		return slices.ContainsFunc(s.Trace(), func(r trace.Record) bool {
			message = r.Data
			return !slices.ContainsFunc(texts, func(text string) bool { return !bytes.Contains(r.Data, []byte(text)) })
		})
	})
	return message
}

// echoes proves that audio reaches SIPp and comes back.
func (s stage) echoes(p lab.Phone, hertz float64) {
	s.Helper()
	p.Say(hertz)
	await(s.T, fmt.Sprint("the echo of ", hertz, " Hz"), func() bool { return p.Hears(hertz) })
}

func (s stage) talkAndHangUp(p lab.Phone, wait func()) {
	s.Helper()
	s.echoes(p, 700)
	check(s.T, p.HangUp(s.Context()))
	wait()
}

func answered() *scenario {
	return calling(audio("0")).recv("180").recv("200").request("ACK", "")
}

func answering(headers ...string) *scenario {
	return called().respond("sipp", "200", audio("0"), headers...).recv("ACK")
}

const (
	rseq = "rseq:=RSeq: ([0-9]*)"
	rack = "RAck: [$rseq] 1 INVITE"
)

func qos(local string) string {
	return audio("0", "a=curr:qos local "+local, "a=curr:qos remote none", "a=des:qos mandatory local sendrecv", "a=des:qos mandatory remote sendrecv")
}

var sippTests = map[string]func(s stage){
	"SIPp's own caller, on UDP and TCP": func(s stage) {
		for transport, callee := range map[string]lab.Phone{"u1": s.line, "t1": s.trunk} {
			wait := sipp(s.T, lab.FreePort(), "-sn", "uac", "-t", transport, "-d", "3000", "-s", callee.Number(), s.SIP.String())
			s.pickUp(callee)
			s.echoes(callee, 700)
			wait()
		}
	},
	"SIPp's own callee": func(s stage) {
		for _, caller := range []lab.Phone{s.line, s.Trunks[1]} { // the second meets mu-law with A-law
			wait := sipp(s.T, s.Proxy, "-sn", "uas")
			check(s.T, caller.Dial(s.Context(), "2025550177"))
			s.talkAndHangUp(caller, wait)
		}
	},
	"refusals": func(s stage) {
		s.call(s.line, calling(audio("18")).fails("488"))()
		s.call(s.line, calling(audio("0")).fails("404"), "-s", "5550199")()
		s.line.Lift()
		check(s.T, s.line.Await(s.Context(), ncs.DialTone))
		s.call(s.line, calling(audio("0")).fails("486", "Reason: Q.850;cause=17"))()
	},
	"CANCEL": func(s stage) {
		s.call(s.line, calling(audio("0")).recv("180").request("CANCEL", "").recv("200").fails("487"))()
	},
	"no offer": func(s stage) {
		wait := s.call(s.line, calling("").recv("180").recv("200", "m=audio [0-9]* RTP/AVP 0 8").request("ACK", audio("8")).ok("BYE"))
		s.pickUp(s.line)
		s.talkAndHangUp(s.line, wait)
	},
	"early media from SIP": func(s stage) {
		s.talkAndHangUp(s.trunk, s.answer(s.trunk, called().respond("sipp", "183", audio("8")).ok("CANCEL").respond("sipp", "487", "").recv("ACK")))
	},
	"early media from a trunk": func(s stage) {
		wait := s.call(s.trunk, calling(audio("0")).recv("183", "m=audio").fails("480"))
		s.trunk.Call = must(s.trunk.Accept(s.Context()))
		s.trunk.Progress(bicc.Progress{InBand: true})
		s.talkAndHangUp(s.trunk, wait)
	},
	"forked answers": func(s stage) {
		wait := s.answer(s.line, called().respond("other", "180", "").respond("sipp", "200", audio("0")).recv("ACK", "tag=sipp").
			respond("other", "200", audio("0")).recv("ACK", "tag=other").ok("BYE", "tag=other").ok("BYE", "tag=sipp"))
		s.sees("200 Scripted", "BYE")
		s.talkAndHangUp(s.line, wait)
	},
	"CANCEL crossing 200": func(s stage) {
		wait := s.answer(s.line, called().respond("sipp", "180", "").ok("CANCEL").respond("sipp", "200", audio("0")).recv("ACK").ok("BYE"))
		await(s.T, "ringback", s.line.Alerted)
		s.line.Line.HangUp()
		wait()
	},
	"2xx retransmission": func(s stage) {
		wait := s.call(s.line, calling(audio("0")).recv("180").recv("200").recv("200").recv("200").request("ACK", "").bye(), "-nr")
		s.pickUp(s.line)
		wait()
	},
	"a missing ACK": func(s stage) {
		wait := s.call(s.line, calling(audio("0")).recv("180").recv("200").ok("BYE", "cause=102"))
		s.pickUp(s.line)
		wait()
	},
	"PRACK from SIPp": func(s stage) {
		wait := s.call(s.line, calling(audio("0"), "Require: 100rel").recv("180", rseq).request("PRACK", "", rack).recv("200", "2 PRACK").
			recv("200", "1 INVITE").request("ACK", "").ok("BYE"))
		s.pickUp(s.line)
		s.sees("ACK sip:", "1 ACK")
		s.talkAndHangUp(s.line, wait)
	},
	"PRACK and UPDATE to SIPp": func(s stage) {
		wait := s.answer(s.line, called().respond("sipp", "183", audio("0"), "Require: 100rel", "RSeq: 5").ok("PRACK", "RAck: 5 1 INVITE").
			request("UPDATE", audio("8")).recv("200", "RTP/AVP 8").respond("sipp", "200", "").recv("ACK", "1 ACK").ok("BYE"))
		s.talkAndHangUp(s.line, wait)
	},
	"preconditions": func(s stage) {
		wait := s.call(s.line, calling(qos("none"), "Require: precondition", "Supported: 100rel").recv("183", rseq, "a=conf:qos remote sendrecv").
			request("PRACK", "", rack).recv("200").pause(300). // a 180 here would fail it
			request("UPDATE", qos("sendrecv")).recv("200", "a=curr:qos remote sendrecv").
			recv("180", rseq).request("PRACK", "", rack).recv("200", "PRACK").recv("200", "INVITE").request("ACK", "").ok("BYE"))
		s.pickUp(s.line)
		s.talkAndHangUp(s.line, wait)
	},
	"re-INVITE from SIPp: hold, a new address, a new codec": func(s stage) {
		elsewhere := regexp.MustCompile(`\[media_ip]`).ReplaceAllString(audio("0", "a=sendonly"), "127.0.0.9")
		wait := s.call(s.trunk, answered().
			reinvite(elsewhere).recv("200", "a=recvonly").request("ACK", "").
			reinvite(audio("18")).fails("488").
			reinvite(audio("8")).recv("200", "RTP/AVP 8").request("ACK", "").ok("BYE"))
		s.pickUp(s.trunk)
		s.sees("4 ACK")
		s.talkAndHangUp(s.trunk, wait)
	},
	"re-INVITE to SIPp: hold, glare, a new codec": func(s stage) {
		script := answered().recv("INVITE", "a=sendonly", "via:=Via: ([[:print:]]*)", "from:=From: ([[:print:]]*)", "to:=To: ([[:print:]]*);tag", "cseq:=CSeq: ([[:print:]]*)").
			reply("100", "").reinvite(audio("0")).fails("491").respond("sipp", "491", "").recv("ACK").
			recv("INVITE", "a=sendonly").reply("200", audio("0", "a=recvonly")).recv("ACK").
			recv("INVITE").reply("200", audio("8")).recv("ACK").ok("BYE")
		wait := s.call(s.trunk, script)
		s.pickUp(s.trunk)
		s.trunk.Hold(true)
		s.sees("200 Scripted", "a=recvonly")
		s.trunk.Hold(false)
		s.sees("200 Scripted", "RTP/AVP 8")
		s.talkAndHangUp(s.trunk, wait)
	},
	"session timers": func(s stage) {
		s.call(s.line, refused(audio("0"), "Supported: timer", "Session-Expires: 60").fails("422", "Min-SE: 90"))()
		// The refresh comes after 45 s, and finds that SIPp has forgotten the call.
		s.answer(s.line, answering("Session-Expires: 90;refresher=uac", "Allow: UPDATE").recv("UPDATE", "Session-Expires: 90").reply("481", "").ok("BYE"))()
	},
	"an unknown Require": func(s stage) {
		s.call(s.line, refused(audio("0"), "Require: x-teleport").fails("420", "Unsupported: x-teleport"))()
	},
	"3xx": func(s stage) {
		s.talkAndHangUp(s.line, s.answer(s.line, called().respond("first", "302", "", "Contact: <sip:moved@[local_ip]:[local_port]>").recv("ACK").
			invited("INVITE sip:moved@").respond("sipp", "200", audio("0")).recv("ACK").ok("BYE")))
	},
	"REFER": func(s stage) {
		target := called("Referred-By", "INVITE sip:bob@").respond("sipp", "180", "").pause(200).respond("sipp", "200", audio("8")).recv("ACK").ok("BYE").play(s.T, s.Proxy)
		wait := s.call(s.line, answered().request("REFER", "", "Refer-To: <sip:bob@example.net>", "Referred-By: <sip:ann@example.net>").recv("202").
			ok("NOTIFY", "SIP/2.0 100").ok("NOTIFY", "SIP/2.0 200", "terminated").bye())
		s.pickUp(s.line)
		wait()
		s.talkAndHangUp(s.line, target)
	},
	"Replaces": func(s stage) {
		wait := s.call(s.line, answered().ok("BYE"), "-cid_str", "first")
		s.pickUp(s.line)
		tag := regexp.MustCompile(`tag=(tdm\w+)`).FindSubmatch(s.sees("1 ACK"))[1]
		second := s.call(s.line, calling(audio("8"), fmt.Sprintf("Replaces: first;to-tag=%s;from-tag=sipp", tag)).recv("200").request("ACK", "").ok("BYE"))
		wait()
		s.talkAndHangUp(s.line, second)
	},
	"INFO digits": func(s stage) {
		wait := s.call(s.trunk, answered().request("INFO", "Signal=5\nDuration=120", "Content-Type: application/dtmf-relay").recv("200").ok("INFO", "Signal=#").bye())
		s.pickUp(s.trunk)
		await(s.T, "the digit", func() bool { return s.trunk.Status().Digits == "5" })
		s.trunk.Press('#')
		wait()
	},
	"Max-Forwards": func(s stage) {
		s.call(s.line, refused(audio("0"), "Max-Forwards: 0").fails("483"))()
		s.call(s.trunk, calling(audio("0"), "Max-Forwards: 1").fails("483", "cause=25"))()
	},
}

func TestInteropSIPp(t *testing.T) {
	t.Parallel()
	need(t, "sipp", "sip-tester")
	for name, test := range sippTests {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newStage(t, newLab(t))
			test(s)
			s.finish()
		})
	}
}
