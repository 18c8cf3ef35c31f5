// Package contract is what a host and the plugin must agree on: the go-plugin
// handshake, and the code generated from plugin/gateway.proto.
package contract

import (
	"context"

	goplugin "github.com/hashicorp/go-plugin"
	"google.golang.org/grpc"
)

// Version is the contract's version, the 1 of tandem.v1.
const Version = 1

// Name is the plugin's name in go-plugin's plugin set.
const Name = "gateway"

// Window is gRPC's, for flow control. With none fixed, it would follow nearly every message with a ping to measure the link.
const Window = 1 << 20

// LogLevelEnv holds the lowest level that the host's logger takes.
const LogLevelEnv = "TANDEM_PLUGIN_LOG_LEVEL"

// Handshake tells the plugin that a host started it. It is not a secret.
var Handshake = goplugin.HandshakeConfig{MagicCookieKey: "TANDEM_PLUGIN", MagicCookieValue: "gateway"}

// Plugins returns go-plugin's view of the contract. A host passes nil.
func Plugins(server GatewayServer) map[int]goplugin.PluginSet {
	return map[int]goplugin.PluginSet{Version: {Name: &adapter{server: server}}}
}

type adapter struct {
	goplugin.NetRPCUnsupportedPlugin
	server GatewayServer
}

func (a *adapter) GRPCServer(_ *goplugin.GRPCBroker, s *grpc.Server) error {
	RegisterGatewayServer(s, a.server)
	return nil
}

func (a *adapter) GRPCClient(_ context.Context, _ *goplugin.GRPCBroker, conn *grpc.ClientConn) (any, error) {
	return NewGatewayClient(conn), nil
}

// A Launcher starts one plugin. kill ends it, and returns when it has gone.
type Launcher func(context.Context) (client GatewayClient, kill func(), err error)

type launcherKey struct{}

// WithLauncher makes plugin.Load use l in place of a child process. It lets
// tests run the whole product under fake time, and adds nothing to the public API.
func WithLauncher(ctx context.Context, l Launcher) context.Context {
	return context.WithValue(ctx, launcherKey{}, l)
}

// LauncherFrom returns what WithLauncher stored, or nil.
func LauncherFrom(ctx context.Context) Launcher {
	l, _ := ctx.Value(launcherKey{}).(Launcher)
	return l
}
