//go:build soak

package integration

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tandemgw/tandem/internal/cluster"
	"github.com/tandemgw/tandem/internal/cluster/natsbus"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/test/isolate"
	"github.com/tandemgw/tandem/internal/test/lack"
)

// namespaces gives each machine a network namespace. The test's own has two switches:
// one for the telephones, and one for NATS. Nothing leads out of them.
type namespaces struct {
	t        *testing.T
	machines []string
}

const (
	telephoneNetwork = 1
	natsNetwork      = 2
)

// inNamespaces runs body in a process whose network has nothing else on it.
func inNamespaces(t *testing.T, body func(*region)) {
	need(t, "nats-server", "nats-server")
	if need(t, "ip", "iproute2"); !isolate.Inside() {
		if os.Getuid() != 0 {
			lack.Skip(t, "network namespaces need root")
		}
		cmd := isolate.Rerun(t, 30*time.Minute, guestBinary+"="+binary)
		// With a mount namespace too, the machines' names go with the process, however it ends.
		cmd.SysProcAttr.Unshareflags = syscall.CLONE_NEWNS
		cmd.Stdout, cmd.Stderr = t.Output(), t.Output()
		check(t, cmd.Run())
		return
	}
	check(t, os.MkdirAll("/run/netns", 0o755))
	check(t, syscall.Mount("tmpfs", "/run/netns", "tmpfs", 0, ""))
	s := &namespaces{t: t}
	check(t, isolate.LoopbackUp())
	for _, network := range []int{telephoneNetwork, natsNetwork} {
		s.ip("link add switch%d up type bridge", network)
		s.ip("address add 10.77.%d.1/24 dev switch%[1]d", network)
	}
	body(newRegion(t, s))
}

func (s *namespaces) ip(format string, args ...any) {
	s.t.Helper()
	command := fmt.Sprintf(format, args...)
	if out, err := exec.Command(need(s.t, "ip", "iproute2"), strings.Fields(command)...).CombinedOutput(); err != nil {
		s.t.Fatalf("ip %s: %v\n%s", command, err, out)
	}
}

// on returns a machine's address on a network, and builds the machine if it is new.
func (s *namespaces) on(network byte, machine string) netip.Addr {
	if !slices.Contains(s.machines, machine) {
		s.machines = append(s.machines, machine)
		s.ip("netns add %s", machine)
		s.t.Cleanup(func() { s.ip("netns delete %s", machine) })
		s.ip("-n %s link set lo up", machine)
		for _, network := range []byte{telephoneNetwork, natsNetwork} {
			s.ip("link add %s-%d up master switch%[2]d type veth peer name eth%[2]d netns %[1]s", machine, network)
			s.ip("-n %s address add %s/24 dev eth%d", machine, s.on(network, machine), network)
			s.ip("-n %s link set eth%d up", machine, network)
		}
	}
	return netip.AddrFrom4([4]byte{10, 77, network, byte(10 + slices.Index(s.machines, machine))})
}

func (*namespaces) here() netip.Addr { return netip.AddrFrom4([4]byte{10, 77, telephoneNetwork, 1}) }

func (s *namespaces) port(machine string, usual uint16) netip.AddrPort {
	if isServer := len(machine) > 1; isServer {
		return netip.AddrPortFrom(s.on(natsNetwork, machine), usual)
	}
	return netip.AddrPortFrom(s.on(telephoneNetwork, machine), usual)
}

func (s *namespaces) relay(machine string) netip.Addr { return s.on(telephoneNetwork, machine) }

func (s *namespaces) command(machine, program string, args ...string) *exec.Cmd {
	return exec.Command(need(s.t, "ip", "iproute2"), append([]string{"netns", "exec", machine, program}, args...)...)
}

func (*namespaces) wayTo(_ string, server netip.AddrPort) netip.AddrPort { return server }

// unplug leaves the machine's own interface up, so that it meets only silence.
func (s *namespaces) unplug(machine string, network int, unplugged bool) {
	if unplugged {
		s.ip("link set %s-%d nomaster", machine, network)
	} else {
		s.ip("link set %s-%d master switch%[2]d", machine, network)
	}
}

func (s *namespaces) cutFromNATS(n *clusterNode, cut bool) { s.unplug(n.name, natsNetwork, cut) }

func (s *namespaces) cutFromAll(n *clusterNode, cut bool) {
	s.unplug(n.name, natsNetwork, cut)
	s.unplug(n.name, telephoneNetwork, cut)
}

