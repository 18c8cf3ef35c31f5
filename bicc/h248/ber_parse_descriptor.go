package h248

import (
	"encoding/binary"
	"strings"
)

// The alternatives of AmmDescriptor and AuditReturnParameter, by place.
var (
	requestChoices = []Descriptors{
		MediaDescriptor, ModemDescriptor, MuxDescriptor, EventsDescriptor, EventBufferDescriptor, SignalsDescriptor, DigitMapDescriptor,
		auditDescriptor,
	}
	replyChoices = []Descriptors{
		errorDescriptor,
		MediaDescriptor, ModemDescriptor, MuxDescriptor, EventsDescriptor, EventBufferDescriptor, SignalsDescriptor, DigitMapDescriptor,
		ObservedEventsDescriptor, StatisticsDescriptor, PackagesDescriptor, auditDescriptor,
	}
)

func descriptorChoices(kind TransactionKind) []Descriptors {
	if kind == Reply {
		return replyChoices
	}
	return requestChoices
}

// descriptors reads the list that is the second field of a command.
func (p *berParser) descriptors(kind TransactionKind, c *Command) {
	choices := descriptorChoices(kind)
	var seen, empty Descriptors
	p.each(1, func() {
		switch n := place(p.tag); {
		case n < 0 || n >= len(choices):
			p.fail(CodeUnknownDescriptor, "tag %02x is not a descriptor of a command", p.tag)
		case kind == Reply && choices[n] == auditDescriptor:
			if a := p.audit(byte(n)); a != nil {
				empty |= a.Descriptors
			}
		default:
			p.admit(p.at, kind, c.Verb, choices[n], &seen)
			p.descriptor(byte(n), choices[n], c)
		}
	})
	if kind == Reply {
		c.setEmpty(empty | seen&auditable)
	}
}

func (p *berParser) descriptor(place byte, d Descriptors, c *Command) {
	switch d {
	case MediaDescriptor:
		p.nest(func() { c.Media = p.media() })
	case ModemDescriptor:
		c.Modem = &Modem{}
		p.nest(func() {
			p.each(0, func() { c.Modem.Types = append(c.Modem.Types, ModemType(p.enumerated(modemTokens, CodeUnknownValue))) })
			p.properties(1, &c.Modem.Properties)
		})
	case MuxDescriptor:
		p.nest(func() { c.Mux = &Mux{MuxType(p.enum(p.need(0), muxTokens)), p.terminations(1)} })
	case EventsDescriptor:
		c.Events = p.events(place, false)
	case EventBufferDescriptor:
		c.EventBuffer = &EventBuffer{p.observedEvents(place)}
	case SignalsDescriptor:
		c.Signals = p.signals(place)
	case DigitMapDescriptor:
		p.nest(func() { c.DigitMap = p.digitMap() })
	case ObservedEventsDescriptor:
		c.Observed = p.observed(place)
	case StatisticsDescriptor:
		p.list(place, func() {
			item, s := p.item(0, StatisticItem), p.spare.parameters.add((*[]Parameter)(&c.Statistics))
			if s.Name = item.Name; p.has(1) {
				s.Values = p.values(1, &item.typ)
			}
		})
	case PackagesDescriptor:
		p.list(place, func() { c.Packages = append(c.Packages, p.packageVersion()) })
	case auditDescriptor:
		c.Audit = p.audit(place)
	case errorDescriptor:
		c.Error = p.error(place)
	}
}

// name reads the two octets that stand for a name, which is always a first field.
func (p *berParser) name() uint16 { return binary.BigEndian.Uint16(p.octets(0, 2, 2)) }

func (p *berParser) item(place byte, kind ItemKind) *Item { return itemByID(kind, p.word(place)) }

func (p *berParser) packageVersion() PackageVersion {
	return PackageVersion{packageByID(p.name()).Name, int(p.number(p.need(1), 99))}
}

// values reads a required field. It returns at least one value, as an empty list means Choose.
func (p *berParser) values(place byte, t *valueType) (values []Value) {
	if b, ok := p.only(place); ok {
		*p.spare.values.add(&values) = p.typed(t, b)
		return values
	}
	p.each(p.need(place), func() { *p.spare.values.add(&values) = p.typed(t, p.content(0, MaxSize)) })
	if values == nil {
		*p.spare.values.add(&values) = Choose
	}
	return values
}

// parameter reads what follows the name of a property or a parameter, and adds that to all.
func (p *berParser) parameter(all *Parameters, name Name, t *valueType) {
	param := p.spare.parameters.add((*[]Parameter)(all))
	if param.Name, param.Values = name, p.values(1, t); !p.has(2) {
		return
	}
	p.choice(2, func(alternative byte) {
		switch {
		case alternative == 0:
			param.Relation = Greater + Relation(p.number(0, 2))
		case p.boolean(1) == On:
			param.Relation = Range
		case p.boolean(2) == On:
			param.Relation = AllOf
		}
	})
	if !param.wellCounted() {
		p.fail(p.level, "%s cannot have %d values with its relation", param.Name, len(param.Values))
	}
}

func (p *berParser) properties(place byte, all *Parameters) {
	p.list(place, func() {
		item := p.item(0, PropertyItem)
		p.parameter(all, item.Name, &item.typ)
	})
}

