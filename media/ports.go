package media

import (
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"syscall"
)

// A portPool hands out the port that has been free longest, so that one call's
// late packets are long gone when the next call gets it.
type portPool struct {
	addr netip.Addr
	mu   sync.Mutex
	free []uint16
}

func newPortPool(cfg Config) *portPool {
	p := &portPool{addr: cfg.Addr}
	for port := max((int(cfg.FirstPort)+1)&^1, 2); port < int(cfg.LastPort); port += 2 {
		p.free = append(p.free, uint16(port))
	}
	return p
}

func (p *portPool) open() (socket, netip.AddrPort, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for range len(p.free) {
		local := netip.AddrPortFrom(p.addr, p.free[0])
		p.free = p.free[1:]
		s, err := openSocket(local)
		if err == nil {
			return s, local, nil
		}
		p.free = append(p.free, local.Port())
		if !errors.Is(err, syscall.EADDRINUSE) { // another program's port is only skipped
			return 0, netip.AddrPort{}, fmt.Errorf("media: opening %s: %w", local, err)
		}
	}
	return 0, netip.AddrPort{}, ErrNoPorts
}

func (p *portPool) close(s socket, local netip.AddrPort) {
	s.close()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.free = append(p.free, local.Port())
}
