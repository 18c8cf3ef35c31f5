// Package sctp opens one-to-one associations (RFC 9260) with the Linux kernel's
// SCTP, multi-homed and with timers that suit signalling.
//
// It makes the system calls of RFC 6458 itself. github.com/ishidawataru/sctp
// blocks a thread in every call and has neither contexts nor deadlines, which a
// non-blocking [os.File] gets from the runtime's poller for nothing.
package sctp

import (
	"errors"
	"net"
	"net/netip"
)

// Payload protocol identifiers.
const (
	PPIDM3UA = 3
	PPIDH248 = 7
	PPIDBICC = 8
)

// MaxMessage is the size of the largest message that can be read.
const MaxMessage = 64 << 10

var (
	// ErrUnsupported means that no SCTP socket can be opened on this machine.
	ErrUnsupported = errors.New("this kernel has no SCTP")
	// ErrTooLong means that one message was dropped. The association goes on.
	ErrTooLong = errors.New("sctp: the message is too long")
)

// A Conn is an association. One goroutine may read while others write. Read and
// Write treat it as a stream of bytes, on stream 0 with no PPID.
type Conn interface {
	net.Conn
	// ReadMessage returns the next message, which the caller may keep.
	ReadMessage() (data []byte, stream uint16, ppid uint32, err error)
	WriteMessage(data []byte, stream uint16, ppid uint32) error
	// Streams is how many streams there are towards the peer.
	Streams() uint16
}

// An Addr is one address of an endpoint.
type Addr netip.AddrPort

// Network implements [net.Addr].
func (Addr) Network() string { return "sctp" }

// AddrPort returns a as a plain value.
func (a Addr) AddrPort() netip.AddrPort { return netip.AddrPort(a) }

func (a Addr) String() string { return a.AddrPort().String() }
