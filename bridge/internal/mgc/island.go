package mgc

import (
	"errors"
	"fmt"
	"slices"

	"github.com/tandemgw/tandem/bicc/cbc"
	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/bridge/internal/anchor"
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

	// Until it has an id, it can start again on another BIWF.
	where anchor.Placement
	fits  func(*gateway) bool
	tried []*gateway
}

// A request makes its commands when its turn comes, since earlier ones choose the ids. It may make none.
type request struct {
	commands func() []h248.Command
	done     func(replies []h248.Command, err error)
}

// newIsland returns nil if no BIWF can take the call.
func (c *Controller) newIsland(where anchor.Placement, fits func(*gateway) bool) *island {
	i := &island{id: h248.ChooseContext, where: where, fits: fits}
	if !i.settle(c) {
		return nil
	}
	return i
}

// settle moves an island with no id to a BIWF that it has not tried.
func (i *island) settle(c *Controller) bool {
	next := c.choose(i.where, func(g *gateway) bool { return i.fits(g) && !slices.Contains(i.tried, g) })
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
		i.gateway.orphans = true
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
	switch code := codeOf(err); {
	case err != nil && code == 0: // it may have run
		g.orphans = true
		i.lose(fmt.Errorf("media gateway %s: %w", g.Name, err))
		return
	case code == h248.CodeUnknownContext:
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

// check finds out whether the context is still there.
func (i *island) check() {
	i.ask(request{
		commands: func() []h248.Command {
			if i.id == h248.ChooseContext || len(i.members) == 0 {
				return nil
			}
			return []h248.Command{cbc.Audit(h248.AllTerminations, 0)}
		},
		done: func([]h248.Command, error) {},
	})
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
		delete(i.gateway.terminations, t.id)
	}
	delete(i.gateway.islands, i)
	i.gateway, i.queue = nil, nil
}
