package media

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/tandemgw/tandem/internal/media/dtmf"
)

// A Termination is one local port and the peer that it talks to.
type Termination struct {
	worker atomic.Pointer[worker] // its lock guards the rest
	ports  portPair
	closed bool

	context  *Context
	ignores  []*Termination
	speakers []*Termination
	rules    []rule // one for each listener
	detects  bool   // a listener wants its digits out of band

	stream       Stream
	voice, event Format // what it is sent; Codec is "" for none
	rtp, rtcp    peer
	crypto       crypto
	web          *webSession
	nb           *nbSession

	in       receiver
	decoder  *decoder
	detector *dtmf.Detector // nil until its audio is searched for keys
	pressed  presses
	backlog  *backlog // nil unless a listener mixes it with others

	out     sequencer
	encoder *encoder
	player  player
	digits  digitQueue
	reports reporter
	loop    loopGuard

	// What the kernel has of its peer's audio, and of the audio for its peer.
	speaking, hearing *kernelStream
	kernelRoom        kernelStream // so that speaking costs no allocation
}

// A Stream is what was negotiated with a termination's peer.
type Stream struct {
	// Remote is where the peer receives. Only packets from its IP address count,
	// and only from the first port that sends a valid one.
	Remote netip.AddrPort
	// RTCP is where it takes RTCP. The default is the next port; Remote itself multiplexes it (RFC 5761).
	RTCP netip.AddrPort
	// Latch, if it is valid, is an address that a peer behind NAT may send from
	// instead. The first valid packet from there redirects the stream to its source.
	Latch netip.Addr

	// Receive lists the formats that the peer may send, and Send those that it
	// takes, best first. An empty list stops that direction.
	Receive, Send []Format
	// Ptime is the packet time that the peer wants. With 0, packets keep the length that they came with.
	Ptime time.Duration
	// Loopback sends the peer its own audio, and cuts it off from the context.
	Loopback bool

	// SignalDigits keeps keys out of the peer's audio when it takes no telephone events.
	SignalDigits bool
	// OnDigit gets each key from this peer that a listener can be told of only by
	// signalling. It is called from one of the engine's goroutines, and must not block.
	OnDigit func(Digit)

	// SRTP, if not nil, protects RTP and RTCP.
	SRTP *SRTP
	// NbUP, if not nil, frames the audio for a mobile switch. Send and Receive are then one and the same format.
	NbUP *NbUP
	// UDPTL makes the stream T.38 fax, which is passed on untouched to another such termination.
	UDPTL bool
}

// lock returns the termination's worker, locked.
func (t *Termination) lock() *worker {
	for {
		w := t.worker.Load()
		if w.mu.Lock(); t.worker.Load() == w {
			return w
		}
		w.mu.Unlock()
	}
}

// Local returns the address to give the peer.
func (t *Termination) Local() netip.AddrPort { return t.ports.local }

// Configure replaces what was negotiated, and lets the peer send from a new
// port. If it fails, nothing has changed.
func (t *Termination) Configure(s Stream) error {
	w := t.lock()
	defer w.unlock()
	if t.web == nil && s.Remote.IsValid() && s.Remote.Addr().Is4() != t.Local().Addr().Is4() {
		return fmt.Errorf("media: %s cannot be reached from %s", s.Remote.Addr(), t.Local().Addr())
	}
	nb, badFraming := t.nb.next(&s)
	keys, badKeys := t.crypto.next(s.SRTP)
	if err := errors.Join(badFraming, badKeys); err != nil {
		return fmt.Errorf("media: %w", err)
	}
	s.Receive, s.Send = append(t.stream.Receive[:0], s.Receive...), append(t.stream.Send[:0], s.Send...)
	t.stream, t.crypto, t.nb = s, keys, nb
	t.rtp = t.rtp.next(s.Remote, s.Latch)
	t.rtcp = t.rtcp.next(cmp.Or(s.RTCP, netip.AddrPortFrom(s.Remote.Addr(), s.Remote.Port()+1)), s.Latch)
	t.voice, _ = find(s.Send, func(f Format) bool { return f.Codec.IsVoice() })
	t.event, _ = find(s.Send, func(f Format) bool { return f.Codec == TelephoneEvent && f.clockRate() == t.voice.clockRate() })
	t.decoder, t.encoder = nil, nil
	if t.context != nil {
		t.context.connect()
	}
	if nb != nil {
		w.activate(t)
	}
	return nil
}

// Subtract closes the termination and frees its ports. A second call does nothing.
func (t *Termination) Subtract() {
	w := t.lock()
	defer w.unlock()
	t.close()
}

func (t *Termination) close() {
	if t.closed {
		return
	}
	t.sayGoodbye()
	t.closed = true
	t.leave()
	t.ports.close()
	if t.web != nil {
		go t.web.close() // it waits for goroutines that may be waiting for the lock
	}
}

// tick does what is due every 10 ms, and reports whether there will be more.
func (t *Termination) tick(w *worker) bool {
	busy := t.nb.tick(t, w)
	busy = t.pressed.expire(t, w) || busy
	busy = t.decoder.expire(t, w) || busy
	switch {
	case t.digits.tick(t, w):
	case t.player.tick(t, w):
	case t.mixes():
		t.mix(w)
	default:
		return busy || t.backlog != nil
	}
	return true
}

// occupied reports whether the peer is being sent something, or nothing, in place of the context's audio.
func (t *Termination) occupied() bool {
	return t.player.sound != nil || len(t.digits.queue) > 0 || t.isLooping()
}
