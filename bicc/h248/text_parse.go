package h248

import (
	"encoding/binary"
	"math"
	"strings"
)

// textParser follows the grammar of H.248.1 B.2, which nests far less than maxDepth.
type textParser struct{ scanner }

func parseText(b []byte) (*Message, error) {
	text := strings.TrimRight(string(b[:min(len(b), MaxSize)]), "\x00 \t\r\n") // some senders end with a NUL
	p := textParser{scanner{reader: reader{level: CodeMessageSyntax}, s: text}}
	m := p.spare.newMessage()
	if p.acceptToken(tokAuth) {
		m.Auth = p.auth()
	}
	name, version, _ := strings.Cut(p.word(), "/")
	if !tokMegaco.is(name) {
		p.failAt(0, CodeMessageSyntax, "the message does not start with MEGACO")
	}
	m.Version = int(p.number(version, 99))
	m.MID = p.mid()
	p.checkHeader(m.Version, len(b))
	switch {
	case p.atEnd():
		p.expected("a transaction")
	case p.acceptToken(tokError):
		if e := p.error(); !p.atEnd() {
			p.expected("the end")
		} else if p.fault == nil {
			m.Error = e
		}
	}
	for !p.atEnd() {
		start := p.pos
		t := p.transaction()
		bad := p.fault != nil
		if !p.keep(m, t) {
			break
		}
		if bad {
			p.pos = start
			p.skipTransaction()
		}
	}
	return p.result(m)
}

func (p *textParser) auth() *Auth {
	part := func(before byte, least, most int) []byte {
		p.expect(before)
		b, ok := Value(strings.TrimPrefix(strings.ToLower(p.word()), "0x")).Octets()
		if !ok || len(b) < least || len(b) > most {
			p.fail(p.level, "the authentication header is malformed")
			return make([]byte, least)
		}
		return b
	}
	return &Auth{binary.BigEndian.Uint32(part('=', 4, 4)), binary.BigEndian.Uint32(part(':', 4, 4)), part(':', 12, 32)}
}

func (p *textParser) mid() MID {
	var s string
	switch {
	case p.accept('['):
		start := p.pos - 1
		p.through(']')
		s = p.s[start:p.pos]
	case p.accept('<'):
		s = "<" + p.through('>') + ">"
	default:
		if s = p.word(); strings.EqualFold(s, "MTP") && p.accept('{') {
			s += "{" + strings.TrimSpace(p.through('}')) + "}"
		}
	}
	if p.accept(':') {
		s += ":" + p.word()
	}
	m, err := ParseMID(s)
	if err != nil || p.fault != nil {
		p.fail(p.level, "%.40q is not an mId", s)
		return ""
	}
	return m
}

func (p *textParser) error() *Error {
	e := &Error{Code: Code(p.number(p.assigned(), math.MaxUint16))}
	if p.accept('{') {
		if p.accept('"') {
			e.Text = printable(p.through('"'))
		}
		p.expect('}')
	}
	return e
}

// transaction sets Kind only once the id is read.
func (p *textParser) transaction() (t Transaction) {
	p.level = CodeMessageSyntax
	w := p.word()
	kind := TransactionKind(kindTokens.find(w))
	if kind == 0 {
		p.fail(p.level, "%.20q starts no transaction", w)
		return t
	}
	p.level = CodeTransactionSyntax
	if kind != Ack {
		t.ID = TransactionID(p.number(p.assigned(), math.MaxUint32))
	}
	if p.fault != nil {
		return t
	}
	t.Kind = kind
	if p.peek() != '{' {
		p.expected("'{'")
	}
	for w := range p.block() {
		switch {
		case kind == Ack:
			first, last, isRange := strings.Cut(w, "-")
			if !isRange {
				last = first
			}
			t.Acks = append(t.Acks, AckRange{TransactionID(p.number(first, math.MaxUint32)), TransactionID(p.number(last, math.MaxUint32))})
		case kind == Reply && tokImmAck.is(w):
			t.ImmAckRequired = true
		case kind == Reply && tokError.is(w):
			t.Error = p.error()
		case kind != Pending && tokContext.is(w):
			*p.spare.actions.add(&t.Actions) = p.action(kind)
		default:
			p.fail(p.level, "%.20q does not belong in a %v", w, kind)
		}
	}
	if kind == Request && t.Actions == nil {
		p.fail(p.level, "the request has no action")
	}
	return t
}

