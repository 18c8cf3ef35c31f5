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

func (p *berParser) descriptors(kind TransactionKind, list element, c *Command) {
	choices := descriptorChoices(kind)
	var seen, empty Descriptors
	for e := range p.each(list) {
		if e.place() < 0 || e.place() >= len(choices) {
			p.fail(e, CodeUnknownDescriptor, "tag %02x is not a descriptor of a command", e.tag)
			return
		}
		d := choices[e.place()]
		if kind == Reply && d == auditDescriptor {
			empty |= p.audit(e).Descriptors
			continue
		}
		p.admit(int(e.start), kind, c.Verb, d, &seen)
		p.descriptor(d, e, c)
	}
	c.setEmpty(empty | seen&auditable)
}

func (p *berParser) descriptor(d Descriptors, e element, c *Command) {
	switch d {
	case MediaDescriptor:
		c.Media = p.media(p.fields(e))
	case ModemDescriptor:
		f := p.fields(e)
		c.Modem = &Modem{Properties: p.properties(f[1])}
		for e := range p.each(f[0]) {
			c.Modem.Types = append(c.Modem.Types, ModemType(p.enum(e, modemTokens)))
		}
	case MuxDescriptor:
		f := p.fields(e, 0)
		c.Mux = &Mux{MuxType(p.enum(f[0], muxTokens)), p.terminations(f[1])}
	case EventsDescriptor:
		c.Events = p.events(e, false)
	case EventBufferDescriptor:
		c.EventBuffer = &EventBuffer{p.observedEvents(e)}
	case SignalsDescriptor:
		c.Signals = p.signals(e)
	case DigitMapDescriptor:
		f := p.fields(e)
		c.DigitMap = p.digitMap(f[0], f[1])
	case ObservedEventsDescriptor:
		c.Observed = p.observed(e)
	case StatisticsDescriptor:
		for e := range p.each(e) {
			f := p.fields(e, 0)
			item := p.item(StatisticItem, f[0])
			s := Parameter{Name: item.Name}
			if f[1].present() {
				s.Values = p.values(f[1], item.typ)
			}
			c.Statistics = append(c.Statistics, s)
		}
	case PackagesDescriptor:
		for e := range p.each(e) {
			c.Packages = append(c.Packages, p.packageVersion(e))
		}
	case auditDescriptor:
		c.Audit = p.audit(e)
	case errorDescriptor:
		c.Error = p.error(e)
	}
}

func (p *berParser) name(e element) uint16 { return binary.BigEndian.Uint16(p.octets(e, 2, 2)) }

func (p *berParser) item(kind ItemKind, e element) *Item {
	return itemByID(kind, binary.BigEndian.Uint32(p.octets(e, 4, 4)))
}

func (p *berParser) packageVersion(e element) PackageVersion {
	f := p.fields(e, 0, 1)
	return PackageVersion{packageByID(p.name(f[0])).Name, int(p.number(f[1], 99))}
}

// values returns at least one value, as an empty list means Choose.
func (p *berParser) values(e element, t valueType) (values []Value) {
	for e := range p.each(e) {
		values = p.spare.values.append(values, t.decode(p.octets(e, 0, MaxSize)))
	}
	if values == nil {
		return p.spare.values.append(nil, Choose)
	}
	return values
}

// parameter reads the value and extraInfo of a property or a parameter.
func (p *berParser) parameter(name Name, t valueType, f *sequence) Parameter {
	param := Parameter{Name: name, Values: p.values(f[1], t)}
	if !f[2].present() {
		return param
	}
	switch extra := p.choice(f[2]); {
	case extra.place() == 0:
		param.Relation = Greater + Relation(p.number(extra, 2))
	case extra.place() == 1 && p.boolean(extra) == On:
		param.Relation = Range
	case extra.place() == 2 && p.boolean(extra) == On:
		param.Relation = AllOf
	}
	if !param.wellCounted() {
		p.fail(f[1], p.level, "%s cannot have %d values with its relation", param.Name, len(param.Values))
	}
	return param
}

func (p *berParser) property(f *sequence) Parameter {
	item := p.item(PropertyItem, f[0])
	return p.parameter(item.Name, item.typ, f)
}

func (p *berParser) properties(e element) Parameters {
	all := make(Parameters, 0, 4)
	for e := range p.each(e) {
		f := p.fields(e, 0, 1)
		all = append(all, p.property(&f))
	}
	return exact(all)
}

func (p *berParser) arguments(item *Item, e element) Parameters {
	all := make(Parameters, 0, 4)
	for e := range p.each(e) {
		f := p.fields(e, 0, 1)
		def := item.paramByID(p.name(f[0]))
		all = append(all, p.parameter(def.name, def.typ, &f))
	}
	return exact(all)
}

// streams reads the choice between one stream and several.
func (p *berParser) streams(e element, read func(StreamID, sequence)) {
	if e = p.choice(e); e.place() == 0 {
		read(0, p.fields(e))
		return
	}
	for e := range p.each(e) {
		f := p.fields(e, 0, 1)
		read(p.streamID(f[0]), p.fields(f[1]))
	}
}

