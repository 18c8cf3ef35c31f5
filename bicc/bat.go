package bicc

import (
	"errors"
	"fmt"
)

// An ElementID names an information element of the bearer association transport (BAT) ASE, Q.765.5.
type ElementID uint8

// The elements that tandem sends or acts on.
const (
	ActionIndicator          ElementID = 0x01
	BNCCharacteristics       ElementID = 0x07
	BearerControlInformation ElementID = 0x08
	BearerControlTunnelling  ElementID = 0x09
	Signal                   ElementID = 0x0b
	SignalType               ElementID = 0x0e
	Duration                 ElementID = 0x0f
)

// An Action is the content of the action indicator.
type Action uint8

// The actions of a forward set-up, and of signals.
const (
	NoAction                     Action = 0
	ConnectForward               Action = 2
	ConnectForwardNoNotification Action = 3
	ConnectForwardNotification   Action = 4
	Connected                    Action = 8
	StartSignalNotify            Action = 0x11
	StartSignal                  Action = 0x12
	StopSignalNotify             Action = 0x13
	StartSignalAck               Action = 0x15
	StartSignalReject            Action = 0x16
	StopSignalAck                Action = 0x17
)

// An Element is one BAT information element:
//
//	id | length (1 or 2, low part first; it counts the next octet) | compatibility | content
type Element struct {
	ID ElementID
	// Compatibility tells a node that does not know the element what to do.
	Compatibility uint8
	Content       []byte
}

// Essential returns an element without which the call must be released.
func Essential(id ElementID, content ...byte) Element {
	const releaseCall = extension | 3
	return Element{id, releaseCall, content}
}

// BAT is the bearer data of one message.
type BAT []Element

// FastForward returns the bearer data of an IAM that sets up an IP bearer with the tunnelled pdu.
func FastForward(pdu []byte) BAT {
	const ipRTP, tunnellingUsed = 4, 1
	return BAT{
		Essential(ActionIndicator, byte(ConnectForward)),
		Essential(BNCCharacteristics, ipRTP),
		Essential(BearerControlInformation, pdu...),
		Essential(BearerControlTunnelling, tunnellingUsed),
	}
}

// Get returns the content of the first element with that id, or nil.
func (b BAT) Get(id ElementID) []byte {
	for _, e := range b {
		if e.ID == id {
			return e.Content
		}
	}
	return nil
}

// Action returns the action indicator, or [NoAction] if there is none.
func (b BAT) Action() Action {
	if content := b.Get(ActionIndicator); len(content) > 0 {
		return Action(content[0])
	}
	return NoAction
}

// The header of the application transport parameter (Q.765):
//
//	context | instructions | segmentation [ | local reference ] | origin length, origin | destination length, destination
const (
	contextBAT       = 5
	releaseIfUnknown = 0x01
	unsegmented      = 0x40 // a new sequence, with no segment to come
)

// Param returns b as an application transport parameter.
func (b BAT) Param() Param {
	return Param{ApplicationTransport, b.append([]byte{extension | contextBAT, extension | releaseIfUnknown, extension | unsegmented, 0, 0})}
}

func (b BAT) append(value []byte) []byte {
	for _, e := range b {
		value = append(value, byte(e.ID))
		if n := len(e.Content) + 1; n < extension {
			value = append(value, extension|byte(n))
		} else {
			value = append(value, byte(n)&^extension, extension|byte(n>>7))
		}
		value = append(append(value, e.Compatibility), e.Content...)
	}
	return value
}

// ErrSegmented means that bearer data is spread over several messages.
var ErrSegmented = errors.New("bicc: the bearer data is segmented")

var errBATOverrun = fmt.Errorf("bicc: the bearer data %w", ErrOverrun)

// BAT returns the message's bearer data, which aliases it. Data for other applications is passed over.
func (m *Message) BAT() (BAT, error) {
	var bat BAT
	for _, p := range m.Params {
		data := p.Value
		if p.Code != ApplicationTransport || len(data) == 0 || data[0] != extension|contextBAT {
			continue
		}
		if len(data) < 3 {
			return nil, errBATOverrun
		}
		if data[2]&^extension != unsegmented {
			return nil, ErrSegmented
		}
		at := 3
		if data[2]&extension == 0 {
			at++
		}
		for range 2 {
			address, ok := lengthPrefixed(data, at)
			if !ok {
				return nil, errBATOverrun
			}
			at += 1 + len(address)
		}
		elements, err := parseElements(data[at:])
		if err != nil {
			return nil, err
		}
		bat = append(bat, elements...)
	}
	return bat, nil
}

func parseElements(data []byte) (bat BAT, err error) {
	for len(data) > 0 {
		if len(data) < 3 {
			return nil, errBATOverrun
		}
		start, n := 2, int(data[1]&^extension)
		if data[1]&extension == 0 {
			start, n = 3, n|int(data[2]&0x0f)<<7
		}
		end := start + n
		if n == 0 || end > len(data) {
			return nil, errBATOverrun
		}
		bat = append(bat, Element{ElementID(data[0]), data[start], data[start+1 : end : end]})
		data = data[end:]
	}
	return bat, nil
}
