package sipgohost

import (
	"errors"
	"fmt"
	"net/netip"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"

	"github.com/tandemgw/tandem/internal/netaddr"
	"github.com/tandemgw/tandem/plugin"
)

var (
	allowedMethods             = []string{"INVITE", "ACK", "CANCEL", "BYE", "OPTIONS", "PRACK", "UPDATE", "INFO", "REFER", "NOTIFY"}
	supportedExtensions        = []string{"100rel", "timer", "replaces", "precondition", "histinfo"}
	allowValue, supportedValue = strings.Join(allowedMethods, ", "), strings.Join(supportedExtensions, ", ")
)

// Wrap returns a handler that takes the gateway's requests and gives next the
// others. With a nil next, it refuses those itself.
//
// Install it for every method that the server handles, and for all the rest:
//
//	server.OnInvite(host.Wrap(myInviteHandler))
//	server.OnNoRoute(host.Wrap(nil))
func (h *Host) Wrap(next sipgo.RequestHandler) sipgo.RequestHandler {
	return func(req *sip.Request, tx sip.ServerTransaction) {
		if !h.take(&request{Request: req, tx: tx, host: h}, next == nil) {
			next(req, tx)
		}
	}
}

// take reports whether the request was the gateway's. Everything is, if the gateway is alone.
func (h *Host) take(r *request, alone bool) (taken bool) {
	defer func() {
		if v := recover(); v != nil {
			h.log.Error("recovered from a panic", "panic", fmt.Sprint(v), "stack", string(debug.Stack()))
			r.reply(sip.StatusInternalServerError)
			taken = true
		}
	}()
	if r.From() == nil || r.To() == nil || r.CallID() == nil || r.CSeq() == nil || r.CSeq().MethodName != r.Method {
		return alone && r.reply(sip.StatusBadRequest)
	}
	tag := tagOf(r.To().Params)
	switch {
	case r.Method == sip.NOTIFY && isMessageSummary(r) && (alone || strings.HasPrefix(tag, tagPrefix) || h.gateway.Owns(numberOf(r.Recipient))):
		h.receiveMessageSummary(r)
	case strings.HasPrefix(tag, tagPrefix):
		h.receiveInDialog(r, tag)
	case r.Method == sip.INVITE && tag == "":
		return h.receiveInvite(r, alone)
	case !alone:
		return false
	case !h.Allows(r.source()):
		r.reply(sip.StatusForbidden)
	case r.Method == sip.OPTIONS && tag == "" && h.gateway.Err() != nil:
		r.reply(sip.StatusServiceUnavailable)
	case r.Method == sip.OPTIONS && tag == "":
		r.reply(sip.StatusOK, capabilities()...)
	case tag == "" && !slices.Contains(allowedMethods, string(r.Method)):
		r.reply(sip.StatusMethodNotAllowed, capabilities()...)
	default:
		r.reply(sip.StatusCallTransactionDoesNotExists)
	}
	return true
}

func capabilities() []sip.Header {
	return []sip.Header{sip.NewHeader("Allow", allowValue), sip.NewHeader("Supported", supportedValue)}
}

// Allows reports whether an address may place calls with no password. A server
// can use it to keep strangers from using up its connections.
func (h *Host) Allows(addr netip.Addr) bool {
	if h.opts.Allow == nil {
		return h.proxies.has(addr)
	}
	return netaddr.Within(h.opts.Allow, addr)
}

func (h *Host) trusts(addr netip.Addr) bool { return netaddr.Within(h.opts.Trusted, addr) }

func (h *Host) receiveInDialog(r *request, tag string) {
	s := h.sessionOf(tag)
	var invite *serverInvite
	if s == nil || !s.do(func() { invite = s.receive(r) }) {
		r.reply(sip.StatusCallTransactionDoesNotExists)
	}
	invite.wait()
}

func (h *Host) receiveInvite(r *request, alone bool) bool {
	replaces, isReplacing := parseReplaces(r)
	number := numberOf(r.Recipient)
	var ours bool
	var pass string
	if !isReplacing {
		pass = h.passOf(r)
	}
	switch {
	case isReplacing:
		ours = strings.HasPrefix(replaces.localTag, tagPrefix)
	case pass != "":
		ours = true
	case h.opts.Route != nil:
		if number, ours = h.opts.Route(r.Request); !ours {
			number = ""
		}
	default:
		ours = alone || h.gateway.Owns(number)
	}
	if !ours && !alone {
		return false
	}
	setup, ok := h.admit(r, number, pass)
	if !ok {
		return true
	}
	var invite *serverInvite
	if !isReplacing {
		invite = h.dial(r, setup)
	} else if s := h.sessionOf(replaces.localTag); s == nil || !s.do(func() { invite = s.replace(r, replaces) }) {
		r.reply(sip.StatusCallTransactionDoesNotExists)
	}
	invite.wait()
	return true
}

func (h *Host) dial(r *request, setup plugin.Setup) (invite *serverInvite) {
	if !h.admits(setup.To, false) {
		r.reply(sip.StatusServiceUnavailable, retrySoon(), reason(plugin.CauseCongestion))
		return nil
	}
	defer h.admission.done()
	s := h.newSession()
	s.do(func() { invite = s.dial(r, setup) })
	return invite
}

// admit makes the checks of RFC 3261 8.2 on a new INVITE, and answers it if one fails.
// A call with a pass has been let in and authorised by another node.
func (h *Host) admit(r *request, number, pass string) (setup plugin.Setup, ok bool) {
	var user string
	if pass == "" && !h.Allows(r.source()) {
		if user, ok = h.authenticate(r); !ok {
			return setup, false
		}
	}
	hops := r.MaxForwards()
	switch {
	case !slices.Contains([]string{"sip", "sips", "tel"}, r.Recipient.Scheme):
		return setup, !r.reply(statusUnsupportedURIScheme)
	case r.Contact() == nil || r.Contact().Address.Scheme == "tel" || !isDialable(r.Contact().Address):
		return setup, !r.reply(sip.StatusBadRequest, warning("an INVITE needs a Contact"))
	case hops != nil && hops.Val() == 0:
		return setup, !r.reply(sip.StatusTooManyHops)
	case !r.understood():
		return setup, false
	}
	setup = plugin.Setup{
		From: callerOf(r, h.trusts(r.source())), To: number, Peer: r.source(), Diversions: diversionsOf(r), AlertInfo: strings.Join(values(r, "Alert-Info"), ", "),
	}
	setup.SDP, _ = sdpOf(r)
	if hops != nil {
		setup.Hops = int(hops.Val())
	}
	if hasPreconditions(setup.SDP) && !supports(r, "100rel") { // RFC 3312 11
		return setup, !r.reply(sip.StatusExtensionRequired, sip.NewHeader("Require", "100rel"))
	}
	setup.Pass = pass
	return setup, pass != "" || h.authorise(r, user, &setup)
}

// authorise asks the host, and answers the request if it says no.
func (h *Host) authorise(r *request, user string, setup *plugin.Setup) bool {
	if h.opts.Authorize == nil {
		return true
	}
	err := h.opts.Authorize(r.Request, user, setup)
	if cause, named := errors.AsType[plugin.Cause](err); named {
		r.reply(statusOf(cause, plugin.RFC3398), reason(cause))
	} else if err != nil {
		r.reply(sip.StatusForbidden)
	}
	return err == nil
}
