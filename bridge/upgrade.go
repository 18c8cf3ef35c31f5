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
