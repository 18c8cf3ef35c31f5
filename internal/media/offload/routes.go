//go:build linux

package offload

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// The program cannot ask for routes itself: the kernel answers only on a machine
// that forwards. So they are looked up here, away from the packets, and again when they change.

const (
	// routeCheck is how soon a change is followed, and a missing neighbour looked for again.
	routeCheck = time.Second
	// routeLife bounds what the kernel does not announce, such as a path's MTU.
	routeLife = 30 * time.Second
	// gathering lets a neighbour answer, and other questions join the first.
	gathering = 10 * time.Millisecond
)

// A path is the way of one stream through the machine. It is zero if the kernel cannot relay that.
type path struct {
	ingress uint32
	longest uint32 // payload
	hop     hop
}

// A hop is the first step towards a peer.
type hop struct {
	egress    uint32
	neighbour struct { // the kernel's struct bpf_redir_neigh
		family uint32
		addr   [16]byte
	}
}

type pair struct{ local, peer netip.Addr }

// A route is how a peer is reached. Its hop is zero if the program cannot be used for that peer.
type route struct {
	hop          hop
	mtu          int
	hasNeighbour bool
}

type knownRoute struct {
	route
	found time.Time // zero until it has been looked up
	asked bool      // since the last check
}

// routes are those of the peers that are sending.
type routes struct {
	longest int // payload
	// attach reports whether the program is on an interface, and puts it there if it can.
	attach  func(netlink.Link) bool
	wanted  chan struct{}
	stop    chan struct{}
	running sync.WaitGroup

	mu    sync.Mutex
	known map[pair]*knownRoute
}

func startRoutes(longest int, attach func(netlink.Link) bool) *routes {
	rs := &routes{longest: longest, attach: attach, wanted: make(chan struct{}, 1), stop: make(chan struct{}), known: map[pair]*knownRoute{}}
	news := subscribe()
	rs.running.Go(func() {
		defer news.close()
		rs.run(news)
	})
	return rs
}

func (rs *routes) close() {
	close(rs.stop)
	rs.running.Wait()
}

// path never waits. If it does not know, it will soon.
func (rs *routes) path(local netip.Addr, r *Rule) (_ path, known bool) {
	from := r.From.AddrPort().Addr()
	if familyOf(from) != familyOf(local) {
		return path{}, true
	}
	rs.mu.Lock()
	defer rs.mu.Unlock()
	in, out := rs.ask(pair{local, r.Source.AddrPort().Addr()}), rs.ask(pair{from, r.To.AddrPort().Addr()})
	if in.hop.egress == 0 || !out.hasNeighbour {
		return path{}, !in.found.IsZero() && !out.found.IsZero()
	}
	longest := min(out.mtu-int(familyOf(from).ipSize)-udpSize-rtpSize, rs.longest)
	return path{ingress: in.hop.egress, longest: uint32(max(longest, 0)), hop: out.hop}, true
}

func (rs *routes) ask(p pair) *knownRoute {
	r := rs.known[p]
	if r == nil {
		r = &knownRoute{}
		rs.known[p] = r
		select {
		case rs.wanted <- struct{}{}:
		default:
		}
	}
	r.asked = true
	return r
}

func (rs *routes) run(news subscription) {
	check := time.NewTicker(routeCheck)
	defer check.Stop()
	for {
		select {
		case <-rs.stop:
			return
		case <-rs.wanted:
			time.Sleep(gathering)
			rs.refresh(func(_ pair, r *knownRoute) bool { return r.found.IsZero() })
		case <-check.C:
			changed := news.changed()
			rs.refresh(func(p pair, r *knownRoute) bool {
				if !r.asked {
					delete(rs.known, p)
					return false
				}
				r.asked = false
				return changed || r.hop.egress != 0 && !r.hasNeighbour || time.Since(r.found) > routeLife
			})
		}
	}
}

func (rs *routes) refresh(stale func(pair, *knownRoute) bool) {
	due := map[pair]*knownRoute{}
	rs.mu.Lock()
	for p, r := range rs.known {
		if stale(p, r) {
			due[p] = r
		}
	}
	rs.mu.Unlock()
	if len(due) == 0 {
		return
	}
	s := survey{attach: rs.attach, interfaces: map[int]*surveyed{}}
	var err error
	s.policies, err = netlink.XfrmPolicyList(netlink.FAMILY_ALL)
	knowsPolicies := err == nil || errors.Is(err, unix.EPROTONOSUPPORT) // a kernel with no IPsec has none
	for p, r := range due {
		var found route
		if knowsPolicies {
			found = s.route(p)
		}
		rs.mu.Lock()
		r.route, r.found = found, time.Now()
		rs.mu.Unlock()
	}
}

