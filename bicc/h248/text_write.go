package h248

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
)

// textWriter writes a valid message as H.248.1 Annex B has it.
type textWriter struct {
	checker
	b       []byte
	compact bool
	depth   int
	opening bool // a block has begun, but its brace waits for a first member
}

func (w *textWriter) put(s string) { w.b = append(w.b, s...) }

func (w *textWriter) putAll(parts ...string) {
	for _, s := range parts {
		w.put(s)
	}
}

// pad writes what only the long form has.
func (w *textWriter) pad(s string) {
	if !w.compact {
		w.put(s)
	}
}

// margin starts a line at any depth: the grammar nests far less than maxDepth.
var margin = "\n" + strings.Repeat("  ", maxDepth)

func (w *textWriter) newline() { w.pad(margin[:1+2*w.depth]) }

func (w *textWriter) spell(t token) string {
	if w.compact {
		return t.short
	}
	return t.long
}

// member starts the next member of the block, with a text.
func (w *textWriter) member(text string) {
	if w.opening {
		w.pad(" ")
		w.put("{")
	} else if w.depth > 0 {
		w.put(",")
	}
	w.opening = false
	w.newline()
	w.put(text)
}

func (w *textWriter) token(t token) { w.member(w.spell(t)) }

func (w *textWriter) equals(value string) {
	w.pad(" ")
	w.put("=")
	if value != "" {
		w.pad(" ")
		w.put(value)
	}
}

func (w *textWriter) equalsNumber(n uint32) {
	w.equals("")
	w.pad(" ")
	w.b = strconv.AppendUint(w.b, uint64(n), 10)
}

func (w *textWriter) assign(t token, value string) {
	w.token(t)
	w.equals(value)
}

func decimal[N ~uint8 | ~uint16 | ~uint32 | ~int](n N) string { return strconv.FormatInt(int64(n), 10) }

// number writes t = n, unless n is zero.
func (w *textWriter) number(t token, n uint32) {
	if n != 0 {
		w.token(t)
		w.equalsNumber(n)
	}
}

// enum writes t = the nth of ts, unless n is zero.
func (w *textWriter) enum(t token, n uint8, ts tokens) {
	if n != 0 {
		w.assign(t, w.spell(ts[n-1]))
	}
}

// set writes a member for each bit.
func (w *textWriter) set(bits uint16, ts tokens) {
	for i, t := range ts {
		if bits>>i&1 != 0 {
			w.token(t)
		}
	}
}

// block puts braces round the members that body writes, if it writes any.
func (w *textWriter) block(body func()) (written bool) {
	w.depth++
	w.opening = true
	body()
	w.depth--
	if written, w.opening = !w.opening, false; written {
		w.newline()
		w.put("}")
	}
	return written
}

// braces is block where the grammar wants braces even round nothing.
func (w *textWriter) braces(body func()) {
	if !w.block(body) {
		w.pad(" ")
		w.put("{")
		w.pad(" ")
		w.put("}")
	}
}

func (w *textWriter) message(m *Message) {
	if a := m.Auth; a != nil {
		w.put(w.spell(tokAuth))
		w.equals(fmt.Sprintf("0x%08X:0x%08X:0x%X\n", a.SPI, a.Sequence, a.Data))
	}
	w.putAll(w.spell(tokMegaco), "/", decimal(m.Version), " ", string(m.MID))
	if w.compact {
		w.put("\n")
	}
	w.error(m.Error)
	for i := range m.Transactions {
		w.transaction(&m.Transactions[i])
	}
	w.pad("\n")
}

func (w *textWriter) error(e *Error) {
	if e == nil {
		return
	}
	w.assign(tokError, decimal(e.Code))
	w.braces(func() {
		if e.Text != "" {
			w.member(`"` + printable(e.Text) + `"`)
		}
	})
}

func (w *textWriter) transaction(t *Transaction) {
	if w.token(kindTokens[t.Kind-1]); t.Kind != Ack {
		w.equalsNumber(uint32(t.ID))
	}
	w.braces(func() {
		for _, r := range t.Acks {
			if w.member(decimal(r.First)); r.Last != r.First {
				w.putAll("-", decimal(r.Last))
			}
		}
		if t.ImmAckRequired {
			w.token(tokImmAck)
		}
		w.error(t.Error)
		for i := range t.Actions {
			a := &t.Actions[i]
			w.assign(tokContext, a.Context.String())
			w.need(w.block(func() { w.action(t.Kind, a) }), "an action cannot be empty")
		}
	})
}

func (w *textWriter) action(kind TransactionKind, a *Action) {
	if a.Priority != nil {
		w.assign(tokPriority, decimal(*a.Priority))
	}
	if a.Emergency == On {
		w.token(tokEmergency)
	} else if a.Emergency == Off && w.version > 1 {
		w.token(tokEmergencyOff)
	}
	if len(a.Topology) > 0 {
		w.token(tokTopology)
		w.block(func() {
			for _, t := range a.Topology {
				w.terminationList([]TerminationID{t.From, t.To})
				w.token(directionTokens[t.Direction-1])
				w.number(tokStream, uint32(t.Stream))
			}
		})
	}
	if a.Audit != 0 {
		w.token(tokContextAudit)
		w.block(func() { w.set(uint16(a.Audit), contextTokens) })
	}
	for i := range a.Commands {
		w.command(kind, &a.Commands[i])
	}
	w.error(a.Error)
}

