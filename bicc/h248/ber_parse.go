package h248

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"strings"
)

// berParser follows the module of H.248.1 A.2, as [berWriter] does.
type berParser struct{ berScanner }

// parseBER walks down to the transactions without minding lengths that run past the end,
// so that a truncated message still gives its sender and its whole transactions.
func parseBER(b []byte) (*Message, error) {
	var p berParser
	p.level, p.input = CodeMessageSyntax, b[:min(len(b), MaxSize)]
	p.texts.Grow(min(16+len(b)/4, 256))
	m := p.spare.newMessage()
	p.seek(0)
	cut := p.descend()
	p.field(0, func() {
		m.Auth = &Auth{p.word(0), p.word(1), bytes.Clone(p.octets(2, 12, 32))}
	})
	p.need(1)
	cut = p.descend() || cut
	m.Version = int(p.number(p.need(0), 99))
	m.MID = p.mid(p.need(1))
	p.checkHeader(m.Version, len(b))
	p.need(2)
	switch cut = p.descend() || cut; {
	case p.fault != nil:
	case p.has(0):
		if e := p.error(0); p.fault == nil {
			m.Error = e
		}
	default:
		p.need(1)
		cut = p.descend() || cut
		p.transactions(m)
	}
	if p.faults == nil && cut {
		p.failAt(len(b), CodeMessageSyntax, "the message is cut short")
	}
	return p.result(m)
}

// transactions goes on to the next after one that is bad.
func (p *berParser) transactions(m *Message) {
	if !p.more() {
		p.fail(p.level, "the message has no body")
	}
	for all := p.input; p.more(); {
		after := split(all, p.at, 0).after
		if !p.keep(m, p.transaction()) {
			return
		}
		p.input, p.level = all, CodeMessageSyntax
		p.seek(after)
	}
}

func (p *berParser) mid(place byte) (m MID) {
	p.choice(place, func(alternative byte) { m = p.address(alternative, 0) })
	return m
}

// address reads an alternative of MId, whose places start at first.
func (p *berParser) address(alternative, first byte) MID {
	var s string
	switch n := alternative - first; n {
	case 0, 1:
		var a netip.AddrPort
		p.nest(func() {
			size := 4 + 12*int(n)
			ip, _ := netip.AddrFromSlice(p.octets(0, size, size))
			a = netip.AddrPortFrom(ip, p.uint16(1))
		})
		if p.fault == nil {
			return MID(p.share(appendMID(make([]byte, 0, 64), a)))
		}
	case 2:
		p.nest(func() { s = string(withPort("<"+p.text(p.need(0))+">", p.uint16(1))) })
	case 3:
		s = p.text(alternative)
	case 4:
		s = "MTP{" + hex.EncodeToString(p.content(2, 4)) + "}"
	}
	m, err := ParseMID(s)
	if err != nil || p.fault != nil {
		p.fail(p.level, "%.40q is not an mId", s)
		return ""
	}
	return m
}

func (p *berParser) error(place byte) (e *Error) {
	p.field(place, func() { e = &Error{Code(p.uint16(p.need(0))), printable(p.text(1))} })
	return e
}

// transaction sets Kind only once the id is read.
func (p *berParser) transaction() (t Transaction) {
	kind := TransactionKind(place(p.tag) + 1)
	if kind < Request || kind > Ack {
		p.fail(p.level, "tag %02x starts no transaction", p.tag)
		return t
	}
	p.level = CodeTransactionSyntax
	cut := p.descend()
	start := p.at
	if kind != Ack {
		t.ID = TransactionID(p.uint32(p.need(0)))
	}
	if p.fault != nil {
		return t
	}
	if t.Kind = kind; cut {
		p.fail(p.level, "the transaction is cut short")
	}
	action := func() { p.action(kind, p.spare.actions.add(&t.Actions)) }
	switch kind {
	case Request:
		if p.list(1, action); t.Actions == nil {
			p.fail(p.level, "the request has no action")
		}
	case Reply:
		t.ImmAckRequired = p.present(1)
		p.choice(p.need(2), func(byte) {
			t.Error = p.error(0)
			p.list(1, action)
		})
	case Ack:
		for p.more() {
			p.nest(func() { t.Acks = append(t.Acks, p.ackRange()) })
		}
	}
	if p.more() {
		p.skipRest(start)
	}
	return t
}

func (p *berParser) ackRange() AckRange {
	first := TransactionID(p.uint32(p.need(0)))
	if !p.has(1) {
		return AckRange{first, first}
	}
	return AckRange{first, TransactionID(p.uint32(1))}
}

