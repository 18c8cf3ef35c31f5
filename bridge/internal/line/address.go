package line

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/tandemgw/tandem/internal/netaddr"
)

const (
	lookupTimeout = 5 * time.Second
	maxLookups    = 256
	// recheckInterval limits how often a stranger's command can make us check on a line.
	recheckInterval = 30 * time.Second
)

var errNotHeard = errors.New("its MTA has not yet called in")

// admits reports whether a command from that address may speak for the line.
func (l *line) admits(from netip.AddrPort) bool {
	if from.Addr() == l.addr.Addr() {
		return true
	}
	// A dynamic line moves only when nothing answers at its old address, so that
	// nobody can take a neighbour's line.
	return l.Address.Dynamic && (!l.addr.IsValid() || l.reach == unreachable) && netaddr.Within(l.agent.NCS.Allow, from.Addr())
}

// mayHaveMoved reports whether a sender that the line does not admit could yet
// prove to be its MTA, and if so sets about finding out.
func (l *line) mayHaveMoved(from netip.AddrPort) bool {
	if l.Address.Host == "" && (!l.Address.Dynamic || !netaddr.Within(l.agent.NCS.Allow, from.Addr())) {
		return false
	}
	if time.Since(l.rechecked) > recheckInterval {
		l.rechecked, l.resting = time.Now(), false
		l.unlocated, l.unaudited = l.Address.Host != "", l.unaudited || l.Address.Dynamic
		l.changed()
	}
	return true
}

// heardFrom notes that the MTA is alive, and need not wait for our next probe.
func (l *line) heardFrom(from netip.AddrPort) {
	if l.Address.Dynamic {
		l.addr = from
	}
	if l.reach != reachable {
		l.hurry()
	}
	if l.pending != nil {
		l.pending.heard = true
	}
	l.reach, l.resting = reachable, false
}

// locate looks the MTA up in DNS. Meanwhile the line goes on with any address that it has.
func (l *line) locate() {
	a := l.agent
	if a.lookups == maxLookups {
		if !l.addr.IsValid() {
			a.pacer.add(l, retryDelay)
		}
		return
	}
	a.lookups++
	l.unlocated, l.locating = false, true
	go func() {
		ctx, cancel := context.WithTimeout(context.Background(), lookupTimeout)
		defer cancel()
		addrs, err := a.Resolve(ctx, l.Address.Host)
		a.Loop.Post(func() {
			a.lookups--
			l.locating = false
			l.located(addrs, err)
			l.changed()
		})
	}()
}

func (l *line) located(addrs []netip.Addr, err error) {
	local := l.agent.local.Addr()
	i := slices.IndexFunc(addrs, func(addr netip.Addr) bool { return local.IsUnspecified() || addr.Unmap().Is4() == local.Is4() })
	switch {
	case i >= 0:
		if addr := netip.AddrPortFrom(addrs[i].Unmap(), l.Address.Port); addr != l.addr {
			l.addr, l.resting = addr, false
			l.abandon()
			l.distrust()
		}
	case l.addr.IsValid(): // an outage of DNS must not take dial tone with it
	case err != nil:
		l.fail(err)
	default:
		l.fail(fmt.Errorf("%s has no address that %s can reach", l.Address.Host, local))
	}
}
