package h248

// Code is an error code of H.248.8.
type Code uint16

// The error codes.
const (
	CodeMessageSyntax      Code = 400
	CodeProtocol           Code = 401
	CodeUnauthorized       Code = 402
	CodeTransactionSyntax  Code = 403
	CodeVersion            Code = 406
	CodeBadIdentifier      Code = 410
	CodeUnknownContext     Code = 411
	CodeNoContexts         Code = 412
	CodeIllegalAction      Code = 421
	CodeActionSyntax       Code = 422
	CodeUnknownTermination Code = 430
	CodeNoWildcardMatch    Code = 431
	CodeNoTerminations     Code = 432
	CodeAlreadyInContext   Code = 433
	CodeContextFull        Code = 434
	CodeNotInContext       Code = 435
	CodeUnknownPackage     Code = 440
	CodeMissingLocalRemote Code = 441
	CodeCommandSyntax      Code = 442
	CodeUnknownCommand     Code = 443
	CodeUnknownDescriptor  Code = 444
	CodeUnknownProperty    Code = 445
	CodeUnknownParameter   Code = 446
	CodeIllegalDescriptor  Code = 447
	CodeRepeatedDescriptor Code = 448
	CodeUnknownValue       Code = 449
	CodeNoSuchProperty     Code = 450
	CodeNoSuchEvent        Code = 451
	CodeNoSuchSignal       Code = 452
	CodeNoSuchStatistic    Code = 453
	CodeNoSuchValue        Code = 454
	CodeIllegalProperty    Code = 455
	CodeRepeatedProperty   Code = 456
	CodeMissingParameter   Code = 457
	CodeSDPSyntax          Code = 474
	CodeInternal           Code = 500
	CodeNotImplemented     Code = 501
	CodeNotReady           Code = 502
	CodeUnavailable        Code = 503
	CodeUnauthorizedSender Code = 504
	CodeNotRegistered      Code = 505
	CodeTooManyPendings    Code = 506
	CodeNoResources        Code = 510
	CodeCannotDetect       Code = 512
	CodeCannotSignal       Code = 513
	CodeCannotAnnounce     Code = 514
	CodeUnsupportedMedia   Code = 515
	CodeUnsupportedMode    Code = 517
	CodeDigitMapsFull      Code = 519
	CodeUndefinedDigitMap  Code = 520
	CodeNoBandwidth        Code = 526
	CodeHardware           Code = 529
	CodeTemporaryNetwork   Code = 530
	CodePermanentNetwork   Code = 531
	CodeReplyTooLarge      Code = 533
	CodeReadOnly           Code = 534
)

// Text returns what the code means, or "" if it is not known.
func (c Code) Text() string { return codeTexts[c] }

var codeTexts = map[Code]string{
	CodeMessageSyntax:      "syntax error in message",
	CodeProtocol:           "protocol error",
	CodeUnauthorized:       "unauthorized",
	CodeTransactionSyntax:  "syntax error in transaction",
	CodeVersion:            "version not supported",
	CodeBadIdentifier:      "incorrect identifier",
	CodeUnknownContext:     "unknown context",
	CodeNoContexts:         "no context available",
	CodeIllegalAction:      "unknown action or illegal combination of actions",
	CodeActionSyntax:       "syntax error in action",
	CodeUnknownTermination: "unknown termination",
	CodeNoWildcardMatch:    "no termination matched the wildcard",
	CodeNoTerminations:     "no termination available",
	CodeAlreadyInContext:   "termination is already in a context",
	CodeContextFull:        "context is full",
	CodeNotInContext:       "termination is not in that context",
	CodeUnknownPackage:     "unsupported or unknown package",
	CodeMissingLocalRemote: "Local or Remote descriptor missing",
	CodeCommandSyntax:      "syntax error in command",
	CodeUnknownCommand:     "unsupported or unknown command",
	CodeUnknownDescriptor:  "unsupported or unknown descriptor",
	CodeUnknownProperty:    "unsupported or unknown property",
	CodeUnknownParameter:   "unsupported or unknown parameter",
	CodeIllegalDescriptor:  "descriptor not legal in this command",
	CodeRepeatedDescriptor: "descriptor appears twice",
	CodeUnknownValue:       "unsupported or unknown value",
	CodeNoSuchProperty:     "no such property in this package",
	CodeNoSuchEvent:        "no such event in this package",
	CodeNoSuchSignal:       "no such signal in this package",
	CodeNoSuchStatistic:    "no such statistic in this package",
	CodeNoSuchValue:        "no such parameter value in this package",
	CodeIllegalProperty:    "property illegal in this descriptor",
	CodeRepeatedProperty:   "property appears twice",
	CodeMissingParameter:   "parameter missing",
	CodeSDPSyntax:          "invalid SDP syntax",
	CodeInternal:           "internal failure",
	CodeNotImplemented:     "not implemented",
	CodeNotReady:           "not ready",
	CodeUnavailable:        "service unavailable",
	CodeUnauthorizedSender: "command from an unauthorized entity",
	CodeNotRegistered:      "request before the ServiceChange reply",
	CodeTooManyPendings:    "too many Pendings",
	CodeNoResources:        "insufficient resources",
	CodeCannotDetect:       "not equipped to detect the event",
	CodeCannotSignal:       "not equipped to generate the signal",
	CodeCannotAnnounce:     "cannot send the announcement",
	CodeUnsupportedMedia:   "unsupported media type",
	CodeUnsupportedMode:    "unsupported or invalid mode",
	CodeDigitMapsFull:      "no space for the digit map",
	CodeUndefinedDigitMap:  "digit map undefined",
	CodeNoBandwidth:        "insufficient bandwidth",
	CodeHardware:           "hardware failure",
	CodeTemporaryNetwork:   "temporary network failure",
	CodePermanentNetwork:   "permanent network failure",
	CodeReplyTooLarge:      "reply too large for the transport",
	CodeReadOnly:           "property is read-only",
}
