package plugin

import (
	"cmp"
	"context"
	"fmt"
	"maps"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/tandemgw/tandem/internal/contract"
	"github.com/tandemgw/tandem/internal/dialplan"
)

// Reload has the gateway read its settings and lines again, and ends no call. It
// returns the sections and keys whose changes wait for a restart. If a file is
// wrong it fails with [ErrSettings], and the old settings stay.
func (g *Gateway) Reload(ctx context.Context) (waiting []string, err error) {
	in, err := g.running()
	if err != nil {
		return nil, err
	}
	reply, err := in.client.Reload(ctx, &contract.Empty{})
	switch {
	case status.Code(err) == codes.FailedPrecondition:
		return nil, fmt.Errorf("%w:\n%s", ErrSettings, status.Convert(err).Message())
	case err != nil:
		return nil, cmp.Or(ctx.Err(), ErrUnavailable)
	}
	for { // until Owns knows the new numbers
		g.mu.Lock()
		reloads, renumbered := in.reloads, in.renumbered
		g.mu.Unlock()
		if reloads >= reply.GetCount() {
			return reply.GetWaiting(), nil
		}
		select {
		case <-renumbered:
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-in.ctx.Done():
			return nil, ErrUnavailable
		}
	}
}

// renumber takes the numbers of a reload.
func (g *Gateway) renumber(in *instance, n *numbers) {
	g.mu.Lock()
	defer g.mu.Unlock()
	close(in.renumbered)
	g.numbers, in.reloads, in.renumbered = n, in.reloads+1, make(chan struct{})
	maps.DeleteFunc(g.waiting, func(line dialplan.Number, _ struct{}) bool { return !n.lines[dialplan.Key(line)] })
}
