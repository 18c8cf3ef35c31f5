//go:build interop || soak

package integration

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/bicc/exchange"
	"github.com/tandemgw/tandem/internal/bicc/m3ua"
	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/handset"
	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/ncs/mta"
)

// A site is the machines that a cluster runs on, and the cables between them.
type site interface {
	// here is the address of the MTAs and the exchanges, which are in the test's own process.
	here() netip.Addr
	// port returns where a machine is to listen, and relay its address for audio.
	port(machine string, usual uint16) netip.AddrPort
	relay(machine string) netip.Addr
	command(machine, program string, args ...string) *exec.Cmd
	// wayTo returns how a node reaches a NATS server.
	wayTo(node string, server netip.AddrPort) netip.AddrPort
	cutFromNATS(n *clusterNode, cut bool)
	cutFromAll(n *clusterNode, cut bool)
}

// A region is a cluster of the built binary on real NATS servers, with MTAs and two exchanges.
type region struct {
	*testing.T
	site
	dir     string
	servers []*natsServer
	nodes   []*clusterNode
	mtas    []*mta.MTA
	lines   []*regionLine
	// more is further keys for [cluster].
	more string

	mu sync.Mutex // guards the lines' statuses
}

type regionLine struct {
	*mta.Line
	number string
	status mta.Status
}

// A daemon is a program that can be killed and started again.
type daemon struct {
	name    string
	command func() *exec.Cmd
	cmd     *exec.Cmd // nil unless it runs
	log     output
}

type natsServer struct {
	daemon
	client, monitor netip.AddrPort
}

type clusterNode struct {
	daemon
	settings        string
	sip, ncs, admin netip.AddrPort
}

const regionToken = "a-token-for-the-tests"

func newRegion(t *testing.T, s site) *region { return &region{T: t, site: s, dir: t.TempDir()} }

