//go:build interop

package integration

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/bicc/m3ua"
	"github.com/tandemgw/tandem/internal/explain"
	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/trace"
)

func TestInteropTsharkReadsOurCapture(t *testing.T) {
	t.Parallel()
	tshark := need(t, "tshark", "tshark")
	var records []trace.Record
	for _, encoding := range []string{"text", "binary"} {
		f := newFleet(t, "udp", encoding, false)
		f.everyPairing()
		records = append(records, slices.DeleteFunc(f.Trace(), func(r trace.Record) bool {
			keepAlive := len(bytes.TrimSpace(r.Data)) == 0
			return keepAlive || tsharkMisreads(r.Data)
		})...)
	}
	for _, r := range slices.Clone(records) {
		if d, ok := m3ua.ParseData(r.Data); ok {
			r.Protocol, r.Data = trace.BICC, d.Payload
			records = append(records, r)
		}
	}
	var file bytes.Buffer
	path := filepath.Join(t.TempDir(), "trace.pcap")
	check(t, explain.WritePcap(&file, records))
	check(t, os.WriteFile(path, file.Bytes(), 0o600))

	columns := strings.Fields("-n -T fields -E separator=| -E occurrence=f -e frame.protocols -e _ws.malformed -e _ws.col.Source -e exported_pdu.src_port -e exported_pdu.dst_port -r")
	rows := strings.Split(strings.TrimSpace(string(must(exec.Command(tshark, append(columns, path)...).Output()))), "\n")
	var decoded []explain.Message
	converted := must(exec.Command(tshark, "-r", path, "-F", "pcapng", "-w", "-").Output())
	decode := exec.Command(binary, "decode", "--json", "-")
	decode.Stdin = bytes.NewReader(converted)
	check(t, json.Unmarshal(must(decode.Output()), &decoded))
	if len(rows) != len(records) || len(decoded) != len(records) {
		t.Fatalf("of %d messages tshark read %d, and decode %d", len(records), len(rows), len(decoded))
	}
	seen := map[string]bool{}
	for i, m := range explain.Records(records) {
		r, from, to := records[i], m.Remote, m.Local
		if m.Sent {
			from, to = to, from
		}
		want, source := string(r.Protocol), from.Addr().String()
		switch {
		case r.Protocol == trace.NCS:
			want = "mgcp"
		case r.Protocol == trace.H248 && h248.Detect(r.Data) != h248.BER:
			want = "megaco"
		case r.Protocol == trace.M3UA && m.Protocol == explain.BICC:
			want, source = "m3ua:bicc", fmt.Sprint(opcOf(r.Data))
		}
		seen[want] = true
		if !strings.HasPrefix(rows[i], "exported_pdu:"+want) || !strings.HasSuffix(rows[i], fmt.Sprintf("||%s|%d|%d", source, from.Port(), to.Port())) {
			t.Errorf("tshark has %s for %s %s from %s", rows[i], m.Protocol, m.Summary, from)
		}
		if d := decoded[i]; d.Text != m.Text || d.Fault != "" || d.Local != from || !d.Time.Equal(m.Time) {
			t.Errorf("decode has %+v for %+v", d, m)
		}
	}
	for _, want := range []string{"sip", "mgcp", "m3ua:bicc", "bicc", "megaco", "h248"} {
		if !seen[want] {
			t.Errorf("the capture has no %s", want)
		}
	}
}

func opcOf(frame []byte) m3ua.PointCode {
	d, _ := m3ua.ParseData(frame)
	return d.OPC
}

// With its hook on, sipcapture shows the chunks of every packet. With it off, it hands the SIP in them to the routes.
const collectorConfig = `#!KAMAILIO
log_stderror=yes
children=1
disable_tcp=yes
auto_aliases=no
dns=no
rev_dns=no
listen=udp:COLLECTOR
loadmodule "pv.so"
loadmodule "xlog.so"
loadmodule "db_text.so"
loadmodule "sipcapture.so"
modparam("sipcapture", "db_url", "text://DIR")
modparam("sipcapture", "capture_on", 1)
modparam("sipcapture", "hep_capture_on", 1)
modparam("sipcapture", "nonsip_hook", HOOK)

event_route[sipcapture:request] { xlog("L_ALERT", "hep type=$hep(0x00B) agent=$hep(0x00C) port=$hep(0x007) key=$hep(0x00E) call=$hep(0x011)\n"); }
request_route { xlog("L_ALERT", "sip $rm from $si:$sp\n"); drop; }
reply_route { drop; }
`

// collect has Kamailio collect two calls, and returns what reads its log.
func collect(t *testing.T, hook string) (l *lab.Lab, log func() string) {
	t.Helper()
	kamailio := need(t, "kamailio", "kamailio")
	l, collector := newLab(t), lab.FreePort()
	config := strings.NewReplacer("COLLECTOR", collector.String(), "DIR", l.Dir, "HOOK", hook).Replace(collectorConfig)
	check(t, os.WriteFile(filepath.Join(l.Dir, "kamailio.cfg"), []byte(config), 0o600))
	start(t, l.Dir, "sh", "-c", `exec "$0" -f kamailio.cfg -DD -m 16 -Y . -w . 2>kamailio.log`, kamailio)
	log = func() string {
		text, _ := os.ReadFile(filepath.Join(l.Dir, "kamailio.log"))
		return string(text)
	}
	t.Cleanup(func() { t.Logf("Kamailio's log begins:\n%.4000s", log()) })
	awaitUDP(t, collector)
	l.Settings += fmt.Sprintf("[trace]\nhep = %q\nhep_id = 77\nhep_password = \"sesame\"\n", collector)
	phone := must(l.NewSIPPhone())
	serve(t, l)
	for _, callee := range []lab.Phone{l.Lines[0], l.Trunks[0]} {
		check(t, lab.Connect(t.Context(), phone, callee))
		check(t, lab.Talk(t.Context(), phone, callee))
		check(t, lab.Part(t.Context(), callee, phone))
	}
	return l, log
}

func TestInteropKamailioReadsHEPChunks(t *testing.T) {
	t.Parallel()
	l, log := collect(t, "1")
	const typeSIP, typeMGCP, typeM3UA = 1, 6, 9
	for _, kind := range []int{typeSIP, typeMGCP, typeM3UA} {
		line := regexp.MustCompile(fmt.Sprintf(`hep type=%d agent=77 port=\d+ key=sesame call=([0-9A-F]{16})`, kind))
		await(t, line.String(), func() bool {
			m := line.FindStringSubmatch(log())
			return m != nil && strings.Contains(l.Log(), "call="+m[1])
		})
	}
}

func TestInteropKamailioReadsSIPInHEP(t *testing.T) {
	t.Parallel()
	l, log := collect(t, "0")
	await(t, "Kamailio to read a BYE of ours", func() bool { return strings.Contains(log(), "sip BYE from "+l.SIP.String()) })
}
