package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"path"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tandemgw/tandem/internal/settings"
)

const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// A Guard decides who may ask what. It goes by method and path, so a new route is guarded without a word.
type Guard struct {
	settings.Admin
	Log *slog.Logger

	mu     sync.Mutex
	warned time.Time
}

// Wrap passes on only the requests that are allowed.
func (g *Guard) Wrap(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", contentPolicy)
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("Cross-Origin-Opener-Policy", "same-origin")
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Referrer-Policy", "same-origin")
		h.Set("Cache-Control", "no-store")
		status, reason := g.judge(r)
		if status == http.StatusOK {
			next.ServeHTTP(w, r)
			return
		}
		if status == http.StatusUnauthorized {
			h.Set("WWW-Authenticate", `Bearer realm="tandem"`)
		}
		g.warn(r, reason)
		h.Set("Connection", "close") // a stranger keeps none of the few connections
		http.Error(w, reason, status)
	})
}

func (g *Guard) judge(r *http.Request) (status int, reason string) {
	host := strings.ToLower(strings.TrimSuffix((&url.URL{Host: r.Host}).Hostname(), "."))
	ip, _ := netip.ParseAddr(host)
	onLoopback, toLoopback := g.Listen.Addr().IsLoopback(), ip.IsLoopback() || host == "localhost"
	// Anyone can point a name of their own at us (DNS rebinding). Nobody can do that with an address.
	knownHost := toLoopback || slices.Contains(g.Hosts, host) || ip.IsValid() && !onLoopback
	// The router takes %2F and %2E as they stand, so a path that cleaning would change gets no exemption.
	at := r.URL.Path
	look := reads(r) && path.Clean(at) == at
	switch {
	case !knownHost:
		return http.StatusForbidden, "this is not a name of this gateway; use its address, or add the name to hosts in [admin]"
	case fromAnotherSite(r):
		return http.StatusForbidden, "other web pages may not use this API"
	case look && (at == "/" || at == "/healthz" || strings.HasPrefix(at, "/console/")): // the console's files hold no data
	case reads(r) && onLoopback && toLoopback && !strings.Contains(at, "/debug/"): // a name would mean that a proxy lets others in
	case g.Token == "":
		return http.StatusForbidden, errNoToken.Error()
	case r.Header.Get("Authorization") == "":
		return http.StatusUnauthorized, "this needs the admin token, as Authorization: Bearer TOKEN"
	case !g.hasToken(r):
		return http.StatusUnauthorized, "that is not the admin token"
	}
	return http.StatusOK, ""
}

func reads(r *http.Request) bool { return r.Method == http.MethodGet || r.Method == http.MethodHead }

// fromAnotherSite lets other pages do one thing: link to the console.
func fromAnotherSite(r *http.Request) bool {
	if origin := r.Header.Get("Origin"); origin != "" {
		u, err := url.Parse(origin)
		return err != nil || !strings.EqualFold(u.Host, r.Host)
	}
	site := r.Header.Get("Sec-Fetch-Site")
	followsLink := reads(r) && r.URL.Path == "/" && r.Header.Get("Sec-Fetch-Dest") == "document"
	return site != "" && site != "same-origin" && site != "none" && !followsLink
}

// hasToken compares hashes, so that not even the token's length shows in the time taken.
func (g *Guard) hasToken(r *http.Request) bool {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	got, want := sha256.Sum256([]byte(strings.TrimSpace(token))), sha256.Sum256([]byte(g.Token))
	return subtle.ConstantTimeCompare(got[:], want[:]) == 1 && strings.EqualFold(scheme, "Bearer")
}

// warn logs at most one refusal a second, and nothing that the client wrote.
func (g *Guard) warn(r *http.Request, reason string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if time.Since(g.warned) >= time.Second {
		g.warned = time.Now()
		g.Log.Warn("admin request refused", "from", r.RemoteAddr, "reason", reason)
	}
}
