package h248

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func TestAnyMessageSurvives(t *testing.T) {
	for seed := range uint64(1000) {
		g := generator{rand.New(rand.NewPCG(seed, 248)), 1 + int(seed%2)}
		m := g.message()
		for _, e := range encodings {
			survives(t, m, e)
		}
	}
}

// generator makes messages that every encoding can hold.
type generator struct {
	*rand.Rand
	version int
}

func pick[T any](g generator, from ...T) T { return from[g.IntN(len(from))] }

// some returns from least to least+2 things.
func some[T any](g generator, least int, one func() T) (all []T) {
	for range least + g.IntN(3) {
		all = append(all, one())
	}
	return all
}

func maybe[T any](g generator, one func() T) (v T) {
	if g.IntN(3) == 0 {
		return one()
	}
	return v
}

func (g generator) flip() bool        { return g.IntN(2) == 0 }
func (g generator) id() uint32        { return g.Uint32() >> g.IntN(33) }
func (g generator) stream() StreamID  { return pick[StreamID](g, 0, 0, 1, 128, 65535) }
func (g generator) toggle() Switch    { return Switch(g.IntN(3)) }
func (g generator) octet() byte       { return byte(g.Uint32()) }
func (g generator) timer() *uint8     { return new(uint8(g.IntN(100))) }
func (g generator) time() Timestamp   { return TimestampFrom(time.UnixMilli(g.Int64N(4e12))) }
func (g generator) error() *Error     { return &Error{Code(g.IntN(1000)), g.text()} }
func (g generator) text() string      { return pick(g, "", "Mixed Case", "a;b {c} = [d], \\", "T=1{", "x") }
func (g generator) digitName() string { return numbered("d", uint16(g.id())) }

func (g generator) mid() MID {
	return pick[MID](g, "[192.0.2.1]", "[192.0.2.1]:65535", "[2001:db8::1]:2944", "<mg.example.net>", "<a>:1", "MTP{00ff}", "mg/1@example.net")
}

func (g generator) termination() TerminationID {
	id := TerminationFromOctets(slices.Concat(some(g, 1, g.octet), some(g, 0, g.octet), some(g, 0, g.octet)))
	return pick(g, id, id, Root, ChooseTermination, AllTerminations, "t20000000/*d7", "t0100/$0347")
}

func (g generator) message() *Message {
	m := &Message{Version: g.version, MID: g.mid()}
	m.Auth = maybe(g, func() *Auth { return &Auth{g.id(), g.id(), some(g, 12, g.octet)} })
	if g.IntN(20) == 0 {
		m.Error = g.error()
	} else {
		m.Transactions = some(g, 1, g.transaction)
	}
	return m
}

func (g generator) transaction() Transaction {
	t := Transaction{Kind: pick(g, Request, Request, Reply, Reply, Pending, Ack), ID: TransactionID(g.id())}
	if t.Kind == Reply {
		t.ImmAckRequired, t.Error = g.flip(), maybe(g, g.error)
	}
	if t.Kind == Ack {
		t.ID, t.Acks = 0, some(g, 1, func() AckRange { return AckRange{t.ID / 2, pick(g, t.ID/2, t.ID)} })
	} else if t.Kind != Pending && t.Error == nil {
		t.Actions = some(g, 1, func() Action { return g.action(t.Kind) })
	}
	return t
}

func (g generator) action(kind TransactionKind) Action {
	a := Action{
		Context:   pick(g, NullContext, ChooseContext, AllContexts, ContextID(g.id())),
		Priority:  maybe(g, func() *uint8 { return new(uint8(g.IntN(16))) }),
		Emergency: pick(g, []Switch{0, On, Off}[:g.version+1]...),
		Topology: some(g, 0, func() Topology {
			return Topology{g.termination(), g.termination(), Direction(1 + g.IntN(3)), g.stream() * StreamID(g.version-1)}
		}),
		Commands: some(g, 0, func() Command { return g.command(kind) }),
	}
	if kind == Request {
		a.Audit = ContextAudit(g.IntN(8))
	} else {
		a.Error = maybe(g, g.error)
	}
	if a.isEmpty() {
		a.Emergency = On
	}
	return a
}

