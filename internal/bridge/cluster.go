package bridge

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/bridge/host"
	"github.com/tandemgw/tandem/internal/cluster"
	"github.com/tandemgw/tandem/internal/contract"
	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/internal/settings"
)

// join makes the gateway a node of a cluster, before it has any lines or calls.
func (g *Gateway) join(s *settings.Settings) (err error) {
	if s.Cluster == nil {
		return nil
	}
	self := cluster.Identity{Name: s.Cluster.Node, NCS: s.Cluster.NCS, SIP: s.Cluster.SIP}
	cfg := cluster.Config{
		Lease: s.Cluster.Lease, Bus: g.bus, Loop: g.loop, Store: g.store, Log: g.log, Report: g.report, Follow: g.follow, Record: g.published,
		Probe: func(cluster.Identity, func()) {}, Learn: func(string, []byte) {},
	}
	if g.agent != nil {
		self.Entity, cfg.Probe, cfg.Learn = s.NCS.Name, g.agent.Probe, g.agent.Learn
	}
	cfg.Identity = self
	if g.node, err = cluster.New(cfg); err != nil {
		return err
	}
	if g.agent != nil {
		g.agent.Join(self, g.node.Ledger)
	}
	g.sw.Publish = func(id call.ID) { g.node.Outbox.Add(string(id)) }
	g.host.Cluster = host.Cluster{Node: self.Name, Trunk: func(name string) call.Destination {
		if t := g.trunks.Named(name); t != nil {
			return t
		}
		return nil
	}}
	return nil
}

// startNode comes after the calls have been resumed, since the first beat must tell of their lines.
func (g *Gateway) startNode() {
	if g.node == nil {
		return
	}
	if g.agent != nil {
		g.agent.RecallLamps()
	}
	g.node.Start()
}

func (g *Gateway) report() cluster.Report {
	r := cluster.Report{Draining: g.sw.Draining, Calls: g.sw.Len()}
	if g.agent != nil {
		r.Digest, r.Lines = g.agent.NCS.Digest, len(g.agent.NCS.Lines)
		r.Served, r.Serving = g.agent.Serving()
	}
	for _, t := range g.trunks.All() {
		r.Trunks = append(r.Trunks, cluster.Trunk{
			Name: t.Name, Prefixes: t.Prefixes, Up: t.Status().Up, Relation: t.Relation(), CICs: [2]uint32{uint32(t.FirstCIC), uint32(t.LastCIC)},
		})
	}
	return r
}

// follow puts a view of the cluster into effect, for the lines, the routes and the host.
func (g *Gateway) follow(v *cluster.View) {
	if g.view, g.host.Cluster.Key = v, v.Key; g.agent != nil {
		g.agent.Follow(v)
	}
	nodes := call.Nodes{ByName: map[string]call.Destination{}, ByPrefix: map[dialplan.Key][]call.Destination{}}
	told := &contract.Cluster{Node: g.node.Name, Key: v.Key}
	for _, p := range g.otherNodes() {
		nodes.ByName[p.Name], told.Addresses = g.host.Node(p.Name, p.SIP, ""), append(told.Addresses, p.SIP.Addr().String())
	}
	others := g.otherTrunks()
	for _, t := range others {
		for _, prefix := range t.Prefixes {
			nodes.ByPrefix[prefix], told.Prefixes = append(nodes.ByPrefix[prefix], t.way), append(told.Prefixes, string(prefix))
		}
	}
	slices.Sort(told.Prefixes)
	g.sw.Nodes = nodes
	g.routeEmergencies(others)
	if !proto.Equal(told, g.told) && g.tell(&contract.PluginControl{Kind: &contract.PluginControl_Cluster{Cluster: told}}) {
		g.told = told
	}
}

// otherNodes returns those that a call can be passed to.
func (g *Gateway) otherNodes() []*cluster.Peer {
	return slices.DeleteFunc(slices.Clone(g.view.Nodes), func(p *cluster.Peer) bool {
		return p == g.view.Self || p.State == cluster.Dead || !p.SIP.IsValid()
	})
}

type otherTrunk struct {
	cluster.Trunk
	way call.Destination
}

// otherTrunks returns those of the other nodes. The ones that are unlikely to take a call come last.
func (g *Gateway) otherTrunks() []otherTrunk {
	var likely, unlikely []otherTrunk
	for _, p := range g.otherNodes() {
		for _, t := range p.Trunks {
			if other := (otherTrunk{t, g.host.Node(p.Name, p.SIP, t.Name)}); t.Up && p.State != cluster.Silent && !p.Draining {
				likely = append(likely, other)
			} else {
				unlikely = append(unlikely, other)
			}
		}
	}
	return append(likely, unlikely...)
}

// routeEmergencies has a trunk's name stand for this node's, and then for those of that name on the others.
func (g *Gateway) routeEmergencies(others []otherTrunk) {
	var routes []call.Destination
	g.unrouted = nil
	for _, name := range g.emergency.Routes {
		before := len(routes)
		if t := g.trunks.Named(name); t != nil {
			routes = append(routes, t)
		} else if name == settings.HostRoute {
			routes = append(routes, g.host)
		}
		for _, t := range others {
			if t.Name == name {
				routes = append(routes, t.way)
			}
		}
		if len(routes) == before {
			g.unrouted = append(g.unrouted, name)
		}
	}
	g.sw.SetEmergency(g.emergency.Numbers, routes)
}

func (g *Gateway) clusterAlarms() []string {
	alarms := slices.Clone(g.view.Alarms)
	for _, name := range g.unrouted {
		alarms = append(alarms, fmt.Sprintf("no node has the emergency route %s", name))
	}
	return alarms
}

// published returns a record as the cluster's stream has it.
func (g *Gateway) published(id string) ([]byte, error) {
	c, err := g.record(id)
	if errors.Is(err, ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return json.Marshal(struct {
		Node string `json:"node"`
		Call
	}{g.settings.Cluster.Node, c})
}

// A Node is a node of the cluster as the admin API shows it.
type Node struct {
	Name  string        `json:"name"`
	Self  bool          `json:"self"`
	State cluster.State `json:"state"`
	// Entity is its notified entity.
	Entity string         `json:"entity,omitzero"`
	SIP    netip.AddrPort `json:"sip,omitzero"`
	// Groups counts those that it has under lease, and Lines the lines that it serves.
	Groups int      `json:"groups"`
	Lines  int      `json:"lines"`
	Calls  int      `json:"calls"`
	Trunks []string `json:"trunks"`
	// Digest is the same on nodes that have the same lines.csv.
	Digest string `json:"digest,omitzero"`
}

// Nodes returns those of the cluster, by name, as they were when this one last reached NATS. With no cluster there are none.
func (g *Gateway) Nodes() []Node {
	nodes := []Node{}
	g.loop.Do(func() {
		for _, p := range g.view.Nodes {
			r := p.Report
			if p == g.view.Self {
				r = g.report()
			} else if p.State == cluster.Dead {
				r.Served, r.Calls = 0, 0
			}
			n := Node{p.Name, p == g.view.Self, p.State, p.Entity, p.SIP, p.Owns.Len(), r.Served, r.Calls, []string{}, r.Digest}
			for _, t := range r.Trunks {
				n.Trunks = append(n.Trunks, t.Name)
			}
			nodes = append(nodes, n)
		}
	})
	return nodes
}
