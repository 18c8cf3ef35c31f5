package ncs

// A Package is the name of a set of events and signals, in lower case (6.1.6).
type Package string

// The event packages.
const (
	PackageBase     Package = "b"   // Annex A
	PackageLine     Package = "l"   // Appendix VII
	PackageJapanese Package = "j"   // Appendix VI
	PackageADSI     Package = "js"  // Appendix VI
	PackageEuropean Package = "e"   // Appendix VIII
	PackageMetering Package = "am"  // Appendix IX
	PackageFax      Package = "fxr" // RFC 5347
	PackageDTMF     Package = "d"   // plain MGCP
	PackageGeneric  Package = "g"   // plain MGCP
)

// An EventName is the code of an event or a signal, in lower case, or a range of them such as [0-9#*t].
type EventName string

// Events of the base package, which the line packages have too.
const (
	OperationComplete EventName = "oc"
	OperationFailure  EventName = "of"
)

// Events of the line package.
const (
	OffHook      EventName = "hd"
	OnHook       EventName = "hu"
	Flash        EventName = "hf"
	DigitTimer   EventName = "t"
	AnyDigit     EventName = "x"
	LongDigit    EventName = "l"
	FaxTone      EventName = "ft"
	ModemTone    EventName = "mt"
	TDDTone      EventName = "tdd"
	LongDuration EventName = "ld"
	MediaStart   EventName = "ma"
	AllEvents    EventName = "all" // of any package (Table 14)
)

// Signals of the line package. The distinctive rings are r0 to r7.
const (
	DialTone           EventName = "dl"
	Ringing            EventName = "rg"
	RingSplash         EventName = "rs"
	RingbackTone       EventName = "rt"
	BusyTone           EventName = "bz"
	ReorderTone        EventName = "ro"
	ConfirmationTone   EventName = "cf"
	HowlerTone         EventName = "ot"
	CallerID           EventName = "ci"
	StutterTone        EventName = "sl"
	MessageWaitingTone EventName = "mwi"
	MessageLamp        EventName = "vmwi"
	WaitingTone1       EventName = "wt1"
	WaitingTone2       EventName = "wt2"
	WaitingTone3       EventName = "wt3"
	WaitingTone4       EventName = "wt4"
)

// Signals that plain MGCP has and NCS has not.
const (
	WaitingTone    EventName = "wt" // package L
	CongestionTone EventName = "cg" // package G
)

// Events of the Japanese line package. It shares ci, ft, mt, ma, ld, oc, of, t and l with the line package.
const (
	JapaneseCalling         EventName = "cs"  // off hook, to call
	JapaneseAnswer          EventName = "as1" // off hook, to answer
	JapaneseDisconnect      EventName = "ds1" // the caller is on hook
	JapaneseClearBack       EventName = "cbs" // the called party is on hook
	JapaneseHooking         EventName = "hs"  // flash
	JapanesePrimaryAnswer   EventName = "pas" // a number display is off hook
	JapaneseIncomingSuccess EventName = "iss" // a number display is on hook again
	JapaneseAnswerTone      EventName = "aw"
	JapaneseSelection       EventName = "ssn" // 0 to 9, * or #
	JapaneseAnyDigit        EventName = "ssw"
)

// Signals of the Japanese line package.
const (
	JapaneseRinging             EventName = "ir"
	JapaneseExtensionRinging    EventName = "sir"
	JapaneseForwardWarning      EventName = "tir"
	JapaneseActivation          EventName = "car"
	JapaneseAnswered            EventName = "as2"
	JapaneseDisconnected        EventName = "ds2"
	JapaneseCalleeID            EventName = "cei1"
	JapaneseCalleeIDModem       EventName = "cei2"
	JapaneseDialTone            EventName = "dt"
	JapaneseSecondDialTone      EventName = "sdt"
	JapaneseRingbackTone        EventName = "rbt"
	JapaneseBusyTone            EventName = "bt"
	JapaneseAcceptanceTone      EventName = "cpt"
	JapaneseHoldTone            EventName = "hst"
	JapaneseWaitingTone         EventName = "iit"
	JapaneseSpecificWaitingTone EventName = "siit"
	JapaneseNotificationTone    EventName = "nft"
	JapaneseHowler1             EventName = "how1"
	JapaneseHowler2             EventName = "how2"
)

// ADSIDisplay is the signal of the ADSI package.
const ADSIDisplay EventName = "adsi"

// Signals and events of the European package, as in E/cr(0), E/ps(lt=lo) and E/ss(lt=rp).
const (
	CadencedRinging EventName = "cr"
	PulsedSignal    EventName = "ps"
	SteadySignal    EventName = "ss"
	PulseComplete   EventName = "pc"
	MeteringReport  EventName = "mpr"
)

// Signals of the metering package.
const (
	EnableMetering EventName = "em"
	MeteringBurst  EventName = "mpb"
)

// Events of the fax package. Each reports start, stop or failure.
const (
	T38Fax         EventName = "t38"
	GatewayFax     EventName = "gwfax"
	NoProcedureFax EventName = "nopfax"
)
