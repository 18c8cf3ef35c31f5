package explain

import "github.com/tandemgw/tandem/bicc"

// The names of Q.1902.3 and Q.850.
var (
	messageNames = map[bicc.MessageType]string{
		bicc.IAM: "initial address", bicc.SAM: "subsequent address", bicc.COT: "continuity", bicc.ACM: "address complete",
		bicc.CON: "connect", bicc.ANM: "answer", bicc.REL: "release", bicc.SUS: "suspend", bicc.RES: "resume",
		bicc.RLC: "release complete", bicc.RSC: "reset CIC", bicc.GRS: "group reset", bicc.GRA: "group reset acknowledgement",
		bicc.CGB: "group blocking", bicc.CGBA: "group blocking acknowledgement", bicc.CGU: "group unblocking",
		bicc.CGUA: "group unblocking acknowledgement", bicc.CPG: "call progress", bicc.UCIC: "unequipped CIC",
		bicc.CFN: "confusion", bicc.APM: "application transport", bicc.PRI: "pre-release information",
	}
	paramNames = map[bicc.ParamCode]string{
		bicc.TransmissionMedium: "Transmission medium", bicc.CalledNumber: "Called number", bicc.SubsequentNumber: "Subsequent number",
		bicc.NatureOfConnection: "Nature of connection", bicc.ForwardCallIndicators: "Forward call indicators",
		bicc.OptionalForwardCallIndicators: "Optional forward call indicators", bicc.CallingCategory: "Calling party's category",
		bicc.CallingNumber: "Calling number", bicc.RedirectingNumber: "Redirecting number", bicc.ContinuityIndicators: "Continuity",
		bicc.BackwardCallIndicators: "Backward call indicators", bicc.CauseIndicators: "Cause",
		bicc.RedirectionInformation: "Redirection information", bicc.SupervisionType: "Supervision type", bicc.RangeAndStatus: "Range and status",
		bicc.UserServiceInformation: "User service information", bicc.ConnectedNumber: "Connected number", bicc.SuspendResume: "Suspend or resume",
		bicc.EventInformation: "Event", bicc.OriginalCalledNumber: "Original called number",
		bicc.OptionalBackwardCallIndicators: "Optional backward call indicators", bicc.GenericNotification: "Notification",
		bicc.MessageCompatibility: "Message compatibility", bicc.ParameterCompatibility: "Parameter compatibility",
		bicc.HopCounter: "Hop counter", bicc.LocationNumber: "Location number", bicc.ApplicationTransport: "Application transport",
		bicc.GenericNumber: "Generic number",
	}
	natures = map[bicc.Nature]string{
		bicc.Subscriber: "subscriber number", bicc.UnknownNature: "of unknown nature", bicc.National: "national", bicc.International: "international",
	}
	presentations = map[bicc.Presentation]string{
		bicc.Allowed: "presentation allowed", bicc.Restricted: "presentation restricted", bicc.NotAvailable: "not available",
	}
	qualifiers = map[uint8]string{1: "additional called number", 5: "additional connected number", 6: "additional calling number"}
	locations  = map[bicc.Location]string{
		0: "the user", 1: "the local private network", 2: "the local public network", 3: "a transit network",
		4: "the remote public network", 5: "the remote private network", 7: "the international network", 10: "beyond an interworking point",
	}
	applications = map[uint8]string{0: "error handling", 5: "bearer data (BAT)", 6: "enhanced error handling"}
)

func flag(octet int, shift uint8, name string) field {
	return field{octet, shift, 1, map[uint8]string{1: name}}
}

func reasons(octet int, prefix string) field {
	return field{octet, 4, 4, map[uint8]string{
		1: prefix + "on busy", 2: prefix + "on no reply", 3: prefix + "unconditional",
		4: prefix + "deflected while alerting", 5: prefix + "deflected at once", 6: prefix + "not reachable",
	}}
}

