package rig

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/tandemgw/tandem/internal/contract"
	"github.com/tandemgw/tandem/plugin"
)

// nodeSettings has no address that does not follow from the node's own.
const nodeSettings = `state = "state"
%[3]s
[ncs]
listen = "%[1]s:2727"
lines = "lines.csv"
allow = ["127.0.1.0/24"]
keep_alive = "30s"
[media]
address = "127.0.0.1"
timeout = "0s"
[cluster]
nats = ["nats://127.0.0.1:4222"]
node = "%[2]s"
sip = "%[1]s:5060"
`

// A Cluster is any number of whole products on one network, with a [Storage] between them. Its Rig has only the peers.
type Cluster struct {
	*Rig
	Storage *Storage
	// Lines is the lines.csv of the nodes that are started from now on.
	Lines string
	Nodes []*Node

	mu       sync.Mutex
	isolated map[netip.Addr]bool
	refusals map[string]bool // those of SIP that have been delivered
	watch    func(from, to netip.AddrPort, data []byte) bool
}

// A Node is one product of a cluster. Its Rig has no peers.
type Node struct {
	*Rig
	Name string
	Addr netip.Addr
	// Running is false once it has been stopped or killed.
	Running bool

	cluster *Cluster
}

// RunCluster runs body under fake time, with no node started yet. The seed decides the storage's delays and faults.
func RunCluster(t *testing.T, seed uint64, body func(*Cluster)) {
	t.Helper()
	inBubble(t, Options{}, func(r *Rig) {
		c := &Cluster{
			Rig: r, isolated: map[netip.Addr]bool{}, refusals: map[string]bool{},
			Storage: &Storage{cut: map[string]bool{}, ledger: map[string]message{}, random: rand.New(rand.NewPCG(seed, 1))},
		}
		r.Proxy = r.NewPeer(ProxyAddr)
		r.Net.Filter(c.delivers)
		defer func() {
			for _, n := range c.Nodes {
				n.Stop()
			}
		}()
		body(c)
	})
}

func (c *Cluster) delivers(from, to netip.AddrPort, data []byte) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.isolated[from.Addr()] || c.isolated[to.Addr()] || c.refusals[string(data)] || c.watch != nil && !c.watch(from, to, data) {
		return false
	}
	// On a repeated refusal sipgo sleeps with a mutex held, and a second repeat would wait for that and so stop fake time.
	if status, isResponse := bytes.CutPrefix(data, []byte("SIP/2.0 ")); isResponse && status[0] >= '3' {
		c.refusals[string(data)] = true
	}
	return true
}

// Watch is [memnet.Network.Filter] for what is not lost to a node's isolation. It sees one datagram at a time.
func (c *Cluster) Watch(deliver func(from, to netip.AddrPort, data []byte) bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.watch = deliver
}

// NodeAddr is the address of the nth node to be added, counted from 0.
func NodeAddr(n int) netip.Addr { return netip.AddrFrom4([4]byte{127, 0, 2, byte(1 + n)}) }

// Add starts a node, named a, b and so on. more is the start of its settings, such as its trunks.
func (c *Cluster) Add(more string) *Node {
	n := &Node{Name: string(rune('a' + len(c.Nodes))), Addr: NodeAddr(len(c.Nodes)), cluster: c}
	n.Rig = &Rig{T: c.T, Net: c.Net, engine: c.engine, dir: c.TempDir(), logger: c.logger.With("at", n.Name), bus: bus{c.Storage, n.Name}}
	n.WriteFile("tandem.toml", fmt.Sprintf(nodeSettings, n.Addr, n.Name, more))
	n.WriteFile("lines.csv", c.Lines)
	c.Nodes = append(c.Nodes, n)
	n.Start()
	return n
}

// SIP is where the node takes calls.
func (n *Node) SIP() netip.AddrPort { return netip.AddrPortFrom(n.Addr, SIPAddr.Port()) }

// NCS is where the node hears from MTAs.
func (n *Node) NCS() netip.AddrPort { return netip.AddrPortFrom(n.Addr, AgentAddr.Port()) }

// Entity is its notified entity.
func (n *Node) Entity() string { return fmt.Sprintf("ca@[%s]:%d", n.Addr, AgentAddr.Port()) }

// Start starts a node that is not running, with the state that it had.
func (n *Node) Start() {
	options := plugin.Options{Settings: filepath.Join(n.dir, "tandem.toml"), Logger: n.logger}
	n.Downtime, n.Running = 50*time.Millisecond, true
	n.Gateway = Must(plugin.Load(contract.WithLauncher(context.Background(), n.launch), options))
	n.startSIP(n.SIP(), Options{})
	n.closers = append(n.closers, n.Gateway.Close)
}

// Stop stops it in good order.
func (n *Node) Stop() {
	for _, closer := range slices.Backward(n.closers) {
		closer()
	}
	n.closers, n.Running = nil, false
}

// Kill stops it with no word to anyone.
func (n *Node) Kill() {
	n.Isolate(true)
	n.Crash()
	n.Stop()
	n.Isolate(false)
}

// Isolate cuts it off from the storage and from every datagram, or heals it.
func (n *Node) Isolate(isolated bool) {
	c := n.cluster
	c.Storage.Cut(n.Name, isolated)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.isolated[n.Addr] = isolated
}
