// Package plugin loads the tandem gateway as a child process, and places and
// takes its calls. It knows no SIP: calls carry SDP and Q.850 causes. Package
// [github.com/tandemgw/tandem/plugin/sipgohost] joins it to a sipgo server.
//
// The child is supervised. If it crashes or freezes it is started again, and in
// between new calls fail at once with [ErrUnavailable], as do those not yet answered.
// Answered calls go on, if the settings have a state folder: their methods wait for the restart.
package plugin

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tandemgw/tandem/internal/contract"
	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/internal/locker"
)

// Why [Load] fails. A missing binary gives [io/fs.ErrNotExist].
var (
	ErrChecksum = errors.New("the plugin's checksum is not the one expected")
	ErrVersion  = errors.New("the plugin does not speak this host's version of the contract")
	ErrSettings = errors.New("the gateway cannot use these settings")
)

// Why a [Gateway] cannot serve. Both wrap [CauseTemporaryFailure].
var (
	ErrUnavailable = fmt.Errorf("the plugin is not running: %w", CauseTemporaryFailure)
	ErrClosed      = fmt.Errorf("the gateway is closed: %w", CauseTemporaryFailure)
)

// Options says which plugin to load.
type Options struct {
	// Path is the tandem binary. The default is "tandem", looked up in PATH. A restart
	// runs the same file even if that has been replaced, until [Gateway.Upgrade].
	Path string
	// Settings is the path of the settings file. It is read again at each restart.
	Settings string
	// SHA256, if not empty, is the checksum that the binary must have, in hexadecimal.
	SHA256 string
	// AllowUpgrade lets the command tandem upgrade call [Gateway.Upgrade], with a binary and a checksum of its choosing.
	AllowUpgrade bool
	// Logger gets the plugin's log, and what the supervisor does. The default is [slog.Default].
	Logger *slog.Logger

	_ [0]func() // not comparable, so that it can gain a field of any type
}

// acceptBacklog is how many calls can wait for [Gateway.Accept].
const acceptBacklog = 4096

// A Gateway is a running plugin. It is safe for concurrent use.
type Gateway struct {
	id       string // of this run of the host
	opts     Options
	log      *slog.Logger
	launcher contract.Launcher // nil but in tests
	locker   *locker.Locker    // keeps the kernel relaying audio from one plugin to the next
	upgrades chan *upgrade
	incoming chan announcement

	ctx     context.Context // ends when Close is called
	stop    context.CancelFunc
	stopped chan struct{}

	cluster atomic.Pointer[contract.Cluster] // from the plugin that ran last

	mu       sync.Mutex
	current  *instance     // nil while the plugin is down
	changed  chan struct{} // closed when current changes
	draining bool
	numbers  *numbers                     // from the plugin that ran last
	waiting  map[dialplan.Number]struct{} // lines with a message
}

// An announcement is a leg that waits for the host.
type announcement struct {
	from *instance
	leg  string
}

// Load starts the plugin, and returns once it is ready for calls. ctx bounds
// only the start; the gateway runs until [Gateway.Shutdown] or [Gateway.Close].
func Load(ctx context.Context, opts Options) (*Gateway, error) {
	settings, err := filepath.Abs(opts.Settings)
	if err != nil || opts.Settings == "" {
		return nil, fmt.Errorf("plugin: %w: Options.Settings must name a file", ErrSettings)
	}
	opts.Logger = cmp.Or(opts.Logger, slog.Default())
	opts.Settings = settings
	g := &Gateway{
		id: rand.Text(), opts: opts, log: opts.Logger, launcher: contract.LauncherFrom(ctx), upgrades: make(chan *upgrade),
		incoming: make(chan announcement, acceptBacklog), stopped: make(chan struct{}), changed: make(chan struct{}),
		waiting: map[dialplan.Number]struct{}{},
	}
	if g.locker, err = locker.New(); err != nil {
		return nil, fmt.Errorf("plugin: %w", err)
	}
	b, err := g.openBinary(opts.Path, opts.SHA256)
	if err != nil {
		g.locker.Close()
		return nil, fmt.Errorf("plugin: %w", err)
	}
	in, err := g.start(ctx, b, &contract.Start{})
	if err != nil {
		b.close()
		g.locker.Close()
		return nil, fmt.Errorf("plugin: %w", err)
	}
	g.setCurrent(in)
	g.ctx, g.stop = context.WithCancel(context.Background())
	go g.supervise(in)
	return g, nil
}

