package h248

import (
	"math"
	"strings"
)

// descriptor reads what follows the token of d.
func (p *textParser) descriptor(kind TransactionKind, d Descriptors, c *Command) {
	if next := p.peek(); kind == Reply && d&auditable != 0 && (next == ',' || next == '}') {
		c.setEmpty(d)
		return
	}
	switch d {
	case MediaDescriptor:
		c.Media = p.media()
	case ModemDescriptor:
		c.Modem = p.modem()
	case MuxDescriptor:
		c.Mux = &Mux{Type: MuxType(p.enum(p.assigned(), muxTokens))}
		for w := range p.block() {
			c.Mux.Terminations = append(c.Mux.Terminations, p.termination(w))
		}
	case EventsDescriptor:
		c.Events = p.events(false)
	case EventBufferDescriptor:
		c.EventBuffer = &EventBuffer{p.observedEvents()}
	case SignalsDescriptor:
		c.Signals = p.signals()
	case DigitMapDescriptor:
		c.DigitMap = p.digitMap()
	case ObservedEventsDescriptor:
		c.Observed = &ObservedEvents{p.requestID(), p.observedEvents()}
	case StatisticsDescriptor:
		c.Statistics = p.statistics()
	case PackagesDescriptor:
		c.Packages = p.packages()
	case auditDescriptor:
		c.Audit = &Audit{}
		for w := range p.block() {
			p.auditItem(w, c.Audit)
		}
	case servicesDescriptor:
		c.Services = p.services(kind)
	case errorDescriptor:
		c.Error = p.error()
	}
}

func (p *textParser) item(kind ItemKind, w string) (Name, *Item) {
	if !isItemName(Name(w)) {
		p.fail(p.level, "%.40q is not of the form package/item", w)
	}
	return resolve(kind, Name(w))
}

func (p *textParser) property(w string) Parameter {
	name, item := p.item(PropertyItem, w)
	return p.parameter(field{name: name, typ: item.typ})
}

// parameter reads what follows the name of f.
func (p *textParser) parameter(f field) Parameter {
	param := Parameter{Name: f.name}
	value := func() { *p.spare.values.add(&param.Values) = p.value(f.typ) }
	rest := func(end byte) {
		for p.accept(',') {
			value()
		}
		p.expect(end)
	}
	if i := strings.IndexByte("><#", p.peek()); i >= 0 {
		p.pos++
		param.Relation = Greater + Relation(i)
		value()
		return param
	}
	switch p.expect('='); {
	case p.accept('{'):
		value()
		rest('}')
	case p.accept('['):
		if value(); p.accept(':') {
			param.Relation = Range
			value()
			p.expect(']')
		} else {
			param.Relation = AllOf
			rest(']')
		}
	default:
		value()
	}
	return param
}

func (p *textParser) value(t valueType) Value {
	s, quoted := p.text()
	v, ok := t.canonical(Value(s))
	if !ok && quoted && t.form == formOctets { // Q.1950 A.7: a textual protocol is quoted
		return Octets([]byte(s))
	}
	return v
}

// once refuses a second descriptor where one is allowed.
func (p *textParser) once(again bool, t token) {
	if again {
		p.fail(CodeRepeatedDescriptor, "%s appears twice", t.long)
	}
}

func (p *textParser) media() *Media {
	m := &Media{}
	var only Stream
	for w := range p.block() {
		switch {
		case tokState.is(w):
			p.once(m.State.isSet(), tokState)
			m.State = p.state()
		case tokStream.is(w):
			s := Stream{ID: p.streamID()}
			for w := range p.block() {
				p.streamPart(w, &s)
			}
			m.Streams = append(m.Streams, s)
		default:
			p.streamPart(w, &only)
		}
	}
	if !only.isEmpty() {
		if m.Streams != nil {
			p.fail(p.level, "Media has descriptors both inside and outside Stream")
		}
		m.Streams = []Stream{only}
	}
	return m
}

