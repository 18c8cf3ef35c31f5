package bicc

import (
	"fmt"
	"net/netip"
)

// An ElementID names an information element of the bearer association transport (BAT) ASE, Q.765.5.
type ElementID uint8

// The elements.
const (
	ActionIndicator          ElementID = 0x01
	BNCID                    ElementID = 0x02
	IWFAddress               ElementID = 0x03
	CodecList                ElementID = 0x04
	SingleCodec              ElementID = 0x05
	CompatibilityReport      ElementID = 0x06
	BNCCharacteristics       ElementID = 0x07
	BearerControlInformation ElementID = 0x08
	BearerControlTunnelling  ElementID = 0x09
	BearerControlUnit        ElementID = 0x0a
	Signal                   ElementID = 0x0b
	RedirectionCapability    ElementID = 0x0c
	RedirectionIndicators    ElementID = 0x0d
	SignalType               ElementID = 0x0e
	Duration                 ElementID = 0x0f
)

// An Action is the content of the action indicator.
type Action uint8

// The actions. The four after ConnectForward answer it, with or without asking
// for Connected, and with or without a selected codec.
const (
	NoAction Action = iota
	ConnectBackward
	ConnectForward
	ConnectForwardNoNotification
	ConnectForwardNotification
	ConnectForwardNoNotificationCodec
	ConnectForwardNotificationCodec
	UseIdle
	Connected
	Switched
	SelectedCodec
	ModifyCodec
	CodecModified
	CodecModificationFailure
	NegotiateCodec
	ModifyToSelectedCodec
	CodecNegotiationFailure
	StartSignalNotify
	StartSignal
	StopSignalNotify
	StopSignal
	StartSignalAck
	StartSignalReject
	StopSignalAck
	BearerRedirect
)

// Element returns the action indicator that holds a.
func (a Action) Element() Element { return Essential(ActionIndicator, byte(a)) }

// An Element is one BAT information element:
//
//	id | length (1 or 2, low part first; it counts the next octet) | compatibility | content
type Element struct {
	ID ElementID
	// Compatibility tells a node that does not know the element what to do.
	Compatibility uint8
	Content       []byte
}

// The compatibility octets that we send.
const (
	releaseCall      = extension | 3
	discardAndNotify = extension | 5
)

// Essential returns an element without which the call must be released.
func Essential(id ElementID, content ...byte) Element { return Element{id, releaseCall, content} }

// Tunnelled returns the element that carries a BCTP PDU.
func Tunnelled(pdu []byte) Element { return Essential(BearerControlInformation, pdu...) }

// NSAP returns the IWF address of an IP address (X.213 Annex A).
func NSAP(addr netip.Addr) Element {
	nsap := make([]byte, 20)
	if copy(nsap, append([]byte{0x35, 0, 0}, addr.AsSlice()...)); addr.Is4() {
		nsap[2] = 1
	}
	return Essential(IWFAddress, nsap...)
}

// BAT is the bearer data of one message.
type BAT []Element

const ipRTP = 4

// IPBearer returns the bearer data with which an IAM starts a tunnelled IP bearer,
// in the direction of [ConnectForward] or [ConnectBackward].
func IPBearer(direction Action, more ...Element) BAT {
	const tunnellingUsed = 1
	return append(append(BAT{direction.Element(), Essential(BNCCharacteristics, ipRTP)}, more...), Essential(BearerControlTunnelling, tunnellingUsed))
}

// IsIP is false if b asks for an ATM or a TDM bearer.
func (b BAT) IsIP() bool {
	kind := b.Get(BNCCharacteristics)
	return len(kind) == 0 || kind[0] == 0 || kind[0] == ipRTP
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

// Param returns b as an application transport parameter. If it is too long for
// one message, [Message.Segment] spreads it over several.
func (b BAT) Param() Param {
	return transport{context: contextBAT, release: true, first: true, data: b.appendTo(make([]byte, 0, MaxSize))}.param()
}

func (b BAT) bytes() []byte { return b.appendTo(nil) }

func (b BAT) appendTo(value []byte) []byte {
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

var errBATOverrun = fmt.Errorf("bicc: the bearer data %w", ErrOverrun)

// BAT returns the message's bearer data, which aliases it. Data for other applications is passed over.
func (m *Message) BAT() (bat BAT, err error) {
	for _, p := range m.Params {
		if p.Code != ApplicationTransport {
			continue
		}
		t, err := parseTransport(p.Value)
		switch {
		case err != nil:
			return nil, err
		case t.context != contextBAT:
			continue
		case t.isSegment():
			return nil, ErrSegmented
		}
		elements, err := appendElements(make(BAT, 0, 8), t.data) // on the stack until their number is known
		if err != nil {
			return nil, err
		}
		bat = append(bat, elements...)
	}
	return bat, nil
}

func parseElements(data []byte) (BAT, error) { return appendElements(nil, data) }

func appendElements(bat BAT, data []byte) (BAT, error) {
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
