package line

import "github.com/tandemgw/tandem/ncs"

// A feature is a part of a command that a call can do without. When an MTA
// refuses a command, it goes again without the likeliest of those in it.
type feature uint16

// The features, in the order in which they are given up.
const (
	extraSignal feature = 1 << iota // given up for that command only
	hookAudit
	capabilityAudit
	entityAudit
	connectionAudit
	faxOption
	nullSuites
	dataOptions
	quarantineOption
	callEvents
	cadences
	howler
	endEvents
	callerID
	embedding

	optionFeatures = faxOption | nullSuites | dataOptions
	eventFeatures  = callEvents | endEvents
	signalFeatures = extraSignal | cadences | howler | callerID
)

// blamed returns the features that a code could be about.
func blamed(code ncs.Code) feature {
	switch code {
	case ncs.CodeCannotDetect, ncs.CodeInvalidAction:
		return eventFeatures
	case ncs.CodeCannotSignal:
		return signalFeatures
	case ncs.CodeUnknownPackage, ncs.CodeUnknownEvent:
		return eventFeatures | signalFeatures | faxOption
	case ncs.CodeUnsupportedQuarantine:
		return quarantineOption
	case ncs.CodeUnsupportedDescriptor, ncs.CodeOptionsConflict, ncs.CodeInconsistentOptions, ncs.CodeUnknownOption, ncs.CodeUnsupportedOptions:
		return optionFeatures
	case ncs.CodeUnknownEndpoint, ncs.CodeNotReady, ncs.CodeNoResources, ncs.CodeUnknownConnection, ncs.CodeUnknownCall, ncs.CodeInvalidMode,
		ncs.CodeRestarting, ncs.CodeNoBandwidth, ncs.CodeIncompatibleVersion, ncs.CodeHardwareFailure, ncs.CodeCodecFailure:
		return 0
	default:
		return ^feature(0)
	}
}

// may reports whether the command can use a feature, and notes that it does.
func (c *command) may(l *line, f feature) bool {
	if l.lacks&f != 0 {
		return false
	}
	c.uses |= f
	return true
}

// adapt reports whether a refused command could succeed in a plainer form, which it then has from now on.
func (l *line) adapt(c *command, code ncs.Code) bool {
	if code == ncs.CodeIncompatibleVersion && l.Profile == "" && c.Version != ncs.MGCP01 {
		if l.device.version = ncs.MGCP01; c.Version == ncs.NCS10 {
			l.device.version = ncs.MGCP10
		}
		return true
	}
	suspects := c.uses & blamed(code)
	likeliest := suspects & -suspects
	if likeliest == extraSignal {
		l.agent.Log.Warn("the MTA has refused a signal", "line", string(l.Number), "signal", c.extra.String(), "code", int(code))
		c.extra = nil
	}
	if l.lacks |= likeliest &^ extraSignal; likeliest == 0 && blamed(code) != 0 {
		l.lacks &= capabilityAudit | connectionAudit // it was none of them after all
	}
	return likeliest != 0
}
