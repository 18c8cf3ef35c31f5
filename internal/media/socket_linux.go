//go:build !portable

package media

import (
	"encoding/binary"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A socket is a non-blocking UDP socket outside Go's own poller. It makes its
// system calls directly, because the wrappers allocate an address per packet, and
// tell the scheduler of calls that cannot block.
type socket int32

func openSocket(local netip.AddrPort, dscp uint8) (socket, error) {
	addr := newSockaddr(local)
	fd, err := unix.Socket(int(addr.family()), unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	if _, _, errno := unix.RawSyscall(unix.SYS_BIND, uintptr(fd), uintptr(unsafe.Pointer(&addr)), unsafe.Sizeof(addr)); errno != 0 {
		socket(fd).close()
		return 0, errno
	}
	socket(fd).mark(local.Addr(), dscp)
	return socket(fd), nil
}

func (s socket) setOption(level, option int, value int32) {
	_, _, _ = unix.RawSyscall6(unix.SYS_SETSOCKOPT, uintptr(s), uintptr(level), uintptr(option), uintptr(unsafe.Pointer(&value)), unsafe.Sizeof(value), 0)
}

func (s socket) close() { _, _, _ = unix.RawSyscall(unix.SYS_CLOSE, uintptr(s), 0, 0) }

// receive returns the datagram's true length, which may be more than fits in p.
func (s socket) receive(p []byte, from *sockaddr) (int, bool) {
	size := uint32(unsafe.Sizeof(*from))
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(s), uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)),
		unix.MSG_TRUNC, uintptr(unsafe.Pointer(from)), uintptr(unsafe.Pointer(&size)))
	return int(n), errno == 0
}

func (s socket) send(p []byte, to *sockaddr) bool {
	_, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(s), uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)),
		0, uintptr(unsafe.Pointer(to)), unsafe.Sizeof(*to))
	return errno == 0
}

// A sockaddr is the kernel's sockaddr_in or sockaddr_in6:
//
//	family (2, host order) | port (2) | IPv4 address or flow label (4) | IPv6 address (16) | scope (4)
type sockaddr [unix.SizeofSockaddrInet6]byte

func newSockaddr(ap netip.AddrPort) sockaddr {
	var a sockaddr
	family, at := uint16(unix.AF_INET6), 8
	if ap.Addr().Is4() {
		family, at = unix.AF_INET, 4
	}
	binary.NativeEndian.PutUint16(a[:], family)
	binary.BigEndian.PutUint16(a[2:], ap.Port())
	copy(a[at:], ap.Addr().AsSlice())
	return a
}

func (a *sockaddr) family() uint16 { return binary.NativeEndian.Uint16(a[:]) }

func (a *sockaddr) addrPort() netip.AddrPort {
	port := binary.BigEndian.Uint16(a[2:])
	if a.family() == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte(a[4:])), port)
	}
	return netip.AddrPortFrom(netip.AddrFrom16([16]byte(a[8:])), port)
}
