package line

import (
	"cmp"
	"maps"
	"net/netip"
	"reflect"
	"slices"

	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/netaddr"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/plugin"
)

// Load makes the lines those of the settings, and routes their numbers. A line is
// its endpoint: whatever else has changed, its calls go on. One that has gone, or
// is to be redirected, takes no more calls, and leaves when its last has ended.
func (a *Agent) Load(s *settings.Settings) (added, removed int) {
	renamed := a.NCS != nil && a.NCS.Name != s.NCS.Name
	retimed := a.NCS != nil && a.NCS.KeepAlive != s.NCS.KeepAlive
	recoded := !slices.Equal(a.Codecs, s.Media.Codecs)
	a.NCS, a.Emergency, a.Codecs = s.NCS, &s.Emergency, s.Media.Codecs
	gone, devices := a.byEndpoint, make(map[deviceKey]*device, len(s.NCS.Lines))
	for _, l := range gone {
		if l.device.lines = nil; l.device.isAllowed() {
			devices[l.device.deviceKey] = l.device
		}
	}
	before, count := a.Lines(), len(s.NCS.Lines)
	a.lines, a.byNumber, a.byEndpoint = make([]*line, 0, count), make(map[dialplan.Key]*line, count), make(map[ncs.Endpoint]*line, count)
	a.byDomain, a.byGroup = make(map[string]*domain, count), map[string][]*line{}
	if a.cluster == nil {
		a.waking.expect(count - len(gone))
	}
	for i := range s.NCS.Lines {
		cfg := &s.NCS.Lines[i]
		l := gone[cfg.Endpoint]
		if delete(gone, cfg.Endpoint); l == nil {
			l = &line{Line: cfg, agent: a, suspect: true, leaving: true, published: plugin.LineUnknown}
			if added++; !l.isShared() { // or its lease decides
				a.waking.add(l)
			}
		}
		l.take(cfg)
		l.moveTo(deviceKey{cfg.Endpoint.Domain(), cfg.Address}, devices)
		if recoded {
			l.capable = nil
		}
		if renamed && l.phase == idle {
			l.armed = request{}
			a.waking.add(l)
		}
		if retimed && a.NCS.KeepAlive == 0 && l.reach == unreachable { // it may have been left to the keep-alive
			a.retrying.add(l)
		}
		a.list(l)
	}
	for l := range maps.Values(gone) {
		if a.index(l); !l.leaving {
			removed++
			a.states[l.published]--
			l.leaving = true
			l.changed()
		}
	}
	for _, was := range before {
		if a.byNumber[a.Switch.Plan.Key(was.Number)] == nil {
			a.Changed(Status{Line: was.Line, State: plugin.LineRemoved})
		}
	}
	if a.regroup(); a.cluster == nil {
		a.learnt = nil
	}
	a.publishNames()
	if retimed || len(a.lines) == 0 || !a.auditing.Running() { // or else frequent reloads would keep the last lines from their turn
		a.keepAlive(0)
	}
	return added, removed
}

// isAllowed is false of a dynamic MTA that is, or is about to move, where [ncs] allow no longer lets it be.
func (d *device) isAllowed() bool {
	outside := func(addr netip.AddrPort) bool { return !netaddr.Within(d.agent.NCS.Allow, addr.Addr()) }
	return !d.Dynamic || !slices.ContainsFunc(d.peer.Addrs, outside) && (d.claimant == nil || !outside(*d.claimant))
}

// take gives the line its row of the file.
func (l *line) take(cfg *settings.Line) {
	a, old, oldKey := l.agent, l.Line, l.key()
	if l.Line, l.redirected = cfg, nil; cfg.Redirect != old.Redirect {
		l.handedOver, l.suspect = false, true
		l.changed()
	}
	if cfg.Redirect != "" && l.hasCall() {
		meanwhile := *cfg
		meanwhile.Redirect = ""
		l.Line, l.redirected = &meanwhile, cfg
	}
	renumbered := l.key() != oldKey
	if renumbered || l.leaving {
		l.recall()
	}
	if renumbered {
		if l.lastCaller = ""; l.messageWaiting {
			l.messageWaiting = false
			l.signalLamp()
		}
	}
	if l.leaving {
		a.states[l.published]++
	}
	if l.leaving && old != cfg || renumbered || cfg.Name != old.Name || !reflect.DeepEqual(cfg.Account, old.Account) {
		a.Changed(l.status())
	}
	if l.leaving = false; cfg.Profile != old.Profile {
		l.lacks = 0
		l.changed()
	}
}

// moveTo gives the line the device at its address. The audit then finds whether that has its connections.
func (l *line) moveTo(key deviceKey, devices map[deviceKey]*device) {
	old := l.device
	if devices[key] == nil {
		var known []netip.AddrPort
		if old != nil && old.located() {
			known = []netip.AddrPort{netip.AddrPortFrom(old.addr().Addr(), cmp.Or(key.Port, old.addr().Port()))}
		} else if !key.IP.IsValid() {
			known = l.agent.learnt[key.String()]
		}
		devices[key] = newDevice(l.agent, key, known)
	}
	if l.device = devices[key]; old != nil && old != l.device {
		l.abandon()
		l.distrust()
		l.agent.waking.add(l)
	}
}

// index lets the line's MTA reach it.
func (a *Agent) index(l *line) {
	a.byEndpoint[l.Endpoint], l.device.lines = l, append(l.device.lines, l)
	name := a.byDomain[l.device.domain]
	if name == nil {
		name = &domain{}
		a.byDomain[l.device.domain] = name
	}
	l.device.name, name.lines = name, append(name.lines, l)
}

// list lets calls and the operator reach it too.
func (a *Agent) list(l *line) {
	a.index(l)
	a.lines, a.byNumber[l.key()] = append(a.lines, l), l
	if l.PickupGroup != "" {
		a.byGroup[l.PickupGroup] = append(a.byGroup[l.PickupGroup], l)
	}
	if l.Redirect == "" && l.redirected == nil {
		a.Switch.AddLine(l.Number, l)
	}
}

// leave reports whether the line has gone, now that it may have finished with its calls.
func (l *line) leave() (gone bool) {
	if l.hasCall() || l.reach == reachable && (len(l.doomed) > 0 || l.pending != nil && !l.pending.isAudit()) {
		return false
	}
	if l.redirected != nil {
		l.Line, l.redirected = l.redirected, nil
	}
	a := l.agent
	if l.leaving && a.byEndpoint[l.Endpoint] == l {
		is := func(other *line) bool { return other == l }
		delete(a.byEndpoint, l.Endpoint)
		d := l.device
		d.name.lines, d.lines = slices.DeleteFunc(d.name.lines, is), slices.DeleteFunc(d.lines, is)
		if l.abandon(); a.cluster != nil {
			l.setTenure(away)
		}
		for _, timer := range []*loop.Timer{&l.timer, &l.outage, &l.backOff} {
			timer.Stop()
		}
		if l.meter != nil {
			l.meter.timer.Stop()
		}
	}
	return l.leaving
}
