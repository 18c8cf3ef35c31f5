package bridge

import (
	"fmt"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/bicc/csf"
	"github.com/tandemgw/tandem/internal/bicc/linkset"
	"github.com/tandemgw/tandem/internal/bridge/mgc"
	"github.com/tandemgw/tandem/internal/bridge/trunk"
)

// A Link is a signalling link as the admin API shows it.
type Link = linkset.Status

// Links returns every link, in the order of the settings.
func (g *Gateway) Links() (links []Link) {
	g.loop.Do(func() { links = g.links.Status() })
	return links
}

// A MediaGateway is a BIWF as the admin API shows it.
type MediaGateway = mgc.Status

// MediaGateways returns every BIWF that we control, in the order of the settings.
func (g *Gateway) MediaGateways() (all []MediaGateway) {
	g.loop.Do(func() { all = g.mediaGateways() })
	return all
}

func (g *Gateway) mediaGateways() []MediaGateway {
	if g.controller == nil {
		return []MediaGateway{}
	}
	return g.controller.Status()
}

// A Trunk is a trunk as the admin API shows it.
type Trunk struct {
	Name      string   `json:"name"`
	Up        bool     `json:"up"`
	Links     []string `json:"links"`
	FirstCIC  bicc.CIC `json:"first_cic"`
	LastCIC   bicc.CIC `json:"last_cic"`
	CICs      int      `json:"cics"`
	Busy      int      `json:"busy"`
	Blocked   int      `json:"blocked"`
	Resetting int      `json:"resetting"`
	Dropped   uint64   `json:"dropped"`
}

// Trunks returns every trunk, in the order of the settings.
func (g *Gateway) Trunks() []Trunk {
	trunks := []Trunk{}
	g.loop.Do(func() {
		for _, t := range g.trunks.All() {
			s := t.Status()
			trunks = append(trunks, Trunk{t.Name, s.Up, t.Links, t.FirstCIC, t.LastCIC, int(t.LastCIC-t.FirstCIC) + 1, s.Busy, s.Blocked, s.Resetting, s.Dropped})
		}
	})
	return trunks
}

// Circuits are neighbouring CICs in one state.
type Circuits struct {
	First bicc.CIC `json:"first"`
	Last  bicc.CIC `json:"last"`
	State csf.Use  `json:"state"`
}

// Circuits returns every CIC of a trunk.
func (g *Gateway) Circuits(name string) (all []Circuits, err error) {
	err = g.withTrunk(name, func(t *trunk.Trunk) error {
		for _, run := range t.Circuits() {
			all = append(all, Circuits{run.First, run.Last, run.Use})
		}
		return nil
	})
	return all, err
}

// Block takes CICs out of use, or puts them back. Their calls go on.
func (g *Gateway) Block(name string, first, last bicc.CIC, blocked bool) error {
	return g.withTrunk(name, func(t *trunk.Trunk) error { return t.Block(first, last, blocked) })
}

func (g *Gateway) withTrunk(name string, f func(*trunk.Trunk) error) error {
	return g.do(func() error {
		if t := g.trunks.Named(name); t != nil {
			return f(t)
		}
		return fmt.Errorf("trunk %.64q: %w", name, ErrNotFound)
	})
}
