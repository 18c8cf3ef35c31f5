package bridge

import (
	"slices"

	"github.com/tandemgw/tandem/internal/settings"
)

// Reloaded says what a reload has done.
type Reloaded struct {
	Lines        int `json:"lines"`
	LinesAdded   int `json:"lines_added"`
	LinesRemoved int `json:"lines_removed"`
	Trunks       int `json:"trunks"`
	// Waiting names the sections and keys whose changes wait for a restart.
	Waiting []string `json:"waiting_for_restart,omitempty"`
	// Postponed names the links whose changes wait for their calls to end.
	Postponed []string `json:"waiting_for_calls,omitempty"`

	count uint64
}

// Reload reads the settings again and applies them, with no call dropped. If it fails, nothing has changed.
func (g *Gateway) Reload() (r Reloaded, err error) {
	g.reloading.Lock()
	defer g.reloading.Unlock()
	s, err := settings.Load(g.settings.Path())
	if err == nil {
		r.Waiting, err = s.Follow(g.settings)
	}
	if err == nil {
		err = g.do(func() error {
			if err := g.links.Reload(s.Links); err != nil {
				return err
			}
			if slices.Contains(r.Waiting, "ncs.listen") { // the name may come from it, and would send MTAs where nothing listens yet
				s.NCS.Name = g.agent.NCS.Name
			}
			r.LinesAdded, r.LinesRemoved = g.load(s)
			r.Postponed = g.links.Postponed()
			return g.links.Start()
		})
	}
	if err != nil {
		g.log.Error("the new settings are refused, and the old ones stay", "error", err)
		return Reloaded{}, err
	}
	g.accept(s, r.Waiting)
	for _, m := range numbers(s, g.settings.State) {
		select {
		case g.control <- m:
		case <-g.loop.Done():
		}
	}
	if g.reloads++; s.NCS != nil {
		r.Lines = len(s.NCS.Lines)
	}
	r.Trunks, r.count = len(s.Trunks), g.reloads
	g.log.Info("settings reloaded", "lines", r.Lines, "added", r.LinesAdded, "removed", r.LinesRemoved, "trunks", r.Trunks)
	if r.Waiting != nil {
		g.log.Warn("some changes wait for a restart", "settings", r.Waiting)
	}
	if r.Postponed != nil {
		g.log.Warn("some links change when their calls have ended", "links", r.Postponed)
	}
	return r, nil
}

// accept keeps a copy of settings that are in effect, and logs what is doubtful in them. The copy is what
// a restart falls back on, so it takes no change that waits for one and could keep it from starting.
func (g *Gateway) accept(s *settings.Settings, waiting []string) {
	const shown = 20
	for _, warning := range s.Warnings[:min(len(s.Warnings), shown)] {
		g.log.Warn("the settings may be wrong", "warning", warning.String())
	}
	untried := slices.ContainsFunc(waiting, func(key string) bool {
		return key == "admin" || key == "ncs.listen" || key == "media.webrtc" || key == "media.offload"
	})
	if s.State == g.settings.State && !untried {
		if err := s.KeepAccepted(); err != nil {
			g.log.Warn("cannot keep a copy of the settings", "error", err)
		}
	}
}

// load puts into effect all of the settings that can change.
func (g *Gateway) load(s *settings.Settings) (linesAdded, linesRemoved int) {
	g.tones, g.host.Media = s.Tones, &s.Media
	g.sw.Tones, g.sw.MediaTimeout = s.Tones, s.Media.Timeout
	g.sw.ClearRoutes()
	if g.trunks.Load(s.Trunks); g.agent != nil {
		linesAdded, linesRemoved = g.agent.Load(s)
	}
	g.emergency = s.Emergency
	g.routeEmergencies(g.otherTrunks())
	g.trimRecords(s.Records)
	return linesAdded, linesRemoved
}
