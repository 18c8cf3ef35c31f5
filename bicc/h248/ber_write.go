package h248

import (
	"encoding/binary"
	"encoding/hex"
	"math/bits"
	"slices"
	"strings"
)

// berWriter writes a valid message as H.248.1 A.2 has it, with the shortest definite lengths.
type berWriter struct {
	checker
	b []byte
}

// nest writes a tag round what body writes.
func (w *berWriter) nest(tag byte, body func()) {
	w.b = append(w.b, tag, 0)
	start := len(w.b)
	body()
	if size := len(w.b) - start; size < 0x80 {
		w.b[start-1] = byte(size)
	} else {
		w.longLength(start, size)
	}
}

// longLength moves the content at start, to make room for a length of several octets.
func (w *berWriter) longLength(start, size int) {
	n := (bits.Len(uint(size)) + 7) / 8
	b := slices.Grow(w.b, n)[:len(w.b)+n]
	copy(b[start+n:], b[start:])
	b[start-1] = 0x80 | byte(n)
	for i := start + n - 1; i >= start; i-- {
		b[i], size = byte(size), size>>8
	}
	w.b = b
}

// field writes the constructed field or alternative at a place.
func (w *berWriter) field(place byte, body func()) { w.nest(constructed|place, body) }

func (w *berWriter) raw(tag byte, content []byte) {
	w.nest(tag, func() { w.b = append(w.b, content...) })
}

// integer writes the shortest two's complement of n.
func (w *berWriter) integer(tag byte, n int64) {
	size := bits.Len64(uint64(n^n>>63))/8 + 1
	w.b = append(w.b, tag, byte(size))
	for i := size - 1; i >= 0; i-- {
		w.b = append(w.b, byte(n>>(8*i)))
	}
}

// word writes four octets.
func (w *berWriter) word(tag byte, n uint32) {
	w.b = binary.BigEndian.AppendUint32(append(w.b, tag, 4), n)
}

func (w *berWriter) truth(tag byte, on bool) {
	if on {
		w.b = append(w.b, tag, 1, 0xff)
	} else {
		w.b = append(w.b, tag, 1, 0)
	}
}

func (w *berWriter) octets(place byte, content []byte) { w.raw(primitive|place, content) }

func (w *berWriter) number(place byte, n uint32) { w.integer(primitive|place, int64(n)) }

func (w *berWriter) nonZero(place byte, n uint32) {
	if n != 0 {
		w.number(place, n)
	}
}

func (w *berWriter) optional(place byte, n *uint8) {
	if n != nil {
		w.number(place, uint32(*n))
	}
}

// enum writes one of the model's enumerations, which count from 1, unless it is zero.
func (w *berWriter) enum(place byte, n uint8) {
	if n != 0 {
		w.number(place, uint32(n-1))
	}
}

func (w *berWriter) null(place byte, present bool) {
	if present {
		w.octets(place, nil)
	}
}

func (w *berWriter) flag(place byte, on bool) {
	if on {
		w.truth(primitive|place, true)
	}
}

func (w *berWriter) boolean(place byte, s Switch) {
	if s != 0 {
		w.truth(primitive|place, s == On)
	}
}

// set writes a BIT STRING up to its last member, unless it has none.
func (w *berWriter) set(place byte, set uint16) {
	if n := bits.Len16(set); n > 0 {
		w.octets(place, binary.BigEndian.AppendUint16([]byte{byte(-n & 7)}, bits.Reverse16(set))[:1+(n+7)/8])
	}
}

// list writes a SEQUENCE OF SEQUENCE.
func list[T any](w *berWriter, place byte, all []T, write func(T)) {
	w.field(place, func() {
		for _, x := range all {
			w.nest(tagSequence, func() { write(x) })
		}
	})
}

func (w *berWriter) message(m *Message) {
	w.nest(tagSequence, func() {
		if a := m.Auth; a != nil {
			w.field(0, func() {
				w.word(primitive, a.SPI)
				w.word(primitive|1, a.Sequence)
				w.octets(2, a.Data)
			})
		}
		w.field(1, func() {
			w.number(0, uint32(m.Version))
			w.mid(1, m.MID, 0)
			w.field(2, func() {
				if w.error(0, m.Error); m.Error == nil {
					w.field(1, func() {
						for _, t := range m.Transactions {
							w.transaction(t)
						}
					})
				}
			})
		})
	})
}

// mid writes an MId, if there is one, whose alternatives start at first.
func (w *berWriter) mid(place byte, m MID, first byte) {
	if m == "" {
		return
	}
	address := func(n byte, content []byte, port uint16) {
		w.field(first+n, func() {
			w.octets(0, content)
			w.nonZero(1, uint32(port))
		})
	}
	w.field(place, func() {
		if a, ok := m.address(); ok {
			ip := a.Addr().Unmap().AsSlice()
			address(byte(len(ip)/16), ip, a.Port()) // IPv6 is the second alternative
			return
		}
		m, _ := ParseMID(string(m))
		switch host, port, hasHost := m.HostPort(); {
		case hasHost:
			address(2, []byte(host), port)
		case strings.HasPrefix(string(m), "MTP{"):
			code, _ := hex.DecodeString(string(m[4 : len(m)-1]))
			w.octets(first+4, code)
		default:
			w.octets(first+3, []byte(m))
		}
	})
}

func (w *berWriter) error(place byte, e *Error) {
	if e == nil {
		return
	}
	w.field(place, func() {
		if w.number(0, uint32(e.Code)); e.Text != "" {
			w.octets(1, []byte(printable(e.Text)))
		}
	})
}

