package settings

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"strings"
	"time"

	"github.com/tandemgw/tandem/ncs"
)

// Cluster is the [cluster] section.
type Cluster struct {
	// Name is the cluster's, and Node this node's.
	Name, Node string
	NATS       []string
	// Replicas is 0 to leave it to the kind of NATS that is found.
	Replicas int
	Lease    time.Duration
	// SIP and NCS are where the other nodes reach this one, if they do.
	SIP, NCS netip.AddrPort

	User, Password, Token                    string
	Credentials, Authority, Certificate, Key string // paths
}

const (
	defaultLease = 4 * time.Second
	// Every node's trunks are in the roster, which with 32 nodes must still fit the 1 MiB of a NATS message.
	maxNodeTrunks   = 100
	maxNodePrefixes = 1000
)

func (s *Settings) readCluster(t *table) {
	const natsExample = `["nats://192.0.2.1:4222"]`
	c := &Cluster{
		NATS:        list(t, "nats", natsExample, natsURL),
		Node:        required(t, "node", `"a"`, clusterName),
		Name:        optional(t, "name", `"tandem"`, "tandem", clusterName),
		Replicas:    int(optional(t, "replicas", "3", 0, between(0, 5))),
		Lease:       optional(t, "lease", `"4s"`, defaultLease, atLeast(defaultLease)),
		SIP:         optional(t, "sip", `"192.0.2.1:5060"`, s.SIP.reachedAt(), reachableAddress),
		User:        optional(t, "user", `"tandem"`, "", text),
		Password:    t.secret("password"),
		Token:       t.secret("token"),
		Credentials: optional(t, "credentials", `"tandem.creds"`, "", t.existingFile),
		Authority:   optional(t, "authority", `"ca.pem"`, "", t.existingFile),
		Certificate: optional(t, "certificate", `"cert.pem"`, "", t.existingFile),
		Key:         optional(t, "key", `"key.pem"`, "", t.existingFile),
	}
	s.Cluster = c
	if given, isList := t.values["nats"].([]any); !t.has("nats") || isList && len(given) == 0 {
		t.fault("nats", "a cluster needs NATS; add, for example, nats = "+natsExample)
	}
	if t.has("certificate") != t.has("key") {
		t.fault("certificate", `a client certificate needs both files; write, for example, certificate = "cert.pem" and key = "key.pem"`)
	}
	if t.has("password") && !t.has("user") {
		t.fault("password", `a password needs its user; add, for example, user = "tandem"`)
	}
	if !c.SIP.IsValid() {
		s.warn("cluster", `other nodes cannot pass calls to this one; add its SIP server's address to [cluster], as in sip = "192.0.2.1:5060"`)
	}
	if s.State == "" {
		s.warn("cluster", `with no state folder, records that wait for NATS are lost in a restart; add, for example, state = "state"`)
	}
	if s.NCS == nil || !s.NCS.Listen.IsValid() {
		return
	}
	if c.NCS = s.NCS.Listen; c.NCS.Addr().IsUnspecified() {
		entity, _ := ncs.ParseEntity(s.NCS.Name)
		addr, err := netip.ParseAddr(entity.Host)
		if c.NCS = netip.AddrPortFrom(addr, cmp.Or(entity.Port, ncs.CallAgentPort)); err != nil {
			t.fault("node", `MTAs and other nodes need this node's own NCS address; in [ncs], listen on one address, or write, for example, name = "ca@[192.0.2.1]"`)
		}
	}
}

// checkNodeTrunks follows the last [[trunk]].
func (s *Settings) checkNodeTrunks() {
	prefixes := 0
	for _, t := range s.Trunks {
		prefixes += len(t.Prefixes)
	}
	if s.Cluster != nil && (len(s.Trunks) > maxNodeTrunks || prefixes > maxNodePrefixes) {
		s.root.fault("trunk", fmt.Sprintf("a node has at most %d trunks, with %d prefixes in all; write shorter prefixes, or move trunks to another node", maxNodeTrunks, maxNodePrefixes))
	}
}

// reachedAt returns the zero address if only a name or nothing is known.
func (s *SIP) reachedAt() netip.AddrPort {
	switch {
	case s == nil:
		return netip.AddrPort{}
	case !s.Listen.Addr().IsUnspecified():
		return s.Listen
	}
	public, _ := splitHost(s.Advertise, s.Listen.Port())
	if !public.IP.IsValid() {
		return netip.AddrPort{}
	}
	return netip.AddrPortFrom(public.IP, public.Port)
}

func reachableAddress(s string) (netip.AddrPort, error) {
	a, err := hostAndPort(s)
	if err == nil && !a.IP.IsValid() {
		err = fmt.Errorf("%q is not an IP address and a port", s)
	}
	return netip.AddrPortFrom(a.IP, a.Port), err
}

// A name goes into NATS subjects and the names of streams.
var clusterNames = regexp.MustCompile(`^[A-Za-z0-9_-]{1,32}$`)

func clusterName(s string) (string, error) {
	if !clusterNames.MatchString(s) {
		return "", fmt.Errorf("%q is not 1 to 32 letters, digits, hyphens and underscores", s)
	}
	return s, nil
}

func natsURL(s string) (string, error) {
	if strings.Contains(s, "@") { // not quoted, as it may hold a password
		return "", errors.New("credentials go under user and password, or token")
	}
	host := s
	if scheme, rest, found := strings.Cut(s, "://"); found {
		if host = rest; scheme != "nats" && scheme != "tls" {
			return "", fmt.Errorf("%q starts with neither nats:// nor tls://", s)
		}
	}
	_, err := hostAndOptionalPort(host)
	return s, err
}

// groupLines gives each line the group in which it moves between nodes, and works out the digest.
// An MTA's lines stay together, since one RSIP speaks for them all, and so do the MTAs of a pickup group.
func (n *NCS) groupLines() {
	leaders := map[string]string{} // of pickup groups and their domains: the least name that each is joined to
	var leader func(string) string
	leader = func(name string) string {
		if next, joined := leaders[name]; joined {
			leaders[name] = leader(next)
			return leaders[name]
		}
		return name
	}
	for _, l := range n.Lines {
		if l.PickupGroup == "" {
			continue
		}
		// The space sorts a pickup group before any domain, so it stays where it is when members come and go.
		if a, b := leader(" "+l.PickupGroup), leader(l.Endpoint.Domain()); a != b {
			leaders[max(a, b)] = min(a, b)
		}
	}
	var digest uint64
	for i := range n.Lines {
		l := &n.Lines[i]
		l.Group = sha256.Sum256([]byte(leader(l.Endpoint.Domain())))[0]
		// Nodes of different versions must agree, and this form leaves out the columns that are empty. It has no password.
		row, _ := json.Marshal(l.asJSON())
		sum := sha256.Sum256(row)
		digest += binary.BigEndian.Uint64(sum[:]) // in whatever order the rows are
	}
	n.Digest = fmt.Sprintf("%016x", digest)
}
