// Package cbc is call bearer control, ITU-T Q.1950: the profile of H.248 by which
// a call server drives the media gateways (BIWFs) of a BICC network. It serves
// both roles, and opens no sockets.
//
// Q.1950's procedures have no names on the wire, and may be combined (6.2). So one
// shape, [Termination], says what a command wants and what its reply has chosen:
//
//	Prepare BNC (7.1.1)             [Prepare]
//	Establish BNC (7.1.2)           Remote, and the signal [EstablishBNC]
//	Cut through (7.1.3)             Mode, and the event [CutThrough]
//	Reserve (7.1.4.1)               Reserve, a Local for each codec, and [ModifyBNC]
//	Confirm, modify (7.1.4.2, .3)   Local
//	Tunnel (7.1.5)                  Tunnel, the signal [Transport], the event [Tunnelled]
//	Reuse idle (7.1.6)              ReuseIdle, and a BNCID
//	Release (7.1.7)                 [Release], or a bare Subtract after [Released]
//	Isolate, join (7.1.8)           Add or Move; topology is [h248.Action]'s own
//	Echo canceller (7.1.9)          EchoCancel
//	Insert (7.1.10)                 [PlayTone], [PlayKeys], [Announce]
//	Detect digit (7.1.11)           [KeyDown], [KeyUp], [Key]
//	Continuity (Annex B)            [CheckContinuity], [AnswerContinuity], [Continuity]
//	Congestion (Annex C)            [Congestion], on [h248.Root]
//	N × 64 kbit/s (Annex D)         Circuits
//	Connection group (Annex E)      Group
//	Emergency (Annex F)             [Emergency]
//
// What a BIWF reports (7.2) is a [Notification]. Clauses 8 and 9 are [Service] and [Audit].
package cbc

import (
	"slices"

	"github.com/tandemgw/tandem/bicc/h248"
)

// Prepare readies a new IP bearer for the peer's set-up, and asks for its address and BNC-ID (7.1.1).
func Prepare(id h248.RequestID, local Description) Termination {
	local.ChooseAddress, local.ChooseBNCID = true, true
	return Termination{ID: h248.ChooseTermination, Bearer: IP, Tunnel: TunnelAnyTime, Local: []Description{local}, Events: &Events{ID: id, Kinds: BearerEvents}}
}

// Release breaks a bearer's path, releases it, and removes its termination (7.1.7.1).
func Release(id h248.TerminationID, cause Cause) []h248.Command {
	t := Termination{ID: id, Mode: h248.Inactive, Signals: []Signal{{Kind: ReleaseBNC, Cause: cause}}}
	return []h248.Command{t.Command(h248.Modify), {Verb: h248.Subtract, Termination: id}}
}

// In returns the action that runs commands in a context.
func In(context h248.ContextID, commands ...h248.Command) h248.Action {
	return h248.Action{Context: context, Commands: commands}
}

// Emergency is [In] for a context that is to be preferred to all others (F.7.1.1).
func Emergency(context h248.ContextID, commands ...h248.Command) h248.Action {
	return h248.Action{Context: context, Emergency: h248.On, Commands: commands}
}

// Audit asks for present values (8.2.2.1). With no descriptors it asks only which terminations there are.
func Audit(id h248.TerminationID, what h248.Descriptors) h248.Command {
	return h248.Command{Verb: h248.AuditValue, Termination: id, Audit: &h248.Audit{Descriptors: what}}
}

// Audited lists the terminations that the reply to an audit names, in either of its forms, by context.
func Audited(reply []h248.Action) map[h248.ContextID][]h248.TerminationID {
	found := map[h248.ContextID][]h248.TerminationID{}
	for _, a := range reply {
		if a.Context == h248.NullContext || a.Context == h248.AllContexts {
			continue
		}
		ids := found[a.Context]
		for _, c := range a.Commands {
			for _, id := range append([]h248.TerminationID{c.Termination}, c.Terminations...) {
				if id != "" && id != h248.Root && c.Error == nil && !slices.Contains(ids, id) {
					ids = append(ids, id)
				}
			}
		}
		found[a.Context] = ids
	}
	return found
}

// parameters collects those whose value is not empty.
type parameters h248.Parameters

func (ps *parameters) set(name h248.Name, v h248.Value) {
	if v != "" {
		*ps = append(*ps, h248.Set(name, v))
	}
}

func (ps *parameters) setInt(name h248.Name, n int64) {
	if n != 0 {
		ps.set(name, h248.Int(n))
	}
}

func (ps *parameters) setSwitch(name h248.Name, s h248.Switch) {
	if s != 0 {
		ps.set(name, h248.Bool(s == h248.On))
	}
}

func (ps *parameters) setList(name h248.Name, values []h248.Value) {
	if len(values) == 1 {
		ps.set(name, values[0])
	} else if len(values) > 1 {
		*ps = append(*ps, h248.Parameter{Name: name, Values: values, Relation: h248.AllOf})
	}
}

func intOf(v h248.Value) int64 {
	n, _ := v.Int()
	return n
}

func octetsOf(v h248.Value) []byte {
	if octets, ok := v.Octets(); ok && len(octets) > 0 {
		return octets
	}
	return nil
}

func switchOf(v h248.Value) h248.Switch {
	switch on, ok := v.Bool(); {
	case !ok:
		return 0
	case on:
		return h248.On
	}
	return h248.Off
}

// base returns an item's name under the package that defines it, such as GB for XG.
func base(kind h248.ItemKind, name h248.Name) h248.Name {
	if item, ok := h248.Lookup(kind, name); ok {
		return item.Base
	}
	return name
}
