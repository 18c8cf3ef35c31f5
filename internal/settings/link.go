package settings

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/tandemgw/tandem/internal/bicc/m3ua"
)

// A Link is one association: a [[link]] section, or the same keys in a [[trunk]].
// It has either Connect or Listen. The addresses of one end share a port.
type Link struct {
	Name string
	// TCP stands in for SCTP, and Raw is BICC with no M3UA under it.
	TCP, Raw bool
	Connect  []Address
	Local    []netip.AddrPort
	Listen   []netip.AddrPort
	Allow    []Peer
	// Network is the network indicator.
	Network uint8
	m3ua.Options

	section *table
}

// A Peer is who may connect to a link. Port 0 is any.
type Peer struct {
	Network netip.Prefix
	Port    uint16
}

// Admits reports whether the link takes an association from there.
func (l *Link) Admits(from netip.AddrPort) bool {
	return slices.ContainsFunc(l.Allow, func(p Peer) bool {
		return p.Network.Contains(from.Addr().WithZone("")) && (p.Port == 0 || p.Port == from.Port())
	})
}

// SharesListener reports whether two links listen on one socket.
func (l *Link) SharesListener(other *Link) bool {
	return l.TCP == other.TCP && len(l.Listen) > 0 && slices.Equal(l.Listen, other.Listen)
}

// NoSCTP reports that the link needs SCTP, and why it cannot have it.
func (l *Link) NoSCTP(err error) error {
	remedy := `, or write transport = "tcp" if the peer can do that`
	if l.Raw {
		remedy = `, or write protocol = "m3ua" and transport = "tcp" if the peer can do that`
	}
	return Faults{{l.section.doc.path, l.section.line("transport"), fmt.Sprintf("link %q: %v; load it with modprobe sctp%s", l.Name, err, remedy)}}
}

// Unusable reports that the link cannot listen.
func (l *Link) Unusable(err error) error { return l.section.unusable("listen", err) }

const defaultHeartbeat = 5 * time.Second

var (
	m3uaKeys = []string{"role", "routing_context", "network_appearance", "asp_id", "traffic_mode", "network", "heartbeat"}
	linkKeys = append([]string{"transport", "protocol", "connect", "local", "listen", "allow"}, m3uaKeys...)
	loopback = []Peer{{Network: netip.MustParsePrefix("127.0.0.0/8")}, {Network: netip.MustParsePrefix("::1/128")}}
)

func (s *Settings) readLink(t *table, name string) {
	l := Link{
		Name: name, section: t,
		TCP:     optional(t, "transport", `"sctp"`, "sctp", oneOf("sctp", "tcp")) == "tcp",
		Raw:     optional(t, "protocol", `"m3ua"`, "m3ua", oneOf("m3ua", "bicc")) == "bicc",
		Connect: list(t, "connect", `"192.0.2.3:2905"`, hostAndPort),
		Local:   list(t, "local", `"192.0.2.1:2905"`, localAddress),
		Listen:  list(t, "listen", `"192.0.2.1:2905"`, listenAddress),
		Allow:   list(t, "allow", `["192.0.2.3"]`, peer),
		Network: uint8(optional(t, "network", `"national"`, m3ua.NetworkNational, position(0, "international", "international-spare", "national", "national-spare"))),
		Options: m3ua.Options{
			Role:              optional(t, "role", `"asp"`, "", oneOf(m3ua.RoleASP, m3ua.RoleAnswer, m3ua.RoleBoth)),
			RoutingContext:    optional(t, "routing_context", "10", nil, identifier),
			NetworkAppearance: optional(t, "network_appearance", "1", nil, identifier),
			ASPID:             optional(t, "asp_id", "1", nil, identifier),
			TrafficMode:       m3ua.TrafficMode(optional(t, "traffic_mode", `"loadshare"`, 0, position(int(m3ua.Override), "override", "loadshare", "broadcast"))),
			Heartbeat:         optional(t, "heartbeat", `"5s"`, defaultHeartbeat, heartbeat),
		},
	}
	if l.Allow == nil && len(l.Listen) > 0 {
		if l.Allow = loopback; slices.ContainsFunc(l.Listen, func(a netip.AddrPort) bool { return !a.Addr().IsLoopback() }) {
			l.Allow = nil
			t.fault("listen", `anyone could connect to this link; add, for example, allow = ["192.0.2.3"]`)
		}
	}
	l.checkKeys()
	for i := range s.Links {
		l.checkAgainst(&s.Links[i])
	}
	s.Links = append(s.Links, l)
}

