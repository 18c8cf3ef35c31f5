package ncs

// A Code is the return code of a response (6.5).
type Code uint16

// The return codes of Table 4 that tandem sends or acts on.
const (
	CodeAck                   Code = 0
	CodePending               Code = 100
	CodeOK                    Code = 200
	CodeDeleted               Code = 250
	CodeTransient             Code = 400
	CodeOffHook               Code = 401
	CodeOnHook                Code = 402
	CodeUnknownEndpoint       Code = 500
	CodeNoResources           Code = 502
	CodeUnsupportedDescriptor Code = 505
	CodeProtocolError         Code = 510
	CodeUnknownExtension      Code = 511
	CodeUnknownConnection     Code = 515
	CodeUnknownCall           Code = 516
	CodeInvalidMode           Code = 517
	CodeNoDigitMap            Code = 519
	CodeUnknownEvent          Code = 522
	CodeMissingDescriptor     Code = 527
	CodeIncompatibleVersion   Code = 528
	CodeUnsupportedOptions    Code = 532
	CodeCodecFailure          Code = 534
)

var codeText = map[Code]string{
	CodePending:               "Pending",
	CodeOK:                    "OK",
	CodeDeleted:               "Deleted",
	CodeTransient:             "Try again",
	CodeOffHook:               "Off hook",
	CodeOnHook:                "On hook",
	CodeUnknownEndpoint:       "Unknown endpoint",
	CodeNoResources:           "No resources",
	CodeUnsupportedDescriptor: "Unsupported remote descriptor",
	CodeProtocolError:         "Protocol error",
	CodeUnknownExtension:      "Unknown extension",
	CodeUnknownConnection:     "Unknown connection",
	CodeUnknownCall:           "Unknown call",
	CodeInvalidMode:           "Invalid mode",
	CodeNoDigitMap:            "No digit map",
	CodeUnknownEvent:          "No such event or signal",
	CodeMissingDescriptor:     "Missing remote descriptor",
	CodeIncompatibleVersion:   "Incompatible version",
	CodeUnsupportedOptions:    "Unsupported connection options",
	CodeCodecFailure:          "Codec negotiation failed",
}

// IsProvisional reports whether a final response is still to come.
func (c Code) IsProvisional() bool { return c/100 == 1 }

// IsSuccess reports whether the command was carried out.
func (c Code) IsSuccess() bool { return c/100 == 2 }

// IsTransient reports whether a command that failed may succeed if it is sent again.
func (c Code) IsTransient() bool { return c/100 == 4 }
