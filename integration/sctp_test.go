//go:build interop

package integration

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/sctp"
	"github.com/tandemgw/tandem/internal/trace"
)

const stpConfig = `log stderr
 logging level set-all notice
line vty
 bind 127.0.0.1
cs7 instance 0
 asp a 2906 2905 m3ua
  remote-ip 127.0.0.1
 asp b 2907 2905 m3ua
  remote-ip 127.0.0.1
 as as-a m3ua
  asp a
  traffic-mode override
  routing-key 10 2.100.1
 as as-b m3ua
  asp b
  traffic-mode override
  routing-key 20 2.100.2
 route-table system
  update route 2.100.1 7.255.7 linkset as-a
  update route 2.100.2 7.255.7 linkset as-b
 listen m3ua 2905
  local-ip 127.0.0.1
`

// Each tandem has a trunk through the STP, and a direct one on two networks.
const sctpTrunks = `
[[link]]
name            = "stp"
connect         = "127.0.0.1:2905"
local           = "127.0.0.1:%d"
routing_context = %d
traffic_mode    = "override"
asp_id          = 7
heartbeat       = "3s"

[[trunk]]
name     = "routed"
links    = ["stp"]
opc      = "2-100-%d"
dpc      = "2-100-%d"
cics     = "1-30"
prefixes = ["44"]

[[trunk]]
name     = "direct"
protocol = "bicc"
cics     = "1-30"
prefixes = ["33"]
%s
`

// TestInteropSCTP runs itself again under a kernel that has SCTP, where it has
// loopback to itself, and has tshark read what was sent there.
func TestInteropSCTP(t *testing.T) {
	const traceFile = "trace.json"
	if os.Getenv(guestBinary) != "" {
		t.Run("sockets", kernelSockets)
		t.Run("calls", func(t *testing.T) { check(t, os.WriteFile(traceFile, must(json.Marshal(callsOverSCTP(t))), 0o600)) })
		return
	}
	// Not parallel: emulation needs a core to itself to keep up with the audio.
	need(t, "qemu-system-x86_64", "qemu-system-x86")
	need(t, "xz", "xz-utils")
	need(t, "osmo-stp", "osmo-stp")
	need(t, "ip", "iproute2")
	need(t, "tshark", "tshark")
	guest := exec.Command(must(filepath.Abs("testdata/with-sctp")), must(os.Executable()), "-test.v", "-test.run", "^"+t.Name()+"$")
	guest.Dir, guest.Env = t.TempDir(), append(os.Environ(), guestBinary+"="+binary, "WITH_SCTP_TIMEOUT=240")
	out, err := guest.CombinedOutput()
	t.Logf("%s", out)
	check(t, err)

	var records []trace.Record
	check(t, json.Unmarshal(must(os.ReadFile(filepath.Join(guest.Dir, traceFile))), &records))
	for protocol, want := range map[trace.Protocol]string{trace.M3UA: "1|445550100|4897|4898|10", trace.BICC: "1|335550101|||"} {
		var messages [][]byte
		for _, r := range records {
			if r.Sent && r.Protocol == protocol {
				messages = append(messages, r.Data)
			}
		}
		for _, fault := range faults(t, protocol, messages) {
			t.Error("tshark: ", fault)
		}
		fields := "-e isup.message_type -e isup.called -e m3ua.protocol_data_opc -e m3ua.protocol_data_dpc -e m3ua.routing_context"
		if rows := dissect(t, messages, envelopes[protocol], strings.Fields(fields)...); !slices.Contains(rows, want) {
			t.Errorf("tshark did not read %s, but %q", want, rows)
		}
	}
}

// renumbered is a phone under another number.
type renumbered struct {
	lab.Phone
	prefix string
}

func (p renumbered) Number() string { return p.prefix + p.Phone.Number() }

