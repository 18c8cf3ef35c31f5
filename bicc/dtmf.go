package bicc

import (
	"encoding/binary"
	"math"
	"strings"
	"time"
)

// signalKeys are the keys in the order of their signal types.
const signalKeys = "0123456789*#ABCD"

// DTMF returns the bearer data that has a key, one of 0123456789*#ABCD, played for that long.
// A node that cannot play it goes on with the call. For any other key it returns nil.
func DTMF(key byte, d time.Duration) BAT {
	kind := strings.IndexByte(signalKeys, key)
	if kind < 0 {
		return nil
	}
	milliseconds := binary.LittleEndian.AppendUint16(nil, uint16(min(max(d.Milliseconds(), 0), math.MaxUint16)))
	signal := BAT{
		{SignalType, discardAndNotify, []byte{byte(kind)}},
		{Duration, discardAndNotify, milliseconds},
	}
	return BAT{{ActionIndicator, discardAndNotify, []byte{byte(StartSignal)}}, {Signal, discardAndNotify, signal.bytes()}}
}

// DTMF returns the key that b starts, and for how long if it says.
func (b BAT) DTMF() (key byte, d time.Duration, ok bool) {
	signal, _ := parseElements(b.Get(Signal))
	kind := signal.Get(SignalType)
	if action := b.Action(); action != StartSignal && action != StartSignalNotify || len(kind) == 0 || int(kind[0]) >= len(signalKeys) {
		return 0, 0, false
	}
	if milliseconds := signal.Get(Duration); len(milliseconds) == 2 {
		d = time.Duration(binary.LittleEndian.Uint16(milliseconds)) * time.Millisecond
	}
	return signalKeys[kind[0]], d, true
}
