package bicc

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

// Hold reports whether m says that the call is held, or taken back. ok is false if it says neither.
func (m *Message) Hold() (held, ok bool) {
	notification := m.octet(GenericNotification)
	return notification == remoteHold, notification == remoteHold || notification == remoteRetrieval
}
