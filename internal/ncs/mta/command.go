package mta

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/tandemgw/tandem/ncs"
)

// refuse returns an error of the codec's type, which carries the code to answer with.
func refuse(code ncs.Code, format string, args ...any) error {
	return &ncs.ParseError{Code: code, Reason: fmt.Sprintf(format, args...)}
}

// requestParams make up a NotificationRequest, apart from its id.
var requestParams = []ncs.ParamName{ncs.RequestedEvents, ncs.SignalRequests, ncs.DigitMap, ncs.QuarantineHandling, ncs.DetectEvents}

func withRequest(names ...ncs.ParamName) []ncs.ParamName {
	return slices.Concat(names, requestParams, []ncs.ParamName{ncs.RequestID, ncs.NotifiedEntity})
}

// forms is Table 9, for the commands that an MTA takes.
var forms = map[ncs.Verb]struct{ mandatory, optional []ncs.ParamName }{
	ncs.CreateConnection:    {[]ncs.ParamName{ncs.CallID, ncs.ConnectionMode}, withRequest(ncs.LocalConnectionOptions)},
	ncs.ModifyConnection:    {[]ncs.ParamName{ncs.CallID, ncs.ConnectionID}, withRequest(ncs.LocalConnectionOptions, ncs.ConnectionMode)},
	ncs.DeleteConnection:    {nil, withRequest(ncs.CallID, ncs.ConnectionID, ncs.ReasonCode, ncs.ConnectionParameters)},
	ncs.NotificationRequest: {[]ncs.ParamName{ncs.RequestID}, withRequest()},
	ncs.AuditEndpoint:       {nil, []ncs.ParamName{ncs.RequestedInfo, ncs.SpecificEndpointID, ncs.MaxEndpointIDs}},
	ncs.AuditConnection:     {[]ncs.ParamName{ncs.ConnectionID}, []ncs.ParamName{ncs.RequestedInfo}},
}

func has(c *ncs.Command, names ...ncs.ParamName) bool {
	return slices.ContainsFunc(c.Params, func(p ncs.Param) bool { return slices.Contains(names, p.Name) })
}

func isHex(id string) bool {
	return id != "" && len(id) <= 32 && strings.Trim(id, "0123456789abcdefABCDEF") == ""
}

// checkForm finds the faults that depend on no state.
func (d *dialect) checkForm(c *ncs.Command) error {
	form, ok := forms[c.Verb]
	switch {
	case !slices.Contains(d.versions, c.Version):
		return refuse(ncs.CodeIncompatibleVersion, "this is %s", d.versions[0])
	case !ok:
		return refuse(ncs.CodeProtocolError, "%s is for call agents", c.Verb)
	case c.SDP != nil && c.Verb != ncs.CreateConnection && c.Verb != ncs.ModifyConnection:
		return refuse(ncs.CodeProtocolError, "%s takes no session description", c.Verb)
	case d.isNCS() && c.Verb == ncs.CreateConnection && !has(c, ncs.LocalConnectionOptions):
		return refuse(ncs.CodeProtocolError, "L: is missing")
	case has(c, requestParams...) && !has(c, ncs.RequestID):
		return refuse(ncs.CodeProtocolError, "a request needs X:")
	}
	for _, name := range form.mandatory {
		if !has(c, name) {
			return refuse(ncs.CodeProtocolError, "%s: is missing", name)
		}
	}
	for _, p := range c.Params {
		switch {
		case p.Name == ncs.ResponseAck || strings.HasPrefix(string(p.Name), "X-"):
		case !slices.Contains(form.mandatory, p.Name) && !slices.Contains(form.optional, p.Name), p.Name == ncs.MaxEndpointIDs && !d.isNCS():
			return refuse(ncs.CodeProtocolError, "%s takes no %.20s:", c.Verb, p.Name)
		case len(c.Params.All(p.Name)) > 1:
			return refuse(ncs.CodeProtocolError, "%s: is given twice", p.Name)
		case (p.Name == ncs.CallID || p.Name == ncs.ConnectionID || p.Name == ncs.RequestID) && !isHex(p.Value):
			return refuse(ncs.CodeProtocolError, "%s: is not 1 to 32 hexadecimal digits", p.Name)
		}
	}
	return nil
}

// A plan is a command that has been found good, and has changed nothing yet (6.4.3.3).
type plan struct {
	// run carries it out, apart from its request. If it fails, it too has changed nothing.
	run func() (ncs.Response, error)
	// current is the connection that $ stands for, as the command will leave it.
	current *connection
	doomed  func(*connection) bool
}

func answer(r ncs.Response) plan {
	return plan{run: func() (ncs.Response, error) { return r, nil }}
}

