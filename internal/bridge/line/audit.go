package line

import (
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/ncs"
)

const (
	// maxStrays is more connections than an endpoint can have.
	maxStrays = 16
	// An MTA's endpoints are listed a page at a time, which keeps each response within one datagram.
	endpointsPerPage = 50
	maxPages         = 400
)

// tidy sends what can wait until the line needs nothing else.
func (l *line) tidy() {
	switch {
	case len(l.strays) > 0 && l.mustAsk():
		l.audit()
	case len(l.strays) > 0 && l.lacks&connectionAudit == 0:
		l.auditConnection(l.strays[0])
	case len(l.strays) > 0 && !l.hasCall():
		l.deleteAll()
	case l.auditDue:
		l.audit()
	case !l.device.listed && l.reach == reachable && l.profile().isNCS():
		l.device.listed = true
		l.device.list("", nil, 0)
	}
}

// audit compares the MTA's connections with ours, and the first time learns what it can do (6.3.8.1).
func (l *line) audit() {
	c, info := newCommand(ncs.AuditEndpoint), []ncs.ParamName{ncs.ConnectionID}
	// Dial tone must not wait for the long response, which may be what has been lost.
	postponed := l.capable == nil && l.suspect && (l.offHook || l.failures > 0)
	learns := l.capable == nil && !postponed && c.may(l, capabilityAudit)
	if learns {
		info = append(info, ncs.Capabilities)
	}
	c.Params.Add(ncs.RequestedInfo, ncs.FormatInfo(append(info, l.tenureInfo(c)...)...))
	c.yields = !l.suspect && !l.mustAsk()
	l.send(c, func(r *ncs.Response) {
		if r.Code.IsTransient() && l.refusals < maxRefusals/2 || !l.keeps(r.Params) {
			return
		}
		l.suspect, l.auditDue = false, postponed
		if !r.Code.IsSuccess() { // an MTA that will not say may still work, and a request finds that out
			l.armed = request{}
			return
		}
		if c.yields && l.phase == idle && !l.profile().isNCS() { // it need not say that it has lost a Notify, or its request
			l.rearm()
		}
		if learns {
			l.capable = l.agent.capabilitiesOf(r.Params)
		}
		if _, told := r.Params.Lookup(ncs.ConnectionID); told {
			l.compare(r.Params.List(ncs.ConnectionID))
		}
	})
}

func (l *line) compare(ids []string) {
	take := func(c *connection) (found bool) {
		n := len(ids)
		ids = slices.DeleteFunc(ids, func(id string) bool { return strings.EqualFold(id, c.id) })
		return len(ids) < n
	}
	for _, g := range l.legs() {
		if g.connected() && !take(g.conn) {
			g.conn.lost(errors.New("the MTA no longer has the connection"))
		}
	}
	if l.looped != nil {
		take(&l.looped.connection)
	}
	l.doomed = slices.DeleteFunc(l.doomed, func(c *connection) bool { return !take(c) })
	l.strays = nil
	for _, id := range ids[:min(len(ids), maxStrays)] {
		l.strays = append(l.strays, strings.Clone(id))
	}
}

// codecAliases are names that gateways use in their capabilities.
var codecAliases = strings.NewReplacer("G.711U", "PCMU", "G.711A", "PCMA", "G.729A", "G729", "G729A", "G729", ".", "")

func (a *Agent) capabilitiesOf(params ncs.Params) *capabilities {
	var can capabilities
	var has []media.Codec
	for _, set := range ncs.ParseCapabilities(params) {
		can.fax = can.fax || slices.Contains(set.Packages, ncs.PackageFax)
		for _, name := range set.Codecs {
			codec, _ := media.ParseCodec(codecAliases.Replace(strings.ToUpper(name)))
			has = append(has, codec)
		}
	}
	can.codecs = slices.DeleteFunc(slices.Clone(a.Codecs), func(c media.Codec) bool { return !c.IsVoice() || !slices.Contains(has, c) })
	i := slices.IndexFunc(a.capabilities, func(met *capabilities) bool { return met.fax == can.fax && slices.Equal(met.codecs, can.codecs) })
	if i < 0 {
		i, a.capabilities = len(a.capabilities), append(a.capabilities, new(can))
	}
	return a.capabilities[i]
}

// auditConnection learns which call a stale connection is of, without which it cannot be deleted on its own (6.3.5).
func (l *line) auditConnection(id string) {
	c := newCommand(ncs.AuditConnection)
	c.Params.Add(ncs.ConnectionID, id)
	c.Params.Add(ncs.RequestedInfo, ncs.FormatInfo(ncs.CallID))
	c.yields, c.uses = true, connectionAudit
	l.send(c, func(r *ncs.Response) {
		callID := r.Params.Get(ncs.CallID)
		if r.Code != ncs.CodeUnknownConnection && callID == "" {
			l.lacks |= connectionAudit
			return
		}
		if l.strays = slices.DeleteFunc(l.strays, func(stray string) bool { return stray == id }); callID == "" {
			return
		}
		l.agent.Log.Info("deleting a stale connection", "line", string(l.Number), "connection", id, "call", callID)
		del := newCommand(ncs.DeleteConnection)
		del.Params = ncs.Params{{Name: ncs.CallID, Value: callID}, {Name: ncs.ConnectionID, Value: id}}
		l.send(del, func(*ncs.Response) {})
	})
}

// deleteAll deletes every connection of the endpoint (6.3.7).
func (l *line) deleteAll() {
	l.strays = nil
	l.send(newCommand(ncs.DeleteConnection), func(*ncs.Response) {})
}

// list pages through the MTA's endpoints (6.3.8.1), to tell the operator of a line that names none of them.
func (d *device) list(after string, has map[ncs.Endpoint]bool, page int) {
	c := &ncs.Command{Verb: ncs.AuditEndpoint, Endpoint: ncs.MustParseEndpoint("*@" + d.domain)}
	if after != "" {
		c.Params.Add(ncs.SpecificEndpointID, after)
	} else {
		has = map[ncs.Endpoint]bool{}
	}
	c.Params.Add(ncs.MaxEndpointIDs, strconv.Itoa(endpointsPerPage))
	d.agent.layer.Send(&d.peer, c, func(r *ncs.Response, err error) {
		if err != nil || !r.Code.IsSuccess() {
			return
		}
		known, names := len(has), r.Params.List(ncs.SpecificEndpointID)
		for _, name := range names[:min(len(names), 2*endpointsPerPage)] {
			if e, err := ncs.ParseEndpoint(strings.Clone(name)); err == nil {
				has[e], after = true, e.String()
			}
		}
		switch total, _ := strconv.Atoi(r.Params.Get(ncs.NumEndpoints)); {
		case len(has) == known || page == maxPages:
		case len(has) < total:
			d.list(after, has, page+1)
		default:
			for _, l := range d.lines {
				if !has[l.Endpoint] {
					d.agent.Log.Warn("the MTA has no such endpoint", "line", string(l.Number), "endpoint", l.Endpoint.String(), "endpoints", len(has), "last", after)
				}
			}
		}
	})
}
