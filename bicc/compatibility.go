package bicc

import "slices"

// A Verdict says what an end node has to do about the parts of a message that it does not know (Q.1902.4 13.4).
type Verdict struct {
	// Release the call, with Cause.
	Release bool
	// Discard the message.
	Discard bool
	// Confusion asks for a CFN with Cause; after a REL, the RLC carries it instead.
	Confusion bool
	Cause     Cause
	// Reports are parameters to send back in an APM.
	Reports []Param
}

// recognised holds the parameters of this package, and those of ISUP's services, which an end node may ignore.
var recognised = []ParamCode{
	TransmissionMedium, CalledNumber, SubsequentNumber, NatureOfConnection, ForwardCallIndicators, OptionalForwardCallIndicators,
	CallingCategory, CallingNumber, RedirectingNumber, ContinuityIndicators, BackwardCallIndicators, CauseIndicators,
	RedirectionInformation, SupervisionType, RangeAndStatus, UserServiceInformation, ConnectedNumber, SuspendResume, EventInformation,
	OriginalCalledNumber, OptionalBackwardCallIndicators, GenericNotification, MessageCompatibility, ParameterCompatibility,
	HopCounter, LocationNumber, ApplicationTransport, GenericNumber,
	0x03, 0x0c, 0x20, 0x23, // access transport, redirection number, user-to-user information, transit network selection
	0x27, 0x2d, 0x2e, 0x31, // congestion level, call history, access delivery, propagation delay
	0x34, 0x36, 0x37, 0x40, // teleservice, call diversion, echo control, redirection number restriction
}

// The instruction bits that messages and parameters share.
const (
	onUnknownRelease        = 0x02
	onUnknownNotify         = 0x04
	onUnknownDiscardMessage = 0x08
)

// Screen takes out of m the parameters that this package does not know, and
// follows the compatibility instructions that came with them, or with m itself.
func (m *Message) Screen() (v Verdict) {
	if _, known := layouts[m.Type]; !known {
		const discardIfNotPassedOn = 0x10
		instruction := byte(onUnknownDiscardMessage | onUnknownNotify)
		if given := m.Get(MessageCompatibility); len(given) > 0 {
			instruction = given[0]
		}
		v = Verdict{Discard: true, Confusion: instruction&onUnknownNotify != 0, Cause: unknown(CauseUnknownMessage, byte(m.Type))}
		v.Release = instruction&onUnknownRelease != 0 || instruction&(onUnknownDiscardMessage|discardIfNotPassedOn) == 0
		return v
	}
	instructions := readInstructions(m.Get(ParameterCompatibility))
	m.Params = slices.DeleteFunc(m.Params, func(p Param) bool {
		if slices.Contains(recognised, p.Code) {
			return false
		}
		instruction, given := instructions[p.Code]
		if !given {
			instruction = onUnknownDiscardParameter | onUnknownNotify
		}
		v.follow(p.Code, instruction)
		return true
	})
	return v
}

const onUnknownDiscardParameter = 0x10

// readInstructions returns the first instruction for each parameter.
func readInstructions(list []byte) map[ParamCode]byte {
	instructions := map[ParamCode]byte{}
	for len(list) >= 2 {
		if _, given := instructions[ParamCode(list[0])]; !given {
			instructions[ParamCode(list[0])] = list[1]
		}
		for list = list[1:]; len(list) > 1 && list[0]&extension == 0; {
			list = list[1:]
		}
		list = list[1:]
	}
	return instructions
}

// follow adds one parameter's instruction. The strongest decides.
func (v *Verdict) follow(code ParamCode, instruction byte) {
	if instruction&(onUnknownRelease|onUnknownDiscardMessage|onUnknownDiscardParameter) == 0 { // pass it on, which we cannot
		instruction |= [4]byte{onUnknownRelease, onUnknownDiscardMessage, onUnknownDiscardParameter, onUnknownRelease}[instruction>>5&3]
	}
	notify := instruction&onUnknownNotify != 0
	switch {
	case v.Release:
	case instruction&onUnknownRelease != 0:
		*v = Verdict{Release: true, Discard: true, Cause: unknown(CauseUnknownParameter, byte(code))}
	case v.Discard:
	case instruction&onUnknownDiscardMessage != 0:
		*v = Verdict{Discard: true, Confusion: notify, Cause: unknown(CauseMessageDiscarded, byte(code))}
	case notify && !v.Confusion:
		v.Confusion, v.Cause = true, unknown(CauseUnknownParameter, byte(code))
	}
}

func unknown(value CauseValue, diagnostic ...byte) Cause {
	return Cause{LocationBeyondInterworking, value, diagnostic}
}

// ScreenTransport is [Message.Screen] for the applications and the BAT elements of a
// message whose bearer data is whole. It fails if that cannot be read.
func (m *Message) ScreenTransport() (v Verdict, err error) {
	var kept []Param
	for _, p := range m.Params {
		if p.Code != ApplicationTransport {
			kept = append(kept, p)
			continue
		}
		t, err := parseTransport(p.Value)
		if err != nil {
			return Verdict{}, err
		}
		switch t.context {
		case contextBAT:
			bat, err := parseElements(t.data)
			if err != nil {
				return Verdict{}, err
			}
			t.data = v.screenElements(bat).bytes()
			kept = append(kept, t.param())
		case contextErrors, contextEnhancedErrors: // a report is never answered
		default:
			const unidentifiedContext = 1
			if t.first {
				v.failTransport(t, unidentifiedContext, CauseNotImplemented)
			}
		}
	}
	m.Params = kept
	return v, nil
}

func (v *Verdict) failTransport(t transport, reason byte, cause CauseValue) {
	if v.Cause = unknown(cause); t.release {
		v.Release = true
	}
	if t.notify && len(v.Reports) == 0 {
		v.Reports = []Param{transport{context: contextErrors, first: true, data: []byte{extension | byte(t.context), extension | reason}}.param()}
	}
}

// screenElements follows Q.765.5 10.2.1.2.
func (v *Verdict) screenElements(bat BAT) (kept BAT) {
	const (
		passOn, discardElement, discardAll = 0, 1, 2
		maxReported                        = 16
	)
	report := []byte{discardElement}
	for _, e := range bat {
		if e.ID >= ActionIndicator && e.ID <= Duration {
			kept = append(kept, e)
			continue
		}
		instruction := e.Compatibility
		if instruction&3 == passOn { // which we cannot, so the upper half applies
			instruction >>= 4
		}
		switch instruction & 3 {
		case discardElement:
		case discardAll:
			report[0] = discardAll
		default:
			v.Release, v.Cause = true, unknown(CauseUnspecified)
		}
		if instruction&onUnknownNotify != 0 && len(report) < 3*maxReported {
			report = append(report, byte(e.ID), 0, 0)
		}
	}
	if len(report) > 1 {
		const discardQuietly = extension | discardElement
		v.Reports = append(v.Reports, BAT{{CompatibilityReport, discardQuietly, report}}.Param())
	}
	if report[0] == discardAll {
		return nil
	}
	return kept
}
