package sipgohost

import (
	"cmp"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/icholy/digest"
)

// maxChallenges is how often one request is sent again: for a proxy, for a registrar, and for a stale nonce.
const maxChallenges = 3

// A challenge is one that we answer (RFC 3261 22.2, 22.3).
type challenge struct {
	*digest.Challenge
	header   string // the one that carries the answer
	replaced bool
	uses     int
}

// mayChallenge keeps a far end that we reach directly from drawing a hash of our
// password to guess at. A proxy has to do the same for those behind it.
func (c *client) mayChallenge(res *sip.Response) bool {
	if res.StatusCode != sip.StatusUnauthorized && res.StatusCode != sip.StatusProxyAuthRequired {
		return false
	}
	source := sourceOf(&res.MessageData)
	return c.host.proxies.has(source) || c.host.Allows(source) || slices.ContainsFunc(c.hops, func(p proxy) bool { return p.addr == source })
}

// accept takes the challenge in a response, and reports whether answering it could help.
func (x *exchange) accept(res *sip.Response) bool {
	asks, answers := "WWW-Authenticate", "Authorization"
	if res.StatusCode == sip.StatusProxyAuthRequired {
		asks, answers = "Proxy-Authenticate", "Proxy-Authorization"
	}
	if x.credentials.User == "" || len(x.challenges) == maxChallenges {
		return false
	}
	for _, header := range res.GetHeaders(asks) { // the strongest comes first (RFC 8760 2.4)
		c, err := digest.ParseChallenge(header.Value())
		if err != nil || !digest.CanDigest(c) {
			continue
		}
		for _, old := range x.challenges {
			if old.header == answers && old.Realm == c.Realm {
				if !c.Stale {
					return false // the password is wrong
				}
				old.replaced = true
			}
		}
		x.challenges = append(x.challenges, &challenge{Challenge: c, header: answers})
		return true
	}
	return false
}

func authorize(req *sip.Request, challenges []*challenge, as Credentials) {
	for _, c := range challenges {
		c.uses++
		answer, err := digest.Digest(c.Challenge, digest.Options{
			Method: string(req.Method), URI: req.Recipient.String(), Username: as.User, Password: as.Password, Count: c.uses,
		})
		if err == nil && !c.replaced {
			req.AppendHeader(sip.NewHeader(c.header, plain(answer.String())))
		}
	}
}

const (
	nonceLifetime = time.Minute
	// maxSpent bounds the answers remembered. Only a caller who knows a password adds one.
	maxSpent = 1 << 16
)

// nonces are signed and not stored, so that strangers cost no memory.
type nonces struct {
	key []byte

	mu    sync.Mutex
	spent map[string]struct{}
	order []spentAnswer
}

type spentAnswer struct {
	id      string
	expires time.Time
}

func newNonces() *nonces { return &nonces{key: []byte(rand.Text()), spent: map[string]struct{}{}} }

// sign ties a nonce to the address that it was sent to.
func (n *nonces) sign(stamp string, to netip.Addr) string {
	mac := hmac.New(sha256.New, n.key)
	mac.Write([]byte(stamp + "@" + to.String()))
	return stamp + "." + hex.EncodeToString(mac.Sum(nil)[:16])
}

func (n *nonces) issue(to netip.Addr) string {
	return n.sign(fmt.Sprintf("%d.%s", time.Now().Unix(), newToken()[:8]), to)
}

// spend reports whether a nonce is ours and fresh, and has not been used with that count.
func (n *nonces) spend(nonce string, count int, from netip.Addr) bool {
	stamp := nonce[:max(strings.LastIndexByte(nonce, '.'), 0)]
	issued, _, _ := strings.Cut(stamp, ".")
	unix, _ := strconv.ParseInt(issued, 10, 64)
	if !hmac.Equal([]byte(nonce), []byte(n.sign(stamp, from))) || time.Since(time.Unix(unix, 0)) > nonceLifetime {
		return false
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	for len(n.order) > 0 && time.Now().After(n.order[0].expires) {
		delete(n.spent, n.order[0].id)
		n.order = n.order[1:]
	}
	id := fmt.Sprint(nonce, " ", count)
	if _, replayed := n.spent[id]; replayed || len(n.spent) == maxSpent {
		return false
	}
	n.spent[id], n.order = struct{}{}, append(n.order, spentAnswer{id, time.Now().Add(nonceLifetime)})
	return true
}

// authenticate returns who a request is from, or else answers it with a challenge or a refusal.
func (h *Host) authenticate(r *request) (user string, ok bool) {
	if h.opts.Password == nil {
		return "", !r.reply(sip.StatusForbidden)
	}
	ours := &digest.Challenge{Realm: cmp.Or(h.address.domain.Host, h.address.host), Algorithm: "MD5", QOP: []string{"auth"}}
	for _, header := range r.GetHeaders("Authorization") {
		given, err := digest.ParseCredentials(header.Value())
		if err != nil || given.Realm != ours.Realm {
			continue
		}
		password, known := h.opts.Password(given.Username)
		asked := digest.Challenge{Realm: ours.Realm, Nonce: given.Nonce, QOP: slices.Clone(ours.QOP)}
		if given.QOP == "" { // an RFC 2069 client, whose answer does not cover a count
			asked.QOP, given.Nc = nil, 1
		}
		want, err := digest.Digest(&asked, digest.Options{
			Method: string(r.Method), URI: given.URI, Username: given.Username, Password: password, Cnonce: given.Cnonce, Count: given.Nc,
		})
		if err != nil || subtle.ConstantTimeCompare([]byte(want.Response), []byte(strings.ToLower(given.Response))) != 1 || !known {
			return "", !r.reply(sip.StatusForbidden)
		}
		if h.nonces.spend(given.Nonce, max(given.Nc, 1), r.source()) {
			return given.Username, true
		}
		ours.Stale = true
	}
	ours.Nonce = h.nonces.issue(r.source())
	return "", !r.reply(sip.StatusUnauthorized, sip.NewHeader("WWW-Authenticate", ours.String()))
}