const promisedTakeOver = 10 * time.Second

func TestSoakClusterOfTenThousandLinesThroughEveryFault(t *testing.T) {
	inNamespaces(t, func(r *region) {
		o := newOrdeal(r, 10_000, 8)
		o.logLoad()
		if o.run(); o.takeOver > promisedTakeOver {
			t.Errorf("the take-over took %v", o.takeOver)
		}
	})
}

func TestSoakClusterLosesANodeOfTenThousandLines(t *testing.T) {
	inNamespaces(t, func(r *region) {
		o := newOrdeal(r, 31_000, 8)
		o.logLoad()
		lost := len(o.linesOf(o.nodes[1]))
		if o.step("kill a node", o.nodes[0], someMayFail, func() { o.killNode(o.nodes[1]) }); lost < 10_000 || o.takeOver > promisedTakeOver {
			t.Errorf("%d lines were taken over in %v", lost, o.takeOver)
		}
		o.logRates()
	})
}

// logLoad measures, by the servers' own counters, what the nodes cost NATS while nothing happens.
func (o *ordeal) logLoad() {
	type counts struct {
		Name     string
		InMsgs   int `json:"in_msgs"`
		InBytes  int `json:"in_bytes"`
		OutBytes int `json:"out_bytes"`
	}
	total := func() (sum counts) {
		for _, s := range o.servers {
			for _, c := range fetch[struct{ Connections []counts }](s.monitor, "/connz").Connections {
				if strings.HasPrefix(c.Name, "tandem ") {
					sum.InMsgs, sum.InBytes, sum.OutBytes = sum.InMsgs+c.InMsgs, sum.InBytes+c.InBytes, sum.OutBytes+c.OutBytes
				}
			}
		}
		return sum
	}
	o.hasEachRecordOnce()
	const seconds = 10
	before := total()
	time.Sleep(seconds * time.Second)
	after, each := total(), float64(seconds*len(o.nodes))
	o.Logf("at rest with %d lines, each node makes %.1f requests a second, sends %.0f bytes and receives %.0f", len(o.lines),
		float64(after.InMsgs-before.InMsgs)/each, float64(after.InBytes-before.InBytes)/each, float64(after.OutBytes-before.OutBytes)/each)
}

// logRates measures how fast one node can publish records, and share and read the ledger. It uses a cluster of another name.
func (o *ordeal) logRates() {
	s, ctx := must(settings.Load(o.nodes[0].settings)), o.Context()
	s.Cluster.Name = "rates"
	bus := natsbus.Open(s)
	defer bus.Close()
	record, bytes := must(o.published()), 0
	for _, r := range record {
		bytes += len(must(json.Marshal(r)))
	}
	o.until(func() error {
		ctx, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		_, _, noRecords := bus.LastRecord(ctx)
		return errors.Join(noRecords, bus.Put(ctx, "first", nil))
	})
	perSecond := func(n int, do func()) float64 {
		began := time.Now()
		do()
		return float64(n) / time.Since(began).Seconds()
	}
	const records, values, atOnce = 2000, 64_000, 64
	data, position := make([]byte, bytes/len(record)), uint64(0)
	o.Logf("records of %d bytes are published at %.0f a second", len(data), perSecond(records, func() {
		for n := range records {
			position = must(bus.Append(ctx, fmt.Sprint(n), data, position))
		}
	}))
	value := []byte(`{"at":1800000000000000000,"value":["10.100.100.100:2427"]}`)
	o.Logf("addresses are shared at %.0f a second", perSecond(values, func() {
		for batch := range values / atOnce {
			var puts sync.WaitGroup
			for n := range atOnce {
				puts.Go(func() { _ = bus.Put(ctx, fmt.Sprintf("address mta%d.example.net", batch*atOnce+n), value) }) // the count below shows a failure
			}
			puts.Wait()
		}
	}))
	o.Logf("and read at %.0f a second", perSecond(values, func() {
		var at cluster.Cursor
		for read := 0; read <= values; {
			changes, next, err := bus.Changes(ctx, at)
			if err != nil || len(changes) == 0 {
				o.Fatalf("%d of %d values have been read: %v", read, values, err)
			}
			read, at = read+len(changes), next
		}
	}))
	check(o.T, o.inspect(func(ctx context.Context, js jetstream.JetStream) error {
		stream, err := js.Stream(ctx, "rates-ledger")
		if err == nil {
			o.Logf("each takes %d bytes in its stream", stream.CachedInfo().State.Bytes/values)
		}
		return err
	}))
}
