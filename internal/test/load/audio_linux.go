package load

import (
	"encoding/binary"
	"errors"
	"math"
	"net/netip"
	"runtime"
	"slices"
	"sync"
	"time"
	"unsafe"

	"github.com/zaf/g711"
	"golang.org/x/sys/unix"

	"github.com/tandemgw/tandem/internal/handset"
)

const (
	socketBuffer = 32 << 20
	// Each stream sends in one of the ticks of a packet's time.
	tick           = time.Millisecond
	ticksPerPacket = 20

	// A packet is a header, whole cycles of a tone, and in the signs of its last samples the
	// time at which it was sent. Both laws have the sign in the top bit, so that outlives transcoding.
	headerSize   = 12
	toneSamples  = 80
	stampSamples = 32
	packetSize   = headerSize + 160

	batch = 64
)

// Audio is both ends of many calls' RTP, on one thread and two sockets. The near end talks
// to the ports that it is given. The far end says back, to each port that it hears from,
// the tone that it first heard from there. It is safe for concurrent use.
type Audio struct {
	mu        sync.Mutex
	near, far end
	count     Count
	stopped   chan struct{}
	// missing is the packets sent less those received, since the audio last settled.
	missing          int
	paused, stopping bool
}

// A Count is what has happened since the last.
type Count struct {
	Sent, Received int
	// Breaks counts the packets that did not follow on from the last, in SSRC, sequence and timestamp.
	Breaks int
	// LongestSilence is the longest that any stream was not heard.
	LongestSilence time.Duration
	delays         []time.Duration
}

// Delay returns the time from sending to arriving that a share of the packets kept within.
func (c Count) Delay(share float64) time.Duration { return Quantile(c.delays, share) }

// Quantile sorts the values, and returns the one that has that share of them below it.
func Quantile[T ~int64 | ~float64](values []T, share float64) T {
	if len(values) == 0 {
		return 0
	}
	slices.Sort(values)
	return values[int(share*float64(len(values)-1))]
}

type end struct {
	socket  int
	local   netip.AddrPort
	streams []*stream
	byPort  map[uint16]*stream
}

type stream struct {
	to     unix.RawSockaddrInet4
	packet [packetSize]byte
	heard  [headerSize + toneSamples]byte
	at     time.Duration // when it was last heard
}

// NewAudio opens the two ends on an IPv4 address, in the calling thread's network namespace.
func NewAudio(addr netip.Addr) (*Audio, error) {
	a := &Audio{stopped: make(chan struct{})}
	if err := errors.Join(a.near.open(addr), a.far.open(addr)); err != nil {
		return nil, err
	}
	go a.run()
	return a, nil
}

func (e *end) open(addr netip.Addr) (err error) {
	if e.socket, err = unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0); err != nil {
		return err
	}
	if unix.SetsockoptInt(e.socket, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBuffer) != nil {
		_ = unix.SetsockoptInt(e.socket, unix.SOL_SOCKET, unix.SO_RCVBUF, socketBuffer)
	}
	err = errors.Join(unix.SetsockoptInt(e.socket, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1), unix.Bind(e.socket, &unix.SockaddrInet4{Addr: addr.As4()}))
	bound, _ := unix.Getsockname(e.socket)
	if bound, ok := bound.(*unix.SockaddrInet4); ok {
		e.local, e.byPort = netip.AddrPortFrom(addr, uint16(bound.Port)), map[uint16]*stream{}
	}
	return err
}

// Near returns the address for callers' descriptions.
func (a *Audio) Near() netip.AddrPort { return a.near.local }

// Far returns the address for called parties' descriptions.
func (a *Audio) Far() netip.AddrPort { return a.far.local }

// Close stops the audio.
func (a *Audio) Close() {
	a.mu.Lock()
	a.stopping = true
	a.mu.Unlock()
	<-a.stopped
	_, _ = unix.Close(a.near.socket), unix.Close(a.far.socket)
}

// pitch is the tone of the near end's nth stream.
func pitch(n int) float64 { return float64(400 + 100*(n%29)) }

