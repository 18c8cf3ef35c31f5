package mta

import (
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/ncs"
)

// The timers of 6.4.3.6.
const (
	tdInit = 15 * time.Second
	tdMin  = 15 * time.Second
	tdMax  = 600 * time.Second
)

const (
	// firstRetry follows the first transient error.
	firstRetry = time.Second
	// maxRedirections are followed at once. Any more wait as after a transient error.
	maxRedirections = 8
)

// Restart drops every connection and request, as a reboot does, and tells the
// call agent that it was provisioned with (6.4.3.5). It tries again after a 4xx,
// follows a 521, and after any other error is silent until it is spoken to.
func (m *MTA) Restart() { m.Announce(ncs.Restart, 0) }

// Announce sends an RSIP for all lines, and acts on it (6.3.9):
//
//   - Graceful changes nothing until the delay, if it is not zero, has passed. Then comes Forced.
//   - CancelGraceful calls that off.
//   - Forced drops every connection. Commands other than audits get 501 until a restart.
//   - Restart is as [MTA.Restart], but commands get 520 until the delay has passed.
//   - Disconnected claims that the call agent has been out of reach for the delay.
//
// Any other method, such as a keep-alive, is only sent.
func (m *MTA) Announce(method ncs.Method, delay time.Duration) {
	m.loop.Do(func() { m.announce(method, delay) })
}

func (m *MTA) announce(method ncs.Method, delay time.Duration) {
	p := &procedure{mta: m, lines: m.lines, name: m.all, method: method, delay: delay, since: time.Now().Add(-delay), slot: &m.notice}
	switch method {
	case ncs.Graceful, ncs.CancelGraceful:
		if m.unavailable != 0 { // the timer may be that of a restart
			break
		}
		if m.serviceTimer.Stop(); method == ncs.Graceful && delay > 0 {
			m.serviceTimer.Start(m.loop.After, delay, func() { m.announce(ncs.Forced, 0) })
		}
	case ncs.Forced:
		agent := p.agent()
		m.reset()
		m.unavailable = ncs.CodeNotReady
		for _, l := range m.lines {
			l.agent, l.reason = agent, ncs.ReasonOutOfService
		}
	case ncs.Restart:
		m.reset()
		p.slot = &m.restart
		if delay > 0 {
			m.unavailable = ncs.CodeRestarting
			m.serviceTimer.Start(m.loop.After, delay, m.enterService)
		} else {
			defer m.enterService()
		}
	case ncs.Disconnected:
		p.slot = &m.restart
	}
	(*p.slot).stop()
	*p.slot = p
	p.attempt()
}

// enterService reports the telephones that were off hook already (6.4.3.5).
func (m *MTA) enterService() {
	m.unavailable = 0
	for _, l := range m.lines {
		if l.offHook {
			l.seize()
		}
	}
}

// boot waits to announce the restart, so that MTAs that start together do not all speak at once.
func (m *MTA) boot() {
	m.restart = &procedure{mta: m, lines: m.lines, name: m.all, method: ncs.Restart, slot: &m.restart}
	m.restart.timer.Start(m.loop.After, rand.N(m.cfg.MaxWaitingDelay), m.restart.attempt)
}

// disconnect follows a command that was never answered (6.4.3.6).
func (l *Line) disconnect() {
	m := l.mta
	if m.cfg.Reconnect && m.restart == nil && l.disconnected == nil {
		l.disconnected = &procedure{mta: m, lines: []*Line{l}, name: l.name, method: ncs.Disconnected, since: time.Now(), slot: &l.disconnected}
		l.disconnected.backOff(1 + rand.N(tdInit))
	}
}

// cutOff reports whether the line owes an RSIP that is not on its way. Nothing may go before that.
func (l *Line) cutOff() bool { return l.mta.restart.waits() || l.disconnected.waits() }

// A procedure sends an RSIP until it has been accepted. A nil one does nothing.
type procedure struct {
	mta    *MTA
	slot   **procedure // where it is kept
	lines  []*Line
	name   ncs.Endpoint
	method ncs.Method
	delay  time.Duration
	since  time.Time // when contact was lost

	timer        loop.Timer
	abandon      func() // not nil while the RSIP is outstanding
	wait         time.Duration
	failed       time.Time
	silenced     bool
	redirections int
}

// agent returns the notified entity that all the lines share, or else the provisioned one.
func (p *procedure) agent() *agent {
	for _, l := range p.lines {
		if l.agent != p.lines[0].agent {
			return p.mta.provisioned
		}
	}
	return p.lines[0].agent
}

func (p *procedure) waits() bool { return p != nil && p.abandon == nil }

func (p *procedure) stop() {
	if p == nil {
		return
	}
	if p.timer.Stop(); p.abandon != nil {
		p.abandon()
		p.abandon = nil
	}
}

// spokenTo follows a command. A disconnected line starts afresh even if its
// RSIP is outstanding, since the command may have named another agent.
func (p *procedure) spokenTo() {
	if p.waits() || p != nil && p.method == ncs.Disconnected {
		p.attempt()
	}
}

func (p *procedure) userActed() {
	if p.waits() && !p.silenced && time.Since(p.failed) >= tdMin {
		p.attempt()
	}
}

func (p *procedure) attempt() {
	p.stop()
	m, to := p.mta, p.agent()
	m.cfg.Reconnect, p.silenced = true, false
	c := &ncs.Command{Verb: ncs.RestartInProgress, Endpoint: p.name, Version: m.dialect.versions[0]}
	c.Params.Add(ncs.RestartMethod, string(p.method))
	if p.method == ncs.Disconnected {
		p.delay = time.Since(p.since)
	}
	if p.method == ncs.Graceful || p.method == ncs.Disconnected || p.method == ncs.Restart && p.delay > 0 {
		c.Params.Add(ncs.RestartDelay, strconv.Itoa(int(p.delay/time.Second)))
	}
	p.abandon = m.layer.SendAhead(&to.peer, c, func(r *ncs.Response, _ error) {
		p.abandon = nil
		p.answered(r, to)
	})
	for _, l := range p.lines {
		if len(l.quarantine) > 0 {
			l.releaseLater()
		}
	}
}

// answered takes the response to the RSIP, which is nil if none came.
func (p *procedure) answered(r *ncs.Response, by *agent) {
	isCourtesy := p.slot == &p.mta.notice
	if r == nil {
		if !isCourtesy {
			p.backOff(1 + rand.N(tdInit))
		}
		return
	}
	entity, err := ncs.ParseEntity(r.Params.Get(ncs.NotifiedEntity))
	redirected := err == nil && r.Code == ncs.CodeRedirected
	if redirected || err == nil && r.Code.IsSuccess() {
		redirect(p.lines, p.mta.agentFor(entity, by.peer.Addrs[0]))
	}
	switch {
	case r.Code.IsSuccess():
		*p.slot = nil
	case redirected && p.redirections < maxRedirections:
		p.redirections++
		p.attempt()
	case redirected || r.Code.IsTransient():
		p.backOff(firstRetry)
	default:
		p.silenced = true
	}
	for _, l := range p.lines {
		l.publish()
	}
}

// backOff waits before the next attempt, each time from 1.5 to 2 times as long as before.
func (p *procedure) backOff(first time.Duration) {
	if p.wait = min(p.wait*3/2+rand.N(p.wait/2+1), tdMax); p.wait == 0 {
		p.wait = first
	}
	p.failed = time.Now()
	p.timer.Start(p.mta.loop.After, p.wait, p.attempt)
}
