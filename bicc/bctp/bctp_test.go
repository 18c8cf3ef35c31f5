package bctp

import (
	"errors"
	"testing"
)

func TestWrap(t *testing.T) {
	if pdu := Wrap([]byte("v=0")); string(pdu) != "\x20\x20v=0" {
		t.Errorf("Wrap = % x", pdu)
	}
	if err := CheckLength(Wrap(make([]byte, MaxPDU-2))); err != nil {
		t.Errorf("the longest message gave %v", err)
	}
	if err := CheckLength(Wrap(make([]byte, MaxPDU-1))); !errors.Is(err, ErrLong) {
		t.Errorf("one octet more gave %v", err)
	}
}

func TestUnwrap(t *testing.T) {
	for _, tc := range []struct {
		pdu, message, reply string
		err                 error
	}{
		{"\x20\x20v=0", "v=0", "", nil},
		{"\x20", "", "", ErrShort},
		{"\x21\x21v=0", "", "\x60\x21", ErrVersion},
		{"\x20\x21v=0", "", "\x20\x61", ErrProtocol},
		{"\x61\x20", "", "", ErrPeer},
		{"\x20\x61", "", "", ErrPeer},
	} {
		message, reply, err := Unwrap([]byte(tc.pdu))
		if string(message) != tc.message || string(reply) != tc.reply || !errors.Is(err, tc.err) {
			t.Errorf("Unwrap(% x) = %q, % x, %v", tc.pdu, message, reply, err)
		}
	}
}
