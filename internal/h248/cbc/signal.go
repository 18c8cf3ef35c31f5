package cbc

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/tandemgw/tandem/bicc/h248"
)

// A SignalKind is something that a controller has a termination do.
type SignalKind uint8

// The kinds of signal.
const (
	EstablishBNC     SignalKind = iota + 1 // A.6.3.1
	ModifyBNC                              // A.6.3.2
	ReleaseBNC                             // A.6.3.3
	Transport                              // A.7.3.1
	CheckContinuity                        // B.7.1.1
	AnswerContinuity                       // B.7.1.2
	Announce                               // 7.1.10.3
	PlayKeys                               // 7.1.10.2
	PlayTone                               // 7.1.10.1
)

// signalNames are in the order of their kinds.
var signalNames = []h248.Name{
	"", h248.SignalEstablishBNC, h248.SignalModifyBNC, h248.SignalReleaseBNC, h248.SignalTunnel,
	h248.SignalContinuityTest, h248.SignalContinuityResponse, h248.SignalAnnouncement, h248.SignalPlayDigits,
}

// A Direction says who hears a tone or an announcement (A.8.5). The default is External.
type Direction h248.Value

// The directions.
const (
	External = Direction(h248.External) // the termination's peer
	Internal = Direction(h248.Internal) // the rest of the context
	Both     = Direction(h248.Both)
)

// hundredth is the unit of a signal's duration.
const hundredth = 10 * time.Millisecond

// A Signal is one thing for a termination to do. Only the fields of its kind count.
type Signal struct {
	Kind SignalKind
	// PDU is BCTP's, for Transport.
	PDU []byte
	// Cause, Diagnostic and Reset are for ReleaseBNC.
	Cause      Cause
	Diagnostic []byte
	Reset      bool
	// Tone is one of A.8 to A.13 or of the package cg, such as [h248.SignalRingingTone].
	Tone h248.Name
	// Keys are of 0123456789ABCD*#.
	Keys string
	// Announcement is a number that both ends know. It plays Cycles times, if that is not 0.
	Announcement, Cycles int
	Direction            Direction

	// Type and Duration, unless they are zero, replace the BIWF's own.
	Type     h248.SignalType
	Duration time.Duration
	// Notify lists the ends that are to be reported as [Completed].
	Notify h248.Completion
	// KeepActive lets the signal go on if it is playing, and does not start it.
	KeepActive bool
	// Signals that are Listed under one List play one after another.
	Listed bool
	List   uint16
}

// Name returns the signal's name, as a [Completed] event gives it.
func (s Signal) Name() h248.Name {
	switch {
	case s.Kind == PlayKeys && len(s.Keys) == 1:
		return "dg/" + h248.Name(keyName(s.Keys[0]))
	case int(s.Kind) < len(signalNames):
		return signalNames[s.Kind]
	}
	return s.Tone
}

func (s Signal) signal() h248.Signal {
	var ps parameters
	switch s.Kind {
	case Transport:
		ps.set(h248.ParamBIT, h248.Octets(s.PDU))
	case ReleaseBNC:
		ps.set(h248.ParamGeneralCause, h248.Value(s.Cause))
		ps.set(h248.ParamFailureCause, h248.Octets(s.Diagnostic))
		ps.set(h248.ParamReset, either(s.Reset, h248.Bool(true), ""))
	case Announce:
		ps.set(h248.ParamAnnouncement, h248.Int(int64(s.Announcement)))
		ps.setInt(h248.ParamCycles, int64(s.Cycles))
		ps.set(h248.ParamDirection, h248.Value(s.Direction))
	case PlayKeys:
		if len(s.Keys) > 1 {
			ps.setList(h248.ParamToneList, toneList(s.Keys))
		}
	case PlayTone:
		ps.set(h248.ParamToneDirection, h248.Value(s.Direction))
	default:
	}
	return h248.Signal{
		Name: s.Name(), Type: s.Type, Duration: uint16(min((s.Duration+hundredth-1)/hundredth, math.MaxUint16)),
		NotifyCompletion: s.Notify, KeepActive: s.KeepActive, Parameters: h248.Parameters(ps),
	}
}

func signalsDescriptor(signals []Signal) *h248.Signals {
	d := &h248.Signals{}
	for _, s := range signals {
		if !s.Listed {
			d.Signals = append(d.Signals, s.signal())
			continue
		}
		i := slices.IndexFunc(d.Lists, func(l h248.SignalList) bool { return l.ID == s.List })
		if i < 0 {
			i, d.Lists = len(d.Lists), append(d.Lists, h248.SignalList{ID: s.List})
		}
		d.Lists[i].Signals = append(d.Lists[i].Signals, s.signal())
	}
	return d
}

func readSignals(d *h248.Signals) ([]Signal, *h248.Error) {
	signals := []Signal{}
	for i, list := range append([]h248.SignalList{{Signals: d.Signals}}, d.Lists...) {
		for _, in := range list.Signals {
			s, err := readSignal(in)
			if err != nil {
				return nil, err
			}
			s.Listed, s.List = i > 0, list.ID
			signals = append(signals, s)
		}
	}
	return signals, nil
}

func readSignal(in h248.Signal) (Signal, *h248.Error) {
	ps := in.Parameters
	if err := h248.Check(h248.SignalItem, in.Name, ps); err != nil {
		return Signal{}, err
	}
	s := Signal{
		PDU: octetsOf(ps.Get(h248.ParamBIT)), Cause: Cause(ps.Get(h248.ParamGeneralCause)), Diagnostic: octetsOf(ps.Get(h248.ParamFailureCause)),
		Reset: switchOf(ps.Get(h248.ParamReset)) == h248.On, Announcement: int(intOf(ps.Get(h248.ParamAnnouncement))), Cycles: int(intOf(ps.Get(h248.ParamCycles))),
		Direction: Direction(cmp.Or(ps.Get(h248.ParamToneDirection), ps.Get(h248.ParamDirection))),
		Type:      in.Type, Duration: time.Duration(in.Duration) * hundredth, Notify: in.NotifyCompletion, KeepActive: in.KeepActive,
	}
	tones := []h248.Value{h248.Value(in.Name.Item())}
	if in.Name.Item() == h248.SignalPlayDigits.Item() {
		list, _ := ps.Find(h248.ParamToneList)
		tones = list.Values
	}
	known, _ := h248.LookupPackage(in.Name.Package())
	switch i := slices.Index(signalNames, base(h248.SignalItem, in.Name)); {
	case i > 0:
		s.Kind = SignalKind(i)
	case in.Name == h248.SignalVariableAnnouncement:
		return s, h248.Errorf(h248.CodeCannotAnnounce, "only fixed announcements are played")
	case known.Name == "dg":
		s.Kind, s.Keys = PlayKeys, keysNamed(tones...)
	case known.Extends == "tonegen" && len(tones) == 1:
		s.Kind, s.Tone = PlayTone, h248.Name(string(known.Name)+"/"+string(tones[0]))
	default:
		return s, h248.Errorf(h248.CodeCannotSignal, "%s", in.Name)
	}
	if s.Kind == Transport && s.PDU == nil || s.Kind == PlayKeys && s.Keys == "" || s.Kind == Announce && ps.Get(h248.ParamAnnouncement) == "" {
		return s, h248.Errorf(h248.CodeMissingParameter, "%s", in.Name)
	}
	return s, nil
}
