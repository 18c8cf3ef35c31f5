package cbc

import (
	"slices"
	"strings"
	"time"

	"github.com/tandemgw/tandem/bicc/h248"
)

// An EventKind is something that a BIWF reports, or a set of such things.
type EventKind uint16

// The kinds of event.
const (
	Established  EventKind = 1 << iota // 7.2.1, 7.2.2
	Modified                           // 7.2.4
	CutThrough                         // 7.2.3
	ModifyFailed                       // 7.2.5
	Tunnelled                          // 7.2.7
	Released                           // 7.2.6
	Completed                          // 7.2.8
	KeyDown                            // 7.2.9, as dd/std
	KeyUp                              // as dd/etd, with a duration
	Key                                // as an event for each key
	Continuity                         // B.7.2.1
	Congestion                         // C.7.2.1

	// BearerEvents are "all BNC events", and the tunnel's.
	BearerEvents = bncChanges | Tunnelled | Released
	// KeyEvents are the three ways to report a key.
	KeyEvents = KeyDown | KeyUp | Key

	// bncChanges are those that a BNCChange with no type asks for (Table 9).
	bncChanges = Established | Modified | ModifyFailed
)

// changeTypes are in the order of their kinds, and so are eventNames, from Tunnelled.
var (
	changeTypes = []h248.Value{h248.BNCEstablished, h248.BNCModified, h248.BNCCut, h248.BNCModifyFailed}
	eventNames  = []h248.Name{
		h248.EventTunnel, h248.EventCause, h248.EventSignalCompletion, h248.EventToneStart, h248.EventToneEnd, "", h248.EventContinuity, h248.EventCongestion,
	}
)

// A Cause says why a bearer is released (A.6.3.3).
type Cause h248.Value

// The causes.
const (
	Normal           = Cause(h248.CauseNormal)
	NoResources      = Cause(h248.CauseNoResources)
	TemporaryFailure = Cause(h248.CauseTemporary)
	PermanentFailure = Cause(h248.CausePermanent)
	Interworking     = Cause(h248.CauseInterworking)
	Unsupported      = Cause(h248.CauseUnsupported)
)

// allKeys are in the order of keyNames.
const allKeys = "0123456789ABCD*#"

var keyNames = strings.Fields("d0 d1 d2 d3 d4 d5 d6 d7 d8 d9 da db dc dd ds do")

func keyName(key byte) h248.Value {
	if i := strings.IndexByte(allKeys, key); i >= 0 {
		return h248.Value(keyNames[i])
	}
	return ""
}

func toneList(keys string) (tones []h248.Value) {
	for _, key := range []byte(keys) {
		tones = append(tones, keyName(key))
	}
	return tones
}

// keysNamed leaves out the names that are no key's.
func keysNamed(names ...h248.Value) string {
	var keys []byte
	for _, name := range names {
		if i := slices.Index(keyNames, string(name)); i >= 0 {
			keys = append(keys, allKeys[i])
		}
	}
	return string(keys)
}

// Events are what a controller wants to be told of.
type Events struct {
	ID    h248.RequestID
	Kinds EventKind
	// Keys, if it is not empty, limits the [KeyEvents] to those of 0123456789ABCD*#.
	Keys string
	// KeysInterrupt has a key stop the termination's signals.
	KeysInterrupt bool
}

