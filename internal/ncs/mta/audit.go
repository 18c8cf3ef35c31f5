package mta

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/tandemgw/tandem/ncs"
)

// maxResponse is the datagram that every call agent takes (7.5.3), and maxCommand the largest that is read.
const (
	maxResponse = 4000
	maxCommand  = 65507
)

// audited returns the plan that answers an audit, if the answer fits a datagram.
func audited(r ncs.Response) (plan, error) {
	r.Code, r.ID = ncs.CodeOK, ncs.MaxTransactionID
	if text, _ := r.AppendText(nil); len(text) > maxResponse {
		return plan{}, refuse(ncs.CodeResponseTooLarge, "the answer has %d octets", len(text))
	}
	return answer(r), nil
}

// list answers an AUEP for a wildcard with a page of names (6.3.8.1).
func (m *MTA) list(c *ncs.Command, lines []*Line) (plan, error) {
	if c.Params.Get(ncs.RequestedInfo) != "" {
		return plan{}, refuse(ncs.CodeProtocolError, "a wildcard takes no F:")
	}
	page := lines
	if text, ok := c.Params.Lookup(ncs.SpecificEndpointID); ok {
		if !strings.Contains(text, "@") { // Table 8
			text += "@" + m.all.Domain()
		}
		last, _ := ncs.ParseEndpoint(text)
		i := slices.Index(lines, m.byName[last])
		if i < 0 {
			return plan{}, refuse(ncs.CodeUnknownEndpoint, "Z: is not one of the endpoints")
		}
		page = lines[i+1:]
	}
	left := len(page)
	if text, ok := c.Params.Lookup(ncs.MaxEndpointIDs); ok {
		most, err := strconv.ParseUint(text, 10, 64)
		if err != nil {
			return plan{}, refuse(ncs.CodeProtocolError, "ZM: is not a number")
		}
		page = page[:min(most, uint64(left))]
	}
	var r ncs.Response
	for _, l := range page {
		r.Params.Add(ncs.SpecificEndpointID, l.name.String())
	}
	if len(page) < left {
		r.Params.Add(ncs.NumEndpoints, strconv.Itoa(len(lines)))
	}
	return audited(r)
}

// audit answers an AUEP for one line. An item that is not known is left out (6.3.8.1).
func (l *Line) audit(c *ncs.Command) (plan, error) {
	if has(c, ncs.SpecificEndpointID, ncs.MaxEndpointIDs) {
		return plan{}, refuse(ncs.CodeProtocolError, "Z: and ZM: need a wildcard")
	}
	items, err := ncs.ParseInfo(c.Params.Get(ncs.RequestedInfo))
	if err != nil {
		return plan{}, err
	}
	var r ncs.Response
	for _, item := range items {
		if item == ncs.Capabilities {
			r.Params = append(r.Params, l.mta.capabilities()...)
		} else if value, ok := l.item(item); ok {
			r.Params.Add(item, value)
		}
	}
	return audited(r)
}

func (l *Line) item(name ncs.ParamName) (value string, known bool) {
	d := l.mta.dialect
	switch name {
	case ncs.RequestedEvents:
		return d.withPersistent(l.request.events), true
	case ncs.DetectEvents:
		return d.withPersistent(l.detects), true
	case ncs.SignalRequests:
		return l.activeSignals(), true
	case ncs.ObservedEvents:
		return l.observedEvents(), true
	case ncs.EventStates:
		return l.hookState().String(), true
	case ncs.DigitMap:
		return cmp.Or(l.digitMap, &digitMap{}).text, true
	case ncs.RequestID:
		return cmp.Or(l.request.id, "0"), true
	case ncs.QuarantineHandling:
		return l.request.quarantine.String(), !d.isNCS() // Table 18
	case ncs.NotifiedEntity:
		return l.agent.entity.String(), true
	case ncs.ConnectionID:
		return strings.Join(l.connectionIDs(), ","), true
	case ncs.ReasonCode:
		return l.reason.String(), true
	case ncs.MaxDatagram:
		return strconv.Itoa(maxCommand), true
	case ncs.VersionSupported:
		var versions []string
		for _, v := range slices.Backward(d.versions) {
			versions = append(versions, string(v))
		}
		return strings.Join(versions, ", "), d.isNCS()
	}
	return "", false
}

