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

// Params returns them as parameters.
func (in Indicators) Params() []Param {
	// Echo control included; interworking met, BICC not required all the way.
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

// Indicators reads those of an IAM.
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

// Law returns the one that an IAM names, if it does.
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

// ByNetwork reads what [Suspension] writes.
func (m *Message) ByNetwork() bool { return m.octet(SuspendResume)&1 != 0 }

// A Progress is what an ACM or a CPG says of a call.
type Progress struct {
	// Alerting means that the called party's telephone rings.
	Alerting bool
	// InBand means that there are tones or announcements to hear.
	InBand bool
}

const (
	calledStatusMask = 0x0c
	subscriberFree   = 0x04
	inBandAvailable  = 0x01

	eventAlerting = 1
	eventProgress = 2
	eventInBand   = 3
)

// Progress reads the indicators of an ACM or a CPG.
func (m *Message) Progress() Progress {
	event := m.octet(EventInformation) & 0x7f
	return Progress{
		Alerting: event == eventAlerting || m.octet(BackwardCallIndicators)&calledStatusMask == subscriberFree,
		// A cause in place of a REL comes with a tone or an announcement (RFC 3398 7.2.5).
		InBand: event == eventInBand || m.octet(OptionalBackwardCallIndicators)&inBandAvailable != 0 || m.Get(CauseIndicators) != nil,
	}
}

// Params returns the parameters that say p in an ACM, a CON or a CPG.
func (p Progress) Params(in MessageType) []Param {
	// Charge, an ordinary subscriber; interworking met, echo control included.
	backward, event := []byte{0x12, 0x21}, byte(eventProgress)
	if p.Alerting {
		backward[0], event = backward[0]|subscriberFree, eventAlerting
	}
	params := []Param{{BackwardCallIndicators, backward}}
	if in == CPG {
		params[0] = Param{EventInformation, []byte{event}}
	}
	if p.InBand {
		params = append(params, Param{OptionalBackwardCallIndicators, []byte{inBandAvailable}})
	}
	return params
}

const (
	remoteHold      = 0xf9
	remoteRetrieval = 0xfa
)

// Hold returns the parameters of the CPG which says that a call is held, or taken back.
func Hold(held bool) []Param {
	notification := byte(remoteRetrieval)
	if held {
		notification = remoteHold
	}
	return append(Progress{}.Params(CPG), Param{GenericNotification, []byte{notification}})
}

// Hold reads what [Hold] writes. ok is false if m says neither.
func (m *Message) Hold() (held, ok bool) {
	notification := m.octet(GenericNotification)
	return notification == remoteHold, notification == remoteHold || notification == remoteRetrieval
}

// A Redirection is the value of the redirection information parameter. The
// reasons are 1 for busy, 2 for no reply, 3 for unconditional, and so on.
type Redirection struct {
	Count                  int
	OriginalReason, Reason uint8
	Restricted             bool
}

const (
	callDiverted           = 3
	callDivertedRestricted = 4
	maxRedirections        = 5
)

// Redirection returns how the call of an IAM was forwarded. Count is 0 if it was not.
func (m *Message) Redirection() Redirection {
	if m.Get(RedirectingNumber) == nil && m.Get(OriginalCalledNumber) == nil && m.octet(RedirectionInformation)&7 == 0 {
		return Redirection{}
	}
	var value [2]byte // older exchanges leave out the second octet
	copy(value[:], m.Get(RedirectionInformation))
	return Redirection{max(int(value[1]&7), 1), value[0] >> 4, value[1] >> 4, value[0]&7 == callDivertedRestricted}
}

// Param returns r as a parameter.
func (r Redirection) Param() Param {
	indicator := byte(callDiverted)
	if r.Restricted {
		indicator = callDivertedRestricted
	}
	return Param{RedirectionInformation, []byte{r.OriginalReason<<4 | indicator, r.Reason<<4 | byte(min(r.Count, maxRedirections))}}
}

// octet returns the first octet of a parameter, or 0 if there is none.
func (m *Message) octet(code ParamCode) byte {
	if value := m.Get(code); len(value) > 0 {
		return value[0]
	}
	return 0
}
