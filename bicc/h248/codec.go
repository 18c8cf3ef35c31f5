package h248

import (
	"bytes"
	"fmt"
	"sync"
)

// MaxSize is the longest message that is read or written, in octets: the most that TPKT can frame.
const MaxSize = 65531

// The other limits of Parse.
const (
	maxDepth  = 32 // levels of nesting
	maxFaults = 16 // bad transactions, after which the rest of a message is not read
)

// Encoding is a way to write a message.
type Encoding uint8

// The encodings.
const (
	Text    Encoding = iota // H.248.1 Annex B, with long tokens and indented
	Compact                 // Annex B, with short tokens
	BER                     // Annex A
)

var encodingNames = []string{"text", "compact", "ber"}

// String returns "text", "compact" or "ber".
func (e Encoding) String() string {
	if e > BER {
		return fmt.Sprintf("Encoding(%d)", uint8(e))
	}
	return encodingNames[e]
}

// MarshalText returns what String does.
func (e Encoding) MarshalText() ([]byte, error) { return []byte(e.String()), nil }

// UnmarshalText reads "text", "compact" or "ber".
func (e *Encoding) UnmarshalText(b []byte) error {
	for i, name := range encodingNames {
		if bytes.EqualFold(b, []byte(name)) {
			*e = Encoding(i)
			return nil
		}
	}
	return fmt.Errorf("h248: encoding %q is not text, compact or ber", b)
}

// Detect tells the encoding of a message from how it starts.
func Detect(b []byte) Encoding {
	if len(b) > 0 && b[0] == tagSequence {
		return BER
	}
	if b = bytes.TrimLeft(b, " \t\r\n"); bytes.HasPrefix(b, []byte("!")) || bytes.HasPrefix(b, []byte("AU=")) {
		return Compact
	}
	return Text
}

// Parse reads a message in any encoding, and keeps no reference to b.
// The parts of the result share memory: one that is kept may keep the others.
// A message may nest 32 levels deep, and is read no further than its 16th bad transaction.
//
// The error is always a *ParseError. If the header could be read, the Message is returned
// with it and holds the good transactions. A version above 2 is a fault with CodeVersion.
func Parse(b []byte) (*Message, error) {
	if Detect(b) == BER {
		return parseBER(b)
	}
	return parseText(b)
}

type draft [4096]byte

// drafts lends room to write in, so that the caller's buffer grows once at most.
var drafts = sync.Pool{New: func() any { return new(draft) }}

// Append appends the message to b. If it breaks the syntax, or holds something that its
// version or the encoding cannot say, b is returned as it was, with an error.
// For one longer than MaxSize that is an *Error with CodeReplyTooLarge.
func (m *Message) Append(b []byte, e Encoding) ([]byte, error) {
	err := m.validate()
	if err != nil {
		return b, err
	}
	room := drafts.Get().(*draft)
	defer drafts.Put(room)
	var out []byte
	switch e {
	case Text, Compact:
		w := textWriter{checker: checker{version: m.Version}, b: room[:0], compact: e == Compact}
		w.message(m)
		out, err = w.b, w.err
	case BER:
		w := berWriter{checker: checker{version: m.Version}, b: room[:0]}
		w.message(m)
		out, err = w.b, w.err
	default:
		err = fmt.Errorf("h248: %v is unknown", e)
	}
	if size := len(out); err == nil && size > MaxSize {
		err = Errorf(CodeReplyTooLarge, "the message takes %d octets, and the limit is %d", size, MaxSize)
	}
	if err != nil {
		return b, err
	}
	return append(b, out...), nil
}
