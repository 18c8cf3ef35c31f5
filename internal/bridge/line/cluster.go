package line

import (
	"cmp"
	"net/netip"
	"strings"
	"time"

	"github.com/tandemgw/tandem/internal/cluster"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/ncs/transaction"
	"github.com/tandemgw/tandem/ncs"
)

const (
	// claimInterval is how often the holder of a lease asks after a line that another node keeps.
	claimInterval = 3 * time.Second
	probeTimeout  = time.Second
	// probeDomain is that of the endpoints that stand for nodes. No MTA has it (RFC 2606).
	probeDomain = "node.invalid"
)

// A membership is what the agent knows of its cluster.
type membership struct {
	self    cluster.Identity
	ledger  *cluster.Ledger
	view    *cluster.View
	groups  [cluster.NumGroups][]*line
	served  [cluster.NumGroups]int // the lines that are here
	sure    bool                   // the lease has not lapsed
	lapse   loop.Timer
	waiting pacer
	probed  uint64
}

// Join puts the agent in a cluster, before it has any lines.
func (a *Agent) Join(self cluster.Identity, ledger *cluster.Ledger) {
	a.cluster = &membership{self: self, ledger: ledger, view: &cluster.View{}, waiting: pacer{loop: a.Loop, delay: claimInterval}}
	a.seedLedger()
}

// Serving returns how many lines this node is the call agent of, and the groups that they are in.
func (a *Agent) Serving() (lines int, groups cluster.Groups) {
	for g, n := range a.cluster.served {
		if lines += n; n > 0 {
			groups.Add(uint8(g))
		}
	}
	return lines, groups
}

// regroup follows a load, in which any line may have come, gone or changed its group.
func (a *Agent) regroup() {
	m := a.cluster
	if m == nil {
		return
	}
	m.groups, m.served = [cluster.NumGroups][]*line{}, [cluster.NumGroups]int{}
	for _, l := range a.byEndpoint {
		if l.tenure == here {
			m.served[l.Group]++
		}
	}
	for _, l := range a.lines {
		m.groups[l.Group] = append(m.groups[l.Group], l)
		l.reshare()
	}
}

// Follow puts a view of the cluster into effect.
func (a *Agent) Follow(v *cluster.View) {
	m := a.cluster
	old, wasSure := m.view, m.sure
	if v.Self != nil && (old.Self == nil || old.Self.Slot != v.Self.Slot) {
		// An MTA answers a repeated id from its history, whichever node it comes from (7.2.1.2).
		const each = ncs.MaxTransactionID / cluster.MaxNodes
		first := ncs.TransactionID(v.Self.Slot)*each + 1
		a.layer.Confine(first, first+each-1)
	}
	m.view, m.sure = v, time.Now().Before(v.Until)
	if m.lapse.Stop(); m.sure {
		m.lapse.Start(a.Loop.After, time.Until(v.Until), func() { a.Follow(v) })
	}
	for g, s := range v.Shares {
		if s != old.Shares[g] || s.Held && m.sure != wasSure {
			for _, l := range m.groups[g] {
				if s.Term != old.Shares[g].Term && l.tenure == here {
					l.recheck()
				}
				l.reshare()
			}
		}
	}
}

// recheck has an audit find whether another node has had the line.
func (l *line) recheck() {
	if l.auditDue = true; l.phase == idle {
		l.agent.waking.add(l)
	} else {
		l.changed()
	}
}

// reshare follows a change in the line's lease.
func (l *line) reshare() {
	a, s := l.agent, l.share()
	if !l.isShared() {
		return
	}
	if p := l.pending; p != nil && !l.misled && !l.holds() && p.Params.Get(ncs.NotifiedEntity) != "" {
		// A repeat of it could take the line back from the next holder.
		l.abandon()
		l.distrust()
		l.changed()
	}
	switch {
	case l.tenure == here && l.holds():
		if (l.unnamed || !l.claimed) && l.phase == idle {
			l.armed = request{}
			a.waking.add(l)
		}
	case l.tenure == here:
		if !s.Mine {
			l.auditDue = l.auditDue || l.phase != idle // its call may have been cleared already
			l.changed()
		}
	case l.misled || l.hasCall():
		l.changed()
	case l.holds() && s.Keepers == 0:
		if l.tenure == away {
			l.tenure = unsettled
		}
		fallthrough
	case !l.isDormant():
		a.waking.add(l)
	case l.tenure == unsettled && s.Owner != "":
		l.changed()
	}
}

// nodeOf returns the other node that an audit has named as the notified entity, or else whether it has named this one.
func (m *membership) nodeOf(reported string) (other *cluster.Peer, self bool) {
	entity, err := ncs.ParseEntity(reported)
	if err != nil {
		return nil, false
	}
	addr, _ := netip.ParseAddr(entity.Host)
	is := func(id cluster.Identity) bool {
		// An MTA may report only the host, or the address that it has found for it (6.3.8.1).
		theirs, _ := ncs.ParseEntity(id.Entity)
		return (entity.Host == theirs.Host || addr.IsValid() && addr == id.NCS.Addr()) && (entity.Port == 0 || entity.Port == cmp.Or(theirs.Port, ncs.CallAgentPort))
	}
	if is(m.self) {
		return nil, true
	}
	for _, p := range m.view.Nodes {
		if p.State != cluster.Dead && is(p.Identity) {
			return p, false
		}
	}
	return nil, false
}

func (m *membership) keeperOf(s *cluster.Share) *cluster.Peer {
	for _, p := range m.view.Nodes {
		if s.Keepers.Has(p) {
			return p
		}
	}
	return nil
}

// node names the node that serves the line, as far as this one knows.
func (l *line) node() string {
	switch {
	case !l.isShared():
		return ""
	case l.tenure == here:
		return l.agent.cluster.self.Name
	case l.tenure == away && l.share().Mine:
		if keeper := l.agent.cluster.keeperOf(l.share()); keeper != nil {
			return keeper.Name
		}
		return ""
	}
	return l.share().Owner
}

// Probe audits another node, on the network of the MTAs, as if it were an endpoint.
func (a *Agent) Probe(node cluster.Identity, answered func()) {
	endpoint, err := ncs.ParseEndpoint(node.Name + "@" + probeDomain)
	if err != nil {
		return
	}
	c := &ncs.Command{Verb: ncs.AuditEndpoint, Endpoint: endpoint, Version: ncs.NCS10}
	a.Loop.After(probeTimeout, a.layer.Send(&transaction.Peer{Addrs: []netip.AddrPort{node.NCS}}, c, func(r *ncs.Response, err error) {
		if err == nil && r.Code.IsSuccess() {
			answered()
		}
	}))
}

// answersProbe is false of a node that does not know which groups are its own, as they would then be served by nobody.
func (a *Agent) answersProbe(c *ncs.Command) bool {
	m := a.cluster
	if m == nil || m.view.Self == nil || c.Verb != ncs.AuditEndpoint || c.Endpoint.Domain() != probeDomain || !strings.EqualFold(c.Endpoint.Local(), m.self.Name) {
		return false
	}
	m.probed++
	return true
}