func (w *textWriter) terminationList(ids []TerminationID) {
	for _, id := range ids {
		w.member(string(id))
	}
}

func (w *textWriter) command(kind TransactionKind, c *Command) {
	w.member("")
	if c.Optional {
		w.put("O-")
	}
	if c.WildcardReply {
		w.put("W-")
	}
	w.put(w.spell(verbTokens[c.Verb-1]))
	w.equals(cmp.Or(string(c.Termination), w.spell(tokContext)))
	w.need(kind != Reply || !c.Verb.isAudit() || !tokContext.is(string(c.Termination)),
		"in text, an audited termination cannot be named like the token Context")
	w.block(func() {
		w.terminationList(c.Terminations)
		w.descriptors(c)
		w.set(uint16(c.Empty), descriptorTokens)
		if c.Audit != nil || kind == Request && c.Verb.isAudit() {
			w.token(tokAudit)
			w.braces(func() { w.audit(c.Audit) })
		}
		if s := c.Services; s != nil && *s != (Services{}) {
			w.token(tokServices)
			w.block(func() { w.services(s) })
		}
		w.error(c.Error)
	})
}

func (w *textWriter) services(s *Services) {
	w.enum(tokMethod, uint8(s.Method), methodTokens)
	if s.Reason != 0 {
		w.assign(tokReason, `"`+s.reason()+`"`)
	}
	w.number(tokDelay, s.Delay)
	w.number(tokAddress, uint32(s.Port))
	if s.Address != "" {
		w.assign(tokAddress, string(s.Address))
	}
	if s.MgcIDToTry != "" {
		w.assign(tokMgcID, string(s.MgcIDToTry))
	}
	if s.Profile != "" {
		w.assign(tokProfile, s.Profile)
	}
	w.number(tokVersion, uint32(s.Version))
	if s.Time != "" {
		w.member(string(s.Time))
	}
	w.audit(s.Info)
}

func (w *textWriter) audit(a *Audit) {
	if a == nil {
		return
	}
	w.set(uint16(a.Descriptors), descriptorTokens)
	for _, item := range a.Items {
		signal := []Signal{{Name: item.Name, Stream: item.Stream}}
		var c Command
		switch item.Kind {
		case AuditState, AuditControl:
			w.token(tokMedia)
			w.block(func() { w.auditProperty(item) })
		case AuditLocal, AuditRemote:
			w.fail("text cannot audit one item of Local or Remote")
		case AuditEvent:
			w.need(item.Stream == 0, "text cannot name the stream of an audited event")
			c.Events = &Events{RequestID(item.ID), []Event{{Name: item.Name}}}
		case AuditEventBuffer:
			c.EventBuffer = &EventBuffer{[]ObservedEvent{{Name: item.Name, Stream: item.Stream}}}
		case AuditSignal:
			c.Signals = &Signals{Signals: signal}
		case AuditSignalList:
			c.Signals = &Signals{Lists: []SignalList{{uint16(item.ID), signal}}}
		case AuditDigitMap:
			c.DigitMap = &DigitMap{Name: string(item.Name)}
		case AuditStatistic:
			c.Statistics = Parameters{{Name: item.Name}}
		case AuditPackage:
			c.Packages = []PackageVersion{{PackageName(item.Name), int(item.ID)}}
		}
		w.descriptors(&c)
	}
}

func (w *textWriter) auditProperty(item AuditItem) {
	name, descriptor := string(item.Name), tokLocalControl
	if n := builtinTokens.find(name); n != 0 {
		name = w.spell(builtinTokens[n-1])
	}
	if item.Kind == AuditState {
		descriptor, item.Stream = tokState, 0
	}
	w.inStream(item.Stream, func() {
		w.token(descriptor)
		w.block(func() { w.member(name) })
	})
}

func (w *textWriter) inStream(id StreamID, body func()) {
	if id == 0 {
		body()
		return
	}
	w.number(tokStream, uint32(id))
	w.block(body)
}

func (w *textWriter) parameter(p Parameter, t valueType) {
	w.member(string(p.Name))
	open, between, end := "", ",", ""
	switch {
	case len(p.Values) == 0:
		return
	case p.Relation == Range:
		open, between, end = "[", ":", "]"
	case p.Relation == AllOf:
		open, end = "[", "]"
	case len(p.Values) > 1:
		open, end = "{", "}"
	}
	w.pad(" ")
	w.b = append(w.b, "=><#=="[p.Relation])
	w.pad(" ")
	w.put(open)
	for i, v := range p.Values {
		if i > 0 {
			w.put(between)
		}
		w.value(p.Name, v, t)
	}
	w.put(end)
}

func (w *textWriter) value(name Name, v Value, t valueType) {
	s := string(v)
	safe := madeOf(s, &safeChars)
	switch {
	case v == Choose || safe && t.form != formString: // only quotes keep the case of a string
		w.put(s)
	case printable(s) == s:
		w.putAll(`"`, s, `"`)
	default:
		w.fail("the value of %s cannot be quoted: %.40q", name, s)
	}
}
