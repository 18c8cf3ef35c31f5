package sipgohost

import (
	"cmp"
	"context"
	"math/rand/v2"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/plugin"
)

const (
	// registerPace spaces out the lines' requests: 100 a second keeps 180,000 lines registered.
	registerPace    = 10 * time.Millisecond
	registerExpires = time.Hour
	// minRefresh keeps a registrar that grants a moment from drawing a flood.
	minRefresh       = 5 * time.Second
	registerRetry    = 30 * time.Second
	registrarBacklog = 1024
)

// A registrar keeps each line that has an account registered while its MTA is in service (RFC 3261 10.2).
type registrar struct {
	client
	accounts map[string]*account // by number
	due      []*binding
	pace     loop.Timer
}

// An account is one line at the provider.
type account struct {
	plugin.Line
	registration, subscription binding
}

// A binding is state that we keep alive at the provider: a registration or a subscription.
type binding struct {
	send    func(done func(granted time.Duration, ok bool))
	dialog  *dialog
	expires time.Duration // what we ask for
	wanted  bool
	held    bool // the provider may have it
	busy    bool // it is queued, or its request is out
	refresh loop.Timer
}

func (h *Host) register(ctx context.Context) {
	r := &registrar{accounts: map[string]*account{}}
	l := loop.New(h.log, registrarBacklog)
	r.client = client{host: h, loop: l, log: h.log, post: l.Post, hold: func() func() { return func() {} }}
	defer l.Stop()
	h.registrar.Store(r)
	for line := range h.gateway.WatchLines(ctx) {
		l.Run(func() { r.follow(line) })
	}
}

func (r *registrar) follow(line plugin.Line) {
	a := r.accounts[line.Number]
	if a == nil && line.Account == nil || line.State == plugin.LineUnknown { // a restart of the plugin changes nothing
		return
	}
	if a == nil {
		a = &account{}
		a.registration = binding{expires: registerExpires, send: func(done func(time.Duration, bool)) { r.sendRegister(a, done) }}
		a.subscription = binding{expires: registerExpires, send: func(done func(time.Duration, bool)) { r.sendSubscribe(a, done) }}
		r.accounts[line.Number] = a
	}
	wanted := line.Account != nil && line.State.InService()
	line.Account = cmp.Or(line.Account, a.Account) // withdrawing needs the old one
	a.Line = line
	r.want(&a.registration, wanted)
	r.want(&a.subscription, wanted && a.registration.held && a.Account.MessageSummary)
}

// leave moves the lines off a proxy that has failed.
func (r *registrar) leave(failed hop) {
	for _, a := range r.accounts {
		for _, b := range []*binding{&a.registration, &a.subscription} {
			if b.wanted && b.dialog != nil && b.dialog.flow == failed {
				if b == &a.subscription {
					b.dialog = nil
				}
				r.schedule(b)
			}
		}
	}
}

func (r *registrar) want(b *binding, wanted bool) {
	if b.wanted != wanted {
		b.wanted = wanted
		r.schedule(b)
	}
}

func (r *registrar) schedule(b *binding) {
	if b.refresh.Stop(); b.busy {
		return
	}
	b.busy, r.due = true, append(r.due, b)
	if !r.pace.Running() {
		r.next()
	}
}

func (r *registrar) next() {
	if len(r.due) == 0 {
		return
	}
	b := r.due[0]
	r.due = r.due[1:]
	r.pace.Start(r.loop.After, registerPace, r.next)
	wanted := b.wanted
	if !wanted && !b.held {
		b.busy = false
		return
	}
	b.send(func(granted time.Duration, ok bool) {
		b.busy, b.held = false, wanted && (ok || b.held)
		switch {
		case b.wanted != wanted:
			r.schedule(b)
		case wanted && ok: // at a random moment, so that lines which started together drift apart
			b.refresh.Start(r.loop.After, max(granted/2+rand.N(granted/4+1), minRefresh), func() { r.schedule(b) })
		case wanted:
			b.refresh.Start(r.loop.After, registerRetry+rand.N(registerRetry), func() { r.schedule(b) })
		}
	})
}

// asking is the Expires of the binding's next request.
func (b *binding) asking() time.Duration {
	if b.wanted {
		return b.expires
	}
	return 0
}

// exchange sends a binding's request, and again if the provider wants a longer interval (RFC 3261 10.2.8).
func (r *registrar) exchange(a *account, b *binding, method sip.RequestMethod, extra []sip.Header, done func(*sip.Response)) {
	d, asking := b.dialog, b.asking()
	r.send(&exchange{
		credentials: Credentials{a.Account.User, a.Account.Password},
		build: func() *sip.Request {
			return d.request(method, append([]sip.Header{d.contact(), sip.NewHeader("Expires", seconds(asking))}, extra...)...)
		},
		final: func(_ *sip.Request, res *sip.Response) {
			if least := parseSeconds(value(res, "Min-Expires")); res.StatusCode == sip.StatusIntervalToBrief && least > b.expires && b.dialog == d {
				b.expires = least
				r.exchange(a, b, method, extra, done)
				return
			}
			if !res.IsSuccess() {
				r.log.Warn("the provider refuses a line", "line", a.Number, "method", method, "status", res.StatusCode)
			}
			done(res)
		},
	})
}

func (r *registrar) sendRegister(a *account, done func(time.Duration, bool)) {
	h, b := r.host, &a.registration
	hops := h.proxies.candidates()
	if len(hops) == 0 || !h.gateway.Owns(a.Number) { // the line has left the settings, and its binding runs out
		done(0, false)
		return
	}
	via := hops[0]
	domain := h.domainAt(via)
	aor := uriOf(a.Number, domain)
	aor.UriParams = nil
	if b.dialog == nil { // one Call-ID for all of a line's registrations (RFC 3261 10.2.4)
		b.dialog = h.newDialog(party{tag: newToken()}, aor, via.hop)
	}
	d := b.dialog
	d.local.uri, d.remote.uri, d.target = aor, aor, uriOf("", domain)
	if b.wanted { // a withdrawal goes where the registration went
		d.flow = via.hop
	}
	r.exchange(a, b, sip.REGISTER, nil, func(res *sip.Response) {
		if hopFailed(res) && len(hops) > 1 {
			h.proxies.mark(d.flow, false)
		}
		done(granted(res, d.contact().Address, b.expires), res.IsSuccess())
		r.want(&a.subscription, b.wanted && b.held && a.Account.MessageSummary)
	})
}

// granted finds our own binding among those that the registrar lists.
func granted(res *sip.Response, ours sip.Uri, asked time.Duration) time.Duration {
	var expires string
	for _, header := range res.GetHeaders("Contact") {
		c, ok := header.(*sip.ContactHeader)
		// A registrar may rewrite the address of a contact behind NAT, so any with our user will do if none is exact.
		if ok && c.Address.User == ours.User && (expires == "" || hopOf(c.Address).hostPort == hopOf(ours).hostPort) {
			expires, _ = param(c.Params, "expires")
		}
	}
	return cmp.Or(parseSeconds(expires), parseSeconds(value(res, "Expires")), asked)
}
