package h248

import (
	"slices"
	"strings"
)

var (
	integer     = valueType{form: formInt}
	boolean     = valueType{form: formBool}
	octetString = valueType{form: formOctets}
	charString  = valueType{form: formString}
	direction   = enum(1, "ext int both")

	causeFields = []field{{ParamGeneralCause, 1, enum(1, "NR UR FT FP IW UN")}, {ParamFailureCause, 2, octetString}}
	bitField    = field{ParamBIT, 1, octetString}
	dtmf        = slices.Concat(run(0x10, "d0 d1 d2 d3 d4 d5 d6 d7 d8 d9 da db dc dd"), run(0x20, "ds do"))
)

// table holds the packages, in the order of their ids. One that extends another comes after it.
var table = inherit([]Package{
	define("annexc", 0, 1, "",
		properties(0x1006, "ACodec", octetString), properties(0x3002, "BIR NSAP", octetString),
		properties(0x9001, "TMR", octetString), properties(0x9023, "USI", octetString)),

	// H.248.1 Annex E.
	define("g", 0x01, 1, "",
		events(1, "cause", causeFields...),
		events(2, "sc", field{ParamSignalID, 1, valueType{form: formSignal}}, field{ParamMethod, 2, enum(1, "TO EV SD NC")}, field{ParamSignalList, 3, integer})),
	define("root", 0x02, 1, "",
		properties(1, `maxNumberOfContexts maxTerminationsPerContext normalMGExecutionTime normalMGCExecutionTime
			MGProvisionalResponseTimerValue MGCProvisionalResponseTimerValue MGCOriginatedPendingLimit MGOriginatedPendingLimit`, integer)),
	define("tonegen", 0x03, 1, "", playTone(nil)),
	define("tonedet", 0x04, 1, "", detectTone(nil)),
	define("dg", 0x05, 1, "tonegen", playTone(dtmf)),
	define("dd", 0x06, 1, "tonedet", detectTone(dtmf),
		events(4, "ce", field{ParamDigits, 1, charString}, field{ParamMethod, 3, enum(1, "UM PM FM")})),
	define("cg", 0x07, 1, "tonegen", playTone(run(0x30, "dt rt bt ct sit wt prt cw cr"))),
	define("ct", 0x0a, 1, "", events(5, "cmp", field{ParamResult, 8, enum(0, "failure success")}), signals(3, "ct rsp")),
	define("nt", 0x0b, 1, "",
		properties(7, "jit", integer), statistics(1, "dur os or", integer),
		events(5, "netfail", field{"cs", 1, charString}), events(6, "qualert", field{"th", 1, integer})),
	define("rtp", 0x0c, 1, "nt",
		statistics(4, "ps pr", integer), statistics(6, "pl", valueType{form: formFixed}), statistics(7, "jit delay", integer)),
	define("tdmc", 0x0d, 1, "nt", properties(8, "ec", boolean), properties(0x0a, "gain", integer)),

	// H.248.7.
	define("an", 0x1d, 1, "",
		signals(1, "apf", field{"an", 1, integer}, field{"noc", 2, integer}, field{"av", 3, charString}, field{"di", 4, direction}),
		signals(2, "apv", field{"an", 1, integer}, field{"noc", 2, integer}, field{"av", 3, charString},
			field{"num", 4, integer}, field{"spi", 5, integer}, field{"sp", 6, charString}, field{"di", 7, direction})),

	// Q.1950 Annex A.
	define("BCP", 0x1e, 2, "", properties(1, "BNCChar", enum(1, "Aal1 Aal2 aal1_struct IP/RTP TDM"))),
	define("BNCT", 0x1f, 1, "", properties(1, "BNCCT", enum(1, "Early Late"))),
	define("RI", 0x20, 1, "", properties(1, "RII", boolean)),
	define("GB", 0x21, 1, "",
		events(1, "BNCChange", field{ParamType, 1, enum(1, "Est Mod Cut Mfail")}),
		signals(1, "EstBNC ModBNC"), signals(3, "RelBNC", causeFields[0], causeFields[1], field{ParamReset, 3, boolean})),
	define("BT", 0x22, 1, "", properties(1, "TunOpt", enum(1, "1 2 NO")), events(1, "TIND", bitField), signals(1, "BIT", bitField)),
	define("bcg", 0x23, 1, "tonegen", directedTones(0x40, "bdt brt bbt bct bsit bwt bpt bcw bcr bpy")),
	define("xcg", 0x24, 1, "tonegen", directedTones(0x4a, "cmft roh nack vac spec")),
	define("srvtn", 0x25, 1, "tonegen", directedTones(0x4f, "rdt conf ht mwt")),
	define("xsrvtn", 0x26, 1, "tonegen", directedTones(0x53, "xferdt cft ccst srdt")),
	define("int", 0x27, 1, "tonegen", directedTones(0x57, "pend int rem tbi intque bv")),
	define("biztn", 0x28, 1, "tonegen", directedTones(0x5d, "ofque erwt ddt idt")),

	// H.248.10, for Q.1950 Annex C.
	define("chp", 0x29, 1, "", events(1, "mgcon", field{ParamReduction, 1, integer})),

	// 3GPP TS 29.232.
	define("threegup", 0x2f, 1, "",
		properties(1, "mode", enum(1, "Trans Supp")),
		properties(2, "upversions", enum(1, "1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16")),
		properties(3, "delerrsdu", enum(1, "Yes No NA")),
		properties(4, "interface", enum(1, "RAN CN")),
		properties(5, "initdir", enum(1, "In Out"))),

	// Q.1950 Annex E.
	define("XG", 0x67, 1, "GB", properties(1, "ID", octetString)),
})

