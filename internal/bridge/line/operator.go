package line

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/plugin"
)

// A Handle is a line as the operator sees and works it.
type Handle struct{ l *line }

// Find returns the line with a number.
func (a *Agent) Find(number dialplan.Number) (Handle, bool) {
	l := a.byNumber[a.Switch.Plan.Key(number)]
	return Handle{l}, l != nil
}

// A Detail is all that is known of a line.
type Detail struct {
	Status
	// Addr is where commands go, and Heard when the MTA last spoke.
	Addr    netip.AddrPort
	Heard   time.Time
	Version ncs.Version
	// Fault says why the line is not in service.
	Fault  string
	Codecs []media.Codec
	Calls  []call.ID

	// The subscriber's own choices.
	Chosen                        settings.Forwards
	Undisturbed, RejectsAnonymous bool
	Blocked                       []dialplan.Key
	MessageWaiting                bool
}

// Detail describes the line.
func (h Handle) Detail() Detail {
	l := h.l
	d := Detail{
		Status: l.status(), Addr: l.device.addr(), Version: l.profile().version, Fault: l.diagnosis(),
		Chosen: l.choices.Forwards, Undisturbed: l.choices.DoNotDisturb, RejectsAnonymous: l.choices.RejectAnonymous,
		Blocked: slices.Clone(l.choices.Blocked), MessageWaiting: l.messageWaiting,
	}
	if heard := l.device.heard; heard != 0 {
		d.Heard = time.Now().Add(-l.agent.since(heard))
	}
	if l.capable != nil {
		d.Codecs = l.capable.codecs
	}
	for _, g := range l.legs() {
		d.Calls = append(d.Calls, g.side.ID)
	}
	return d
}

func (l *line) diagnosis() string {
	switch {
	case l.Redirect != "":
		return "it is redirected to " + l.Redirect
	case l.tenure == away:
		return ""
	case l.device.Dynamic && !l.device.located():
		return errNotHeard.Error()
	case l.reach == unreachable:
		return l.fault.Error()
	case l.reach == unknown:
		return "its MTA has not yet answered"
	case l.outage.Running():
		return "its MTA has said that it is out of service"
	case l.phase == finished && (l.tone == howlerTone || l.tone == silence):
		return "the telephone has been left off hook"
	}
	return ""
}

// ClearChoices undoes all that the subscriber has set by star codes.
func (h Handle) ClearChoices() {
	h.l.choose(func(c *choices) { *c = choices{CallBack: c.CallBack} })
}

// Reset ends the line's calls, deletes its connections, forgets what was learnt of it, and arms it afresh.
func (h Handle) Reset() error {
	l := h.l
	if l.tenure == away {
		return fmt.Errorf("%w: ask node %s", errTaken, l.node())
	}
	if l.inEmergency() {
		return errors.New("the line is in an emergency call")
	}
	for _, g := range l.legs() {
		g.side.End(plugin.CauseTemporaryFailure, call.ByOperator)
		g.Released(plugin.CauseTemporaryFailure)
	}
	l.endLoopback(errors.New("the line was reset"))
	l.abandon()
	l.distrust()
	l.backOff.Stop()
	l.restore()
	l.offHook, l.resting, l.handedOver = false, false, false // the next request finds out
	l.capable, l.lacks, l.failures, l.refusals = nil, 0, 0, 0
	l.hungUp()
	return nil
}

// Audit asks the MTA about the endpoint, beside whatever else the line is doing.
func (h Handle) Audit(done func(*ncs.Response, error)) {
	l := h.l
	if l.device.refresh(); !l.device.located() {
		done(nil, errors.New(l.diagnosis()))
		return
	}
	l.ask(done, ncs.EventStates, ncs.ConnectionID, ncs.NotifiedEntity, ncs.RequestedEvents, ncs.SignalRequests)
}

func (l *line) ask(done func(*ncs.Response, error), info ...ncs.ParamName) {
	c := &ncs.Command{Verb: ncs.AuditEndpoint, Endpoint: l.Endpoint, Version: l.profile().version}
	if info != nil {
		c.Params.Add(ncs.RequestedInfo, ncs.FormatInfo(info...))
	}
	l.agent.layer.Send(&l.device.peer, c, func(r *ncs.Response, err error) {
		switch {
		case err != nil:
			done(nil, fmt.Errorf("AUEP to %s: %w", l.device.addr(), err))
		case !r.Code.IsSuccess() && info != nil: // it may only be unable to tell so much
			l.ask(done)
			return
		default:
			done(r, nil)
		}
		l.auditDue, l.resting = true, false // so that the line's state follows
		l.changed()
	})
}
