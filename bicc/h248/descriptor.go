package h248

// StreamID numbers a stream from 1. Zero means that none is named.
type StreamID uint16

// Media is the Media descriptor.
type Media struct {
	State   TerminationState
	Streams []Stream
}

// TerminationState holds the properties that belong to no stream.
type TerminationState struct {
	Service    ServiceState
	LockStep   Switch // the event buffer control
	Properties Parameters
}

// ServiceState says whether a termination can carry traffic.
type ServiceState uint8

// The service states.
const (
	InTest ServiceState = iota + 1
	OutOfService
	InService
)

// Stream is one stream. An ID of zero is the short form for a termination's only stream.
type Stream struct {
	ID StreamID

	// The LocalControl descriptor.
	Mode         Mode
	ReserveValue Switch
	ReserveGroup Switch
	Properties   Parameters

	// Each Group is one alternative. An empty descriptor is one empty Group.
	Local, Remote []Group
}

// Mode is the direction of a stream, seen from outside the context.
type Mode uint8

// The stream modes.
const (
	SendOnly Mode = iota + 1
	ReceiveOnly
	SendReceive
	Inactive
	Loopback
)

// Modem is the Modem descriptor.
type Modem struct {
	Types      []ModemType
	Properties Parameters
}

// ModemType is a modulation.
type ModemType uint8

// The modem types.
const (
	V18 ModemType = iota + 1
	V22
	V22bis
	V32
	V32bis
	V34
	V90
	V91
	SynchISDN
)

// Mux is the Mux descriptor.
type Mux struct {
	Type         MuxType
	Terminations []TerminationID
}

// MuxType is a multiplex.
type MuxType uint8

// The multiplexes. Nx64K needs version 2.
const (
	H221 MuxType = iota + 1
	H223
	H226
	V76
	Nx64K
)

// RequestID pairs observed events with the Events descriptor that asked for them.
type RequestID uint32

// AllRequests is the RequestID "*", for replies to AuditCapability.
const AllRequests RequestID = 0xffffffff

// Events is the Events descriptor. An empty one stops all detection.
type Events struct {
	ID     RequestID
	Events []Event
}

// Event is an event to detect.
type Event struct {
	Name       Name
	Stream     StreamID
	KeepActive bool
	DigitMap   *DigitMap // a Name or a Body, not both
	Signals    *Signals  // embedded
	Events     *Events   // embedded, one level deep at most
	Parameters Parameters
}

// EventBuffer is the EventBuffer descriptor. Its events have no Time.
type EventBuffer struct{ Events []ObservedEvent }

// ObservedEvents is the ObservedEvents descriptor.
type ObservedEvents struct {
	ID     RequestID
	Events []ObservedEvent
}

// ObservedEvent is an event that happened.
type ObservedEvent struct {
	Name       Name
	Stream     StreamID
	Time       Timestamp
	Parameters Parameters
}

// Signals is the Signals descriptor. All of it plays at once; an empty one stops all signals.
type Signals struct {
	Signals []Signal
	Lists   []SignalList
}

// SignalList is signals that play one after another.
type SignalList struct {
	ID      uint16
	Signals []Signal
}

// Signal is a signal to apply.
type Signal struct {
	Name             Name
	Stream           StreamID
	Type             SignalType
	Duration         uint16 // in hundredths of a second
	NotifyCompletion Completion
	KeepActive       bool
	Parameters       Parameters
}

// SignalType says how a signal ends.
type SignalType uint8

// The signal types.
const (
	Brief SignalType = iota + 1
	OnOff
	TimeOut
)

// Completion is a set of the ways in which a signal can end.
type Completion uint8

// The ends of a signal.
const (
	OnTimeOut Completion = 1 << iota
	OnEvent
	OnNewSignals
	OnOtherReason
)

// DigitMap is the DigitMap descriptor. Timers go only with a Body.
type DigitMap struct {
	Name               string // in lower case; for BER, "d" and four hex digits
	Start, Short, Long *uint8 // seconds, up to 99
	Duration           *uint8 // tenths of a second, up to 99; version 2
	Body               string // such as "(0|1xx)", without spaces
}

// PackageVersion is an entry of the Packages descriptor.
type PackageVersion struct {
	Name    PackageName
	Version int
}

// Descriptors is a set of kinds of descriptor.
type Descriptors uint16

// The descriptors that can be audited.
const (
	MuxDescriptor Descriptors = 1 << iota
	ModemDescriptor
	MediaDescriptor
	EventsDescriptor
	SignalsDescriptor
	DigitMapDescriptor
	StatisticsDescriptor
	ObservedEventsDescriptor
	PackagesDescriptor
	EventBufferDescriptor
)

// Audit is the Audit descriptor. An empty one asks for nothing but the termination's id.
type Audit struct {
	Descriptors Descriptors
	Items       []AuditItem // version 2
}

// AuditItem asks for a single item.
type AuditItem struct {
	Kind   AuditKind
	Name   Name
	Stream StreamID
	ID     uint32 // see AuditKind
}

// AuditKind says where an AuditItem is found.
type AuditKind uint8

// The kinds of AuditItem.
const (
	AuditState       AuditKind = iota + 1 // a property, NameServiceStates or NameBuffer
	AuditControl                          // a property, NameMode, NameReservedValue or NameReservedGroup
	AuditLocal                            // an Annex C property; BER only
	AuditRemote                           // likewise
	AuditEvent                            // ID is the RequestID; text cannot name a Stream
	AuditEventBuffer                      // a buffered event
	AuditSignal                           // a signal
	AuditSignalList                       // ID is the list's, Name a signal in it
	AuditDigitMap                         // Name is the map's
	AuditStatistic                        // a statistic
	AuditPackage                          // Name is the package's, ID its version
)

// The names by which an AuditItem asks for a property that is in no package.
const (
	NameMode          Name = "Mode"
	NameReservedValue Name = "ReservedValue"
	NameReservedGroup Name = "ReservedGroup"
	NameServiceStates Name = "ServiceStates"
	NameBuffer        Name = "Buffer"
)

// Services is the ServiceChange descriptor. Vendors' extensions are skipped when read.
type Services struct {
	// Requests only. Method and Reason are required.
	Method     Method
	Reason     Reason // zero if the peer's reason starts with no code
	ReasonText string // what follows the code
	Delay      uint32 // seconds
	Info       *Audit // version 2: what has changed

	Address    MID    // ServiceChangeAddress, unless it is just a Port
	Port       uint16 // ServiceChangeAddress, if it is just a port
	MgcIDToTry MID
	Profile    string // "name/version", in lower case
	Version    int
	Time       Timestamp
}

// Method is the kind of a ServiceChange.
type Method uint8

// The methods.
const (
	Failover Method = iota + 1
	Forced
	Graceful
	Restart
	Disconnected
	HandOff
)

// Reason is the cause of a ServiceChange.
type Reason uint16

// The reasons of H.248.8.
const (
	ReasonRestored Reason = iota + 900
	ReasonColdBoot
	ReasonWarmBoot
	ReasonMGCDirected
	ReasonMalfunction
	ReasonOutOfService
	ReasonLowerLayerLost
	ReasonTransmissionFailure
	ReasonMGImpendingFailure
	ReasonMGCImpendingFailure
	ReasonMediaCapabilityFailure
	ReasonModemCapabilityFailure
	ReasonMuxCapabilityFailure
	ReasonSignalCapabilityFailure
	ReasonEventCapabilityFailure
	ReasonStateLost
	ReasonPackagesChanged
	ReasonCapabilitiesChanged
)