// run gives consecutive ids to names.
func run(id uint16, names string) (labels []label) {
	for name := range strings.FieldsSeq(names) {
		labels = append(labels, label{name, id})
		id++
	}
	return labels
}

func enum(first uint16, names string) valueType { return valueType{formEnum, run(first, names)} }

func items(kind ItemKind, labels []label, typ valueType, params []field) (all []Item) {
	for _, l := range labels {
		all = append(all, Item{Kind: kind, Name: Name(l.name), ID: l.id, typ: typ, params: params})
	}
	return all
}

func properties(first uint16, names string, typ valueType) []Item {
	return items(PropertyItem, run(first, names), typ, nil)
}

func statistics(first uint16, names string, typ valueType) []Item {
	return items(StatisticItem, run(first, names), typ, nil)
}

func events(first uint16, names string, params ...field) []Item {
	return items(EventItem, run(first, names), valueType{}, params)
}

func signals(first uint16, names string, params ...field) []Item {
	return items(SignalItem, run(first, names), valueType{}, params)
}

// playTone makes each tone a signal, and a value of the tone list of tonegen's signal.
func playTone(tones []label, params ...field) []Item {
	play := signals(1, "pt", field{ParamToneList, 1, valueType{formEnum, tones}}, field{ParamInterval, 2, integer})
	return append(play, items(SignalItem, tones, valueType{}, params)...)
}

func directedTones(first uint16, names string) []Item {
	return playTone(run(first, names), field{ParamToneDirection, 1, direction})
}

// detectTone makes each tone an event, and a value of the parameters of tonedet's events.
func detectTone(tones []label) []Item {
	tone := valueType{formEnum, append(run(0, "*"), tones...)}
	detect := events(1, "std etd ltd", field{ParamToneList, 1, tone}, field{ParamDuration, 2, integer}, field{ParamToneID, 3, tone})
	return append(detect, items(EventItem, tones, valueType{}, nil)...)
}

func define(name PackageName, id uint16, version int, extends PackageName, own ...[]Item) Package {
	p := Package{Name: name, ID: id, Version: version, Extends: extends, Items: slices.Concat(own...)}
	for i := range p.Items {
		item := &p.Items[i]
		item.Name = Name(name) + "/" + item.Name
		item.Base, item.pkg = item.Name, id
	}
	return p
}

// inherit gives each package the items of the one that it extends, unless it refines them.
func inherit(all []Package) []Package {
	byName := map[PackageName][]Item{}
	for i := range all {
		p := &all[i]
		for _, item := range byName[p.Extends] {
			item.Name, item.pkg = Name(string(p.Name)+"/"+item.Name.Item()), p.ID
			if j := slices.IndexFunc(p.Items, func(own Item) bool { return own.Kind == item.Kind && own.ID == item.ID }); j >= 0 {
				p.Items[j].Base = item.Base
			} else {
				p.Items = append(p.Items, item)
			}
		}
		byName[p.Name] = p.Items
	}
	return all
}
