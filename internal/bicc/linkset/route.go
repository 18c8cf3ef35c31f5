package linkset

import (
	"slices"
	"time"

	"github.com/tandemgw/tandem/internal/bicc/m3ua"
	"github.com/tandemgw/tandem/internal/settings"
)

const (
	slsValues = 16
	// lanes divide the keys finely enough that each falls quiet now and then, even on a busy trunk.
	lanes = 16 * slsValues
	// changeback is how long a lane must be quiet before it leaves a link that
	// works, so that no message overtakes another (as Q.704 6.4 does).
	changeback = time.Second
)

// A User is one user part's relation with one signalling point. Its functions run on the loop.
type User struct {
	settings.Transport
	// Service is the service indicator.
	Service uint8
	// Owns picks among users with the same point codes and service. A message
	// that none owns goes to the first. Nil owns all.
	Owns func(payload []byte) bool
	// Available is told when the first link begins to reach the peer, and when the last one ceases to.
	Available func(bool)
	Receive   func(payload []byte)
	// Busy, if not nil, reports whether the user has calls.
	Busy func() bool
}

// A Route is a user's way to its peer.
type Route struct {
	set       *Set
	user      User
	links     []*link
	available bool
	retired   bool
	unsent    uint64
	lanes     [lanes]lane
}

// A lane remembers where its last message went.
type lane struct {
	link *link
	used time.Time
}

// Attach adds a user, before Start.
func (s *Set) Attach(u User) *Route {
	r := &Route{set: s, user: u}
	s.routes = append(s.routes, r)
	return r
}

// Change gives the route other links, from the next Start.
func (r *Route) Change(t settings.Transport) { r.user.Transport = t }

// Retire keeps the links that the route has open, whatever the settings say, until Detach.
func (r *Route) Retire() { r.retired = true }

// Detach removes the user.
func (r *Route) Detach() {
	r.set.routes = slices.DeleteFunc(r.set.routes, func(other *Route) bool { return other == r })
	r.set.bind()
}

func (r *Route) busy() bool { return !r.retired && r.user.Busy != nil && r.user.Busy() }

func (r *Route) reaches(l *link) bool { return l.up && !l.unreachable[r.user.DPC] }

func (r *Route) update() {
	if available := slices.ContainsFunc(r.links, r.reaches); available != r.available {
		r.available = available
		r.user.Available(available)
	}
}

// Send queues a message, and reports false if no link would take it. Messages
// with one key, such as a CIC, have one SLS and stay in order.
func (r *Route) Send(key uint32, payload []byte) bool {
	sls, lane, n := int(key%slsValues), &r.lanes[key%lanes], len(r.links)
	try := func(l *link) bool {
		d := m3ua.Data{OPC: r.user.OPC, DPC: r.user.DPC, Service: r.user.Service, Network: l.Network, SLS: uint8(sls), Payload: payload}
		if !r.reaches(l) || l.carrier.Send(d) != nil {
			return false
		}
		lane.link, lane.used = l, time.Now()
		return true
	}
	if time.Since(lane.used) < changeback && slices.Contains(r.links, lane.link) && try(lane.link) {
		return true
	}
	// The quotient keeps the load even when an exchange seizes only odd or only even CICs.
	home := sls + sls/n
	for i := range n {
		if try(r.links[(home+i)%n]) {
			return true
		}
	}
	r.unsent++
	return false
}

// IsBehind reports whether the peer has for some time been sending more than the loop can take.
func (r *Route) IsBehind() bool {
	return slices.ContainsFunc(r.links, func(l *link) bool { return l.up && !l.gate.Admits(len(l.posted)) })
}

// Dropped counts the messages that no link would take, and what the route's
// links have dropped. A shared link counts for its first user only.
func (r *Route) Dropped() uint64 {
	n := r.unsent
	for _, l := range r.links {
		if l.routes[0] == r {
			n += l.allDropped()
		}
	}
	return n
}
