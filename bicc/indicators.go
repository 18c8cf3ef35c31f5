package bicc

// SpeechCall returns the fixed part of the IAM for an ordinary national call
// that enters from another kind of network (Q.1912.5).
func SpeechCall(priority bool) []Param {
	category := byte(10) // an ordinary subscriber
	if priority {
		category = 11
	}
	return []Param{
		{NatureOfConnection, []byte{0x10}},          // no COT to be expected; echo control included
		{ForwardCallIndicators, []byte{0x48, 0x00}}, // interworking met; BICC not required all the way
		{CallingCategory, []byte{category}},
		{TransmissionMedium, []byte{3}}, // 3.1 kHz audio
	}
}

// ExpectsCOT reports whether m is an IAM whose called party must not be alerted until a COT comes.
func (m *Message) ExpectsCOT() bool {
	continuity := m.octet(NatureOfConnection) >> 2 & 3
	return continuity == 1 || continuity == 2 // 1 is reserved, and means the same in ISUP
}

// IsAudio reports whether m is an IAM for speech or 3.1 kHz audio, and not for data.
func (m *Message) IsAudio() bool {
	medium := m.octet(TransmissionMedium)
	return medium == 0 || medium == 3
}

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
		InBand:   event == eventInBand || m.octet(OptionalBackwardCallIndicators)&inBandAvailable != 0,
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
	value := m.Get(RedirectionInformation)
	if len(value) < 2 {
		return Redirection{}
	}
	return Redirection{int(value[1] & 7), value[0] >> 4, value[1] >> 4, value[0]&7 == callDivertedRestricted}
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
