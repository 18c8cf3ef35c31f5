package plugin

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/tandemgw/tandem/internal/contract"
)

const (
	// A plugin is frozen when it has missed this many pings. Pings are counted,
	// and not time, so that a host that was itself stalled kills nothing.
	pingInterval = 250 * time.Millisecond
	missedPings  = 6

	startTimeout = 30 * time.Second
	// stopTimeout is how long the plugin gets to release its calls.
	stopTimeout = 5 * time.Second

	firstBackOff = 50 * time.Millisecond
	lastBackOff  = 5 * time.Second
	// stableAfter is how long a plugin must have run for the back-off to start over.
	stableAfter = 30 * time.Second
)

var errFrozen = errors.New("it stopped answering")

// An instance is one run of the plugin.
type instance struct {
	ctx     context.Context // every stream's parent
	cancel  context.CancelFunc
	client  contract.GatewayClient
	control contract.Gateway_ControlClient
	kill    func()
	numbers *numbers

	// The gateway's lock guards these two.
	reloads    uint64
	renumbered chan struct{}

	traces  *traceQueue
	orders  chan *contract.HostControl
	drained chan struct{}
	missed  atomic.Int32
}

func (g *Gateway) start(ctx context.Context) (*instance, error) {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	client, kill, err := g.launch(ctx)
	if err != nil {
		return nil, err
	}
	in := &instance{
		client: client, kill: kill, drained: make(chan struct{}), renumbered: make(chan struct{}),
		traces: newTraceQueue(), orders: make(chan *contract.HostControl, 2*missedPings),
	}
	in.ctx, in.cancel = context.WithCancel(context.Background())
	stopWatching := context.AfterFunc(ctx, in.cancel)
	if in.control, err = client.Control(in.ctx); err == nil {
		_ = in.control.Send(&contract.HostControl{Kind: &contract.HostControl_Start{Start: g.settings}}) // Recv reports a failure
		in.numbers, err = readNumbers(in.control)
	}
	switch {
	case !stopWatching():
		err = fmt.Errorf("starting the gateway: %w", ctx.Err())
	case err == nil:
		return in, nil
	case status.Code(err) == codes.FailedPrecondition:
		err = fmt.Errorf("%w:\n%s", ErrSettings, status.Convert(err).Message())
	default:
		err = fmt.Errorf("starting the gateway: %s", status.Convert(err).Message())
	}
	in.cancel()
	kill()
	return nil, err
}

func (g *Gateway) supervise(in *instance) {
	defer close(g.stopped)
	backOff := firstBackOff
	for {
		began := time.Now()
		err := g.watch(in)
		if g.ctx.Err() != nil {
			return
		}
		g.log.Error("the plugin has failed, and its calls have ended", "error", err)
		if time.Since(began) > stableAfter {
			backOff = firstBackOff
		}
		for in = nil; in == nil; backOff = min(2*backOff, lastBackOff) {
			select {
			case <-g.ctx.Done():
				return
			case <-time.After(backOff):
			}
			if in, err = g.start(g.ctx); err != nil && g.ctx.Err() == nil {
				g.log.Error("cannot restart the plugin", "error", err)
			}
		}
		g.setCurrent(in)
		g.log.Info("the plugin has restarted")
	}
}

func (g *Gateway) setCurrent(in *instance) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.current = in; in != nil {
		g.numbers = in.numbers
	}
	close(g.changed)
	g.changed = make(chan struct{})
}

// watch serves the control stream until the plugin fails or the gateway is
// closed. The plugin has gone when it returns.
func (g *Gateway) watch(in *instance) error {
	ended := make(chan error, 1)
	var streams sync.WaitGroup
	streams.Go(func() { ended <- g.receive(in) })
	streams.Go(func() { in.send(g.ctx) })
	streams.Go(func() { g.relightLamps(in) })
	defer streams.Wait()
	defer in.kill()
	defer in.cancel()
	defer g.setCurrent(nil)

	ping := time.NewTicker(pingInterval)
	defer ping.Stop()
	for {
		select {
		case err := <-ended:
			return err
		case <-ping.C:
			if in.missed.Add(1) > missedPings {
				return errFrozen
			}
			in.order(&contract.HostControl{Kind: &contract.HostControl_Ping{}})
		case <-g.ctx.Done():
			select {
			case err := <-ended:
				return err
			case <-time.After(stopTimeout):
				return errFrozen
			}
		}
	}
}

func (g *Gateway) receive(in *instance) error {
	drained := sync.OnceFunc(func() { close(in.drained) })
	for next := newNumbers(); ; {
		message, err := in.control.Recv()
		if err != nil {
			return err
		}
		switch m := message.GetKind().(type) {
		case *contract.PluginControl_Pong:
			in.missed.Store(0)
		case *contract.PluginControl_Numbers:
			next.add(m.Numbers)
		case *contract.PluginControl_Started:
			g.renumber(in, next)
			next = newNumbers()
		case *contract.PluginControl_Drained:
			drained()
		case *contract.PluginControl_Incoming:
			g.announce(announcement{in, m.Incoming})
		}
	}
}

// announce makes room by dropping the oldest, which the plugin will have refused by now.
func (g *Gateway) announce(a announcement) {
	for {
		select {
		case g.incoming <- a:
			return
		default:
		}
		select {
		case <-g.incoming:
		default:
		}
	}
}

// send is the control stream's only writer. Closing the stream tells the plugin to stop.
func (in *instance) send(gateway context.Context) {
	for {
		var m *contract.HostControl
		select {
		case m = <-in.orders:
		case <-in.traces.due.C:
			m = &contract.HostControl{Kind: &contract.HostControl_Trace{Trace: in.traces.take()}}
		case <-gateway.Done():
			_ = in.control.CloseSend()
			return
		case <-in.ctx.Done():
			return
		}
		if in.control.Send(m) != nil {
			return
		}
	}
}

// order never waits: the queue fills only behind a frozen plugin.
func (in *instance) order(m *contract.HostControl) {
	select {
	case in.orders <- m:
	default:
	}
}