func (p *berParser) action(kind TransactionKind, a *Action) {
	defer p.enter(p.enter(CodeActionSyntax))
	a.Context = ContextID(p.uint32(p.need(0)))
	if kind == Reply {
		a.Error = p.error(1)
		p.field(2, func() { p.contextProperties(a) })
		p.each(3, func() { p.command(Reply, p.spare.commands.add(&a.Commands)) })
		return
	}
	p.field(1, func() { p.contextProperties(a) })
	p.field(2, func() {
		for i := range byte(len(contextTokens)) {
			if p.present(i) {
				a.Audit |= 1 << i
			}
		}
	})
	p.list(3, func() {
		defer p.enter(p.enter(CodeCommandSyntax))
		c := p.spare.commands.add(&a.Commands)
		p.choice(p.need(0), func(byte) { p.command(Request, c) })
		c.Optional, c.WildcardReply = p.present(1), p.present(2)
	})
	if a.isEmpty() {
		p.fail(p.level, "the action is empty")
	}
}

func (p *berParser) contextProperties(a *Action) {
	a.Priority, a.Emergency = p.optional(0, 15), p.boolean(1)
	p.list(2, func() {
		a.Topology = append(a.Topology, Topology{
			p.terminationAt(0), p.terminationAt(1), Direction(p.enum(p.need(2), directionTokens)), p.streamID(3),
		})
	})
}

func (p *berParser) streamID(place byte) StreamID { return StreamID(p.uint16(place)) }

// terminationAt reads a required TerminationID.
func (p *berParser) terminationAt(place byte) (id TerminationID) {
	p.field(p.need(place), func() { id = p.termination() })
	return id
}

// termination reads the content of a TerminationID.
func (p *berParser) termination() TerminationID {
	defer p.enter(p.enter(CodeBadIdentifier))
	wild := make([]byte, 0, 8)
	p.each(0, func() { wild = append(wild, p.content(1, 1)[0]) })
	id := p.octets(1, 1, 8)
	if len(wild) == 0 {
		return TerminationID(p.share(appendTermination(make([]byte, 0, 17), id)))
	}
	mark := ChooseTermination
	if wild[0]&wildAll != 0 {
		mark = AllTerminations
	}
	if len(wild) == 1 && wild[0]&wildBelow != 0 && int(wild[0]&wildBit) >= 8*len(id)-1 {
		return mark
	}
	name := "t" + hex.EncodeToString(id) + "/" + string(mark) + hex.EncodeToString(wild)
	if len(name) > 64 {
		p.fail(p.level, "%d wildcards are too many", len(wild))
	}
	return TerminationID(name)
}

func (p *berParser) terminations(place byte) (ids []TerminationID) {
	p.list(place, func() { ids = append(ids, p.termination()) })
	return ids
}

// target reads the TerminationIDList of a command, which until version 3 holds one id.
func (p *berParser) target() (id TerminationID) {
	n := 0
	if p.list(0, func() { id, n = p.termination(), n+1 }); n != 1 {
		p.fail(p.level, "the command names %d terminations", n)
	}
	return id
}

// command reads an alternative of Command or of CommandReply.
func (p *berParser) command(kind TransactionKind, c *Command) {
	defer p.enter(p.enter(CodeCommandSyntax))
	at := p.at
	switch c.Verb = Verb(place(p.tag) + 1); {
	case c.Verb < Add || c.Verb > ServiceChange:
		p.fail(CodeUnknownCommand, "tag %02x is not a command", p.tag)
	case kind == Request:
		p.nest(func() { p.request(c) })
	case c.Verb.isAudit():
		p.choice(p.tag&numberMask, func(byte) {
			c.Terminations, c.Error = p.terminations(0), p.error(1)
			p.field(2, func() {
				c.Termination = p.terminationAt(0)
				p.descriptors(Reply, c)
			})
		})
	default:
		p.nest(func() { p.reply(c) })
	}
	p.finish(at, kind, c)
}

func (p *berParser) request(c *Command) {
	if c.Verb.isAudit() {
		c.Termination, c.Audit = p.terminationAt(0), p.audit(1)
		return
	}
	switch c.Termination = p.target(); c.Verb {
	case Subtract:
		c.Audit = p.audit(1)
	case Notify:
		c.Observed, c.Error = p.observed(1), p.error(2)
	case ServiceChange:
		p.field(p.need(1), func() { c.Services = p.servicesRequest() })
	default:
		p.descriptors(Request, c)
	}
}

