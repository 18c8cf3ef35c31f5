package bridge

import (
	"time"

	"github.com/tandemgw/tandem/internal/contract"
	"github.com/tandemgw/tandem/plugin"
)

// drain refuses all but emergency calls, and tells the host when the last one has ended.
func (g *Gateway) drain() {
	g.stopping, g.sw.Draining = true, true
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
	if g.node != nil && g.loop.Do(func() {}) { // unless it has been abandoned to the next process
		g.node.Leave()
	}
	g.loop.Stop()
	g.closeSockets()
}

// Abandon stops the gateway with no word to any peer, and leaves its calls to the next one
// that its host starts. With fresh, the journal first gets their present state; without, it is as after a crash.
func (g *Gateway) Abandon(fresh bool) {
	g.loop.Do(func() {
		g.sw.Abandon(fresh)
		g.loop.Stop()
	})
	g.closeSockets()
}

func (g *Gateway) closeSockets() { g.closed.Do(g.closeOnce) }

func (g *Gateway) closeOnce() {
	<-g.loop.Done()
	if g.node != nil {
		g.node.Close()
	}
	if g.bus != nil {
		g.bus.Close()
	}
	g.links.Close()
	if g.controller != nil {
		g.controller.Close()
	}
	if g.agent != nil {
		_ = g.agent.Conn.Close()
	}
	g.reading.Wait()
	g.hep.Close()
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
		quiet = quiet && g.trunks.Quiet()
	})
	return quiet
}
