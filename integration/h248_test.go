//go:build interop

package integration

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/tandemgw/tandem/bicc/h248"
)

// megacoVerdict is what Erlang megaco makes of a message.
type megacoVerdict struct {
	refusal string
	written [3][]byte // by h248.Encoding; nil where Erlang could not write it
}

// askMegaco has Erlang read messages of any encoding, in one start.
func askMegaco(t *testing.T, messages [][]byte) (verdicts []megacoVerdict) {
	t.Helper()
	var in bytes.Buffer
	for _, m := range messages {
		fmt.Fprintf(&in, "%x\n", m)
	}
	cmd := exec.Command(need(t, "escript", "erlang-megaco"), "testdata/megaco-convert", "batch")
	cmd.Stdin, cmd.Stderr = &in, os.Stderr
	out, err := cmd.Output()
	check(t, err)
	for line := range strings.Lines(string(out)) {
		var v megacoVerdict
		if forms, ok := strings.CutPrefix(line, "ok "); !ok {
			v.refusal = strings.TrimSpace(line)
		} else {
			for e, form := range strings.Fields(forms) {
				if form != "-" {
					v.written[e] = must(hex.DecodeString(form))
				}
			}
		}
		verdicts = append(verdicts, v)
	}
	if len(verdicts) != len(messages) {
		t.Fatalf("Erlang judged %d of %d messages", len(verdicts), len(messages))
	}
	return verdicts
}

// askTsharkH248 returns tshark's complaint about each message, or "".
func askTsharkH248(t *testing.T, messages [][]byte) []string {
	t.Helper()
	complaints := make([]string, len(messages))
	for protocol, ports := range map[string]string{"megaco": "2944,2944", "h248": "2945,2945"} {
		var places []int
		var packets [][]byte
		for i, m := range messages {
			if (h248.Detect(m) == h248.BER) == (protocol == "h248") {
				places, packets = append(places, i), append(packets, m)
			}
		}
		if packets == nil {
			continue
		}
		for i, row := range dissect(t, packets, []string{"-u", ports}, "-e", "frame.protocols", "-e", "_ws.malformed", "-e", "_ws.expert.message") {
			// These remarks are on what a message says, and not on its form.
			layers, remarks, _ := strings.Cut(strings.NewReplacer("Empty Signal Descriptor", "", "Errored Command", "").Replace(row), "|")
			if !strings.Contains(layers, ":"+protocol) || strings.Trim(remarks, "|,") != "" {
				complaints[places[i]] = row
			}
		}
	}
	return complaints
}

// tsharkMisreads reports whether a message has a reply to AuditValue in version 1's BER. tshark expects
// RFC 3015's form of that, and Erlang RFC 3525's. A BIWF sends one if it is probed before it has registered.
func tsharkMisreads(raw []byte) bool {
	m, err := h248.Parse(raw)
	if err != nil || m.Version != 1 || h248.Detect(raw) != h248.BER {
		return false
	}
	for _, t := range m.Transactions {
		for _, a := range t.Actions {
			if t.Kind == h248.Reply && slices.ContainsFunc(a.Commands, func(c h248.Command) bool { return c.Verb == h248.AuditValue }) {
				return true
			}
		}
	}
	return false
}

// judgeH248 fails the test for each raw message, in any encoding, that Erlang megaco or tshark refuses.
func judgeH248(t *testing.T, messages [][]byte) []megacoVerdict {
	t.Helper()
	if len(messages) == 0 {
		t.Fatal("there is no H.248 message to judge")
	}
	verdicts := askMegaco(t, messages)
	for i, complaint := range askTsharkH248(t, messages) {
		if complaint != "" && !tsharkMisreads(messages[i]) {
			t.Errorf("tshark: %s in %q", complaint, messages[i])
		}
		if verdicts[i].refusal != "" {
			t.Errorf("Erlang: %s in %q", verdicts[i].refusal, messages[i])
		}
	}
	return verdicts
}

// h248Sample is one kind of message in one encoding.
type h248Sample struct {
	name     string
	encoding h248.Encoding
	message  *h248.Message
}

func h248Samples() (samples []h248Sample, raw [][]byte) {
	add := func(name string, b []byte, encodings ...h248.Encoding) {
		m := must(h248.Parse(b))
		for _, e := range encodings {
			samples, raw = append(samples, h248Sample{name, e, m}), append(raw, must(m.Append(nil, e)))
		}
	}
	for kind := range strings.SplitSeq(string(must(os.ReadFile("../bicc/h248/testdata/kinds.h248"))), "\n\n") {
		name, _, _ := strings.Cut(kind[2:], "\n")
		add(name, []byte(kind), h248.Text, h248.Compact, h248.BER)
	}
	for _, path := range must(filepath.Glob("../bicc/h248/testdata/*.txt")) {
		add(filepath.Base(path), must(os.ReadFile(path)), h248.Text, h248.Compact)
		digits := must(os.ReadFile(strings.TrimSuffix(path, "txt") + "hex"))
		add(filepath.Base(path), must(hex.DecodeString(string(bytes.TrimSpace(digits)))), h248.BER)
	}
	return samples, raw
}

// sameH248 compares messages that may hold Q.1950's codings in different forms.
func sameH248(a, b *h248.Message) bool {
	return reflect.DeepEqual(a, b) || bytes.Equal(must(a.Append(nil, h248.Compact)), must(b.Append(nil, h248.Compact)))
}