// A survey asks the kernel about each interface once, however many peers are behind it.
type survey struct {
	attach     func(netlink.Link) bool
	policies   []netlink.XfrmPolicy
	interfaces map[int]*surveyed // nil for one that cannot be used
}

type surveyed struct {
	mtu        int
	neighbours map[netip.Addr]bool
}

func (s survey) route(p pair) (r route) {
	found, err := netlink.RouteGetWithOptions(p.peer.AsSlice(), &netlink.RouteGetOptions{SrcAddr: p.local.AsSlice()})
	if err != nil || len(found) != 1 || p.peer.IsUnspecified() || slices.ContainsFunc(s.policies, p.isUnder) {
		return r
	}
	way, next := found[0], p.peer
	if way.Type != unix.RTN_UNICAST && way.Type != unix.RTN_LOCAL || way.Encap != nil {
		return r
	}
	if via, ok := way.Via.(*netlink.Via); ok { // a router of the other family (RFC 8950)
		next = addrOf(via.Addr)
	} else if way.Gw != nil {
		next = addrOf(way.Gw)
	}
	on := s.surveyed(way.LinkIndex)
	if on == nil {
		return r
	}
	r.hop.egress, r.hop.neighbour.family = uint32(way.LinkIndex), unix.AF_INET6
	if next.Is4() {
		r.hop.neighbour.family = unix.AF_INET
	}
	copy(r.hop.neighbour.addr[:], next.AsSlice())
	if r.mtu = on.mtu; way.MTU != 0 {
		r.mtu = min(on.mtu, way.MTU)
	}
	r.hasNeighbour = way.Type == unix.RTN_LOCAL || on.neighbours[next]
	return r
}

func (s survey) surveyed(index int) *surveyed {
	on, done := s.interfaces[index]
	if done {
		return on
	}
	if link, err := netlink.LinkByIndex(index); err == nil && s.attach(link) {
		const usable = netlink.NUD_REACHABLE | netlink.NUD_STALE | netlink.NUD_DELAY | netlink.NUD_PROBE | netlink.NUD_PERMANENT | netlink.NUD_NOARP
		on = &surveyed{mtu: link.Attrs().MTU, neighbours: map[netip.Addr]bool{}}
		neighbours, _ := netlink.NeighList(index, netlink.FAMILY_ALL) // one that is missed is looked for again
		for _, n := range neighbours {
			on.neighbours[addrOf(n.IP)] = n.State&usable != 0
		}
	}
	s.interfaces[index] = on
	return on
}

// isUnder reports whether an IPsec policy may protect or block the pair's packets, which the program would go round.
func (p pair) isUnder(policy netlink.XfrmPolicy) bool {
	covers := func(from, to netip.Addr) bool {
		return policy.Src.Contains(from.AsSlice()) && policy.Dst.Contains(to.AsSlice())
	}
	acts := len(policy.Tmpls) > 0 || policy.Action == netlink.XFRM_POLICY_BLOCK
	return acts && (policy.Src == nil || policy.Dst == nil || covers(p.local, p.peer) || covers(p.peer, p.local))
}

func addrOf(ip net.IP) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip)
	return addr.Unmap()
}

func familyOf(addr netip.Addr) family {
	if addr.Is4() {
		return ipv4
	}
	return ipv6
}

// A subscription is sockets on which the kernel announces changes. What it says is
// not read, since a router's table can change faster than it could be.
type subscription []int

func subscribe() (s subscription) {
	const xfrmPolicies = 4 // XFRMNLGRP_POLICY
	for protocol, groups := range map[int][]int{
		unix.NETLINK_ROUTE: {unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_IPV4_RULE, unix.RTNLGRP_IPV6_RULE, unix.RTNLGRP_NEXTHOP},
		unix.NETLINK_XFRM:  {xfrmPolicies},
	} {
		fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, protocol)
		if err != nil {
			continue // routes are still looked up again as they age
		}
		_ = unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK})
		for _, group := range groups {
			_ = unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_ADD_MEMBERSHIP, group)
		}
		s = append(s, fd)
	}
	return s
}

// changed reports whether anything has, since it was last called.
func (s subscription) changed() (changed bool) {
	const most = 1024 // more than a socket holds
	var discard [1]byte
	for _, fd := range s {
		for range most {
			if _, err := unix.Read(fd, discard[:]); err == unix.EAGAIN {
				break
			}
			changed = true
		}
	}
	return changed
}

func (s subscription) close() {
	for _, fd := range s {
		_ = unix.Close(fd)
	}
}
