package cluster

import (
	"slices"
	"time"
)

// A View is the cluster as one node sees it. It never changes.
type View struct {
	// Nodes are all of them, by name. Self is this one, or nil until it has joined.
	Nodes  []*Peer
	Self   *Peer
	Shares [NumGroups]Share
	// Unheard are the other nodes that may have a call in any group: their entries may be out of date, or their lines differ.
	Unheard Slots
	// Until is when this node stops being sure of the groups that it holds.
	Until  time.Time
	Key    []byte
	Alarms []string
}

// A Peer is a node, and how it is faring.
type Peer struct {
	Member
	State State
	// Differs says that it has other lines than this node, and so may group them otherwise.
	Differs bool
}

// A State is how a node is faring.
type State string

// The states of a node.
const (
	Up       State = "up"
	Draining State = "draining"
	// CutOff is the state of one that serves its lines, and is not seen on the bus.
	CutOff State = "cut-off"
	// Silent is that of one that gives no sign of life, and still has its groups.
	Silent State = "silent"
	Dead   State = "dead"
)

// A Share says whose a group is.
type Share struct {
	// Owner is "" if no node is known to have it.
	Owner string
	// Mine says that this node is the owner, and Held that no other may take it before the view's Until.
	Mine, Held bool
	// Term changes when this node takes the group. It may have lost it unawares, and another have had its lines.
	Term uint32
	// Reachable says that the owner is another node, and fit to be sent an MTA.
	Reachable bool
	// Adrift says that it has no owner, and that this node cannot take it.
	Adrift bool
	// Keepers are the other nodes that may still have a call in it.
	Keepers Slots
}

// Slots is a set of nodes, by their slots.
type Slots uint32

// Has reports whether a node is in the set.
func (s Slots) Has(p *Peer) bool { return p != nil && s&(1<<p.Slot) != 0 }

// Other returns another node that is not dead, or nil.
func (v *View) Other(name string) *Peer {
	if i := slices.IndexFunc(v.Nodes, func(p *Peer) bool { return p.Name == name && p != v.Self && p.State != Dead }); i >= 0 {
		return v.Nodes[i]
	}
	return nil
}

// publish works out a new view, logs its new alarms, and gives it to the gateway.
func (n *Node) publish() {
	v, me := &View{Key: n.roster.Key}, n.roster.find(n.Identity)
	for g := range v.Shares {
		v.Shares[g] = Share{Adrift: n.fault != nil, Term: n.terms[g]}
	}
	for _, m := range n.roster.Members {
		p, mine := &Peer{*m, n.stateOf(m), me != nil && m.Digest != me.Digest && m.Entity != ""}, m == me
		if v.Nodes = append(v.Nodes, p); mine {
			v.Self, v.Until = p, n.wrote.Add(n.Lease*3/4) // the rest allows for clocks that run apart
		}
		if !mine && !m.Dead && (p.Differs || !n.isBeating(m) || time.Since(n.steady) < staleAfter) {
			v.Unheard |= 1 << m.Slot
		}
		for g := range m.Owns.all() {
			s, sure := &v.Shares[g], !n.doubt.Has(g)
			s.Owner, s.Mine, s.Adrift = m.Name, mine, false
			s.Held, s.Reachable = mine && sure && !m.Offers.Has(g), !mine && sure && m.Entity != "" && p.State != Silent && !p.Differs
		}
		for g := range m.Keeps.all() {
			if !mine {
				v.Shares[g].Keepers |= 1 << m.Slot
			}
		}
	}
	v.Alarms = n.alarmsOf(v)
	for _, alarm := range v.Alarms {
		if !slices.Contains(n.alarms, alarm) {
			n.Log.Error("cluster alarm", "alarm", alarm)
		}
	}
	if len(v.Alarms) == 0 && len(n.alarms) > 0 {
		n.Log.Info("the cluster has no more alarms")
	}
	n.alarms = v.Alarms
	n.Follow(v)
}

func (n *Node) inTouch() bool { return n.fault == nil || time.Since(n.wrote) < staleAfter }

func (n *Node) stateOf(m *Member) State {
	switch mine := m.Identity == n.Identity; {
	case m.Dead:
		return Dead
	case mine && !n.inTouch():
		return CutOff
	case !n.isBeating(m) && time.Since(n.signs[m.Identity].answered) < staleAfter:
		return CutOff
	case !n.isBeating(m):
		return Silent
	case m.Draining:
		return Draining
	}
	return Up
}