func (l *Link) checkKeys() {
	t := l.section
	switch {
	case t.has("connect") == t.has("listen"):
		t.fault("listen", `a link either connects or listens; write one of connect = "192.0.2.3:2905" and listen = "192.0.2.1:2905"`)
	case t.has("listen") && t.has("local"):
		t.fault("local", "local is for a link that connects; write our addresses under listen")
	case t.has("connect") && t.has("allow"):
		t.fault("allow", "allow is for a link that listens; remove it")
	}
	checkEnd(l, "connect", l.Connect, func(a Address) uint16 { return a.Port })
	checkEnd(l, "local", l.Local, netip.AddrPort.Port)
	checkEnd(l, "listen", l.Listen, netip.AddrPort.Port)
	if l.Raw && l.TCP {
		t.fault("protocol", `BICC without M3UA needs SCTP; remove transport = "tcp", or write protocol = "m3ua"`)
	}
	for _, key := range m3uaKeys {
		if l.Raw && t.has(key) {
			t.fault(key, key+` belongs to M3UA; remove it, or write protocol = "m3ua"`)
		}
	}
}

// checkEnd checks the addresses of one end of an association.
func checkEnd[A comparable](l *Link, key string, addrs []A, port func(A) uint16) {
	if entries, isList := l.section.values[key].([]any); isList && len(entries) == 0 {
		l.section.fault(key, fmt.Sprintf(`%s is empty; write, for example, %[1]s = "192.0.2.1:2905"`, key))
	}
	for i := 1; i < len(addrs); i++ {
		switch {
		case l.TCP:
			l.section.fault(key, "only SCTP has several addresses at one end; write one address, or a [[link]] for each")
		case port(addrs[i]) != port(addrs[0]):
			l.section.fault(key, "the addresses of one end share a port; write the same port after each")
		case slices.Contains(addrs[:i], addrs[i]):
			l.section.fault(key, "an address is there twice; write it once")
		default:
			continue
		}
		return
	}
}

func (l *Link) checkAgainst(other *Link) {
	if l.Name == other.Name && l.Name != "" && strings.HasPrefix(other.section.path, "link") { // two trunks have a fault of their own
		l.section.fault("name", fmt.Sprintf("a link is named %q already; give this one another name", l.Name))
	}
	if !l.SharesListener(other) {
		return
	}
	for _, p := range l.Allow {
		if slices.ContainsFunc(other.Allow, func(q Peer) bool {
			return p.Network.Overlaps(q.Network) && (p.Port == q.Port || p.Port == 0 || q.Port == 0)
		}) {
			l.section.fault("allow", fmt.Sprintf(`link %q listens there for %s too; give each its own peers, such as allow = ["192.0.2.3:2906"], or share one link`, other.Name, p.Network))
			return
		}
	}
}

// localAddress takes an address with or without a port.
func localAddress(s string) (netip.AddrPort, error) {
	if addr, err := netip.ParseAddr(s); err == nil {
		return netip.AddrPortFrom(addr.Unmap(), 0), nil
	}
	return listenAddress(s)
}

func peer(s string) (p Peer, err error) {
	if addr, err := netip.ParseAddrPort(s); err == nil {
		s, p.Port = addr.Addr().String(), addr.Port()
	}
	p.Network, err = network(s)
	return p, err
}

func identifier(n int64) (*uint32, error) {
	_, err := between(0, math.MaxUint32)(n)
	return new(uint32(n)), err
}

func heartbeat(s string) (time.Duration, error) {
	d, err := atLeast(0)(s)
	if err == nil && d != 0 && d < 100*time.Millisecond {
		err = errors.New(`it is neither "0s" nor 100 ms or more`)
	}
	return d, err
}
