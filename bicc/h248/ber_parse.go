package h248

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"net/netip"
	"strings"
)

// berParser follows the module of H.248.1 A.2. In it f[n] is the nth field of a SEQUENCE.
type berParser struct{ berScanner }

// parseBER walks down to the transactions without minding lengths that run past the end,
// so that a truncated message still gives its sender and its whole transactions.
func parseBER(b []byte) (*Message, error) {
	p := berParser{berScanner{reader{level: CodeMessageSyntax}, b}}
	m := p.spare.newMessage()
	outer, _ := p.next(element{tag: tagSequence, end: uint16(min(len(b), MaxSize))})
	message, rest := p.next(outer)
	if message.place() == 0 {
		f := p.fields(message, 0, 1, 2)
		m.Auth = &Auth{
			binary.BigEndian.Uint32(p.octets(f[0], 4, 4)), binary.BigEndian.Uint32(p.octets(f[1], 4, 4)), bytes.Clone(p.octets(f[2], 12, 32)),
		}
		message, _ = p.next(rest)
	}
	version, rest := p.next(message)
	sender, rest := p.next(rest)
	if message.place() != 1 || version.place() != 0 || sender.place() != 1 {
		p.fail(message, p.level, "the message has no header")
	}
	m.Version = int(p.number(version, 99))
	m.MID = p.mid(p.choice(sender), 0)
	p.checkHeader(m.Version, len(b))
	wrapper, _ := p.next(rest)
	switch body, _ := p.next(wrapper); {
	case p.fault != nil:
	case wrapper.place() == 2 && body.place() == 0:
		if e := p.error(body); p.fault == nil {
			m.Error = e
		}
	case wrapper.place() == 2 && body.place() == 1 && !body.empty():
		for !body.empty() {
			var e element
			p.level = CodeMessageSyntax
			if e, body = p.next(body); !p.keep(m, p.transaction(e)) {
				break
			}
		}
	default:
		p.fail(wrapper, p.level, "the message has no body")
	}
	if p.faults == nil && (outer.cut || message.cut || wrapper.cut) {
		p.failAt(len(b), CodeMessageSyntax, "the message is cut short")
	}
	return p.result(m)
}

// mid reads an alternative of MId, whose places start at first.
func (p *berParser) mid(e element, first int) MID {
	var s string
	switch n := e.place() - first; n {
	case 0, 1:
		f, size := p.fields(e, 0), 4+12*n
		a, _ := netip.AddrFromSlice(p.octets(f[0], size, size))
		if port := p.uint16(f[1]); p.fault == nil {
			return MIDFrom(netip.AddrPortFrom(a, port))
		}
	case 2:
		f := p.fields(e, 0)
		s = string(withPort("<"+p.text(f[0])+">", p.uint16(f[1])))
	case 3:
		s = p.text(e)
	case 4:
		s = "MTP{" + hex.EncodeToString(p.octets(e, 2, 4)) + "}"
	}
	m, err := ParseMID(s)
	if err != nil || p.fault != nil {
		p.fail(e, p.level, "%.40q is not an mId", s)
		return ""
	}
	return m
}

func (p *berParser) error(e element) *Error {
	if !e.present() {
		return nil
	}
	f := p.fields(e, 0)
	return &Error{Code(p.uint16(f[0])), printable(p.text(f[1]))}
}

// transaction sets Kind only once the id is read.
func (p *berParser) transaction(e element) (t Transaction) {
	kind := TransactionKind(e.place() + 1)
	if kind < Request || kind > Ack {
		p.fail(e, p.level, "tag %02x starts no transaction", e.tag)
		return t
	}
	p.level = CodeTransactionSyntax
	if kind != Ack {
		id, _ := p.next(e)
		if id.place() != 0 {
			p.fail(e, p.level, "the transaction has no id")
		}
		if t.ID = TransactionID(p.uint32(id)); p.fault != nil {
			return t
		}
	}
	if t.Kind = kind; e.cut {
		p.fail(e, p.level, "the transaction is cut short")
	}
	var actions element
	switch kind {
	case Request:
		if actions = p.fields(e, 1)[1]; actions.empty() {
			p.fail(e, p.level, "the request has no action")
		}
	case Reply:
		f := p.fields(e, 2)
		t.ImmAckRequired = f[1].present()
		if actions = p.choice(f[2]); actions.place() == 0 {
			t.Error, actions = p.error(actions), element{}
		}
	case Ack:
		for e := range p.each(e) {
			f := p.fields(e, 0)
			if !f[1].present() {
				f[1] = f[0]
			}
			t.Acks = append(t.Acks, AckRange{TransactionID(p.uint32(f[0])), TransactionID(p.uint32(f[1]))})
		}
	}
	for e := range p.each(actions) {
		t.Actions = p.spare.actions.append(t.Actions, p.action(kind, e))
	}
	return t
}

