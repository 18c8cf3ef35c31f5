package h248

import (
	"fmt"
	"math/bits"
	"strconv"
	"strings"
)

// This file holds the rules that do not depend on the encoding.

const (
	auditDescriptor = EventBufferDescriptor << (iota + 1)
	servicesDescriptor
	errorDescriptor

	auditable      = auditDescriptor - 1
	ammDescriptors = auditable &^ (StatisticsDescriptor | ObservedEventsDescriptor | PackagesDescriptor)
)

// first names the lowest member of d.
func (d Descriptors) first() string {
	return descriptorTokens.name(uint8(bits.TrailingZeros16(uint16(d)) + 1))
}

func (v Verb) isAudit() bool { return v == AuditValue || v == AuditCapability }

// descriptors returns what a command may hold, and what it must.
func (v Verb) descriptors(kind TransactionKind) (may, must Descriptors) {
	switch {
	case kind == Reply && v == Notify:
		return errorDescriptor, 0
	case kind == Reply && v == ServiceChange:
		return errorDescriptor | servicesDescriptor, 0
	case kind == Reply:
		return errorDescriptor | auditable, 0
	case v == Notify:
		return ObservedEventsDescriptor | errorDescriptor, ObservedEventsDescriptor
	case v == ServiceChange:
		return servicesDescriptor, servicesDescriptor
	case v == Subtract || v.isAudit():
		return auditDescriptor, 0
	}
	return ammDescriptors | auditDescriptor, 0
}

// held returns the descriptors in c, leaving out Empty.
func (c *Command) held() (d Descriptors) {
	for i, has := range [...]bool{
		c.Mux != nil, c.Modem != nil, c.Media != nil, c.Events != nil, c.Signals != nil, c.DigitMap != nil,
		len(c.Statistics) > 0, c.Observed != nil, len(c.Packages) > 0, c.EventBuffer != nil,
		c.Audit != nil, c.Services != nil, c.Error != nil,
	} {
		if has {
			d |= 1 << i
		}
	}
	return d
}

// setEmpty records descriptors that came without content.
func (c *Command) setEmpty(d Descriptors) {
	d &^= c.held()
	if d&EventsDescriptor != 0 {
		c.Events = &Events{}
	}
	if d&SignalsDescriptor != 0 {
		c.Signals = &Signals{}
	}
	if d&EventBufferDescriptor != 0 {
		c.EventBuffer = &EventBuffer{}
	}
	c.Empty |= d &^ c.held()
}

// canonical drops the id of a request for no events, which nothing will ever quote.
func (d *Events) canonical() {
	if len(d.Events) == 0 {
		d.ID = 0
	}
}

func (s *Stream) hasControl() bool {
	return s.Mode != 0 || s.ReserveValue != 0 || s.ReserveGroup != 0 || len(s.Properties) > 0
}

func (s *TerminationState) isSet() bool {
	return s.Service != 0 || s.LockStep != 0 || len(s.Properties) > 0
}

func (a *Action) hasProperties() bool {
	return a.Priority != nil || a.Emergency != 0 || len(a.Topology) > 0
}

func (a *Action) isEmpty() bool {
	return !a.hasProperties() && a.Audit == 0 && a.Error == nil && len(a.Commands) == 0
}

func (s *Stream) isEmpty() bool { return !s.hasControl() && len(s.Local)+len(s.Remote) == 0 }

// reason joins the code and the text (H.248.1 7.2.8).
func (s *Services) reason() string {
	return strings.TrimSpace(decimal(s.Reason) + " " + printable(s.ReasonText))
}

func (s *Services) setReason(reason string) {
	reason = strings.TrimSpace(reason)
	text := strings.TrimLeft(reason, "0123456789")
	code, err := strconv.ParseUint(reason[:len(reason)-len(text)], 10, 16)
	if err != nil {
		code, text = 0, reason
	}
	s.Reason, s.ReasonText = Reason(code), printable(strings.TrimSpace(text))
}

func isSDPLine(line string) bool {
	return len(line) >= 2 && isLetter(line[0]) && line[1] == '=' && madeOf(line, &sdpChars)
}

