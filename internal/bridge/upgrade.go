package bridge

import (
	"crypto/rand"
	"errors"

	"github.com/tandemgw/tandem/internal/contract"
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
	g.loop.Do(func() {
		if why := g.whyStay(); why != "" {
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

func (g *Gateway) whyStay() string {
	if failing, _ := g.store.Health(); failing {
		return "the state file cannot be written, so calls and records would be lost"
	}
	for c := range g.sw.Calls() {
		if c.Emergency && !c.Resumable() {
			return "it would cut the emergency call " + string(c.ID) + "; try again when that has been answered or has ended"
		}
	}
	return ""
}
