// Package resolve looks up a host's addresses together with their time to live,
// which J.162 6.1.4 obliges us to honour and [net.Resolver] hides.
package resolve

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/miekg/dns"
)

const (
	// maxAddrs is the most addresses that are returned for one host.
	maxAddrs = 8
	// fallbackTTL is given to addresses that come with none.
	fallbackTTL = 30 * time.Second
	// A TTL of 0 must not make a caller ask without pause, nor a huge one stop it for good.
	minTTL = time.Second
	maxTTL = 24 * time.Hour
)

// Lookup returns 1 to 8 addresses of a host, IPv4 first, and how long they may
// be used: from a second to a day. It asks the name servers of /etc/resolv.conf.
// When they give no address, or there is no such file, it asks
// [net.DefaultResolver], which also knows /etc/hosts, and the answer lasts 30 s.
// Nothing is cached.
func Lookup(ctx context.Context, host string) (addrs []netip.Addr, ttl time.Duration, err error) {
	system := resolver{confPath: "/etc/resolv.conf", port: "53", fallback: net.DefaultResolver.LookupNetIP}
	return system.lookup(ctx, host)
}

type resolver struct {
	confPath string // read for each look-up, since DHCP rewrites it
	port     string
	fallback func(ctx context.Context, network, host string) ([]netip.Addr, error)
}

// An answer with no addresses means that the name has none.
type answer struct {
	addrs []netip.Addr
	ttl   time.Duration
}

func (r resolver) lookup(ctx context.Context, host string) ([]netip.Addr, time.Duration, error) {
	if addr, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{addr.Unmap()}, maxTTL, nil
	}
	if _, ok := dns.IsDomainName(host); !ok {
		return nil, 0, fmt.Errorf("%q is not a host name", host)
	}
	found, dnsErr := r.search(ctx, host)
	if len(found.addrs) == 0 {
		addrs, err := r.fallback(ctx, "ip", host)
		if err != nil && dnsErr != nil {
			return nil, 0, fmt.Errorf("lookup %s: %w", host, dnsErr)
		} else if err != nil {
			return nil, 0, err
		}
		found = answer{addrs, fallbackTTL}
	}
	return tidy(found.addrs), min(max(found.ttl, minTTL), maxTTL), nil
}

// search tries the names of the search list in turn. It stops at a failure, or
// else an outage could turn a name into that of another host further down the list.
func (r resolver) search(ctx context.Context, host string) (answer, error) {
	conf, err := dns.ClientConfigFromFile(r.confPath)
	if err != nil || len(conf.Servers) == 0 {
		return answer{}, nil // the system has its own way to find names
	}
	c := client{timeout: time.Duration(conf.Timeout) * time.Second, attempts: conf.Attempts}
	for _, server := range conf.Servers {
		c.servers = append(c.servers, net.JoinHostPort(server, r.port))
	}
	for _, name := range conf.NameList(host) {
		if _, ok := dns.IsDomainName(name); !ok { // too long with this suffix
			continue
		}
		var (
			v6    answer
			v6Err error
			wg    sync.WaitGroup
		)
		wg.Go(func() { v6, v6Err = c.resolve(ctx, name, dns.TypeAAAA) })
		v4, v4Err := c.resolve(ctx, name, dns.TypeA)
		wg.Wait()
		both, err := merge(v4, v6), cmp.Or(v4Err, v6Err)
		switch {
		case len(both.addrs) > 0:
			if err != nil { // half an answer is worth having, but not for long
				both.ttl = min(both.ttl, fallbackTTL)
			}
			return both, nil
		case err != nil:
			return answer{}, err
		}
	}
	return answer{}, nil
}

func merge(a, b answer) answer {
	switch {
	case len(a.addrs) == 0:
		return b
	case len(b.addrs) == 0:
		return a
	}
	return answer{slices.Concat(a.addrs, b.addrs), min(a.ttl, b.ttl)}
}

// tidy drops doubles and puts IPv4 first. Each family is sure of half of the
// limit, since the caller may be able to use only one.
func tidy(addrs []netip.Addr) []netip.Addr {
	var v4, v6 []netip.Addr
	for _, addr := range addrs {
		family := &v6
		if addr = addr.Unmap(); addr.Is4() {
			family = &v4
		}
		if len(*family) < maxAddrs && !slices.Contains(*family, addr) {
			*family = append(*family, addr)
		}
	}
	v4 = v4[:min(len(v4), max(maxAddrs/2, maxAddrs-len(v6)))]
	return append(v4, v6[:min(len(v6), maxAddrs-len(v4))]...)
}