// isName reports whether s is a NAME (H.248.1 B.2).
func isName(s string) bool { return len(s) <= 64 && madeOf(s, &nameChars) && isLetter(s[0]) }

func isItemName(n Name) bool {
	pkg, item, _ := strings.Cut(string(n), "/")
	return n == "*/*" || isName(pkg) && (isName(item) || item == "*")
}

// canonicalTermination returns the one spelling of a name, and whether it is a termination's.
func canonicalTermination(s string) (TerminationID, bool) {
	if strings.EqualFold(s, string(Root)) {
		return Root, true
	}
	return TerminationID(strings.ToLower(s)), isTermination(s)
}

// isTermination allows for gateways that number their terminations, though B.2 wants a letter first.
func isTermination(s string) bool { return len(s) <= 64 && madeOf(s, &pathChars) }

// wellCounted reports whether p has as many values as its relation takes.
func (p Parameter) wellCounted() bool {
	switch p.Relation {
	case Equal, AllOf:
		return len(p.Values) > 0
	case Greater, Less, Unequal:
		return len(p.Values) == 1
	}
	return p.Relation == Range && len(p.Values) == 2
}

// reader is what the two parsers share. After the first fault, reads give zero values
// and loops end, so that the grammar reads without a test at every step.
type reader struct {
	level  Code // the code for a syntax error here
	fault  *Fault
	faults []Fault
	spare  spares
}

func (r *reader) failAt(offset int, code Code, format string, args ...any) {
	if r.fault == nil {
		r.fault = &Fault{Offset: offset, Error: &Error{code, printable(fmt.Sprintf(format, args...))}}
	}
}

// enter sets the code for syntax errors, and returns the one to go back to.
func (r *reader) enter(level Code) (outer Code) {
	outer, r.level = r.level, level
	return outer
}

// admit checks that a command may hold one more descriptor, and adds it to those seen.
func (r *reader) admit(offset int, kind TransactionKind, v Verb, d Descriptors, seen *Descriptors) {
	if may, _ := v.descriptors(kind); d&may == 0 {
		r.failAt(offset, CodeIllegalDescriptor, "%s is not legal in %v", d.first(), v)
	} else if *seen&d != 0 {
		r.failAt(offset, CodeRepeatedDescriptor, "%s appears twice", d.first())
	}
	*seen |= d
}

// finish checks that c has the descriptor that it needs, and gives an empty one its one form.
func (r *reader) finish(offset int, kind TransactionKind, c *Command) {
	if _, must := c.Verb.descriptors(kind); must != 0 && must&c.held() == 0 {
		r.failAt(offset, CodeCommandSyntax, "%v needs %s", c.Verb, must.first())
	}
	if kind == Request && c.Verb.isAudit() && c.Audit == nil {
		c.Audit = &Audit{}
	}
	if c.Services != nil && *c.Services == (Services{}) {
		c.Services = nil
	}
}

// checkHeader refuses a message whose body is not worth reading.
func (r *reader) checkHeader(version, size int) {
	if version != 1 && version != 2 {
		r.failAt(0, CodeVersion, "version %d is not 1 or 2", version)
	}
	if size > MaxSize {
		r.failAt(MaxSize, CodeMessageSyntax, "the message is longer than %d octets", MaxSize)
	}
}

// keep adds t to m, or else files its fault. It reports whether to read on.
func (r *reader) keep(m *Message, t Transaction) bool {
	if r.fault == nil {
		*r.spare.transactions.add(&m.Transactions) = t
		return true
	}
	r.fault.Kind, r.fault.ID = t.Kind, t.ID
	if t.Kind == Ack {
		r.fault.Kind = 0
	}
	r.faults, r.fault = append(r.faults, *r.fault), nil
	return len(r.faults) < maxFaults
}

// result is what Parse returns for m.
func (r *reader) result(m *Message) (*Message, error) {
	if r.fault != nil && len(r.faults) < maxFaults {
		r.faults = append(r.faults, *r.fault)
	}
	if r.faults == nil {
		return m, nil
	}
	err := &ParseError{Version: m.Version, MID: m.MID, Faults: r.faults}
	if m.MID == "" {
		return nil, err
	}
	return m, err
}
