package bridge

import (
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/bridge/host"
	"github.com/tandemgw/tandem/internal/bridge/line"
	"github.com/tandemgw/tandem/internal/bridge/trunk"
	"github.com/tandemgw/tandem/internal/store"
)

// aliveInterval is how much too short the record of a call can be, when nothing outlives a crash to end it.
const aliveInterval = 2 * time.Second

type journal struct {
	*store.Table[call.Entry]
	*store.Store
}

// A run is what the next process needs to know of this one.
type run struct {
	Host     string    `json:"host"`
	Alive    time.Time `json:"alive"`
	Draining bool      `json:"draining,omitzero"`
}

const runKey = "last"

// resume takes up the calls in the journal, if their host is still ours, and closes the records of the rest.
func (g *Gateway) resume() error {
	if g.store == nil {
		return nil
	}
	calls := store.NewTable[call.Entry](g.store, "journal")
	entries, badEntries := calls.All()
	runs, badRuns := g.runs.All()
	if err := errors.Join(badEntries, badRuns); err != nil {
		return err
	}
	last := runs[runKey]
	sameHost := last.Host == g.hostID
	g.sw.Journal, g.sw.Draining = journal{calls, g.store}, sameHost && last.Draining
	resumers := map[string]call.Resumer{host.Kind: g.host.Resume, trunk.Kind: g.trunks.Resume, call.EchoKind: call.ResumeEcho}
	if g.agent != nil {
		resumers[line.Kind] = g.agent.Resume
	}
	for _, id := range slices.Sorted(maps.Keys(entries)) {
		switch _, err := g.record(id); {
		case err == nil: // it had ended
			calls.Delete(id)
		case sameHost && entries[id].Sides != nil:
			g.sw.Resume(entries[id], resumers)
		default:
			g.sw.CloseRecord(entries[id], last.Alive)
		}
	}
	if len(entries) > 0 {
		g.log.Warn("the last process left calls behind", "resumed", g.sw.Len(), "ended", len(entries)-g.sw.Len())
	}
	g.noteRun()
	g.stayAlive()
	return nil
}

func (g *Gateway) noteRun() {
	g.runs.Put(runKey, run{g.hostID, time.Now(), g.sw.Draining && !g.stopping})
}

func (g *Gateway) stayAlive() {
	g.loop.After(aliveInterval, func() {
		if g.stayAlive(); g.sw.Len() > 0 {
			g.noteRun()
		}
	})
}
