// Package bridge is the gateway that runs inside the plugin process: calls,
// routing, and a leg each for the host, the lines and the trunks.
//
// It is wired up by the tandem command and is not an API for other programs.
// Those use package plugin.
package bridge

import (
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/tandemgw/tandem/bridge/internal/anchor"
	"github.com/tandemgw/tandem/bridge/internal/call"
	"github.com/tandemgw/tandem/bridge/internal/host"
	"github.com/tandemgw/tandem/bridge/internal/line"
	"github.com/tandemgw/tandem/bridge/internal/mgc"
	"github.com/tandemgw/tandem/bridge/internal/trunk"
	"github.com/tandemgw/tandem/internal/contract"
	"github.com/tandemgw/tandem/internal/linkset"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/store"
	"github.com/tandemgw/tandem/internal/trace"
	"github.com/tandemgw/tandem/media"
	"github.com/tandemgw/tandem/plugin"
)

const (
	loopBacklog    = 4096
	controlBacklog = 4096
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
	settings *settings.Settings
	started  time.Time
	tap      trace.Tap
	loop     *loop.Loop
	engine   *media.Engine
	store    *store.Store
	log      *slog.Logger
	host     *host.Host
	control  chan *contract.PluginControl
	reading  sync.WaitGroup

	// These belong to the loop.
	sw         *call.Switch
	agent      *line.Agent // nil with no [ncs]
	links      *linkset.Set
	controller *mgc.Controller // nil with no [controller]
	trunks     []*trunk.Trunk
	watchers   map[*watcher]struct{}
	draining   bool
}

// Start opens the gateway's sockets and starts to take calls.
func Start(s *settings.Settings, engine *media.Engine, network Network, log *slog.Logger) (*Gateway, error) {
	var state *store.Store
	if s.State != "" {
		var err error
		if state, err = store.Open(s.State, log); err != nil {
			return nil, err
		}
	}
	g := &Gateway{
		store: state, log: log, settings: s, started: time.Now(), loop: loop.New(log, loopBacklog), engine: engine,
		control: make(chan *contract.PluginControl, controlBacklog), watchers: map[*watcher]struct{}{},
	}
	g.tap.OnChange(func(on bool) { g.tell(&contract.PluginControl{Kind: &contract.PluginControl_Tracing{Tracing: on}}) })
	var err error
	g.loop.Do(func() {
		g.links = linkset.New(linkset.Config{Links: s.Links, Network: network, Loop: g.loop, Tap: &g.tap, Log: log})
		var anchors anchor.Gateway
		anchors, err = g.startMedia(s, network)
		g.sw = call.NewSwitch(g.loop, log, s.DialPlan, anchors)
		g.sw.Tones, g.sw.MediaTimeout = s.Tones, s.Media.Timeout
		g.host = host.New(host.Config{Loop: g.loop, Switch: g.sw, Media: &s.Media, Announce: func(leg string) bool {
			return g.tell(&contract.PluginControl{Kind: &contract.PluginControl_Incoming{Incoming: leg}})
		}})
		g.addTrunks(s)
		if err == nil {
			err = g.startLines(s, network, log)
		}
		if err == nil {
			err = g.links.Start()
		}
		g.routeEmergencies(s.Emergency)
	})
	if err != nil {
		g.Close()
		return nil, err
	}
	return g, nil
}

func (g *Gateway) startMedia(s *settings.Settings, network Network) (_ anchor.Gateway, err error) {
	local := anchor.Local{Engine: g.engine, Loop: g.loop}
	if s.Controller == nil {
		return local, nil
	}
	g.controller, err = mgc.New(mgc.Config{
		Controller: s.Controller, Local: local, Tones: &s.Tones, Loop: g.loop, Log: g.log, Tap: &g.tap, Network: network, LinkSet: g.links,
	})
	return g.controller, err
}

func (g *Gateway) startLines(s *settings.Settings, network Network, log *slog.Logger) error {
	if s.NCS == nil {
		return nil
	}
	conn, err := network.ListenPacket(s.NCS.Listen)
	if err != nil {
		return s.Unusable("ncs.listen", err)
	}
	g.agent, err = line.New(line.Config{
		Loop: g.loop, Log: log, Switch: g.sw, Tap: &g.tap, Conn: conn, Resolve: network.Resolve,
		NCS: s.NCS, Codecs: s.Media.Codecs, Emergency: &s.Emergency, Store: g.store,
		Changed: func(status line.Status) {
			for w := range g.watchers {
				w.note(status)
			}
		},
	})
	if err != nil {
		return errors.Join(err, conn.Close())
	}
	g.reading.Go(g.agent.Serve)
	return nil
}

func (g *Gateway) routeEmergencies(e settings.Emergency) {
	var routes []call.Destination
	for _, name := range e.Routes {
		if i := slices.IndexFunc(g.trunks, func(t *trunk.Trunk) bool { return t.Name == name }); i >= 0 {
			routes = append(routes, g.trunks[i])
		} else {
			routes = append(routes, g.host)
		}
	}
	g.sw.SetEmergency(e.Numbers, routes)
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

// drain refuses all but emergency calls, and tells the host when the last one has ended.
func (g *Gateway) drain() {
	g.draining = true
	g.sw.Drain()
	if g.sw.Len() > 0 {
		g.loop.After(pollInterval, g.drain)
		return
	}
	g.tell(&contract.PluginControl{Kind: &contract.PluginControl_Drained{}})
}

// clear releases every call but the emergency ones.
func (g *Gateway) clear() {
	for c := range g.sw.Calls() {
		if !c.Emergency {
			c.Release(plugin.CauseTemporaryFailure)
		}
	}
}

// Close releases every call on every leg, and closes the signalling sockets.
func (g *Gateway) Close() {
	g.loop.Do(func() {
		g.drain()
		for c := range g.sw.Calls() {
			c.Release(plugin.CauseTemporaryFailure)
		}
	})
	for deadline := time.Now().Add(releaseTimeout); !g.quiet() && time.Now().Before(deadline); {
		time.Sleep(pollInterval)
	}
	g.loop.Stop()
	<-g.loop.Done()
	g.links.Close()
	if g.controller != nil {
		g.controller.Close()
	}
	if g.agent != nil {
		_ = g.agent.Conn.Close()
	}
	g.reading.Wait()
	if err := g.store.Close(); err != nil {
		g.log.Error("the last changes were not stored", "error", err)
	}
}

// quiet reports whether every peer has heard that its calls have ended.
func (g *Gateway) quiet() bool {
	quiet := true
	g.loop.Do(func() {
		quiet = g.host.Streams() == 0 && (g.agent == nil || g.agent.Quiet())
		for _, biwf := range g.mediaGateways() {
			quiet = quiet && biwf.Contexts == 0
		}
		for _, t := range g.trunks {
			status := t.Status()
			quiet = quiet && (!status.Up || status.Busy == 0)
		}
	})
	return quiet
}
