package h248

import (
	"errors"
	"fmt"
	"strings"
)

// checker keeps the first reason why a message cannot be written.
type checker struct {
	version int
	err     error
}

func (v *checker) fail(format string, args ...any) {
	if v.err == nil {
		v.err = fmt.Errorf("h248: "+format, args...)
	}
}

func (v *checker) need(ok bool, rule string) {
	if !ok && v.err == nil {
		v.err = errors.New("h248: " + rule)
	}
}

func (v *checker) needVersion2(used bool, what string) {
	if used && v.version < 2 {
		v.fail("%s needs version 2", what)
	}
}

// enum checks an enumeration that counts from least, which is zero if it is optional.
func (v *checker) enum(n, least uint8, ts tokens, what string) {
	if n < least || int(n) > len(ts) {
		v.fail("%d is not a %s", n, what)
	}
}

// validate checks what holds in every encoding, so that the writers can rely on it.
func (m *Message) validate() error {
	v := checker{version: m.Version}
	v.need(m.Version == 1 || m.Version == 2, "the version must be 1 or 2")
	v.mid(m.MID)
	v.need(m.Auth == nil || len(m.Auth.Data) >= 12 && len(m.Auth.Data) <= 32, "authentication data takes 12 to 32 octets")
	v.need((m.Error == nil) != (len(m.Transactions) == 0), "a message holds either an error or transactions")
	v.error(m.Error)
	for i := range m.Transactions {
		v.transaction(&m.Transactions[i])
	}
	return v.err
}

func (v *checker) mid(m MID) {
	if _, ok := m.address(); ok {
		return
	}
	if _, err := ParseMID(string(m)); v.err == nil {
		v.err = err
	}
}

func (v *checker) error(e *Error) {
	v.need(e == nil || e.Code <= 9999, "an error code has four digits at most")
}

func (v *checker) transaction(t *Transaction) {
	v.enum(uint8(t.Kind), 1, kindTokens, "kind of transaction")
	v.need(t.Kind == Reply || t.Error == nil && !t.ImmAckRequired, "only a reply has an Error or ImmAckRequired")
	v.need((t.Kind == Ack) == (len(t.Acks) > 0), "an Ack, and nothing else, has Acks")
	v.need((t.Kind == Request || t.Kind == Reply && t.Error == nil) == (len(t.Actions) > 0),
		"a request or a reply without an Error, and nothing else, has Actions")
	v.error(t.Error)
	for _, r := range t.Acks {
		v.need(r.First <= r.Last, "an AckRange cannot end before it starts")
	}
	for i := range t.Actions {
		v.action(t.Kind, &t.Actions[i])
	}
}

func (v *checker) action(kind TransactionKind, a *Action) {
	v.need(!a.isEmpty(), "an action cannot be empty")
	v.need(a.Priority == nil || *a.Priority <= 15, "a priority is 0 to 15")
	v.need(a.Audit == 0 || kind == Request && a.Audit < AuditPriority<<1, "only a request audits a context, for its three properties")
	v.need(a.Error == nil || kind == Reply, "only a reply's action has an Error")
	v.enum(uint8(a.Emergency), 0, switchTokens, "Switch")
	v.error(a.Error)
	for _, t := range a.Topology {
		v.terminations(t.From, t.To)
		v.enum(uint8(t.Direction), 1, directionTokens, "Direction")
		v.needVersion2(t.Stream != 0, "a stream in a topology")
	}
	for i := range a.Commands {
		v.command(kind, &a.Commands[i])
	}
}

func (v *checker) terminations(ids ...TerminationID) {
	for _, id := range ids {
		if !isTermination(string(id)) {
			v.fail("%q is not a termination id", id)
		}
	}
}

