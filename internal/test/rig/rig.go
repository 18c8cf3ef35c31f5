// Package rig runs the whole product in one process under fake time, for tests:
// sipgo, sipgohost, the plugin API, gRPC, the bridge and the simulators, on a
// network in memory. No audio crosses it, as the relay's sockets are real; the
// tests in integration prove that.
package rig

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/test/bufconn"

	"github.com/tandemgw/tandem/internal/bicc/exchange"
	"github.com/tandemgw/tandem/internal/bicc/m3ua"
	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/cluster"
	"github.com/tandemgw/tandem/internal/contract"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/ncs/mta"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/test/memnet"
	"github.com/tandemgw/tandem/plugin"
	"github.com/tandemgw/tandem/plugin/sipgohost"
)

// Where everything is.
var (
	SIPAddr   = netip.MustParseAddrPort("127.0.0.1:5060")
	ProxyAddr = netip.MustParseAddrPort("127.0.0.2:5080")
	AgentAddr = netip.MustParseAddrPort("127.0.0.1:2727")
	MTAAddr   = netip.MustParseAddrPort("127.0.0.3:2427")
	// RawTrunkAddr is where the trunk for +49 connects. Nothing listens there unless a test does.
	RawTrunkAddr = netip.MustParseAddrPort("127.0.0.1:2907")
)

// The numbers of the MTA's two lines, and one behind each exchange.
const (
	Line1  = "5550100"
	Line2  = "5550101"
	London = "442079460000"
	Paris  = "33199001234"
)

// Lines is the default lines.csv.
const Lines = `number,endpoint,address,name
5550100,aaln/1@mta1.example.net,127.0.0.3,Front desk
5550101,aaln/2@mta1.example.net,127.0.0.3,Kitchen
`

const baseSettings = `
state = "state"
trunk = [
  {name = "london", transport = "tcp", connect = "127.0.0.1:2905", opc = 100, dpc = 200, cics = "1-1000", prefixes = ["44"]%[3]s},
  {name = "paris", transport = "tcp", connect = "127.0.0.1:2906", opc = 100, dpc = 201, cics = "1-1000", prefixes = ["33"], codecs = ["PCMA"]},
  {name = "raw", transport = "tcp", connect = "127.0.0.1:2907", opc = 100, dpc = 202, cics = "258-259", prefixes = ["49"]%[1]s},
  %[4]s
]
ncs = {listen = "127.0.0.1:2727", lines = "lines.csv", allow = ["127.0.1.0/24"]%[2]s}
`

// Options vary a rig.
type Options struct {
	// Settings are more sections for the settings file.
	Settings string
	// Media replaces the keys of [media], but for its address.
	Media string
	// Ports is how many the relay has, whatever the settings say, and FirstPort where they start if that matters.
	Ports, FirstPort uint16
	// RawTrunk is more keys for the trunk for +49, each after a comma.
	RawTrunk string
	// NCS is the same for [ncs], and London for the trunk for +44.
	NCS, London string
	// Trunks are more trunks, as inline tables.
	Trunks string
	// Exchange may change the configuration of the exchange for +44.
	Exchange func(*exchange.Config)
	// Lines replaces the default lines.csv.
	Lines string
	// MTA may change the configuration of each simulated MTA.
	MTA func(*mta.Config)
	// SIP may change sipgohost's options.
	SIP func(*sipgohost.Options)
	// Next is the host's own handler.
	Next sipgo.RequestHandler
	// NoSIP leaves the test to be the host.
	NoSIP bool
}

// A Rig is a running product. Its lines are armed and its trunks are up.
type Rig struct {
	*testing.T
	Net       *memnet.Network
	Gateway   *plugin.Gateway
	Host      *sipgohost.Host
	MTA       *mta.MTA
	Exchanges [2]*exchange.Exchange
	Proxy     *Peer
	// Downtime is how long the plugin takes to restart.
	Downtime time.Duration

	bus     cluster.Bus // nil but in a node
	engine  *media.Engine
	logger  *slog.Logger
	closers []func()
	mta     func(*mta.Config)
	dir     string
	forgets atomic.Bool
	stalled atomic.Pointer[chan struct{}]

	mu     sync.Mutex
	log    bytes.Buffer
	bridge *bridge.Gateway
	server *grpc.Server
}