func (p *berParser) action(kind TransactionKind, e element) (a Action) {
	defer p.enter(p.enter(CodeActionSyntax))
	f := p.fields(e, 0)
	a.Context = ContextID(p.uint32(f[0]))
	properties := f[1]
	if kind == Reply {
		a.Error, properties = p.error(f[1]), f[2]
	} else {
		audit := p.fields(f[2])
		for i := range contextTokens {
			if audit[i].present() {
				a.Audit |= 1 << i
			}
		}
	}
	context := p.fields(properties)
	a.Priority, a.Emergency = p.optional(context[0], 15), p.boolean(context[1])
	for e := range p.each(context[2]) {
		f := p.fields(e, 0, 1, 2)
		a.Topology = append(a.Topology, Topology{
			p.termination(f[0]), p.termination(f[1]), Direction(p.enum(f[2], directionTokens)), p.streamID(f[3]),
		})
	}
	for e := range p.each(f[3]) {
		a.Commands = p.spare.commands.append(a.Commands, p.command(kind, e))
	}
	if kind == Request && a.isEmpty() {
		p.fail(e, p.level, "the action is empty")
	}
	return a
}

func (p *berParser) streamID(e element) StreamID { return StreamID(p.uint16(e)) }

func (p *berParser) termination(e element) TerminationID {
	f := p.fields(e, 1)
	defer p.enter(p.enter(CodeBadIdentifier))
	id := p.octets(f[1], 1, 8)
	wild := make([]byte, 0, 8)
	for e := range p.each(f[0]) {
		wild = append(wild, p.octets(e, 1, 1)...)
	}
	if len(wild) == 0 {
		return TerminationFromOctets(id)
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
		p.fail(e, p.level, "%d wildcards are too many", len(wild))
	}
	return TerminationID(name)
}

func (p *berParser) terminations(e element) (ids []TerminationID) {
	for e := range p.each(e) {
		ids = append(ids, p.termination(e))
	}
	return ids
}

// target reads the TerminationIDList of a command, which until version 3 holds one id.
func (p *berParser) target(e element) (id TerminationID) {
	n := 0
	for e := range p.each(e) {
		id, n = p.termination(e), n+1
	}
	if n != 1 {
		p.fail(e, p.level, "the command names %d terminations", n)
		return ""
	}
	return id
}

func (p *berParser) command(kind TransactionKind, e element) (c Command) {
	defer p.enter(p.enter(CodeCommandSyntax))
	if kind == Request {
		f := p.fields(e, 0)
		e, c.Optional, c.WildcardReply = p.choice(f[0]), f[1].present(), f[2].present()
	}
	switch c.Verb = Verb(e.place() + 1); {
	case c.Verb < Add || c.Verb > ServiceChange:
		p.fail(e, CodeUnknownCommand, "tag %02x is not a command", e.tag)
	case kind == Request:
		p.request(p.fields(e, 0), &c)
	case c.Verb.isAudit():
		switch result := p.choice(e); result.place() {
		case 0:
			c.Terminations = p.terminations(result)
		case 1:
			c.Error = p.error(result)
		default:
			f := p.fields(result, 0)
			c.Termination = p.termination(f[0])
			p.descriptors(Reply, f[1], &c)
		}
	default:
		p.reply(p.fields(e, 0), &c)
	}
	p.finish(int(e.start), kind, &c)
	return c
}

func (p *berParser) request(f sequence, c *Command) {
	if c.Verb.isAudit() {
		c.Termination, c.Audit = p.termination(f[0]), p.audit(f[1])
		return
	}
	switch c.Termination = p.target(f[0]); c.Verb {
	case Subtract:
		c.Audit = p.audit(f[1])
	case Notify:
		c.Observed, c.Error = p.observed(f[1]), p.error(f[2])
	case ServiceChange:
		f := p.fields(f[1], 0)
		c.Services = p.services(f[6], f[1], f[2], f[3], f[7])
		c.Services.Method, c.Services.Delay, c.Services.Info = Method(p.enum(f[0], methodTokens)), p.uint32(f[5]), p.audit(f[9])
		if !f[4].empty() {
			c.Services.setReason(string(p.values(f[4], charString)[0]))
		}
	default:
		p.descriptors(Request, f[1], c)
	}
}