func (p *textParser) state() (s TerminationState) {
	for w := range p.block() {
		switch {
		case tokServiceStates.is(w):
			s.Service = ServiceState(p.enum(p.assigned(), stateTokens))
		case tokBuffer.is(w):
			s.LockStep = Switch(p.enum(p.assigned(), bufferTokens))
		default:
			s.Properties = append(s.Properties, p.property(w))
		}
	}
	return s
}

func (p *textParser) streamPart(w string, s *Stream) {
	switch {
	case tokLocal.is(w):
		p.once(s.Local != nil, tokLocal)
		s.Local = p.groups()
	case tokRemote.is(w):
		p.once(s.Remote != nil, tokRemote)
		s.Remote = p.groups()
	case tokLocalControl.is(w):
		p.once(s.hasControl(), tokLocalControl)
		properties := make(Parameters, 0, 4)
		for w := range p.block() {
			switch {
			case tokMode.is(w):
				if s.Mode = Mode(modeTokens.find(p.assigned())); s.Mode == 0 {
					p.fail(CodeUnsupportedMode, "the mode is unknown")
				}
			case tokReservedValue.is(w):
				s.ReserveValue = Switch(p.enum(p.assigned(), switchTokens))
			case tokReservedGroup.is(w):
				s.ReserveGroup = Switch(p.enum(p.assigned(), switchTokens))
			default:
				properties = append(properties, p.property(w))
			}
		}
		s.Properties = exact(properties)
	case descriptorTokens.find(w) != 0:
		p.fail(CodeIllegalDescriptor, "%s is not legal in Media", w)
	default:
		p.fail(CodeUnknownDescriptor, "%.20q is not a descriptor of a stream", w)
	}
}

// groups reads SDP, in which each "v=" line starts an alternative.
func (p *textParser) groups() []Group {
	p.expect('{')
	var groups []Group
	lines := make([]string, 0, 16) // of the last group
	for text := p.octetString(); text != ""; {
		text = text[span(text, &spaceChars):]
		end := span(text, &lineChars)
		line := trimEnd(text[:end])
		if text = text[end:]; line == "" {
			continue
		}
		if rest, spaced := strings.CutPrefix(line[1:], " ="); spaced { // as Q.1950 5.7 prints it
			line = line[:1] + "=" + strings.TrimLeft(rest, " ")
		}
		if !isSDPLine(line) {
			p.fail(CodeSDPSyntax, "%.40q is not a line of SDP", line)
		}
		if line[0] == 'v' && len(lines) > 0 {
			groups, lines = append(groups, Group{SDP: exact(lines)}), lines[:0]
		}
		lines = append(lines, line)
	}
	return append(groups, Group{SDP: exact(lines)})
}

func (p *textParser) modem() *Modem {
	m := &Modem{}
	assigned := p.accept('=')
	list := p.accept('[')
	if !assigned && !list {
		p.expected("'=' or '['")
	}
	for more := true; more; more = list && p.accept(',') {
		m.Types = append(m.Types, ModemType(p.enum(p.word(), modemTokens)))
	}
	if list {
		p.expect(']')
	}
	for w := range p.block() {
		m.Properties = append(m.Properties, p.property(w))
	}
	return m
}

func (p *textParser) requestID() RequestID {
	w := p.assigned()
	if w == "*" {
		return AllRequests
	}
	return RequestID(p.number(w, math.MaxUint32))
}

func (p *textParser) events(embedded bool) *Events {
	d := &Events{}
	if p.peek() == '=' {
		d.ID = p.requestID()
	}
	events := make([]Event, 0, 4)
	for w := range p.block() {
		name, item := p.item(EventItem, w)
		e := Event{Name: name}
		for w := range p.block() {
			switch {
			case tokKeepActive.is(w):
				e.KeepActive = true
			case tokStream.is(w):
				e.Stream = p.streamID()
			case tokDigitMap.is(w):
				e.DigitMap = p.digitMap()
			case tokEmbed.is(w):
				p.embed(&e, embedded)
			default:
				e.Parameters = append(e.Parameters, p.parameter(item.param(Name(w))))
			}
		}
		events = append(events, e)
	}
	d.Events = exact(events)
	d.canonical()
	return d
}