// Run runs body under fake time. Afterwards it hangs up the lines, and fails the
// test if anything is left of any call.
func Run(t *testing.T, opts Options, body func(*Rig)) {
	t.Helper()
	inBubble(t, opts, func(r *Rig) {
		r.start(opts)
		body(r)
		for n := range mtaLines {
			r.MTA.Line(n + 1).HangUp()
		}
		r.CheckIdle()
	})
}

const firstRange, rangeSize, ranges = 12000, 1000, 8

// claimedPorts listens at the start of a range of ports, which makes the range this process's.
// Another test's relay could otherwise take a call's port while a plugin restarts.
var claimedPorts = sync.OnceValue(func() net.Listener {
	for n := range ranges {
		if claim, err := net.Listen("tcp", fmt.Sprint(SIPAddr.Addr(), ":", firstRange+n*rangeSize)); err == nil {
			return claim
		}
	}
	panic("every range of ports for a rig is taken")
})

// inBubble gives body a rig with nothing started.
func inBubble(t *testing.T, opts Options, body func(*Rig)) {
	t.Helper()
	// The relay's workers wait in the kernel, so they must be outside the bubble.
	first := cmp.Or(opts.FirstPort, uint16(claimedPorts().Addr().(*net.TCPAddr).Port))
	engine, err := media.NewEngine(media.Config{Addrs: []netip.Addr{SIPAddr.Addr()}, FirstPort: first, LastPort: first + cmp.Or(opts.Ports, rangeSize) - 1})
	if err != nil {
		t.Fatal(err)
	}
	defer engine.Close()
	sip.SetDefaultLogger(slog.New(slog.DiscardHandler))
	synctest.Test(t, func(t *testing.T) {
		r := &Rig{T: t, Net: &memnet.Network{}, engine: engine, mta: opts.MTA, dir: t.TempDir()}
		r.logger = slog.New(slog.NewTextHandler(r, nil))
		defer r.close()
		body(r)
	})
}

// Must returns v, and panics if err is not nil.
func Must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func (r *Rig) start(opts Options) {
	path := filepath.Join(r.dir, "tandem.toml")
	if opts.Lines == "" {
		opts.Lines = Lines
	}
	r.WriteFile("tandem.toml", fmt.Sprintf(baseSettings, opts.RawTrunk, opts.NCS, opts.London, opts.Trunks)+"[media]\naddress = \"127.0.0.1\"\n"+cmp.Or(opts.Media, `timeout = "0s"`)+"\n"+opts.Settings)
	r.WriteFile("lines.csv", opts.Lines)
	r.MTA = r.NewMTA(MTAAddr, "mta1.example.net")
	for i := range r.Exchanges {
		cfg := exchange.Config{OPC: m3ua.PointCode(200 + i), FirstCIC: 1, LastCIC: 1000}
		if i == 0 && opts.Exchange != nil {
			opts.Exchange(&cfg)
		}
		r.Exchanges[i] = r.NewExchange(uint16(2905+i), cfg)
	}
	r.Proxy = r.NewPeer(ProxyAddr)
	r.Gateway = Must(plugin.Load(contract.WithLauncher(r.Context(), r.launch), plugin.Options{Settings: path, Logger: r.logger}))
	if r.Downtime = 50 * time.Millisecond; !opts.NoSIP {
		r.startSIP(SIPAddr, opts)
	}
	r.closers = append(r.closers, r.Gateway.Close)
	Pass(time.Second)
}

// Dir returns the folder of the settings, the lines and the state.
func (r *Rig) Dir() string { return r.dir }

// WriteFile replaces tandem.toml or lines.csv, for the plugin's next start.
func (r *Rig) WriteFile(name, content string) {
	if err := os.WriteFile(filepath.Join(r.dir, name), []byte(content), 0o600); err != nil {
		r.Fatal(err)
	}
}

