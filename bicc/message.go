package bicc

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
)

// A CIC is a call instance code. It names a call on a trunk.
type CIC uint32

// A MessageType is the code that names a message.
type MessageType uint8

// The message types, under the standard's abbreviations.
const (
	IAM  MessageType = 0x01 // initial address
	SAM  MessageType = 0x02 // subsequent address
	COT  MessageType = 0x05 // continuity
	ACM  MessageType = 0x06 // address complete
	CON  MessageType = 0x07 // connect
	ANM  MessageType = 0x09 // answer
	REL  MessageType = 0x0c // release
	SUS  MessageType = 0x0d // suspend
	RES  MessageType = 0x0e // resume
	RLC  MessageType = 0x10 // release complete
	RSC  MessageType = 0x12 // reset CIC
	GRS  MessageType = 0x17 // group reset
	CGB  MessageType = 0x18 // group blocking
	CGU  MessageType = 0x19 // group unblocking
	CGBA MessageType = 0x1a // group blocking acknowledgement
	CGUA MessageType = 0x1b // group unblocking acknowledgement
	GRA  MessageType = 0x29 // group reset acknowledgement
	CPG  MessageType = 0x2c // call progress
	UCIC MessageType = 0x2e // unequipped CIC
	CFN  MessageType = 0x2f // confusion
	APM  MessageType = 0x41 // application transport
	PRI  MessageType = 0x42 // pre-release information
)

// A layout lists the mandatory parameters of one message type.
type layout struct {
	name            string
	fixed, variable []ParamCode
	closed          bool // there is no optional part, and no pointer to one
}

var layouts = map[MessageType]layout{
	IAM: {
		name:     "IAM",
		fixed:    []ParamCode{NatureOfConnection, ForwardCallIndicators, CallingCategory, TransmissionMedium},
		variable: []ParamCode{CalledNumber},
	},
	SAM:  {name: "SAM", variable: []ParamCode{SubsequentNumber}},
	COT:  {name: "COT", fixed: []ParamCode{ContinuityIndicators}, closed: true},
	ACM:  {name: "ACM", fixed: []ParamCode{BackwardCallIndicators}},
	CON:  {name: "CON", fixed: []ParamCode{BackwardCallIndicators}},
	ANM:  {name: "ANM"},
	REL:  {name: "REL", variable: []ParamCode{CauseIndicators}},
	SUS:  {name: "SUS", fixed: []ParamCode{SuspendResume}},
	RES:  {name: "RES", fixed: []ParamCode{SuspendResume}},
	RLC:  {name: "RLC"},
	RSC:  {name: "RSC", closed: true},
	GRS:  {name: "GRS", variable: []ParamCode{RangeAndStatus}, closed: true},
	GRA:  {name: "GRA", variable: []ParamCode{RangeAndStatus}, closed: true},
	CGB:  groupSupervision("CGB"),
	CGU:  groupSupervision("CGU"),
	CGBA: groupSupervision("CGBA"),
	CGUA: groupSupervision("CGUA"),
	CPG:  {name: "CPG", fixed: []ParamCode{EventInformation}},
	UCIC: {name: "UCIC", closed: true},
	CFN:  {name: "CFN", variable: []ParamCode{CauseIndicators}},
	APM:  {name: "APM"},
	PRI:  {name: "PRI"},
}

func groupSupervision(name string) layout {
	return layout{name: name, fixed: []ParamCode{SupervisionType}, variable: []ParamCode{RangeAndStatus}, closed: true}
}

func (l layout) pointers() int {
	if l.closed {
		return len(l.variable)
	}
	return len(l.variable) + 1
}

// fixedSize is the length of a parameter in a message's fixed part.
func fixedSize(code ParamCode) int {
	if code == ForwardCallIndicators || code == BackwardCallIndicators {
		return 2
	}
	return 1
}

func (t MessageType) String() string {
	if l, ok := layouts[t]; ok {
		return l.name
	}
	return fmt.Sprintf("message %#02x", uint8(t))
}

// A Message is one BICC message:
//
//	CIC (4, low octet first) | type | fixed parameters | pointers | variable parameters | optional parameters
//
// Params holds all three kinds. The message's type decides where each goes.
type Message struct {
	CIC    CIC
	Type   MessageType
	Params []Param
}

// Get returns the value of the first parameter with that code, or nil. In a
// parsed message, a fixed parameter is always present and of its full length.
func (m *Message) Get(code ParamCode) []byte {
	for _, p := range m.Params {
		if p.Code == code {
			return p.Value
		}
	}
	return nil
}

// ErrOverrun means that a pointer or a length reaches past the end of its data.
var ErrOverrun = errors.New("runs past the end")

const (
	headerSize = 5
	// maxRead is more than even a broadband link carries (Q.2210).
	maxRead = 4096
)

