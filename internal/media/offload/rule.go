package offload

import (
	"net/netip"
	"os"
	"time"

	"github.com/cilium/ebpf"
)

// Config describes a [Table].
type Config struct {
	// RTP comes to the even ports from FirstPort to before LastPort, on each of Addrs.
	Addrs               []netip.Addr
	FirstPort, LastPort uint16
	DSCP                uint8
	// MaxPacket is the longest RTP packet to relay.
	MaxPacket int
	// Locker may be nil. The program then goes with the process.
	Locker Locker
	// Clock, if not nil, is an array whose first number stands in for the kernel's clock. It is for tests.
	Clock *ebpf.Map
}

// A Locker holds open files from one process to the next.
type Locker interface {
	// Files returns copies of what it holds, for the caller to close.
	Files() []*os.File
	// Put replaces what it holds with copies of these.
	Put([]*os.File) error
}

// Lease is how long a rule holds after it was last renewed. It is also how long a host waits for a new plugin.
const Lease = 30 * time.Second

// A Rule is what is done with the packets that come to one port.
type Rule struct {
	// Only the packets of SourceSSRC count, and only from Source.
	Source     Endpoint
	SourceSSRC uint32

	From, To        Endpoint
	SSRC            uint32
	TimestampOffset uint32
	ClockRate       uint32
	SequenceOffset  uint16
	// Formats ends at the first that is zero.
	Formats [8]Format
}

// A Format is a payload type that is relayed.
type Format struct {
	In, Out uint8
	// A payload of whole units that is not of Size would have to be cut, and so is
	// left to userspace. A Size of 0 takes any. Unit is at least 1.
	Size, Unit uint16
}

// An Endpoint is an address and port as they are in a packet. An IPv4 address is in the last four octets.
type Endpoint struct {
	addr [16]byte
	port [2]byte
	_    [2]byte
}

// EndpointOf converts an address and port.
func EndpointOf(ap netip.AddrPort) Endpoint {
	return Endpoint{addr: ap.Addr().As16(), port: [2]byte{byte(ap.Port() >> 8), byte(ap.Port())}}
}

// AddrPort converts it back.
func (e Endpoint) AddrPort() netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom16(e.addr).Unmap(), uint16(e.port[0])<<8|uint16(e.port[1]))
}

// Progress is how far a stream has come. Times are on the system's monotonic clock.
type Progress struct {
	// As it is received (RFC 3550 A.1 and A.8).
	Received, LostBefore  uint64
	Arrived, Jitter       time.Duration
	First, Highest, Count uint32
	SourceTimestamp       uint32

	// As it is sent. At is when Timestamp was, and Lasts is the length of a packet.
	Sent, Octets     uint64
	At               time.Duration
	Timestamp, Lasts uint32
	Sequence         uint16
	_                [6]byte
}
