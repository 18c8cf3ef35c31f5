//go:build interop

package integration

import (
	"bytes"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/trace"
)

// envelopes put each protocol on its well-known port. This tshark knows M3UA only on SCTP.
var envelopes = map[trace.Protocol][]string{
	trace.SIP: {"-u", "5060,5060"}, trace.NCS: {"-u", "2727,2427"}, trace.M3UA: {"-S", "2905,2905,3"}, trace.BICC: {"-S", "2906,2906,8"},
}

// dissect returns the fields that tshark reads from each packet, separated by |.
func dissect(t *testing.T, packets [][]byte, envelope []string, options ...string) []string {
	t.Helper()
	var dump bytes.Buffer
	for _, p := range packets {
		fmt.Fprintf(&dump, "000000 % x\n", p)
	}
	capture := filepath.Join(t.TempDir(), "capture")
	wrap := exec.Command(need(t, "text2pcap", "tshark"), slices.Concat([]string{"-q"}, envelope, []string{"-", capture})...)
	wrap.Stdin = &dump
	check(t, wrap.Run())
	out, err := exec.Command(need(t, "tshark", "tshark"), append([]string{"-n", "-r", capture, "-T", "fields", "-E", "separator=|"}, options...)...).Output()
	check(t, err)
	rows := strings.Split(strings.TrimSuffix(string(out), "\n"), "\n")
	if len(rows) != len(packets) {
		t.Fatalf("tshark read %d of %d packets", len(rows), len(packets))
	}
	return rows
}

func sent(l *lab.Lab, protocol trace.Protocol) (messages [][]byte) {
	for _, r := range l.Trace() {
		if r.Sent && r.Protocol == protocol {
			messages = append(messages, r.Data)
		}
	}
	return messages
}

// faults returns what tshark finds malformed, warns of, or takes for another protocol.
func faults(t *testing.T, protocol trace.Protocol, messages [][]byte) (found []string) {
	t.Helper()
	const warning = 0x600000
	name := map[trace.Protocol]string{trace.SIP: ":sip", trace.NCS: ":mgcp", trace.M3UA: ":m3ua", trace.BICC: ":bicc"}[protocol]
	rows := dissect(t, messages, envelopes[protocol], "-e", "frame.protocols", "-e", "_ws.malformed", "-e", "_ws.expert.severity", "-e", "_ws.expert.message")
	for i, row := range rows {
		f := strings.Split(row, "|")
		severe := slices.ContainsFunc(strings.Split(f[2], ","), func(s string) bool { return len(s) > 7 || s >= fmt.Sprint(warning) })
		if !strings.Contains(f[0], name) || f[1] != "" || severe {
			found = append(found, fmt.Sprintf("%s in %q", row, messages[i]))
		}
	}
	return found
}

// judge has tshark read everything that tandem has sent.
func judge(t *testing.T, l *lab.Lab) {
	t.Helper()
	for protocol := range envelopes {
		if messages := sent(l, protocol); messages != nil {
			for _, fault := range faults(t, protocol, messages) {
				t.Error("tshark: ", fault)
			}
		}
	}
}

func TestInteropTshark(t *testing.T) {
	t.Parallel()
	need(t, "tshark", "tshark")
	l := serve(t, newLab(t))
	everyPairing(t, l)
	judge(t, l)

	for protocol, tc := range map[trace.Protocol]struct {
		fields []string
		want   []string
	}{
		trace.M3UA: {
			[]string{"isup.message_type", "isup.called", "isup.calling", "isup.cause_indicator", "bicc.bat_ase_bat_ase_action_indicator_field", "sdp.ipbcp.version", "sdp.ipbcp.command"},
			[]string{"1|33199001234|2025550177||0x02|1|Request", "65||||0x03|1|Accepted", "6||||||", "9||||||", "12|||16|||", "16||||||"},
		},
		trace.NCS: {
			[]string{"mgcp.req.verb", "mgcp.req.endpoint", "mgcp.param.connectionmode", "sdp.connection_info.address"},
			[]string{"CRCX|aaln/1@mta2.example.net|sendrecv|127.0.0.1", "MDCX|aaln/1@mta1.example.net|sendrecv|127.0.0.1", "DLCX|aaln/1@mta1.example.net||"},
		},
		trace.SIP: {[]string{"sip.Method", "sip.from.user", "sip.reason_cause_q850"}, []string{"INVITE|5550100|", "BYE|5550100|16"}},
	} {
		messages := sent(l, protocol)
		rows := dissect(t, messages, envelopes[protocol], strings.Fields("-e "+strings.Join(tc.fields, " -e "))...)
		for _, want := range tc.want {
			if slices.Sort(rows); !slices.Contains(rows, want) {
				t.Errorf("tshark did not read %s, but %q", want, slices.Compact(rows))
			}
		}
		// The judge must be able to say no.
		longest := slices.MaxFunc(messages, func(a, b []byte) int { return len(a) - len(b) })
		if spoilt := append([]byte("?"), longest[:len(longest)/2]...); protocol == trace.M3UA {
			longest = longest[:len(longest)/2]
		} else {
			longest = spoilt
		}
		if faults(t, protocol, [][]byte{longest}) == nil {
			t.Errorf("tshark passed a spoilt %s message", protocol)
		}
	}
}
