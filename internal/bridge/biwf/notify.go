package biwf

import (
	"errors"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/h248/cbc"
	"github.com/tandemgw/tandem/internal/h248/h248link"
	"github.com/tandemgw/tandem/internal/h248/transaction"
)

// maxReports is how many of a termination's events can wait.
const maxReports = 256

// An outbox sends a termination's events one at a time, so that loss cannot reorder them (H.248.1 9.1).
type outbox struct {
	waiting []cbc.Notification
	sending int
}

func (t *termination) queue(n cbc.Notification) {
	switch {
	case t.tunnel == cbc.TunnelInReply && n.Events[0].Kind == cbc.Tunnelled: // it cannot wait its turn
		t.notify(n)
	case len(t.reports.waiting) == maxReports:
		t.g.log.Warn("an event is lost, as the controller has not taken those before it", "termination", t.id)
	default:
		t.reports.waiting = append(t.reports.waiting, n)
		t.g.loop.Later(t.flush) // after the reply to any command that caused it
	}
}

func (t *termination) flush() {
	if o := &t.reports; o.sending == 0 && len(o.waiting) > 0 && t.context.owner.state == registered {
		n := o.waiting[0]
		o.waiting = o.waiting[1:]
		t.notify(n)
	}
}

func (t *termination) notify(n cbc.Notification) {
	t.reports.sending++
	t.context.owner.request(t.context.id, n.Command(), func() bool {
		t.reports.sending--
		t.g.loop.Later(t.flush)
		return t.g.terminations[t.id] == t // or else the Notify crossed a Subtract
	})
}

// knowsUs tells a controller that has no use for what we sent from one that has forgotten us.
func knowsUs(refusal *h248.Error, wholeMessage bool) bool {
	switch refusal.Code {
	case h248.CodeNotImplemented, h248.CodeUnknownPackage, h248.CodeUnknownCommand, h248.CodeUnknownParameter,
		h248.CodeUnknownValue, h248.CodeNoSuchEvent, h248.CodeCannotDetect:
		return true
	case h248.CodeUnauthorized, h248.CodeVersion, h248.CodeUnauthorizedSender, h248.CodeNotRegistered:
		return false
	default:
		return wholeMessage // some cannot even decode a package that they lack
	}
}

// request sends a command. done runs however that ends, and says whether a refusal still means anything.
func (c *controller) request(context h248.ContextID, command h248.Command, done func() (matters bool)) (abandon func()) {
	epoch := c.epoch
	return c.g.link.Send(c.peer, []h248.Action{cbc.In(context, command)}, func(reply *h248link.Reply, err error) {
		if err == nil {
			err = reply.Err()
		}
		refusal, refused := errors.AsType[*h248.Error](err)
		if matters := done(); err == nil || refused && (!matters || knowsUs(refusal, errors.Is(err, transaction.ErrRefused))) {
			c.heard()
		} else if epoch == c.epoch {
			c.lose(err)
		}
	})
}
