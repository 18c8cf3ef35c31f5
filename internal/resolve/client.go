package resolve

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"
)

// maxAliases bounds a chain of CNAMEs, and so ends a loop.
const maxAliases = 8

var errAliases = fmt.Errorf("more than %d CNAMEs in a row", maxAliases)

// A client asks recursive name servers, each in turn.
type client struct {
	servers  []string
	timeout  time.Duration
	attempts int
}

// resolve returns a name's addresses of one type, with the least TTL on the way to them.
func (c client) resolve(ctx context.Context, name string, qtype uint16) (answer, error) {
	found := answer{ttl: maxTTL}
	var records []dns.RR
	for range 1 + maxAliases {
		// A server may give the whole chain, or leave the rest of it to us.
		if !slices.ContainsFunc(records, func(rr dns.RR) bool { return owns(name, rr) }) {
			reply, err := c.ask(ctx, name, qtype)
			if err != nil {
				return answer{}, err
			}
			records = reply.Answer
		}
		alias := ""
		for _, rr := range records {
			if !owns(name, rr) {
				continue
			}
			if cname, ok := rr.(*dns.CNAME); ok {
				alias = cname.Target
			} else if addr, ok := addrOf(rr); ok && rr.Header().Rrtype == qtype {
				found.addrs = append(found.addrs, addr)
			} else {
				continue
			}
			found.ttl = min(found.ttl, ttlOf(rr))
		}
		if len(found.addrs) > 0 || alias == "" {
			return found, nil
		}
		name = alias
	}
	return answer{}, errAliases
}

func owns(name string, rr dns.RR) bool { return strings.EqualFold(rr.Header().Name, name) }

func addrOf(rr dns.RR) (netip.Addr, bool) {
	switch rr := rr.(type) {
	case *dns.A:
		return netip.AddrFromSlice(rr.A)
	case *dns.AAAA:
		return netip.AddrFromSlice(rr.AAAA)
	}
	return netip.Addr{}, false
}

func ttlOf(rr dns.RR) time.Duration {
	if ttl := rr.Header().Ttl; ttl <= math.MaxInt32 {
		return time.Duration(ttl) * time.Second
	}
	return 0 // RFC 2181 section 8
}

// ask returns the first reply that either answers the question or says that there is no such name.
func (c client) ask(ctx context.Context, name string, qtype uint16) (*dns.Msg, error) {
	var failure error
	for range max(c.attempts, 1) {
		for _, server := range c.servers {
			query := new(dns.Msg).SetQuestion(name, qtype)
			reply, err := c.exchange(ctx, "udp", server, query)
			if reply != nil && reply.Id == query.Id && reply.Truncated { // even if the cut has left it unreadable
				reply, err = c.exchange(ctx, "tcp", server, query)
			}
			if err == nil {
				err = checkReply(query, reply)
			}
			if err == nil {
				return reply, nil
			}
			if ctx.Err() != nil {
				return nil, ctx.Err()
			}
			failure = cmp.Or(failure, fmt.Errorf("name server %s: %w", server, err))
		}
	}
	return nil, failure
}

func checkReply(query, reply *dns.Msg) error {
	if reply.Rcode != dns.RcodeSuccess && reply.Rcode != dns.RcodeNameError {
		return fmt.Errorf("answered %s", cmp.Or(dns.RcodeToString[reply.Rcode], fmt.Sprint(reply.Rcode)))
	}
	asked := query.Question[0]
	if !reply.Response || len(reply.Question) != 1 ||
		reply.Question[0].Qtype != asked.Qtype || !strings.EqualFold(reply.Question[0].Name, asked.Name) {
		return errors.New("answered another question")
	}
	return nil
}

func (c client) exchange(ctx context.Context, network, server string, query *dns.Msg) (*dns.Msg, error) {
	// The buffer is for servers that send more than the 512 octets that they may.
	transport := dns.Client{Net: network, Timeout: c.timeout, UDPSize: dns.DefaultMsgSize}
	conn, err := transport.DialContext(ctx, server)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	// The library heeds a context's deadline, but not its cancellation.
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	defer stop()
	reply, _, err := transport.ExchangeWithConn(query, conn)
	return reply, err
}
