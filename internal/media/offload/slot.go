//go:build linux

package offload

import (
	"net/netip"
	"runtime"
	"sync/atomic"
	"time"
	"unsafe"
)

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
