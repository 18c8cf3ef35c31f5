// Package h248 reads and writes the messages of H.248.1 (Megaco), versions 1 and 2,
// in long text, compact text and BER. It opens no sockets.
//
// A message is a tree of plain structs, the same for every version and encoding.
// A zero field is absent from the wire, and [Parse] leaves nil what is absent or
// empty, so messages can be written as literals and compared with reflect.DeepEqual.
//
// Names and values are held in their text form, spelt as in the table of [Packages],
// whatever case or encoding they came in. What the table lacks still parses, so that
// a receiver can decline it: see [Name], [Value] and [Check].
package h248

// Message is one H.248 message. It holds either an Error or Transactions.
type Message struct {
	Auth         *Auth
	Version      int // 1 or 2
	MID          MID // the sender
	Error        *Error
	Transactions []Transaction
}

// Auth is the interim authentication header (H.248.1 10.2). It is carried, not verified.
type Auth struct {
	SPI      uint32
	Sequence uint32
	Data     []byte // 12 to 32 octets
}

// TransactionID pairs a reply with its request.
type TransactionID uint32

// TransactionKind tells the four kinds of transaction apart.
type TransactionKind uint8

// The kinds of transaction.
const (
	Request TransactionKind = iota + 1
	Pending
	Reply
	Ack
)

// Transaction is a request, a reply, a Pending or a TransactionResponseAck.
type Transaction struct {
	Kind           TransactionKind
	ID             TransactionID // all but Ack
	ImmAckRequired bool          // Reply
	Error          *Error        // Reply, in place of Actions
	Actions        []Action      // Request and Reply
	Acks           []AckRange    // Ack
}

// Err returns the first error in a reply, at whatever level, or nil.
func (t Transaction) Err() error {
	if t.Error != nil {
		return t.Error
	}
	for _, a := range t.Actions {
		for _, c := range a.Commands {
			if c.Error != nil {
				return c.Error
			}
		}
		if a.Error != nil {
			return a.Error
		}
	}
	return nil
}

// AckRange acknowledges the replies from First to Last. For one reply they are equal.
type AckRange struct{ First, Last TransactionID }

// Action is what a request asks of one context, or the reply to that. It cannot be empty.
type Action struct {
	Context   ContextID
	Priority  *uint8 // 0 to 15
	Emergency Switch // version 1 text cannot say Off, and leaves it out
	Topology  []Topology
	Audit     ContextAudit // requests
	Commands  []Command
	Error     *Error // replies; it follows the Commands that ran
}

// Switch is a boolean that may be absent.
type Switch uint8

// The positions of a Switch.
const (
	Off Switch = iota + 1
	On
)

// ContextAudit is the set of context properties that a request asks for.
type ContextAudit uint8

// The context properties.
const (
	AuditTopology ContextAudit = 1 << iota
	AuditEmergency
	AuditPriority
)

// Topology says how media flows between two terminations.
type Topology struct {
	From, To  TerminationID
	Direction Direction
	Stream    StreamID // version 2
}

// Direction is the flow in a Topology.
type Direction uint8

// The directions.
const (
	Bothway Direction = iota + 1
	Isolate
	Oneway
)

// Verb names a command.
type Verb uint8

// The commands.
const (
	Add Verb = iota + 1
	Move
	Modify
	Subtract
	AuditCapability
	AuditValue
	Notify
	ServiceChange
)

// Command is a command or its reply. These are the descriptors that each may hold:
//
//	Add, Move, Modify            Media to DigitMap, and Audit
//	Subtract                     Audit
//	AuditValue, AuditCapability  Audit; nil is sent as an empty one
//	Notify                       Observed (required) and Error
//	ServiceChange                Services (required)
//	reply to Notify              Error
//	reply to ServiceChange       Services or Error
//	any other reply              Media to Packages, Empty and Error
//
// The reply to an audit of a whole context has no Termination, and only Terminations or an Error.
type Command struct {
	Verb          Verb
	Termination   TerminationID
	Optional      bool // requests: a failure does not end the transaction
	WildcardReply bool // requests: one reply for all that a wildcard matches

	Media       *Media
	Modem       *Modem
	Mux         *Mux
	Events      *Events
	EventBuffer *EventBuffer
	Signals     *Signals
	DigitMap    *DigitMap
	Observed    *ObservedEvents
	Statistics  Parameters // one without Values only names the statistic
	Packages    []PackageVersion

	Audit    *Audit
	Services *Services
	// Empty lists audited descriptors that have no content. Events, EventBuffer
	// and Signals have empty forms of their own, and are read as those.
	Empty        Descriptors
	Terminations []TerminationID
	Error        *Error
}
