package line

import (
	"slices"

	"github.com/tandemgw/tandem/ncs"
)

// redirect gives the endpoint to the other call agent (6.4.1). It asks first, so as not to disturb one that is there already.
func (l *line) redirect() {
	if l.suspect {
		c := newCommand(ncs.AuditEndpoint)
		c.Params.Add(ncs.RequestedInfo, ncs.FormatInfo(ncs.NotifiedEntity))
		l.send(c, func(r *ncs.Response) {
			l.suspect, l.handedOver = false, sameEntity(r.Params.Get(ncs.NotifiedEntity), l.Redirect)
		})
		return
	}
	l.sendTo(l.Redirect, func(done bool) { l.handedOver = done })
}

// sendTo gives the endpoint another notified entity.
func (l *line) sendTo(entity string, then func(done bool)) {
	p := l.profile()
	events, signals := p.lift, []ncs.Event(nil)
	if l.offHook { // the end of a short tone is notified to the new agent, which so learns of the off-hook
		tone := p.tones[dialTone][0]
		tone.Args = []string{"to=200"}
		events, signals = slices.Concat(p.hangUp, p.ended), []ncs.Event{tone}
	}
	c := newCommand(ncs.NotificationRequest)
	c.Params = ncs.Params{
		{Name: ncs.NotifiedEntity, Value: entity}, {Name: ncs.RequestID, Value: l.agent.newRequestID()},
		{Name: ncs.RequestedEvents, Value: ncs.FormatEvents(events...)}, {Name: ncs.SignalRequests, Value: ncs.FormatEvents(signals...)},
	}
	l.send(c, func(r *ncs.Response) {
		l.offHook = r.Code == ncs.CodeOffHook
		then(r.Code.IsSuccess())
	})
}

// sameEntity allows for an MTA that reports only the host (6.3.8.1).
func sameEntity(reported, wanted string) bool {
	a, err := ncs.ParseEntity(reported)
	b, _ := ncs.ParseEntity(wanted)
	return err == nil && a.Host == b.Host && (a.Port == b.Port || max(a.Port, b.Port) == ncs.CallAgentPort && min(a.Port, b.Port) == 0)
}
