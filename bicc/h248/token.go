package h248

import (
	"fmt"
	"strings"
)

// token is a keyword of H.248.1 Annex B.
type token struct{ long, short string }

func (t token) is(word string) bool {
	return len(word) == len(t.short) && sameWord(word, t.short) || len(word) == len(t.long) && sameWord(word, t.long)
}

// sameWord ignores case. Most peers spell as the standard does, which is quicker to see.
func sameWord(a, b string) bool { return a == b || strings.EqualFold(a, b) }

var (
	tokMegaco        = token{"MEGACO", "!"}
	tokAuth          = token{"Authentication", "AU"}
	tokImmAck        = token{"ImmAckRequired", "IA"}
	tokError         = token{"Error", "ER"}
	tokContext       = token{"Context", "C"}
	tokContextAudit  = token{"ContextAudit", "CA"}
	tokPriority      = token{"Priority", "PR"}
	tokEmergency     = token{"Emergency", "EG"}
	tokTopology      = token{"Topology", "TP"}
	tokStream        = token{"Stream", "ST"}
	tokLocalControl  = token{"LocalControl", "O"}
	tokLocal         = token{"Local", "L"}
	tokRemote        = token{"Remote", "R"}
	tokState         = token{"TerminationState", "TS"}
	tokAudit         = token{"Audit", "AT"}
	tokMode          = token{"Mode", "MO"}
	tokReservedValue = token{"ReservedValue", "RV"}
	tokReservedGroup = token{"ReservedGroup", "RG"}
	tokServiceStates = token{"ServiceStates", "SI"}
	tokBuffer        = token{"Buffer", "BF"}
	tokSignalList    = token{"SignalList", "SL"}
	tokSignalType    = token{"SignalType", "SY"}
	tokDuration      = token{"Duration", "DR"}
	tokKeepActive    = token{"KeepActive", "KA"}
	tokEmbed         = token{"Embed", "EM"}
	tokCompletion    = token{"NotifyCompletion", "NC"}
	tokServices      = token{"Services", "SV"}
	tokMethod        = token{"Method", "MT"}
	tokReason        = token{"Reason", "RE"}
	tokDelay         = token{"Delay", "DL"}
	tokAddress       = token{"ServiceChangeAddress", "AD"}
	tokMgcID         = token{"MgcIdToTry", "MG"}
	tokProfile       = token{"Profile", "PF"}
	tokVersion       = token{"Version", "V"}
	tokMux           = token{"Mux", "MX"}
	tokModem         = token{"Modem", "MD"}
	tokMedia         = token{"Media", "M"}
	tokEvents        = token{"Events", "E"}
	tokSignals       = token{"Signals", "SG"}
	tokDigitMap      = token{"DigitMap", "DM"}
	tokStatistics    = token{"Statistics", "SA"}
	tokObserved      = token{"ObservedEvents", "OE"}
	tokPackages      = token{"Packages", "PG"}
	tokEventBuffer   = token{"EventBuffer", "EB"}

	// Stacks disagree on the long form in version 2, so the short one is always sent.
	tokEmergencyOff = token{"EGO", "EGO"}
)

// tokens spells an enumeration from 1, or a set from its lowest bit.
type tokens []token

// find returns the place of a word from 1, or zero.
func (ts tokens) find(word string) uint8 {
	for i := range ts {
		if ts[i].is(word) {
			return uint8(i + 1)
		}
	}
	return 0
}

func (ts tokens) name(n uint8) string {
	if n == 0 || int(n) > len(ts) {
		return fmt.Sprint(n)
	}
	return ts[n-1].long
}

var (
	kindTokens = tokens{{"Transaction", "T"}, {"Pending", "PN"}, {"Reply", "P"}, {"TransactionResponseAck", "K"}}
	verbTokens = tokens{
		{"Add", "A"}, {"Move", "MV"}, {"Modify", "MF"}, {"Subtract", "S"},
		{"AuditCapability", "AC"}, {"AuditValue", "AV"}, {"Notify", "N"}, {"ServiceChange", "SC"},
	}
	directionTokens = tokens{{"Bothway", "BW"}, {"Isolate", "IS"}, {"Oneway", "OW"}}
	modeTokens      = tokens{
		{"SendOnly", "SO"}, {"ReceiveOnly", "RC"}, {"SendReceive", "SR"}, {"Inactive", "IN"},
		{"Loopback", "LB"},
	}
	stateTokens  = tokens{{"Test", "TE"}, {"OutOfService", "OS"}, {"InService", "IV"}}
	switchTokens = tokens{{"OFF", "OFF"}, {"ON", "ON"}}
	bufferTokens = tokens{{"OFF", "OFF"}, {"LockStep", "SP"}}
	modemTokens  = tokens{
		{"V18", "V18"}, {"V22", "V22"}, {"V22b", "V22b"}, {"V32", "V32"},
		{"V32b", "V32b"}, {"V34", "V34"}, {"V90", "V90"}, {"V91", "V91"}, {"SynchISDN", "SN"},
	}
	muxTokens = tokens{
		{"H221", "H221"}, {"H223", "H223"}, {"H226", "H226"}, {"V76", "V76"},
		{"Nx64Kservice", "N64"},
	}
	signalTypeTokens = tokens{{"Brief", "BR"}, {"OnOff", "OO"}, {"TimeOut", "TO"}}
	completionTokens = tokens{{"TimeOut", "TO"}, {"IntByEvent", "IBE"}, {"IntBySigDescr", "IBS"}, {"OtherReason", "OR"}}
	methodTokens     = tokens{
		{"Failover", "FL"}, {"Forced", "FO"}, {"Graceful", "GR"}, {"Restart", "RS"},
		{"Disconnected", "DC"}, {"HandOff", "HO"},
	}
	contextTokens = tokens{tokTopology, tokEmergency, tokPriority}
	// The last three cannot be audited, and so are not exported as Descriptors.
	descriptorTokens = tokens{
		tokMux, tokModem, tokMedia, tokEvents, tokSignals, tokDigitMap, tokStatistics, tokObserved, tokPackages, tokEventBuffer,
		tokAudit, tokServices, tokError,
	}
	// The properties that are in no package; their long forms are their Names.
	builtinTokens = tokens{tokMode, tokReservedValue, tokReservedGroup, tokBuffer, tokServiceStates}
)

// String returns the long token.
func (t TransactionKind) String() string { return kindTokens.name(uint8(t)) }

// String returns the long token.
func (v Verb) String() string { return verbTokens.name(uint8(v)) }

// String returns the long token.
func (d Direction) String() string { return directionTokens.name(uint8(d)) }

// String returns the long token.
func (m Mode) String() string { return modeTokens.name(uint8(m)) }

// String returns the long token.
func (s ServiceState) String() string { return stateTokens.name(uint8(s)) }

// String returns the long token.
func (s SignalType) String() string { return signalTypeTokens.name(uint8(s)) }

// String returns the long token.
func (m Method) String() string { return methodTokens.name(uint8(m)) }
