package integration

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/tandemgw/tandem/internal/bicc/exchange"
	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/handset"
	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/netaddr"
	"github.com/tandemgw/tandem/plugin"
)

// A fleet is tandem as a controller, and two tandem biwf processes, each with a media address of its own.
type fleet struct {
	*testing.T
	*lab.Lab
	sip       lab.Phone
	processes [2]*exec.Cmd
}

var fleetMedia = [2]netip.Addr{netip.MustParseAddr("127.0.0.31"), netip.MustParseAddr("127.0.0.32")}

func newFleet(t *testing.T, transport, encoding string, lossy bool, vary ...func(*exchange.Config)) *fleet {
	return fleetIn(t, newLab(t, vary...), transport, encoding, lossy)
}

// fleetIn serves a lab whose trunks have their media on two gateways.
func fleetIn(t *testing.T, l *lab.Lab, transport, encoding string, lossy bool) *fleet {
	f, controller := &fleet{T: t, Lab: l}, lab.FreePort()
	shared := fmt.Sprintf("transport = %q\nencoding = %q\n", transport, encoding)
	f.Settings += fmt.Sprintf("[controller]\nlisten = %q\n%s", controller, shared)
	for i := range f.processes {
		listen := lab.FreePort()
		address, target := listen, controller
		if lossy {
			address = loseATenth(t, listen, controller, uint64(i))
			target = address
		}
		f.Settings += fmt.Sprintf("[[gateway]]\nname = \"biwf%d\"\naddress = %q\n", i, address)
		path := filepath.Join(f.Dir, fmt.Sprint("biwf", i, ".toml"))
		check(t, os.WriteFile(path, fmt.Appendf(nil, "[media]\naddress = %q\nports = %q\noffload = %q\n[biwf]\nlisten = %q\ncontroller = %q\ndrain = \"0s\"\n%s", fleetMedia[i], f.Ports, offloadSetting, listen, target, shared), 0o600))
		log := &output{}
		f.processes[i] = exec.Command(binary, "biwf", "-c", path)
		f.processes[i].Stderr = log
		check(t, f.processes[i].Start())
		t.Cleanup(func() {
			_, _ = f.processes[i].Process.Kill(), f.processes[i].Wait()
			if t.Failed() || strings.Contains(log.String(), "DATA RACE") {
				t.Errorf("biwf%d's log:\n%s", i, log)
			}
		})
	}
	f.sip = must(f.NewSIPPhone())
	serve(t, f.Lab)
	f.gatewaysAre("in-service 0, in-service 0")
	return f
}

// loseATenth stands between two UDP addresses, and returns its own.
func loseATenth(t *testing.T, a, b netip.AddrPort, seed uint64) netip.AddrPort {
	conn := must(handset.ListenUDP(lab.FreePort()))
	random, lost := rand.New(rand.NewPCG(seed, 1)), new(atomic.Int64)
	go netaddr.ReadDatagrams(conn, func(from netip.AddrPort, datagram []byte) {
		if to := map[netip.AddrPort]netip.AddrPort{a: b, b: a}[from]; random.IntN(10) > 0 {
			_, _ = conn.WriteTo(datagram, net.UDPAddrFromAddrPort(to))
		} else {
			lost.Add(1)
		}
	})
	t.Cleanup(func() {
		if _ = conn.Close(); lost.Load() == 0 {
			t.Error("no datagram was lost")
		}
	})
	return netaddr.Of(conn.LocalAddr())
}

func (f *fleet) gatewaysAre(want string) {
	f.Helper()
	var got []string
	err := lab.Await(f.Context(), "the gateways to be "+want, func() bool {
		all, _ := lab.Get[[]bridge.MediaGateway](f.Context(), f.Lab, "/api/v1/gateways")
		got = nil
		for _, g := range all {
			got = append(got, fmt.Sprint(g.State, " ", g.Contexts))
		}
		return strings.Join(got, ", ") == want
	})
	if err != nil {
		f.Fatalf("%v: %q", err, got)
	}
}