// Edit changes tandem.toml or lines.csv. Each text is followed by its replacement.
func (r *Rig) Edit(name string, changes ...string) {
	r.Helper()
	content := string(Must(os.ReadFile(filepath.Join(r.dir, name))))
	for change := range slices.Chunk(changes, 2) {
		if !strings.Contains(content, change[0]) {
			r.Fatalf("%s has no %q", name, change[0])
		}
		content = strings.Replace(content, change[0], change[1], 1)
	}
	r.WriteFile(name, content)
}

func (r *Rig) startSIP(addr netip.AddrPort, opts Options) {
	ua := Must(sipgo.NewUA())
	hostOptions := sipgohost.Options{Listen: addr, Proxies: []string{ProxyAddr.String()}, Logger: r.logger}
	if opts.SIP != nil {
		opts.SIP(&hostOptions)
	}
	r.Host = Must(sipgohost.New(ua, r.Gateway, hostOptions))
	server, conn := Must(sipgo.NewServer(ua)), Must(r.Net.ListenPacket(addr))
	server.OnNoRoute(r.Host.Wrap(opts.Next))
	go func() { _ = server.ServeUDP(tracedConn{r.Host.Shed(conn), r.Gateway}) }()
	var running sync.WaitGroup
	running.Go(func() { r.Host.Run(context.Background()) })
	r.closers = append(r.closers, func() {
		running.Wait()
		_, _ = conn.Close(), ua.Close()
	})
}

func (r *Rig) launch(ctx context.Context) (contract.GatewayClient, func(), error) {
	if time.Sleep(r.Downtime); ctx.Err() != nil {
		return nil, nil, ctx.Err()
	}
	listener, server := bufconn.Listen(1<<16), grpc.NewServer(grpc.WaitForHandlers(true), grpc.StreamInterceptor(r.awaitStall))
	contract.RegisterGatewayServer(server, &bridge.Server{Log: r.logger, Open: func(s *settings.Settings, hostID string) (*bridge.Gateway, func(), error) {
		if r.forgets.Swap(false) {
			hostID = "another"
		}
		g, err := bridge.Start(s, hostID, r.engine, r.Net, r.bus, r.logger)
		if err != nil {
			return nil, nil, err
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		r.bridge, r.server = g, server
		return g, g.Close, nil
	}})
	go func() { _ = server.Serve(listener) }()
	conn, err := grpc.NewClient("passthrough:plugin", grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return listener.DialContext(ctx) }))
	return contract.NewGatewayClient(conn), func() {
		_ = conn.Close()
		server.Stop()
	}, err
}

// Bridge returns the gateway inside the plugin.
func (r *Rig) Bridge() *bridge.Gateway {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.bridge
}

// BreakPlugin has the plugin crash, and the product come to rest. The host then restarts it.
func (r *Rig) BreakPlugin() {
	r.Crash()
	synctest.Wait()
}

// Crash is BreakPlugin with no wait, for any goroutine.
func (r *Rig) Crash() {
	r.mu.Lock()
	g, server := r.bridge, r.server
	r.mu.Unlock()
	g.Abandon(false)
	server.Stop()
}

// Stall keeps the plugin from taking the host's new calls, as if it were short of CPU, until free is called.
func (r *Rig) Stall() (free func()) {
	stalled := make(chan struct{})
	r.stalled.Store(&stalled)
	return func() { close(stalled) }
}

func (r *Rig) awaitStall(server any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
	if stalled := r.stalled.Load(); stalled != nil {
		<-*stalled
	}
	return handle(server, stream)
}

// BreakBoth is like BreakPlugin, but the next plugin believes that its host is a new one too.
func (r *Rig) BreakBoth() {
	r.forgets.Store(true)
	r.BreakPlugin()
}

