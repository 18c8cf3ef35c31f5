package ncs

import "strings"

// A ParamName is the code of a parameter line, in upper case (7.2.2).
type ParamName string

// The parameters of Table 8. Others are kept as they were read.
const (
	ResponseAck            ParamName = "K"
	CallID                 ParamName = "C"
	ConnectionID           ParamName = "I"
	NotifiedEntity         ParamName = "N" // an [Entity]
	RequestID              ParamName = "X"
	LocalConnectionOptions ParamName = "L" // [Options]
	ConnectionMode         ParamName = "M" // a [Mode]
	RequestedEvents        ParamName = "R" // see [ParseEvents] and [ParseActions]
	SignalRequests         ParamName = "S"
	DigitMap               ParamName = "D"
	ObservedEvents         ParamName = "O"
	ConnectionParameters   ParamName = "P" // [Statistics]
	ReasonCode             ParamName = "E" // a [Reason]
	SpecificEndpointID     ParamName = "Z"
	MaxEndpointIDs         ParamName = "ZM"
	NumEndpoints           ParamName = "ZN"
	RequestedInfo          ParamName = "F" // see [ParseInfo]
	QuarantineHandling     ParamName = "Q" // a [Quarantine]
	DetectEvents           ParamName = "T"
	EventStates            ParamName = "ES"
	ResourceID             ParamName = "DQ-RI"
	RestartMethod          ParamName = "RM" // a [Method]
	RestartDelay           ParamName = "RD" // see [ParseDelay]
	Capabilities           ParamName = "A"  // see [ParseCapabilities]
	VersionSupported       ParamName = "VS"
	MaxDatagram            ParamName = "MD"
)

// The session descriptions, as an F: line names them (Table 17).
const (
	LocalDescriptor  ParamName = "LC"
	RemoteDescriptor ParamName = "RC"
)

// A Param is one parameter line.
type Param struct {
	Name  ParamName
	Value string
}

// Params are a message's parameter lines, in order. A name may repeat.
type Params []Param

// Add appends a parameter.
func (ps *Params) Add(name ParamName, value string) { *ps = append(*ps, Param{name, value}) }

// Lookup returns the first value of a parameter, and whether it is present.
func (ps Params) Lookup(name ParamName) (string, bool) {
	for _, p := range ps {
		if p.Name == name {
			return p.Value, true
		}
	}
	return "", false
}

// Get returns the first value of a parameter, or "" if it is absent.
func (ps Params) Get(name ParamName) string {
	value, _ := ps.Lookup(name)
	return value
}

// All returns every value of a parameter, in order.
func (ps Params) All(name ParamName) []string {
	var values []string
	for _, p := range ps {
		if p.Name == name {
			values = append(values, p.Value)
		}
	}
	return values
}

// List returns the entries of a parameter that is a plain list, such as the
// connection ids of an audit, whether they come on one line or on several.
func (ps Params) List(name ParamName) []string {
	return fields(strings.Join(ps.All(name), ","), ",")
}