// talk returns which gateway carries the first trunk's part of a call that is heard both ways.
func (f *fleet) talk(caller, callee lab.Phone) int {
	f.Helper()
	check(f.T, lab.Connect(f.Context(), caller, callee))
	check(f.T, lab.Talk(f.Context(), caller, callee))
	i := slices.Index(fleetMedia[:], f.Trunks[0].Status().Remote.Addr())
	if i < 0 {
		f.Fatalf("the exchange sends its audio to %s", f.Trunks[0].Status().Remote)
	}
	return i
}

func (f *fleet) everyPairing() {
	london, used := f.Trunks[0], map[int]bool{}
	for _, other := range []lab.Phone{f.sip, f.Trunks[1], f.Lines[1]} {
		for _, parties := range [][2]lab.Phone{{other, london}, {london, other}} {
			used[f.talk(parties[0], parties[1])] = true
			if status := must(lab.Get[bridge.Status](f.Context(), f.Lab, "/api/v1/status")); (status.Ports > 0) != (other == f.Lines[1]) {
				f.Errorf("with %s, the relay has %d terminations", other.Name(), status.Ports)
			}
			check(f.T, lab.Part(f.Context(), parties[0], parties[1]))
			f.gatewaysAre("in-service 0, in-service 0")
		}
	}
	if len(used) != 2 {
		f.Errorf("only the gateways %v had calls", used)
	}
	for _, record := range awaitRecords(f.T, f.Lab, 6) {
		if record.Caller.Received == 0 || record.Callee.Sent == 0 {
			f.Errorf("a record has no statistics: %+v", record)
		}
	}
}

func TestCallsThroughGatewaysAreHeard(t *testing.T) {
	nbUP := func(c *exchange.Config) { c.NbUP, c.Setup, c.Negotiate = true, exchange.DelayedForward, true }
	for name, start := range map[string]func(*testing.T) *fleet{
		"text":          func(t *testing.T) *fleet { return newFleet(t, "udp", "text", false) },
		"BER, on TCP":   func(t *testing.T) *fleet { return newFleet(t, "tcp", "binary", false, nbUP) },
		"lossy text":    func(t *testing.T) *fleet { return newFleet(t, "udp", "compact", true) },
		"lossy, in BER": func(t *testing.T) *fleet { return newFleet(t, "udp", "binary", true) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			start(t).everyPairing()
		})
	}
}

func TestGatewayIsKilled(t *testing.T) {
	t.Parallel()
	f := newFleet(t, "udp", "text", false)
	london := f.Trunks[0]
	doomed := f.talk(f.sip, london)
	check(t, f.processes[doomed].Process.Kill())
	await(t, "both ends to be released", func() bool { return london.Released() && f.sip.Released() })
	if cause := plugin.Cause(london.Status().Cause); cause != plugin.CauseTemporaryFailure && cause != plugin.CauseResourceUnavailable {
		t.Errorf("released with %v", cause)
	}
	check(t, f.sip.HangUp(t.Context()))
	for range 2 {
		if f.talk(f.sip, london) == doomed {
			t.Error("a call went to the dead gateway")
		}
		check(t, lab.Part(t.Context(), f.sip, london))
	}
}

func TestControllerIsKilled(t *testing.T) {
	t.Parallel()
	f := newFleet(t, "udp", "binary", false)
	f.talk(f.sip, f.Trunks[0])
	port := f.Trunks[0].Status().Remote
	check(t, syscall.Kill(pluginOf(f.PID()), syscall.SIGKILL))
	await(t, "the gateway to free the bearer's port", func() bool {
		conn, err := handset.ListenUDP(port)
		return err == nil && conn.Close() == nil
	})
	f.gatewaysAre("in-service 0, in-service 0")
	await(t, "the caller to be released", f.sip.Released) // this exchange clears its calls when the association drops
	check(t, f.sip.HangUp(t.Context()))
	check(t, f.AwaitIdle(t.Context()))
	f.talk(f.sip, f.Trunks[0])
	check(t, lab.Part(t.Context(), f.sip, f.Trunks[0]))
}
