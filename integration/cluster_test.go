//go:build interop

package integration

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/netaddr"
)

// oneMachine has everything on loopback. Each node reaches NATS through relays that can fall silent, and is cut off from the rest by being frozen.
type oneMachine struct {
	t      *testing.T
	mu     sync.Mutex
	silent map[string]bool
}

func onOneMachine(t *testing.T) *region {
	return newRegion(t, &oneMachine{t: t, silent: map[string]bool{}})
}

func (*oneMachine) here() netip.Addr                   { return lab.Loopback }
func (*oneMachine) port(string, uint16) netip.AddrPort { return lab.FreePort() }

func (*oneMachine) relay(string) netip.Addr {
	return netip.AddrFrom4([4]byte{127, 2, rand.N[byte](255), 1 + rand.N[byte](254)})
}

func (*oneMachine) command(_, program string, args ...string) *exec.Cmd {
	return exec.Command(program, args...)
}

func (m *oneMachine) wayTo(node string, server netip.AddrPort) netip.AddrPort {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	m.t.Cleanup(func() { _ = listener.Close() })
	carry := func(to, from net.Conn) {
		_, _ = io.Copy(muffled{to, m, node}, from)
		_ = to.Close()
	}
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			if far, err := net.Dial("tcp", server.String()); err == nil {
				go carry(near, far)
				go carry(far, near)
			} else {
				_ = near.Close()
			}
		}
	}()
	return netaddr.Of(listener.Addr())
}

type muffled struct {
	to      net.Conn
	machine *oneMachine
	node    string
}

func (w muffled) Write(p []byte) (int, error) {
	w.machine.mu.Lock()
	silent := w.machine.silent[w.node]
	if w.machine.mu.Unlock(); silent {
		return len(p), nil
	}
	return w.to.Write(p)
}

func (m *oneMachine) cutFromNATS(n *clusterNode, cut bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.silent[n.name] = cut
}

func (*oneMachine) cutFromAll(n *clusterNode, cut bool) {
	if cut {
		n.signal(syscall.SIGSTOP)
	} else {
		n.signal(syscall.SIGCONT)
	}
}

func TestInteropClusterThroughEveryFault(t *testing.T) {
	t.Parallel()
	newOrdeal(onOneMachine(t), 240, 2).run()
}

func TestInteropClusterOnOneServerWithTLSAndAPassword(t *testing.T) {
	t.Parallel()
	r := onOneMachine(t)
	certify(t, &lab.Lab{Dir: r.dir})
	r.startNATS(1, fmt.Sprintf(`authorization { users: [{user: tandem, password: s3cret, permissions: {publish: ["tandem.>", "$JS.API.>"], subscribe: "_INBOX.>"}}] }
tls { cert_file: "%[1]s/cert.pem", key_file: "%[1]s/key.pem", ca_file: "%[1]s/cert.pem", verify: true }`, r.dir))
	r.write("password", "s3cret\n")
	const right = "user = \"tandem\"\npassword = { file = \"password\" }\nauthority = \"cert.pem\"\ncertificate = \"cert.pem\"\nkey = \"key.pem\"\n"
	r.more = right
	a, b := r.newNode(), r.newNode()
	r.provision(40)
	r.open()
	o := &ordeal{region: r, answered: map[string]int{}}
	o.allIsWell()
	if out := r.tandem(b, "nodes"); !regexp.MustCompile(`(?m)^a +\S+ +up +128 .* london\n^b `).MatchString(out) {
		t.Errorf("tandem nodes:\n%s", out)
	}
	if out := r.tandem(b, "lines", "show", r.linesOf(a)[0].number); !regexp.MustCompile(`(?m)^state +elsewhere\nnode +a$`).MatchString(out) {
		t.Errorf("tandem lines show:\n%s", out)
	}

	r.until(func() error {
		if waiting := a.status().RecordsWaiting; waiting > 0 {
			return fmt.Errorf("%d records have not been published", waiting)
		}
		return nil
	})

	// One that stops in good order is not found dead.
	check(t, b.cmd.Process.Signal(syscall.SIGTERM))
	check(t, b.cmd.Wait())
	b.cmd = nil
	r.awaitShares()
	if o.allIsWell(); len(a.status().Alarms) > 0 || strings.Contains(a.log.String(), "is dead") {
		t.Errorf("node a has the alarms %q", a.status().Alarms)
	}

	for _, wrong := range [][3]string{{`{ file = "password" }`, `"guessed"`, "Authorization Violation"}, {"authority", "# authority", "certificate"}} {
		r.more = strings.Replace(right, wrong[0], wrong[1], 1)
		n := r.newNode()
		n.start()
		r.awaitAlarm(n, wrong[2])
		if n.kill(); strings.Contains(n.log.String(), "guessed") {
			t.Error("the password is in the log")
		}
	}
}

func TestInteropClusterWithAToken(t *testing.T) {
	t.Parallel()
	r := onOneMachine(t)
	r.startNATS(1, "authorization { token: s3cret }")
	r.more = `token = "s3cret"`
	r.newNode()
	r.provision(linesPerMTA)
	r.open()
	r.until((&ordeal{region: r}).hasOneAgent)
}

func TestInteropConsoleOfACluster(t *testing.T) {
	r, browser := onOneMachine(t), openTab(t)
	r.startNATS(1, "")
	a, b := r.newNode(), r.newNode()
	r.provision(40)
	r.open()
	r.until((&ordeal{region: r}).hasOneAgent)
	console := "http://" + a.admin.String() + "/#"
	browser.visit(console + "/lines/" + r.linesOf(b)[0].number)
	browser.sees("p.notice", "Node b serves this line")
	browser.click("nav a", "Nodes")
	browser.sees("tr", "a (this one)")
	browser.sees("tr", b.entity())

	r.write("lines.csv", string(must(os.ReadFile(r.dir+"/lines.csv")))+"7999999,aaln/1@new.example.net,dynamic,\n")
	r.tandem(b, "reload")
	browser.sees("td .badge", "lines differ")
	browser.sees("p.notice.bad", "the lines of node b differ from this node's (41 there, 40 here)")
}