// Talk starts a stream from the near end.
func (a *Audio) Talk(to netip.AddrPort, law Law) {
	a.mu.Lock()
	defer a.mu.Unlock()
	s, encode := a.near.add(to.Addr().As4(), to.Port()), g711.EncodeUlawFrame
	if s.packet[1] = byte(law); law == PCMA {
		encode = g711.EncodeAlawFrame
	}
	for i := range s.packet[headerSize:] {
		s.packet[headerSize+i] = encode(int16(8000 * math.Sin(0.3+2*math.Pi*pitch(len(a.near.streams)-1)*float64(i)/8000)))
	}
}

// Bypass starts a stream from the near end straight to the far, and one back.
func (a *Audio) Bypass() {
	a.Talk(a.Far(), PCMU)
	a.mu.Lock()
	defer a.mu.Unlock()
	a.far.add(a.Near().Addr().As4(), a.Near().Port())
}

func (e *end) add(addr [4]byte, port uint16) *stream {
	s := &stream{to: unix.RawSockaddrInet4{Family: unix.AF_INET, Port: swap(port), Addr: addr}}
	s.packet[0] = 0x80
	binary.BigEndian.PutUint32(s.packet[8:], uint32(e.local.Port())<<16|uint32(port))
	e.streams, e.byPort[port] = append(e.streams, s), s
	return s
}

// swap turns a port between the host's byte order and the network's.
func swap(port uint16) uint16 {
	return binary.NativeEndian.Uint16([]byte{byte(port >> 8), byte(port)})
}

// Settle stops talking until all that is on its way has come, and returns how many packets have been lost since it last did.
func (a *Audio) Settle() (lost int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for a.paused, lost = true, -1; a.missing != lost && a.missing != 0; {
		lost = a.missing
		a.mu.Unlock()
		time.Sleep(5 * ticksPerPacket * tick)
		a.mu.Lock()
	}
	lost, a.missing, a.paused = a.missing, 0, false
	return lost
}

// Hush ends every stream, and returns when the last packets have arrived.
func (a *Audio) Hush() {
	a.mu.Lock()
	a.near.streams, a.far.streams = nil, nil
	a.mu.Unlock()
	time.Sleep(10 * ticksPerPacket * tick)
	a.mu.Lock()
	defer a.mu.Unlock()
	clear(a.near.byPort)
	clear(a.far.byPort)
	a.far.streams, a.missing = nil, 0
}

// Heard counts the calls in which, within the last 200 ms, the near end has heard its own tone and the far end a tone too.
func (a *Audio) Heard() int {
	a.mu.Lock()
	defer a.mu.Unlock()
	near, far := 0, 0
	for n, s := range a.near.streams {
		if s.hears(pitch(n)) {
			near++
		}
	}
	for _, s := range a.far.streams {
		if s.isFresh() && slices.Equal(s.heard[headerSize:], s.packet[headerSize:len(s.heard)]) {
			far++
		}
	}
	return min(near, far)
}

func wallClock() time.Duration { return time.Duration(time.Now().UnixNano()) }

func (s *stream) isFresh() bool { return wallClock()-s.at < 10*ticksPerPacket*tick }

func (s *stream) hears(hertz float64) bool {
	decode, samples := g711.DecodeUlawFrame, make([]int16, toneSamples)
	if Law(s.packet[1]) == PCMA {
		decode = g711.DecodeAlawFrame
	}
	for i := range samples {
		samples[i] = decode(s.heard[headerSize+i])
	}
	return s.isFresh() && handset.IsTone(samples, hertz)
}

// Count returns the figures, and starts them again.
func (a *Audio) Count() Count {
	a.mu.Lock()
	defer a.mu.Unlock()
	c, now := a.count, wallClock()
	for _, s := range slices.Concat(a.near.streams, a.far.streams) {
		if s.at != 0 {
			c.LongestSilence = max(c.LongestSilence, now-s.at)
		}
	}
	a.count = Count{delays: make([]time.Duration, 0, cap(c.delays))}
	return c
}

