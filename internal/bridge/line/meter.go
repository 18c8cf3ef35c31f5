package line

import (
	"fmt"
	"time"

	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/ncs"
)

const (
	// burstSpacing is the MTA's default time between the pulses of a burst (IX.2.3.1).
	burstSpacing = time.Second
	// changeLead is how long before a pulse is due a new rate is sent, whose first pulse takes its place.
	changeLead = 200 * time.Millisecond
)

// A meter is the line's train of metering pulses (Appendix IX).
type meter struct {
	interval time.Duration // 0 while it is stopped
	since    time.Time     // its first pulse
	timer    loop.Timer
}

// charge starts the pulses of a call that has been answered.
func (g *leg) charge() {
	l := g.line
	if !g.findTariff() {
		return
	}
	if burst := g.tariff.Burst; burst > 0 {
		l.signal(extra{Event: metering(ncs.MeteringBurst, fmt.Sprint("rep=", burst)), needsOffHook: true, once: true})
	}
	l.retariff(true)
	l.meter.since = l.meter.since.Add(time.Duration(g.tariff.Burst) * burstSpacing)
}

// findTariff gives the line a meter too, if the call has a tariff.
func (g *leg) findTariff() (found bool) {
	l, plan := g.line, g.line.agent.Switch.Plan
	if !l.Metering || g.side.Emergency || g.side.Route != nil {
		return false
	}
	for prefix := range plan.Prefixes(plan.Key(g.party.Number)) {
		if g.tariff = l.agent.NCS.Tariffs[prefix]; g.tariff != nil {
			break
		}
	}
	if g.tariff != nil && l.meter == nil {
		l.meter = &meter{}
	}
	return g.tariff != nil
}

// retariff sets the rate that the line's calls add up to. A new rate starts with a
// pulse, so unless that is due now it waits for the old rate's next one.
func (l *line) retariff(due bool) {
	m, now := l.meter, time.Now()
	interval, until := l.rate(now)
	if m.timer.Stop(); !until.IsZero() {
		m.timer.Start(l.agent.Loop.After, until.Sub(now), func() { l.retariff(false) })
	}
	switch {
	case interval == m.interval:
	case interval == 0:
		m.interval = 0
		l.signal(extra{Event: metering(ncs.EnableMetering, "-")})
	case due || m.interval == 0:
		m.interval, m.since = interval, now
		l.signal(extra{Event: metering(ncs.EnableMetering, fmt.Sprint("pr=", interval.Milliseconds())), needsOffHook: true})
	default:
		wait := m.interval - (now.Sub(m.since)+changeLead)%m.interval
		m.timer.Start(l.agent.Loop.After, wait, func() { l.retariff(true) })
	}
}

func (l *line) rate(now time.Time) (interval time.Duration, until time.Time) {
	for _, g := range l.legs() {
		if g.tariff == nil {
			continue
		}
		each, changes := g.tariff.Rate(now.In(l.Zone))
		if until.IsZero() || !changes.IsZero() && changes.Before(until) {
			until = changes
		}
		if interval == 0 || each == 0 {
			interval += each
		} else {
			interval = time.Duration(float64(interval) * float64(each) / float64(interval+each))
		}
	}
	return interval, until
}

func metering(name ncs.EventName, arg string) ncs.Event {
	return ncs.Event{Package: ncs.PackageMetering, Name: name, Args: []string{arg}}
}