// Dial places a call to a line or a trunk, and returns once it is routed. What
// happens next, a busy line included, comes through [Call.Events]. ctx bounds
// only Dial itself.
func (g *Gateway) Dial(ctx context.Context, s Setup) (*Call, error) {
	in, err := g.running()
	if err != nil {
		return nil, err
	}
	c, err := g.openCall(ctx, in, &contract.HostEvent{Kind: &contract.HostEvent_Dial{Dial: s.toWire()}})
	if err != nil {
		return nil, err
	}
	c.setup = s
	return c, nil
}

// Accept waits for a call that a line or a trunk has placed to the host. It waits
// through restarts, and fails only with ctx or with [ErrClosed]. A call that
// nobody accepts within 5 seconds is refused.
func (g *Gateway) Accept(ctx context.Context) (*Call, error) {
	for {
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-g.stopped:
			return nil, ErrClosed
		case a := <-g.incoming:
			if c, err := g.openCall(ctx, a.from, &contract.HostEvent{Kind: &contract.HostEvent_Attach{Attach: a.leg}}); err == nil {
				return c, nil
			} // or else the caller has given up
		}
	}
}

// Err returns nil while the gateway takes new calls, and otherwise [ErrUnavailable] or [ErrClosed].
func (g *Gateway) Err() error {
	_, err := g.running()
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.draining {
		return ErrClosed
	}
	return err
}

// Shutdown refuses new calls and waits for the others to end. If ctx ends
// first, it releases them on every leg and returns ctx's error. Either way the
// plugin has exited when it returns.
//
// Emergency calls are neither refused nor released, so Shutdown outlasts ctx
// while there is one, and waits up to 30 s for a plugin that has crashed.
// [Gateway.Close] ends those too.
func (g *Gateway) Shutdown(ctx context.Context) error {
	defer g.Close()
	g.mu.Lock()
	g.draining = true
	g.mu.Unlock()
	var late error
	for in := g.awaitPlugin(nil); in != nil; in = g.awaitPlugin(in) {
		in.order(&contract.HostControl{Kind: &contract.HostControl_Drain{}})
		for deadline := ctx.Done(); in.ctx.Err() == nil; {
			select {
			case <-in.drained:
				return late
			case <-in.ctx.Done():
			case <-deadline:
				deadline, late = nil, ctx.Err()
				in.order(&contract.HostControl{Kind: &contract.HostControl_Clear{}})
			}
		}
	}
	return late
}

// awaitPlugin returns the plugin after that one, or nil if none comes for as long as calls wait for one.
func (g *Gateway) awaitPlugin(last *instance) *instance {
	for timeout := time.After(resumeTimeout); ; {
		in, changed := g.present()
		if in != nil && in != last {
			return in
		}
		select {
		case <-changed:
		case <-timeout:
			return nil
		case <-g.ctx.Done():
			return nil
		}
	}
}

// Close releases every call on every leg, and returns when the plugin has exited.
func (g *Gateway) Close() {
	g.stop()
	<-g.stopped
}

func (g *Gateway) running() (*instance, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	switch {
	case g.ctx.Err() != nil:
		return nil, ErrClosed
	case g.current == nil:
		return nil, ErrUnavailable
	}
	return g.current, nil
}

// present returns the plugin that runs, or nil, and a channel that is closed when that changes.
func (g *Gateway) present() (*instance, <-chan struct{}) {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.current, g.changed
}
