package bicc

import "fmt"

// A ParamCode names a parameter.
type ParamCode uint8

// The parameters of a basic call. Others are kept as they were read.
const (
	TransmissionMedium             ParamCode = 0x02
	CalledNumber                   ParamCode = 0x04
	SubsequentNumber               ParamCode = 0x05
	NatureOfConnection             ParamCode = 0x06
	ForwardCallIndicators          ParamCode = 0x07
	OptionalForwardCallIndicators  ParamCode = 0x08
	CallingCategory                ParamCode = 0x09
	CallingNumber                  ParamCode = 0x0a
	RedirectingNumber              ParamCode = 0x0b
	ContinuityIndicators           ParamCode = 0x10
	BackwardCallIndicators         ParamCode = 0x11
	CauseIndicators                ParamCode = 0x12
	RedirectionInformation         ParamCode = 0x13
	SupervisionType                ParamCode = 0x15
	RangeAndStatus                 ParamCode = 0x16
	UserServiceInformation         ParamCode = 0x1d
	ConnectedNumber                ParamCode = 0x21
	SuspendResume                  ParamCode = 0x22
	EventInformation               ParamCode = 0x24
	OriginalCalledNumber           ParamCode = 0x28
	OptionalBackwardCallIndicators ParamCode = 0x29
	GenericNotification            ParamCode = 0x2c
	MessageCompatibility           ParamCode = 0x38
	ParameterCompatibility         ParamCode = 0x39
	HopCounter                     ParamCode = 0x3d
	LocationNumber                 ParamCode = 0x3f
	ApplicationTransport           ParamCode = 0x78
	GenericNumber                  ParamCode = 0xc0
)

// A Param is one parameter of a message.
type Param struct {
	Code  ParamCode
	Value []byte
}

// extension is bit 8, which marks the last octet of a field.
const extension = 0x80

// A Location says where in the network a call was released (Q.850).
type Location uint8

// The locations that tandem sends or acts on.
const (
	LocationUser               Location = 0
	LocationBeyondInterworking Location = 10
)

// A CauseValue says why a call was released (Q.850).
type CauseValue uint8

// The cause values that call control itself gives.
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

// ParseCause reads the cause indicators.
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