// Parse reads a message of up to 4,096 octets. The values alias data. A message
// of an unknown type gets the optional parameters that it seems to hold, if any.
func Parse(data []byte) (*Message, error) {
	if len(data) < headerSize {
		return nil, fmt.Errorf("bicc: the header %w", ErrOverrun)
	}
	if len(data) > maxRead {
		return nil, fmt.Errorf("bicc: %d octets is over the limit of %d", len(data), maxRead)
	}
	m := &Message{CIC: CIC(binary.LittleEndian.Uint32(data)), Type: MessageType(data[4])}
	l, known := layouts[m.Type]
	params, err := l.parse(make([]Param, 0, 16), data[headerSize:]) // on the stack until their number is known
	if err != nil && known {
		return nil, fmt.Errorf("bicc: %s on CIC %d: %w", m.Type, m.CIC, err)
	}
	m.Params = append(m.Params, params...)
	return m, nil
}

// parse appends the parameters in data to params.
func (l layout) parse(params []Param, data []byte) ([]Param, error) {
	for _, code := range l.fixed {
		size := fixedSize(code)
		if len(data) < size {
			return nil, fmt.Errorf("the fixed part %w", ErrOverrun)
		}
		params, data = append(params, Param{code, data[:size:size]}), data[size:]
	}
	if len(data) < l.pointers() {
		return nil, fmt.Errorf("the list of pointers %w", ErrOverrun)
	}
	for i, code := range l.variable {
		value, ok := lengthPrefixed(data, i+int(data[i]))
		if !ok || data[i] == 0 {
			return nil, fmt.Errorf("parameter %#02x %w", uint8(code), ErrOverrun)
		}
		params = append(params, Param{code, value})
	}
	last := len(l.variable)
	if l.closed || data[last] == 0 {
		return params, nil
	}
	at := last + int(data[last])
	if at >= len(data) {
		return nil, fmt.Errorf("the pointer to the optional part %w", ErrOverrun)
	}
	for at < len(data) && data[at] != 0 { // some peers send more octets after the end
		value, ok := lengthPrefixed(data, at+1)
		if !ok {
			return nil, fmt.Errorf("parameter %#02x %w", data[at], ErrOverrun)
		}
		params = append(params, Param{ParamCode(data[at]), value})
		at += 2 + len(value)
	}
	return params, nil
}

func lengthPrefixed(data []byte, at int) ([]byte, bool) {
	if at >= len(data) || at+1+int(data[at]) > len(data) {
		return nil, false
	}
	end := at + 1 + int(data[at])
	return data[at+1 : end : end], true
}

// maxOctet bounds every length and pointer.
const maxOctet = 255

// AppendBinary appends the message's wire form. It fails if a mandatory
// parameter is missing, or any parameter does not fit.
func (m *Message) AppendBinary(b []byte) ([]byte, error) {
	size := headerSize + 2 // the pointer to the optional part, and its end
	for _, p := range m.Params {
		size += 2 + len(p.Value)
	}
	b = append(binary.LittleEndian.AppendUint32(slices.Grow(b, size), uint32(m.CIC)), byte(m.Type))
	b, err := layouts[m.Type].append(b, append(make([]Param, 0, 16), m.Params...))
	if err != nil {
		return nil, fmt.Errorf("bicc: %s: %w", m.Type, err)
	}
	return b, nil
}

func (l layout) append(b []byte, rest []Param) ([]byte, error) {
	mandatory := make([][]byte, 0, 8)
	for _, p := range rest {
		if len(p.Value) > maxOctet {
			return nil, fmt.Errorf("parameter %#02x has %d octets; at most %d fit", uint8(p.Code), len(p.Value), maxOctet)
		}
	}
	for n, code := range append(append(make([]ParamCode, 0, 8), l.fixed...), l.variable...) {
		i := slices.IndexFunc(rest, func(p Param) bool { return p.Code == code })
		if i < 0 || n < len(l.fixed) && len(rest[i].Value) != fixedSize(code) {
			return nil, fmt.Errorf("mandatory parameter %#02x is missing or of the wrong size", uint8(code))
		}
		mandatory = append(mandatory, rest[i].Value)
		rest = slices.Delete(rest, i, i+1)
	}
	for _, value := range mandatory[:len(l.fixed)] {
		b = append(b, value...)
	}
	pointer := len(b)
	b = append(b, make([]byte, l.pointers())...)
	for _, value := range mandatory[len(l.fixed):] { // no type has more than one, so its pointer fits
		b[pointer] = byte(len(b) - pointer)
		b = append(append(b, byte(len(value))), value...)
		pointer++
	}
	if len(rest) == 0 {
		return b, nil
	}
	if l.closed || len(b)-pointer > maxOctet {
		return nil, errors.New("there is no room for optional parameters")
	}
	b[pointer] = byte(len(b) - pointer)
	for _, p := range rest {
		b = append(append(b, byte(p.Code), byte(len(p.Value))), p.Value...)
	}
	return append(b, 0), nil
}
