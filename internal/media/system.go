package media

import (
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

func (s socket) mark(local netip.Addr, dscp uint8) {
	level, option := unix.IPPROTO_IPV6, unix.IPV6_TCLASS
	if local.Is4() {
		level, option = unix.IPPROTO_IP, unix.IP_TOS
	}
	s.setOption(level, option, int32(dscp)<<2) // unmarked audio is better than none
}

// makeRoom has the process's table of descriptors grow now. Each time that it doubles, Linux stalls the caller for some 20 ms.
func (s socket) makeRoom(descriptors int) {
	var limit unix.Rlimit
	_ = unix.Getrlimit(unix.RLIMIT_NOFILE, &limit)
	if high, err := unix.FcntlInt(uintptr(s), unix.F_DUPFD_CLOEXEC, int(min(uint64(descriptors), limit.Cur-1))); err == nil {
		socket(high).close()
	}
}

// milliseconds rounds a timeout up, so that a worker never spins.
func milliseconds(timeout time.Duration) int {
	return int((max(timeout, 0) + time.Millisecond - 1) / time.Millisecond)
}

// systemClock is shared by all processes, and no test can fake it. It is clockOffset ahead of the workers' clock.
func systemClock() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // every Unix has it
	return time.Duration(now.Nano())
}

var clockOffset = systemClock() - monotonic()
