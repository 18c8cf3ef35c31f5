package h248link

import (
	"bytes"

	"github.com/tandemgw/tandem/bicc/h248"
)

// firstTransaction reads no more of a message than the kind and id of its first
// transaction. It returns zeros if it cannot find them.
func firstTransaction(message []byte) (h248.TransactionKind, h248.TransactionID) {
	if h248.Detect(message) == h248.BER {
		return firstInBER(message)
	}
	var kind h248.TransactionKind
	words := 0
	for word := range bytes.FieldsFuncSeq(message, func(r rune) bool { return r <= ' ' || r == '=' || r == '{' }) {
		if kind != 0 && '0' <= word[0] && word[0] <= '9' { // or else that was the sender's name
			var id h248.TransactionID
			for ; len(word) > 0 && '0' <= word[0] && word[0] <= '9'; word = word[1:] {
				id = id*10 + h248.TransactionID(word[0]-'0')
			}
			return kind, id
		}
		const most = 32 // the header, and room for a comment
		if words++; words > most {
			break
		}
		kind = 0
		for _, t := range transactionTokens {
			if len(word) == len(t.token) && bytes.EqualFold(word, []byte(t.token)) {
				kind = t.kind
			}
		}
	}
	return 0, 0
}

var transactionTokens = []struct {
	token string
	kind  h248.TransactionKind
}{
	{"T", h248.Request}, {"Transaction", h248.Request}, {"P", h248.Reply}, {"Reply", h248.Reply},
	{"PN", h248.Pending}, {"Pending", h248.Pending}, {"K", h248.Ack}, {"TransactionResponseAck", h248.Ack},
}

// firstInBER follows H.248.1 Annex A:
//
//	MegacoMessage { mess [1] { messageBody [2] { transactions [1] { request [0] to ack [3] { id [0]
func firstInBER(b []byte) (h248.TransactionKind, h248.TransactionID) {
	const sequence, primitive, constructed = 0x30, 0x80, 0xa0
	for _, tag := range []byte{sequence, constructed + 1, constructed + 2, constructed + 1} {
		b = enter(b, tag)
	}
	if len(b) == 0 || b[0] < constructed || b[0] > constructed+3 {
		return 0, 0
	}
	kind := h248.Request + h248.TransactionKind(b[0]-constructed)
	if b = enter(b, b[0]); kind == h248.Ack {
		b = enter(b, sequence)
	}
	var id h248.TransactionID
	for _, octet := range enter(b, primitive) {
		id = id<<8 | h248.TransactionID(octet)
	}
	return kind, id
}

// enter returns the contents of the first element with that tag. One of indefinite length runs to the end.
func enter(b []byte, tag byte) []byte {
	const long = 0x80
	for len(b) >= 2 {
		found, length, rest := b[0] == tag, int(b[1]), b[2:]
		switch octets := length - long; {
		case octets == 0:
			length = len(rest)
		case octets > min(len(rest), 3):
			return nil
		case octets > 0:
			length = 0
			for _, octet := range rest[:octets] {
				length = length<<8 | int(octet)
			}
			rest = rest[octets:]
		}
		if length = min(length, len(rest)); found {
			return rest[:length]
		}
		b = rest[length:]
	}
	return nil
}
