package mta

import (
	"fmt"
	"time"

	"github.com/tandemgw/tandem/ncs"
)

// Stats say how a call agent has treated an MTA.
type Stats struct {
	// Executed counts the commands that were carried out.
	Executed int
	// Refused counts unreadable messages, and the commands answered with an error
	// other than 401 and 402, which no agent can avoid.
	Refused int
	// LastRefusal is the latest readable one of those commands, and its answer.
	LastRefusal string
	// RunTwice counts the commands that were carried out under a transaction id
	// that had been used in the three minutes before (7.2.1.2).
	RunTwice int
}

// Stats returns the counts since [New].
func (m *MTA) Stats() Stats {
	var s Stats
	read := func() {
		s = m.stats
		s.Refused += int(m.layer.Stats().Malformed)
	}
	if !m.loop.Do(read) {
		<-m.loop.Done()
		read()
	}
	return s
}

func (m *MTA) count(c *ncs.Command, r ncs.Response) {
	switch {
	case r.Code.IsSuccess():
		m.stats.Executed++
		if m.seen.add(c.ID) {
			m.stats.RunTwice++
		}
	case r.Code != ncs.CodeOffHook && r.Code != ncs.CodeOnHook:
		m.stats.Refused++
		m.stats.LastRefusal = fmt.Sprintf("%s %d %s: %d %s", c.Verb, c.ID, c.Endpoint, r.Code, r.Comment)
		if m.cfg.Refused != nil {
			m.cfg.Refused(m.stats.LastRefusal)
		}
	}
}

const (
	idLifetime = 3 * time.Minute
	maxRecent  = 1 << 19
)

// recentIDs holds two generations of transaction ids, and so needs no timer to forget them.
type recentIDs struct {
	young, old map[ncs.TransactionID]time.Time
	born       time.Time
}

// add reports whether id was there already.
func (r *recentIDs) add(id ncs.TransactionID) bool {
	now := time.Now()
	if r.young == nil || now.Sub(r.born) > idLifetime || len(r.young) == maxRecent {
		r.young, r.old, r.born = map[ncs.TransactionID]time.Time{}, r.young, now
	}
	again := now.Sub(r.young[id]) < idLifetime || now.Sub(r.old[id]) < idLifetime
	r.young[id] = now
	return again
}
