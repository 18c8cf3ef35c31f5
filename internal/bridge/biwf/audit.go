package biwf

import (
	"cmp"
	"maps"
	"slices"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/h248/cbc"
)

// realised are the packages that audits claim. It leaves out RI and tdmc, whose every property is declined.
var realised = []h248.PackageName{
	"g", "root", "tonegen", "tonedet", "dg", "dd", "cg", "ct", "nt", "rtp", "an",
	"BCP", "BNCT", "GB", "BT", "bcg", "xcg", "srvtn", "xsrvtn", "int", "biztn", "chp", "threegup", "XG",
}

func (g *Gateway) packages() (versions []h248.PackageVersion) {
	for _, name := range realised {
		if p, _ := h248.LookupPackage(name); (name != "an" || len(g.cfg.Announcements) > 0) && (name != "XG" || len(g.cfg.Groups) > 0) {
			versions = append(versions, h248.PackageVersion{Name: name, Version: p.Version})
		}
	}
	return versions
}

// itemDescriptors are those that hold the single items of version 2, which are answered whole.
var itemDescriptors = map[h248.AuditKind]h248.Descriptors{
	h248.AuditEvent: h248.EventsDescriptor, h248.AuditEventBuffer: h248.EventBufferDescriptor, h248.AuditDigitMap: h248.DigitMapDescriptor,
	h248.AuditSignal: h248.SignalsDescriptor, h248.AuditSignalList: h248.SignalsDescriptor,
	h248.AuditStatistic: h248.StatisticsDescriptor, h248.AuditPackage: h248.PackagesDescriptor,
}

// asked returns a test for the descriptors that a command audits.
func asked(command h248.Command) func(h248.Descriptors) bool {
	audit := cmp.Or(command.Audit, &h248.Audit{})
	all := audit.Descriptors
	for _, item := range audit.Items {
		all |= cmp.Or(itemDescriptors[item.Kind], h248.MediaDescriptor)
	}
	return func(d h248.Descriptors) bool { return all&d != 0 }
}

// complete adds the packages, and the audited descriptors that have no content.
func (g *Gateway) complete(reply *h248.Command, wants func(h248.Descriptors) bool) {
	if wants(h248.PackagesDescriptor) {
		reply.Packages = g.packages()
	}
	if wants(h248.EventsDescriptor) {
		reply.Events = cmp.Or(reply.Events, &h248.Events{})
	}
	if wants(h248.SignalsDescriptor) {
		reply.Signals = cmp.Or(reply.Signals, &h248.Signals{})
	}
	if wants(h248.EventBufferDescriptor) {
		reply.EventBuffer = &h248.EventBuffer{}
	}
	for _, d := range []h248.Descriptors{h248.MuxDescriptor, h248.ModemDescriptor, h248.DigitMapDescriptor, h248.ObservedEventsDescriptor, h248.StatisticsDescriptor} {
		if wants(d) && (d != h248.StatisticsDescriptor || reply.Statistics == nil) {
			reply.Empty |= d
		}
	}
}

func serviceState(out bool) h248.ServiceState {
	if out {
		return h248.OutOfService
	}
	return h248.InService
}

// audit adds to a reply the values that its command asks for (8.2.2.1).
func (t *termination) audit(command h248.Command, values cbc.Termination) h248.Command {
	wants := asked(command)
	if wants(h248.MediaDescriptor) {
		values.Stream, values.Mode, values.Group, values.Local, values.Remote = t.streamID, t.mode, t.group, t.local(), t.remote
		if t.kind == ipBearer {
			values.Bearer, values.Tunnel, values.CutThrough, values.UserPlane = cbc.IP, t.tunnel, cbc.Late, t.userPlane
		}
	}
	if wants(h248.EventsDescriptor) {
		values.Events = &t.events
	}
	if wants(h248.SignalsDescriptor) {
		for _, r := range t.runs {
			values.Signals = append(values.Signals, r.signals...)
		}
	}
	if wants(h248.StatisticsDescriptor) {
		values.Statistics = t.statistics()
	}
	reply := values.Command(command.Verb)
	if t.g.complete(&reply, wants); wants(h248.MediaDescriptor) {
		reply.Media.State.Service = serviceState(t.outOfService)
	}
	return reply
}

func (from *controller) auditRoot(command h248.Command) h248.Command {
	g, wants, values := from.g, asked(command), cbc.Termination{ID: h248.Root}
	if wants(h248.EventsDescriptor) {
		values.Events = &from.events
	}
	reply := values.Command(command.Verb)
	if g.complete(&reply, wants); wants(h248.MediaDescriptor) {
		reply.Media = &h248.Media{State: h248.TerminationState{Service: serviceState(g.draining), Properties: append(h248.Parameters{
			h248.Set(h248.MaxContexts, h248.Int(int64(g.cfg.Contexts))), h248.Set(h248.MaxTerminations, h248.Int(anchor.MaxPorts)),
		}, from.timers...)}}
	}
	return reply
}

// capabilities answers with the possible values, which are the same for every termination (8.2.2.2).
func (g *Gateway) capabilities(command h248.Command) h248.Command {
	wants, values := asked(command), cbc.Termination{ID: command.Termination}
	if wants(h248.MediaDescriptor) {
		values.Bearer, values.CutThrough = cbc.IP, cbc.Late
		for _, f := range anchor.Offer(g.cfg.Bearer.Codecs) {
			values.Local = append(values.Local, describeCodec(f))
		}
	}
	if wants(h248.EventsDescriptor) {
		values.Events = &cbc.Events{ID: h248.AllRequests, KeysInterrupt: true, Kinds: cbc.BearerEvents | cbc.Completed | cbc.KeyEvents | cbc.Continuity}
		if command.Termination == h248.Root {
			values.Events.Kinds |= cbc.Congestion
		}
	}
	if wants(h248.StatisticsDescriptor) {
		values.Statistics = &cbc.Statistics{}
	}
	reply := values.Command(command.Verb)
	for i := range reply.Statistics {
		reply.Statistics[i].Values = nil
	}
	if wants(h248.MediaDescriptor) {
		s := &reply.Media.Streams[0]
		s.Properties = append(s.Properties,
			h248.Parameter{Name: h248.TunnelOption, Values: []h248.Value{h248.TunnelInReply, h248.TunnelAnyTime}},
			h248.Set(h248.UPMode, h248.UPSupport), h248.Set(h248.UPVersions, "2"), h248.Set(h248.UPInterface, h248.UPInterfaceCN))
	}
	if wants(h248.SignalsDescriptor) {
		reply.Signals = g.possibleSignals()
	}
	g.complete(&reply, wants)
	return reply
}

func (g *Gateway) possibleSignals() *h248.Signals {
	names := []h248.Name{
		h248.SignalEstablishBNC, h248.SignalModifyBNC, h248.SignalReleaseBNC, h248.SignalTunnel, h248.SignalContinuityTest, h248.SignalContinuityResponse,
	}
	if len(g.cfg.Announcements) > 0 {
		names = append(names, h248.SignalAnnouncement)
	}
	digits, _ := h248.LookupPackage(h248.SignalPlayDigits.Package())
	for _, item := range digits.Items {
		names = append(names, item.Name)
	}
	signals := &h248.Signals{}
	for _, name := range append(names, slices.Sorted(maps.Keys(g.cfg.Tones))...) {
		signals.Signals = append(signals.Signals, h248.Signal{Name: name})
	}
	return signals
}