func (p *textParser) action(kind TransactionKind) (a Action) {
	defer p.enter(p.enter(CodeActionSyntax))
	switch id := p.assigned(); id {
	case "-":
	case "$":
		a.Context = ChooseContext
	case "*":
		a.Context = AllContexts
	default:
		a.Context = ContextID(p.number(id, math.MaxUint32))
	}
	for w := range p.block() {
		switch {
		case tokPriority.is(w):
			a.Priority = new(uint8(p.number(p.assigned(), 15)))
		case tokEmergency.is(w):
			a.Emergency = On
		case tokEmergencyOff.is(w), token{"EmergencyOffToken", "EmergencyOff"}.is(w):
			a.Emergency = Off
		case tokTopology.is(w):
			a.Topology = p.topology(a.Topology)
		case kind == Request && tokContextAudit.is(w):
			for w := range p.block() {
				a.Audit |= ContextAudit(p.member(w, contextTokens))
			}
		case kind == Reply && tokError.is(w):
			a.Error = p.error()
		default:
			*p.spare.commands.add(&a.Commands) = p.command(kind, w)
		}
	}
	if kind == Request && a.isEmpty() {
		p.fail(p.level, "the action is empty")
	}
	return a
}

func (p *textParser) topology(all []Topology) []Topology {
	for w := range p.block() {
		if len(all) > 0 && tokStream.is(w) && p.peek() == '=' {
			all[len(all)-1].Stream = p.streamID()
			continue
		}
		t := Topology{From: p.termination(w)}
		p.expect(',')
		t.To = p.termination(p.word())
		p.expect(',')
		t.Direction = Direction(p.enum(p.word(), directionTokens))
		all = append(all, t)
	}
	return all
}

func (p *textParser) termination(w string) TerminationID {
	id, ok := canonicalTermination(w)
	if !ok {
		p.fail(CodeBadIdentifier, "%.70q is not a termination id", w)
	}
	return id
}

func (p *textParser) streamID() StreamID { return StreamID(p.number(p.assigned(), math.MaxUint16)) }

func (p *textParser) command(kind TransactionKind, verb string) (c Command) {
	defer p.enter(p.enter(CodeCommandSyntax))
	prefix := func(s string) bool {
		has := len(verb) > 2 && strings.EqualFold(verb[:2], s)
		if has {
			verb = verb[2:]
		}
		return has && kind == Request
	}
	c.Optional, c.WildcardReply = prefix("O-"), prefix("W-")
	if c.Verb = Verb(verbTokens.find(verb)); c.Verb == 0 {
		p.fail(CodeUnknownCommand, "%.20q is not a command", verb)
	}
	id := p.assigned()
	if kind == Reply && c.Verb.isAudit() && tokContext.is(id) && p.peek() == '{' {
		for w := range p.block() {
			if tokError.is(w) && p.peek() == '=' {
				c.Error = p.error()
			} else {
				c.Terminations = append(c.Terminations, p.termination(w))
			}
		}
		return c
	}
	c.Termination = p.termination(id)
	var seen Descriptors
	for w := range p.block() {
		d := Descriptors(1 << descriptorTokens.find(w) >> 1)
		if d == 0 {
			p.fail(CodeUnknownDescriptor, "%.20q is not a descriptor of a command", w)
		}
		p.admit(p.pos, kind, c.Verb, d, &seen)
		p.descriptor(kind, d, &c)
	}
	p.finish(p.pos, kind, &c)
	return c
}

