package bridge

import (
	"runtime"
	"slices"
	"time"

	"github.com/tandemgw/tandem/bridge/internal/line"
	"github.com/tandemgw/tandem/bridge/internal/mgc"
	"github.com/tandemgw/tandem/internal/trace"
	"github.com/tandemgw/tandem/plugin"
)

// A Line is a line as the admin API shows it.
type Line struct {
	Number   string           `json:"number"`
	Endpoint string           `json:"endpoint"`
	Name     string           `json:"name"`
	State    plugin.LineState `json:"state"`
}

// A Trunk is a trunk as the admin API shows it.
type Trunk struct {
	Name      string `json:"name"`
	Up        bool   `json:"up"`
	CICs      int    `json:"cics"`
	Busy      int    `json:"busy"`
	Blocked   int    `json:"blocked"`
	Resetting int    `json:"resetting"`
	Dropped   uint64 `json:"dropped"`
}

// Trunks returns every trunk, in the order of the settings.
func (g *Gateway) Trunks() []Trunk {
	trunks := []Trunk{}
	g.loop.Do(func() {
		for _, t := range g.trunks {
			s := t.Status()
			trunks = append(trunks, Trunk{t.Name, s.Up, int(t.LastCIC-t.FirstCIC) + 1, s.Busy, s.Blocked, s.Resetting, s.Dropped})
		}
	})
	return trunks
}

// Status is what the gateway holds now, and what it has dropped since it started.
type Status struct {
	// Ready is false until the trunks have had a moment to come up, and again while draining.
	Ready      bool `json:"ready"`
	Calls      int  `json:"calls"`
	Ports      int  `json:"ports"`
	Streams    int  `json:"streams"`
	BusyCICs   int  `json:"busy_cics"`
	TrunksUp   int  `json:"trunks_up"`
	Goroutines int  `json:"goroutines"`

	RTPSent        uint64 `json:"rtp_sent"`
	RTPUnauthentic uint64 `json:"rtp_unauthentic"`
	RTPStrangers   uint64 `json:"rtp_strangers"`
	RTPMalformed   uint64 `json:"rtp_malformed"`
	RTPUnsent      uint64 `json:"rtp_unsent"`
	NCSMalformed   uint64 `json:"ncs_malformed"`
	NCSRefused     uint64 `json:"ncs_refused"`
	TrunkDropped   uint64 `json:"trunk_dropped"`
}

// Lines returns every line, in the order of the file.
func (g *Gateway) Lines() []Line {
	var statuses []line.Status
	g.loop.Do(func() { statuses = g.lineStatuses() })
	lines := make([]Line, len(statuses))
	for i, s := range statuses {
		lines[i] = Line{s.Number.Digits(), s.Endpoint.String(), s.Name, s.State}
	}
	return lines
}

func (g *Gateway) lineStatuses() []line.Status {
	if g.agent == nil {
		return nil
	}
	return slices.Collect(g.agent.Lines())
}

// Status returns the gateway's counters.
func (g *Gateway) Status() Status {
	rtp := g.engine.Stats()
	s := Status{
		Ports: rtp.Terminations, Streams: g.host.Streams(), Goroutines: runtime.NumGoroutine(),
		RTPSent: rtp.Sent, RTPUnauthentic: rtp.Unauthentic, RTPStrangers: rtp.Strangers, RTPMalformed: rtp.Malformed, RTPUnsent: rtp.Unsent,
	}
	g.loop.Do(func() {
		s.Calls = g.sw.Len()
		if g.agent != nil {
			s.NCSMalformed, s.NCSRefused = g.agent.Stats().Malformed, g.agent.Stats().Refused
		}
		for _, t := range g.trunks {
			status := t.Status()
			s.BusyCICs += status.Busy
			s.TrunkDropped += status.Dropped
			if status.Up {
				s.TrunksUp++
			}
		}
		usable := s.TrunksUp == len(g.trunks) && !slices.ContainsFunc(g.mediaGateways(), func(m MediaGateway) bool { return m.State != mgc.InService })
		s.Ready = !g.draining && (usable || time.Since(g.started) > trunkGrace)
	})
	return s
}

// Trace returns the signalling from now on, until stop is called or the reader falls behind.
func (g *Gateway) Trace() (records <-chan trace.Record, stop func()) { return g.tap.Read() }