func (p *berParser) reply(c *Command) {
	switch c.Termination = p.target(); c.Verb {
	case Notify:
		c.Error = p.error(1)
	case ServiceChange:
		p.choice(1, func(byte) {
			c.Error = p.error(0)
			p.field(1, func() {
				c.Services = &Services{MgcIDToTry: p.mid(0)}
				p.offer(c.Services)
				c.Services.Time = p.timestamp(4)
			})
		})
	default:
		p.descriptors(Reply, c)
	}
}

func (p *berParser) servicesRequest() *Services {
	s := &Services{Method: Method(p.enum(p.need(0), methodTokens))}
	if p.offer(s); p.has(4) {
		if reason := p.values(4, &charString)[0]; reason != Choose {
			s.setReason(string(reason))
		}
	}
	s.Delay, s.MgcIDToTry, s.Time = p.uint32(5), p.mid(6), p.timestamp(7)
	p.present(8) // a vendor's own data
	s.Info = p.audit(9)
	return s
}

// offer reads the fields that have the same places in a ServiceChange and in its reply.
func (p *berParser) offer(s *Services) {
	p.choice(1, func(alternative byte) {
		if alternative == 0 {
			s.Port = p.uint16(0)
		} else {
			s.Address = p.address(alternative, 1)
		}
	})
	s.Version = int(p.number(2, 99))
	p.field(3, func() { s.Profile = strings.ToLower(p.text(0)) })
}

func (p *berParser) timestamp(place byte) (t Timestamp) {
	p.field(place, func() {
		if t = Timestamp(p.text(0) + "T" + p.text(1)); !t.valid() {
			p.fail(p.level, "%.20q is not a time stamp", t)
		}
	})
	return t
}

func (p *berParser) audit(place byte) (a *Audit) {
	p.field(place, func() {
		a = &Audit{Descriptors: Descriptors(p.set(0, 10))}
		p.each(1, func() { p.auditItem(a) })
	})
	return a
}

// auditItem reads an alternative of IndAuditParameter.
func (p *berParser) auditItem(a *Audit) {
	var item AuditItem
	named := func(place byte, kind ItemKind) {
		item.Name, item.Stream = p.item(place, kind).Name, p.streamID(place+1)
	}
	switch place(p.tag) {
	case 0:
		p.nest(func() { p.auditMedia(a) })
		return
	case 1:
		p.nest(func() {
			item.Kind, item.ID = AuditEvent, p.uint32(0)
			named(1, EventItem)
		})
	case 2:
		item.Kind = AuditEventBuffer
		p.nest(func() { named(0, EventItem) })
	case 3:
		p.choice(3, func(byte) {
			item.Kind = AuditSignal
			p.field(0, func() { named(0, SignalItem) })
			p.field(1, func() {
				item.Kind, item.ID = AuditSignalList, uint32(p.uint16(p.need(0)))
				p.field(1, func() { named(0, SignalItem) })
			})
		})
	case 4:
		p.nest(func() { item = AuditItem{Kind: AuditDigitMap, Name: Name(p.digitMapName())} })
	case 5:
		p.nest(func() { item = AuditItem{Kind: AuditStatistic, Name: p.item(0, StatisticItem).Name} })
	case 6:
		p.nest(func() {
			v := p.packageVersion()
			item = AuditItem{Kind: AuditPackage, Name: Name(v.Name), ID: uint32(v.Version)}
		})
	default:
		p.fail(CodeUnknownDescriptor, "tag %02x cannot be audited", p.tag)
	}
	a.Items = append(a.Items, item)
}

func (p *berParser) auditMedia(a *Audit) {
	var where AuditItem
	add := func(name Name) {
		a.Items = append(a.Items, AuditItem{Kind: where.Kind, Name: name, Stream: where.Stream})
	}
	properties := func(place byte) { p.list(place, func() { add(p.item(0, PropertyItem).Name) }) }
	flags := func(first byte, names ...Name) {
		for i, name := range names {
			if p.present(first + byte(i)) {
				add(name)
			}
		}
	}
	p.field(0, func() {
		where.Kind = AuditState
		properties(0)
		flags(1, NameBuffer, NameServiceStates)
	})
	p.streams(func(id StreamID) {
		p.field(0, func() {
			where = AuditItem{Kind: AuditControl, Stream: id}
			flags(0, NameMode, NameReservedValue, NameReservedGroup)
			properties(3)
		})
		for kind := AuditLocal; kind <= AuditRemote; kind++ {
			p.field(byte(kind-AuditControl), func() {
				where = AuditItem{Kind: kind, Stream: id}
				p.present(0) // which group
				properties(1)
			})
		}
	})
}
