package ncs

import "strings"

// A ParamName is the code of a parameter line, in upper case (7.2.2).
type ParamName string

// The parameters of Table 8 that tandem sends or acts on. Others are kept as they were read.
const (
	ResponseAck            ParamName = "K"
	CallID                 ParamName = "C"
	ConnectionID           ParamName = "I"
	NotifiedEntity         ParamName = "N"
	RequestID              ParamName = "X"
	LocalConnectionOptions ParamName = "L"
	ConnectionMode         ParamName = "M"
	RequestedEvents        ParamName = "R"
	SignalRequests         ParamName = "S"
	DigitMap               ParamName = "D"
	ObservedEvents         ParamName = "O"
	ConnectionParameters   ParamName = "P"
	RequestedInfo          ParamName = "F"
	RestartMethod          ParamName = "RM"
)

// A Mode says which ways a connection carries audio (7.2.2.7).
type Mode string

// The modes of an ordinary call.
const (
	SendOnly Mode = "sendonly"
	RecvOnly Mode = "recvonly"
	SendRecv Mode = "sendrecv"
	Inactive Mode = "inactive"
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

// isParamName allows "/" for the names of packages, such as XRM/LVM.
func isParamName(s string) bool {
	return s != "" && !strings.ContainsFunc(s, func(r rune) bool { return !isAlphanumeric(r) && !strings.ContainsRune("-+/_", r) })
}

func isAlphanumeric(r rune) bool {
	return r >= '0' && r <= '9' || r >= 'a' && r <= 'z' || r >= 'A' && r <= 'Z'
}
