package mgc

import (
	"github.com/tandemgw/tandem/internal/h248/h248link"
	"github.com/tandemgw/tandem/internal/trace"
)

// concerns returns the trace of the first call whose termination a BIWF's request names.
func (c *Controller) concerns(r *h248link.Request) *trace.Leg {
	g := c.gatewayAt(r.Addr)
	for _, action := range r.Actions {
		for _, command := range action.Commands {
			if t := g.terminations[command.Termination]; t != nil {
				return t.island.where.Trace
			}
		}
	}
	return nil
}
