package h248

// Properties.
const (
	BNCChar         Name = "BCP/BNCChar"
	BNCCutThrough   Name = "BNCT/BNCCT"
	ReuseIdle       Name = "RI/RII"
	TunnelOption    Name = "BT/TunOpt"
	ConnectionGroup Name = "XG/ID"
	EchoCancel      Name = "tdmc/ec"
	Gain            Name = "tdmc/gain"
	JitterBuffer    Name = "nt/jit"

	MaxContexts         Name = "root/maxNumberOfContexts"
	MaxTerminations     Name = "root/maxTerminationsPerContext"
	MGExecutionTime     Name = "root/normalMGExecutionTime"
	MGCExecutionTime    Name = "root/normalMGCExecutionTime"
	MGProvisionalTimer  Name = "root/MGProvisionalResponseTimerValue"
	MGCProvisionalTimer Name = "root/MGCProvisionalResponseTimerValue"
	MGCPendingLimit     Name = "root/MGCOriginatedPendingLimit"
	MGPendingLimit      Name = "root/MGOriginatedPendingLimit"

	UPMode             Name = "threegup/mode"
	UPVersions         Name = "threegup/upversions"
	UPDeliverErroneous Name = "threegup/delerrsdu"
	UPInterface        Name = "threegup/interface"
	UPInitDirection    Name = "threegup/initdir"
)

// Events. Each DTMF digit is one too, from "dd/d0".
const (
	EventCause            Name = "g/cause"
	EventSignalCompletion Name = "g/sc"
	EventBNCChange        Name = "GB/BNCChange"
	EventTunnel           Name = "BT/TIND"
	EventToneStart        Name = "dd/std"
	EventToneEnd          Name = "dd/etd"
	EventLongTone         Name = "dd/ltd"
	EventDigitMap         Name = "dd/ce"
	EventContinuity       Name = "ct/cmp"
	EventCongestion       Name = "chp/mgcon"
	EventNetworkFailure   Name = "nt/netfail"
	EventQualityAlert     Name = "nt/qualert"
)

// Signals. [Packages] has the other tones, and the DTMF digits from "dg/d0".
const (
	SignalEstablishBNC         Name = "GB/EstBNC"
	SignalModifyBNC            Name = "GB/ModBNC"
	SignalReleaseBNC           Name = "GB/RelBNC"
	SignalTunnel               Name = "BT/BIT"
	SignalPlayDigits           Name = "dg/pt"
	SignalContinuityTest       Name = "ct/ct"
	SignalContinuityResponse   Name = "ct/rsp"
	SignalAnnouncement         Name = "an/apf"
	SignalVariableAnnouncement Name = "an/apv"
	SignalDialTone             Name = "bcg/bdt"
	SignalRingingTone          Name = "bcg/brt"
	SignalBusyTone             Name = "bcg/bbt"
	SignalCongestionTone       Name = "bcg/bct"
	SignalSpecialInfoTone      Name = "bcg/bsit"
	SignalWarningTone          Name = "bcg/bwt"
	SignalCallWaitingTone      Name = "bcg/bcw"
)

// Statistics.
const (
	StatDuration        Name = "nt/dur"
	StatOctetsSent      Name = "nt/os"
	StatOctetsReceived  Name = "nt/or"
	StatPacketsSent     Name = "rtp/ps"
	StatPacketsReceived Name = "rtp/pr"
	StatPacketLoss      Name = "rtp/pl"
	StatJitter          Name = "rtp/jit"
	StatDelay           Name = "rtp/delay"
)

// Parameters of events and signals.
const (
	ParamGeneralCause  Name = "Generalcause" // g/cause, GB/RelBNC
	ParamFailureCause  Name = "Failurecause" // g/cause, GB/RelBNC
	ParamReset         Name = "Reset"        // GB/RelBNC
	ParamType          Name = "Type"         // GB/BNCChange
	ParamBIT           Name = "BIT"          // BT/TIND, BT/BIT
	ParamSignalID      Name = "SigID"        // g/sc
	ParamSignalList    Name = "SLID"         // g/sc
	ParamMethod        Name = "Meth"         // g/sc, dd/ce
	ParamDigits        Name = "ds"           // dd/ce
	ParamToneList      Name = "tl"           // pt, std, etd, ltd
	ParamInterval      Name = "ind"          // pt
	ParamToneID        Name = "tid"          // std, etd, ltd
	ParamDuration      Name = "dur"          // etd, ltd
	ParamToneDirection Name = "btd"          // the tones of Q.1950
	ParamResult        Name = "res"          // ct/cmp
	ParamReduction     Name = "reduction"    // chp/mgcon
	ParamAnnouncement  Name = "an"           // an/apf, an/apv
	ParamCycles        Name = "noc"          // an/apf, an/apv
	ParamVariant       Name = "av"           // an/apf, an/apv
	ParamDirection     Name = "di"           // an/apf, an/apv
)

// Values of enumerations.
const (
	BearerIP        Value = "IP/RTP" // BNCChar
	CutThroughEarly Value = "Early"
	CutThroughLate  Value = "Late"

	TunnelInReply Value = "1"
	TunnelAnyTime Value = "2"
	TunnelNone    Value = "NO"

	BNCEstablished  Value = "Est"
	BNCModified     Value = "Mod"
	BNCCut          Value = "Cut"
	BNCModifyFailed Value = "Mfail"

	CauseNormal       Value = "NR"
	CauseNoResources  Value = "UR"
	CauseTemporary    Value = "FT"
	CausePermanent    Value = "FP"
	CauseInterworking Value = "IW"
	CauseUnsupported  Value = "UN"

	EndedByTimeOut    Value = "TO"
	EndedByEvent      Value = "EV"
	EndedByNewSignals Value = "SD"
	EndedOtherwise    Value = "NC"

	MatchUnambiguous Value = "UM"
	MatchPartial     Value = "PM"
	MatchFull        Value = "FM"

	External Value = "ext"
	Internal Value = "int"
	Both     Value = "both"

	Failure Value = "failure"
	Success Value = "success"

	UPTransparent  Value = "Trans"
	UPSupport      Value = "Supp"
	UPInterfaceRAN Value = "RAN"
	UPInterfaceCN  Value = "CN"
	UPIncoming     Value = "In"
	UPOutgoing     Value = "Out"
)
