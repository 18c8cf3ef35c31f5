package media

import (
	"encoding/binary"
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

const pollBatch = 256

// A poller waits on many sockets at once.
type poller struct {
	epoll, wake int
	events      [pollBatch]unix.EpollEvent
	ready       [pollBatch]socket
}

func newPoller() (*poller, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	p := &poller{epoll: epoll}
	if p.wake, err = unix.Eventfd(0, unix.EFD_CLOEXEC); err == nil {
		err = p.add(socket(p.wake))
	}
	if err != nil {
		p.close()
		return nil, os.NewSyscallError("eventfd", err)
	}
	return p, nil
}

func (p *poller) add(s socket) error {
	return unix.EpollCtl(p.epoll, unix.EPOLL_CTL_ADD, int(s), &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(s)})
}

func (p *poller) remove(s socket) { _ = unix.EpollCtl(p.epoll, unix.EPOLL_CTL_DEL, int(s), nil) }

// wait returns the sockets that have a packet, or false after interrupt.
func (p *poller) wait() ([]socket, bool) {
	n, err := unix.EpollWait(p.epoll, p.events[:], -1)
	if err != nil {
		return nil, errors.Is(err, unix.EINTR)
	}
	for i, e := range p.events[:n] {
		if int(e.Fd) == p.wake {
			return nil, false
		}
		p.ready[i] = socket(e.Fd)
	}
	return p.ready[:n], true
}

func (p *poller) interrupt() { _, _ = unix.Write(p.wake, binary.NativeEndian.AppendUint64(nil, 1)) }

func (p *poller) close() {
	_ = unix.Close(p.wake)
	_ = unix.Close(p.epoll)
}
