package integration

import (
	"bytes"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/emiago/sipgo/sip"

	"github.com/tandemgw/tandem/internal/bicc/exchange"
	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/test/load"
)

var (
	binary     string
	buildFlags []string
)

// guestBinary names the tandem that is built already, when these tests run again in an emulated machine.
const guestBinary = "TANDEM_GUEST_BINARY"

func TestMain(m *testing.M) {
	sip.SetDefaultLogger(slog.New(slog.DiscardHandler))
	if binary = os.Getenv(guestBinary); binary != "" {
		m.Run()
		return
	}
	dir, err := os.MkdirTemp("", "tandem-test")
	if err != nil {
		panic(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	binary = filepath.Join(dir, "tandem")
	if out, err := exec.Command("go", slices.Concat([]string{"build", "-o", binary}, buildFlags, []string{"../cmd/tandem"})...).CombinedOutput(); err != nil {
		panic(fmt.Sprintf("%v\n%s", err, out))
	}
	m.Run()
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	check(t, lab.Await(t.Context(), what, done))
}

// newLab returns a lab with no tandem running yet.
func newLab(t *testing.T, vary ...func(*exchange.Config)) *lab.Lab {
	t.Helper()
	l, err := lab.New(vary...)
	check(t, err)
	setOffload(l)
	t.Cleanup(func() {
		l.Close()
		if log := l.Log(); t.Failed() || strings.Contains(log, "DATA RACE") || strings.Contains(log, "panic") {
			t.Errorf("tandem's log:\n%s", log)
			records := l.Trace()
			for _, r := range records[max(len(records)-30, 0):] {
				t.Logf("sent %v, with %s: %q", r.Sent, r.Remote, r.Data)
			}
		}
	})
	return l
}

func serve(t *testing.T, l *lab.Lab) *lab.Lab {
	t.Helper()
	check(t, l.Serve(t.Context(), binary))
	return l
}

// writeProgram writes a file to be run. A child that another test started meanwhile would hold it open, and so unrunnable.
func writeProgram(t *testing.T, path string, content []byte) string {
	t.Helper()
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	check(t, os.WriteFile(path, content, 0o700))
	return path
}

// An output collects what a process or a logger writes.
type output struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// pluginOf returns the process id of a host's plugin, or 0.
func pluginOf(host int) int {
	for _, pid := range load.Process(host).Family() {
		command, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", pid))
		if _, parent := processState(pid); parent == host && string(command) == binary+"\x00plugin\x00" {
			return pid
		}
	}
	return 0
}

func processState(pid int) (running bool, parent int) {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	if len(fields) < 2 {
		return false, 0
	}
	parent, _ = strconv.Atoi(fields[1])
	return fields[0] != "Z", parent
}
