// Package linkset does for the gateway what MTP3 does for an exchange: it runs
// the links of the settings, spreads each user's messages over those that reach
// its peer, and hands what arrives to the user that it is for.
package linkset

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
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
	cfg       Config
	links     []*link
	doors     []*door
	accepting sync.WaitGroup
}

// New returns a set that has opened nothing yet.
func New(cfg Config) *Set {
	s := &Set{cfg: cfg}
	for i := range cfg.Links {
		s.links = append(s.links, &link{Link: &cfg.Links[i], set: s, log: cfg.Log.With("link", cfg.Links[i].Name)})
	}
	return s
}

// Start opens the links, once every user is attached. Call Close even if it fails.
func (s *Set) Start() error {
	for _, l := range s.links {
		if !l.TCP {
			if err := s.cfg.Network.CheckSCTP(); err != nil {
				return l.NoSCTP(err)
			}
		}
		if l.Listen != nil {
			if err := s.listen(l); err != nil {
				return l.Unusable(err)
			}
		}
	}
	for _, l := range s.links {
		l.start()
	}
	for _, d := range s.doors {
		s.accepting.Go(d.serve)
	}
	return nil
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
	var closing sync.WaitGroup
	for _, l := range s.links {
		if l.carrier != nil {
			closing.Go(l.carrier.Close)
		}
	}
	closing.Wait()
	s.accepting.Wait()
}
