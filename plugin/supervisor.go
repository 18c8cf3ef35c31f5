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
	// takeOverTimeout leaves calls that wait on an upgrade the time to go back.
	takeOverTimeout = 10 * time.Second
	// stopTimeout is how long the plugin gets to release its calls.
	stopTimeout = 5 * time.Second

	// The back-off is for a plugin that does not start. Calls wait on one that has, so that is restarted soon.
	firstBackOff = 50 * time.Millisecond
	lastBackOff  = 5 * time.Second
	// A plugin that fails sooner than stableAfter is restarted after crashPause, and any other at once.
	stableAfter = time.Second
	crashPause  = 100 * time.Millisecond
)

var errFrozen = errors.New("it stopped answering")

// An instance is one run of the plugin.
type instance struct {
	ctx     context.Context // every stream's parent
	cancel  context.CancelFunc
	client  contract.GatewayClient
	control contract.Gateway_ControlClient
	binary  *binary
	kill    func()
	state   string // the folder
	numbers *numbers

	// The gateway's lock guards these two.
	reloads    uint64
	renumbered chan struct{}

	traces  *traceQueue
	orders  chan *contract.HostControl
	drained chan struct{}
	stays   chan string // why it will not hand over
	missed  atomic.Int32
	ended   sync.Once
}

// start runs a plugin up to its word that it has started, or is prepared to.
func (g *Gateway) start(ctx context.Context, b *binary, start *contract.Start) (*instance, error) {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	client, kill, err := b.launch(ctx)
	if err != nil {
		return nil, err
	}
	in := &instance{
		client: client, binary: b, kill: kill, drained: make(chan struct{}), renumbered: make(chan struct{}),
		traces: newTraceQueue(), orders: make(chan *contract.HostControl, 2*missedPings), stays: make(chan string, 1),
	}
	in.ctx, in.cancel = context.WithCancel(context.Background())
	start.Settings, start.Host = g.opts.Settings, g.id
	if err := in.greet(ctx, &contract.HostControl{Kind: &contract.HostControl_Start{Start: start}}); err != nil {
		return nil, err
	}
	return in, nil
}

// greet sends one step of the start and reads the reply. If it fails, the plugin has gone.
func (in *instance) greet(ctx context.Context, m *contract.HostControl) (err error) {
	stopWatching := context.AfterFunc(ctx, in.end)
	if in.control == nil {
		in.control, err = in.client.Control(in.ctx)
	}
	if err == nil {
		_ = in.control.Send(m) // Recv reports a failure
		err = in.readNumbers()
	}
	switch {
	case !stopWatching():
		err = fmt.Errorf("starting the gateway: %w", ctx.Err())
	case err == nil:
		return nil
	case status.Code(err) == codes.FailedPrecondition:
		err = fmt.Errorf("%w:\n%s", ErrSettings, status.Convert(err).Message())
	default:
		err = fmt.Errorf("starting the gateway: %s", status.Convert(err).Message())
	}
	in.end()
	return err
}

// end kills first: a plugin that saw its streams close would release its calls.
func (in *instance) end() {
	in.ended.Do(in.kill)
	in.cancel()
}

func (g *Gateway) supervise(in *instance) {
	defer close(g.stopped)
	defer g.locker.Close()
	for in != nil {
		began, last := time.Now(), in
		u, err := g.watch(in)
		switch {
		case u != nil:
			in = g.replace(last, u)
		case g.ctx.Err() != nil:
			in = nil
		default:
			g.log.Error("the plugin has failed", "error", err)
			var pause time.Duration
			if time.Since(began) < stableAfter {
				pause = crashPause
			}
			in = g.restart(last, pause, false)
		}
		if in == nil || in.binary != last.binary {
			last.binary.close()
		}
	}
}

// restart runs the last plugin's binary until it starts. It returns nil if the gateway is closed first.
func (g *Gateway) restart(last *instance, pause time.Duration, accepted bool) *instance {
	for backOff := firstBackOff; ; pause, backOff, accepted = backOff, min(2*backOff, lastBackOff), !accepted {
		select {
		case <-g.ctx.Done():
			return nil
		case <-time.After(pause):
		}
		in, err := g.start(g.ctx, last.binary, &contract.Start{State: last.state, Accepted: accepted})
		if err == nil {
			g.setCurrent(in)
			g.log.Info("the plugin has restarted")
			return in
		}
		if g.ctx.Err() == nil {
			g.log.Error("cannot restart the plugin", "error", err)
		}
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

// watch serves the control stream until the plugin fails, is to be upgraded, or the
// gateway is closed. The plugin has gone when it returns.
func (g *Gateway) watch(in *instance) (*upgrade, error) {
	ended := make(chan error, 1)
	var streams sync.WaitGroup
	streams.Go(func() { ended <- g.receive(in) })
	streams.Go(func() { in.send(g.ctx) })
	streams.Go(func() { g.relightLamps(in) })
	defer streams.Wait()
	defer in.end()
	defer g.setCurrent(nil)

	ping := time.NewTicker(pingInterval)
	defer ping.Stop()
	for {
		select {
		case err := <-ended:
			return nil, err
		case <-ping.C:
			if in.missed.Add(1) > missedPings {
				return nil, errFrozen
			}
			in.order(&contract.HostControl{Kind: &contract.HostControl_Ping{}})
		case u := <-g.upgrades:
			in.order(&contract.HostControl{Kind: &contract.HostControl_HandOver{}})
			select {
			case why := <-in.stays:
				u.outcome <- errors.New(why)
			case err := <-ended:
				return u, err
			case <-time.After(stopTimeout):
				return u, errFrozen
			}
		case <-g.ctx.Done():
			select {
			case err := <-ended:
				return nil, err
			case <-time.After(stopTimeout):
				return nil, errFrozen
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
		case *contract.PluginControl_Cluster:
			g.cluster.Store(m.Cluster)
		case *contract.PluginControl_Upgrade:
			if why := m.Upgrade.GetRefusal(); why != "" {
				in.stays <- why
			} else {
				go g.upgradeOnRequest(m.Upgrade)
			}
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
