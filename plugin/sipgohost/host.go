// Package sipgohost gives a sipgo server the lines and trunks of a tandem gateway.
//
// It shares the server's own user agent and port. [Host.Wrap] takes the requests
// that are for the gateway and passes on the rest; [Host.Run] places the calls
// that come from the gateway, and registers its lines.
//
// It keeps its own dialogs on sipgo's transactions, and changes none of sipgo's
// globals. One matters: sipgo will not send a UDP message of over 1,300 bytes
// unless the host raises [sip.UDPMTUSize]. Large requests go over TCP, but a
// large response has to go the way that its request came.
package sipgohost

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo"

	"github.com/tandemgw/tandem/internal/shed"
	"github.com/tandemgw/tandem/plugin"
)

const (
	// tagPrefix marks our tags, so that a request in a dialog that has ended is still known to be ours.
	tagPrefix = "tdm"
	// goodbyeTimeout is how long the last BYEs get when the host stops.
	goodbyeTimeout = 2 * time.Second
	pollInterval   = 10 * time.Millisecond
)

// A Host joins one gateway to one sipgo user agent. It is safe for concurrent use.
type Host struct {
	opts      Options
	ua        *sipgo.UserAgent
	gateway   *plugin.Gateway
	log       *slog.Logger
	address   address
	proxies   *proxySet
	nonces    *nonces
	admission admission
	registrar atomic.Pointer[registrar] // nil until Run

	mu       sync.Mutex
	sessions map[*session]struct{}
	byTag    map[string]*session // by our tag in each of a session's dialogs, and by its first INVITE
}

// New checks the options and looks up the proxies. The gateway stays the caller's to close.
func New(ua *sipgo.UserAgent, gateway *plugin.Gateway, opts Options) (*Host, error) {
	opts.Logger = cmp.Or(opts.Logger, slog.Default())
	opts.SessionExpires = max(cmp.Or(opts.SessionExpires, defaultSessionExpires), minSessionExpires)
	if opts.Resolver == nil {
		opts.Resolver = net.DefaultResolver
	}
	h := &Host{
		opts: opts, ua: ua, gateway: gateway, log: opts.Logger, nonces: newNonces(), admission: admission{gate: shed.Gate{Limit: standingInvites}},
		sessions: map[*session]struct{}{}, byTag: map[string]*session{},
	}
	var badAddress, badProxy error
	h.address, badAddress = newAddress(opts)
	h.proxies, badProxy = newProxySet(h, opts.Proxies)
	if err := errors.Join(badAddress, badProxy); err != nil {
		return nil, fmt.Errorf("sipgohost: %w", err)
	}
	h.proxies.resolve(context.Background())
	return h, nil
}

// Run places the calls that lines and trunks make, registers the lines that have
// an account and probes the proxies, until ctx ends or the gateway is closed.
// It then ends the calls that are left, and returns when their BYEs are out.
//
// To drain, keep Run and the server going until [plugin.Gateway.Shutdown] has returned.
func (h *Host) Run(ctx context.Context) {
	ctx, cancel := context.WithCancel(ctx)
	var background sync.WaitGroup
	// The server may be a moment behind us, and requests have to leave from its socket.
	wait(time.Second, func() bool { return h.udpSocket().IP != nil || ctx.Err() != nil })
	background.Go(func() { h.proxies.watch(ctx) })
	background.Go(func() { h.register(ctx) })
	for {
		call, err := h.gateway.Accept(ctx)
		if err != nil {
			break
		}
		s := h.newSession()
		s.post(func() { s.place(call) })
	}
	cancel()
	background.Wait()
	for _, s := range h.allSessions() {
		go s.post(func() { s.end(plugin.CauseTemporaryFailure) })
	}
	wait(goodbyeTimeout, func() bool { return h.Calls() == 0 })
	for _, s := range h.allSessions() {
		s.stop()
	}
}

// Calls returns the number of calls that still have a SIP dialog or transaction.
func (h *Host) Calls() int {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.sessions)
}

func wait(limit time.Duration, done func() bool) {
	for deadline := time.Now().Add(limit); !done() && time.Now().Before(deadline); {
		time.Sleep(pollInterval)
	}
}

func (h *Host) allSessions() (all []*session) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for s := range h.sessions {
		all = append(all, s)
	}
	return all
}

func (h *Host) sessionOf(tag string) *session {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.byTag[tag]
}

// newToken is unguessable, because knowing a dialog's tag is what lets a peer act in it.
func newToken() string { return strings.ToLower(rand.Text()[:20]) }