func (p *berParser) arguments(place byte, item *Item, all *Parameters) {
	p.list(place, func() {
		def := item.paramByID(p.name())
		p.parameter(all, def.name, &def.typ)
	})
}

// streams reads the choice between one stream without an id and a list of them.
func (p *berParser) streams(read func(StreamID)) {
	p.choice(1, func(byte) {
		p.field(0, func() { read(0) })
		p.list(1, func() {
			id := p.streamID(p.need(0))
			p.field(p.need(1), func() { read(id) })
		})
	})
}

func (p *berParser) media() *Media {
	m := p.spare.newMedia()
	p.field(0, func() {
		p.properties(0, &m.State.Properties)
		m.State.LockStep, m.State.Service = Switch(p.enum(1, bufferTokens)), ServiceState(p.enum(2, stateTokens))
	})
	p.streams(func(id StreamID) {
		s := p.spare.streams.add(&m.Streams)
		p.field(0, func() {
			if p.has(0) {
				s.Mode = Mode(p.enumerated(modeTokens, CodeUnsupportedMode))
			}
			s.ReserveValue, s.ReserveGroup = p.boolean(1), p.boolean(2)
			p.properties(3, &s.Properties)
		})
		s.ID, s.Local, s.Remote = id, p.groups(1), p.groups(2)
	})
	return m
}

func (p *berParser) groups(place byte) (groups []Group) {
	p.field(place, func() {
		if p.list(0, func() { p.group(p.spare.groups.add(&groups)) }); groups == nil {
			p.spare.groups.add(&groups)
		}
	})
	return groups
}

func (p *berParser) group(g *Group) {
	lines := make([]string, 0, 8)
	for p.more() {
		p.nest(func() {
			id := p.word(0)
			if id <= sdpTag || id > sdpTag+uint32(len(sdpLetters)) {
				item := itemByID(PropertyItem, id)
				p.parameter(&g.Properties, item.Name, &item.typ)
				return
			}
			for _, v := range p.values(1, &charString) {
				line := trimEnd(sdpLetters[id-sdpTag-1:][:1] + "=" + string(v))
				if !isSDPLine(line) {
					p.fail(CodeSDPSyntax, "%.40q is not a line of SDP", line)
				}
				lines = append(lines, line)
			}
		})
	}
	g.SDP = exact(lines)
}

func (p *berParser) events(place byte, embedded bool) (d *Events) {
	p.field(place, func() {
		d = p.spare.newEvents()
		d.ID = RequestID(p.uint32(0))
		p.list(1, func() {
			item, e := p.item(0, EventItem), p.spare.events.add(&d.Events)
			e.Name, e.Stream = item.Name, p.streamID(1)
			p.field(2, func() { p.eventActions(e, embedded) })
			p.arguments(3, item, &e.Parameters)
		})
		d.canonical()
	})
	return d
}

func (p *berParser) eventActions(e *Event, embedded bool) {
	e.KeepActive = p.boolean(0) == On
	p.choice(1, func(byte) { e.DigitMap = p.digitMap() })
	if embedded {
		e.Signals = p.signals(2)
	} else {
		e.Events, e.Signals = p.events(2, true), p.signals(3)
	}
}

func (p *berParser) observed(place byte) (d *ObservedEvents) {
	p.field(place, func() { d = &ObservedEvents{RequestID(p.uint32(p.need(0))), p.observedEvents(1)} })
	return d
}

func (p *berParser) observedEvents(place byte) (events []ObservedEvent) {
	p.list(place, func() {
		item := p.item(0, EventItem)
		e := ObservedEvent{Name: item.Name, Stream: p.streamID(1)}
		p.arguments(2, item, &e.Parameters)
		e.Time = p.timestamp(3)
		events = append(events, e)
	})
	return events
}

func (p *berParser) signals(place byte) *Signals {
	if !p.has(place) {
		return nil
	}
	d := p.spare.newSignals()
	p.each(place, func() {
		if !p.has(1) {
			p.nest(func() { p.signal(p.spare.signals.add(&d.Signals)) })
			return
		}
		p.nest(func() {
			l := SignalList{ID: p.uint16(p.need(0))}
			p.list(1, func() { p.signal(p.spare.signals.add(&l.Signals)) })
			d.Lists = append(d.Lists, l)
		})
	})
	return d
}

func (p *berParser) signal(s *Signal) {
	item := p.item(0, SignalItem)
	s.Name, s.Stream, s.Type, s.Duration = item.Name, p.streamID(1), SignalType(p.enum(2, signalTypeTokens)), p.uint16(3)
	s.NotifyCompletion, s.KeepActive = Completion(p.set(4, len(completionTokens))), p.boolean(5) == On
	p.arguments(6, item, &s.Parameters)
}

func (p *berParser) digitMapName() string {
	if !p.has(0) {
		return ""
	}
	return numbered("d", p.name())
}

// digitMap reads a name and a value, which have the same places in the descriptor and in an event's choice.
func (p *berParser) digitMap() *DigitMap {
	d := &DigitMap{Name: p.digitMapName()}
	p.field(1, func() {
		d.Start, d.Short, d.Long = p.optional(0, 99), p.optional(1, 99), p.optional(2, 99)
		d.Body, d.Duration = strings.Join(strings.Fields(p.text(3)), ""), p.optional(4, 99)
	})
	return d
}