func callsOverSCTP(t *testing.T) []trace.Record {
	ctx, a, b := t.Context(), newLab(t), newLab(t)
	check(t, os.WriteFile(filepath.Join(a.Dir, "stp.cfg"), []byte(stpConfig), 0o600))
	start(t, a.Dir, need(t, "osmo-stp", "osmo-stp"), "-c", "stp.cfg")
	served := make(chan error)
	b.CSV = strings.NewReplacer("5550100", "445550100", "5550101", "335550101").Replace(b.CSV)
	for i, l := range []*lab.Lab{a, b} {
		direct := `connect = ["127.0.1.2:2908", "127.0.2.2:2908"]` + "\n" + `local = ["127.0.1.1:2909", "127.0.2.1:2909"]`
		if l == b {
			direct = `listen = ["127.0.1.2:2908", "127.0.2.2:2908"]` + "\n" + `allow = ["127.0.1.1:2909", "127.0.2.1:2909"]`
		}
		l.Settings, _, _ = strings.Cut(l.Settings, "[[trunk]]")
		l.Settings += fmt.Sprintf(sctpTrunks, 2906+i, 10+10*i, 1+i, 2-i, direct)
		go func() { served <- l.Serve(ctx, binary) }()
	}
	check(t, errors.Join(<-served, <-served))

	caller, routed, direct := a.Lines[0], renumbered{b.Lines[0], "44"}, renumbered{b.Lines[1], "33"}
	for _, callee := range []lab.Phone{routed, direct} {
		check(t, caller.Dial(ctx, callee.Number()))
		check(t, callee.Ring(ctx))
		check(t, callee.Answer(ctx))
		check(t, lab.Talk(ctx, caller, callee))
		if callee == direct { // the release must take the second network
			check(t, exec.Command(need(t, "ip", "iproute2"), "route", "add", "blackhole", "127.0.1.0/24", "table", "local").Run())
		}
		check(t, lab.Part(ctx, caller, callee))
		check(t, errors.Join(a.AwaitIdle(ctx), b.AwaitIdle(ctx)))
	}
	if log := a.Log(); strings.Contains(log, "link is down") || strings.Contains(log, "reports an error") {
		t.Error("a link failed, or the STP refused a message")
	}

	// SCTP finds that no path is left, and the STP says when the other tandem has gone.
	check(t, exec.Command(need(t, "ip", "iproute2"), "route", "add", "blackhole", "127.0.2.0/24", "table", "local").Run())
	await(t, "the direct link to fail", func() bool { return strings.Contains(a.Log(), `link is down" link=direct`) })
	b.Stop(syscall.SIGTERM)
	await(t, "both trunks to be down", func() bool {
		return must(lab.Get[bridge.Status](ctx, a, "/api/v1/status")).TrunksUp == 0
	})
	if log := a.Log(); !strings.Contains(log, `cannot reach a point code" link=stp dpc=4898`) || strings.Contains(log, `link is down" link=stp`) {
		t.Error("want a DUNA, on a link that stays up")
	}
	return a.Trace()
}

func kernelSockets(t *testing.T) {
	for _, text := range []string{"127.0.0.1:2944", "[::1]:2944"} {
		addr := []netip.AddrPort{netip.MustParseAddrPort(text)}
		if _, err := sctp.Dial(t.Context(), nil, addr); !errors.Is(err, syscall.ECONNREFUSED) {
			t.Errorf("with no listener, Dial gave %v", err)
		}
		l := must(sctp.Listen(addr))
		near := must(sctp.Dial(t.Context(), nil, addr))
		far := must(l.Accept()).(sctp.Conn)
		if near.RemoteAddr().String() != text || far.Streams() != 17 {
			t.Errorf("connected to %s with %d streams", near.RemoteAddr(), far.Streams())
		}
		longest := bytes.Repeat([]byte("x"), sctp.MaxMessage)
		check(t, near.WriteMessage(append(longest, 'x'), 0, 0))
		if _, _, _, err := far.ReadMessage(); !errors.Is(err, sctp.ErrTooLong) {
			t.Errorf("a message that is too long gave %v", err)
		}
		check(t, near.WriteMessage(longest, 16, sctp.PPIDH248))
		if data, stream, ppid, err := far.ReadMessage(); !bytes.Equal(data, longest) || stream != 16 || ppid != sctp.PPIDH248 {
			t.Errorf("read %d bytes on stream %d with PPID %d: %v", len(data), stream, ppid, err)
		}
		check(t, far.SetReadDeadline(time.Now()))
		if _, _, _, err := far.ReadMessage(); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("past its deadline, a read gave %v", err)
		}
		cancelled, cancel := context.WithCancel(t.Context())
		cancel()
		if _, err := sctp.Dial(cancelled, nil, addr); !errors.Is(err, context.Canceled) {
			t.Errorf("a cancelled Dial gave %v", err)
		}
		check(t, errors.Join(near.Close(), far.Close(), l.Close()))
	}
}
