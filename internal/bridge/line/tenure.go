package line

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/tandemgw/tandem/internal/cluster"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/plugin"
)

// In a cluster a lease says which node should have a line, and the MTA's notified entity which one
// has it (6.4.1). An MTA cannot check a lease, so these rules keep two nodes from fighting:
//
//   - Only a node that holds the line's lease names itself in a command's N:.
//   - A node that is not sure of a line audits N: before each command, and yields to any other node.
//   - The holder of the lease leaves a busy line with the node that still keeps it.
//   - An MTA is sent only to a node that shows signs of life and has the same lines, and is otherwise served where it calls.

// A tenure is whether this node serves a line.
type tenure uint8

const (
	unsettled tenure = iota // until the MTA has said
	here
	away
)

var errTaken = errors.New("another node has the line")

// isShared is false with no cluster, and for a line that belongs to a call agent outside it.
func (l *line) isShared() bool { return l.agent.cluster != nil && l.Redirect == "" }

func (l *line) share() *cluster.Share { return &l.agent.cluster.view.Shares[l.Group] }

// holds reports whether no other node can have the line's lease.
func (l *line) holds() bool {
	return !l.isShared() || l.share().Held && time.Now().Before(l.agent.cluster.view.Until)
}

// keepers are the other nodes that may have a call on the line.
func (l *line) keepers() cluster.Slots { return l.share().Keepers | l.agent.cluster.view.Unheard }

// mustAsk reports whether a command has to wait for an audit of the notified entity.
func (l *line) mustAsk() bool {
	return l.isShared() && (l.tenure != here || !l.vouched && l.lacks&entityAudit == 0 && (!l.holds() || l.keepers() != 0))
}

// isDormant is true of a line that this node has no business with.
func (l *line) isDormant() bool {
	switch {
	case !l.isShared() || l.tenure == here || l.misled || l.hasCall():
		return false
	case l.tenure == unsettled:
		return !l.share().Mine && !l.share().Adrift
	}
	return !l.holds()
}

func (l *line) setTenure(t tenure) {
	if served := &l.agent.cluster.served[l.Group]; l.tenure == here && t != here {
		*served--
	} else if l.tenure != here && t == here {
		*served++
	}
	l.tenure = t
}

// Node implements [call.Roamer].
func (l *line) Node() string {
	if !l.isShared() || l.tenure == here || l.share().Mine {
		return ""
	}
	return l.share().Owner
}

// followShare lets go of a line whose group is another node's, as soon as it is idle.
func (l *line) followShare() {
	if l.agent.cluster == nil {
		return
	}
	switch s := l.share(); {
	case l.Redirect != "":
		l.setTenure(unsettled)
	case l.misled:
		if !s.Reachable || l.reach == unreachable {
			l.abandon()
			if l.misled = false; l.reach == reachable { // it has called in, and the owner has gone meanwhile
				l.adopt()
			}
		}
	case s.Mine || s.Owner == "" || l.hasCall():
	case l.tenure == unsettled:
		l.depart()
	case l.tenure == here && s.Reachable && l.isAtRest():
		// The owner comes for a line by itself, but one that is not armed or that it believes it has cannot wait for that.
		misled := l.reach == reachable && (l.unnamed || l.armed != l.wanted(nil))
		l.depart()
		if l.misled = misled; misled {
			l.reach = reachable
		}
	}
}

func (l *line) isAtRest() bool {
	return l.phase == idle && !l.offHook && l.looped == nil && (l.reach != reachable || len(l.doomed) == 0 && (l.pending == nil || l.pending.isAudit()))
}

// depart forgets all that only the line's call agent can keep up to date.
func (l *line) depart() {
	l.abandon()
	l.setTenure(away)
	l.timer.Stop()
	l.outage.Stop()
	l.backOff.Stop()
	l.phase, l.tone, l.offHook, l.session, l.withdrawn = idle, silence, false, session{}, false
	l.reach, l.failures, l.refusals, l.capable = unknown, 0, 0, nil
	l.suspect, l.auditDue, l.armed, l.strays, l.doomed, l.extras = true, false, request{}, nil, nil, nil
	l.misled, l.unnamed, l.claimed, l.vouched = false, false, false, false
	l.device.listed = true // its node does that, and a take-over is the quicker for it
}

// arrive makes this node the line's call agent.
func (l *line) arrive() {
	if l.tenure != here {
		l.setTenure(here)
		l.distrust()
		l.misled, l.conceded, l.device.arrived = false, false, l.agent.now()
	}
}

// mayBeCrossed reports whether another node's redirection, which is repeated for 20 s, may yet replace our request.
func (l *line) mayBeCrossed() bool { return l.agent.since(l.device.arrived) < 20*time.Second }

// adopt serves an MTA that has called in, whoever has its lease.
func (l *line) adopt() {
	l.arrive()
	l.unnamed = true
}

