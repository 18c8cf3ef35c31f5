package plugin

import (
	"context"
	"sync"
	"time"

	"github.com/tandemgw/tandem/internal/contract"
)

// resumeTimeout is how long an answered call waits for the next plugin.
const resumeTimeout = 30 * time.Second

// A legStream is a call's stream to one run of the plugin.
type legStream struct {
	contract.Gateway_LegClient
	in       *instance
	cancel   context.CancelFunc
	replaced chan struct{}
}

// openLeg fails with the plugin's [Cause], [ErrUnavailable] or ctx's error.
func (in *instance) openLeg(ctx context.Context, first *contract.HostEvent) (*legStream, *contract.Opened, error) {
	life, cancel := context.WithCancel(in.ctx)
	stopWatching := context.AfterFunc(ctx, cancel)
	var reply *contract.PluginEvent
	stream, err := in.client.Leg(life)
	if err == nil {
		_ = stream.Send(first) // Recv reports a failure
		reply, err = stream.Recv()
	}
	switch {
	case !stopWatching():
		err = ctx.Err()
	case err != nil:
		err = ErrUnavailable
	case reply.GetOpened() == nil:
		err = Cause(reply.GetRelease().GetCause())
	default:
		return &legStream{stream, in, cancel, make(chan struct{})}, reply.GetOpened(), nil
	}
	cancel()
	return nil, nil, err
}

// run follows the call through every plugin that it outlives. A broken stream is not a hang-up.
func (c *Call) run() {
	closeEvents := sync.OnceFunc(func() { close(c.events) })
	defer closeEvents()
	for s := c.stream.Load(); !c.receive(s); {
		if c.leg == "" || !c.answered.Load() {
			c.finish(ErrUnavailable, 0)
			return
		}
		next, err := c.resume(s.in, closeEvents)
		if err != nil {
			c.finish(err, 0)
			return
		}
		c.stream.Store(next)
		close(s.replaced)
		if s = next; c.Err() != nil { // the host has hung up meanwhile
			go c.release(s)
		}
	}
}

// resume opens the call's stream to the plugin after that one. It calls ended if the host hangs up while it waits.
func (c *Call) resume(last *instance, ended func()) (*legStream, error) {
	g := c.gateway
	ctx, cancel := context.WithTimeout(g.ctx, resumeTimeout)
	defer cancel()
	for hungUp := c.done; ; {
		in, changed := g.present()
		if in != nil && in != last {
			s, _, err := in.openLeg(ctx, &contract.HostEvent{Kind: &contract.HostEvent_Resume{Resume: &contract.Resume{Leg: c.leg, Held: c.held}}})
			if cause, refused := err.(Cause); refused { //nolint:errorlint // ErrUnavailable wraps one too
				return nil, cause
			} else if last = in; err == nil {
				return s, nil
			}
		}
		select {
		case <-changed:
		case <-hungUp:
			hungUp = nil
			ended()
		case <-ctx.Done():
			return nil, ErrUnavailable
		}
	}
}
