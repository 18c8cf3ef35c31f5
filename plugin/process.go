package plugin

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"os/exec"
	"strings"

	"github.com/hashicorp/go-hclog"
	goplugin "github.com/hashicorp/go-plugin"
	"google.golang.org/grpc"

	"github.com/tandemgw/tandem/internal/contract"
	"github.com/tandemgw/tandem/internal/locker"
)

// A binary is held open, so that it can be started again whatever becomes of its path.
type binary struct {
	path, sha256 string
	file         *os.File
	log          *slog.Logger
	locker       *locker.Locker
	launch       contract.Launcher
}

func (g *Gateway) openBinary(name, sha256 string) (b *binary, err error) {
	b = &binary{sha256: sha256, log: g.log, locker: g.locker, launch: g.launcher}
	if b.launch != nil {
		return b, nil
	}
	name = cmp.Or(name, "tandem")
	if b.path, err = exec.LookPath(name); errors.Is(err, exec.ErrNotFound) {
		return nil, fmt.Errorf("%s is not in PATH: %w", name, fs.ErrNotExist)
	} else if err != nil {
		return nil, err
	}
	b.launch = b.spawn
	b.file, err = os.Open(b.path)
	return b, err
}

func (b *binary) close() { _ = b.file.Close() }

// runnable prefers the path, from which the process gets its name.
func (b *binary) runnable() string {
	held, _ := b.file.Stat()
	if there, err := os.Stat(b.path); err == nil && os.SameFile(held, there) {
		return b.path
	}
	return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), b.file.Fd())
}

// spawn starts the plugin as a child process.
func (b *binary) spawn(ctx context.Context) (_ contract.GatewayClient, kill func(), err error) {
	secure, err := b.secureConfig()
	if err != nil {
		return nil, nil, err
	}
	// The folder's mode is 0700, which closes the socket in it to other users.
	sockets, err := os.MkdirTemp("", "tandem")
	if err != nil {
		return nil, nil, err
	}
	life, end := context.WithCancel(context.Background())
	cmd := exec.CommandContext(life, b.runnable(), "plugin")
	cmd.Args[0] = b.path
	cmd.Env = append(os.Environ(), goplugin.EnvUnixSocketDir+"="+sockets, contract.LogLevelEnv+"="+lowestLevel(ctx, b.log).String())
	b.locker.Lend(cmd)
	client := goplugin.NewClient(&goplugin.ClientConfig{
		HandshakeConfig:  contract.Handshake,
		VersionedPlugins: contract.Plugins(nil),
		AllowedProtocols: []goplugin.Protocol{goplugin.ProtocolGRPC},
		Cmd:              cmd,
		SkipHostEnv:      true,
		SecureConfig:     secure,
		StartTimeout:     startTimeout,
		Logger:           hclog.New(&hclog.LoggerOptions{Level: hclog.Off}), // unlike the null logger, it has no line parsed for it
		GRPCDialOptions:  []grpc.DialOption{grpc.WithStaticStreamWindowSize(contract.Window), grpc.WithStaticConnWindowSize(contract.Window)},
		Stderr:           &logRelay{log: b.log},
	})
	kill = func() {
		end() // first, because Kill would wait for ever on a frozen plugin
		client.Kill()
		_ = os.RemoveAll(sockets)
	}
	defer context.AfterFunc(ctx, end)()
	gateway, err := dispense(client)
	if err == nil {
		return gateway, kill, nil
	}
	kill()
	switch text := strings.ToLower(err.Error()); {
	case ctx.Err() != nil:
		err = ctx.Err()
	case errors.Is(err, goplugin.ErrChecksumsDoNotMatch):
		err = ErrChecksum
	case strings.Contains(text, "incompatible api version"): // go-plugin has no type for these two
		err = fmt.Errorf("%w: %w", ErrVersion, err)
	case strings.Contains(text, "unrecognized remote plugin message"), strings.Contains(text, "plugin exited"):
		err = errors.New("it is not a tandem plugin, or it stopped before its handshake")
	}
	return nil, nil, fmt.Errorf("%s: %w", b.path, err)
}

func (b *binary) secureConfig() (*goplugin.SecureConfig, error) {
	if b.sha256 == "" {
		return nil, nil
	}
	sum, err := hex.DecodeString(b.sha256)
	if err != nil || len(sum) != sha256.Size {
		return nil, fmt.Errorf("%w: it must be 64 hexadecimal digits", ErrChecksum)
	}
	return &goplugin.SecureConfig{Checksum: sum, Hash: sha256.New()}, nil
}

func dispense(client *goplugin.Client) (contract.GatewayClient, error) {
	protocol, err := client.Client()
	if err != nil {
		return nil, err
	}
	raw, err := protocol.Dispense(contract.Name)
	gateway, _ := raw.(contract.GatewayClient)
	return gateway, err
}

func lowestLevel(ctx context.Context, log *slog.Logger) slog.Level {
	for _, level := range []slog.Level{slog.LevelDebug, slog.LevelInfo, slog.LevelWarn} {
		if log.Enabled(ctx, level) {
			return level
		}
	}
	return slog.LevelError
}