func (p *berParser) media(f sequence) *Media {
	state := p.fields(f[0])
	m := &Media{State: TerminationState{
		ServiceState(p.enum(state[2], stateTokens)), Switch(p.enum(state[1], bufferTokens)), p.properties(state[0]),
	}}
	p.streams(f[1], func(id StreamID, f sequence) {
		control := p.fields(f[0])
		if p.uint32(control[0]) >= uint32(Loopback) {
			p.fail(control[0], CodeUnsupportedMode, "the mode is unknown")
		}
		m.Streams = append(m.Streams, Stream{
			ID: id, Mode: Mode(p.enum(control[0], modeTokens)), ReserveValue: p.boolean(control[1]), ReserveGroup: p.boolean(control[2]),
			Properties: p.properties(control[3]), Local: p.groups(f[1]), Remote: p.groups(f[2]),
		})
	})
	return m
}

func (p *berParser) groups(e element) (groups []Group) {
	if !e.present() {
		return nil
	}
	properties, lines := make(Parameters, 0, 8), make([]string, 0, 16)
	for e := range p.each(p.fields(e)[0]) {
		properties, lines = properties[:0], lines[:0]
		for e := range p.each(e) {
			f := p.fields(e, 0, 1)
			id := binary.BigEndian.Uint32(p.octets(f[0], 4, 4))
			if id <= sdpTag || id > sdpTag+uint32(len(sdpLetters)) {
				properties = append(properties, p.property(&f))
				continue
			}
			for _, v := range p.values(f[1], charString) {
				line := trimEnd(sdpLetters[id-sdpTag-1:][:1] + "=" + string(v))
				if !isSDPLine(line) {
					p.fail(e, CodeSDPSyntax, "%.40q is not a line of SDP", line)
				}
				lines = append(lines, line)
			}
		}
		groups = append(groups, Group{exact(lines), exact(properties)})
	}
	if groups == nil {
		return []Group{{}}
	}
	return groups
}

func (p *berParser) events(e element, embedded bool) *Events {
	if !e.present() {
		return nil
	}
	f := p.fields(e)
	d := &Events{ID: RequestID(p.uint32(f[0]))}
	events := make([]Event, 0, 4)
	for e := range p.each(f[1]) {
		f := p.fields(e, 0)
		item, actions := p.item(EventItem, f[0]), p.fields(f[2])
		event := Event{Name: item.Name, Stream: p.streamID(f[1]), KeepActive: p.boolean(actions[0]) == On, Parameters: p.arguments(item, f[3])}
		if dm := p.choice(actions[1]); dm.place() == 0 {
			event.DigitMap = p.digitMap(dm, element{})
		} else if dm.present() {
			event.DigitMap = p.digitMap(element{}, dm)
		}
		if embedded {
			event.Signals = p.signals(actions[2])
		} else {
			event.Events, event.Signals = p.events(actions[2], true), p.signals(actions[3])
		}
		events = append(events, event)
	}
	d.Events = exact(events)
	return d.canonical()
}

func (p *berParser) observed(e element) *ObservedEvents {
	if !e.present() {
		return nil
	}
	f := p.fields(e, 0)
	return &ObservedEvents{RequestID(p.uint32(f[0])), p.observedEvents(f[1])}
}

func (p *berParser) observedEvents(e element) (events []ObservedEvent) {
	for e := range p.each(e) {
		f := p.fields(e, 0)
		item := p.item(EventItem, f[0])
		events = append(events, ObservedEvent{item.Name, p.streamID(f[1]), p.timestamp(f[3]), p.arguments(item, f[2])})
	}
	return events
}

func (p *berParser) signals(e element) *Signals {
	if !e.present() {
		return nil
	}
	d := &Signals{}
	for e := range p.each(e) {
		if e.place() != 1 {
			d.Signals = append(d.Signals, p.signal(e))
			continue
		}
		f := p.fields(e, 0)
		l := SignalList{ID: p.uint16(f[0])}
		for e := range p.each(f[1]) {
			l.Signals = append(l.Signals, p.signal(e))
		}
		d.Lists = append(d.Lists, l)
	}
	return d
}

func (p *berParser) signal(e element) Signal {
	f := p.fields(e, 0)
	item := p.item(SignalItem, f[0])
	return Signal{
		Name: item.Name, Stream: p.streamID(f[1]), Type: SignalType(p.enum(f[2], signalTypeTokens)), Duration: p.uint16(f[3]),
		NotifyCompletion: Completion(p.set(f[4], len(completionTokens))), KeepActive: p.boolean(f[5]) == On, Parameters: p.arguments(item, f[6]),
	}
}

func (p *berParser) digitMapName(e element) string {
	if !e.present() {
		return ""
	}
	return numbered("d", p.name(e))
}

func (p *berParser) digitMap(name, value element) *DigitMap {
	f := p.fields(value)
	return &DigitMap{
		Name: p.digitMapName(name), Body: strings.Join(strings.Fields(p.text(f[3])), ""),
		Start: p.optional(f[0], 99), Short: p.optional(f[1], 99), Long: p.optional(f[2], 99), Duration: p.optional(f[4], 99),
	}
}
