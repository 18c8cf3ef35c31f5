package h248

import (
	"cmp"
	"fmt"
	"strings"
)

// Error is the Error descriptor.
type Error struct {
	Code Code
	// Text is optional. So that an error can always be sent, a double quote in it
	// is written as a single one, and anything but printable ASCII as "?".
	Text string
}

// Errorf returns an Error with a formatted text.
func Errorf(code Code, format string, args ...any) *Error {
	return &Error{Code: code, Text: fmt.Sprintf(format, args...)}
}

func (e *Error) Error() string {
	return strings.TrimSpace(fmt.Sprintf("h248: error %d %s", e.Code, printable(cmp.Or(e.Text, e.Code.Text()))))
}

// printable makes s fit a quoted string.
func printable(s string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case r == '"':
			return '\''
		case r < ' ' || r > '~':
			return '?'
		}
		return r
	}, s)
}

// ParseError is what Parse could not read.
type ParseError struct {
	Version int     // zero if it could not be read
	MID     MID     // empty if it could not be read
	Faults  []Fault // at least one
}

// Fault is one unreadable transaction, or a fault of the message as a whole.
type Fault struct {
	// Kind is zero unless both the kind and the id of the transaction could be read.
	// A Request is answered by a reply with that ID; a zero Kind by a message that holds an Error.
	Kind   TransactionKind
	ID     TransactionID
	Offset int // in octets from the start of the message
	Error  *Error
}

func (e *ParseError) Error() string {
	if len(e.Faults) == 0 {
		return "h248: unreadable message"
	}
	return fmt.Sprintf("%v, at octet %d", e.Faults[0].Error, e.Faults[0].Offset)
}

// Unwrap returns the *Error of each fault.
func (e *ParseError) Unwrap() []error {
	errs := make([]error, len(e.Faults))
	for i, f := range e.Faults {
		errs[i] = f.Error
	}
	return errs
}
