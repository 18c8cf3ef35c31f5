package bridge

import (
	"crypto/rand"
	"errors"

	"github.com/tandemgw/tandem/internal/contract"
	"github.com/tandemgw/tandem/internal/settings"
)

// An Upgrade is a request for the host to replace the plugin.
type Upgrade struct {
	ID   string `json:"id"`
	Done bool   `json:"done"`
	// Refusal says why the old binary is still the one that runs.
	Refusal string `json:"refusal,omitzero"`
}

// Upgrade asks the host for another binary. [Status] has the outcome, in whichever process runs afterwards.
func (g *Gateway) Upgrade(path, sha256 string) (Upgrade, error) {
	u := Upgrade{ID: rand.Text()}
	return u, g.do(func() error {
		if !g.tell(&contract.PluginControl{Kind: &contract.PluginControl_Upgrade{Upgrade: &contract.Upgrade{Id: u.ID, Path: path, Sha256: sha256}}}) {
			return errors.New("the host is too far behind")
		}
		g.upgrade = u
		return nil
	})
}

// handOver leaves the calls to the next plugin, or tells the host why not.
func (g *Gateway) handOver() (done bool) {
	next := g.nextSettings()
	g.loop.Do(func() {
		if why := g.whyStay(next); why != "" {
			g.tell(&contract.PluginControl{Kind: &contract.PluginControl_Upgrade{Upgrade: &contract.Upgrade{Refusal: why}}})
			return
		}
		g.sw.Abandon(true)
		g.loop.Stop()
		done = true
	})
	if done {
		g.closeSockets()
	}
	return done
}

// nextSettings returns those that the next plugin has read, if an emergency call depends on them.
// It is nil too if they are beyond this version.
func (g *Gateway) nextSettings() (next *settings.Settings) {
	needed := false
	g.loop.Do(func() {
		for c := range g.sw.Calls() {
			needed = needed || c.Emergency && c.Resumable()
		}
	})
	if needed {
		next, _ = settings.Load(g.settings.Path())
	}
	return next
}

func (g *Gateway) whyStay(next *settings.Settings) string {
	if failing, _ := g.store.Health(); failing {
		return "the state file cannot be written, so calls and records would be lost"
	}
	for c := range g.sw.Calls() {
		switch {
		case !c.Emergency:
		case !c.Resumable():
			return "it would cut the emergency call " + string(c.ID) + "; try again when that has been answered or has ended"
		case next != nil && !c.IsIn(next):
			return "it would cut the emergency call " + string(c.ID) + ", whose line or trunk is not in the settings; try again when that has ended"
		}
	}
	return ""
}