func (p *textParser) services(kind TransactionKind) *Services {
	s := &Services{}
	for w := range p.block() {
		switch {
		case tokMethod.is(w):
			s.Method = Method(p.enum(p.assigned(), methodTokens))
		case tokReason.is(w):
			p.expect('=')
			reason, _ := p.text()
			s.setReason(reason)
		case tokDelay.is(w):
			s.Delay = p.number(p.assigned(), math.MaxUint32)
		case tokAddress.is(w):
			if p.expect('='); p.peek() >= '0' && p.peek() <= '9' {
				s.Port = uint16(p.number(p.word(), math.MaxUint16))
			} else {
				s.Address = p.mid()
			}
		case tokMgcID.is(w):
			p.expect('=')
			s.MgcIDToTry = p.mid()
		case tokProfile.is(w):
			s.Profile = strings.ToLower(p.assigned())
		case tokVersion.is(w):
			s.Version = int(p.number(p.assigned(), 99))
		case isDigits(w[:1]):
			s.Time = p.timestamp(w)
		case len(w) > 2 && w[0]|0x20 == 'x' && (w[1] == '-' || w[1] == '+'):
			p.parameter(field{})
		default:
			if s.Info == nil {
				s.Info = &Audit{}
			}
			p.auditItem(w, s.Info)
		}
	}
	if kind == Request && s.Method == 0 {
		p.fail(p.level, "ServiceChange has no Method")
	}
	return s
}

func (p *textParser) timestamp(w string) Timestamp {
	t := Timestamp(strings.ToUpper(w))
	if !t.valid() {
		p.fail(p.level, "%.20q is not a time stamp", w)
	}
	return t
}

// auditItem reads a descriptor's token, and the single items that may follow it.
func (p *textParser) auditItem(w string, a *Audit) {
	d := Descriptors(1<<descriptorTokens.find(w)>>1) & auditable
	before := len(a.Items)
	add := func(kind AuditKind, name Name, stream StreamID, id uint32) {
		a.Items = append(a.Items, AuditItem{kind, name, stream, id})
	}
	switch d {
	case 0:
		p.fail(CodeUnknownDescriptor, "%.20q cannot be audited", w)
	case MediaDescriptor:
		for w := range p.block() {
			if !tokStream.is(w) {
				p.auditProperties(w, 0, a)
				continue
			}
			stream := p.streamID()
			for w := range p.block() {
				p.auditProperties(w, stream, a)
			}
		}
	case EventsDescriptor:
		events := p.events(true)
		for _, e := range events.Events {
			add(AuditEvent, e.Name, e.Stream, uint32(events.ID))
		}
	case EventBufferDescriptor:
		for _, e := range p.observedEvents() {
			add(AuditEventBuffer, e.Name, e.Stream, 0)
		}
	case SignalsDescriptor:
		signals := p.signals()
		for _, s := range signals.Signals {
			add(AuditSignal, s.Name, s.Stream, 0)
		}
		for _, l := range signals.Lists {
			for _, s := range l.Signals {
				add(AuditSignalList, s.Name, s.Stream, uint32(l.ID))
			}
		}
	case DigitMapDescriptor:
		if p.peek() == '=' {
			add(AuditDigitMap, Name(strings.ToLower(p.assigned())), 0, 0)
		}
	case StatisticsDescriptor:
		for _, s := range p.statistics() {
			add(AuditStatistic, s.Name, 0, 0)
		}
	case PackagesDescriptor:
		for _, v := range p.packages() {
			add(AuditPackage, Name(v.Name), 0, uint32(v.Version))
		}
	}
	if len(a.Items) == before {
		a.Descriptors |= d
	}
}

func (p *textParser) auditProperties(descriptor string, stream StreamID, a *Audit) {
	item := AuditItem{Kind: AuditControl, Stream: stream}
	if tokState.is(descriptor) {
		item = AuditItem{Kind: AuditState}
	} else if !tokLocalControl.is(descriptor) {
		p.fail(CodeUnknownDescriptor, "%.20q cannot be audited by item", descriptor)
	}
	for w := range p.block() {
		if n := builtinTokens.find(w); n != 0 {
			item.Name = Name(builtinTokens.name(n))
		} else {
			item.Name, _ = p.item(PropertyItem, w)
		}
		a.Items = append(a.Items, item)
	}
}
