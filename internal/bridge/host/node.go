package host

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/contract"
	"github.com/tandemgw/tandem/plugin"
)

// maxAlertInfo keeps a caller from swelling a pass.
const maxAlertInfo = 200

// A Cluster is what the host leg needs to pass calls between nodes.
type Cluster struct {
	// Node is this node's name, and Key what all of them sign their passes with.
	Node string
	Key  []byte
	// Trunk returns one of this node's, or nil.
	Trunk func(name string) call.Destination
}

// A node is another node of the cluster, which the host reaches over SIP. With a trunk, it stands for that trunk of the node.
type node struct {
	host        *Host
	name, trunk string
	sip         netip.AddrPort
}

// Node returns the way to another node's lines, or with a name to one of its trunks.
func (h *Host) Node(name string, sip netip.AddrPort, trunk string) call.Destination {
	return node{h, name, trunk, sip}
}

func (n node) String() string { return "node " + n.name }

// IsTwinOf implements [call.Twin].
func (n node) IsTwinOf(d call.Destination) bool { return d == n.host.Cluster.Trunk(n.trunk) }

// NewLeg implements [call.Destination].
func (n node) NewLeg(side *call.Side) call.Leg {
	l := n.host.newLeg()
	l.side, l.called, l.node = side, true, &n
	return l
}

// address has the host send a call to the node, with a pass that holds all that SIP may not carry exactly.
func (n node) address(setup *contract.Setup, r call.Request) {
	c := n.host.Cluster
	r.Account, r.AlertInfo = nil, fmt.Sprintf("%.*s", maxAlertInfo, r.AlertInfo)
	pass := &contract.Pass{
		From: c.Node, To: n.name, Trunk: n.trunk, Count: uint32(r.Passage.Count + 1), UnixSeconds: time.Now().Unix(), Priority: r.Priority, Setup: requestToWire(r, nil),
	}
	pass.Setup.Gate = r.Gate
	setup.Account, setup.Node, setup.Pass = nil, n.sip.String(), pass.Seal(c.Key)
}

// passedRequest takes nothing from SIP, since only the pass is signed.
func (h *Host) passedRequest(sealed string) (call.Request, error) {
	pass := contract.OpenPass(sealed, h.Cluster.Key, h.Cluster.Node)
	if pass == nil {
		return call.Request{}, plugin.CauseRejected
	}
	r, err := h.requestFromWire(pass.GetSetup())
	r.Origin, r.Passage = node{host: h, name: pass.GetFrom()}, call.Passage{From: pass.GetFrom(), Count: max(int(pass.GetCount()), 1)}
	r.Location, r.Priority = pass.GetSetup().GetLocation(), pass.GetPriority()
	if name := pass.GetTrunk(); name != "" {
		if r.Route = h.Cluster.Trunk(name); r.Route == nil {
			return r, plugin.CauseNetworkOutOfOrder // so that the sender tries its next route
		}
	}
	return r, err
}