func (p *berParser) reply(f sequence, c *Command) {
	switch c.Termination = p.target(f[0]); c.Verb {
	case Notify:
		c.Error = p.error(f[1])
	case ServiceChange:
		if result := p.choice(f[1]); result.place() == 0 {
			c.Error = p.error(result)
		} else {
			f := p.fields(result)
			c.Services = p.services(f[0], f[1], f[2], f[3], f[4])
		}
	default:
		p.descriptors(Reply, f[1], c)
	}
}

// services reads the fields that a request and a reply both have, in different places.
func (p *berParser) services(mgcID, address, version, profile, time element) *Services {
	s := &Services{Version: int(p.number(version, 99)), Profile: strings.ToLower(p.text(p.fields(profile)[0])), Time: p.timestamp(time)}
	if mgcID.present() {
		s.MgcIDToTry = p.mid(p.choice(mgcID), 0)
	}
	if address = p.choice(address); address.place() == 0 {
		s.Port = p.uint16(address)
	} else if address.present() {
		s.Address = p.mid(address, 1)
	}
	return s
}

func (p *berParser) timestamp(e element) Timestamp {
	if !e.present() {
		return ""
	}
	f := p.fields(e, 0, 1)
	t := Timestamp(p.text(f[0]) + "T" + p.text(f[1]))
	if !t.valid() {
		p.fail(e, p.level, "%.20q is not a time stamp", t)
	}
	return t
}

func (p *berParser) audit(e element) *Audit {
	if !e.present() {
		return nil
	}
	f := p.fields(e)
	a := &Audit{Descriptors: Descriptors(p.set(f[0], 10))}
	for e := range p.each(f[1]) {
		var item AuditItem
		switch e.place() {
		case 0:
			p.auditMedia(p.fields(e), a)
			continue
		case 1:
			f := p.fields(e, 1)
			item = AuditItem{AuditEvent, p.item(EventItem, f[1]).Name, p.streamID(f[2]), p.uint32(f[0])}
		case 2:
			f := p.fields(e, 0)
			item = AuditItem{AuditEventBuffer, p.item(EventItem, f[0]).Name, p.streamID(f[1]), 0}
		case 3:
			signal := p.choice(e)
			if item.Kind = AuditSignal; signal.place() == 1 {
				f := p.fields(signal, 0)
				item.Kind, item.ID, signal = AuditSignalList, uint32(p.uint16(f[0])), f[1]
			}
			if signal.present() {
				f := p.fields(signal, 0)
				item.Name, item.Stream = p.item(SignalItem, f[0]).Name, p.streamID(f[1])
			}
		case 4:
			item = AuditItem{Kind: AuditDigitMap, Name: Name(p.digitMapName(p.fields(e)[0]))}
		case 5:
			item = AuditItem{Kind: AuditStatistic, Name: p.item(StatisticItem, p.fields(e, 0)[0]).Name}
		case 6:
			v := p.packageVersion(e)
			item = AuditItem{Kind: AuditPackage, Name: Name(v.Name), ID: uint32(v.Version)}
		default:
			p.fail(e, CodeUnknownDescriptor, "tag %02x cannot be audited", e.tag)
		}
		a.Items = append(a.Items, item)
	}
	return a
}

func (p *berParser) auditMedia(f sequence, a *Audit) {
	add := func(kind AuditKind, stream StreamID, properties element, flags []element, names ...Name) {
		for i, name := range names {
			if flags[i].present() {
				a.Items = append(a.Items, AuditItem{Kind: kind, Name: name, Stream: stream})
			}
		}
		for e := range p.each(properties) {
			a.Items = append(a.Items, AuditItem{Kind: kind, Name: p.item(PropertyItem, p.fields(e, 0)[0]).Name, Stream: stream})
		}
	}
	state := p.fields(f[0])
	add(AuditState, 0, state[0], state[1:], NameBuffer, NameServiceStates)
	p.streams(f[1], func(id StreamID, f sequence) {
		control := p.fields(f[0])
		add(AuditControl, id, control[3], control[:], NameMode, NameReservedValue, NameReservedGroup)
		add(AuditLocal, id, p.fields(f[1])[1], nil)
		add(AuditRemote, id, p.fields(f[2])[1], nil)
	})
}
