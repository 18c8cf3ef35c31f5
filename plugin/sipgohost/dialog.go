package sipgohost

import (
	"slices"

	"github.com/emiago/sipgo/sip"
)

const defaultMaxForwards = 70

// A party is one end of a dialog.
type party struct {
	name string // escaped
	uri  sip.Uri
	tag  string
}

func (p party) params() (params sip.HeaderParams) {
	if p.tag != "" {
		params.Add("tag", p.tag)
	}
	return params
}

// A dialog is the state of RFC 3261 12: all that it takes to build the next
// request. Until the peer has answered, it builds the first.
type dialog struct {
	host          *Host
	callID        string
	local, remote party
	localSeq      uint32
	remoteSeq     uint32
	target        sip.Uri
	routes        []sip.Uri
	// flow is where the first request went, or where the peer's last one came from.
	flow hop
	// pinned sends every request down the flow, since the peer has not answered yet.
	pinned bool
	// natted means that the peer's own idea of its address is no use to us.
	natted bool
}

func (h *Host) newDialog(local party, target sip.Uri, via hop) *dialog {
	return &dialog{host: h, callID: newToken(), local: local, remote: party{uri: target}, target: target, flow: via, pinned: true}
}

// serverDialog is 12.1.1.
func serverDialog(r *request, tag string) *dialog {
	d := &dialog{
		host: r.host, callID: r.CallID().Value(), remoteSeq: r.CSeq().SeqNo, routes: recordedRoute(r),
		local:  party{r.To().DisplayName, r.To().Address, tag},
		remote: party{r.From().DisplayName, r.From().Address, tagOf(r.From().Params)},
	}
	d.refreshFrom(r)
	return d
}

// answeredBy returns the dialog that a response to our request creates (12.1.2).
func (d *dialog) answeredBy(res *sip.Response) *dialog {
	answered := *d
	answered.remote.tag, answered.routes, answered.pinned = tagOf(res.To().Params), recordedRoute(res), false
	slices.Reverse(answered.routes)
	answered.refreshTarget(res.Contact())
	return &answered
}

func recordedRoute(m message) (routes []sip.Uri) {
	for _, header := range m.GetHeaders("Record-Route") {
		if route, ok := header.(*sip.RecordRouteHeader); ok {
			routes = append(routes, route.Address)
		}
	}
	return routes
}

func (d *dialog) refreshTarget(contact *sip.ContactHeader) {
	if contact != nil && contact.Address.Host != "" && !contact.Address.Wildcard {
		d.target = *contact.Address.Clone()
		d.target.Headers = nil
	}
}

// refreshFrom takes the target of a request that has succeeded (12.2.2), and notes the way that it came.
func (d *dialog) refreshFrom(r *request) {
	d.refreshTarget(r.Contact())
	d.flow = hop{transport(r.Transport()), r.MessageData.Source(), r.source()}
	direct := len(r.GetHeaders("Via")) == 1 && len(d.routes) == 0
	sentBy := hostAddr(r.Via().Host)
	d.natted = direct && sentBy.IsValid() && sentBy != r.source()
}

// nextHop keeps to a connection that is open to the same peer, as WebSocket clients and NATs need.
func (d *dialog) nextHop(uri sip.Uri) hop {
	next := hopOf(uri)
	keep := d.natted
	if d.flow.transport != udp {
		samePeer := d.natted || next.addr == d.flow.addr || !next.addr.IsValid()
		keep = samePeer && (d.host.connected(d.flow.transport, d.flow.hostPort) || !hostIsAddr(d.flow))
	}
	if d.pinned || keep {
		return d.flow
	}
	return next
}

// hostIsAddr is false for a flow that we opened by name. sipgo files that under an address that we never see.
func hostIsAddr(h hop) bool {
	host, _, _ := sip.ParseAddr(h.hostPort)
	return hostAddr(host).IsValid()
}

// request builds the next request (12.2.1.1).
func (d *dialog) request(method sip.RequestMethod, extra ...sip.Header) *sip.Request {
	d.localSeq++
	return d.numbered(method, d.localSeq, extra...)
}

func (d *dialog) numbered(method sip.RequestMethod, seq uint32, extra ...sip.Header) *sip.Request {
	target, routes, next := d.target, d.routes, d.target
	if len(routes) > 0 {
		next = routes[0]
		if _, loose := param(next.UriParams, "lr"); !loose { // a strict router wants to be the Request-URI
			target, routes = next, append(slices.Clone(routes[1:]), d.target)
		}
	}
	req := sip.NewRequest(method, *target.Clone())
	for _, route := range routes {
		req.AppendHeader(&sip.RouteHeader{Address: route})
	}
	hops, callID := sip.MaxForwardsHeader(defaultMaxForwards), sip.CallIDHeader(d.callID)
	req.AppendHeader(&hops)
	req.AppendHeader(&sip.FromHeader{DisplayName: d.local.name, Address: d.local.uri, Params: d.local.params()})
	req.AppendHeader(&sip.ToHeader{DisplayName: d.remote.name, Address: d.remote.uri, Params: d.remote.params()})
	req.AppendHeader(&callID)
	req.AppendHeader(&sip.CSeqHeader{SeqNo: seq, MethodName: method})
	for _, header := range extra {
		req.AppendHeader(header)
	}
	d.host.aim(req, d.nextHop(next))
	return req
}

// contact is ours, for the transport that the dialog came by.
func (d *dialog) contact() *sip.ContactHeader {
	user, _ := parameters(d.local.uri.User)
	contact := d.host.address.contact(user, d.flow.transport)
	if d.flow.transport == tls && (d.target.IsEncrypted() || d.local.uri.IsEncrypted()) { // RFC 3261 8.1.1.8, 12.1.1
		contact.Address.Scheme, contact.Address.UriParams = "sips", nil
	}
	return contact
}
