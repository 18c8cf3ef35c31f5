package cluster

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/tandemgw/tandem/internal/dialplan"
)

const (
	// MaxNodes is the most that a cluster has.
	MaxNodes = 32
	format   = 1
)

// An Identity is how a node is named and reached.
type Identity struct {
	Name string `json:"name"`
	// Entity is the notified entity that its MTAs are given, and NCS where that listens. A node with no lines has neither.
	Entity string         `json:"entity,omitzero"`
	NCS    netip.AddrPort `json:"ncs,omitzero"`
	// SIP is where calls are passed to it.
	SIP netip.AddrPort `json:"sip,omitzero"`
}

// A Report is what a node says of itself with each beat.
type Report struct {
	Draining bool `json:"draining,omitzero"`
	// Digest stands for all of its lines.csv, which has that many Lines.
	Digest string `json:"digest,omitzero"`
	Lines  int    `json:"lines"`
	// Served counts the lines that it is the call agent of.
	Served int     `json:"served"`
	Calls  int     `json:"calls"`
	Trunks []Trunk `json:"trunks,omitempty"`
	// Serving are the groups that those lines are in.
	Serving Groups `json:"-"`
}

// A Trunk is one of a node's own.
type Trunk struct {
	Name     string         `json:"name"`
	Prefixes []dialplan.Key `json:"prefixes,omitempty"`
	Up       bool           `json:"up,omitzero"`
	// Relation is its two point codes, if it has any.
	Relation string    `json:"relation,omitzero"`
	CICs     [2]uint32 `json:"cics"`
}

func (t Trunk) overlaps(other Trunk) bool {
	return t.Relation != "" && t.Relation == other.Relation && max(t.CICs[0], other.CICs[0]) <= min(t.CICs[1], other.CICs[1])
}

// A Member is a node's entry in the roster.
type Member struct {
	Identity
	Report
	// Slot is a number below MaxNodes that no other member has.
	Slot int `json:"slot"`
	// Beat changes with each write that it makes. It is the time by its own clock, which no lease depends on.
	Beat  time.Time     `json:"beat"`
	Lease time.Duration `json:"lease"`
	Dead  bool          `json:"dead,omitzero"`

	// Owns are the groups that it has under lease, and Offers those of them that any other node may take.
	Owns   Groups `json:"owns,omitzero"`
	Offers Groups `json:"offers,omitzero"`
	// Keeps are groups of other nodes in which it still serves a line, until that is idle.
	Keeps Groups `json:"keeps,omitzero"`
}

// A roster is all that the nodes agree on. Since it is one document, a node's beat and
// a take-over of its groups conflict, and only one of them is made.
//
// A group only ever comes to a node by that node's own write. So no node is
// sent the MTAs of a group while it believes that the group is the sender's.
type roster struct {
	Format int `json:"format"`
	// Key signs the calls that nodes pass to each other.
	Key     []byte    `json:"key"`
	Members []*Member `json:"members"` // by name
}

func parseRoster(data []byte) (r roster, err error) {
	if err := json.Unmarshal(data, &r); err != nil {
		return roster{}, fmt.Errorf("the roster is unreadable: %w", err)
	}
	if r.Format != format {
		return roster{}, fmt.Errorf("the roster has format %d, and this version reads %d", r.Format, format)
	}
	if len(r.Members) > MaxNodes || slices.ContainsFunc(r.Members, func(m *Member) bool { return m == nil || m.Slot < 0 || m.Slot >= MaxNodes }) {
		return roster{}, fmt.Errorf("the roster does not list up to %d nodes, each with its slot", MaxNodes)
	}
	return r, nil
}

func (r roster) marshal() []byte {
	data, _ := json.Marshal(r) // it is plain data
	return data
}

func (r roster) clone() roster {
	r.Members = slices.Clone(r.Members)
	for i, m := range r.Members {
		r.Members[i] = new(*m)
	}
	return r
}

// settled leaves out what changes with every beat.
func (r roster) settled() roster {
	r = r.clone()
	for _, m := range r.Members {
		m.Beat, m.Served, m.Calls = time.Time{}, 0, 0
	}
	return r
}

func (r roster) find(id Identity) *Member {
	if i := slices.IndexFunc(r.Members, func(m *Member) bool { return m.Identity == id }); i >= 0 {
		return r.Members[i]
	}
	return nil
}

// join returns a node's entry, which after a restart is the one that it had.
func (r *roster) join(id Identity) (*Member, error) {
	if m := r.find(id); m != nil {
		return m, nil
	}
	clashes := func(m *Member) bool { return m.Name == id.Name || m.Entity == id.Entity && id.Entity != "" }
	full := len(r.Members) == MaxNodes
	r.Members = slices.DeleteFunc(r.Members, func(m *Member) bool { return m.Dead && (full || clashes(m)) })
	switch i := slices.IndexFunc(r.Members, clashes); {
	case i >= 0 && r.Members[i].Name == id.Name:
		return nil, fmt.Errorf("a node at another address is named %s too; give each its own [cluster] node", id.Name)
	case i >= 0:
		return nil, fmt.Errorf("node %s has the notified entity %s too; give each its own [ncs] name", r.Members[i].Name, id.Entity)
	case len(r.Members) == MaxNodes:
		return nil, fmt.Errorf("the cluster has %d nodes, which is the most", MaxNodes)
	}
	m := &Member{Identity: id}
	for slices.ContainsFunc(r.Members, func(other *Member) bool { return other.Slot == m.Slot }) {
		m.Slot++
	}
	r.Members = append(r.Members, m)
	slices.SortFunc(r.Members, func(a, b *Member) int { return strings.Compare(a.Name, b.Name) })
	return m, nil
}

func (m *Member) bury() { m.Dead, m.Owns, m.Offers, m.Keeps = true, Groups{}, Groups{}, Groups{} }

// due is how many groups a member should have. One that is not beating keeps what it has, and gets no more.
func (r roster) due(me *Member, beating func(*Member) bool) int {
	willing := func(m *Member) bool { return !m.Dead && m.Entity != "" && beating(m) }
	sharers := slices.DeleteFunc(slices.Clone(r.Members), func(m *Member) bool { return !willing(m) })
	if slices.ContainsFunc(sharers, func(m *Member) bool { return !m.Draining }) { // or else they still serve emergency calls
		sharers = slices.DeleteFunc(sharers, func(m *Member) bool { return m.Draining })
	}
	pool, rank := NumGroups, slices.Index(sharers, me)
	if rank < 0 {
		return 0
	}
	for _, m := range r.Members {
		if !willing(m) {
			pool -= m.Owns.without(m.Offers).Len()
		}
	}
	return (pool + len(sharers) - 1 - rank) / len(sharers)
}

// balance has a member offer the groups that it has beyond its due, or take what it lacks from those that are free or on offer.
func (r roster) balance(me *Member, due int) {
	me.Offers = Groups{}
	surplus := me.Owns.Len() - due
	for g := range me.Owns.all() {
		if me.Offers.Len() < surplus {
			me.Offers.Add(g)
		}
	}
	free := everyGroup()
	for _, m := range r.Members {
		free = free.without(m.Owns)
	}
	for g := range free.all() {
		if me.Owns.Len() < due {
			me.Owns.Add(g)
		}
	}
	for _, giver := range r.Members {
		for g := range giver.Offers.all() {
			if me.Owns.Len() < due {
				me.Owns.Add(g)
				giver.Owns.remove(g)
				giver.Offers.remove(g)
				giver.Keeps.Add(g) // until it says that it has no call there
			}
		}
	}
}
