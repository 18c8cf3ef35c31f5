package cluster

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	mathrand "math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/store"
)

const (
	beatInterval = 500 * time.Millisecond
	// busTimeout bounds each exchange with the bus.
	busTimeout = time.Second
	// A node whose beat is late is probed. One that is stale gets no groups, nor MTAs unless it answers probes.
	lateAfter  = 1250 * time.Millisecond
	staleAfter = 2500 * time.Millisecond
	// returnGrace is the others' time to come back too, after the bus has been away.
	returnGrace = 2 * time.Second
	// forgetAfter is how long a dead node stays in the roster, and raises an alarm.
	forgetAfter = time.Hour

	rosterKey = "last"
	keyLength = 32
)

// Config connects a [Node] to its gateway. The functions are called on the loop.
type Config struct {
	Identity
	// Lease is how long this node may be silent before the others take its groups.
	Lease time.Duration
	Bus   Bus
	Loop  *loop.Loop
	Store *store.Store
	Log   *slog.Logger

	Report func() Report
	// Follow gets each new view, and has put it into effect when it returns.
	Follow func(*View)
	// Probe asks another node, by a way that does not lead through the bus, whether it still serves its lines.
	Probe func(m Identity, answered func())
	// Learn gets each value that another node has put in the ledger.
	Learn func(key string, value []byte)
	// Record returns a call's record as it is to be published, or nil if it is gone. It is not called on the loop.
	Record func(id string) ([]byte, error)
}

// A Node is this gateway's part in a cluster. But for Leave and Close, its methods run on the loop.
type Node struct {
	Config
	Ledger *Ledger
	Outbox *Outbox

	cache  *store.Table[roster]
	cached []byte
	roster roster // as this node last wrote it, which is without itself if it could not join
	// doubt are groups that a write of unknown outcome has taken or offered.
	doubt Groups
	// taken are those that it has tried to take since its last sure write, and terms counts how often each has been taken.
	taken Groups
	terms [NumGroups]uint32
	signs map[Identity]*signs
	// wrote is when the last write that succeeded began, and steady since when there has been no long gap between two.
	wrote, steady time.Time
	fault         error // of the last beat
	alarms        []string

	stop    context.CancelFunc
	running sync.WaitGroup
}

// signs are the last signs of another node's life, by this one's clock.
type signs struct {
	beat time.Time // the latest, by the other's clock
	skew time.Duration
	// seen is when that beat was first read, and answered when a probe last was.
	seen, answered time.Time
}

func (s *signs) last() time.Time { return later(s.seen, s.answered) }

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// New returns a node as it was when it last ran, with no lease.
func New(cfg Config) (*Node, error) {
	n := &Node{Config: cfg, cache: store.NewTable[roster](cfg.Store, "roster"), signs: map[Identity]*signs{}, stop: func() {}}
	cached, badRoster := n.cache.All()
	n.roster = cached[rosterKey]
	n.observe(n.roster)
	var badLedger, badOutbox error
	n.Ledger, badLedger = newLedger(&n.Config)
	n.Outbox, badOutbox = newOutbox(&n.Config)
	return n, errors.Join(badRoster, badLedger, badOutbox)
}

// Start gives the gateway its first view, and sets about joining the cluster.
func (n *Node) Start() {
	n.publish()
	n.probe()
	var ctx context.Context
	ctx, n.stop = context.WithCancel(context.Background())
	n.running.Go(func() {
		for n.beat(ctx); sleep(ctx, beatInterval*9/10+mathrand.N(beatInterval/5)); { // so that nodes do not stay in step
			n.beat(ctx)
		}
	})
	n.running.Go(func() { n.Ledger.run(ctx) })
	n.running.Go(func() { n.Outbox.run(ctx) })
}

// Leave has the others take this node's groups at once, and publishes what it can within a second. The loop must still run.
func (n *Node) Leave() {
	n.Close()
	ctx, cancel := context.WithTimeout(context.Background(), busTimeout)
	defer cancel()
	var last sync.WaitGroup
	last.Go(func() { _ = n.Outbox.flush(ctx, 0) }) // what is left waits for the next start
	last.Go(func() { _ = n.Ledger.send(ctx) })
	err := n.update(ctx, func(r *roster) error {
		r.Members = slices.DeleteFunc(r.Members, func(m *Member) bool { return m.Identity == n.Identity })
		return nil
	})
	if err != nil {
		n.Log.Warn("cannot leave the cluster, which will find this node dead", "error", err)
	}
	last.Wait()
}

// Close stops the node with no word to the others.
func (n *Node) Close() {
	n.stop()
	n.running.Wait()
}

var errStopped = errors.New("the gateway has stopped")

// update changes the roster, on the loop, and starts over if another node writes first.
func (n *Node) update(ctx context.Context, change func(*roster) error) error {
	for {
		data, revision, err := n.Bus.Roster(ctx)
		var r roster
		if err == nil && revision != 0 {
			r, err = parseRoster(data)
		}
		if err != nil {
			return err
		}
		err = errStopped
		n.Loop.Do(func() {
			if revision == 0 { // the cluster is new, or the bus has lost what it had
				r = n.roster.clone()
			}
			if r.Format = format; r.Key == nil {
				r.Key = make([]byte, keyLength)
				_, _ = rand.Read(r.Key)
			}
			err = change(&r)
			data = r.marshal()
		})
		if err == nil {
			err = n.Bus.SwapRoster(ctx, data, revision)
		}
		if !errors.Is(err, ErrConflict) || !sleep(ctx, mathrand.N(beatInterval/20)) {
			return err
		}
	}
}

