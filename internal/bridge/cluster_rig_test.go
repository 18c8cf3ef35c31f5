package bridge_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/cluster"
	"github.com/tandemgw/tandem/internal/ncs/mta"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/test/rig"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/plugin"
)

// A district is a cluster with MTAs of two lines each, which are all provisioned to call node a.
// It fails its test if a node names itself to a line whose lease it does not have.
type district struct {
	*rig.Cluster
	phones []*subscriber
	groups map[ncs.Endpoint]uint8
	// unpoliced is for while the storage and the first lines.csv do not say who has a lease.
	unpoliced atomic.Bool
}

type subscriber struct {
	*mta.Line
	mta    *mta.MTA
	index  int
	number string
}

const districtMTAs = 12

// inDistrict starts no node. Every third MTA is dynamic, and the last two speak plain MGCP. columns are more of lines.csv, as name=value.
func inDistrict(t *testing.T, seed uint64, columns []string, body func(*district)) {
	t.Helper()
	rig.RunCluster(t, seed, func(c *rig.Cluster) {
		d := &district{Cluster: c, groups: map[ncs.Endpoint]uint8{}}
		header, rest := "number,endpoint,address,name,forwarding,hide_number,call_waiting", ",yes,,yes"
		for _, column := range columns {
			name, value, _ := strings.Cut(column, "=")
			header, rest = header+","+name, rest+","+value
		}
		c.Lines = header + "\n"
		for i := range districtMTAs {
			addr, domain := netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 1, byte(1 + i)}), 2427), fmt.Sprintf("mta%d.example.net", i)
			cfg := mta.Config{Domain: domain, Lines: 2, CallAgent: netip.AddrPortFrom(rig.NodeAddr(0), 2727), ListenRTP: c.Net.ListenPacket, Reconnect: true}
			where := addr.Addr().String()
			if i%3 == 0 {
				where, cfg.MaxWaitingDelay = "dynamic", 2*time.Second
			}
			if i >= districtMTAs-2 {
				cfg.Dialect = []mta.Dialect{mta.MGCP10, mta.MGCP01}[i%2]
			}
			m := rig.Must(mta.New(rig.Must(c.Net.ListenPacket(addr)), cfg))
			defer m.Close()
			for n := 1; n <= cfg.Lines; n++ {
				s := &subscriber{m.Line(n), m, len(d.phones), fmt.Sprint(5550100 + len(d.phones))}
				d.phones, c.Lines = append(d.phones, s), c.Lines+fmt.Sprintf("%s,aaln/%d@%s,%s,Line %d%s\n", s.number, n, domain, where, s.index, rest)
			}
		}
		d.learnGroups()
		d.lose(nil)
		body(d)
	})
}

func (d *district) learnGroups() {
	dir := d.TempDir()
	for name, text := range map[string]string{
		"lines.csv":   d.Lines,
		"tandem.toml": `media.address = "127.0.0.1"` + "\n" + `ncs = {listen = "127.0.0.1:2727", lines = "lines.csv", allow = ["127.0.1.0/24"]}` + "\n" + `cluster = {nats = "127.0.0.1", node = "a"}`,
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			d.Fatal(err)
		}
	}
	for _, l := range rig.Must(settings.Load(filepath.Join(dir, "tandem.toml"))).NCS.Lines {
		d.groups[l.Endpoint] = l.Group
	}
}

// lose has the datagrams that picks picks lost, or with nil none.
func (d *district) lose(picks func(from, to netip.AddrPort, data []byte) bool) {
	d.Watch(func(from, to netip.AddrPort, data []byte) bool {
		if picks != nil && picks(from, to, data) {
			return false
		}
		d.police(from, data)
		return true
	})
}

func (d *district) police(from netip.AddrPort, data []byte) {
	for text := range ncs.Split(data) {
		m, _ := ncs.Parse(text)
		c, ok := m.(*ncs.Command)
		if !ok || from.Port() != ncs.CallAgentPort || d.unpoliced.Load() || c.Params.Get(ncs.NotifiedEntity) != fmt.Sprintf("ca@[%s]:%d", from.Addr(), from.Port()) {
			continue
		}
		if owner := d.Storage.Owner(d.groups[c.Endpoint]); owner == "" || rig.NodeAddr(int(owner[0]-'a')) != from.Addr() {
			d.Errorf("%s has named itself to a line of node %q:\n%s", from, owner, text)
		}
	}
}

// three starts nodes a, b and c, each with its part of more, and lets them settle.
func (d *district) three(more ...string) (a, b, c *rig.Node) {
	d.Helper()
	for _, text := range append(more, "", "", "")[:3] {
		d.Add(text)
	}
	rig.Pass(10 * time.Second)
	d.isSettled()
	return d.Nodes[0], d.Nodes[1], d.Nodes[2]
}

func (d *district) running() []*rig.Node {
	return slices.DeleteFunc(slices.Clone(d.Nodes), func(n *rig.Node) bool { return !n.Running })
}