func (g generator) command(kind TransactionKind) Command {
	c := Command{Verb: Verb(1 + g.IntN(8)), Termination: g.termination()}
	may, must := c.Verb.descriptors(kind)
	if kind == Request {
		if c.Optional, c.WildcardReply = g.flip(), g.flip(); c.Verb.isAudit() {
			must = auditDescriptor
		}
	} else if c.Verb.isAudit() && g.flip() {
		return pick(g, Command{Verb: c.Verb, Error: g.error()}, Command{Verb: c.Verb, Terminations: some(g, 1, g.termination)})
	}
	want := may&Descriptors(g.Uint32()&g.Uint32()) | must
	for i, fill := range []func(){
		func() { c.Mux = &Mux{MuxType(1 + g.IntN(3+g.version)), some(g, 1, g.termination)} },
		func() {
			c.Modem = &Modem{some(g, 1, func() ModemType { return ModemType(1 + g.IntN(9)) }), some(g, 0, g.property)}
		},
		func() { c.Media = g.media() },
		func() { c.Events = g.events(false) },
		func() { c.Signals = g.signals() },
		func() { c.DigitMap = g.digitMap(); c.DigitMap.Name = pick(g, c.DigitMap.Name, g.digitName()) },
		func() { c.Statistics = some(g, 1, g.statistic) },
		func() { c.Observed = &ObservedEvents{RequestID(g.id()), some(g, 1, g.observed)} },
		func() {
			c.Packages = some(g, 1, func() PackageVersion { return PackageVersion{pick(g, table...).Name, g.IntN(100)} })
		},
		func() {
			c.EventBuffer = &EventBuffer{some(g, 0, func() ObservedEvent { e := g.observed(); e.Time = ""; return e })}
		},
		func() { c.Audit = g.audit() },
		func() { c.Services, want = g.services(kind), 0 },
		func() { c.Error = g.error() },
	} {
		if want>>i&1 != 0 {
			fill()
		}
	}
	if kind == Reply {
		c.setEmpty(may & auditable & Descriptors(g.Uint32()&g.Uint32()))
	}
	return c
}

func (g generator) item(kind ItemKind) Item {
	if g.IntN(10) == 0 {
		return Item{Name: pick[Name](g, "x8001/x0002", "GB/x0099", "GB/*", "*/*"), params: []field{{name: "x0007"}}}
	}
	for {
		if item := pick(g, pick(g, table...).Items...); item.Kind == kind {
			return item
		}
	}
}

func (g generator) value(t valueType) Value {
	switch t.form {
	case formInt:
		return Int(int64(g.Uint64()) >> g.IntN(64))
	case formFixed:
		return fixed(float64(g.IntN(1e6)) / 1e4)
	case formBool:
		return Bool(g.flip())
	case formOctets:
		return Octets(some(g, pick(g, 0, 1, 130, 260), g.octet))
	case formString:
		return Value(g.text())
	case formSignal:
		return Value(g.item(SignalItem).Name)
	}
	if t.enum == nil {
		return "x020105"
	}
	return Value(pick(g, t.enum...).name)
}

func (g generator) parameter(f field) Parameter {
	p := Parameter{Name: f.name, Relation: maybe(g, func() Relation { return Relation(g.IntN(6)) })}
	if p.Relation == Equal && g.IntN(5) == 0 {
		return Set(f.name, Choose)
	}
	for !p.wellCounted() {
		p.Values = some(g, 1, func() Value { return g.value(f.typ) })
	}
	return p
}

func (g generator) property() Parameter {
	item := g.item(PropertyItem)
	return g.parameter(field{name: item.Name, typ: item.typ})
}

func (g generator) statistic() Parameter {
	item := g.item(StatisticItem)
	return pick(g, Parameter{Name: item.Name}, Set(item.Name, g.value(item.typ)))
}

func (g generator) arguments(item Item) (all Parameters) {
	for _, f := range item.params {
		if g.flip() {
			all = append(all, g.parameter(f))
		}
	}
	return all
}

func (g generator) groups() []Group {
	line := func() string { return pick(g, "c=IN IP4 $", "m=audio $ RTP/AVP 8", "a=x:{;\"}\\}", "s=é", "i=\\") }
	return pick(g, []Group{{}}, some(g, 0, func() Group { return Group{SDP: append([]string{"v=0"}, some(g, 0, line)...)} }))
}