// NewExchange starts an exchange that faces our point code.
func (r *Rig) NewExchange(port uint16, cfg exchange.Config) *exchange.Exchange {
	cfg.DPC, cfg.ListenRTP = 100, r.Net.ListenPacket
	x := exchange.New(Must(r.Net.Listen(netip.AddrPortFrom(SIPAddr.Addr(), port))), cfg)
	r.closers = append(r.closers, x.Close)
	return x
}

// mtaLines is how many lines each MTA has, whether or not lines.csv names them.
const mtaLines = 4

// NewMTA starts an MTA.
func (r *Rig) NewMTA(addr netip.AddrPort, domain string) *mta.MTA {
	cfg := mta.Config{Domain: domain, Lines: mtaLines, CallAgent: AgentAddr, ListenRTP: r.Net.ListenPacket}
	if r.mta != nil {
		r.mta(&cfg)
	}
	m := Must(mta.New(Must(r.Net.ListenPacket(addr)), cfg))
	r.closers = append(r.closers, m.Close)
	return m
}

func (r *Rig) close() {
	for i := len(r.closers) - 1; i >= 0; i-- {
		r.closers[i]()
	}
	time.Sleep(time.Minute) // sipgo's timers
	if log := r.Logged(); r.Failed() || strings.Contains(log, "recovered from a panic") {
		r.Errorf("the log ends:\n%s", log[max(len(log)-6000, 0):])
	}
}

// Write collects the log.
func (r *Rig) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.Write(p)
}

// Logged returns what the host and the plugin have logged.
func (r *Rig) Logged() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.String()
}

// Logs reports whether that text has been logged.
func (r *Rig) Logs(text string) bool { return strings.Contains(r.Logged(), text) }

// Pass lets time pass, and everything that it brings about.
func Pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// Equal lets the product come to rest, and then fails the test unless got returns want.
func Equal[T comparable](r *Rig, what string, got func() T, want T) {
	r.Helper()
	if synctest.Wait(); got() != want {
		r.Fatalf("%s: got %+v, want %+v", what, got(), want)
	}
}

// CheckIdle waits out every timer, and fails the test if anything is left of any call.
func (r *Rig) CheckIdle() {
	r.Helper()
	Pass(80 * time.Second)
	s, connections := r.Bridge().Status(), 0
	for n := range mtaLines {
		connections += r.MTA.Line(n + 1).Status().Connections
	}
	left := fmt.Sprintf("calls %d, ports %d, streams %d, CICs %d and %d, connections %d", s.Calls, s.Ports, s.Streams, s.BusyCICs,
		r.Exchanges[0].Busy()+r.Exchanges[1].Busy(), connections)
	if r.Host != nil {
		left += fmt.Sprintf(", SIP calls %d", r.Host.Calls())
	}
	stacks := make([]byte, 1<<22)
	stacks = stacks[:runtime.Stack(stacks, true)]
	for _, owner := range []string{"plugin.(*Call).run", "sipgohost.(*session)", "sipgohost.(*serverInvite)", "host.(*Host).Serve", "handset.(*Handset).listen"} {
		left += fmt.Sprintf(", goroutines of %s %d", owner, bytes.Count(stacks, []byte(owner)))
	}
	if strings.ContainsAny(left, "123456789") {
		r.Errorf("left over: %s", left)
	}
}

// Pickup lifts a line and dials a number.
func (r *Rig) Pickup(line int, number string) *mta.Line {
	l := r.MTA.Line(line)
	l.Lift()
	synctest.Wait()
	l.Dial(number + "#")
	synctest.Wait()
	return l
}

// Incoming returns the next call to reach an exchange.
func (r *Rig) Incoming(x int) *exchange.Call {
	r.Helper()
	ctx, cancel := context.WithTimeout(r.Context(), time.Second)
	defer cancel()
	call, err := r.Exchanges[x].Accept(ctx)
	if err != nil {
		r.Fatalf("no call reached exchange %d", x)
	}
	return call
}

// Records returns the calls that have ended, the latest to have started first.
func (r *Rig) Records() (all []bridge.Call) {
	synctest.Wait()
	for c, err := range r.Bridge().Records(bridge.RecordFilter{}) {
		all = append(all, Must(c, err))
	}
	return all
}