// A refusal is why a node may not join.
type refusal struct{ error }

// beat renews the lease, and in the same write takes and offers groups.
func (n *Node) beat(running context.Context) {
	ctx, cancel := context.WithTimeout(running, busTimeout)
	defer cancel()
	var began time.Time
	var next roster
	var refused error
	err := n.update(ctx, func(r *roster) error {
		began = time.Now()
		refused, next = n.plan(r), *r
		return nil
	})
	if running.Err() != nil {
		return
	}
	n.Loop.Do(func() {
		if n.fault = err; err == nil {
			if began.Sub(n.wrote) > staleAfter {
				n.steady = began
			}
			for g := range n.taken.all() {
				n.terms[g]++
			}
			n.wrote, n.doubt, n.taken = began, Groups{}, Groups{}
			n.adopt(next)
		}
		if err == nil && refused != nil {
			n.fault = refusal{refused}
		}
		n.publish()
	})
}

// plan makes this node's changes to the roster. Even one that may not join buries the dead, since that may be what it waits for.
func (n *Node) plan(r *roster) error {
	n.observe(*r)
	r.Members = slices.DeleteFunc(r.Members, func(m *Member) bool { return m.Dead && time.Since(n.signs[m.Identity].seen) > forgetAfter })
	for _, m := range r.Members {
		if m.Identity != n.Identity && n.hasDied(m) && n.mayJudge(m, *r) {
			m.bury()
		}
	}
	me, err := r.join(n.Identity)
	if err != nil {
		return err
	}
	was := *me
	me.Report, me.Beat, me.Lease, me.Dead = n.Report(), time.Now(), n.Lease, false
	r.balance(me, r.due(me, n.isBeating))
	me.Keeps = me.Serving.without(me.Owns)
	n.taken = n.taken.union(me.Owns.without(was.Owns))
	// What the write may bring about holds from before it is made.
	if doubt := n.doubt.union(n.taken).union(me.Offers.without(was.Offers)); doubt != n.doubt {
		n.doubt = doubt
		n.publish()
	}
	return nil
}

// observe notes whose beats have changed.
func (n *Node) observe(r roster) {
	known := make(map[Identity]*signs, len(r.Members))
	for _, m := range r.Members {
		s := n.signs[m.Identity]
		if s == nil {
			s = &signs{beat: m.Beat, seen: time.Now()}
		} else if !s.beat.Equal(m.Beat) {
			if s.skew = 0; time.Since(s.seen) < staleAfter { // or the beat may be an old one
				s.skew = time.Since(m.Beat).Abs()
			}
			s.beat, s.seen = m.Beat, time.Now()
		}
		known[m.Identity] = s
	}
	for _, m := range n.roster.Members { // which the view has until the write is made
		if known[m.Identity] == nil {
			known[m.Identity] = n.signs[m.Identity]
		}
	}
	n.signs = known
}

// hasDied is true once a member has neither beaten nor answered for its lease, all of which this node
// has watched. By then it has stopped trusting that lease, which it counts from before its last write.
func (n *Node) hasDied(m *Member) bool {
	return time.Since(n.wrote) <= staleAfter && time.Since(later(n.signs[m.Identity].last(), n.steady.Add(returnGrace))) >= m.Lease
}

// mayJudge is false of a node with no NCS port, which cannot probe, while there is another that can.
func (n *Node) mayJudge(m *Member, r roster) bool {
	return n.NCS.IsValid() || !m.NCS.IsValid() ||
		!slices.ContainsFunc(r.Members, func(other *Member) bool {
			return other != m && !other.Dead && other.NCS.IsValid() && n.isBeating(other)
		})
}

func (n *Node) isBeating(m *Member) bool {
	return m.Identity == n.Identity || time.Since(n.signs[m.Identity].seen) < staleAfter
}

// adopt takes a roster that has been written, and keeps it for a start with no bus.
func (n *Node) adopt(r roster) {
	for _, m := range r.Members {
		if old := n.roster.find(m.Identity); m.Identity != n.Identity && !m.Dead && (old == nil || old.Dead) {
			n.Log.Info("a node is in the cluster", "node", m.Name)
		} else if m.Identity == n.Identity && (old == nil || old.Owns != m.Owns) {
			n.Log.Info("this node's share of the lines has changed", "groups", m.Owns.Len(), "of", NumGroups)
		}
	}
	n.roster = r
	settled := r.settled()
	if data := settled.marshal(); !bytes.Equal(data, n.cached) {
		n.cached = data
		n.cache.Put(rosterKey, settled)
	}
}

// probe tells a node that has only lost the bus from one that has died, so that the first keeps its lines and its calls.
func (n *Node) probe() {
	for _, m := range n.roster.Members {
		if s := n.signs[m.Identity]; m.Identity != n.Identity && !m.Dead && m.NCS.IsValid() && time.Since(s.seen) > lateAfter {
			n.Probe(m.Identity, func() { s.answered = time.Now() })
		}
	}
	n.Loop.After(beatInterval, n.probe)
}