// agentOf returns the node that a line's MTA would notify, or nil.
func (d *district) agentOf(s *subscriber) *rig.Node {
	entity := cmp.Or(s.Status().NotifiedEntity, d.Nodes[0].Entity()) // as it is provisioned
	if i := slices.IndexFunc(d.Nodes, func(n *rig.Node) bool { return n.Entity() == entity }); i >= 0 {
		return d.Nodes[i]
	}
	return nil
}

// of returns a node's subscribers, of whom there must be a few.
func (d *district) of(n *rig.Node) []*subscriber {
	d.Helper()
	theirs := slices.DeleteFunc(slices.Clone(d.phones), func(s *subscriber) bool { return d.agentOf(s) != n })
	if len(theirs) < 2 {
		d.Fatalf("node %s has %d lines", n.Name, len(theirs))
	}
	return theirs
}

func viewOf(n *rig.Node, s *subscriber) bridge.Line {
	return n.Bridge().Lines(bridge.LineFilter{})[s.index]
}

// hasOneAgent checks that each line is served by the running node that its MTA names, and by no other.
func (d *district) hasOneAgent() {
	d.Helper()
	for _, s := range d.phones {
		agent := d.agentOf(s)
		if agent == nil || !agent.Running {
			d.Fatalf("line %s has no agent: %+v", s.number, s.Status())
		}
		for _, n := range d.running() {
			if l := viewOf(n, s); l.State.InService() != (n == agent) {
				d.Fatalf("line %s is with node %s, and node %s has it as %+v", s.number, agent.Name, n.Name, l)
			}
		}
	}
}

// isSettled checks that the groups are shared evenly, and that every node knows where each idle line is.
func (d *district) isSettled() {
	d.Helper()
	d.hasOneAgent()
	sharers := slices.DeleteFunc(d.running(), func(n *rig.Node) bool { return n.Bridge().Status().Draining })
	for _, n := range d.running() {
		for _, s := range d.phones {
			if l, status := viewOf(n, s), s.Status(); l.Node != d.agentOf(s).Name || !status.Armed || status.Connections > 0 {
				d.Fatalf("node %s has line %s as %+v, and its MTA as %+v", n.Name, s.number, l, status)
			}
		}
		for _, seen := range n.Bridge().Nodes() {
			least, shares := cluster.NumGroups/len(sharers), slices.ContainsFunc(sharers, func(n *rig.Node) bool { return n.Name == seen.Name })
			if shares && (seen.Groups < least || seen.Groups > least+1 || seen.State != cluster.Up) || !shares && seen.Groups > 0 {
				d.Fatalf("node %s sees %+v among %d that share the lines", n.Name, seen, len(sharers))
			}
		}
	}
}

// connect has one subscriber call another, who answers.
func (d *district) connect(from, to *subscriber) {
	d.Helper()
	plays(d.Rig, lift(from.Line), ncs.DialTone)
	dial(from.Line, to.number+"#")
	plays(d.Rig, to.Line, ncs.Ringing)
	lift(to.Line)
	d.talk(from, to)
}

// talk checks that each is in a call.
func (d *district) talk(parties ...*subscriber) {
	d.Helper()
	for _, s := range parties {
		if status := s.Status(); status.Connections != 1 || status.Signal != "" || viewOf(d.agentOf(s), s).State != plugin.LineInCall {
			d.Fatalf("line %s is not in its call: %+v", s.number, status)
		}
	}
}

// allWork has every line call one of another MTA.
func (d *district) allWork() {
	d.Helper()
	for i, from := range d.phones {
		to := d.phones[(i+5)%len(d.phones)]
		d.connect(from, to)
		hangUp(from.Line, to.Line)
	}
}

// via returns the proxy, which is to talk to a node.
func (d *district) via(n *rig.Node) *rig.Peer {
	d.Proxy.Server = n.SIP()
	return d.Proxy
}

// hasEachRecordOnce compares the stream with what the nodes have kept, all of which must be running.
func (d *district) hasEachRecordOnce() {
	d.Helper()
	rig.Pass(20 * time.Second)
	var kept, published []string
	for _, n := range d.Nodes {
		for _, c := range n.Records() {
			kept = append(kept, fmt.Sprint(n.Name, " ", c.ID, " ", c.Cause))
		}
	}
	for _, data := range d.Storage.Records() {
		var r struct {
			Node string
			bridge.Call
		}
		if err := json.Unmarshal(data, &r); err != nil {
			d.Fatal(err)
		}
		published = append(published, fmt.Sprint(r.Node, " ", r.ID, " ", r.Cause))
	}
	slices.Sort(kept)
	if slices.Sort(published); len(kept) == 0 || !slices.Equal(kept, published) {
		d.Fatalf("the nodes have %d records, and the stream has %d:\n%v\n%v", len(kept), len(published), kept, published)
	}
}

func alarms(n *rig.Node, text string) bool {
	return slices.ContainsFunc(n.Bridge().Status().Alarms, func(alarm string) bool { return strings.Contains(alarm, text) })
}

func (d *district) wantAlarm(n *rig.Node, text string) {
	d.Helper()
	if !alarms(n, text) || !d.Logs(text) {
		d.Fatalf("node %s has the alarms %q, and not %q", n.Name, n.Bridge().Status().Alarms, text)
	}
}
