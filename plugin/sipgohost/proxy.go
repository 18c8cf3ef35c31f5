package sipgohost

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
)

const (
	probeInterval = 30 * time.Second
	// failOverAfter is how long a hop may stay silent while there is another to try.
	failOverAfter = 4 * time.Second
	lookupTimeout = 5 * time.Second
	maxHops       = 16 // for one proxy's name
)

// A proxy is one address of a configured proxy.
type proxy struct {
	hop
	uri sip.Uri // as it was configured
}

// A proxySet knows where the proxies are (RFC 3263), and which of them have failed.
type proxySet struct {
	host *Host
	uris []sip.Uri

	mu       sync.Mutex
	resolved [][]proxy // for each of uris
	down     map[hop]bool
}

func newProxySet(h *Host, names []string) (*proxySet, error) {
	ps := &proxySet{host: h, resolved: make([][]proxy, len(names)), down: map[hop]bool{}}
	for _, name := range names {
		uri, err := parseHost(name)
		if err != nil {
			return nil, err
		}
		ps.uris = append(ps.uris, uri)
	}
	return ps, nil
}

// resolve keeps a proxy's old addresses when DNS fails.
func (ps *proxySet) resolve(ctx context.Context) {
	for i, uri := range ps.uris {
		found := ps.lookUp(ctx, uri)
		if len(found) == 0 {
			ps.host.log.Warn("cannot find a SIP proxy in DNS", "proxy", uri.Host)
			continue
		}
		ps.mu.Lock()
		ps.resolved[i] = found
		ps.mu.Unlock()
	}
}

func (ps *proxySet) lookUp(ctx context.Context, uri sip.Uri) (found []proxy) {
	direct := hopOf(uri)
	if direct.addr.IsValid() {
		return []proxy{{direct, uri}}
	}
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	resolver := ps.host.opts.Resolver
	var targets []*net.SRV
	if service, ok := map[transport][2]string{udp: {"sip", "udp"}, tcp: {"sip", "tcp"}, tls: {"sips", "tcp"}}[direct.transport]; ok && uri.Port == 0 {
		_, targets, _ = resolver.LookupSRV(ctx, service[0], service[1], uri.Host) // in the order to try them
	}
	if len(targets) == 0 {
		port := uri.Port
		if port == 0 {
			port = sip.DefaultPort(string(direct.transport))
		}
		targets = []*net.SRV{{Target: uri.Host, Port: uint16(port)}}
	}
	listen := ps.host.opts.Listen.Addr()
	for _, target := range targets {
		name := strings.TrimSuffix(target.Target, ".")
		addrs, _ := resolver.LookupNetIP(ctx, "ip", name)
		for _, addr := range addrs {
			to := hop{direct.transport, joinHostPort(addr.Unmap().String(), int(target.Port)), addr.Unmap()}
			if to.transport == tls || to.transport == wss {
				to.hostPort = joinHostPort(name, int(target.Port))
			}
			if len(found) < maxHops && (to.transport != udp || to.addr.Is4() == listen.Is4() || listen == netip.IPv6Unspecified()) {
				found = append(found, proxy{to, uri})
			}
		}
	}
	return found
}

// candidates returns every address in order, with those that have failed last: they may be back.
func (ps *proxySet) candidates() []proxy {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	var up, down []proxy
	for _, p := range slices.Concat(ps.resolved...) {
		if ps.down[p.hop] {
			down = append(down, p)
		} else {
			up = append(up, p)
		}
	}
	return append(up, down...)
}

func (ps *proxySet) has(addr netip.Addr) bool {
	return slices.ContainsFunc(ps.candidates(), func(p proxy) bool { return p.addr == addr })
}

func (ps *proxySet) mark(to hop, up bool) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	switch {
	case up && ps.down[to]:
		delete(ps.down, to)
		ps.host.log.Info("SIP proxy is back", "proxy", to.hostPort)
	case !up && !ps.down[to] && slices.ContainsFunc(slices.Concat(ps.resolved...), func(p proxy) bool { return p.hop == to }):
		ps.down[to] = true
		ps.host.log.Warn("SIP proxy has failed", "proxy", to.hostPort)
		if r := ps.host.registrar.Load(); r != nil {
			go r.post(func() { r.leave(to) })
		}
	}
}

// watch follows DNS, and probes the proxies if there is a choice between them.
func (ps *proxySet) watch(ctx context.Context) {
	for {
		if all := ps.candidates(); len(all) > 1 {
			var probes sync.WaitGroup
			for _, p := range all {
				probes.Go(func() { ps.probe(ctx, p) })
			}
			probes.Wait()
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(probeInterval):
		}
		ps.resolve(ctx)
	}
}

// probe counts any answer as life, but for 503.
func (ps *proxySet) probe(ctx context.Context, p proxy) {
	h := ps.host
	target := uriOf("", p.uri)
	d := h.newDialog(party{uri: h.address.contact("", udp).Address, tag: newToken()}, target, p.hop)
	tx, err := h.open(d.request(sip.OPTIONS), nil)
	if err != nil {
		ps.mark(p.hop, false)
		return
	}
	defer tx.Terminate()
	select {
	case <-ctx.Done():
	case res := <-tx.Responses():
		ps.mark(p.hop, res.StatusCode != sip.StatusServiceUnavailable)
	case <-time.After(failOverAfter):
		ps.mark(p.hop, false)
	}
}

// domainAt returns the domain of the numbers in a request through p.
func (h *Host) domainAt(p proxy) sip.Uri {
	if h.address.domain.Host != "" {
		return h.address.domain
	}
	return p.uri
}
