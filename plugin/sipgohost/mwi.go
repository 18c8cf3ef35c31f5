package sipgohost

import (
	"cmp"
	"context"
	"errors"
	"regexp"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/tandemgw/tandem/plugin"
)

// Message waiting, from a line's subscription to message-summary (RFC 3842) or unasked.

var messagesWaiting = regexp.MustCompile(`(?im)^\s*Messages-Waiting\s*:\s*(yes|no)`)

func isMessageSummary(r *request) bool {
	event, _ := parameters(value(r, "Event"))
	return strings.EqualFold(event, "message-summary")
}

func (r *registrar) sendSubscribe(a *account, done func(time.Duration, bool)) {
	b, registered := &a.subscription, a.registration.dialog
	if b.dialog == nil {
		b.dialog = r.host.newDialog(party{uri: registered.local.uri, tag: tagPrefix + newToken()}, registered.local.uri, registered.flow)
	}
	d, wanted := b.dialog, b.wanted
	extra := []sip.Header{sip.NewHeader("Event", "message-summary"), sip.NewHeader("Accept", "application/simple-message-summary")}
	r.exchange(a, b, sip.SUBSCRIBE, extra, func(res *sip.Response) {
		ok := res.IsSuccess() && res.To() != nil && b.dialog == d
		switch {
		case !ok || !wanted:
			b.dialog, b.held = nil, false // the next try starts a new subscription (RFC 6665 4.1.2.2)
		case d.remote.tag == "":
			b.dialog = d.answeredBy(res)
		}
		done(cmp.Or(parseSeconds(value(res, "Expires")), b.expires), ok)
	})
}

// notified reports whether a NOTIFY belongs to the line's subscription, and renews one that it ends.
func (r *registrar) notified(number string, n *request) bool {
	a := r.accounts[number]
	if a == nil {
		return false
	}
	b := &a.subscription
	if b.dialog == nil || b.dialog.callID != n.CallID().Value() || b.dialog.local.tag != tagOf(n.To().Params) {
		return false
	}
	if state, params := parameters(strings.ToLower(value(n, "Subscription-State"))); state == "terminated" {
		b.dialog, b.held = nil, false
		b.refresh.Start(r.loop.After, max(parseSeconds(params["retry-after"]), registerRetry), func() { r.schedule(b) })
	}
	return true
}

func (h *Host) receiveMessageSummary(n *request) {
	r := h.registrar.Load()
	number, subscribed := numberOf(n.Recipient), false
	if tagOf(n.To().Params) != "" && r != nil {
		r.loop.Do(func() { subscribed = r.notified(numberOf(n.To().Address), n) })
	}
	switch {
	case subscribed:
		number = numberOf(n.To().Address)
	case strings.HasPrefix(tagOf(n.To().Params), tagPrefix):
		n.reply(sip.StatusCallTransactionDoesNotExists)
		return
	case !h.Allows(n.source()):
		n.reply(sip.StatusForbidden)
		return
	}
	if state := messagesWaiting.FindSubmatch(n.Body()); state != nil {
		ctx, cancel := context.WithTimeout(context.Background(), pluginTimeout)
		defer cancel()
		// Any other failure is the plugin restarting, after which the lamp is set.
		if err := h.gateway.SetMessageWaiting(ctx, number, strings.EqualFold(string(state[1]), "yes")); errors.Is(err, plugin.CauseUnallocatedNumber) {
			n.reply(sip.StatusNotFound)
			return
		}
	}
	n.reply(sip.StatusOK)
}
