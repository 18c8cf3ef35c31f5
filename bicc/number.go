package bicc

import (
	"fmt"
	"strings"
)

// A Nature says how much of a number is given.
type Nature uint8

// The natures of address.
const (
	Subscriber    Nature = 1
	UnknownNature Nature = 2
	National      Nature = 3
	International Nature = 4
)

// A Presentation says whether a party's number may be shown.
type Presentation uint8

// The presentations.
const (
	Allowed      Presentation = 0
	Restricted   Presentation = 1
	NotAvailable Presentation = 2
)

// A Number is the value of a called, calling, connected, location, redirecting or original called number:
//
//	odd (1) nature (7) | flag (1) plan (3) presentation (2) screening (2) | digits, the first in the low half
type Number struct {
	Nature Nature
	// Digits are 0 to 9, and B and C for the codes 11 and 12.
	Digits       string
	Presentation Presentation // not in a called number
	// Complete says that a called or a subsequent number ends with the end-of-number signal, ST.
	Complete bool
}

const (
	digitCodes      = "0123456789ABCDEF"
	endOfNumber     = 0x0f
	oddDigits       = 0x80
	planE164        = 0x10
	innNotAllowed   = 0x80
	networkProvided = 0x03
)

// ParseNumber reads a number.
func ParseNumber(value []byte) (Number, error) {
	if len(value) < 2 {
		return Number{}, fmt.Errorf("bicc: the number %w", ErrOverrun)
	}
	n := parseDigits(value[0], value[2:])
	n.Nature, n.Presentation = Nature(value[0]&^oddDigits), Presentation(value[1]>>2&3)
	if n.Presentation > NotAvailable { // restricted by the network
		n.Presentation = Restricted
	}
	return n, nil
}

func parseDigits(first byte, pairs []byte) Number {
	var digits []byte
	for _, pair := range pairs {
		digits = append(digits, digitCodes[pair&0x0f], digitCodes[pair>>4])
	}
	if first&oddDigits != 0 && len(digits) > 0 {
		digits = digits[:len(digits)-1]
	}
	before, _, complete := strings.Cut(string(digits), digitCodes[endOfNumber:]) // some peers pad any number with it
	return Number{Digits: before, Complete: complete}
}

// SubsequentNumber returns the digits of a SAM.
func (m *Message) SubsequentNumber() Number {
	if value := m.Get(SubsequentNumber); len(value) > 0 {
		return parseDigits(value[0], value[1:])
	}
	return Number{}
}

// AdditionalCallingNumber returns the generic number that the caller has given as their own, if there is one.
func (m *Message) AdditionalCallingNumber() (Number, bool) {
	const qualifier = 6
	for _, p := range m.Params {
		if p.Code == GenericNumber && len(p.Value) > 0 && p.Value[0] == qualifier {
			n, err := ParseNumber(p.Value[1:])
			return n, err == nil
		}
	}
	return Number{}, false
}

// Param returns n as the parameter with that code, in the E.164 plan. It fails if Digits holds anything but digits.
func (n Number) Param(code ParamCode) (Param, error) {
	value := []byte{byte(n.Nature) &^ oddDigits, planE164 | byte(n.Presentation&3)<<2}
	switch code {
	case CalledNumber:
		value[1] = innNotAllowed | planE164
	case SubsequentNumber:
		value = []byte{0}
	case CallingNumber, LocationNumber, ConnectedNumber:
		value[1] |= networkProvided
	default:
	}
	if strings.Trim(n.Digits, digitCodes[:endOfNumber]) != "" {
		return Param{}, fmt.Errorf("bicc: the number %q holds more than digits", n.Digits)
	}
	if n.Complete {
		n.Digits += digitCodes[endOfNumber:]
	}
	for i := range len(n.Digits) {
		digit := strings.IndexByte(digitCodes, n.Digits[i])
		if i%2 == 0 {
			value = append(value, byte(digit))
		} else {
			value[len(value)-1] |= byte(digit) << 4
		}
	}
	if len(n.Digits)%2 == 1 {
		value[0] |= oddDigits
	}
	return Param{code, value}, nil
}