func (r *region) write(name, text string) string {
	path := filepath.Join(r.dir, name)
	check(r.T, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// manage has a daemon killed when the test ends.
func (r *region) manage(d *daemon) {
	r.Cleanup(func() {
		d.kill()
		if log := d.log.String(); r.Failed() || strings.Contains(log, "DATA RACE") || strings.Contains(log, "panic") {
			notable := slices.DeleteFunc(strings.Split(log, "\n"), func(line string) bool { return strings.Contains(line, `level=INFO msg="call `) })
			r.Errorf("the log of %s ends:\n%s", d.name, strings.Join(notable[max(len(notable)-30, 0):], "\n"))
		}
	})
}

func (d *daemon) start() {
	d.cmd = d.command()
	d.cmd.Stdout, d.cmd.Stderr, d.cmd.SysProcAttr = &d.log, &d.log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := d.cmd.Start(); err != nil {
		panic(err)
	}
}

// signal reaches a node's plugin too.
func (d *daemon) signal(s syscall.Signal) {
	plugin := pluginOf(d.cmd.Process.Pid)
	if _ = d.cmd.Process.Signal(s); plugin != 0 {
		_ = syscall.Kill(plugin, s)
	}
}

// kill is a power cut.
func (d *daemon) kill() {
	if d.cmd != nil {
		d.signal(syscall.SIGSTOP) // so that neither process sees the other go
		d.signal(syscall.SIGKILL)
		_ = d.cmd.Wait()
		d.cmd = nil
	}
}

// startNATS starts that many servers, as one cluster if there are several. more is for each one's configuration.
func (r *region) startNATS(count int, more string) {
	program := need(r.T, "nats-server", "nats-server")
	r.Logf("%s", must(exec.Command(program, "-v").Output()))
	var routes []netip.AddrPort
	for i := range count {
		routes = append(routes, r.port(fmt.Sprint("n", i), 6222))
	}
	for i := range count {
		name := fmt.Sprint("n", i)
		s := &natsServer{client: r.port(name, 4222), monitor: r.port(name, 8222)}
		config := fmt.Sprintf("server_name: %s\nlisten: %q\nhttp: %q\njetstream { store_dir: %q }\n%s\n", name, s.client, s.monitor, filepath.Join(r.dir, name), more)
		if count > 1 {
			config += fmt.Sprintf("cluster { name: test, no_advertise: true, listen: %q, routes: [", routes[i])
			for _, route := range routes {
				config += fmt.Sprintf(`"nats://%s",`, route)
			}
			config += "] }\n"
		}
		path := r.write(name+".conf", config)
		s.name, s.command = name, func() *exec.Cmd { return r.command(name, program, "-c", path) }
		r.servers = append(r.servers, s)
		r.manage(&s.daemon)
		s.start()
	}
}

// newNode drafts one, which is named a, b and so on. The first two have a trunk for +44.
func (r *region) newNode() *clusterNode {
	name := string(rune('a' + len(r.nodes)))
	n := &clusterNode{sip: r.port(name, 5060), ncs: r.port(name, 2727), admin: r.port(name, 8080)}
	var urls []string
	for _, s := range r.servers {
		urls = append(urls, fmt.Sprint("nats://", r.wayTo(name, s.client)))
	}
	text := fmt.Sprintf(`state = "state-%[1]s"
media = {address = "%[2]s", ports = "10000-19999"}
ncs   = {listen = "%[3]s", lines = "lines.csv", allow = ["%[4]s"]}
admin = {listen = "%[5]s", token = %[6]q}
sip.listen = "%[7]s"
`, name, r.relay(name), n.ncs, r.here(), n.admin, regionToken, n.sip)
	if opc := m3ua.PointCode(100 + len(r.nodes)); len(r.nodes) < 2 {
		text += fmt.Sprintf(`trunk = [{name = "london", transport = "tcp", connect = "%s", opc = %d, dpc = 200, cics = "1-100", prefixes = ["44"]}]`+"\n", r.newExchange(opc), opc)
	}
	n.settings = r.write(name+".toml", fmt.Sprintf("%s[cluster]\nnats = %s\nnode = %q\n%s", text, must(json.Marshal(urls)), name, r.more))
	n.name, n.command = name, func() *exec.Cmd { return r.command(name, binary, "serve", "-c", n.settings) }
	r.nodes = append(r.nodes, n)
	r.manage(&n.daemon)
	return n
}

// newExchange answers every call with the callee's tone.
func (r *region) newExchange(node m3ua.PointCode) net.Addr {
	listener := must(net.Listen("tcp", netip.AddrPortFrom(r.here(), 0).String()))
	x := exchange.New(listener, exchange.Config{
		OPC: 200, DPC: node, FirstCIC: 1, LastCIC: 100,
		Media: []netip.Addr{r.here()}, Allow: []netip.Prefix{netip.PrefixFrom(r.here(), 24).Masked()},
	})
	r.Cleanup(x.Close)
	go func() {
		for {
			call, err := x.Accept(r.Context())
			if err != nil {
				return
			}
			call.Progress(bicc.Progress{Alerting: true})
			call.Answer()
			call.Say(lab.CalleeTone)
		}
	}()
	return listener.Addr()
}

const linesPerMTA = 4

// provision starts the MTAs, which all call the first node. Every fourth is dynamic.
func (r *region) provision(lines int) {
	var csv strings.Builder
	csv.WriteString("number,endpoint,address,forwarding\n")
	for i := range lines / linesPerMTA {
		conn, own := must(handset.ListenUDP(netip.AddrPortFrom(r.here(), 0))), make([]regionLine, linesPerMTA)
		cfg := mta.Config{Domain: fmt.Sprintf("mta%d.example.net", i), Lines: linesPerMTA, CallAgent: r.nodes[0].ncs, Reconnect: true}
		cfg.Changed = func(line int, s mta.Status) {
			r.mu.Lock()
			defer r.mu.Unlock()
			own[line-1].status = s
		}
		m, address := must(mta.New(conn, cfg)), conn.LocalAddr().String()
		if r.Cleanup(m.Close); i%4 == 0 {
			address = "dynamic"
		}
		for n := range own {
			l := &own[n]
			l.Line, l.number = m.Line(n+1), fmt.Sprint(7000000+len(r.lines))
			r.lines = append(r.lines, l)
			fmt.Fprintf(&csv, "%s,aaln/%d@%s,%s,yes\n", l.number, n+1, cfg.Domain, address)
		}
		r.mtas = append(r.mtas, m)
	}
	r.write("lines.csv", csv.String())
}

// open starts the nodes, and then has the dynamic MTAs call in.
func (r *region) open() {
	r.Helper()
	for _, n := range r.nodes {
		n.start()
	}
	r.awaitShares()
	for i := 0; i < len(r.mtas); i += 4 {
		r.mtas[i].Restart()
		time.Sleep(time.Millisecond)
	}
}

func (n *clusterNode) entity() string { return fmt.Sprintf("ca@[%s]:%d", n.ncs.Addr(), n.ncs.Port()) }

// fetch returns the zero value if there is no answer.
func fetch[T any](at netip.AddrPort, path string) (value T) {
	req := must(http.NewRequest(http.MethodGet, "http://"+at.String()+path, nil))
	req.Header.Set("Authorization", "Bearer "+regionToken)
	req.Close = true
	if res, err := (&http.Client{Timeout: 10 * time.Second}).Do(req); err == nil {
		defer res.Body.Close()
		_ = json.NewDecoder(res.Body).Decode(&value)
	}
	return value
}

func (n *clusterNode) status() bridge.Status { return fetch[bridge.Status](n.admin, "/api/v1/status") }

// tandem runs one of the operator's commands.
func (r *region) tandem(n *clusterNode, args ...string) string {
	r.Helper()
	out, err := exec.Command(binary, append(args, "-c", n.settings)...).CombinedOutput()
	if err != nil {
		r.Fatalf("tandem %s: %v\n%s", args, err, out)
	}
	return string(out)
}

func (r *region) running() []*clusterNode {
	return slices.DeleteFunc(slices.Clone(r.nodes), func(n *clusterNode) bool { return n.cmd == nil })
}

// until polls for as long as there is a complaint. It is patient enough for an election in NATS on a loaded machine.
func (r *region) until(complaint func() error) {
	r.Helper()
	for deadline := time.Now().Add(90 * time.Second); ; time.Sleep(50 * time.Millisecond) {
		err := complaint()
		if err == nil {
			return
		} else if time.Now().After(deadline) {
			r.Fatal(err)
		}
	}
}

func (r *region) awaitAlarm(n *clusterNode, text string) {
	r.Helper()
	r.until(func() error {
		if alarms := n.status().Alarms; !strings.Contains(strings.Join(alarms, "\n"), text) {
			return fmt.Errorf("node %s has the alarms %q, and not %q", n.name, alarms, text)
		}
		return nil
	})
}

func (r *region) statusOf(l *regionLine) mta.Status {
	r.mu.Lock()
	defer r.mu.Unlock()
	return l.status
}

// linesOf returns those whose MTAs would notify a node.
func (r *region) linesOf(n *clusterNode) []*regionLine {
	entity := n.entity()
	return slices.DeleteFunc(slices.Clone(r.lines), func(l *regionLine) bool { return r.statusOf(l).NotifiedEntity != entity })
}

// awaitShares waits until every running node sees the groups shared evenly among those that do not drain.
func (r *region) awaitShares() {
	r.Helper()
	r.until(func() error {
		sharers := slices.DeleteFunc(r.running(), func(n *clusterNode) bool { return n.status().Draining })
		for _, n := range r.running() {
			seen, groups := fetch[[]bridge.Node](n.admin, "/api/v1/nodes"), 0
			for _, node := range seen {
				if least := 256 / len(sharers); node.State == "up" && node.Groups >= least && node.Groups <= least+1 {
					groups += node.Groups
				}
			}
			if groups != 256 {
				return fmt.Errorf("node %s sees %+v", n.name, seen)
			}
		}
		return nil
	})
}
