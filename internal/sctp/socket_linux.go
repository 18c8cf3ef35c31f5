package sctp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"
)

// From linux/sctp.h.
const (
	optRTOInfo        = 0
	optAssocInfo      = 1
	optInitMsg        = 2
	optNoDelay        = 3
	optPeerAddrParams = 9
	optEvents         = 11
	optStatus         = 14
	optBindAdd        = 100
	optConnect        = 110

	cmsgSndRcv       = 1
	msgNotification  = 0x8000
	eventAssocChange = 0x8001
	assocUp          = 0
	assocRestarted   = 2
	stateEstablished = 4
	heartbeatEnable  = 1
)

// The kernel's own timers take minutes to give a peer up. Times are in milliseconds.
const (
	rtoInitial = 500
	// rtoMin stays above the 200 ms for which a peer may hold back a SACK.
	rtoMin            = 300
	rtoMax            = 1000
	heartbeatInterval = 1000
	pathRetries       = 3
	assocRetries      = 6
	initAttempts      = 4
	// streams are one for management and one for each SLS.
	streams = 17
)

type rtoInfo struct{ Assoc, Initial, Max, Min uint32 }

type assocParams struct {
	Assoc      uint32
	MaxRetries uint16
	_          [14]byte
}

type initMsg struct{ Out, In, Attempts, MaxTimeout uint16 }

type peerAddrParams struct {
	_          [4 + 128]byte // every association and address
	Heartbeat  uint32
	MaxRetries uint16
	_          [8]byte
	Flags      uint32
	_          [2]byte
}

type events struct{ DataIO, Association bool }

type sndRcvInfo struct {
	Stream uint16
	_      [6]byte
	PPID   [4]byte // the kernel leaves its byte order alone
	_      [20]byte
}

type status struct {
	_       [4]byte
	State   int32
	_       [10]byte
	Streams uint16
	_       [156]byte
}

// pack lays a struct of this file out as the kernel's.
func pack[T any](value T) []byte {
	b, _ := binary.Append(nil, binary.NativeEndian, value)
	return b
}

func unpack[T any](b []byte) (value T) {
	_, _ = binary.Decode(b, binary.NativeEndian, &value)
	return value
}

// Check returns [ErrUnsupported] if the kernel has no SCTP.
func Check() error {
	fd, err := socket(unix.AF_INET)
	if err != nil {
		return err
	}
	return unix.Close(fd)
}

func socket(family int) (int, error) {
	fd, err := unix.Socket(family, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.IPPROTO_SCTP)
	if errors.Is(err, unix.EPROTONOSUPPORT) || errors.Is(err, unix.ESOCKTNOSUPPORT) {
		return 0, ErrUnsupported
	}
	return fd, os.NewSyscallError("socket", err)
}

// open returns a tuned socket that is bound to local and can reach remote.
func open(local, remote []netip.AddrPort) (int, error) {
	family := unix.AF_INET
	if slices.ContainsFunc(slices.Concat(local, remote), func(a netip.AddrPort) bool { return a.Addr().Is6() }) {
		family = unix.AF_INET6
	}
	fd, err := socket(family)
	if err != nil {
		return 0, err
	}
	// Associations to several peers may share one local port.
	err = errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1),
		set(fd, optNoDelay, pack(int32(1))),
		set(fd, optRTOInfo, pack(rtoInfo{Initial: rtoInitial, Max: rtoMax, Min: rtoMin})),
		set(fd, optAssocInfo, pack(assocParams{MaxRetries: assocRetries})),
		set(fd, optInitMsg, pack(initMsg{streams, streams, initAttempts, rtoMax})),
		set(fd, optPeerAddrParams, pack(peerAddrParams{Heartbeat: heartbeatInterval, MaxRetries: pathRetries, Flags: heartbeatEnable})),
		set(fd, optEvents, pack(events{DataIO: true, Association: true})),
	)
	if err != nil {
		err = os.NewSyscallError("setsockopt", err)
	} else if len(local) > 0 {
		if err = set(fd, optBindAdd, sockaddrs(local)); err != nil {
			err = fmt.Errorf("bind %v: %w", local, err)
		}
	}
	if err != nil {
		_ = unix.Close(fd)
	}
	return fd, err
}

func set(fd, option int, value []byte) error {
	return unix.SetsockoptString(fd, unix.IPPROTO_SCTP, option, string(value))
}

func statusOf(fd uintptr) (status, error) {
	b := pack(status{})
	size := uint32(len(b))
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, fd, unix.IPPROTO_SCTP, optStatus, uintptr(unsafe.Pointer(&b[0])), uintptr(unsafe.Pointer(&size)), 0)
	if errno != 0 {
		return status{}, unix.ECONNRESET // there is no association to ask about
	}
	return unpack[status](b), nil
}

// sockaddrs packs addresses end to end, for sctp_bindx and sctp_connectx.
func sockaddrs(addrs []netip.AddrPort) (b []byte) {
	for _, a := range addrs {
		family, rest := uint16(unix.AF_INET), slices.Concat(a.Addr().AsSlice(), make([]byte, 8))
		if a.Addr().Is6() {
			family, rest = unix.AF_INET6, slices.Concat(make([]byte, 4), a.Addr().AsSlice(), make([]byte, 4))
		}
		b = append(binary.BigEndian.AppendUint16(binary.NativeEndian.AppendUint16(b, family), a.Port()), rest...)
	}
	return b
}

func addrOf(sa unix.Sockaddr) Addr {
	switch sa := sa.(type) {
	case *unix.SockaddrInet4:
		return Addr(netip.AddrPortFrom(netip.AddrFrom4(sa.Addr), uint16(sa.Port)))
	case *unix.SockaddrInet6:
		return Addr(netip.AddrPortFrom(netip.AddrFrom16(sa.Addr).Unmap(), uint16(sa.Port)))
	}
	return Addr{}
}

// sendInfo returns the control message that gives a message its stream and PPID.
func sendInfo(stream uint16, ppid uint32) []byte {
	info := sndRcvInfo{Stream: stream}
	binary.BigEndian.PutUint32(info.PPID[:], ppid)
	header := unix.Cmsghdr{Level: unix.IPPROTO_SCTP, Type: cmsgSndRcv}
	header.SetLen(unix.CmsgLen(binary.Size(info)))
	return append(pack(header), pack(info)...)
}

func receiveInfo(control []byte) (stream uint16, ppid uint32) {
	messages, _ := unix.ParseSocketControlMessage(control)
	for _, m := range messages {
		if m.Header.Level == unix.IPPROTO_SCTP && m.Header.Type == cmsgSndRcv {
			info := unpack[sndRcvInfo](m.Data)
			return info.Stream, binary.BigEndian.Uint32(info.PPID[:])
		}
	}
	return 0, 0
}