func (g generator) media() *Media {
	m := &Media{State: maybe(g, func() TerminationState {
		return TerminationState{ServiceState(g.IntN(4)), g.toggle(), some(g, 0, g.property)}
	})}
	m.Streams = some(g, 0, func() Stream {
		return Stream{max(1, g.stream()), Mode(g.IntN(6)), g.toggle(), g.toggle(), some(g, 0, g.property), g.groups(), g.groups()}
	})
	if m.Streams == nil && !m.State.isSet() || slices.ContainsFunc(m.Streams, func(s Stream) bool { return s.isEmpty() }) {
		return g.media()
	}
	if len(m.Streams) == 1 {
		m.Streams[0].ID = g.stream()
	}
	return m
}

func (g generator) events(embedded bool) *Events {
	d := &Events{Events: some(g, 0, func() Event {
		item := g.item(EventItem)
		e := Event{item.Name, g.stream(), g.flip(), maybe(g, g.digitMap), maybe(g, g.signals), nil, g.arguments(item)}
		if !embedded && g.flip() {
			e.Events = g.events(true)
		}
		return e
	})}
	if d.Events != nil {
		d.ID = pick(g, AllRequests, RequestID(g.id()))
	}
	return d
}

func (g generator) observed() ObservedEvent {
	item := g.item(EventItem)
	return ObservedEvent{item.Name, g.stream(), maybe(g, g.time), g.arguments(item)}
}

func (g generator) signals() *Signals {
	signal := func() Signal {
		item := g.item(SignalItem)
		return Signal{item.Name, g.stream(), SignalType(g.IntN(4)), uint16(g.id()), Completion(g.IntN(16)), g.flip(), g.arguments(item)}
	}
	return &Signals{some(g, 0, signal), some(g, 0, func() SignalList { return SignalList{uint16(g.id()), some(g, 1, signal)} })}
}

func (g generator) digitMap() *DigitMap {
	d := &DigitMap{Start: maybe(g, g.timer), Short: maybe(g, g.timer), Long: maybe(g, g.timer), Body: pick(g, "(0|[1-7]xx|Ex.)", "S", "Lx")}
	if g.version > 1 {
		d.Duration = maybe(g, g.timer)
	}
	return pick(g, d, &DigitMap{Name: g.digitName()})
}

func (g generator) audit() *Audit {
	a := &Audit{Descriptors: Descriptors(g.id()) & auditable}
	if g.version == 1 {
		return a
	}
	a.Items = some(g, 0, func() AuditItem {
		property, event, signal := g.item(PropertyItem).Name, g.item(EventItem).Name, g.item(SignalItem).Name
		return pick(g,
			AuditItem{AuditState, pick(g, property, NameBuffer, NameServiceStates), 0, 0},
			AuditItem{AuditControl, pick(g, property, NameMode, NameReservedValue, NameReservedGroup), g.stream(), 0},
			AuditItem{AuditEvent, event, 0, g.id()}, AuditItem{AuditEventBuffer, event, g.stream(), 0},
			AuditItem{AuditSignal, signal, g.stream(), 0}, AuditItem{AuditSignalList, signal, g.stream(), 7},
			AuditItem{AuditDigitMap, Name(g.digitName()), 0, 0}, AuditItem{AuditStatistic, g.item(StatisticItem).Name, 0, 0},
			AuditItem{AuditPackage, "BCP", 0, 2})
	})
	return a
}

func (g generator) services(kind TransactionKind) *Services {
	s := pick(g, Services{}, Services{Address: g.mid()}, Services{Port: 2944}, Services{MgcIDToTry: g.mid()})
	s.Profile, s.Version, s.Time = pick(g, "", "cbc/1"), g.IntN(3), maybe(g, g.time)
	if kind == Request {
		s.Method, s.Reason, s.ReasonText, s.Delay = Method(1+g.IntN(6)), Reason(900+g.IntN(18)), g.text(), g.id()
		if a := g.audit(); len(a.Items) > 0 {
			s.Info = a
		}
	}
	if s == (Services{}) {
		return nil
	}
	return &s
}
