//go:build !linux || portable

package media

import (
	"errors"
	"net/netip"

	"golang.org/x/sys/unix"
)

// A socket is a non-blocking UDP socket outside Go's own poller. This one is for any Unix, and allocates for each packet.
type socket int32

func openSocket(local netip.AddrPort, dscp uint8) (socket, error) {
	family := unix.AF_INET6
	if local.Addr().Is4() {
		family = unix.AF_INET
	}
	fd, err := unix.Socket(family, unix.SOCK_DGRAM, 0)
	if err != nil {
		return 0, err
	}
	if err := errors.Join(detach(fd), unix.Bind(fd, newSockaddr(local).system())); err != nil {
		socket(fd).close()
		return 0, err
	}
	socket(fd).mark(local.Addr(), dscp)
	return socket(fd), nil
}

func (s socket) setOption(level, option int, value int32) {
	_ = unix.SetsockoptInt(int(s), level, option, int(value))
}

func (s socket) close() { _ = unix.Close(int(s)) }

// detach keeps a descriptor from blocking, and from children.
func detach(fd int) error {
	unix.CloseOnExec(fd)
	return unix.SetNonblock(fd, true)
}

// receive returns more than the length of p if the datagram did not fit.
func (s socket) receive(p []byte, from *sockaddr) (int, bool) {
	n, _, flags, source, err := unix.Recvmsg(int(s), p, nil, 0)
	switch a := source.(type) {
	case *unix.SockaddrInet4:
		*from = newSockaddr(netip.AddrPortFrom(netip.AddrFrom4(a.Addr), uint16(a.Port)))
	case *unix.SockaddrInet6:
		*from = newSockaddr(netip.AddrPortFrom(netip.AddrFrom16(a.Addr), uint16(a.Port)))
	}
	if flags&unix.MSG_TRUNC != 0 {
		n++
	}
	return n, err == nil
}

func (s socket) send(p []byte, to *sockaddr) bool {
	return unix.Sendto(int(s), p, 0, to.system()) == nil
}

type sockaddr struct{ netip.AddrPort }

func newSockaddr(ap netip.AddrPort) sockaddr { return sockaddr{ap} }

func (a sockaddr) addrPort() netip.AddrPort { return a.AddrPort }

func (a sockaddr) system() unix.Sockaddr {
	if a.Addr().Is4() {
		return &unix.SockaddrInet4{Addr: a.Addr().As4(), Port: int(a.Port())}
	}
	return &unix.SockaddrInet6{Addr: a.Addr().As16(), Port: int(a.Port())}
}
