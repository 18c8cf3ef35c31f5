// Package linkset does for the gateway what MTP3 does for an exchange: it runs
// the links of the settings, spreads each user's messages over those that reach
// its peer, and hands what arrives to the user that it is for.
package linkset

import (
	"cmp"
	"context"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/sctp"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/trace"
)

// A Network opens the sockets of links.
type Network interface {
	// Listen and DialFrom are TCP. With the zero address as local, the system picks one.
	Listen(netip.AddrPort) (net.Listener, error)
	DialFrom(ctx context.Context, local netip.AddrPort, hostPort string) (net.Conn, error)

	// These are Check, Listen and Dial of package sctp.
	CheckSCTP() error
	ListenSCTP(local []netip.AddrPort) (net.Listener, error)
	DialSCTP(ctx context.Context, local, remote []netip.AddrPort) (sctp.Conn, error)

	Resolve(ctx context.Context, host string) (addrs []netip.Addr, ttl time.Duration, err error)
}

// Config describes a [Set].
type Config struct {
	Links   []settings.Link
	Network Network
	Loop    *loop.Loop
	Tap     *trace.Tap
	Log     *slog.Logger
}

// A Set is all the links of a gateway. But for Close, its methods and those of
// its routes run on the loop.
type Set struct {
	cfg     Config
	links   []*link // those of the settings
	former  []*link // those that have left the settings, and that a route still uses
	routes  []*Route
	doors   []*door
	retry   loop.Timer
	running sync.WaitGroup
}

// New returns a set that has opened nothing yet.
func New(cfg Config) *Set {
	s := &Set{cfg: cfg}
	s.links = s.match(cfg.Links)
	return s
}

// match returns a link for each of the settings': the one that there is, if its keys are the same
// or it has calls, since an exchange may clear those when an association ends.
func (s *Set) match(all []settings.Link) (links []*link) {
	for i := range all {
		keeps := func(l *link) bool {
			return l.Equal(&all[i]) || l.Name == all[i].Name && l.up && slices.ContainsFunc(l.routes, (*Route).busy)
		}
		if j := slices.IndexFunc(s.links, keeps); j >= 0 {
			links = append(links, s.links[j])
		} else {
			links = append(links, &link{Link: &all[i], set: s, log: s.cfg.Log.With("link", all[i].Name)})
		}
	}
	return links
}

// Reload changes the links, or nothing if it fails. Start puts that into effect, once the users have been changed too.
func (s *Set) Reload(all []settings.Link) error {
	links := s.match(all)
	err := s.open(links)
	if err == nil {
		s.cfg.Links, s.links, links = all, links, s.links
	}
	s.former = append(s.former, slices.DeleteFunc(links, func(l *link) bool { return slices.Contains(s.links, l) })...)
	s.prune()
	return err
}

func (s *Set) open(links []*link) error {
	for _, l := range links {
		if !l.TCP && l.carrier == nil {
			if err := s.cfg.Network.CheckSCTP(); err != nil {
				return l.NoSCTP(err)
			}
		}
		if l.Listen != nil && l.listener == nil {
			if err := s.listen(l); err != nil {
				return l.Unusable(err)
			}
		}
	}
	return nil
}

// Start opens the links, once every user is attached. Call Close even if it fails.
func (s *Set) Start() error {
	if err := s.open(s.links); err != nil {
		return err
	}
	s.bind()
	for _, l := range s.links {
		l.start()
	}
	for _, r := range s.routes {
		r.update()
	}
	if s.retry.Stop(); len(s.former) > 0 || s.Postponed() != nil {
		s.retry.Start(s.cfg.Loop.After, time.Second, func() {
			if err := cmp.Or(s.Reload(s.cfg.Links), s.Start()); err != nil {
				s.cfg.Log.Error("a link cannot take its new settings", "error", err)
				s.retry.Stop()
			}
		})
	}
	return nil
}

// Postponed names the links whose new settings wait for their calls to end.
func (s *Set) Postponed() (names []string) {
	for i, l := range s.links {
		if !l.Equal(&s.cfg.Links[i]) {
			names = append(names, l.Name)
		}
	}
	return names
}

// bind joins each route to the links that it names. It keeps those that it has if it is retired, or while its calls need them.
func (s *Set) bind() {
	for _, l := range slices.Concat(s.links, s.former) {
		l.routes = nil
	}
	for _, r := range s.routes {
		named := slices.DeleteFunc(slices.Clone(s.links), func(l *link) bool { return !slices.Contains(r.user.Links, l.Name) })
		if r.busy() && !slices.ContainsFunc(named, r.reaches) {
			named = append(named, slices.DeleteFunc(slices.Clone(r.links), func(l *link) bool { return !r.reaches(l) })...)
		}
		if !r.retired {
			r.links = named
		}
		for _, l := range r.links {
			l.routes = append(l.routes, r)
		}
	}
	s.prune()
}

// prune closes the former links that nothing uses, and the doors that no link waits at.
func (s *Set) prune() {
	s.former = slices.DeleteFunc(s.former, func(l *link) bool {
		if len(l.routes) == 0 {
			l.close()
		}
		return len(l.routes) == 0
	})
	s.doors = slices.DeleteFunc(s.doors, (*door).closeIfEmpty)
}

// Status is the state of a link.
type Status struct {
	Name string `json:"name"`
	Up   bool   `json:"up"`
	// Peer is the far end, while the link is up.
	Peer netip.AddrPort `json:"peer"`
	// Dropped counts the messages and connections that were refused.
	Dropped uint64 `json:"dropped"`
}

// Status returns the state of every link, in the order of the settings.
func (s *Set) Status() []Status {
	all := make([]Status, len(s.links))
	for i, l := range s.links {
		all[i] = Status{Name: l.Name, Up: l.up, Dropped: l.allDropped()}
		if l.carrier != nil {
			all[i].Peer = l.carrier.Peer()
		}
	}
	return all
}

// Close sends what is queued and ends every link. The loop must have stopped.
func (s *Set) Close() {
	for _, d := range s.doors {
		_ = d.Close()
	}
	for _, l := range slices.Concat(s.links, s.former) {
		l.close()
	}
	s.running.Wait()
}