// run polls, so that a relay is charged nothing for waking it.
func (a *Audio) run() {
	runtime.LockOSThread()
	defer close(a.stopped)
	in := newInbox()
	for n, due := 0, time.Now(); ; n++ {
		if due = due.Add(tick); time.Since(due) > ticksPerPacket*tick {
			due = time.Now() // a stall is not made up in one burst
		}
		pause := unix.NsecToTimespec(int64(time.Until(due)))
		_ = unix.Nanosleep(&pause, nil)
		a.mu.Lock()
		for _, e := range []*end{&a.near, &a.far} {
			for i := n % ticksPerPacket; i < len(e.streams) && !a.paused; i += ticksPerPacket {
				a.send(e, e.streams[i])
			}
			for a.receive(e, in) == batch { // until it is empty
			}
		}
		if len(a.near.streams) == 0 { // leave the core to others
			due = due.Add(ticksPerPacket * tick)
		}
		stopping := a.stopping
		if a.mu.Unlock(); stopping {
			return
		}
	}
}

func (a *Audio) send(e *end, s *stream) {
	p, stamp := s.packet[:], uint32(wallClock())
	binary.BigEndian.PutUint16(p[2:], binary.BigEndian.Uint16(p[2:])+1)
	binary.BigEndian.PutUint32(p[4:], binary.BigEndian.Uint32(p[4:])+packetSize-headerSize)
	for i := range stampSamples {
		p[packetSize-stampSamples+i] = 0x35 | byte(stamp>>i)<<7
	}
	if _, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(e.socket), uintptr(unsafe.Pointer(&p[0])), packetSize, 0, uintptr(unsafe.Pointer(&s.to)), unix.SizeofSockaddrInet4); errno == 0 {
		a.count.Sent, a.missing = a.count.Sent+1, a.missing+1
	}
}

// An inbox is the arguments of recvmmsg.
type inbox struct {
	headers [batch]struct {
		unix.Msghdr
		size uint32
	}
	vectors [batch]unix.Iovec
	from    [batch]unix.RawSockaddrInet4
	packets [batch][packetSize + 1]byte
	control [batch]struct {
		unix.Cmsghdr
		arrived unix.Timespec
	}
}

func newInbox() *inbox {
	in := &inbox{}
	for i := range in.headers {
		in.vectors[i].Base = &in.packets[i][0]
		in.vectors[i].SetLen(len(in.packets[i]))
		h := &in.headers[i]
		h.Name, h.Namelen, h.Iov, h.Iovlen = (*byte)(unsafe.Pointer(&in.from[i])), unix.SizeofSockaddrInet4, &in.vectors[i], 1
		h.Control = (*byte)(unsafe.Pointer(&in.control[i]))
		h.SetControllen(int(unsafe.Sizeof(in.control[i])))
	}
	return in
}

// maxDelays bounds the delays that are kept between two counts.
const maxDelays = 1 << 21

func (a *Audio) receive(e *end, in *inbox) int {
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(e.socket), uintptr(unsafe.Pointer(&in.headers)), batch, 0, 0, 0)
	if errno != 0 {
		return 0
	}
	for i := range int(n) {
		p, port := in.packets[i][:], swap(in.from[i].Port)
		s := e.byPort[port]
		if in.headers[i].size != packetSize || s == nil && e == &a.near {
			continue
		}
		if s == nil {
			s = e.add(in.from[i].Addr, port)
			s.packet[1] = p[1] & 0x7f
			copy(s.packet[headerSize:], p[headerSize:])
		}
		arrived, sent := time.Duration(in.control[i].arrived.Nano()), uint32(0)
		for i, sample := range p[packetSize-stampSamples : packetSize] {
			sent |= uint32(sample>>7) << i
		}
		c := &a.count
		if c.Received, a.missing = c.Received+1, a.missing-1; s.at != 0 {
			c.LongestSilence = max(c.LongestSilence, arrived-s.at)
			if !follows(p, s.heard[:]) {
				c.Breaks++
			}
		}
		if len(c.delays) < maxDelays {
			c.delays = append(c.delays, time.Duration(uint32(arrived)-sent))
		}
		s.at = arrived
		copy(s.heard[:], p)
	}
	return int(n)
}

func follows(p, last []byte) bool {
	order := binary.BigEndian
	return order.Uint16(p[2:])-order.Uint16(last[2:]) == 1 && order.Uint32(p[4:])-order.Uint32(last[4:]) == packetSize-headerSize && order.Uint32(p[8:]) == order.Uint32(last[8:])
}
