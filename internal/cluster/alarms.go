package cluster

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"
)

// maxSkew is how far two clocks may differ before that is an alarm. The ledger and the passes of calls go by them.
const maxSkew = 30 * time.Second

func (n *Node) alarmsOf(v *View) (alarms []string) {
	raise := func(format string, args ...any) { alarms = append(alarms, fmt.Sprintf(format, args...)) }
	if _, refused := errors.AsType[refusal](n.fault); refused {
		raise("this node cannot join the cluster: %v", n.fault)
	} else if !n.inTouch() {
		raise("this node is cut off from NATS: %v", n.fault)
	}
	for _, p := range v.Nodes {
		switch {
		case p == v.Self || v.Self == nil:
			continue
		case p.State == Dead:
			raise("node %s is dead", p.Name)
			continue
		case p.State == Silent:
			raise("node %s is silent", p.Name)
		case p.State == CutOff && n.inTouch() && time.Since(n.steady) > returnGrace:
			raise("node %s is cut off from NATS", p.Name)
		}
		if p.Digest != v.Self.Digest {
			raise("the lines of node %s differ from this node's (%d there, %d here); give every node the same lines.csv", p.Name, p.Lines, v.Self.Lines)
		}
		for _, ours := range v.Self.Trunks {
			if i := slices.IndexFunc(p.Trunks, ours.overlaps); i >= 0 {
				raise("trunk %s has the same CICs as trunk %s of node %s; a trunk belongs to one node", ours.Name, p.Trunks[i].Name, p.Name)
			}
		}
		if !p.SIP.IsValid() {
			raise("node %s has no SIP address, so no call can be passed to it", p.Name)
		}
		if n.signs[p.Identity].skew > maxSkew {
			raise("the clock of node %s differs from this node's by over %v", p.Name, maxSkew)
		}
	}
	if n.inTouch() && time.Since(n.steady) > troubleAfter { // or the outage explains it
		alarms = append(append(alarms, n.Ledger.trouble.alarm("subscribers' settings cannot be shared")...), n.Outbox.trouble.alarm("records cannot be published")...)
	}
	return alarms
}

// troubleAfter outlasts an election among the bus's servers.
const troubleAfter = 15 * time.Second

// trouble is a failure that goes on. It is safe for concurrent use.
type trouble struct {
	mu    sync.Mutex
	err   error
	since time.Time
}

func (t *trouble) note(err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.err == nil {
		t.since = time.Now()
	}
	t.err = err
}

// alarm returns none, or one.
func (t *trouble) alarm(what string) []string {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.err == nil || time.Since(t.since) < troubleAfter {
		return nil
	}
	return []string{fmt.Sprintf("%s: %v", what, t.err)}
}
