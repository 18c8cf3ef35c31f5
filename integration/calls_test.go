package integration

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/lab"
)

// everyPairing places a call each way between every two networks, and has each side in turn hang up.
func everyPairing(t *testing.T, l *lab.Lab) {
	t.Helper()
	ctx := t.Context()
	phone := must(l.NewSIPPhone())
	goroutines := func() int { return must(lab.Get[bridge.Status](ctx, l, "/api/v1/status")).Goroutines }
	before := goroutines()
	for _, caller := range []lab.Phone{phone, l.Lines[0], l.Trunks[0]} {
		for _, callee := range []lab.Phone{phone, l.Lines[1], l.Trunks[1]} {
			if caller == callee {
				continue
			}
			for _, parting := range [][2]lab.Phone{{caller, callee}, {callee, caller}} {
				check(t, lab.Connect(ctx, caller, callee))
				check(t, lab.Talk(ctx, caller, callee))
				check(t, lab.Part(ctx, parting[0], parting[1]))
				check(t, l.AwaitIdle(ctx))
			}
		}
	}
	await(t, "the plugin's goroutines to end", func() bool { return goroutines() <= before })
}

func TestEveryPairingIsHeardBothWays(t *testing.T) {
	t.Parallel()
	everyPairing(t, serve(t, newLab(t)))
}

func TestDemo(t *testing.T) {
	t.Parallel()
	out, err := exec.Command(binary, "demo").CombinedOutput()
	for _, want := range []string{"-- INVITE [PCMU] -", "-- CRCX sendrecv S:rg S:ci", "IPBCP Request [PCMA]", "All 8 calls were heard both ways"} {
		if err != nil || !strings.Contains(string(out), want) {
			t.Fatalf("want %q, and got %v:\n%s", want, err, out)
		}
	}
}

func TestAdminAPI(t *testing.T) {
	t.Parallel()
	l := serve(t, newLab(t))
	check(t, lab.Connect(t.Context(), l.Lines[0], l.Trunks[0]))
	for _, tc := range []struct{ path, host, want string }{
		{"/healthz", "", "200 ok"},
		{"/api/v1/lines?offset=1&limit=5", "localhost", `200 [{"number":"5550101","endpoint":"aaln/1@mta2.example.net","name":"Kitchen","state":"idle"}]`},
		{"/api/v1/lines?limit=1", "", `"state":"in-call"}]`},
		{"/api/v1/calls", "", `"to":"442079460000","in":"line 5550100","out":"trunk london","state":"answered"`},
		{"/api/v1/links?offset=1", "", `200 [{"name":"paris","up":true,"peer":"127.0.0.1:`},
		{"/api/v1/calls?offset=9", "", "200 []"},
		{"/api/v1/calls?limit=-1", "", "400 limit must be"},
		{"/api/v1/lines", "rebound.example.net", "403 "},
	} {
		req := must(http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+l.Admin.String()+tc.path, nil))
		req.Host = tc.host
		res, err := http.DefaultClient.Do(req)
		check(t, err)
		got := fmt.Sprintf("%d %s", res.StatusCode, must(io.ReadAll(res.Body)))
		if _ = res.Body.Close(); !strings.Contains(got, tc.want) {
			t.Errorf("%s gave %s", tc.path, got)
		}
	}
	check(t, lab.Part(t.Context(), l.Lines[0], l.Trunks[0]))
}

func TestJunkOnEveryPortStopsNothing(t *testing.T) {
	t.Parallel()
	l := serve(t, newLab(t))
	phone := must(l.NewSIPPhone())
	check(t, lab.Connect(t.Context(), phone, l.Lines[0]))
	for _, to := range [][2]string{{"udp", l.SIP.String()}, {"tcp", l.SIP.String()}, {"udp", l.NCS.String()}} {
		conn := must(net.Dial(to[0], to[1]))
		for range 20 {
			for _, junk := range []string{"\xff\x00junk\r\n\r\n", "INVITE sip:x SIP/2.0\r\n\r\n", "SIP/2.0 200 OK\r\n\r\n", strings.Repeat("A", 3000)} {
				_, _ = conn.Write([]byte(junk))
			}
		}
		_ = conn.Close()
	}
	check(t, lab.Talk(t.Context(), phone, l.Lines[0]))
	check(t, lab.Part(t.Context(), phone, l.Lines[0]))
	if s := must(lab.Get[bridge.Status](t.Context(), l, "/api/v1/status")); s.NCSMalformed == 0 {
		t.Errorf("nothing was counted: %+v", s)
	}
	await(t, "the junk to be logged", func() bool { return strings.Contains(l.Log(), "sip_faults=") })
	if lines := strings.Count(l.Log(), "sip_faults="); lines > 20 {
		t.Errorf("the junk drew %d log lines", lines)
	}
}

func TestStoppingReleasesEveryLeg(t *testing.T) {
	t.Parallel()
	l := newLab(t)
	l.Set("[sip]", `drain = "0s"`)
	phone := must(serve(t, l).NewSIPPhone())
	check(t, lab.Connect(t.Context(), phone, l.Trunks[0]))
	check(t, lab.Connect(t.Context(), l.Lines[0], l.Trunks[1]))
	child := pluginOf(l.PID())
	status := l.Stop(syscall.SIGTERM)
	if running, _ := processState(child); status != 0 || child == 0 || running {
		t.Errorf("exit status %d, and plugin %d running: %v", status, child, running)
	}
	await(t, "a BYE", phone.Released)
	await(t, "the trunks and the line to be released", func() bool {
		return l.Trunks[0].Released() && l.Trunks[1].Released() && l.Lines[0].Status().Connections == 0
	})
	if a, b := l.Trunks[0].Status(), l.Trunks[1].Status(); a.Cause != 41 || b.Cause != 41 { // a lost link would be cause 38
		t.Errorf("left %+v and %+v", a, b)
	}
}

func TestStartUpErrors(t *testing.T) {
	t.Parallel()
	for name, tc := range map[string]struct {
		change func(*lab.Lab)
		want   string
	}{
		"a misspelt key": {func(l *lab.Lab) { l.Set("[media]", `adress = "x"`) }, `tandem.toml:9: "adress" is not a setting here; the nearest is "address"`},
		"a bad line":     {func(l *lab.Lab) { l.CSV += "5550102,mta3\n" }, "lines.csv:4: endpoint: "},
		"a port in use": {func(l *lab.Lab) {
			l.Settings = strings.Replace(l.Settings, l.NCS.String(), l.Lines[0].Addr().String(), 1)
		}, "tandem.toml:15: listen udp"},
	} {
		l := newLab(t)
		tc.change(l)
		if out, err := exec.Command(binary, "serve", "-c", must(l.Write())).CombinedOutput(); err == nil || !strings.Contains(string(out), tc.want) {
			t.Errorf("%s gave %v: %s", name, err, out)
		}
	}
	if out, err := exec.Command(binary, "plugin").CombinedOutput(); err == nil || !strings.Contains(string(out), "tandem serve") {
		t.Errorf("tandem plugin gave %v: %s", err, out)
	}
}
