package line

import (
	"errors"
	"time"

	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/plugin"
)

// outageLimit ends an announced outage whose RSIP "restart" never comes.
const outageLimit = 10 * time.Minute

// restarted handles an RSIP (6.3.9). Any other method, such as X-keepalive, only shows that the MTA is alive.
func (l *line) restarted(method ncs.Method, delay time.Duration, version ncs.Version) {
	after, delay := l.agent.Loop.After, min(delay, outageLimit)
	switch method {
	case ncs.Restart:
		l.restore()
		l.device.version, l.lacks, l.handedOver, l.reversed = version, 0, false, false
		// An MTA that is spoken to before it has announced itself puts its RSIP
		// in front of the response (6.4.3.5). The call that we are placing stands.
		switch {
		case l.inEmergency(): // the audit finds what is lost, and the request whether the caller is still there
			l.abandon()
			l.distrust()
		case l.phase != ringing || l.active.connected():
			l.reset()
		}
		if l.messageWaiting {
			l.signalLamp()
		}
		if delay > 0 && l.active == nil {
			l.withdrawn = true
			l.outage.Start(after, delay, l.restore)
		}
	case ncs.Forced:
		l.reset()
		l.withdrawn = true
		l.outage.Start(after, outageLimit, l.restore)
	case ncs.Graceful:
		// Calls may go on for the delay, or with none until they end. The audit finds those that the MTA has cut.
		l.outage.Start(after, delay, func() {
			l.auditDue = l.auditDue || delay > 0
			l.outage.Start(after, outageLimit, l.restore)
			l.changed()
		})
	case ncs.Disconnected: // 6.4.3.6: its connections stand, but it may have lost a Notify or a DLCX
		l.device.version, l.suspect, l.armed = version, true, request{}
		l.restore()
	case ncs.CancelGraceful:
		l.restore()
	}
}

// restore puts the line back in service.
func (l *line) restore() {
	l.outage.Stop()
	l.withdrawn = false
	l.changed()
}

// reset starts over with an MTA that has lost its connections.
func (l *line) reset() {
	// Or should have: some gateways say so twice, and a command may have run since.
	l.suspect = l.suspect || l.pending != nil || l.phase != idle || len(l.doomed) > 0
	l.abandon()
	l.offHook = false
	for _, g := range l.legs() {
		g.fail(plugin.CauseTemporaryFailure, errors.New("the MTA has restarted"))
	}
	l.doomed, l.strays, l.extras, l.armed = nil, nil, nil, request{}
	l.hungUp()
}
