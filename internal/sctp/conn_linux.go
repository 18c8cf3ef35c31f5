package sctp

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// A file is a socket that waits in the runtime's poller.
type file struct {
	*os.File
	raw syscall.RawConn
}

func newFile(fd int) file {
	f := os.NewFile(uintptr(fd), "sctp")
	raw, _ := f.SyscallConn() // fails only for a nil file
	return file{f, raw}
}

// await repeats call, each time that wait finds the socket ready, until it no longer has to wait.
func await(wait func(func(uintptr) bool) error, call func(fd int) error) error {
	var err error
	waitErr := wait(func(fd uintptr) bool {
		err = call(int(fd))
		return !errors.Is(err, unix.EAGAIN)
	})
	if waitErr != nil && !errors.Is(waitErr, os.ErrDeadlineExceeded) {
		return net.ErrClosed
	}
	return cmp.Or(waitErr, err)
}

type conn struct {
	file
	local, remote Addr
	streams       uint16
	buf           []byte
}

// Dial connects to a peer that has those addresses, all with one port. The same
// goes for local; if it is empty, the kernel offers the peer every address that it has.
func Dial(ctx context.Context, local, remote []netip.AddrPort) (Conn, error) {
	c, err := dial(ctx, local, remote)
	if err != nil {
		return nil, fmt.Errorf("dial sctp %v: %w", remote, err)
	}
	return c, nil
}

func dial(ctx context.Context, local, remote []netip.AddrPort) (*conn, error) {
	fd, err := open(local, remote)
	if err != nil {
		return nil, err
	}
	if err := set(fd, optConnect, sockaddrs(remote)); err != nil && !errors.Is(err, unix.EINPROGRESS) {
		_ = unix.Close(fd)
		return nil, err
	}
	c := &conn{file: newFile(fd)}
	stop := context.AfterFunc(ctx, func() { _ = c.Close() })
	if err = await(c.raw.Write, c.establish); !stop() {
		err = ctx.Err()
	}
	if err != nil {
		_ = c.Close()
	}
	return c, err
}

// establish learns what the handshake has settled, or returns EAGAIN while that goes on.
func (c *conn) establish(fd int) error {
	s, err := statusOf(uintptr(fd))
	if errno, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_ERROR); errno != 0 {
		return unix.Errno(errno)
	} else if err != nil {
		return err
	} else if s.State < stateEstablished {
		return unix.EAGAIN
	}
	local, _ := unix.Getsockname(fd)
	remote, err := unix.Getpeername(fd)
	c.local, c.remote, c.streams, c.buf = addrOf(local), addrOf(remote), s.Streams, make([]byte, MaxMessage)
	return err
}

func (c *conn) LocalAddr() net.Addr  { return c.local }
func (c *conn) RemoteAddr() net.Addr { return c.remote }
func (c *conn) Streams() uint16      { return c.streams }

// SetLinger is that of [net.TCPConn]: after 0, Close aborts the association.
func (c *conn) SetLinger(seconds int) (err error) {
	closed := c.raw.Control(func(fd uintptr) {
		err = unix.SetsockoptLinger(int(fd), unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1, Linger: int32(seconds)})
	})
	return cmp.Or(closed, err)
}

func (c *conn) WriteMessage(data []byte, stream uint16, ppid uint32) error {
	return await(c.raw.Write, func(fd int) error { return unix.Sendmsg(fd, data, sendInfo(stream, ppid), nil, unix.MSG_NOSIGNAL) })
}

func (c *conn) ReadMessage() (data []byte, stream uint16, ppid uint32, err error) {
	var control [64]byte
	for size := 0; ; {
		var n, controlSize, flags int
		err := await(c.raw.Read, func(fd int) (err error) {
			n, controlSize, flags, _, err = unix.Recvmsg(fd, c.buf, control[:], 0)
			return err
		})
		switch {
		case err != nil:
			return nil, 0, 0, err
		case n == 0:
			return nil, 0, 0, io.EOF
		case flags&msgNotification != 0:
			if err := ended(c.buf[:n]); err != nil {
				return nil, 0, 0, err
			}
			continue
		}
		if size += n; size <= MaxMessage {
			data = append(data, c.buf[:n]...)
		}
		if flags&unix.MSG_EOR == 0 {
			continue
		}
		if size > MaxMessage {
			return nil, 0, 0, ErrTooLong
		}
		stream, ppid = receiveInfo(control[:controlSize])
		return data, stream, ppid, nil
	}
}

// ended returns why the association is over, if a notification says that it is.
func ended(notification []byte) error {
	const stateAt = 8
	if len(notification) < stateAt+2 || binary.NativeEndian.Uint16(notification) != eventAssocChange {
		return nil
	}
	switch binary.NativeEndian.Uint16(notification[stateAt:]) {
	case assocUp:
		return nil
	case assocRestarted: // the kernel would carry on, but the peer has forgotten all that was agreed above it
		return errors.New("sctp: the peer has restarted")
	}
	return errors.New("sctp: the association was lost or shut down")
}

type listener struct {
	file
	addr Addr
}

// Listen waits for associations on those addresses, all with one port. What it accepts is a [Conn].
func Listen(local []netip.AddrPort) (net.Listener, error) {
	fd, err := open(local, nil)
	if err != nil {
		return nil, fmt.Errorf("listen sctp: %w", err)
	}
	if err := unix.Listen(fd, unix.SOMAXCONN); err != nil {
		_ = unix.Close(fd)
		return nil, fmt.Errorf("listen sctp %v: %w", local, err)
	}
	name, _ := unix.Getsockname(fd)
	return &listener{newFile(fd), addrOf(name)}, nil
}

func (l *listener) Addr() net.Addr { return l.addr }

func (l *listener) Accept() (net.Conn, error) {
	for {
		var accepted int
		err := await(l.raw.Read, func(fd int) (err error) {
			accepted, _, err = unix.Accept4(fd, unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC)
			return err
		})
		if err != nil {
			return nil, err
		}
		c := &conn{file: newFile(accepted)}
		if c.establish(accepted) == nil {
			return c, nil
		}
		_ = c.Close() // the peer has gone already
	}
}
