//go:build !portable

package media

import (
	"encoding/binary"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const pollBatch = 256

// A poller waits on many sockets at once.
type poller struct {
	epoll, event int
	events       [pollBatch]unix.EpollEvent
	ready        [pollBatch]socket
}

func newPoller() (*poller, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	p := &poller{epoll: epoll}
	if p.event, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK); err == nil {
		// Edge-triggered, so that it never has to be read.
		err = unix.EpollCtl(epoll, unix.EPOLL_CTL_ADD, p.event, &unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLET, Fd: -1})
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

// wait returns the sockets that have a packet. After wake, one of them is -1.
func (p *poller) wait(timeout time.Duration) []socket {
	n, _ := unix.EpollWait(p.epoll, p.events[:], milliseconds(timeout))
	n = max(n, 0) // it was interrupted
	for i, e := range p.events[:n] {
		p.ready[i] = socket(e.Fd)
	}
	return p.ready[:n]
}

func (p *poller) wake() { _, _ = unix.Write(p.event, binary.NativeEndian.AppendUint64(nil, 1)) }

func (p *poller) close() {
	_ = unix.Close(p.event)
	_ = unix.Close(p.epoll)
}
