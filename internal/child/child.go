// Package child is the plugin process: what runs when a host starts tandem plugin.
package child

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/hashicorp/go-hclog"
	goplugin "github.com/hashicorp/go-plugin"
	"google.golang.org/grpc"

	"github.com/tandemgw/tandem/internal/admin"
	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/cluster/natsbus"
	"github.com/tandemgw/tandem/internal/contract"
	"github.com/tandemgw/tandem/internal/heap"
	"github.com/tandemgw/tandem/internal/locker"
	"github.com/tandemgw/tandem/internal/osnet"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/shed"
)

const (
	parentPoll = 100 * time.Millisecond
	// exitTimeout bounds the release of calls when there is no host left to kill us.
	exitTimeout = 4 * time.Second
)

// ErrNoHost means that the command was run by hand.
var ErrNoHost = errors.New(`"tandem plugin" is what a SIP server starts when it loads tandem, and does nothing by itself.
To run the gateway with its built-in SIP server, use "tandem serve -c tandem.toml"`)

// Run serves the host that started this process, until the host has gone.
func Run() error {
	if os.Getenv(contract.Handshake.MagicCookieKey) != contract.Handshake.MagicCookieValue {
		return ErrNoHost
	}
	// A log line after the host's death must not end us before the calls are released.
	signal.Ignore(syscall.SIGPIPE, syscall.SIGHUP)
	ctx, cancel := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer cancel()

	go heap.Pace(ctx)
	var level slog.Level
	_ = level.UnmarshalText([]byte(os.Getenv(contract.LogLevelEnv)))
	out := newLogQueue(os.Stderr) // before Serve replaces os.Stderr
	defer out.flush()
	p := &process{locker: locker.Borrowed(), log: slog.New(shed.Log(slog.NewJSONHandler(out, &slog.HandlerOptions{Level: level})))}
	go func() {
		defer cancel()
		goplugin.Serve(&goplugin.ServeConfig{
			HandshakeConfig:  contract.Handshake,
			VersionedPlugins: contract.Plugins(&bridge.Server{Log: p.log, Open: p.open}),
			GRPCServer: func(opts []grpc.ServerOption) *grpc.Server {
				return grpc.NewServer(append(opts, grpc.StaticStreamWindowSize(contract.Window), grpc.StaticConnWindowSize(contract.Window))...)
			},
			Logger: hclog.NewNullLogger(),
		})
	}()
	waitForOrphanhood(ctx)

	time.AfterFunc(exitTimeout, func() { os.Exit(1) })
	p.close()
	if dir := os.Getenv(goplugin.EnvUnixSocketDir); dir != "" {
		removeSockets(dir)
	}
	return nil
}

// waitForOrphanhood returns when the host has died, of which go-plugin says nothing, or when ctx ends.
func waitForOrphanhood(ctx context.Context) {
	tick := time.NewTicker(parentPoll)
	defer tick.Stop()
	for parent := os.Getppid(); os.Getppid() == parent; {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
	}
}

// removeSockets tidies up after a host that died before it could.
func removeSockets(dir string) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if entry.Type() == os.ModeSocket {
			_ = os.Remove(dir + "/" + entry.Name())
		}
	}
	_ = os.Remove(dir)
}

// A process holds what is open, to be closed in reverse.
type process struct {
	log     *slog.Logger
	locker  *locker.Locker
	mu      sync.Mutex
	closers []func()
}

func (p *process) open(s *settings.Settings, hostID string) (*bridge.Gateway, func(), error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	engine, err := bridge.NewEngine(s, p.locker, p.log)
	if err != nil {
		return nil, nil, err
	}
	g, err := bridge.Start(s, hostID, engine, osnet.Network{}, natsbus.Open(s), p.log)
	if err != nil {
		return nil, nil, err
	}
	p.closers = append(p.closers, engine.Close, g.Close)
	if s.Admin != nil {
		l, err := osnet.Network{}.Listen(s.Admin.Listen)
		if err != nil {
			g.Abandon(true)
			return nil, nil, s.Unusable("admin.listen", err)
		}
		stop, err := admin.Serve(l, s, g, p.log)
		if err != nil {
			return nil, nil, err
		}
		p.closers = append(p.closers, stop)
	}
	return g, p.close, nil
}

func (p *process) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for i := len(p.closers) - 1; i >= 0; i-- {
		p.closers[i]()
	}
	p.closers = nil
}