var fields = map[bicc.ParamCode][]field{
	bicc.NatureOfConnection: {
		{0, 0, 2, map[uint8]string{1: "one satellite hop", 2: "two satellite hops"}},
		{0, 2, 2, map[uint8]string{0: "no COT to come", 1: "COT to come", 2: "COT to come"}},
		flag(0, 4, "echo control included"),
	},
	bicc.ForwardCallIndicators: {
		{0, 0, 1, map[uint8]string{0: "national call", 1: "international call"}},
		flag(0, 3, "interworking met"), flag(0, 5, "BICC all the way"),
		{0, 6, 2, map[uint8]string{0: "BICC preferred", 1: "BICC not required", 2: "BICC required"}},
		flag(1, 0, "ISDN access"),
	},
	bicc.BackwardCallIndicators: {
		{0, 0, 2, map[uint8]string{1: "no charge", 2: "charge"}},
		{0, 2, 2, map[uint8]string{0: "no word of the called party", 1: "subscriber free", 2: "connect when free"}},
		{0, 4, 2, map[uint8]string{1: "ordinary subscriber", 2: "payphone"}},
		flag(1, 0, "interworking met"), flag(1, 2, "BICC all the way"), flag(1, 4, "ISDN access"), flag(1, 5, "echo control included"),
	},
	bicc.OptionalBackwardCallIndicators: {flag(0, 0, "in-band information"), flag(0, 1, "may be diverted")},
	bicc.OptionalForwardCallIndicators:  {flag(0, 7, "connected number requested")},
	bicc.CallingCategory:                {{0, 0, 8, map[uint8]string{0: "unknown", 10: "ordinary", 11: "priority", 12: "data", 13: "test", 15: "payphone"}}},
	bicc.TransmissionMedium:             {{0, 0, 8, map[uint8]string{0: "speech", 2: "64 kbit/s unrestricted", 3: "3.1 kHz audio"}}},
	bicc.ContinuityIndicators:           {{0, 0, 1, map[uint8]string{0: "failed", 1: "successful"}}},
	bicc.SuspendResume:                  {{0, 0, 1, map[uint8]string{0: "by the subscriber", 1: "by the network"}}},
	bicc.SupervisionType:                {{0, 0, 2, map[uint8]string{0: "maintenance", 1: "hardware failure"}}},
	bicc.GenericNotification:            {{0, 0, 7, map[uint8]string{0x60: "call waits", 0x79: "held", 0x7a: "retrieved", 0x7b: "diverting"}}},
	bicc.RedirectionInformation:         {reasons(1, ""), reasons(0, "at first ")},
	bicc.EventInformation: {{0, 0, 7, map[uint8]string{
		1: "alerting", 2: "progress", 3: "in-band information", 4: "forwarded on busy", 5: "forwarded on no reply", 6: "forwarded",
	}}},
	bicc.UserServiceInformation: {
		{0, 0, 5, map[uint8]string{0: "speech", 8: "unrestricted digital", 16: "3.1 kHz audio"}},
		{2, 0, 7, map[uint8]string{0x22: "G.711 mu-law", 0x23: "G.711 A-law"}},
	},
}

// The names of Q.765.5 and 3GPP TS 26.103.
var (
	elementNames = map[bicc.ElementID]string{
		bicc.ActionIndicator: "Action", bicc.BNCID: "BNC id", bicc.IWFAddress: "IWF address", bicc.CodecList: "Codec list",
		bicc.SingleCodec: "Single codec", bicc.CompatibilityReport: "Compatibility report", bicc.BNCCharacteristics: "BNC characteristics",
		bicc.BearerControlInformation: "Bearer control information", bicc.BearerControlTunnelling: "Tunnelling",
		bicc.BearerControlUnit: "Bearer control unit", bicc.Signal: "Signal", bicc.RedirectionCapability: "Redirection capability",
		bicc.RedirectionIndicators: "Redirection indicators", bicc.SignalType: "Signal type", bicc.Duration: "Duration",
	}
	actions = map[bicc.Action]string{
		bicc.NoAction: "no indication", bicc.ConnectBackward: "connect backward", bicc.ConnectForward: "connect forward",
		bicc.ConnectForwardNoNotification: "connect forward, no notification", bicc.ConnectForwardNotification: "connect forward, notification",
		bicc.ConnectForwardNoNotificationCodec: "connect forward, no notification, selected codec",
		bicc.ConnectForwardNotificationCodec:   "connect forward, notification, selected codec",
		bicc.UseIdle:                           "use idle", bicc.Connected: "connected", bicc.Switched: "switched", bicc.SelectedCodec: "selected codec",
		bicc.ModifyCodec: "modify codec", bicc.CodecModified: "codec modified", bicc.CodecModificationFailure: "codec modification failed",
		bicc.NegotiateCodec: "negotiate codec", bicc.ModifyToSelectedCodec: "modify to selected codec", bicc.CodecNegotiationFailure: "codec negotiation failed",
		bicc.StartSignalNotify: "start signal, notify", bicc.StartSignal: "start signal", bicc.StopSignalNotify: "stop signal, notify",
		bicc.StopSignal: "stop signal", bicc.StartSignalAck: "start signal acknowledged", bicc.StartSignalReject: "start signal rejected",
		bicc.StopSignalAck: "stop signal acknowledged", bicc.BearerRedirect: "bearer redirect",
	}
	bearerKinds = map[uint8]string{0: "no indication", 1: "AAL 1", 2: "AAL 2", 3: "structured AAL 1", 4: "IP/RTP", 5: "TDM"}
	codecNames  = map[bicc.CodecType]string{
		bicc.G711A: "PCMA", bicc.G711Mu: "PCMU", bicc.G722: "G722", bicc.G726: "G726", bicc.G729: "G729", bicc.G729B: "G729B",
		bicc.FRAMR: "FR AMR", bicc.HRAMR: "HR AMR", bicc.AMR: "UMTS AMR", bicc.AMR2: "UMTS AMR 2", bicc.FRAMRWB: "FR AMR-WB", bicc.AMRWB: "UMTS AMR-WB",
	}
)
