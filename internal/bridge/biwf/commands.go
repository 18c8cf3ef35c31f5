package biwf

import (
	"cmp"
	"encoding/binary"
	"maps"
	"slices"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/h248/cbc"
)

const (
	// maxID bounds the numbers of contexts and terminations.
	maxID = 1<<29 - 1
	// ephemeral marks a termination's id, as in 3GPP TS 29.232 5.2.
	ephemeral = 1 << 29
)

// execute runs a transaction, up to the first command that fails and is not optional (H.248.1 8).
func (from *controller) execute(actions []h248.Action) (replies []h248.Action) {
	defer from.g.settle()
	for _, a := range actions {
		var ok bool
		if a.Context == h248.AllContexts {
			replies, ok = from.inAll(replies, a)
		} else {
			reply := h248.Action{Context: a.Context}
			ok = from.inOne(&reply, a)
			replies = append(replies, reply)
		}
		if !ok {
			break
		}
	}
	return replies
}

// touch notes a context to be connected when the transaction is over, so that no audio takes a half-made path.
func (g *Gateway) touch(c *context) { g.touched[c] = true }

func (g *Gateway) settle() {
	for c := range g.touched {
		c.connect()
	}
	clear(g.touched)
	g.watchLoad()
}

// contexts returns the controller's own, in order.
func (from *controller) contexts() (own []*context) {
	for _, id := range slices.Sorted(maps.Keys(from.g.contexts)) {
		if c := from.g.contexts[id]; c.owner == from {
			own = append(own, c)
		}
	}
	return own
}

// claim reports whether the controller may use a context. It takes over one whose own is out of contact.
func (from *controller) claim(c *context) bool {
	if c != nil && c.owner.state != registered {
		c.owner = from
	}
	return c != nil && c.owner == from
}

func (from *controller) inOne(reply *h248.Action, a h248.Action) (ok bool) {
	c := from.g.contexts[a.Context]
	switch {
	case a.Context == h248.ChooseContext:
		c = from.g.newContext(from)
	case a.Context == h248.NullContext && (len(a.Commands) == 0 || a.Topology != nil):
		reply.Error = h248.Errorf(h248.CodeIllegalAction, "the null context has no properties")
	case a.Context != h248.NullContext && !from.claim(c):
		reply.Error = h248.Errorf(h248.CodeUnknownContext, "%s", a.Context)
	}
	if c != nil && reply.Error == nil {
		reply.Error = c.checkTopology(a)
	}
	if reply.Error != nil {
		return false
	}
	var added h248.TerminationID
	for _, command := range a.Commands {
		replies, err := from.run(c, command, a.Emergency == h248.On)
		if reply.Commands = append(reply.Commands, replies...); c != nil {
			reply.Context = c.id
		}
		if err != nil {
			reply.Commands = append(reply.Commands, failure(command, err))
			if !command.Optional {
				return false
			}
		} else if command.Verb == h248.Add {
			added = cmp.Or(added, replies[0].Termination)
		}
	}
	if c != nil {
		c.setProperties(reply, a, added)
	}
	return true
}

func failure(command h248.Command, err *h248.Error) h248.Command {
	return h248.Command{Verb: command.Verb, Termination: command.Termination, Error: err}
}

func (c *context) setProperties(reply *h248.Action, a h248.Action, added h248.TerminationID) {
	if c.setTopology(a.Topology, added); a.Emergency != 0 {
		c.emergency = a.Emergency == h248.On
	}
	priority := *cmp.Or(a.Priority, &c.priority)
	if c.priority = priority; a.Audit&h248.AuditTopology != 0 {
		reply.Topology = c.topology()
	}
	if a.Audit&h248.AuditEmergency != 0 && c.emergency {
		reply.Emergency = h248.On
	}
	if a.Audit&h248.AuditPriority != 0 || len(reply.Commands) == 0 && reply.Topology == nil { // a reply cannot be empty
		reply.Priority = &priority
	}
}

