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

// A Number is the value of a called, calling, redirecting or original called number:
//
//	odd (1) nature (7) | flag (1) plan (3) presentation (2) screening (2) | digits, the first in the low half
type Number struct {
	Nature Nature
	// Digits are 0 to 9, and B and C for the codes 11 and 12.
	Digits       string
	Presentation Presentation // not in a called number
}

const (
	digitCodes      = "0123456789ABCDEF"
	oddDigits       = 0x80
	planE164        = 0x10
	innNotAllowed   = 0x80
	networkProvided = 0x03
)

// ParseNumber reads a number. The end-of-number signal is dropped.
func ParseNumber(value []byte) (Number, error) {
	if len(value) < 2 {
		return Number{}, fmt.Errorf("bicc: the number %w", ErrOverrun)
	}
	var digits []byte
	for _, pair := range value[2:] {
		digits = append(digits, digitCodes[pair&0x0f], digitCodes[pair>>4])
	}
	if value[0]&oddDigits != 0 && len(digits) > 0 {
		digits = digits[:len(digits)-1]
	}
	return Number{
		Nature:       Nature(value[0] &^ oddDigits),
		Digits:       strings.TrimRight(string(digits), "F"), // some peers pad any number with it
		Presentation: Presentation(value[1] >> 2 & 3),
	}, nil
}

// Param returns n as the parameter with that code, in the E.164 plan.
func (n Number) Param(code ParamCode) (Param, error) {
	value := []byte{byte(n.Nature) &^ oddDigits, planE164 | byte(n.Presentation&3)<<2}
	switch code {
	case CalledNumber:
		value[1] = innNotAllowed | planE164
	case CallingNumber, LocationNumber:
		value[1] |= networkProvided
	default:
	}
	for i := range len(n.Digits) {
		digit := strings.IndexByte(digitCodes, n.Digits[i])
		if digit < 0 {
			return Param{}, fmt.Errorf("bicc: the number %q holds more than digits", n.Digits)
		}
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
