// Package bridge is the gateway that runs inside the plugin process: calls,
// routing, and a leg each for the host, the lines and the trunks.
package bridge

import (
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/tandemgw/tandem/internal/bicc/linkset"
	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/bridge/host"
	"github.com/tandemgw/tandem/internal/bridge/line"
	"github.com/tandemgw/tandem/internal/bridge/mgc"
	"github.com/tandemgw/tandem/internal/bridge/trunk"
	"github.com/tandemgw/tandem/internal/cluster"
	"github.com/tandemgw/tandem/internal/contract"
	"github.com/tandemgw/tandem/internal/hep"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/shed"
	"github.com/tandemgw/tandem/internal/store"
	"github.com/tandemgw/tandem/internal/trace"
)

const (
	loopBacklog    = 4096
	controlBacklog = 4096
	// standingBacklog is how many events may keep waiting for the loop before new calls are refused.
	standingBacklog = 256
	// releaseTimeout is how long MTAs and exchanges get to confirm the releases of a shutdown.
	releaseTimeout = 2 * time.Second
	// trunkGrace is how long a trunk that is not up keeps the gateway from being ready.
	trunkGrace   = time.Second
	pollInterval = 20 * time.Millisecond
)

// A Network opens the gateway's signalling sockets and resolves names.
type Network interface {
	ListenPacket(netip.AddrPort) (net.PacketConn, error)
	linkset.Network
}

// A Gateway is a running bridge. It is safe for concurrent use.
type Gateway struct {
	settings *settings.Settings // those that it started with
	network  Network
	started  time.Time
	tap      trace.Tap
	hep      *hep.Exporter // nil unless [trace] names a collector
	loop     *loop.Loop
	engine   *media.Engine
	store    *store.Store
	log      *slog.Logger
	host     *host.Host
	control  chan *contract.PluginControl
	reading  sync.WaitGroup
	records  *store.Log[Call]
	runs     *store.Table[run]
	hostID   string
	bus      cluster.Bus   // nil with no [cluster]
	node     *cluster.Node // the same
	closed   sync.Once

	reloading sync.Mutex
	reloads   uint64

	// These belong to the loop.
	sw         *call.Switch
	agent      *line.Agent // nil with no [ncs]
	links      *linkset.Set
	controller *mgc.Controller // nil with no [controller]
	trunks     *trunk.Set
	tones      settings.Tones
	emergency  settings.Emergency
	unrouted   []string // emergency routes that no node has
	view       *cluster.View
	told       *contract.Cluster // what the host last heard of it
	trimming   loop.Timer
	watchers   map[*watcher]struct{}
	upgrade    Upgrade
	stopping   bool
}

// Start opens the gateway's sockets and starts to take calls. It resumes those that it had under the same host.
// bus is nil unless the settings have a cluster. The gateway closes it, even if it fails to start.
func Start(s *settings.Settings, hostID string, engine *media.Engine, network Network, bus cluster.Bus, log *slog.Logger) (*Gateway, error) {
	var state *store.Store
	if s.State != "" {
		var err error
		if state, err = store.Open(s.State, log); err != nil {
			if bus != nil {
				bus.Close()
			}
			return nil, err
		}
	}
	g := &Gateway{
		store: state, records: store.NewLog[Call](state, "records"), runs: store.NewTable[run](state, "run"),
		bus: bus, view: &cluster.View{},
		hostID: hostID, network: network, log: log, settings: s, started: time.Now(), loop: loop.New(log, loopBacklog), engine: engine,
		control: make(chan *contract.PluginControl, controlBacklog), watchers: map[*watcher]struct{}{},
	}
	g.startTraces(s.Trace)
	var err error
	g.loop.Do(func() { err = g.start(s) })
	if err != nil {
		g.Abandon(false)
		return nil, err
	}
	return g, nil
}

func (g *Gateway) start(s *settings.Settings) error {
	g.links = linkset.New(linkset.Config{Links: s.Links, Network: g.network, Loop: g.loop, Tap: &g.tap, Log: g.log})
	anchors, badMedia := g.startMedia(s)
	g.sw = call.NewSwitch(g.loop, g.log, s.DialPlan, anchors)
	gate := shed.Gate{Limit: standingBacklog}
	g.sw.Overloaded = func() bool { return !gate.Admits(g.loop.Backlog()) || g.engine.Saturated() }
	g.sw.Traces = g.tap.Archive
	g.sw.Keep = func(r *call.Record) { g.records.Put(string(r.ID), callOf(r)) }
	g.host = host.New(host.Config{Loop: g.loop, Switch: g.sw, Announce: func(leg string) bool {
		return g.tell(&contract.PluginControl{Kind: &contract.PluginControl_Incoming{Incoming: leg}})
	}})
	var badTrunks error
	g.trunks, badTrunks = trunk.NewSet(trunk.Config{Loop: g.loop, Logger: g.log, Switch: g.sw, LinkSet: g.links, Store: g.store})
	if err := errors.Join(badMedia, badTrunks, g.startLines(s), g.links.Reload(s.Links)); err != nil {
		return err
	}
	if err := g.join(s); err != nil {
		return err
	}
	// Calls get their ports and CICs back before anything is audited or reset.
	g.load(s)
	if err := g.resume(); err != nil {
		return err
	}
	g.engine.DropUnresumed()
	if g.startNode(); g.agent != nil {
		g.reading.Go(g.agent.Serve)
	}
	return g.links.Start()
}

func (g *Gateway) startMedia(s *settings.Settings) (_ anchor.Gateway, err error) {
	local := anchor.Local{Engine: g.engine, Loop: g.loop, Reserve: emergencyReserve(s.Media.Engine)}
	if s.Controller == nil {
		return local, nil
	}
	g.controller, err = mgc.New(mgc.Config{
		Controller: s.Controller, Local: local, Tones: &g.tones, Loop: g.loop, Log: g.log, Tap: &g.tap, Network: g.network, LinkSet: g.links,
	})
	return g.controller, err
}

// emergencyReserve is a fiftieth of the terminations, and at least one call's, unless there are too few to spare any.
func emergencyReserve(ports media.Config) int {
	const fewest = 20
	if terminations := (int(ports.LastPort-ports.FirstPort) + 1) / 2; terminations >= fewest {
		return max(terminations/50, 2)
	}
	return 0
}

func (g *Gateway) startLines(s *settings.Settings) error {
	if s.NCS == nil {
		return nil
	}
	conn, err := g.network.ListenPacket(s.NCS.Listen)
	if err != nil {
		return s.Unusable("ncs.listen", err)
	}
	g.agent, err = line.New(line.Config{
		Loop: g.loop, Log: g.log, Switch: g.sw, Tap: &g.tap, Conn: conn, Resolve: g.network.Resolve, Store: g.store,
		Changed: func(status line.Status) {
			for w := range g.watchers {
				w.note(status)
			}
		},
	})
	return err
}

// tell queues a message for the host, and reports false if the host is too far behind.
func (g *Gateway) tell(m *contract.PluginControl) bool {
	select {
	case g.control <- m:
		return true
	default:
		return false
	}
}

// Why the operator's request cannot be met. Any other error says what stands in its way.
var (
	ErrNotFound = errors.New("not found")
	ErrStopped  = errors.New("the gateway has stopped")
)

// do runs f on the loop.
func (g *Gateway) do(f func() error) error {
	err := ErrStopped
	g.loop.Do(func() { err = f() })
	return err
}
