// Package isolate gives a test of kernel offload a network namespace of its own.
package isolate

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
)

const inside = "TANDEM_TEST_ISOLATED"

// Run runs the test again, in a process whose namespace ends with it, and reports
// true there. It calls [NeedOffload].
func Run(t *testing.T, env ...string) bool {
	t.Helper()
	if os.Getenv(inside) != "" {
		if err := netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: loopback}}); err != nil {
			t.Fatal(err)
		}
		return true
	}
	t.Parallel()
	NeedOffload(t)
	cmd := exec.Command(os.Args[0], "-test.v", "-test.timeout=5m", "-test.parallel=4", "-test.run=^"+strings.ReplaceAll(regexp.QuoteMeta(t.Name()), "/", "$/^")+"$")
	cmd.Env = append(append(os.Environ(), inside+"=1"), env...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	switch out, err := cmd.CombinedOutput(); {
	case cmd.Process == nil:
		unavailable(t, err)
	case err != nil || !strings.Contains(string(out), "--- PASS: "+t.Name()+" "):
		t.Fatalf("%v\n%s", err, out)
	}
	return false
}

// NeedOffload skips the test without root or TCX, or fails it if CI is set.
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
	if os.Getenv("CI") == "true" {
		t.Fatal(err)
	}
	t.Skip("it needs root and Linux 6.6: ", err)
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
