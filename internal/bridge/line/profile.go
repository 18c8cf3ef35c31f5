package line

import (
	"maps"

	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/ncs"
)

// A tone is something that a line plays until it is told otherwise, whatever its profile calls it.
type tone uint8

const (
	silence tone = iota
	dialTone
	secondDialTone   // after a flash, or a code that takes a number
	stutterTone      // dial tone with a message waiting
	confirmationTone // dial tone after a code that has worked
	ringbackTone
	answeredTone // what a caller's line does once the call is answered
	busyTone
	reorderTone
	clearedTone // the caller has hung up
	howlerTone
	ringingTone
	waitingTone
)

// A cadence picks a distinctive ring: '0' to '7'.
type cadence byte

const ordinary cadence = 0

// A profile is one dialect's names for what a line plays and listens for.
type profile struct {
	version ncs.Version
	tones   map[tone][]ncs.Event
	// distinctive returns ringingTone or waitingTone in a cadence.
	distinctive func(tone, cadence) ncs.Event

	lift, answer, hangUp, flash, ended, dataTones, longCall []ncs.Event
	// The packages of the keys, and of caller ID and the lamp.
	keys, display ncs.Package
	// supervises says that the line reverses its polarity on answer, and opens its loop on clearing.
	supervises bool
}

func (p *profile) isNCS() bool { return p.version == ncs.NCS10 }

// list reads the wire text of the tables below.
func list(text string) []ncs.Event {
	events, err := ncs.ParseEvents(text)
	if err != nil {
		panic(err)
	}
	return events
}

// packetCable is the line package of Appendix VII, which is the default one.
var packetCable = profile{
	version: ncs.NCS10,
	tones: map[tone][]ncs.Event{
		dialTone: list("dl"), secondDialTone: list("dl"), stutterTone: list("sl"), confirmationTone: list("sl"),
		ringbackTone: list("rt"), busyTone: list("bz"), reorderTone: list("ro"), clearedTone: list("ro"), howlerTone: list("ot"),
		ringingTone: list("rg"), waitingTone: list("wt1"),
	},
	distinctive: lineCadences(""),
	lift:        list("hd"), answer: list("hd"), hangUp: list("hu"), flash: list("hf"),
	ended: list("oc, of"), dataTones: list("ft, mt, TDD"), longCall: list("ld"),
}

func lineCadences(pkg ncs.Package) func(tone, cadence) ncs.Event {
	return func(t tone, c cadence) ncs.Event {
		if t == waitingTone {
			return ncs.Event{Package: pkg, Name: "wt" + ncs.EventName(min(max(c, '1'), '4'))}
		}
		return ncs.Event{Package: pkg, Name: "r" + ncs.EventName(c)}
	}
}

// european is Appendix VIII.
var european = func() profile {
	p := packetCable
	p.tones, p.supervises = maps.Clone(p.tones), true
	p.tones[ringingTone] = list("E/cr(0)")
	p.distinctive = func(t tone, c cadence) ncs.Event {
		if t == waitingTone {
			return packetCable.distinctive(t, c)
		}
		return ncs.Event{Package: ncs.PackageEuropean, Name: ncs.CadencedRinging, Args: []string{string(c)}}
	}
	return p
}()

// japanese is Appendix VI.
var japanese = profile{
	version: ncs.NCS10,
	tones: map[tone][]ncs.Event{
		dialTone: list("J/dt"), secondDialTone: list("J/sdt"), stutterTone: list("J/sdt"), confirmationTone: list("J/cpt, J/dt"),
		ringbackTone: list("J/rbt"), answeredTone: list("J/as2"), busyTone: list("J/bt"), reorderTone: list("J/bt"),
		clearedTone: list("J/bt, J/ds2"), howlerTone: list("J/how2"), ringingTone: list("J/ir"), waitingTone: list("J/iit"),
	},
	distinctive: func(t tone, _ cadence) ncs.Event {
		if t == waitingTone {
			return ncs.Event{Package: ncs.PackageJapanese, Name: ncs.JapaneseSpecificWaitingTone}
		}
		return ncs.Event{Package: ncs.PackageJapanese, Name: ncs.JapaneseExtensionRinging}
	},
	lift: list("J/cs"), answer: list("J/as1"), hangUp: list("J/ds1, J/cbs"), flash: list("J/hs"),
	ended: list("J/oc, J/of"), dataTones: list("J/ft, J/mt"), longCall: list("J/ld"),
	keys: ncs.PackageJapanese, display: ncs.PackageJapanese,
}

// plain is MGCP with no profile, which spreads the same things over three packages.
func plain(version ncs.Version) profile {
	return profile{
		version: version,
		tones: map[tone][]ncs.Event{
			dialTone: list("L/dl"), secondDialTone: list("L/dl"), stutterTone: list("L/sl"), confirmationTone: list("L/sl"),
			ringbackTone: list("G/rt"), busyTone: list("L/bz"), reorderTone: list("G/cg"), clearedTone: list("G/cg"), howlerTone: list("L/ot"),
			ringingTone: list("L/rg"), waitingTone: list("L/wt"),
		},
		distinctive: lineCadences(ncs.PackageLine),
		lift:        list("L/hd"), answer: list("L/hd"), hangUp: list("L/hu"), flash: list("L/hf"),
		ended: list("L/oc, L/of"), dataTones: list("G/ft, G/mt"), longCall: list("G/ld"),
		keys: ncs.PackageDTMF, display: ncs.PackageLine,
	}
}

var mgcp10, mgcp01 = plain(ncs.MGCP10), plain(ncs.MGCP01)

func (l *line) profile() *profile {
	switch learnt := l.device.version; {
	case l.Profile == settings.Japanese:
		return &japanese
	case l.Profile == settings.European:
		return &european
	case l.Profile == settings.MGCP10 || l.Profile == "" && learnt == ncs.MGCP10:
		return &mgcp10
	case l.Profile == settings.MGCP01 || l.Profile == "" && learnt == ncs.MGCP01:
		return &mgcp01
	}
	return &packetCable
}

// meaning returns the line package's name for an event of any profile, or "" for one of a package that we do not use.
func meaning(e ncs.Event) ncs.EventName {
	switch e.Package {
	case "", ncs.PackageLine, ncs.PackageBase, ncs.PackageGeneric, ncs.PackageJapanese, ncs.PackageEuropean, ncs.PackageFax:
	default:
		return ""
	}
	switch e.Name {
	case ncs.JapaneseCalling, ncs.JapaneseAnswer:
		return ncs.OffHook
	case ncs.JapaneseDisconnect, ncs.JapaneseClearBack:
		return ncs.OnHook
	case ncs.JapaneseHooking:
		return ncs.Flash
	default:
		return e.Name
	}
}
