package bicc

// A RedirectingReason says why a call was forwarded.
type RedirectingReason uint8

// The reasons. An original reason is one of the first four.
const (
	RedirectedUnknown RedirectingReason = iota
	RedirectedBusy
	RedirectedNoReply
	RedirectedAlways
	DeflectedWhileAlerting
	DeflectedAtOnce
	RedirectedUnreachable
)

// A Redirection is the value of the redirection information parameter.
type Redirection struct {
	// Count is how often the call has been forwarded. At most 5 is sent.
	Count int
	// OriginalReason is that of the first time, and Reason that of the last.
	OriginalReason, Reason RedirectingReason
	// Restricted means that none of this may be shown to the called party.
	Restricted bool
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
	return Redirection{max(int(value[1]&7), 1), RedirectingReason(value[0] >> 4), RedirectingReason(value[1] >> 4), value[0]&7 == callDivertedRestricted}
}

// Param returns r as a parameter.
func (r Redirection) Param() Param {
	indicator := byte(callDiverted)
	if r.Restricted {
		indicator = callDivertedRestricted
	}
	return Param{RedirectionInformation, []byte{byte(r.OriginalReason)<<4 | indicator, byte(r.Reason)<<4 | byte(min(r.Count, maxRedirections))}}
}
