package rig

import (
	"path/filepath"

	"github.com/tandemgw/tandem/internal/bridge/biwf"
	"github.com/tandemgw/tandem/internal/settings"
)

// StartBIWF starts a media gateway with those settings. It shares the relay's engine, and so its count of ports.
func (r *Rig) StartBIWF(text string) {
	r.WriteFile("biwf.toml", text)
	g := Must(biwf.Start(Must(settings.LoadBIWF(filepath.Join(r.dir, "biwf.toml"))), r.engine, r.Net, r.logger))
	r.closers = append(r.closers, g.Close)
}
