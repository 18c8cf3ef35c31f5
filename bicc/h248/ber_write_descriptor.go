package h248

import (
	"slices"
	"strings"
)

// descriptors writes the list that is the second field of a command.
func (w *berWriter) descriptors(kind TransactionKind, c *Command) {
	held := c.held()
	w.field(1, func() {
		for place, d := range descriptorChoices(kind) {
			if held&d != 0 {
				w.descriptor(byte(place), d, c)
			} else if d == auditDescriptor && c.Empty != 0 {
				w.field(byte(place), func() { w.set(0, uint16(c.Empty)) })
			}
		}
	})
}

func (w *berWriter) descriptor(place byte, d Descriptors, c *Command) {
	switch d {
	case MediaDescriptor:
		w.field(place, func() { w.media(c.Media) })
	case ModemDescriptor:
		w.field(place, func() {
			w.field(0, func() {
				for _, t := range c.Modem.Types {
					w.raw(tagEnumerated, []byte{byte(t - 1)})
				}
			})
			list(w, 1, c.Modem.Properties, w.property)
		})
	case MuxDescriptor:
		w.field(place, func() {
			w.enum(0, uint8(c.Mux.Type))
			w.terminations(1, c.Mux.Terminations...)
		})
	case EventsDescriptor:
		w.events(place, c.Events, false)
	case EventBufferDescriptor:
		list(w, place, c.EventBuffer.Events, w.observedEvent)
	case SignalsDescriptor:
		w.signals(place, c.Signals)
	case DigitMapDescriptor:
		w.field(place, func() { w.digitMap(c.DigitMap) })
	case ObservedEventsDescriptor:
		w.field(place, func() {
			w.number(0, uint32(c.Observed.ID))
			list(w, 1, c.Observed.Events, w.observedEvent)
		})
	case StatisticsDescriptor:
		list(w, place, c.Statistics, func(s Parameter) {
			if item := w.item(0, StatisticItem, s.Name); len(s.Values) > 0 {
				w.values(1, s, item.typ)
			}
		})
	case PackagesDescriptor:
		list(w, place, c.Packages, w.packageVersion)
	case auditDescriptor:
		w.field(place, func() { w.audit(c.Audit) })
	case errorDescriptor:
		w.error(place, c.Error)
	}
}

// name writes the two octets that stand for a name, if it has any.
func (w *berWriter) name(name string, id uint16, ok bool) {
	if !ok {
		w.fail("%s has no id for BER", name)
	}
	w.octets(0, []byte{byte(id >> 8), byte(id)})
}

func (w *berWriter) item(place byte, kind ItemKind, name Name) *Item {
	id, item, ok := itemID(kind, name)
	if !ok {
		w.fail("%s has no id for BER", name)
	}
	w.word(primitive|place, id)
	return item
}

func (w *berWriter) packageVersion(p PackageVersion) {
	id, ok := packageID(p.Name)
	w.name(string(p.Name), id, ok)
	w.number(1, uint32(p.Version))
}

// values wraps each value twice: as its own type, and then as an OCTET STRING.
func (w *berWriter) values(place byte, p Parameter, t valueType) {
	w.field(place, func() {
		if len(p.Values) == 1 && p.Values[0] == Choose {
			return
		}
		for _, v := range p.Values {
			w.nest(tagOctets, func() {
				if w.typed(t, v) {
					return
				}
				digits, marked := strings.CutPrefix(string(v), "x")
				if !marked || !Value(digits).isOctets() {
					w.fail("%s = %.40q has no form in BER", p.Name, v)
				}
				w.b = Value(digits).appendOctets(w.b)
			})
		}
	})
}

// parameter writes what follows a name.
func (w *berWriter) parameter(p Parameter, t valueType) {
	w.values(1, p, t)
	switch {
	case p.Relation == Range:
		w.field(2, func() { w.boolean(1, On) })
	case p.Relation == AllOf:
		w.field(2, func() { w.boolean(2, On) })
	case p.Relation != Equal:
		w.field(2, func() { w.enum(0, uint8(p.Relation)) })
	}
}

func (w *berWriter) property(p Parameter) { w.parameter(p, w.item(0, PropertyItem, p.Name).typ) }

func (w *berWriter) arguments(place byte, item *Item, all Parameters) {
	list(w, place, all, func(p Parameter) {
		f := item.param(p.Name)
		ok := f.typ.form != formUnknown
		if !ok {
			f.id, ok = numberOf("x", string(p.Name))
		}
		w.name(string(p.Name), f.id, ok)
		w.parameter(p, f.typ)
	})
}

// streams writes the choice between one stream without an id and a list of them.
func (w *berWriter) streams(all []Stream, write func(Stream)) {
	if len(all) == 0 {
		return
	}
	w.field(1, func() {
		if all[0].ID == 0 {
			w.field(0, func() { write(all[0]) })
			return
		}
		list(w, 1, all, func(s Stream) {
			w.number(0, uint32(s.ID))
			w.field(1, func() { write(s) })
		})
	})
}

func (w *berWriter) media(m *Media) {
	if m.State.isSet() {
		w.field(0, func() {
			list(w, 0, m.State.Properties, w.property)
			w.enum(1, uint8(m.State.LockStep))
			w.enum(2, uint8(m.State.Service))
		})
	}
	w.streams(m.Streams, func(s Stream) {
		if s.hasControl() {
			w.field(0, func() {
				w.enum(0, uint8(s.Mode))
				w.boolean(1, s.ReserveValue)
				w.boolean(2, s.ReserveGroup)
				list(w, 3, s.Properties, w.property)
			})
		}
		w.groups(1, s.Local)
		w.groups(2, s.Remote)
	})
}

