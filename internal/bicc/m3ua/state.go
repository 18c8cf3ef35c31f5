package m3ua

import "cmp"

// aspState is the state of 4.3.1.
type aspState uint8

const (
	aspDown aspState = iota
	aspInactive
	aspActive
)

// The statuses of NTFY, as type and information (3.8.2).
const (
	statusASInactive   = 1<<16 | 2
	statusASActive     = 1<<16 | 3
	statusASPending    = 1<<16 | 4
	statusTooFewASPs   = 2<<16 | 1
	statusAlternateASP = 2<<16 | 2
)

// ask has an ASP ask for its next state.
func (a *association) ask() {
	switch {
	case a.cfg.Role == RoleAnswer:
	case a.ours == aspDown:
		a.send(kindASPUP, optional(tagASPID, a.cfg.ASPID))
	case a.ours == aspInactive && !a.standby:
		var mode param
		if a.cfg.TrafficMode != 0 {
			mode = number(tagTrafficMode, uint32(a.cfg.TrafficMode))
		}
		a.send(kindASPAC, mode, optional(tagRoutingContext, a.cfg.RoutingContext))
	}
}

// acknowledged moves our ASP. An ASPIA Ack or ASPDN Ack that nobody asked for
// is the peer taking it out of service, and it asks again after T(ack) (4.3.4.2, 4.3.4.4).
func (a *association) acknowledged(k kind) {
	switch {
	case a.cfg.Role == RoleAnswer:
	case k == kindASPUPAck && a.ours == aspDown:
		a.ours = aspInactive
		a.ask()
	case k == kindASPACAck && a.ours == aspInactive:
		a.ours, a.standby = aspActive, false
	case k == kindASPIAAck:
		a.ours = min(a.ours, aspInactive)
	case k == kindASPDNAck:
		a.ours, a.standby = aspDown, false
	}
	a.settle()
}

// answer moves the peer's ASP. It does so in every role, as a peer may run the
// handshake too without our being told (4.3.4.1.2).
func (a *association) answer(m message) errorCode {
	context := m.echo(tagRoutingContext)
	switch m.kind {
	case kindASPUP:
		a.send(kindASPUPAck)
		if a.theirs == aspActive { // the peer has started afresh (4.3.4.1)
			a.send(kindERR, number(tagErrorCode, uint32(errUnexpected)))
		}
		a.theirs = aspInactive
	case kindASPAC:
		if code := a.admit(m); code != 0 {
			return code
		}
		a.send(kindASPACAck, m.echo(tagTrafficMode), context)
		if a.theirs != aspActive {
			a.send(kindNTFY, number(tagStatus, statusASActive), context)
		}
		a.theirs = aspActive
	case kindASPIA:
		a.send(kindASPIAAck, context)
		a.ours, a.theirs = a.withdrawn(aspInactive), min(a.theirs, aspInactive)
	default:
		a.send(kindASPDNAck)
		a.ours, a.theirs = a.withdrawn(aspDown), aspDown
	}
	a.settle()
	return 0
}

// withdrawn returns our state once the peer has stepped back to that one. In a
// single exchange one state serves both ends.
func (a *association) withdrawn(to aspState) aspState {
	if a.cfg.Role == RoleASP {
		return min(a.ours, to)
	}
	return a.ours
}

// admit checks an ASPAC (4.3.4.3), and notes its routing context.
func (a *association) admit(m message) errorCode {
	if a.theirs == aspDown && (a.cfg.Role != RoleASP || a.ours == aspDown) {
		return errUnexpected
	}
	n, named := m.number(tagTrafficMode)
	if mode := TrafficMode(n); named && (mode < Override || mode > Broadcast || mode != cmp.Or(a.cfg.TrafficMode, mode)) {
		return errTrafficMode
	}
	// In a double exchange each direction has a context of its own.
	if code := a.checkScope(m); code != 0 && a.cfg.Role == RoleAnswer {
		return code
	}
	a.peerContext = nil
	if context, single := m.number(tagRoutingContext); single {
		a.peerContext = &context
	}
	return 0
}

func (a *association) notified(m message) errorCode {
	status, ok := m.number(tagStatus)
	if !ok {
		return errMissingParameter
	}
	switch {
	case a.checkScope(m) != 0: // news of another application server
	case status == statusAlternateASP && a.ours == aspActive:
		// Asking again would take the traffic back and forth for ever (4.3.4.3).
		a.Warn("another ASP has taken over the traffic; standing by")
		a.ours, a.standby = aspInactive, true
		a.settle()
	case a.standby && (status == statusASPending || status == statusASInactive || status == statusTooFewASPs):
		a.standby = false
		a.ask()
	}
	return 0
}

// settle starts or stops the traffic, as the two states now demand.
func (a *association) settle() {
	active := (a.cfg.Role == RoleAnswer || a.ours == aspActive) && (a.cfg.Role == RoleASP || a.theirs == aspActive)
	if active {
		a.link.context.Store(cmp.Or(a.peerContext, a.cfg.RoutingContext))
	}
	if active == a.active {
		return
	}
	a.active = active
	clear(a.unreachable)
	a.SetActive(active)
	a.releaseEarly()
	if a.cfg.Role == RoleASP { // a gateway need not repeat the DUNAs that we missed (4.5.3)
		a.audit(func(PointCode) bool { return true })
	}
}
