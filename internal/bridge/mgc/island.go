package mgc

import (
	"errors"
	"fmt"
	"slices"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/h248/cbc"
	"github.com/tandemgw/tandem/internal/h248/transaction"
)

// maxQueued bounds the requests that wait their turn in one context.
const maxQueued = 64

var errBehind = errors.New("the media gateway has fallen too far behind with this call")

// An island is one context on a BIWF. It has one request outstanding, so that none overtakes another.
type island struct {
	gateway *gateway // nil once the island has gone
	id      h248.ContextID
	members []*termination
	queue   []request
	abandon func() // not nil while the first of the queue is outstanding
	strays  bool   // it may hold a termination that is no member

	// Until it has an id, it can start again on another BIWF.
	where    anchor.Placement
	fits     func(*gateway) bool
	tried    []*gateway
	verdicts verdicts
}

// A request makes its commands when its turn comes, since earlier ones choose the ids. It may make none.
type request struct {
	commands func() []h248.Command
	done     func(replies []h248.Command, err error)
}

// newIsland returns nil if no BIWF can take the call.
func (c *context) newIsland(where anchor.Placement, fits func(*gateway) bool) *island {
	i := &island{id: h248.ChooseContext, where: where, fits: fits, verdicts: c.verdicts}
	if !i.settle(c.controller) {
		return nil
	}
	return i
}

// settle moves an island with no id to a BIWF that it has not tried.
func (i *island) settle(c *Controller) bool {
	next := c.choose(i)
	if next == nil {
		return false
	}
	if i.gateway != nil {
		delete(i.gateway.islands, i)
	}
	i.gateway, i.tried, next.islands[i] = next, append(i.tried, next), true
	return true
}

func (i *island) ask(r request) {
	switch {
	case i.gateway == nil:
	case len(i.queue) == maxQueued:
		i.suspect()
		i.lose(errBehind)
	default:
		i.queue = append(i.queue, r)
		i.step()
	}
}

func (i *island) step() {
	for i.gateway != nil && i.abandon == nil {
		if len(i.queue) == 0 {
			if len(i.members) == 0 {
				i.forget()
			}
			return
		}
		commands := i.queue[0].commands()
		if commands == nil {
			i.queue = i.queue[1:]
			continue
		}
		action := cbc.In(i.id, commands...)
		if i.where.Emergency && i.id == h248.ChooseContext {
			action = cbc.Emergency(i.id, commands...)
		}
		i.gateway.controller.link.TraceNext(i.where.Trace)
		i.abandon = i.gateway.send(i.answered, action)
	}
}

func (i *island) answered(reply []h248.Action, err error) {
	g := i.gateway
	i.abandon = nil
	var replies []h248.Command
	for _, action := range reply {
		if replies = append(replies, action.Commands...); err == nil && i.id == h248.ChooseContext {
			i.id = action.Context
		}
	}
	if g.sweep != nil {
		g.sweep.owned[i.id] = true
	}
	if mayHaveRun(err) {
		i.suspect()
	}
	switch code := codeOf(err); {
	case err != nil && code == 0, code == h248.CodeUnknownContext:
		i.lose(fmt.Errorf("media gateway %s: %w", g.Name, err))
		return
	case err != nil && i.id == h248.ChooseContext && i.settle(g.controller):
		g.log.Info("gateway has refused a call", "error", err)
	default:
		done := i.queue[0].done
		if i.queue = i.queue[1:]; err != nil {
			err = fmt.Errorf("media gateway %s: %w", g.Name, err)
		}
		done(replies, err)
	}
	i.step()
}

// mayHaveRun tells a request whose outcome is unknown from one that was refused.
func mayHaveRun(err error) bool {
	code := codeOf(err)
	return err != nil && code == 0 || errors.Is(err, transaction.ErrUnreadable) || errors.Is(err, transaction.ErrRefused) ||
		code == h248.CodeInternal || code == h248.CodeTooManyPendings || code == h248.CodeReplyTooLarge
}

// suspect has the BIWF swept, now and when the island has gone, for what a request may have left there.
func (i *island) suspect() { i.strays, i.gateway.orphans = true, true }

// check finds out whether the terminations are still there.
func (i *island) check() {
	for _, t := range slices.Clone(i.members) {
		t.ask(func() h248.Command { return cbc.Audit(t.id, 0) }, func([]h248.Command, error) {})
	}
}

// lose gives the context up.
func (i *island) lose(why error) {
	if i.abandon != nil {
		i.abandon()
		i.abandon = nil
	}
	if i.id == h248.ChooseContext && len(i.queue) < maxQueued && i.settle(i.gateway.controller) {
		i.step()
		return
	}
	i.forget()
	for _, t := range slices.Clone(i.members) {
		t.fail(why)
	}
}

func (i *island) forget() {
	for _, t := range i.members {
		i.gateway.disown(t)
	}
	i.gateway.orphans = i.gateway.orphans || i.strays
	delete(i.gateway.islands, i)
	i.gateway, i.queue = nil, nil
}