// inAll runs an action in each of the controller's contexts where it finds a termination.
func (from *controller) inAll(replies []h248.Action, a h248.Action) (_ []h248.Action, ok bool) {
	if len(a.Commands) == 0 || a.Topology != nil {
		return append(replies, h248.Action{Context: a.Context, Error: h248.Errorf(h248.CodeIllegalAction, "properties are those of one context")}), false
	}
	for _, command := range a.Commands {
		found, err := from.runInAll(command)
		if command.WildcardReply && err == nil {
			found = []h248.Action{cbc.In(a.Context, h248.Command{Verb: command.Verb, Termination: command.Termination})}
		}
		if replies = append(replies, found...); err != nil {
			if replies = append(replies, cbc.In(a.Context, failure(command, err))); !command.Optional {
				return replies, false
			}
		}
	}
	return replies, true
}

func (from *controller) runInAll(command h248.Command) (found []h248.Action, _ *h248.Error) {
	root := command.Termination == h248.Root
	if command.Verb == h248.Add || command.Verb == h248.Move {
		return nil, h248.Errorf(h248.CodeIllegalAction, "a termination goes into one context")
	}
	if root {
		replies, err := from.run(nil, command, false)
		if err != nil {
			return nil, err
		}
		found = append(found, cbc.In(h248.NullContext, replies...))
	}
	contexts := from.contexts()
	if command.Verb == h248.Modify && !root {
		if err := from.g.rehearse(contexts, command); err != nil {
			return nil, err
		}
	}
	for _, c := range contexts {
		switch {
		case root && isAudit(command): // 8.1.2: that also lists the contexts
			found = append(found, cbc.In(c.id, h248.Command{Verb: command.Verb, Termination: h248.Root}))
		case len(c.matching(command.Termination)) > 0:
			replies, err := from.run(c, command, false)
			if err != nil {
				return found, err
			}
			found = append(found, cbc.In(c.id, replies...))
		}
	}
	if found == nil {
		return nil, from.g.missing(command.Termination)
	}
	return found, nil
}

// rehearse finds whether a command would fail in any context, before it has changed another.
func (g *Gateway) rehearse(contexts []*context, command h248.Command) *h248.Error {
	want, err := g.read(command)
	if err != nil {
		return err
	}
	var targets []*termination
	for _, c := range contexts {
		targets = append(targets, c.matching(command.Termination)...)
	}
	_, err = prepare(targets, command, &want)
	return err
}

// read returns what a command wants, unless no termination could do it.
func (g *Gateway) read(command h248.Command) (want cbc.Termination, err *h248.Error) {
	if want, err = cbc.Read(command); err == nil {
		err = g.decline(&want)
	}
	return want, err
}

func isAudit(c h248.Command) bool { return c.Verb == h248.AuditValue || c.Verb == h248.AuditCapability }

func (g *Gateway) missing(id h248.TerminationID) *h248.Error {
	switch {
	case id.IsWildcard():
		return h248.Errorf(h248.CodeNoWildcardMatch, "%s", id)
	case g.terminations[id] != nil:
		return h248.Errorf(h248.CodeNotInContext, "%s", id)
	}
	return h248.Errorf(h248.CodeUnknownTermination, "%s", id)
}

