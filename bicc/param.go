package bicc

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

// octet returns the first octet of a parameter, or 0 if there is none.
func (m *Message) octet(code ParamCode) byte {
	if value := m.Get(code); len(value) > 0 {
		return value[0]
	}
	return 0
}
