package mta

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/tandemgw/tandem/ncs"
)

// A Dialect is a kind of device: its protocol version and its event packages.
type Dialect uint8

// The dialects. Those of NCS also have the base package B and the metering package am (Appendix IX).
const (
	// PacketCable is NCS with the line package L (Appendix VII).
	PacketCable Dialect = iota
	// MGCP10 is plain MGCP 1.0. Keys are in package D, and ringback, confirmation
	// and fax tones in G. It knows none of the additions of NCS (Appendix V).
	MGCP10
	// MGCP01 is the same under the version MGCP 0.1. It cannot mix, takes no
	// request for a wildcard, and lists its capabilities as L: and M: lines.
	MGCP01
	// Japanese is NCS with packages J and JS in place of L (Appendix VI).
	Japanese
	// European is PacketCable with package E (Appendix VIII).
	European
)

var dialectNames = []string{"packetcable", "mgcp-1.0", "mgcp-0.1", "japanese", "european"}

// ParseDialect finds a dialect by the name that [Dialect.String] gives it.
func ParseDialect(name string) (Dialect, error) {
	i := slices.Index(dialectNames, strings.ToLower(name))
	if i < 0 {
		return 0, fmt.Errorf("mta: there is no dialect %q: choose from %s", name, strings.Join(dialectNames, ", "))
	}
	return Dialect(i), nil
}

func (d Dialect) String() string {
	if int(d) >= len(dialectNames) {
		return fmt.Sprintf("Dialect(%d)", d)
	}
	return dialectNames[d]
}

type dialect struct {
	versions []ncs.Version  // it speaks the first
	packages []eventPackage // the first is the default
	modes    []ncs.Mode
}

type eventPackage struct {
	name    ncs.Package
	events  map[ncs.EventName]eventKind
	signals map[ncs.EventName]signalKind
}

type eventKind struct {
	refusal      ncs.Code // the answer to a request in the wrong hook state (6.4.3.2)
	persistent   bool
	onConnection bool
	passive      bool // it stops no signal
}

// A signalKind is a row of a package's table.
type signalKind struct {
	timesOut     bool
	lasts        time.Duration // the default time-out, where 0 is for ever, or how long a brief signal is noticed
	refusal      ncs.Code      // the answer in the wrong hook state; 0 if either will do
	onConnection bool
	silent       bool // it is a state of the wires, and no sound
}

type (
	events  = map[ncs.EventName]eventKind
	signals = map[ncs.EventName]signalKind
)

// rows gives each of some names the same kind.
func rows[K eventKind | signalKind](kind K, names ...ncs.EventName) map[ncs.EventName]K {
	table := map[ncs.EventName]K{}
	for _, name := range names {
		table[name] = kind
	}
	return table
}

func merge[K eventKind | signalKind](tables ...map[ncs.EventName]K) map[ncs.EventName]K {
	all := map[ncs.EventName]K{}
	for _, table := range tables {
		maps.Copy(all, table)
	}
	return all
}

func tone(seconds int) signalKind {
	return signalKind{timesOut: true, lasts: time.Duration(seconds) * time.Second, refusal: ncs.CodeOnHook}
}

func ring(seconds int) signalKind {
	return signalKind{timesOut: true, lasts: time.Duration(seconds) * time.Second, refusal: ncs.CodeOffHook}
}

func ringback(seconds int) signalKind {
	kind := tone(seconds)
	kind.onConnection = true
	return kind
}