func (l *Line) hookState() ncs.Event {
	name := ncs.OnHook
	switch japanese := l.mta.cfg.Dialect == Japanese; {
	case japanese && l.offHook:
		name = ncs.JapaneseCalling
	case japanese:
		name = ncs.JapaneseDisconnect
	case l.offHook:
		name = ncs.OffHook
	}
	return l.mta.dialect.spell(ncs.Event{Package: l.mta.dialect.packages[0].name, Name: name})
}

// withPersistent returns a list, and after it the persistent events that it lacks.
func (d *dialect) withPersistent(list []wanted) string {
	var all []ncs.Event
	for _, w := range list {
		all = append(all, d.spell(w.Event))
	}
	line := d.packages[0]
	for _, name := range slices.Sorted(maps.Keys(line.events)) {
		w := wanted{Event: ncs.Event{Package: line.name, Name: name}, names: []ncs.EventName{name}}
		if line.events[name].persistent && !slices.ContainsFunc(list, w.overlaps) {
			all = append(all, d.spell(w.Event))
		}
	}
	return ncs.FormatEvents(all...)
}

func (l *Line) activeSignals() string {
	var list []ncs.Event
	for _, s := range l.playing {
		if s.kind.timesOut {
			list = append(list, s.Event)
		}
	}
	if l.phone.Lamp {
		list = append(list, ncs.Event{Package: ncs.PackageLine, Name: ncs.MessageLamp, Args: []string{"+"}})
	}
	if l.steady != nil {
		list = append(list, *l.steady)
	}
	if s := l.meter.regular; s != nil {
		list = append(list, s.Event)
	}
	for i, e := range list {
		list[i] = l.mta.dialect.spell(e)
	}
	return ncs.FormatEvents(list...)
}

func (m *MTA) capabilities() ncs.Params {
	c := ncs.Capability{Modes: m.dialect.modes}
	c.Period, c.EchoCancellation, c.SilenceSuppression = ncs.Range{Min: slices.Min(periods), Max: slices.Max(periods)}, ncs.On, ncs.On
	for _, approved := range m.approve(ncs.Options{}) {
		c.Codecs = append(c.Codecs, string(approved.codec))
	}
	for _, p := range m.dialect.packages {
		c.Packages = append(c.Packages, p.name)
	}
	if m.dialect.isNCS() {
		c.DQoS, c.RTPSuites, c.RTCPSuites = true, []ncs.CipherSuite{ncs.NullRTPSuite}, []ncs.CipherSuite{ncs.NullRTCPSuite}
	}
	if m.cfg.Dialect != MGCP01 {
		return ncs.Params{{Name: ncs.Capabilities, Value: c.String()}}
	}
	var modes []string
	for _, mode := range c.Modes {
		modes = append(modes, string(mode))
	}
	c.Modes = nil
	return ncs.Params{{Name: ncs.LocalConnectionOptions, Value: c.String()}, {Name: ncs.ConnectionMode, Value: strings.Join(modes, ", ")}}
}

// auditConnection answers an AUCX (6.3.8.2).
func (l *Line) auditConnection(c *ncs.Command) (plan, error) {
	conn, err := l.find(c)
	if err != nil {
		return plan{}, err
	}
	items, err := ncs.ParseInfo(c.Params.Get(ncs.RequestedInfo))
	if err != nil {
		return plan{}, err
	}
	values := map[ncs.ParamName]string{
		ncs.CallID: conn.callID, ncs.NotifiedEntity: l.agent.entity.String(), ncs.LocalConnectionOptions: conn.options,
		ncs.ConnectionMode: string(conn.mode), ncs.ConnectionParameters: conn.statistics().String(),
	}
	var r ncs.Response
	for _, item := range items {
		if value, ok := values[item]; ok {
			r.Params.Add(item, value)
		}
	}
	var descriptors [][]byte
	if slices.Contains(items, ncs.LocalDescriptor) {
		descriptors = append(descriptors, conn.local)
	}
	if slices.Contains(items, ncs.RemoteDescriptor) {
		descriptors = append(descriptors, conn.remoteText)
	}
	r.SDP = ncs.JoinDescriptors(descriptors...)
	return audited(r)
}
