package integration

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/ncs/mta"
)

// A folder is where an operator runs the commands that read and write settings.
type folder struct {
	*testing.T
	dir string
}

func (f folder) write(name, content string) {
	check(f.T, os.WriteFile(filepath.Join(f.dir, name), []byte(content), 0o600))
}

func (f folder) read(name string) string {
	return string(must(os.ReadFile(filepath.Join(f.dir, name))))
}

func (f folder) tandem(wantCode int, args ...string) (stdout, stderr string) {
	f.Helper()
	var out, complaints strings.Builder
	cmd := exec.Command(binary, args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = f.dir, &out, &complaints
	if err := cmd.Run(); cmd.ProcessState.ExitCode() != wantCode {
		f.Fatalf("tandem %v: %v, want exit code %d\n%s%s", args, err, wantCode, &out, &complaints)
	}
	return out.String(), complaints.String()
}

func (f folder) lines(config string) string {
	f.Helper()
	var understood struct {
		Lines []struct{ Number, Endpoint, Name, Address string }
	}
	out, _ := f.tandem(0, "check", "-c", config, "--json")
	check(f.T, json.Unmarshal([]byte(out), &understood))
	return fmt.Sprint(understood.Lines)
}

func TestInitWritesWhatCheckAcceptsAndReplacesNothingUnasked(t *testing.T) {
	f := folder{t, t.TempDir()}
	f.write("lines.csv", "mine")
	if _, stderr := f.tandem(1, "init"); !strings.Contains(stderr, "--force") || f.read("lines.csv") != "mine" || len(must(os.ReadDir(f.dir))) != 1 {
		t.Errorf("init said %q, and left %v", stderr, must(os.ReadDir(f.dir)))
	}
	f.tandem(0, "init", "--force")
	if stdout, stderr := f.tandem(0, "check"); stderr != "" || !strings.Contains(stdout, "1 line,") {
		t.Errorf("check said %q and %q", stdout, stderr)
	}
	// What is commented out is right too.
	t.Setenv("TANDEM_SIP_PASSWORD", "hunter2")
	_, body, _ := strings.Cut(f.read("tandem.toml"), "\n\n")
	f.write("tandem.toml", strings.ReplaceAll(body, "\n# ", "\n"))
	if stdout, _ := f.tandem(0, "check", "--json"); !strings.Contains(stdout, `"cics": "1-1000"`) || strings.Contains(stdout, "hunter2") {
		t.Errorf("check said %s", stdout)
	}
}

func TestCheckWarnsAndListsEveryFault(t *testing.T) {
	f := folder{t, t.TempDir()}
	taken := must(net.ListenPacket("udp", "127.0.0.1:0")) // as by the tandem that is running
	defer taken.Close()
	f.write("tandem.toml", fmt.Sprintf("[media]\naddress = \"127.0.0.1\"\n[ncs]\nlisten = %q\nlines = \"lines.csv\"\n", taken.LocalAddr()))
	f.write("lines.csv", "Number;Endpoint;Name\r\n+1 (202) 555-0100;aaln/1@gw.example.net;Lee, Ann\r\n")
	if got := f.lines("tandem.toml"); got != "[{12025550100 aaln/1@gw.example.net Lee, Ann gw.example.net:2427}]" {
		t.Error(got)
	}
	if _, stderr := f.tandem(0, "check"); !strings.HasPrefix(stderr, "tandem.toml:3: warning: no line has an emergency route") {
		t.Error(stderr)
	}
	f.write("lines.csv", "number,endpoint\n"+strings.Repeat("1,aaln/1@gw\n", 101))
	if stdout, stderr := f.tandem(1, "check", "--json"); stdout != "" || strings.Count(stderr, "lines.csv:") != 200 {
		t.Errorf("check said %q and %q", stdout, stderr)
	}
}

func TestImportAsterisk(t *testing.T) {
	f := folder{t, t.TempDir()}
	f.write("mgcp.conf", "[192.0.2.21]\nhost=192.0.2.21\npktcgatealloc=yes\ncallerid=\"Ann\" <0100>\nline=>aaln/1\nline=>aaln/2\n")
	f.write("extensions.conf", "[home]\nexten => 0101,1,Dial(MGCP/aaln/2@192.0.2.21)\n")
	args := []string{"import", "asterisk", "mgcp.conf", "-o", "new/settings", "--extensions", "extensions.conf"}
	if stdout, stderr := f.tandem(0, args...); !strings.Contains(stdout, "WARNING: mgcp.conf:3: pktcgatealloc") || !strings.Contains(stderr, "emergency route") {
		t.Errorf("import said %q and %q", stdout, stderr)
	}
	if got := f.lines("new/settings/tandem.toml"); got != "[{0100 aaln/1@[192.0.2.21] Ann 192.0.2.21:2427} {0101 aaln/2@[192.0.2.21] Ann 192.0.2.21:2427}]" {
		t.Error(got)
	}
	f.write("new/settings/tandem.toml", "mine")
	if f.tandem(1, args...); f.read("new/settings/tandem.toml") != "mine" {
		t.Error("the settings were replaced")
	}
	f.tandem(0, append(args, "--force")...)
}

func TestSIGHUPReloadsUnderACall(t *testing.T) {
	t.Parallel()
	l, ctx := serve(t, newLab(t)), t.Context()
	check(t, lab.Connect(ctx, l.Lines[0], l.Trunks[0]))
	_, added, err := l.AddMTA(mta.Config{Domain: "new.example.net"}, 5550200, "Shed")
	check(t, err)
	good := l.CSV
	for _, step := range [][2]string{{good + "5550100,aaln/9@new.example.net\n", "lines.csv:5"}, {good, "reloaded"}} {
		l.CSV = step[0]
		must(l.Write())
		check(t, syscall.Kill(l.PID(), syscall.SIGHUP))
		await(t, step[1], func() bool { return strings.Contains(l.Log(), step[1]) })
	}
	check(t, lab.Connect(ctx, l.Trunks[1], added[0]))
	check(t, lab.Talk(ctx, l.Trunks[1], added[0]))
	check(t, lab.Talk(ctx, l.Lines[0], l.Trunks[0]))
}
