// Package lab runs the tandem binary on free loopback ports, with simulated MTAs
// and exchanges around it. The demo and the whole-product tests both use it.
package lab

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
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
	"time"

	"github.com/tandemgw/tandem/internal/bicc/exchange"
	"github.com/tandemgw/tandem/internal/bicc/m3ua"
	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/handset"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/ncs/mta"
	"github.com/tandemgw/tandem/internal/netaddr"
	"github.com/tandemgw/tandem/internal/trace"
	"github.com/tandemgw/tandem/plugin"
)

const settingsTemplate = `state = "state"

[sip]
listen = "%s"
proxy  = "%s"
allow  = ["127.0.0.0/8"]

[media]
address = "127.0.0.1"
ports   = "%s"
codecs  = ["PCMU", "PCMA"]
offload = "off"

[ncs]
listen = "%s"
lines  = "lines.csv"

[admin]
listen = "%s"
`

const trunkTemplate = `
[[trunk]]
name      = "%s"
transport = "tcp"
connect   = "%s"
opc       = 100
dpc       = %d
cics      = "1-1000"
prefixes  = ["%s"]
codecs    = %s
`

// A Lab is tandem and its peers. The second MTA has only mu-law, and the second exchange only A-law.
type Lab struct {
	// SIP is tandem's address. Proxy is where it sends calls, and is left free for a peer.
	SIP, Proxy, NCS, Admin netip.AddrPort
	Lines                  [2]*Line
	Trunks                 [2]*Trunk
	// Settings and CSV are the two files, which may be changed before Write or Serve.
	Settings, CSV string
	Dir           string
	// Ports is the relay's range, as the settings have it.
	Ports string

	process *exec.Cmd
	exited  chan struct{}
	closers []func()

	mu      sync.Mutex
	log     bytes.Buffer
	records []trace.Record
}

// Loopback is the address of everything in a lab.
var Loopback = netip.MustParseAddr("127.0.0.1")

// New starts the simulators, and drafts settings that reach them. vary may change the first exchange.
func New(vary ...func(*exchange.Config)) (_ *Lab, err error) {
	l := &Lab{SIP: FreePort(), Proxy: FreePort(), NCS: FreePort(), Admin: FreePort(), CSV: "number,endpoint,address,name\n"}
	if err := l.claimPorts(); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			l.Close()
		}
	}()
	if l.Dir, err = os.MkdirTemp("", "tandem-lab"); err != nil {
		return nil, err
	}
	l.closers = append(l.closers, func() { _ = os.RemoveAll(l.Dir) })
	l.Settings = fmt.Sprintf(settingsTemplate, l.SIP, l.Proxy, l.Ports, l.NCS, l.Admin)
	anyPort := netip.AddrPortFrom(Loopback, 0)
	for i, name := range []string{"Front desk", "Kitchen"} {
		cfg := mta.Config{Domain: fmt.Sprintf("mta%d.example.net", i+1), Codecs: []media.Codec{media.PCMU, media.PCMA}[:2-i]}
		_, lines, err := l.AddMTA(cfg, 5550100+i, name)
		if err != nil {
			return nil, err
		}
		l.Lines[i], lines[0].name = lines[0], fmt.Sprint("MTA ", i+1)
	}
	for i, t := range []struct{ name, number string }{{"london", "442079460000"}, {"paris", "33199001234"}} {
		listener, err := net.Listen("tcp", anyPort.String())
		if err != nil {
			return nil, err
		}
		pointCode, codecs := m3ua.PointCode(200+i), []media.Codec{media.PCMA, media.PCMU}[:2-i]
		cfg := exchange.Config{OPC: pointCode, DPC: 100, FirstCIC: 1, LastCIC: 1000, Codecs: codecs}
		for _, change := range vary {
			change(&cfg)
		}
		vary = nil
		x := exchange.New(listener, cfg)
		l.closers = append(l.closers, x.Close)
		l.Trunks[i] = &Trunk{Exchange: x, identity: identity{"exchange " + t.name, t.number, netaddr.Of(listener.Addr())}}
		list, _ := json.Marshal(codecs)
		l.Settings += fmt.Sprintf(trunkTemplate, t.name, listener.Addr(), pointCode, t.number[:2], list)
	}
	return l, nil
}

// AddMTA starts an MTA, and provisions a line on it for each name, with numbers that count from first.
func (l *Lab) AddMTA(cfg mta.Config, first int, names ...string) (*mta.MTA, []*Line, error) {
	conn, err := handset.ListenUDP(netip.AddrPortFrom(Loopback, 0))
	if err != nil {
		return nil, nil, err
	}
	cfg.Lines, cfg.CallAgent = max(len(names), 1), l.NCS
	m, err := mta.New(conn, cfg)
	if err != nil {
		return nil, nil, err
	}
	l.closers = append(l.closers, m.Close)
	var lines []*Line
	for i, name := range names {
		lines = append(lines, &Line{m.Line(i + 1), identity{name, fmt.Sprint(first + i), netaddr.Of(conn.LocalAddr())}})
		l.CSV += fmt.Sprintf("%d,aaln/%d@%s,%s,%s\n", first+i, i+1, cfg.Domain, conn.LocalAddr(), name)
	}
	return m, lines, nil
}

// Write saves the two files, and returns the path of the settings.
func (l *Lab) Write() (string, error) {
	path := filepath.Join(l.Dir, "tandem.toml")
	return path, errors.Join(os.WriteFile(path, []byte(l.Settings), 0o600), os.WriteFile(filepath.Join(l.Dir, "lines.csv"), []byte(l.CSV), 0o600))
}