func (e *Events) descriptor() *h248.Events {
	if e.Kinds == 0 {
		return &h248.Events{}
	}
	d := &h248.Events{ID: e.ID}
	add := func(name h248.Name, ps parameters) {
		d.Events = append(d.Events, h248.Event{Name: name, KeepActive: name.Package() == "dd" && !e.KeysInterrupt, Parameters: h248.Parameters(ps)})
	}
	typed := e.Kinds
	if typed&bncChanges == bncChanges {
		add(h248.EventBNCChange, nil)
		typed &^= bncChanges
	}
	for i, change := range changeTypes {
		if typed&(Established<<i) != 0 {
			add(h248.EventBNCChange, parameters{h248.Set(h248.ParamType, change)})
		}
	}
	for i, name := range eventNames {
		switch kind := e.Kinds & (Tunnelled << i); {
		case kind == Key && e.Keys == "":
			for _, tone := range keyNames {
				add("dd/"+h248.Name(tone), nil)
			}
		case kind == Key:
			for _, tone := range toneList(e.Keys) {
				add("dd/"+h248.Name(tone), nil)
			}
		case kind&KeyEvents != 0 && e.Keys == "":
			add(name, parameters{h248.Set(h248.ParamToneList, "*")})
		case kind&KeyEvents != 0:
			for _, tone := range toneList(e.Keys) {
				add(name, parameters{h248.Set(h248.ParamToneList, tone)})
			}
		case kind != 0:
			add(name, nil)
		}
	}
	return d
}

// kindOf returns the kinds that an event's name and parameters stand for, and the keys among them.
func kindOf(name h248.Name, ps h248.Parameters) (kinds EventKind, keys string) {
	if name.Package() != "dd" {
		name = base(h248.EventItem, name)
	}
	types, _ := ps.Find(h248.ParamType)
	tones, _ := ps.Find(h248.ParamToneList)
	switch i := slices.Index(eventNames, name); {
	case name == h248.EventBNCChange || name == "GB/*":
		for _, change := range types.Values {
			if i := slices.Index(changeTypes, change); i >= 0 {
				kinds |= Established << i
			}
		}
		if kinds == 0 {
			kinds = bncChanges
		}
		return kinds, ""
	case name == "dd/*":
		return Key, allKeys
	case name == "g/*":
		return Released | Completed, ""
	case name == "BT/*":
		return Tunnelled, ""
	case i >= 0 && (Tunnelled<<i)&KeyEvents != 0:
		if keys = keysNamed(append(slices.Clone(tones.Values), ps.Get(h248.ParamToneID))...); keys == "" {
			keys = allKeys
		}
		return Tunnelled << i, keys
	case i >= 0:
		return Tunnelled << i, ""
	}
	if keys = keysNamed(h248.Value(name.Item())); keys != "" && name.Package() == "dd" {
		return Key, keys
	}
	return 0, ""
}

func readEvents(d *h248.Events) (*Events, *h248.Error) {
	e := &Events{ID: d.ID}
	for _, event := range d.Events {
		if err := h248.Check(h248.EventItem, event.Name, event.Parameters); err != nil {
			return nil, err
		}
		kinds, keys := kindOf(event.Name, event.Parameters)
		if kinds == 0 {
			return nil, h248.Errorf(h248.CodeCannotDetect, "%s", event.Name)
		}
		if event.DigitMap != nil || event.Signals != nil || event.Events != nil {
			return nil, h248.Errorf(h248.CodeUnknownParameter, "Q.1950 embeds nothing in %s", event.Name)
		}
		e.Kinds |= kinds
		e.KeysInterrupt = e.KeysInterrupt || keys != "" && !event.KeepActive
		for _, key := range keys {
			if !strings.ContainsRune(e.Keys, key) {
				e.Keys += string(key)
			}
		}
	}
	if len(e.Keys) == len(allKeys) {
		e.Keys = ""
	}
	return e, nil
}

// An Event is something that has happened. Only the fields of its kind are set.
type Event struct {
	Kind EventKind
	// PDU is BCTP's, for Tunnelled.
	PDU []byte
	// Cause is for Released, and Diagnostic the bearer's own account of it.
	Cause      Cause
	Diagnostic []byte
	// Signal is the one that has Completed, in the way that End says. If Listed, it was in List.
	Signal h248.Name
	End    h248.Completion
	Listed bool
	List   uint16
	// Key is for the KeyEvents, and Duration for KeyUp.
	Key      byte
	Duration time.Duration
	// Passed is the result of a Continuity check.
	Passed bool
	// Reduction is the percentage of its load that Congestion asks a controller to hold back.
	Reduction int
}