func (p *textParser) embed(e *Event, embedded bool) {
	for w := range p.block() {
		switch {
		case tokSignals.is(w):
			p.once(e.Signals != nil, tokSignals)
			e.Signals = p.signals()
		case tokEvents.is(w) && !embedded:
			p.once(e.Events != nil, tokEvents)
			e.Events = p.events(true)
		default:
			p.fail(p.level, "%.20q cannot be embedded here", w)
		}
	}
}

func (p *textParser) observedEvents() (events []ObservedEvent) {
	for w := range p.block() {
		var e ObservedEvent
		if p.accept(':') {
			e.Time, w = p.timestamp(w), p.word()
		}
		var item *Item
		e.Name, item = p.item(EventItem, w)
		for w := range p.block() {
			if tokStream.is(w) {
				e.Stream = p.streamID()
			} else {
				e.Parameters = append(e.Parameters, p.parameter(item.param(Name(w))))
			}
		}
		events = append(events, e)
	}
	return events
}

func (p *textParser) signals() *Signals {
	d := &Signals{}
	for w := range p.block() {
		if !tokSignalList.is(w) {
			d.Signals = append(d.Signals, p.signal(w))
			continue
		}
		l := SignalList{ID: uint16(p.number(p.assigned(), math.MaxUint16))}
		for w := range p.block() {
			l.Signals = append(l.Signals, p.signal(w))
		}
		d.Lists = append(d.Lists, l)
	}
	return d
}

func (p *textParser) signal(w string) Signal {
	name, item := p.item(SignalItem, w)
	s := Signal{Name: name}
	for w := range p.block() {
		switch {
		case tokKeepActive.is(w):
			s.KeepActive = true
		case tokStream.is(w):
			s.Stream = p.streamID()
		case tokSignalType.is(w):
			s.Type = SignalType(p.enum(p.assigned(), signalTypeTokens))
		case tokDuration.is(w):
			s.Duration = uint16(p.number(p.assigned(), math.MaxUint16))
		case tokCompletion.is(w):
			if p.expect('='); p.peek() != '{' {
				s.NotifyCompletion = Completion(p.member(p.word(), completionTokens))
			}
			for w := range p.block() {
				s.NotifyCompletion |= Completion(p.member(w, completionTokens))
			}
		default:
			s.Parameters = append(s.Parameters, p.parameter(item.param(Name(w))))
		}
	}
	return s
}

// timerLetters name the timers of a digit map, in the order of DigitMap.timers.
const timerLetters = "TSLZ"

func (d *DigitMap) timers() [4]**uint8 { return [...]**uint8{&d.Start, &d.Short, &d.Long, &d.Duration} }

func (p *textParser) digitMap() *DigitMap {
	d := &DigitMap{}
	if p.accept('=') {
		d.Name = strings.ToLower(p.maybeWord())
	}
	if p.accept('{') {
		var body []byte
		for p.fault == nil && !p.accept('}') {
			w := p.maybeWord()
			switch timer := strings.Index(timerLetters, strings.ToUpper(w)); {
			case len(w) == 1 && timer >= 0 && p.accept(':'):
				*d.timers()[timer] = new(uint8(p.number(p.word(), 99)))
				p.expect(',')
			case w != "":
				body = append(body, w...)
			case strings.IndexByte("[]#", p.peek()) >= 0:
				body = append(body, p.s[p.pos])
				p.pos++
			default:
				p.expected("a digit map")
			}
		}
		d.Body = string(body)
	}
	if d.Name == "" && d.Body == "" {
		p.expected("a digit map or its name")
	}
	return d
}

func (p *textParser) statistics() (all Parameters) {
	for w := range p.block() {
		name, item := p.item(StatisticItem, w)
		s := Parameter{Name: name}
		if p.peek() == '=' {
			s = p.parameter(field{name: name, typ: item.typ})
		}
		all = append(all, s)
	}
	return all
}

func (p *textParser) packages() (all []PackageVersion) {
	for w := range p.block() {
		name, version, _ := strings.Cut(w, "-")
		v := PackageVersion{PackageName(strings.ToLower(name)), int(p.number(version, 99))}
		if known := findPackage(v.Name); known != nil {
			v.Name = known.Name
		}
		all = append(all, v)
	}
	return all
}