var (
	keys = []ncs.EventName{"0", "1", "2", "3", "4", "5", "6", "7", "8", "9", "*", "#", "a", "b", "c", "d"}

	lifted = eventKind{refusal: ncs.CodeOffHook, persistent: true}
	hungUp = eventKind{refusal: ncs.CodeOnHook, persistent: true}
	beep   = signalKind{refusal: ncs.CodeOnHook}

	outcomes   = rows(eventKind{}, ncs.OperationComplete, ncs.OperationFailure)
	hookEvents = events{ncs.OffHook: lifted, ncs.OnHook: hungUp, ncs.Flash: hungUp}
	keyEvents  = merge(rows(eventKind{}, keys...), rows(eventKind{}, ncs.DigitTimer, ncs.LongDigit))
	callEvents = merge(rows(eventKind{}, ncs.FaxTone, ncs.ModemTone), rows(eventKind{onConnection: true}, ncs.LongDuration, ncs.MediaStart))

	// lineSignals are those that package L has in NCS and in plain MGCP.
	lineSignals = merge(
		rows(tone(16), ncs.DialTone, ncs.StutterTone, ncs.MessageWaitingTone),
		rows(tone(30), ncs.BusyTone, ncs.ReorderTone),
		rows(tone(12), ncs.WaitingTone1, ncs.WaitingTone2, ncs.WaitingTone3, ncs.WaitingTone4),
		rows(ring(180), ncs.Ringing, "r0", "r1", "r2", "r3", "r4", "r5", "r6", "r7"),
		signals{
			ncs.HowlerTone: tone(0), ncs.CallerID: {}, ncs.MessageLamp: {},
			ncs.RingSplash: {lasts: 500 * time.Millisecond, refusal: ncs.CodeOffHook},
		})
	progressSignals = signals{ncs.RingbackTone: ringback(180), ncs.ConfirmationTone: beep}

	basePackage     = eventPackage{name: ncs.PackageBase, events: outcomes}
	meteringPackage = eventPackage{name: ncs.PackageMetering, signals: rows(beep, ncs.EnableMetering, ncs.MeteringBurst)}
	faxPackage      = eventPackage{name: ncs.PackageFax, events: rows(eventKind{}, ncs.T38Fax, ncs.GatewayFax, ncs.NoProcedureFax)}
	adsiPackage     = eventPackage{name: ncs.PackageADSI, signals: signals{ncs.ADSIDisplay: {}}}

	linePackage = eventPackage{
		name:    ncs.PackageLine,
		events:  merge(outcomes, hookEvents, keyEvents, callEvents, events{ncs.TDDTone: {}}),
		signals: merge(lineSignals, progressSignals, rows(beep, keys...)),
	}
	europeanPackage = eventPackage{
		name:    ncs.PackageEuropean,
		events:  merge(outcomes, events{ncs.PulseComplete: {passive: true}, ncs.MeteringReport: {passive: true, persistent: true}}),
		signals: signals{ncs.CadencedRinging: ring(180), ncs.PulsedSignal: {timesOut: true, silent: true}, ncs.SteadySignal: {}},
	}
	japanesePackage = eventPackage{
		name: ncs.PackageJapanese,
		events: merge(outcomes, keyEvents, callEvents, events{ncs.JapaneseAnswerTone: {}},
			rows(lifted, ncs.JapaneseCalling, ncs.JapaneseAnswer, ncs.JapanesePrimaryAnswer),
			rows(hungUp, ncs.JapaneseDisconnect, ncs.JapaneseClearBack, ncs.JapaneseIncomingSuccess, ncs.JapaneseHooking)),
		signals: merge(
			rows(beep, keys[:12]...),
			rows(ring(0), ncs.JapaneseRinging, ncs.JapaneseExtensionRinging, ncs.JapaneseActivation),
			rows(tone(20), ncs.JapaneseDialTone, ncs.JapaneseSecondDialTone),
			rows(tone(0), ncs.JapaneseHoldTone, ncs.JapaneseHowler2),
			rows(signalKind{timesOut: true, silent: true}, ncs.JapaneseAnswered, ncs.JapaneseDisconnected),
			rows(signalKind{lasts: time.Second, refusal: ncs.CodeOnHook, onConnection: true}, ncs.JapaneseWaitingTone, ncs.JapaneseSpecificWaitingTone),
			rows(signalKind{}, ncs.CallerID, ncs.JapaneseCalleeID, ncs.JapaneseCalleeIDModem),
			signals{
				ncs.JapaneseForwardWarning: ring(2), ncs.JapaneseRingbackTone: ringback(0), ncs.JapaneseBusyTone: tone(60),
				ncs.JapaneseNotificationTone: tone(3), ncs.JapaneseHowler1: tone(10), ncs.JapaneseAcceptanceTone: beep,
			}),
	}
	plainPackages = []eventPackage{
		{ncs.PackageLine, merge(outcomes, hookEvents), merge(lineSignals, signals{ncs.WaitingTone: tone(12)})},
		{ncs.PackageDTMF, merge(outcomes, keyEvents), rows(beep, keys...)},
		{ncs.PackageGeneric, merge(outcomes, callEvents), merge(progressSignals, signals{ncs.CongestionTone: tone(0)})},
	}
)

func newDialect(kind Dialect, fax bool) *dialect {
	d := &dialect{
		versions: []ncs.Version{ncs.NCS10, ncs.MGCP10},
		packages: []eventPackage{linePackage, basePackage, meteringPackage},
		modes:    []ncs.Mode{ncs.SendOnly, ncs.RecvOnly, ncs.SendRecv, ncs.Inactive, ncs.NetworkLoop, ncs.NetworkTest, ncs.Conference, ncs.Replicate},
	}
	switch kind {
	case MGCP10:
		d.versions, d.packages, d.modes = []ncs.Version{ncs.MGCP10}, slices.Clone(plainPackages), d.modes[:7]
	case MGCP01:
		d.versions, d.packages, d.modes = []ncs.Version{ncs.MGCP01}, slices.Clone(plainPackages), d.modes[:6]
	case Japanese:
		d.packages = []eventPackage{japanesePackage, adsiPackage, basePackage, meteringPackage}
	case European:
		d.packages = append(d.packages, europeanPackage)
	}
	if fax {
		d.packages = append(d.packages, faxPackage)
	}
	return d
}

func (d *dialect) isNCS() bool { return d.versions[0] == ncs.NCS10 }

// find returns a package by its name, or the default one for "".
func (d *dialect) find(name ncs.Package) (*eventPackage, error) {
	name = cmp.Or(name, d.packages[0].name)
	for i := range d.packages {
		if d.packages[i].name == name {
			return &d.packages[i], nil
		}
	}
	return nil, refuse(ncs.CodeUnknownPackage, "no package %.20q", name)
}

// place puts an event that has occurred in the first package that has it, unless it names one.
func (d *dialect) place(e ncs.Event) (occurrence, bool) {
	for _, p := range d.packages {
		if kind, ok := p.events[e.Name]; ok && (e.Package == "" || e.Package == p.name) {
			e.Package = p.name
			return occurrence{e, kind}, true
		}
	}
	return occurrence{}, false
}

// spell leaves out the default package, as MTAs do and plain gateways do not.
func (d *dialect) spell(e ncs.Event) ncs.Event {
	if d.isNCS() && e.Package == d.packages[0].name {
		e.Package = ""
	}
	return e
}

func (d *dialect) checkMode(mode ncs.Mode) error {
	if !slices.Contains(d.modes, mode) {
		return refuse(ncs.CodeInvalidMode, "no mode %s", mode)
	}
	return nil
}
