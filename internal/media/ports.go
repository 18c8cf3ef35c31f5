package media

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"syscall"
)

// A portPool hands out the pair of ports that has been free longest, so that one
// call's late packets are long gone when the next call gets it.
type portPool struct {
	addr        netip.Addr
	dscp        uint8
	first, last uint16
	mu          sync.Mutex
	free        []uint16
}

// A portPair is a termination's two sockets.
type portPair struct {
	pool      *portPool
	local     netip.AddrPort
	rtp, rtcp socket
}

func newPortPool(addr netip.Addr, cfg Config) *portPool {
	p := &portPool{addr: addr, dscp: cfg.DSCP, first: cfg.FirstPort, last: cfg.LastPort}
	for port := max((int(cfg.FirstPort)+1)&^1, 2); port < int(cfg.LastPort); port += 2 {
		p.free = append(p.free, uint16(port))
	}
	return p
}

func (p *portPool) holds(port uint16) bool { return p.first <= port && port < p.last }

func (p *portPool) open() (pair portPair, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for range len(p.free) {
		port := p.free[0]
		p.free = p.free[1:]
		if pair, err = p.bind(port); err == nil {
			return pair, nil
		}
		p.free = append(p.free, port)
		if !errors.Is(err, syscall.EADDRINUSE) { // another program's port is only skipped
			return pair, err
		}
	}
	return pair, ErrNoPorts
}

// reopen is open for one port, which a resumed termination has had.
func (p *portPool) reopen(port uint16) (portPair, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	pair, err := p.bind(port)
	if i := slices.Index(p.free, port); err == nil && i >= 0 {
		p.free = slices.Delete(p.free, i, i+1)
	}
	return pair, err
}

func (p *portPool) bind(port uint16) (pair portPair, err error) {
	pair = portPair{pool: p, local: netip.AddrPortFrom(p.addr, port)}
	if pair.rtp, err = openSocket(pair.local, p.dscp); err == nil {
		if pair.rtcp, err = openSocket(netip.AddrPortFrom(p.addr, port+1), p.dscp); err == nil {
			return pair, nil
		}
		pair.rtp.close()
	}
	return pair, fmt.Errorf("media: opening %s: %w", pair.local, err)
}

func (pair portPair) close() {
	pair.rtp.close()
	pair.rtcp.close()
	p := pair.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	if port := pair.local.Port(); p.holds(port) { // a resumed one may be from an earlier range
		p.free = append(p.free, port)
	}
}
