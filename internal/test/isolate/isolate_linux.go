// Package isolate gives a test or a benchmark a network namespace of its own, by running it again in one.
package isolate

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"

	"github.com/tandemgw/tandem/internal/test/lack"
)

const inside = "TANDEM_TEST_ISOLATED"

// Command runs this program again, in a network namespace that ends with it.
func Command(args ...string) *exec.Cmd {
	cmd := exec.Command("/proc/self/exe", args...)
	cmd.Env = append(os.Environ(), inside+"=1")
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGTERM}
	return cmd
}

// Rerun is [Command] for one test.
func Rerun(t *testing.T, limit time.Duration, env ...string) *exec.Cmd {
	only := "^" + strings.ReplaceAll(regexp.QuoteMeta(t.Name()), "/", "$/^") + "$"
	cmd := Command("-test.v", "-test.timeout="+limit.String(), "-test.parallel=4", "-test.run="+only)
	cmd.Env = append(cmd.Env, env...)
	return cmd
}

// Inside reports whether [Command] has started this process.
func Inside() bool { return os.Getenv(inside) != "" }

// LoopbackUp readies the one interface that a new namespace has.
func LoopbackUp() error {
	return netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: loopback}})
}

// Run runs a test of kernel offload again in a namespace, and reports true there. It calls [NeedOffload].
func Run(t *testing.T, env ...string) bool {
	t.Helper()
	if Inside() {
		if err := LoopbackUp(); err != nil {
			t.Fatal(err)
		}
		return true
	}
	t.Parallel()
	NeedOffload(t)
	cmd := Rerun(t, 5*time.Minute, env...)
	switch out, err := cmd.CombinedOutput(); {
	case cmd.Process == nil:
		unavailable(t, err)
	case err != nil || !strings.Contains(string(out), "--- PASS: "+t.Name()+" "):
		t.Fatalf("%v\n%s", err, out)
	}
	return false
}

// NeedOffload is [lack.Skip] without root or TCX.
func NeedOffload(t *testing.T) {
	t.Helper()
	array, err := ebpf.NewMap(&ebpf.MapSpec{Type: ebpf.Array, KeySize: 4, ValueSize: 4, MaxEntries: 1})
	if err == nil {
		_ = array.Close()
		_, err = query()
	}
	if err != nil {
		unavailable(t, err)
	}
}

func unavailable(t *testing.T, err error) {
	t.Helper()
	lack.Skip(t, "it needs root and Linux 6.6: "+err.Error())
}

const loopback = 1

func query() (*link.QueryResult, error) {
	return link.QueryPrograms(link.QueryOptions{Target: loopback, Attach: ebpf.AttachTCXIngress})
}

// Attached counts the programs at the ingress of the loopback interface.
func Attached(t *testing.T) int {
	t.Helper()
	found, err := query()
	if err != nil {
		t.Fatal(err)
	}
	return len(found.Programs)
}