// Serve starts tandem serve, and returns when it is ready and its signalling is being traced.
func (l *Lab) Serve(ctx context.Context, binary string) error {
	if err := l.Start(ctx, binary); err != nil {
		return err
	}
	return l.follow(ctx)
}

// Start is Serve with no trace, which would grow for as long as it runs.
func (l *Lab) Start(ctx context.Context, binary string) error {
	path, err := l.Write()
	if err != nil {
		return err
	}
	l.process, l.exited = exec.Command(binary, "serve", "-c", path), make(chan struct{})
	l.process.Stderr = logWriter{l}
	if err := l.process.Start(); err != nil {
		return err
	}
	ctx, stopped := context.WithCancel(ctx)
	go func() {
		_ = l.process.Wait()
		close(l.exited)
		stopped()
	}()
	l.closers = append(l.closers, func() { l.Stop(syscall.SIGTERM) })
	if err := l.AwaitIdle(ctx); err != nil {
		return fmt.Errorf("%w\n%s", err, l.Log())
	}
	return nil
}

// Exited is closed when tandem serve has gone.
func (l *Lab) Exited() <-chan struct{} { return l.exited }

// Stop signals tandem serve, and returns its exit status once it has gone.
func (l *Lab) Stop(signal syscall.Signal) int {
	_ = l.process.Process.Signal(signal)
	defer time.AfterFunc(patience, func() { _ = l.process.Process.Kill() }).Stop() // it would wait for an emergency call
	<-l.exited
	return l.process.ProcessState.ExitCode()
}

// PID returns the process id of tandem serve.
func (l *Lab) PID() int { return l.process.Process.Pid }

// Close stops everything.
func (l *Lab) Close() {
	for _, closer := range slices.Backward(l.closers) {
		closer()
	}
}

type logWriter struct{ lab *Lab }

func (w logWriter) Write(p []byte) (int, error) {
	w.lab.mu.Lock()
	defer w.lab.mu.Unlock()
	return w.lab.log.Write(p)
}

// Log returns what tandem has logged.
func (l *Lab) Log() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.log.String()
}

func (l *Lab) open(ctx context.Context, path string) (io.ReadCloser, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+l.Admin.String()+path, nil)
	if err != nil {
		return nil, err
	}
	req.Close = true // an idle connection would count among the gateway's goroutines
	res, err := http.DefaultClient.Do(req)
	if err != nil {
		return nil, err
	}
	return res.Body, nil
}

// Get reads a route of the admin API.
func Get[T any](ctx context.Context, l *Lab, path string) (value T, err error) {
	body, err := l.open(ctx, path)
	if err != nil {
		return value, err
	}
	defer body.Close()
	err = json.NewDecoder(body).Decode(&value)
	return value, err
}

// AwaitIdle waits until the trunks are up, the lines are armed, and nothing is left of any call.
func (l *Lab) AwaitIdle(ctx context.Context) error {
	var status bridge.Status
	err := Await(ctx, "the gateway to be idle", func() bool {
		status, _ = Get[bridge.Status](ctx, l, "/api/v1/status")
		lines, _ := Get[[]bridge.Line](ctx, l, "/api/v1/lines?limit=2")
		idle := len(lines) == len(l.Lines) && status.TrunksUp == len(l.Trunks) && status.Calls+status.Ports+status.Streams+status.BusyCICs == 0
		for i := 0; idle && i < len(l.Lines); i++ {
			phone := l.Lines[i].Status()
			idle = lines[i].State == plugin.LineIdle && phone.Armed && phone.Connections == 0 && phone.Signal == "" && l.Trunks[i].Busy() == 0
		}
		return idle
	})
	if err != nil {
		return fmt.Errorf("%w: %+v", err, status)
	}
	return nil
}

// follow starts to collect the trace.
func (l *Lab) follow(ctx context.Context) error {
	body, err := l.open(context.Background(), "/api/v1/trace")
	if err != nil {
		return err
	}
	go func() {
		defer body.Close()
		for in := json.NewDecoder(body); ; {
			var r trace.Record
			if in.Decode(&r) != nil {
				return
			}
			l.mu.Lock()
			l.records = append(l.records, r)
			l.mu.Unlock()
		}
	}()
	// The host learns of the reader a moment later. A keep-alive shows when.
	conn, err := net.Dial("udp", l.SIP.String())
	if err != nil {
		return err
	}
	defer conn.Close()
	return Await(ctx, "SIP to be traced", func() bool {
		_, _ = conn.Write([]byte("\r\n"))
		return slices.ContainsFunc(l.Trace(), func(r trace.Record) bool { return r.Protocol == trace.SIP })
	})
}

// Trace returns the signalling so far, in order of time.
func (l *Lab) Trace() []trace.Record {
	l.mu.Lock()
	defer l.mu.Unlock()
	records := slices.Clone(l.records)
	slices.SortStableFunc(records, func(a, b trace.Record) int { return a.Time.Compare(b.Time) })
	return records
}

// Set adds lines to a section of the settings, such as "[sip]".
func (l *Lab) Set(section string, lines ...string) {
	l.Settings = strings.Replace(l.Settings, section+"\n", section+"\n"+strings.Join(lines, "\n")+"\n", 1)
}

// Replace changes the first place where the settings have some text.
func (l *Lab) Replace(text, with string) { l.Settings = strings.Replace(l.Settings, text, with, 1) }