func (v *checker) command(kind TransactionKind, c *Command) {
	v.enum(uint8(c.Verb), 1, verbTokens, "Verb")
	may, must := c.Verb.descriptors(kind)
	held := c.held()
	if extra := (held | c.Empty) &^ may; extra != 0 {
		v.fail("%s is not legal in a %v's %v", extra.first(), kind, c.Verb)
	}
	if must&^held != 0 {
		v.fail("%v needs %s", c.Verb, must.first())
	}
	v.need(c.Empty == 0 || kind == Reply && c.Empty&(held|^auditable) == 0, "Empty is for descriptors that a reply does not hold")
	v.need(kind == Request || !c.Optional && !c.WildcardReply, "only a request is Optional or asks for a WildcardReply")
	if kind == Reply && c.Verb.isAudit() && c.Termination == "" {
		v.need((held|c.Empty)&^errorDescriptor == 0 && (c.Error == nil) != (len(c.Terminations) == 0),
			"the audit of a context gives either Terminations or an Error")
		v.terminations(c.Terminations...)
	} else {
		v.need(len(c.Terminations) == 0, "only the audit of a context gives Terminations")
		v.terminations(c.Termination)
	}
	v.error(c.Error)
	v.media(c.Media)
	v.events(c.Events, false)
	v.signals(c.Signals)
	v.digitMap(c.DigitMap)
	v.audit(c.Audit)
	if c.Modem != nil {
		v.need(len(c.Modem.Types) > 0, "Modem needs a type")
		for _, t := range c.Modem.Types {
			v.enum(uint8(t), 1, modemTokens, "ModemType")
		}
		v.parameters(c.Modem.Properties, isItemName)
	}
	if c.Mux != nil {
		v.enum(uint8(c.Mux.Type), 1, muxTokens, "MuxType")
		v.needVersion2(c.Mux.Type == Nx64K, "Nx64K")
		v.need(len(c.Mux.Terminations) > 0, "Mux needs a termination")
		v.terminations(c.Mux.Terminations...)
	}
	if c.EventBuffer != nil {
		for _, e := range c.EventBuffer.Events {
			v.item(e.Name, e.Parameters)
			v.need(e.Time == "", "an event in EventBuffer has no Time")
		}
	}
	if c.Observed != nil {
		v.need(len(c.Observed.Events) > 0, "ObservedEvents needs an event")
		for _, e := range c.Observed.Events {
			v.item(e.Name, e.Parameters)
			v.time(e.Time)
		}
	}
	for _, s := range c.Statistics {
		v.item(s.Name, nil)
		v.need(len(s.Values) <= 1 && s.Relation == Equal, "a statistic has one value at most")
	}
	for _, p := range c.Packages {
		v.need(isName(string(p.Name)) && p.Version >= 0 && p.Version <= 99, "a package needs a name, and a version up to 99")
	}
	if c.Services != nil {
		v.need(c.Error == nil, "the reply to ServiceChange holds either Services or an Error")
		v.services(kind, c.Services)
	}
}

func (v *checker) time(t Timestamp) {
	v.need(t == "" || t.valid(), "a Timestamp has the form yyyymmddThhmmsscc")
}

func (v *checker) item(name Name, params Parameters) {
	if !isItemName(name) {
		v.fail("%q is not of the form package/item", name)
	}
	v.parameters(params, func(n Name) bool { return isName(string(n)) })
}

func (v *checker) parameters(params Parameters, wellNamed func(Name) bool) {
	for _, p := range params {
		switch {
		case !wellNamed(p.Name):
			v.fail("%q cannot name a property or parameter here", p.Name)
		case !p.wellCounted():
			v.fail("%s cannot have %d values with its relation", p.Name, len(p.Values))
		}
	}
}

func (v *checker) media(m *Media) {
	if m == nil {
		return
	}
	v.need(m.State.isSet() || len(m.Streams) > 0, "Media cannot be empty")
	v.enum(uint8(m.State.Service), 0, stateTokens, "ServiceState")
	v.enum(uint8(m.State.LockStep), 0, switchTokens, "Switch")
	v.parameters(m.State.Properties, isItemName)
	for _, s := range m.Streams {
		v.need(s.ID != 0 || len(m.Streams) == 1, "each of several streams needs an ID")
		v.need(!s.isEmpty(), "a Stream cannot be empty")
		v.enum(uint8(s.Mode), 0, modeTokens, "Mode")
		v.enum(uint8(max(s.ReserveValue, s.ReserveGroup)), 0, switchTokens, "Switch")
		v.parameters(s.Properties, isItemName)
		v.groups(s.Local)
		v.groups(s.Remote)
	}
}