// run runs a command in a context, which is nil for the null one.
func (from *controller) run(c *context, command h248.Command, emergency bool) (replies []h248.Command, err *h248.Error) {
	g := from.g
	if command.Verb == h248.Notify {
		return nil, h248.Errorf(h248.CodeUnknownCommand, "a gateway takes no Notify")
	}
	if command.Termination == h248.Root {
		return from.onRoot(command)
	}
	want, err := g.read(command)
	if err != nil {
		return nil, err
	}
	var targets []*termination
	switch joins := command.Verb == h248.Add || command.Verb == h248.Move; {
	case c == nil && isAudit(command) && command.Termination.IsChoose(): // what a new one would be like
		return []h248.Command{g.capabilities(command)}, nil
	case c == nil && joins:
		return nil, h248.Errorf(h248.CodeIllegalAction, "nothing can join the null context")
	case joins:
		return c.join(command, &want, emergency)
	case c != nil:
		targets = c.matching(command.Termination)
	}
	if len(targets) == 0 {
		return nil, g.missing(command.Termination)
	}
	setups, err := prepare(targets, command, &want)
	if err != nil {
		return nil, err
	}
	for i, t := range targets {
		replies = append(replies, t.run(command, setups[i], &want))
	}
	if command.WildcardReply {
		replies = []h248.Command{{Verb: command.Verb, Termination: command.Termination}}
	}
	return replies, nil
}

func (t *termination) run(command h248.Command, s setup, want *cbc.Termination) h248.Command {
	switch command.Verb {
	case h248.AuditCapability:
		command.Termination = t.id
		return t.g.capabilities(command)
	case h248.AuditValue:
		return t.audit(command, cbc.Termination{ID: t.id})
	case h248.Subtract:
		defer t.close()
		command.Audit = cmp.Or(command.Audit, &h248.Audit{Descriptors: h248.StatisticsDescriptor}) // H.248.1 7.2.3
		return t.audit(command, cbc.Termination{ID: t.id})
	case h248.ServiceChange:
		t.changeService(cbc.ReadService(command))
		return h248.Command{Verb: command.Verb, Termination: t.id}
	default:
		return t.audit(command, t.apply(s, want))
	}
}

// join runs an Add or a Move (7.1.8).
func (c *context) join(command h248.Command, want *cbc.Termination, emergency bool) ([]h248.Command, *h248.Error) {
	g, moves := c.g, command.Verb == h248.Move
	t := g.terminations[command.Termination]
	switch {
	case t != nil && (!moves || t.context == c):
		return nil, h248.Errorf(h248.CodeAlreadyInContext, "%s", t.id)
	case moves && (t == nil || !c.owner.claim(t.context)), !moves && !command.Termination.IsChoose():
		return nil, h248.Errorf(h248.CodeUnknownTermination, "%s: every termination is ephemeral, and the gateway names it", command.Termination)
	case len(c.members) == anchor.MaxPorts:
		return nil, h248.Errorf(h248.CodeContextFull, "a context holds %d terminations", anchor.MaxPorts)
	}
	if !moves {
		var err *h248.Error
		if t, err = c.open(want, emergency || c.emergency); err != nil {
			return nil, err
		}
	}
	setups, err := prepare([]*termination{t}, command, want)
	if err != nil {
		if !moves {
			t.port.Close()
		}
		return nil, err
	}
	if moves {
		c.emergency = c.emergency || t.context.emergency
		t.context.remove(t)
		c.room.Take(t.port)
	}
	c.add(t)
	c.emergency, g.terminations[t.id] = c.emergency || emergency, t
	return []h248.Command{t.run(command, setups[0], want)}, nil
}

// open returns a new termination, which is not yet a member.
func (c *context) open(want *cbc.Termination, emergency bool) (*termination, *h248.Error) {
	g := c.g
	if err := g.admit(len(c.members) == 0, emergency); err != nil {
		return nil, err
	}
	t := &termination{g: g, setup: setup{mode: h248.Inactive, group: want.Group}}
	for t.id == "" || g.terminations[t.id] != nil {
		g.lastTermination = g.lastTermination%maxID + 1
		t.bncID = binary.BigEndian.AppendUint32(nil, ephemeral|g.lastTermination)
		t.id = h248.TerminationFromOctets(t.bncID)
	}
	var err error
	if t.port, err = c.room.Open(g.interfaceFor(want), t.pressed); err != nil {
		return nil, h248.Errorf(h248.CodeNoResources, "%v", err)
	}
	return t, nil
}
