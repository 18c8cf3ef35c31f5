//go:build !linux || portable

package media

import (
	"errors"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// A poller waits on many sockets at once. This one uses poll, whose cost grows with their number.
type poller struct {
	pipe    [2]int // a byte in it wakes the poller
	polling []unix.PollFd
	ready   []socket

	mu      sync.Mutex
	sockets map[socket]struct{}
}

func newPoller() (*poller, error) {
	p := &poller{sockets: map[socket]struct{}{}}
	if err := unix.Pipe(p.pipe[:]); err != nil {
		return nil, os.NewSyscallError("pipe", err)
	}
	return p, errors.Join(detach(p.pipe[0]), detach(p.pipe[1]))
}

func (p *poller) add(s socket) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.sockets[s] = struct{}{}
	p.wake()
	return nil
}

func (p *poller) remove(s socket) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.sockets, s)
	p.wake() // poll holds the port for as long as it waits
}

// wait returns the sockets that have a packet.
func (p *poller) wait(timeout time.Duration) []socket {
	p.polling = append(p.polling[:0], unix.PollFd{Fd: int32(p.pipe[0]), Events: unix.POLLIN})
	p.mu.Lock()
	for s := range p.sockets {
		p.polling = append(p.polling, unix.PollFd{Fd: int32(s), Events: unix.POLLIN})
	}
	p.mu.Unlock()
	_, _ = unix.Poll(p.polling, milliseconds(timeout)) // if it was interrupted, nothing is ready
	if p.polling[0].Revents != 0 {
		_, _ = unix.Read(p.pipe[0], make([]byte, 256))
	}
	p.ready = p.ready[:0]
	for _, polled := range p.polling[1:] {
		if polled.Revents != 0 {
			p.ready = append(p.ready, socket(polled.Fd))
		}
	}
	return p.ready
}

func (p *poller) wake() { _, _ = unix.Write(p.pipe[1], []byte{0}) }

func (p *poller) close() {
	_ = unix.Close(p.pipe[0])
	_ = unix.Close(p.pipe[1])
}