func (v *checker) groups(groups []Group) {
	for _, g := range groups {
		v.parameters(g.Properties, isItemName)
		for _, line := range g.SDP {
			if !isSDPLine(line) {
				v.fail("%q is not one line of SDP", line)
			}
		}
	}
}

func (v *checker) events(d *Events, embedded bool) {
	if d == nil {
		return
	}
	for _, e := range d.Events {
		v.item(e.Name, e.Parameters)
		v.need(e.DigitMap == nil || e.DigitMap.Name == "" || e.DigitMap.Body == "", "an event's DigitMap has a Name or a Body, not both")
		v.digitMap(e.DigitMap)
		v.signals(e.Signals)
		if embedded {
			v.need(e.Events == nil, "an embedded event cannot embed Events")
		} else {
			v.events(e.Events, true)
		}
	}
}

func (v *checker) signals(d *Signals) {
	if d == nil {
		return
	}
	each := func(signals []Signal) {
		for _, s := range signals {
			v.item(s.Name, s.Parameters)
			v.enum(uint8(s.Type), 0, signalTypeTokens, "SignalType")
			v.need(s.NotifyCompletion < OnOtherReason<<1, "NotifyCompletion has an unknown member")
		}
	}
	each(d.Signals)
	for _, l := range d.Lists {
		v.need(len(l.Signals) > 0, "a SignalList cannot be empty")
		each(l.Signals)
	}
}

func (v *checker) digitMap(d *DigitMap) {
	if d == nil {
		return
	}
	v.need(isName(d.Name) || d.Name == "" && d.Body != "", "a DigitMap needs a Body or a well-formed Name")
	v.need(d.Body == "" || madeOf(d.Body, &digitMapChars), "a DigitMap's Body has a character that digit maps lack")
	v.needVersion2(d.Duration != nil, "a digit map's duration timer")
	for _, timer := range []*uint8{d.Start, d.Short, d.Long, d.Duration} {
		v.need(timer == nil || *timer <= 99 && d.Body != "", "a digit map's timer is at most 99, and goes with a Body")
	}
}

func (v *checker) audit(a *Audit) {
	if a == nil {
		return
	}
	v.need(a.Descriptors <= auditable, "Audit names an unknown descriptor")
	v.needVersion2(len(a.Items) > 0, "the audit of a single item")
	for _, item := range a.Items {
		switch name := item.Name; {
		case item.Kind == 0 || item.Kind > AuditPackage:
			v.fail("%d is not an AuditKind", item.Kind)
		case item.Kind == AuditDigitMap || item.Kind == AuditPackage:
			v.need(isName(string(name)) && item.ID <= 99, "an audited package or digit map needs a name, and a version up to 99")
		case item.Kind == AuditState && (name == NameServiceStates || name == NameBuffer):
		case item.Kind == AuditControl && (name == NameMode || name == NameReservedValue || name == NameReservedGroup):
		default:
			v.need(item.Kind != AuditSignalList || item.ID <= 0xffff, "a signal list's ID has 16 bits")
			v.item(name, nil)
		}
	}
}

func (v *checker) services(kind TransactionKind, s *Services) {
	if kind == Request {
		v.enum(uint8(s.Method), 1, methodTokens, "Method")
		v.need(s.Reason != 0, "ServiceChange needs a Reason")
	} else {
		v.need(s.Method == 0 && s.Reason == 0 && s.ReasonText == "" && s.Delay == 0 && s.Info == nil,
			"the reply to ServiceChange has no Method, Reason, Delay or Info")
	}
	v.need(s.Address == "" || s.Port == 0, "ServiceChangeAddress is either an Address or a Port")
	v.need(s.MgcIDToTry == "" || s.Address == "" && s.Port == 0, "MgcIdToTry excludes ServiceChangeAddress") // H.248.1 7.2.8
	for _, m := range []MID{s.Address, s.MgcIDToTry} {
		if m != "" {
			v.mid(m)
		}
	}
	name, version, _ := strings.Cut(s.Profile, "/")
	v.need(s.Profile == "" || isName(name) && isDigits(version) && len(version) <= 2, "a Profile has the form name/version")
	v.need(s.Version >= 0 && s.Version <= 99, "a version is at most 99")
	v.time(s.Time)
	v.needVersion2(s.Info != nil, "Info in a ServiceChange")
	v.audit(s.Info)
}