func (w *berWriter) groups(place byte, groups []Group) {
	if len(groups) == 0 {
		return
	}
	if len(groups) == 1 && len(groups[0].SDP)+len(groups[0].Properties) == 0 {
		groups = nil
	}
	w.field(place, func() {
		list(w, 0, groups, func(g Group) {
			for _, p := range g.Properties {
				w.nest(tagSequence, func() { w.property(p) })
			}
			for _, line := range g.SDP {
				n := strings.IndexByte(sdpLetters, line[0])
				if n < 0 {
					w.fail("the SDP line %q has no tag for BER", line)
				}
				w.nest(tagSequence, func() {
					w.word(primitive, uint32(sdpTag+1+n))
					w.values(1, Set("SDP", Value(line[2:])), charString)
				})
			}
		})
	})
}

func (w *berWriter) events(place byte, d *Events, embedded bool) {
	if d == nil {
		return
	}
	w.field(place, func() {
		if len(d.Events) > 0 || w.version == 1 { // some modules of version 1 require the id
			w.number(0, uint32(d.ID))
		}
		list(w, 1, d.Events, func(e Event) {
			item := w.item(0, EventItem, e.Name)
			w.nonZero(1, uint32(e.Stream))
			if e.KeepActive || e.DigitMap != nil || e.Events != nil || e.Signals != nil {
				w.field(2, func() { w.eventActions(e, embedded) })
			}
			w.arguments(3, item, e.Parameters)
		})
	})
}

func (w *berWriter) eventActions(e Event, embedded bool) {
	if w.flag(0, e.KeepActive); e.DigitMap != nil {
		w.field(1, func() { w.digitMap(e.DigitMap) })
	}
	if embedded {
		w.signals(2, e.Signals)
	} else {
		w.events(2, e.Events, true)
		w.signals(3, e.Signals)
	}
}

func (w *berWriter) observedEvent(e ObservedEvent) {
	item := w.item(0, EventItem, e.Name)
	w.nonZero(1, uint32(e.Stream))
	w.arguments(2, item, e.Parameters)
	w.timestamp(3, e.Time)
}

func (w *berWriter) signals(place byte, d *Signals) {
	if d == nil {
		return
	}
	w.field(place, func() {
		for _, s := range d.Signals {
			w.field(0, func() { w.signal(s) })
		}
		for _, l := range d.Lists {
			w.field(1, func() {
				w.number(0, uint32(l.ID))
				list(w, 1, l.Signals, w.signal)
			})
		}
	})
}

func (w *berWriter) signal(s Signal) {
	item := w.item(0, SignalItem, s.Name)
	w.nonZero(1, uint32(s.Stream))
	w.enum(2, uint8(s.Type))
	w.nonZero(3, uint32(s.Duration))
	w.set(4, uint16(s.NotifyCompletion))
	w.flag(5, s.KeepActive)
	w.arguments(6, item, s.Parameters)
}

func (w *berWriter) digitMap(d *DigitMap) {
	if d.Name != "" {
		id, ok := numberOf("d", d.Name)
		w.name("digit map "+d.Name, id, ok)
	}
	if d.Body != "" {
		w.field(1, func() {
			w.optional(0, d.Start)
			w.optional(1, d.Short)
			w.optional(2, d.Long)
			w.octets(3, []byte(d.Body))
			w.optional(4, d.Duration)
		})
	}
}

func (w *berWriter) audit(a *Audit) {
	if a == nil {
		return
	}
	if w.set(0, uint16(a.Descriptors)); len(a.Items) > 0 {
		w.field(1, func() {
			for _, item := range a.Items {
				w.auditItem(item)
			}
		})
	}
}

func (w *berWriter) auditItem(a AuditItem) {
	named := func(place byte, kind ItemKind) {
		w.item(place, kind, a.Name)
		w.nonZero(place+1, uint32(a.Stream))
	}
	switch a.Kind {
	case AuditEvent:
		w.field(1, func() {
			w.number(0, a.ID)
			named(1, EventItem)
		})
	case AuditEventBuffer:
		w.field(2, func() { named(0, EventItem) })
	case AuditSignal:
		w.field(3, func() { w.field(0, func() { named(0, SignalItem) }) })
	case AuditSignalList:
		w.field(3, func() {
			w.field(1, func() {
				w.number(0, a.ID)
				w.field(1, func() { named(0, SignalItem) })
			})
		})
	case AuditDigitMap:
		w.field(4, func() { w.digitMap(&DigitMap{Name: string(a.Name)}) })
	case AuditStatistic:
		w.field(5, func() { w.item(0, StatisticItem, a.Name) })
	case AuditPackage:
		w.field(6, func() { w.packageVersion(PackageVersion{PackageName(a.Name), int(a.ID)}) })
	default:
		w.field(0, func() { w.auditProperty(a) })
	}
}

func (w *berWriter) auditProperty(a AuditItem) {
	properties := func(place byte, names ...Name) {
		list(w, place, names, func(n Name) { w.item(0, PropertyItem, n) })
	}
	if a.Kind == AuditState {
		w.field(0, func() {
			if n := slices.Index([]Name{NameBuffer, NameServiceStates}, a.Name); n >= 0 {
				properties(0)
				w.null(byte(1+n), true)
			} else {
				properties(0, a.Name)
			}
		})
		return
	}
	w.streams([]Stream{{ID: a.Stream}}, func(Stream) {
		w.field(byte(a.Kind-AuditControl), func() {
			switch n := slices.Index([]Name{NameMode, NameReservedValue, NameReservedGroup}, a.Name); {
			case a.Kind != AuditControl:
				properties(1, a.Name)
			case n >= 0:
				w.null(byte(n), true)
			default:
				properties(3, a.Name)
			}
		})
	})
}
