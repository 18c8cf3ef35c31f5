package plugin

import "strconv"

// A Cause says why a call ended, as an ITU-T Q.850 cause value from 1 to 127.
//
// Every error that ends or refuses a call wraps its Cause:
//
//	if errors.Is(err, plugin.CauseBusy) { ... }
//	if cause, ok := errors.AsType[plugin.Cause](err); ok { ... }
type Cause uint8

// The causes that tandem itself gives. Any other can arrive from a trunk.
const (
	CauseUnallocatedNumber   Cause = 1
	CauseNoRoute             Cause = 3
	CauseNormalClearing      Cause = 16
	CauseBusy                Cause = 17
	CauseNoAnswer            Cause = 19
	CauseSubscriberAbsent    Cause = 20
	CauseRejected            Cause = 21
	CauseRedirected          Cause = 23
	CauseAnonymous           Cause = 24
	CauseRoutingError        Cause = 25
	CauseAnsweredElsewhere   Cause = 26
	CauseOutOfOrder          Cause = 27
	CauseInvalidNumber       Cause = 28
	CauseUnspecified         Cause = 31
	CauseNoCircuit           Cause = 34
	CauseNetworkOutOfOrder   Cause = 38
	CauseTemporaryFailure    Cause = 41
	CauseCongestion          Cause = 42
	CauseResourceUnavailable Cause = 47
	CauseBarred              Cause = 52
	CauseBearerUnsupported   Cause = 65
	CauseServiceUnsupported  Cause = 79
	CauseInvalidContents     Cause = 100
	CauseTimerExpiry         Cause = 102
	CauseInterworking        Cause = 127
)

var causeNames = map[Cause]string{
	CauseUnallocatedNumber:   "unallocated number",
	CauseNoRoute:             "no route to destination",
	CauseNormalClearing:      "normal call clearing",
	CauseBusy:                "user busy",
	CauseNoAnswer:            "no answer",
	CauseSubscriberAbsent:    "subscriber absent",
	CauseRejected:            "call rejected",
	CauseRedirected:          "redirection to new destination",
	CauseAnonymous:           "call rejected due to feature at the destination",
	CauseAnsweredElsewhere:   "non-selected user clearing",
	CauseBarred:              "outgoing calls barred",
	CauseRoutingError:        "exchange routing error",
	CauseOutOfOrder:          "destination out of order",
	CauseInvalidNumber:       "invalid number format",
	CauseUnspecified:         "normal, unspecified",
	CauseNoCircuit:           "no circuit available",
	CauseNetworkOutOfOrder:   "network out of order",
	CauseTemporaryFailure:    "temporary failure",
	CauseCongestion:          "switching equipment congestion",
	CauseResourceUnavailable: "resource unavailable",
	CauseBearerUnsupported:   "bearer capability not implemented",
	CauseServiceUnsupported:  "service or option not implemented",
	CauseInvalidContents:     "invalid information element contents",
	CauseTimerExpiry:         "recovery on timer expiry",
	CauseInterworking:        "interworking, unspecified",
}

// Error returns the number, and the name if tandem has one for it.
func (c Cause) Error() string {
	text := "cause " + strconv.Itoa(int(c))
	if name, ok := causeNames[c]; ok {
		text += " (" + name + ")"
	}
	return text
}

// An Interworking is a standard that maps causes to and from SIP's status codes.
type Interworking uint8

// The two that there are. Q1912 is ITU-T Q.1912.5.
const (
	RFC3398 Interworking = iota
	Q1912
)
