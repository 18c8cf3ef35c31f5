package ncs

import (
	"fmt"
	"strconv"
	"strings"
)

// A Code is the return code of a response (6.5).
type Code uint16

const maxCode Code = 999

// The return codes of Table 4. Any other is understood by its first digit.
const (
	CodeAck                   Code = 0
	CodePending               Code = 100
	CodeOK                    Code = 200
	CodeDeleted               Code = 250
	CodeTransient             Code = 400
	CodeOffHook               Code = 401
	CodeOnHook                Code = 402
	CodeUnknownEndpoint       Code = 500
	CodeNotReady              Code = 501
	CodeNoResources           Code = 502
	CodeUnsupportedWildcard   Code = 503
	CodeUnsupportedDescriptor Code = 505
	CodeOptionsConflict       Code = 506
	CodeUnsupportedQuarantine Code = 508
	CodeProtocolError         Code = 510
	CodeUnknownExtension      Code = 511
	CodeCannotDetect          Code = 512
	CodeCannotSignal          Code = 513
	CodeCannotAnnounce        Code = 514
	CodeUnknownConnection     Code = 515
	CodeUnknownCall           Code = 516
	CodeInvalidMode           Code = 517
	CodeUnknownPackage        Code = 518
	CodeNoDigitMap            Code = 519
	CodeRestarting            Code = 520
	CodeRedirected            Code = 521
	CodeUnknownEvent          Code = 522
	CodeInvalidAction         Code = 523
	CodeInconsistentOptions   Code = 524
	CodeUnknownOption         Code = 525
	CodeNoBandwidth           Code = 526
	CodeMissingDescriptor     Code = 527
	CodeIncompatibleVersion   Code = 528
	CodeHardwareFailure       Code = 529
	CodeUnsupportedOptions    Code = 532
	CodeResponseTooLarge      Code = 533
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
	CodeNotReady:              "Endpoint not ready",
	CodeNoResources:           "No resources",
	CodeUnsupportedWildcard:   "Wildcard not supported",
	CodeUnsupportedDescriptor: "Unsupported remote descriptor",
	CodeOptionsConflict:       "Options and remote descriptor conflict",
	CodeUnsupportedQuarantine: "Unsupported quarantine handling",
	CodeProtocolError:         "Protocol error",
	CodeUnknownExtension:      "Unknown extension",
	CodeCannotDetect:          "Cannot detect the event",
	CodeCannotSignal:          "Cannot generate the signal",
	CodeCannotAnnounce:        "Cannot send the announcement",
	CodeUnknownConnection:     "Unknown connection",
	CodeUnknownCall:           "Unknown call",
	CodeInvalidMode:           "Invalid mode",
	CodeUnknownPackage:        "Unknown package",
	CodeNoDigitMap:            "No digit map",
	CodeRestarting:            "Endpoint restarting",
	CodeRedirected:            "Redirected",
	CodeUnknownEvent:          "No such event or signal",
	CodeInvalidAction:         "Unknown or illegal actions",
	CodeInconsistentOptions:   "Inconsistent connection options",
	CodeUnknownOption:         "Unknown extension in connection options",
	CodeNoBandwidth:           "Insufficient bandwidth",
	CodeMissingDescriptor:     "Missing remote descriptor",
	CodeIncompatibleVersion:   "Incompatible version",
	CodeHardwareFailure:       "Hardware failure",
	CodeUnsupportedOptions:    "Unsupported connection options",
	CodeResponseTooLarge:      "Response too large",
	CodeCodecFailure:          "Codec negotiation failed",
}

// IsProvisional reports whether a final response is still to come.
func (c Code) IsProvisional() bool { return c/100 == 1 }

// IsSuccess reports whether the command was carried out.
func (c Code) IsSuccess() bool { return c/100 == 2 }

// IsTransient reports whether a command that failed may succeed if it is sent again.
func (c Code) IsTransient() bool { return c/100 == 4 }

// A Reason says why a gateway deleted a connection or restarted (6.6).
type Reason uint16

// The reason codes of Table 5.
const (
	ReasonNormal          Reason = 0
	ReasonMalfunction     Reason = 900
	ReasonOutOfService    Reason = 901
	ReasonNoConnectivity  Reason = 902
	ReasonReservationLost Reason = 903
)

var reasonText = map[Reason]string{
	ReasonMalfunction:     "Endpoint malfunctioning",
	ReasonOutOfService:    "Endpoint out of service",
	ReasonNoConnectivity:  "Loss of lower layer connectivity",
	ReasonReservationLost: "QoS reservation lost",
}

// ParseReason reads the value of an E: line, and drops its commentary (7.2.2.6).
func ParseReason(s string) (Reason, error) {
	if words := strings.Fields(s); len(words) > 0 && len(words[0]) == 3 {
		if n, err := strconv.ParseUint(words[0], 10, 16); err == nil {
			return Reason(n), nil
		}
	}
	return 0, badValue(CodeProtocolError, "%.40q is not a reason code", s)
}

// String returns the value of an E: line.
func (r Reason) String() string {
	return strings.TrimSpace(fmt.Sprintf("%03d %s", uint16(r), reasonText[r]))
}
