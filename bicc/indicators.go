package bicc

import "slices"

// A Category is the calling party's.
type Category uint8

// The categories that matter to a gateway.
const (
	Ordinary Category = 10
	Priority Category = 11
)

// A Medium is the transmission medium that a call needs.
type Medium uint8

// The media.
const (
	Speech       Medium = 0
	Unrestricted Medium = 2 // 64 kbit/s data
	Audio        Medium = 3 // 3.1 kHz
)

// Indicators are the fixed part of an IAM.
type Indicators struct {
	Category      Category
	Medium        Medium
	International bool
	// ExpectsCOT means that the called party must not be alerted until a COT comes.
	ExpectsCOT bool
}

// SpeechCall has the indicators of an ordinary national call from another kind of network (Q.1912.5).
func SpeechCall() Indicators { return Indicators{Category: Ordinary, Medium: Audio} }

// Params returns the four fixed parameters of an IAM, as a gateway sends them: with
// echo control included, interworking met, and BICC not required all the way.
func (in Indicators) Params() []Param {
	connection, forward := byte(0x10), byte(0x48)
	if in.ExpectsCOT {
		connection |= 2 << 2
	}
	if in.International {
		forward |= 1
	}
	return []Param{
		{NatureOfConnection, []byte{connection}}, {ForwardCallIndicators, []byte{forward, 0}},
		{CallingCategory, []byte{byte(in.Category)}}, {TransmissionMedium, []byte{byte(in.Medium)}},
	}
}

// Indicators reads the fixed part of an IAM.
func (m *Message) Indicators() Indicators {
	continuity := m.octet(NatureOfConnection) >> 2 & 3
	return Indicators{
		Category: Category(m.octet(CallingCategory)), Medium: Medium(m.octet(TransmissionMedium)), International: m.octet(ForwardCallIndicators)&1 != 0,
		ExpectsCOT: continuity == 1 || continuity == 2, // 1 is reserved, and means the same in ISUP
	}
}

// The layer 1 protocols of the user service information (Q.931 4.5.5).
const (
	layer1MuLaw = 0xa2
	layer1ALaw  = 0xa3
)

// Law returns the user service information of 3.1 kHz audio in [G711A] or [G711Mu].
func Law(law CodecType) Param {
	layer1 := byte(layer1ALaw)
	if law == G711Mu {
		layer1 = layer1MuLaw
	}
	return Param{UserServiceInformation, []byte{0x90, 0x90, layer1}}
}

// Law returns the G.711 law that an IAM's user service information names, if it names one.
func (m *Message) Law() (law CodecType, ok bool) {
	value := m.Get(UserServiceInformation)
	if slices.Index(value, layer1MuLaw) >= 2 {
		return G711Mu, true
	}
	return G711A, slices.Index(value, layer1ALaw) >= 2
}

// Continuity returns the parameter of a COT that reports success.
func Continuity() Param { return Param{ContinuityIndicators, []byte{1}} }

// Suspension returns the parameter of a SUS or a RES, from the network or from the subscriber.
func Suspension(byNetwork bool) Param {
	if byNetwork {
		return Param{SuspendResume, []byte{1}}
	}
	return Param{SuspendResume, []byte{0}}
}

// ByNetwork reports whether a SUS or a RES comes from the network, as against the subscriber.
func (m *Message) ByNetwork() bool { return m.octet(SuspendResume)&1 != 0 }