// calledIn reports whether this node is to act on a command from the line's MTA. If not, the line is sent to its owner.
func (l *line) calledIn(c *ncs.Command) bool {
	switch {
	case !l.isShared():
		return true
	case l.tenure == here:
		l.unnamed = l.unnamed || c.Verb == ncs.RestartInProgress // it may be back with its provisioned entity
	case !l.share().Reachable:
		l.adopt()
	default:
		if events, _ := ncs.ParseEvents(c.Params.Get(ncs.ObservedEvents)); len(events) > 0 && !c.Endpoint.IsWildcard() {
			l.offHook = meaning(events[len(events)-1]) != ncs.OnHook
		}
		l.mislead()
		return false
	}
	return true
}

func (l *line) mislead() {
	if !l.misled {
		l.abandon()
		l.misled, l.suspect, l.resting = true, true, false
		l.changed()
	}
}

// ownerOf returns the entity of the node that an RSIP for these lines belongs with, or "" if that is this one.
func ownerOf(lines []*line) string {
	if slices.ContainsFunc(lines, func(l *line) bool { return !l.isShared() || l.tenure == here || !l.share().Reachable }) {
		return ""
	}
	return lines[0].ownerEntity()
}

// greeting names this node to an MTA of its own that has restarted, if no request may. The RSIP can have come
// in front of the response to an audit (6.4.3.5), and the MTA would then be left with a node that has not heard it.
func (l *line) greeting(c *ncs.Command) ncs.Params {
	if c.Verb != ncs.RestartInProgress || l.holds() || !l.share().Mine {
		return nil
	}
	if method, _ := ncs.ParseMethod(c.Params.Get(ncs.RestartMethod)); method != ncs.Restart {
		return nil
	}
	return ncs.Params{{Name: ncs.NotifiedEntity, Value: l.agent.NCS.Name}}
}

func (l *line) ownerEntity() string { return l.agent.cluster.view.Other(l.share().Owner).Entity }

// handOver sends a line to its owner. It asks first, since the owner may have come for it meanwhile.
func (l *line) handOver() {
	if !l.suspect {
		l.sendTo(l.ownerEntity(), func(done bool) {
			if done {
				l.depart()
			}
		})
		return
	}
	c := newCommand(ncs.AuditEndpoint)
	c.Params.Add(ncs.RequestedInfo, ncs.FormatInfo(ncs.NotifiedEntity))
	l.send(c, func(r *ncs.Response) {
		l.suspect = r.Code.IsTransient() && l.refusals < maxRefusals/2
		if other, _ := l.agent.cluster.nodeOf(r.Params.Get(ncs.NotifiedEntity)); other != nil {
			l.depart()
		}
	})
}

// tenureInfo is what an audit asks for, to tell whose the line is.
func (l *line) tenureInfo(c *command) (info []ncs.ParamName) {
	if !l.isShared() {
		return nil
	}
	if l.tenure != here && l.keepers() != 0 && c.may(l, hookAudit) {
		info = append(info, ncs.EventStates)
	}
	if c.may(l, entityAudit) {
		info = append(info, ncs.NotifiedEntity)
	}
	return info
}

// keeps reads that audit, and reports whether this node goes on with the line.
func (l *line) keeps(audit ncs.Params) bool {
	if !l.isShared() {
		return true
	}
	s, entity := l.share(), audit.Get(ncs.NotifiedEntity)
	other, named := l.agent.cluster.nodeOf(entity)
	if entity == "" && l.tenure != here && isBusy(audit) { // an MTA that will not say may be with any node that has calls in its group
		other = l.agent.cluster.keeperOf(s)
	}
	switch {
	case named:
	case other != nil && other.Differs && (l.tenure == here || l.conceded): // its lines.csv may put the line in a group that it holds
		l.yield(other.Name, plugin.CauseTemporaryFailure)
		l.conceded = true
		l.agent.cluster.waiting.add(l)
		return false
	case l.holds() && l.keepers().Has(other) && isBusy(audit):
		l.yield(other.Name, plugin.CauseBusy)
		l.agent.cluster.waiting.add(l)
		return false
	case l.holds():
		if entity != "" {
			l.armed = request{} // the next request takes it
		}
	case other != nil:
		l.yield(other.Name, plugin.CauseTemporaryFailure)
		return false
	case entity == "" && (l.tenure == here || s.Mine), l.unnamed, l.inEmergency():
	default: // it may be with a node that has joined unseen
		l.yield(s.Owner, plugin.CauseTemporaryFailure)
		return false
	}
	l.arrive()
	l.vouched = true
	return true
}

func isBusy(audit ncs.Params) bool {
	states, _ := ncs.ParseEvents(audit.Get(ncs.EventStates))
	return len(audit.List(ncs.ConnectionID)) > 0 || slices.ContainsFunc(states, func(e ncs.Event) bool { return meaning(e) == ncs.OffHook })
}

// yield leaves the line to another node, with no word to the MTA. A call that has yet to ring follows it there.
func (l *line) yield(node string, cause plugin.Cause) {
	if l.tenure == here {
		l.agent.Log.Info("a line is yielded to another node", "line", string(l.Number), "node", cmp.Or(node, "unknown"))
	}
	l.endLoopback(errTaken)
	for _, g := range l.legs() {
		if g.called && !g.connected() && g.side.Pass(node) {
			g.Released(cause)
		} else {
			g.fail(cause, errTaken)
		}
	}
	l.depart()
}
