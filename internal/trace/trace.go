// Package trace holds the signalling that the transports send and receive. A
// [Tap] streams all of it to whoever is reading, and an [Archive] keeps that of
// recent calls and of lines. Nothing leaves either with its secrets unmasked.
package trace

import (
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// A Protocol is the outermost protocol of a traced message.
type Protocol string

// The protocols that are traced.
const (
	SIP  Protocol = "sip"
	NCS  Protocol = "ncs"
	M3UA Protocol = "m3ua"
	// BICC is BICC directly on SCTP.
	BICC Protocol = "bicc"
	// H248 is H.248 on UDP, TCP or SCTP, with no TPKT header.
	H248 Protocol = "h248"
)

// A Record is one message as it was on the wire.
type Record struct {
	Time     time.Time      `json:"time"`
	Protocol Protocol       `json:"protocol"`
	Sent     bool           `json:"sent"`
	Local    netip.AddrPort `json:"local"`
	Remote   netip.AddrPort `json:"remote"`
	Data     []byte         `json:"data"`
}

// backlog is how far a reader may fall behind before it is cut off.
const backlog = 4096

// A Tap hands records to its readers, and costs one atomic load while it has
// none. The zero Tap is ready.
type Tap struct {
	// Archive is where the transports keep messages. It may be nil.
	Archive *Archive

	on      atomic.Bool
	mu      sync.Mutex
	readers []chan Record
}

// On reports whether anyone is reading.
func (t *Tap) On() bool { return t.on.Load() }

// Report passes a copy of r to every reader, with secrets masked. It never waits.
func (t *Tap) Report(r Record) {
	if !t.On() {
		return
	}
	if r.Time.IsZero() {
		r.Time = time.Now()
	}
	r = r.Masked()
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, reader := range slices.Clone(t.readers) {
		select {
		case reader <- r:
		default:
			t.remove(reader) // an end is honest; a gap would mislead
		}
	}
}

// Read returns the records reported from now on. The channel closes when stop
// is called or the reader falls too far behind.
func (t *Tap) Read() (records <-chan Record, stop func()) {
	reader := make(chan Record, backlog)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.readers = append(t.readers, reader)
	t.on.Store(true)
	return reader, func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.remove(reader)
	}
}

func (t *Tap) remove(reader chan Record) {
	if i := slices.Index(t.readers, reader); i >= 0 {
		t.readers = slices.Delete(t.readers, i, i+1)
		close(reader)
		t.on.Store(len(t.readers) > 0)
	}
}
