package bctp

import (
	"bytes"
	"errors"
	"testing"
)

func FuzzUnwrap(f *testing.F) {
	for _, seed := range []string{"\x20\x20v=0", "\x21\x21v=0", "\x20\x21v=0", "\x61\x20", "\x20"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, pdu []byte) {
		if message, reply, err := Unwrap(Wrap(pdu)); !bytes.Equal(message, pdu) || reply != nil || err != nil {
			t.Errorf("% x came back as % x, % x, %v", pdu, message, reply, err)
		}
		message, reply, err := Unwrap(pdu)
		if err == nil && (reply != nil || !bytes.Equal(message, pdu[headerSize:])) || err != nil && message != nil {
			t.Errorf("% x gave % x, % x, %v", pdu, message, reply, err)
		}
		if _, again, err := Unwrap(reply); reply != nil && (again != nil || !errors.Is(err, ErrPeer)) {
			t.Errorf("the error report % x drew % x, %v", reply, again, err)
		}
	})
}
