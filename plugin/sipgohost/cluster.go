package sipgohost

import (
	"net/netip"
	"time"

	"github.com/emiago/sipgo/sip"
)

const (
	// passHeader carries [plugin.Setup.Pass] between the nodes of a cluster.
	passHeader = "Tandem-Pass"
	// nodePatience is how long another node has for its 100. The gateway then tries its next route.
	nodePatience = 2 * time.Second
)

// passOf returns "" unless the INVITE is one that another node has passed to this one.
func (h *Host) passOf(r *request) string {
	if pass := value(r, passHeader); pass != "" && h.gateway.AcceptsPass(pass) {
		return pass
	}
	return ""
}

func nodeAt(addr netip.AddrPort) proxy {
	uri, _ := parseHost(addr.String())
	return proxy{hop{udp, addr.String(), addr.Addr()}, uri}
}

// awaitNode gives up on a node that is silent.
func (a *attempt) awaitNode() {
	a.timer.Start(a.s.after, nodePatience, func() {
		o := a.outgoing
		a.abandon() // a node that comes back must not ring for a call that has gone elsewhere
		a.cancel(o.s.causeOfCancel())
		o.fail(assumed(sip.StatusServiceUnavailable))
	})
}
