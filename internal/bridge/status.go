package bridge

import (
	"fmt"
	"maps"
	"os"
	"runtime"
	"time"

	"github.com/tandemgw/tandem/internal/bridge/mgc"
	"github.com/tandemgw/tandem/plugin"
)

// Status is what the gateway holds now, and what it has dropped since it started.
type Status struct {
	// Ready is false until the trunks have had a moment to come up, and again while draining.
	Ready    bool      `json:"ready"`
	Draining bool      `json:"draining"`
	Started  time.Time `json:"started"`
	PID      int       `json:"pid"`
	// Node is this one's name in its cluster.
	Node string `json:"node,omitzero"`
	// Upgrade is the last one that was asked for.
	Upgrade Upgrade `json:"upgrade,omitzero"`
	// Alarms say what needs the operator.
	Alarms []string `json:"alarms"`

	Lines      map[plugin.LineState]int `json:"lines"`
	Calls      int                      `json:"calls"`
	Ports      int                      `json:"terminations"`
	Streams    int                      `json:"host_streams"`
	BusyCICs   int                      `json:"busy_cics"`
	TrunksUp   int                      `json:"trunks_up"`
	Goroutines int                      `json:"goroutines"`

	// Ended counts calls by their Q.850 causes. The next three are of those calls too.
	Ended       map[plugin.Cause]uint64 `json:"ended"`
	Answered    uint64                  `json:"answered"`
	Emergency   uint64                  `json:"emergency"`
	TalkSeconds float64                 `json:"talk_seconds"`
	RecordsLost uint64                  `json:"records_lost"`
	// RecordsWaiting have yet to reach the cluster's stream, and RecordsUnpublished never will.
	RecordsWaiting     int    `json:"records_waiting"`
	RecordsUnpublished uint64 `json:"records_unpublished"`

	RTPSent        uint64 `json:"rtp_sent"`
	RTPOffloaded   uint64 `json:"rtp_offloaded"`
	RTPUnauthentic uint64 `json:"rtp_unauthentic"`
	RTPStrangers   uint64 `json:"rtp_strangers"`
	RTPMalformed   uint64 `json:"rtp_malformed"`
	RTPUnsent      uint64 `json:"rtp_unsent"`
	NCSMalformed   uint64 `json:"ncs_malformed"`
	NCSRefused     uint64 `json:"ncs_refused"`
	NCSDropped     uint64 `json:"ncs_over_rate"`
	TrunkDropped   uint64 `json:"trunk_dropped"`
}

// Drain has the gateway refuse all but emergency calls, or take them again. Calls that are up go on.
func (g *Gateway) Drain(on bool) error {
	return g.do(func() error {
		if g.stopping {
			return ErrStopped
		}
		g.sw.Draining = on
		g.noteRun()
		return nil
	})
}

// Status returns the gateway's counters.
func (g *Gateway) Status() Status {
	rtp := g.engine.Stats()
	s := Status{
		Started: g.started, PID: os.Getpid(), Alarms: []string{}, Lines: map[plugin.LineState]int{}, Ports: rtp.Terminations, Streams: g.host.Streams(), Goroutines: runtime.NumGoroutine(),
		RTPSent: rtp.Sent, RTPOffloaded: rtp.Offloaded, RTPUnauthentic: rtp.Unauthentic, RTPStrangers: rtp.Strangers, RTPMalformed: rtp.Malformed, RTPUnsent: rtp.Unsent,
	}
	failing, lost := g.store.Health()
	if s.RecordsLost = lost; failing {
		s.Alarms = append(s.Alarms, "the state file cannot be written")
	}
	g.loop.Do(func() {
		tally := &g.sw.Tally
		s.Calls, s.Draining, s.Upgrade = g.sw.Len(), g.sw.Draining, g.upgrade
		s.Ended, s.Answered, s.Emergency, s.TalkSeconds = maps.Clone(tally.Causes), tally.Answered, tally.Emergency, tally.Talked.Seconds()
		if g.node != nil {
			s.Node, s.Alarms = g.node.Name, append(s.Alarms, g.clusterAlarms()...)
			s.RecordsWaiting, s.RecordsUnpublished = g.node.Outbox.Counts()
		}
		if g.agent != nil {
			s.Lines, s.NCSDropped = g.agent.States(), g.agent.Dropped()
			s.NCSMalformed, s.NCSRefused = g.agent.Stats().Malformed, g.agent.Stats().Refused
		}
		for _, t := range g.trunks.All() {
			status := t.Status()
			s.BusyCICs += status.Busy
			s.TrunkDropped += status.Dropped
			if status.Up {
				s.TrunksUp++
			} else {
				s.Alarms = append(s.Alarms, fmt.Sprintf("trunk %s is down", t.Name))
			}
		}
		usable := s.TrunksUp == len(g.trunks.All())
		for _, m := range g.mediaGateways() {
			if m.State != mgc.InService {
				usable, s.Alarms = false, append(s.Alarms, fmt.Sprintf("gateway %s is %s", m.Name, m.State))
			}
		}
		s.Ready = !s.Draining && (usable || time.Since(g.started) > trunkGrace)
	})
	return s
}
