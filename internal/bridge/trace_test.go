package bridge_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/explain"
	"github.com/tandemgw/tandem/internal/test/rig"
	"github.com/tandemgw/tandem/internal/trace"
)

// ladder returns the first words of one protocol's messages, with > for those that we sent.
func ladder(records []trace.Record, protocol explain.Protocol) string {
	var steps []string
	for _, m := range explain.Records(records) {
		if m.Protocol == protocol {
			word, _, _ := strings.Cut(m.Summary, " ")
			steps = append(steps, map[bool]string{true: ">", false: "<"}[m.Sent]+word)
		}
	}
	return strings.Join(steps, " ")
}

// lastCall returns the id of the last call to have ended.
func lastCall(r *rig.Rig) string {
	var last bridge.Call
	for c, err := range r.Bridge().Records(bridge.RecordFilter{}) {
		if rig.Must(c, err).Ended.After(last.Ended) {
			last = c
		}
	}
	return last.ID
}

func traceIs(r *rig.Rig, want map[explain.Protocol]string) {
	r.Helper()
	rig.Pass(time.Second)
	records, gap := r.Bridge().CallTrace(lastCall(r))
	for _, p := range []explain.Protocol{explain.SIP, explain.NCS, explain.BICC, explain.H248, explain.M3UA} {
		if got := ladder(records, p); got != want[p] || gap {
			r.Errorf("%s, with gap=%v:\n got %s\nwant %s", p, gap, got, want[p])
		}
	}
}

const (
	dialledOut = "<NTFY >200 >RQNT <200 <NTFY >200 "
	fromSIP    = "<INVITE >100 >180 >200 <ACK <BYE >200"
	toExchange = ">IAM <APM <CON >REL <RLC"
)

func TestTraceRunsFromOffHookToTheLastResponse(t *testing.T) {
	rig.Run(t, rig.Options{}, func(r *rig.Rig) {
		for range 2 { // the second has the same line, and nothing of the first
			phone := r.Pickup(1, rig.London)
			r.Incoming(0).Answer()
			rig.Pass(10 * time.Minute) // with its keep-alives
			hangUp(phone)
			traceIs(r, map[explain.Protocol]string{
				explain.NCS: dialledOut + ">CRCX <200 >MDCX <200 >MDCX <200 <NTFY >200 >DLCX <250 >RQNT <200", explain.BICC: toExchange,
			})
		}
		own := ladder(r.Bridge().LineTrace(rig.Line1), explain.NCS)
		if !strings.Contains(own, ">AUEP <200") || strings.Contains(own, "NTFY") || strings.Contains(own, "CX") {
			t.Errorf("the line's own trace is %s", own)
		}
	})
}

func TestTraceOfSIPBothWays(t *testing.T) {
	rig.Run(t, rig.Options{}, func(r *rig.Rig) {
		r.Answered().Bye()
		traceIs(r, map[explain.Protocol]string{explain.SIP: fromSIP, explain.NCS: ">CRCX <200 <NTFY >200 >MDCX <200 >DLCX <250 >RQNT <200"})
		hangUp(r.MTA.Line(1))

		rig.Must(r.Exchanges[0].Dial(rig.London, outside))
		r.Proxy.Called("INVITE").Respond(486, "")
		traceIs(r, map[explain.Protocol]string{explain.SIP: ">INVITE <486 >ACK", explain.BICC: "<IAM >APM >REL <RLC"})
	})
}

func TestTraceOfRefusedCalls(t *testing.T) {
	rig.Run(t, subscribe("barred=44"), func(r *rig.Rig) {
		hangUp(r.Pickup(1, rig.London))
		traceIs(r, map[explain.Protocol]string{explain.NCS: dialledOut + ">RQNT <200 <NTFY >200 >RQNT <200"})
		lift(r.MTA.Line(1))
		r.Proxy.Call(rig.Line1, rig.SDP("0")).Want("486")
		traceIs(r, map[explain.Protocol]string{explain.SIP: "<INVITE >100 >486 <ACK"})
	})
}

func TestTraceFollowsAForwardedCaller(t *testing.T) {
	rig.Run(t, subscribe("forward_always="+rig.London), func(r *rig.Rig) {
		d := r.Proxy.Call(rig.Line1, rig.SDP("0"))
		call := r.Incoming(0)
		rig.Pass(time.Second)
		call.Answer()
		d.Want("200")
		d.Send("ACK", "")
		d.Bye()
		traceIs(r, map[explain.Protocol]string{explain.SIP: strings.Replace(fromSIP, ">180 ", "", 1), explain.BICC: toExchange})
	})
}

func TestTraceHasTheGatewaysMessages(t *testing.T) {
	for _, encoding := range []string{"text", "compact", "binary"} {
		opts := withGateways(rig.Options{})
		opts.Settings = strings.Replace(opts.Settings, "[controller]\n", fmt.Sprintf("[controller]\nencoding = %q\n", encoding), 1)
		rig.Run(t, opts, func(r *rig.Rig) {
			startBIWF(r, 0, fmt.Sprintf("encoding = %q", encoding))
			live, stop := r.Bridge().Trace()
			d, _ := toLondon(r, "0")
			rig.Pass(time.Minute)
			d.Bye()
			rig.Pass(time.Second)
			stop()
			var want []trace.Record
			for record := range live {
				if record.Protocol == trace.H248 && !strings.Contains(new(explain.Sequence).Record(record).Text, "ROOT") {
					want = append(want, record)
				}
			}
			got, _ := r.Bridge().CallTrace(lastCall(r))
			sorted := func(records []trace.Record) []string {
				return slices.Sorted(strings.FieldsSeq(ladder(records, explain.H248)))
			}
			if !slices.Equal(sorted(got), sorted(want)) || !slices.Contains(sorted(got), "<Notify") {
				t.Errorf("%s:\n got %s\nwant %s", encoding, ladder(got, explain.H248), ladder(want, explain.H248))
			}
		})
	}
}

func TestFloodsLeaveTracesAlone(t *testing.T) {
	rig.Run(t, rig.Options{Settings: "[trace]\nmegabytes = 1"}, func(r *rig.Rig) {
		r.Answered().Bye()
		rig.Pass(time.Second)
		id := lastCall(r)
		before, _ := r.Bridge().CallTrace(id)
		stranger, padding := r.NewPeer(netip.MustParseAddrPort("127.0.0.9:2427")), strings.Repeat("z", 2000)
		for i := range 1000 {
			stranger.Write(rig.AgentAddr, fmt.Sprintf("NTFY %d aaln/1@mta1.example.net MGCP 1.0 NCS 1.0\r\nC: %s\r\nX-Pad: %s\r\n", i+1, id, padding))
			r.Gateway.TraceSIP(false, rig.SIPAddr, stranger.Addr, fmt.Appendf(nil, "OPTIONS sip:a SIP/2.0\r\nCall-ID: %d\r\n\r\n%s", i, padding))
		}
		rig.Pass(time.Second)
		if after, gap := r.Bridge().CallTrace(id); len(after) != len(before) || len(after) == 0 || gap {
			t.Errorf("the call had %d messages, and has %d with gap=%v", len(before), len(after), gap)
		}
		if own := ladder(r.Bridge().LineTrace(rig.Line1), explain.NCS); !strings.HasSuffix(own, "<NTFY >500") {
			t.Errorf("the line's own trace does not show who has used its name: %s", own)
		}
	})
}
