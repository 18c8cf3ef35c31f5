//go:build linux

package offload

import (
	"net/netip"
	"runtime"
	"sync/atomic"
	"time"
	"unsafe"
)

// Lease is how long a rule holds after it was last renewed. A host gives up its calls after as long.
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

// The modes of a slot. They keep a stream in order while it changes hands.
const (
	// off is userspace's.
	off = iota
	// offered is the kernel's from the packet that comes next in sequence. Any other may have overtaken some that wait at the socket.
	offered
	// running is the kernel's.
	running
	// paused has left a packet to userspace, so those after it go the same way.
	paused

	// busy is added while the program is at work in the slot.
	busy = 4
)

// A slot is one port's part of the memory that the program and userspace share.
// Userspace writes only while it is off, except to expires. A change here needs a new [layoutVersion].
type slot struct {
	state    uint32
	tick     uint32 // the nanoseconds in a tick of the RTP clock, shifted by tickShift
	expires  int64
	progress Progress
	path     path
	rule     Rule
}

const (
	layoutVersion = 1
	tickShift     = 8
)

// The kernel sets slots a multiple of 8 octets apart, even where Go would not.
var _ = [1]int{}[unsafe.Sizeof(slot{})%8]

// A Slot is the kernel's rule for one port. It is for one goroutine at a time.
type Slot struct {
	*slot
	routes *routes
	local  netip.Addr
}

// Start offers the kernel a stream. It reports false if the routes do not allow that, or are not known yet.
func (s Slot) Start(r *Rule, p *Progress, now time.Duration) bool {
	way, _ := s.routes.path(s.local, r)
	if way == (path{}) {
		return false
	}
	s.Stop()
	s.rule, s.progress, s.path, s.tick = *r, *p, way, uint32(time.Second<<tickShift/time.Duration(r.ClockRate))
	atomic.StoreInt64(&s.expires, int64(now+Lease))
	s.become(offered)
	return true
}

// Stop takes the stream back. When it returns, the kernel has numbered its last packet.
func (s Slot) Stop() { s.become(off) }

// Renew extends the lease. It reports false if the routes have changed.
func (s Slot) Renew(now time.Duration) bool {
	atomic.StoreInt64(&s.expires, int64(now+Lease))
	way, known := s.routes.path(s.local, &s.rule)
	return !known || way == s.path
}

// Running reports whether the kernel has relayed the stream's last packet.
func (s Slot) Running() bool { return atomic.LoadUint32(&s.state)&^busy == running }

// Rule returns what the slot was started with.
func (s Slot) Rule() Rule { return s.rule }

// Progress reads the figures between two packets, and holds up none.
func (s Slot) Progress() Progress {
	for {
		p := s.progress
		if state := s.idle(); atomic.CompareAndSwapUint32(&s.state, state, state) && p == s.progress {
			return p
		}
	}
}

func (s *slot) become(mode uint32) {
	for !atomic.CompareAndSwapUint32(&s.state, s.idle(), mode) {
	}
}

// idle waits for the program, which never sleeps, to leave the slot.
func (s *slot) idle() (state uint32) {
	for {
		if state = atomic.LoadUint32(&s.state); state&busy == 0 {
			return state
		}
		runtime.Gosched()
	}
}
