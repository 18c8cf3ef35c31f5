package bicc

import "fmt"

// A Location says where in the network a call was released (Q.850).
type Location uint8

// The locations of an end node. Any other of Q.850 can be written as its number.
const (
	LocationUser               Location = 0
	LocationBeyondInterworking Location = 10
)

// A CauseValue says why a call was released (Q.850).
type CauseValue uint8

// The cause values that call control itself gives. Any other can be written as its number.
const (
	CauseNormalClearing   CauseValue = 16
	CauseNoAnswer         CauseValue = 19
	CauseUnspecified      CauseValue = 31
	CauseNoCircuit        CauseValue = 34
	CauseOutOfOrder       CauseValue = 38
	CauseTemporaryFailure CauseValue = 41
	CauseNotImplemented   CauseValue = 79
	CauseUnknownMessage   CauseValue = 97
	CauseUnknownParameter CauseValue = 99
	CauseTimerExpiry      CauseValue = 102
	CauseMessageDiscarded CauseValue = 110
	CauseProtocolError    CauseValue = 111
)

// A Cause is the value of the cause indicators parameter.
type Cause struct {
	Location   Location
	Value      CauseValue
	Diagnostic []byte
}

// ParseCause reads the cause indicators. Diagnostic aliases value.
func ParseCause(value []byte) (Cause, error) {
	at := 1
	if len(value) > 0 && value[0]&extension == 0 {
		at++ // a recommendation octet follows the location
	}
	if len(value) <= at {
		return Cause{}, fmt.Errorf("bicc: the cause %w", ErrOverrun)
	}
	return Cause{Location(value[0] & 0x0f), CauseValue(value[at] &^ extension), value[at+1:]}, nil
}

// Param returns c as a parameter, in the ITU-T coding.
func (c Cause) Param() Param {
	return Param{CauseIndicators, append([]byte{extension | byte(c.Location&0x0f), extension | byte(c.Value)}, c.Diagnostic...)}
}