func (w *berWriter) transaction(t Transaction) {
	place := byte(t.Kind - 1)
	if t.Kind == Ack {
		list(w, place, t.Acks, func(r AckRange) {
			if w.number(0, uint32(r.First)); r.Last != r.First {
				w.number(1, uint32(r.Last))
			}
		})
		return
	}
	actions := func() { list(w, 1, t.Actions, func(a Action) { w.action(t.Kind, a) }) }
	w.field(place, func() {
		w.number(0, uint32(t.ID))
		w.null(1, t.ImmAckRequired)
		switch {
		case t.Kind == Request:
			actions()
		case t.Error != nil:
			w.field(2, func() { w.error(0, t.Error) })
		case t.Kind == Reply:
			w.field(2, actions)
		}
	})
}

func (w *berWriter) action(kind TransactionKind, a Action) {
	w.number(0, uint32(a.Context))
	if kind == Reply {
		w.error(1, a.Error)
		w.contextProperties(2, a)
		w.field(3, func() {
			for i := range a.Commands {
				w.field(byte(a.Commands[i].Verb-1), func() { w.reply(&a.Commands[i]) })
			}
		})
		return
	}
	w.contextProperties(1, a)
	if a.Audit != 0 {
		w.field(2, func() {
			for i := range byte(len(contextTokens)) {
				w.null(i, a.Audit>>i&1 != 0)
			}
		})
	}
	list(w, 3, a.Commands, func(c Command) {
		w.field(0, func() { w.field(byte(c.Verb-1), func() { w.request(&c) }) })
		w.null(1, c.Optional)
		w.null(2, c.WildcardReply)
	})
}

func (w *berWriter) contextProperties(place byte, a Action) {
	if !a.hasProperties() {
		return
	}
	w.field(place, func() {
		w.optional(0, a.Priority)
		if w.boolean(1, a.Emergency); len(a.Topology) == 0 {
			return
		}
		list(w, 2, a.Topology, func(t Topology) {
			w.field(0, func() { w.termination(t.From) })
			w.field(1, func() { w.termination(t.To) })
			w.enum(2, uint8(t.Direction))
			w.nonZero(3, uint32(t.Stream))
		})
	})
}

func (w *berWriter) termination(t TerminationID) {
	id, wild, ok := t.partial()
	switch {
	case t == ChooseTermination: // the length is free; four octets is the usual one
		id, wild = make([]byte, 4), []byte{wildBelow | 31}
	case t == AllTerminations:
		id, wild = make([]byte, 4), []byte{wildAll | wildBelow | 31}
	case !ok:
		wild = nil
		if id, ok = t.appendOctets(make([]byte, 0, 8)); !ok {
			w.fail(`termination %q has no octets for BER: it is not "t" and 1 to 8 octets in hex`, t)
		}
	}
	w.field(0, func() {
		for i := range wild {
			w.raw(tagOctets, wild[i:i+1])
		}
	})
	w.octets(1, id)
}

func (w *berWriter) terminations(place byte, ids ...TerminationID) {
	list(w, place, ids, w.termination)
}

func (w *berWriter) request(c *Command) {
	if c.Verb.isAudit() {
		w.field(0, func() { w.termination(c.Termination) })
		w.field(1, func() { w.audit(c.Audit) })
		return
	}
	switch w.terminations(0, c.Termination); c.Verb {
	case Subtract:
		if c.Audit != nil {
			w.field(1, func() { w.audit(c.Audit) })
		}
	case Notify:
		w.descriptor(1, ObservedEventsDescriptor, c)
		w.error(2, c.Error)
	case ServiceChange:
		s := c.Services
		w.field(1, func() {
			w.enum(0, uint8(s.Method))
			w.offer(s)
			w.values(4, Set("Reason", Value(s.reason())), charString)
			w.nonZero(5, s.Delay)
			w.mid(6, s.MgcIDToTry, 0)
			if w.timestamp(7, s.Time); s.Info != nil {
				w.field(9, func() { w.audit(s.Info) })
			}
		})
	default:
		w.descriptors(Request, c)
	}
}

func (w *berWriter) reply(c *Command) {
	switch {
	case len(c.Terminations) > 0:
		w.terminations(0, c.Terminations...)
	case c.Termination == "":
		w.error(1, c.Error)
	case c.Verb.isAudit():
		w.field(2, func() {
			w.field(0, func() { w.termination(c.Termination) })
			w.descriptors(Reply, c)
		})
	case c.Verb == Notify:
		w.terminations(0, c.Termination)
		w.error(1, c.Error)
	case c.Verb == ServiceChange:
		w.terminations(0, c.Termination)
		w.field(1, func() {
			if w.error(0, c.Error); c.Error == nil {
				w.field(1, func() { w.servicesReply(c.Services) })
			}
		})
	default:
		if w.terminations(0, c.Termination); c.held()|c.Empty != 0 {
			w.descriptors(Reply, c)
		}
	}
}

func (w *berWriter) servicesReply(s *Services) {
	if s != nil {
		w.mid(0, s.MgcIDToTry, 0)
		w.offer(s)
		w.timestamp(4, s.Time)
	}
}

// offer writes the fields that have the same places in a ServiceChange and in its reply.
func (w *berWriter) offer(s *Services) {
	if w.mid(1, s.Address, 1); s.Port != 0 {
		w.field(1, func() { w.number(0, uint32(s.Port)) })
	}
	if w.nonZero(2, uint32(s.Version)); s.Profile != "" {
		w.field(3, func() { w.octets(0, []byte(s.Profile)) })
	}
}

func (w *berWriter) timestamp(place byte, t Timestamp) {
	if t != "" {
		w.field(place, func() {
			w.octets(0, []byte(t[:8]))
			w.octets(1, []byte(t[9:]))
		})
	}
}