// endMethods are in the order of the bits of [h248.Completion].
var endMethods = []h248.Value{h248.EndedByTimeOut, h248.EndedByEvent, h248.EndedByNewSignals, h248.EndedOtherwise}

func (e Event) observed() h248.ObservedEvent {
	var name h248.Name
	var ps parameters
	for i, change := range changeTypes {
		if e.Kind == Established<<i {
			name = h248.EventBNCChange
			ps.set(h248.ParamType, change)
		}
	}
	for i := range eventNames {
		if e.Kind == Tunnelled<<i {
			name = eventNames[i]
		}
	}
	switch e.Kind {
	case Tunnelled:
		ps.set(h248.ParamBIT, h248.Octets(e.PDU))
	case Released:
		ps.set(h248.ParamGeneralCause, h248.Value(e.Cause))
		ps.set(h248.ParamFailureCause, h248.Octets(e.Diagnostic))
	case Completed:
		ps.set(h248.ParamSignalID, h248.Value(e.Signal))
		for i, method := range endMethods {
			ps.set(h248.ParamMethod, either(e.End == 1<<i, method, ""))
		}
		ps.set(h248.ParamSignalList, either(e.Listed, h248.Int(int64(e.List)), ""))
	case KeyDown, KeyUp:
		ps.set(h248.ParamToneID, keyName(e.Key))
		ps.setInt(h248.ParamDuration, e.Duration.Milliseconds())
	case Key:
		name = "dd/" + h248.Name(keyName(e.Key))
	case Continuity:
		ps.set(h248.ParamResult, either(e.Passed, h248.Success, h248.Failure))
	case Congestion:
		ps.set(h248.ParamReduction, h248.Int(int64(e.Reduction)))
	default:
	}
	return h248.ObservedEvent{Name: name, Parameters: h248.Parameters(ps)}
}

func readEvent(o h248.ObservedEvent) (e Event, ok bool) {
	ps := o.Parameters
	kind, keys := kindOf(o.Name, ps)
	e = Event{
		Kind: kind, PDU: octetsOf(ps.Get(h248.ParamBIT)),
		Cause: Cause(ps.Get(h248.ParamGeneralCause)), Diagnostic: octetsOf(ps.Get(h248.ParamFailureCause)),
		Signal: h248.Name(ps.Get(h248.ParamSignalID)), Listed: ps.Get(h248.ParamSignalList) != "", List: uint16(intOf(ps.Get(h248.ParamSignalList))),
		Duration:  durationOf(ps.Get(h248.ParamDuration), time.Millisecond),
		Passed:    ps.Get(h248.ParamResult) == h248.Success,
		Reduction: int(min(max(intOf(ps.Get(h248.ParamReduction)), 0), 100)),
	}
	if i := slices.Index(endMethods, ps.Get(h248.ParamMethod)); i >= 0 {
		e.End = 1 << i
	}
	if len(keys) == 1 {
		e.Key = keys[0]
	}
	return e, kind != 0 && kind&(kind-1) == 0 && len(keys) < 2
}

// A Notification is what a BIWF reports of one termination.
type Notification struct {
	Termination h248.TerminationID
	// ID is that of the [Events] which asked for it.
	ID     h248.RequestID
	Events []Event
}

// Command returns the Notify command.
func (n Notification) Command() h248.Command {
	observed := &h248.ObservedEvents{ID: n.ID}
	for _, e := range n.Events {
		observed.Events = append(observed.Events, e.observed())
	}
	return h248.Command{Verb: h248.Notify, Termination: n.Termination, Observed: observed}
}

// ReadNotification reads a Notify command. It skips events that Q.1950 does not have.
func ReadNotification(c h248.Command) Notification {
	n := Notification{Termination: c.Termination}
	if c.Observed != nil {
		n.ID = c.Observed.ID
		for _, o := range c.Observed.Events {
			if e, ok := readEvent(o); ok {
				n.Events = append(n.Events, e)
			}
		}
	}
	return n
}