// Where the judges fall short in text, by the name of the sample.
var (
	megacoRefusesText = map[string]string{
		"two topology triples in version 2": "after a triple, its grammar takes a comma only before Stream",
		"Nx64K":                             "its parser refuses the tokens that its scanner knows",
		"notify with an error":              "its grammar has the events or the error, not both",
	}
	megacoAltersText = map[string]string{
		"authentication and IPv6": "it writes three digits for each octet",
		"MTP address":             "it does not convert between hex and octets",
		"notify with an error":    "it drops the events",
	}
	tsharkRefusesText = map[string]string{
		"transaction error that wants an ack": "it expects a context after ImmAckRequired",
		"audit of context properties alone":   "it expects a command to follow",
		"modem":                               "it does not find the descriptor",
		"event buffer":                        "it does not find the descriptor",
		"audit of a context":                  "it takes the terminations for descriptors",
	}
	tsharkRefusesCompact = map[string]string{"audit reply with empty descriptors": "it misses a token that touches the closing brace"}
)

func TestInteropH248Megaco(t *testing.T) {
	t.Parallel()
	samples, raw := h248Samples()
	spoilt := [][]byte{[]byte("!/2 [192.0.2.1] T=1{C=1{A=t01,}}"), raw[len(raw)-1][:40]}
	verdicts := askMegaco(t, slices.Concat(raw, spoilt))
	for i, v := range verdicts[len(raw):] {
		if v.refusal == "" {
			t.Errorf("Erlang passed %q", spoilt[i])
		}
	}
	for i, s := range samples {
		v, text := verdicts[i], s.encoding != h248.BER
		if excused := text && megacoRefusesText[s.name] != ""; excused != (v.refusal != "") {
			t.Errorf("%s in %v: excused is %v, and Erlang says %q", s.name, s.encoding, excused, v.refusal)
		}
		if v.refusal == "" && !text && v.written[h248.BER] == nil {
			t.Errorf("%s: Erlang wrote no BER", s.name)
		}
		for e, b := range v.written {
			if b == nil || megacoAltersText[s.name] != "" && (text || h248.Encoding(e) != h248.BER) {
				continue
			}
			if got, err := h248.Parse(b); err != nil || !sameH248(got, s.message) {
				t.Errorf("%s from %v to %v: %v in %q", s.name, s.encoding, h248.Encoding(e), err, b)
			}
		}
	}
}

func TestInteropH248Tshark(t *testing.T) {
	t.Parallel()
	samples, raw := h248Samples()
	spoilt := [][]byte{[]byte("!/2 [192.0.2.1] T=1{C=1{Frob=t01}}"), raw[len(raw)-1][:40]}
	complaints := askTsharkH248(t, slices.Concat(raw, spoilt))
	for i, complaint := range complaints[len(raw):] {
		if complaint == "" {
			t.Errorf("tshark passed %q", spoilt[i])
		}
	}
	for i, s := range samples {
		excused := s.encoding != h248.BER && tsharkRefusesText[s.name] != "" || s.encoding == h248.Compact && tsharkRefusesCompact[s.name] != "" || tsharkMisreads(raw[i])
		if excused != (complaints[i] != "") {
			t.Errorf("%s in %v: excused is %v, and tshark says %q", s.name, s.encoding, excused, complaints[i])
		}
	}

	// tshark has its own table of packages, and follows the tunnel down to IPBCP.
	var packets [][]byte
	for i, s := range samples {
		if s.encoding == h248.BER && (s.name == "Nb UP" || s.name == "08-bit-signal-request.txt") {
			packets = append(packets, raw[i])
		}
	}
	rows := dissect(t, packets, []string{"-u", "2945,2945"}, "-e", "h248.package_3GUP.Mode", "-e", "h248.package_3GUP.upversions",
		"-e", "h248.package_3GUP.delerrsdu", "-e", "h248.package_3GUP.interface", "-e", "h248.package_3GUP.initdir", "-e", "sdp.ipbcp.command")
	if want := []string{"2|2|3|2|2|", "|||||Request"}; !slices.Equal(rows, want) {
		t.Errorf("tshark read %q, want %q", rows, want)
	}
}

// Every event and signal of the table passes both judges.
func TestInteropH248Packages(t *testing.T) {
	t.Parallel()
	var messages [][]byte
	for _, p := range h248.Packages() {
		c := h248.Command{Verb: h248.Modify, Termination: "t01", Events: &h248.Events{ID: 1}, Signals: &h248.Signals{}}
		for _, item := range p.Items {
			switch item.Kind {
			case h248.EventItem:
				c.Events.Events = append(c.Events.Events, h248.Event{Name: item.Name})
			case h248.SignalItem:
				c.Signals.Signals = append(c.Signals.Signals, h248.Signal{Name: item.Name})
			}
		}
		m := h248.Message{Version: 2, MID: "[192.0.2.1]:2944", Transactions: []h248.Transaction{
			{Kind: h248.Request, ID: 1, Actions: []h248.Action{{Context: 1, Commands: []h248.Command{c}}}},
		}}
		messages = append(messages, must(m.Append(nil, h248.Text)), must(m.Append(nil, h248.BER)))
	}
	verdicts := judgeH248(t, messages)
	for i := 0; i < len(messages); i += 2 {
		if got := verdicts[i].written[h248.BER]; !bytes.Equal(got, messages[i+1]) {
			t.Errorf("the converter's table gives %x, and ours %x, for\n%s", got, messages[i+1], messages[i])
		}
	}
}