func (m *MTA) handle(from netip.AddrPort, c *ncs.Command, reply func(ncs.Response)) {
	lines := m.linesOf(c.Endpoint)
	r, req, err := m.execute(from, c, lines)
	if fault, ok := errors.AsType[*ncs.ParseError](err); ok {
		r = ncs.Response{Code: fault.Code, Comment: fault.Reason}
	}
	m.count(c, r)
	// An RSIP that is owed goes in front of the response (6.4.3.5, 6.4.3.6).
	if len(lines) > 0 {
		m.restart.spokenTo()
	}
	for _, l := range lines {
		l.disconnected.spokenTo()
	}
	reply(r)
	for _, l := range lines {
		if req != nil {
			l.apply(req)
		}
		l.publish()
	}
}

// linesOf returns the lines that a name stands for. Of "any of", that is the first with no connection (6.3.3).
func (m *MTA) linesOf(name ncs.Endpoint) (lines []*Line) {
	if l := m.byName[name]; l != nil || !name.IsWildcard() {
		return slices.DeleteFunc([]*Line{l}, func(l *Line) bool { return l == nil })
	}
	for _, l := range m.lines {
		if name.Covers(l.name) {
			lines = append(lines, l)
		} else if len(l.connections) == 0 && name.Admits(l.name) {
			return []*Line{l}
		}
	}
	return lines
}

// execute runs a command, and returns the request in it for the caller to apply after the response.
func (m *MTA) execute(from netip.AddrPort, c *ncs.Command, lines []*Line) (r ncs.Response, req *request, err error) {
	p, err := m.plan(c, lines)
	if err != nil {
		return r, nil, err
	}
	if has(c, ncs.RequestID) {
		if req, err = lines[0].parseRequest(c, p); err != nil {
			return r, nil, err
		}
	}
	var entity ncs.Entity
	if text := c.Params.Get(ncs.NotifiedEntity); text != "" {
		if entity, err = ncs.ParseEntity(text); err != nil {
			return r, nil, err
		}
	}
	if r, err = p.run(); err != nil {
		return r, nil, err
	}
	if has(c, ncs.NotifiedEntity) {
		redirect(lines, m.agentFor(entity, from))
	}
	return r, req, nil
}

func (m *MTA) plan(c *ncs.Command, lines []*Line) (plan, error) {
	if err := m.dialect.checkForm(c); err != nil {
		return plan{}, err
	}
	anyOf, isAudit := c.Endpoint.IsAnyOf(), c.Verb == ncs.AuditEndpoint || c.Verb == ncs.AuditConnection
	switch {
	case anyOf && c.Verb != ncs.CreateConnection:
		return plan{}, refuse(ncs.CodeProtocolError, "only CRCX takes the wildcard $")
	case len(lines) == 0 && anyOf && c.Endpoint.Admits(m.lines[0].name):
		return plan{}, refuse(ncs.CodeNoResources, "no line is free")
	case len(lines) == 0:
		return plan{}, refuse(ncs.CodeUnknownEndpoint, "no such endpoint")
	case m.unavailable != 0 && !isAudit:
		return plan{}, refuse(m.unavailable, "out of service")
	case c.Endpoint.IsWildcard() && !anyOf:
		return m.planForAll(c, lines)
	}
	switch l := lines[0]; c.Verb {
	case ncs.CreateConnection:
		return l.planCreate(c)
	case ncs.ModifyConnection:
		return l.planModify(c)
	case ncs.DeleteConnection:
		return planDelete(c, lines)
	case ncs.AuditEndpoint:
		return l.audit(c)
	case ncs.AuditConnection:
		return l.auditConnection(c)
	}
	return answer(ncs.Response{Code: ncs.CodeOK}), nil
}

// planForAll takes a command for an "all of" wildcard.
func (m *MTA) planForAll(c *ncs.Command, lines []*Line) (plan, error) {
	switch {
	case c.Verb == ncs.AuditEndpoint:
		return m.list(c, lines)
	case c.Verb == ncs.DeleteConnection && !has(c, ncs.ConnectionID, ncs.RequestID): // 6.3.7
		return planDelete(c, lines)
	case c.Verb != ncs.NotificationRequest || m.cfg.Dialect == MGCP01:
		return plan{}, refuse(ncs.CodeProtocolError, "this %s needs the name of one endpoint", c.Verb)
	}
	for _, name := range requestParams {
		if name != ncs.QuarantineHandling && c.Params.Get(name) != "" { // 6.3.1
			return plan{}, refuse(ncs.CodeUnsupportedWildcard, "a request for several endpoints must be empty")
		}
	}
	return answer(ncs.Response{Code: ncs.CodeOK}), nil
}
