package line

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/tandemgw/tandem/internal/ncs/transaction"
	"github.com/tandemgw/tandem/internal/netaddr"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/ncs"
)

const (
	lookupTimeout = 5 * time.Second
	maxLookups    = 256
	// minTTL keeps an answer that may not be cached from costing a look-up for each command.
	minTTL = time.Second
	// recheckInterval limits how often a stranger's command can make us check on an MTA.
	recheckInterval = 30 * time.Second
)

type deviceKey struct {
	domain string
	settings.Address
}

// String is the key under which a learnt address is stored.
func (k deviceKey) String() string {
	if k.Dynamic {
		return k.domain
	}
	return fmt.Sprintf("%s %s:%d", k.domain, k.Host, k.Port)
}

// A device is one MTA, and what we know of where it is.
type device struct {
	deviceKey
	agent   *Agent
	name    *domain
	lines   []*line
	peer    transaction.Peer
	version ncs.Version // that of its last RSIP, or the first that it has not refused

	// claimant is where a dynamic MTA's name has come from since it last answered, or nil.
	claimant  *netip.AddrPort
	expires   instant // the end of the DNS answer's life
	rechecked instant
	heard     instant
	arrived   instant // when one of its lines last came to this node of a cluster
	silent    bool    // a command has timed out, and nothing has come from it since
	locating  bool
	told      bool // it is being moved on another node's word, which is not to be shared again
	listed    bool // it has been asked for its endpoints
}

// A domain is the part of endpoints' names after the @. It is nearly always one device's.
type domain struct {
	lines []*line
	// The floodgate reads these, off the loop: how many lines were loaded, and where the MTA is.
	size int
	addr atomic.Pointer[netip.Addr]
}

func (a *Agent) linesOf(name string) []*line {
	if d := a.byDomain[name]; d != nil {
		return d.lines
	}
	return nil
}

func newDevice(a *Agent, key deviceKey, learnt []netip.AddrPort) *device {
	d := &device{deviceKey: key, agent: a, version: ncs.NCS10}
	switch {
	case key.IP.IsValid():
		d.peer.Addrs = []netip.AddrPort{netip.AddrPortFrom(key.IP, key.Port)}
	case key.Dynamic:
		d.peer.Addrs = slices.DeleteFunc(learnt, func(addr netip.AddrPort) bool { return !netaddr.Within(a.NCS.Allow, addr.Addr()) })
		// An MTA that was told that it is unknown says no more until it is spoken to (6.4.3.5).
		if addr, ok := a.strangers.claim(key.domain); ok && !d.located() && netaddr.Within(a.NCS.Allow, addr.Addr()) {
			d.learn(addr)
		}
	default:
		d.peer.Addrs, d.peer.Suspect = learnt, d.locate // 6.4.2
	}
	return d
}

func (d *device) located() bool { return len(d.peer.Addrs) > 0 }

func (d *device) addr() netip.AddrPort {
	if !d.located() {
		return netip.AddrPort{}
	}
	return d.peer.Addrs[0]
}

// admits reports whether a command from that address may speak for the MTA.
func (d *device) admits(from netip.AddrPort) bool {
	if slices.ContainsFunc(d.peer.Addrs, func(addr netip.AddrPort) bool { return addr.Addr() == from.Addr() }) {
		return true
	}
	// A dynamic one moves only when nothing answers at its old address, so that
	// nobody can take a neighbour's line.
	return d.Dynamic && (!d.located() || d.silent) && netaddr.Within(d.agent.NCS.Allow, from.Addr())
}

// mayHaveMoved reports whether a sender that is not admitted could yet prove to
// be the MTA, as after DHCP has renumbered it, and if so sets about finding out.
func (d *device) mayHaveMoved(from netip.AddrPort) bool {
	if d.Host == "" && (!d.Dynamic || !netaddr.Within(d.agent.NCS.Allow, from.Addr())) {
		return false
	}
	if d.Dynamic {
		d.claimant = new(from)
	}
	if d.agent.since(d.rechecked) < recheckInterval {
		return true
	}
	if d.rechecked = d.agent.now(); d.Dynamic {
		l := d.lines[0]
		l.auditDue, l.resting = true, false
		l.changed()
	} else {
		d.locate()
	}
	return true
}

func (d *device) heardFrom(from netip.AddrPort) {
	if d.answered(); d.Dynamic && from != d.addr() {
		d.move(from)
	}
}

func (d *device) answered() { d.silent, d.claimant, d.heard = false, nil, d.agent.now() }

// fellSilent follows the claimant, which in lockstep will not speak again (6.4.3.1).
func (d *device) fellSilent() {
	if d.silent = true; d.claimant != nil {
		d.heardFrom(*d.claimant)
	}
}

func (d *device) learn(addrs ...netip.AddrPort) {
	d.peer.Addrs = addrs
	d.publishAddr()
	if d.agent.addresses.Put(d.String(), slices.Clone(addrs)); !d.told {
		share(d.agent, addressTopic, d.String(), addrs)
	}
}

// move has every line start over, unless the IP address in use is still good.
func (d *device) move(addrs ...netip.AddrPort) {
	i := slices.IndexFunc(addrs, func(addr netip.AddrPort) bool { return addr.Addr() == d.addr().Addr() })
	if i >= 0 {
		addrs[0], addrs[i] = addrs[i], addrs[0]
	}
	if !slices.Equal(addrs, d.peer.Addrs) {
		d.learn(addrs...)
	}
	if i >= 0 {
		return
	}
	for n, l := range d.lines {
		l.abandon()
		l.distrust()
		if l.resting = false; n >= paceBatch && l.active == nil {
			d.agent.waking.add(l)
		}
		l.changed()
	}
}

// refresh asks DNS again once its answer has run out (6.1.4). Meanwhile the lines go on with the old one.
func (d *device) refresh() {
	if d.isDue() {
		d.locate()
	}
}

func (d *device) isDue() bool { return d.Host != "" && d.agent.now() >= d.expires }

func (d *device) locate() {
	a := d.agent
	if d.locating || a.lookups == maxLookups {
		return
	}
	a.lookups++
	d.locating = true
	go func() {
		ctx, cancel := context.WithTimeout(context.Background(), lookupTimeout)
		defer cancel()
		addrs, ttl, err := a.Resolve(ctx, d.Host)
		a.Loop.Post(func() {
			a.lookups--
			d.locating = false
			d.resolved(addrs, ttl, err)
		})
	}()
}

func (d *device) resolved(all []netip.Addr, ttl time.Duration, err error) {
	local := d.agent.local.Addr()
	var addrs []netip.AddrPort
	for _, addr := range all {
		if addr = addr.Unmap(); !addr.IsUnspecified() && !addr.IsMulticast() && (local.IsUnspecified() || addr.Is4() == local.Is4()) {
			addrs = append(addrs, netip.AddrPortFrom(addr, d.Port))
		}
	}
	if len(addrs) > 0 {
		d.expires = d.agent.now() + instant(max(ttl, minTTL))
		slices.SortFunc(addrs, netip.AddrPort.Compare) // DNS shuffles them
		d.move(addrs...)
		return
	}
	if d.expires = d.agent.now() + instant(retryDelay); d.located() {
		return // an outage of DNS must not take dial tone with it
	}
	if err == nil {
		err = fmt.Errorf("%s has no address that %s can reach", d.Host, local)
	}
	for _, l := range d.lines {
		l.fail(err)
	}
}
