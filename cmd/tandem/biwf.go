package main

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/tandemgw/tandem/bridge"
	"github.com/tandemgw/tandem/internal/resolve"
	"github.com/tandemgw/tandem/internal/sctp"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/media"
)

func biwfCommand() *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use:     "biwf",
		Short:   "Be a Q.1950 media gateway for someone else's call server",
		Long:    "Be a Q.1950 media gateway for someone else's call server.\nSIGUSR1 takes it out of service gracefully, and SIGUSR2 puts it back.",
		Example: "  tandem biwf -c tandem.toml",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return withSelf(func(ctx context.Context, _ string) error { return runBIWF(ctx, path) })
		},
	}
	cmd.Flags().StringVarP(&path, "config", "c", "tandem.toml", "the settings `file`")
	return cmd
}

func runBIWF(ctx context.Context, path string) error {
	service := make(chan os.Signal, 2)
	signal.Notify(service, syscall.SIGUSR1, syscall.SIGUSR2)
	s, err := settings.LoadBIWF(path)
	if err != nil {
		return err
	}
	s.Media.Engine.WebRTC = netip.AddrPort{} // that port is for tandem serve
	engine, err := media.NewEngine(s.Media.Engine)
	if err != nil {
		return s.Unusable("media.address", err)
	}
	defer engine.Close()
	g, err := bridge.StartBIWF(s, engine, system{}, slog.New(slog.NewTextHandler(os.Stderr, nil)))
	if err != nil {
		return err
	}
	defer g.Close()
	for {
		select {
		case received := <-service:
			g.Drain(received == syscall.SIGUSR1)
		case <-ctx.Done():
			return nil
		}
	}
}

// system is the operating system's network.
type system struct{}

func (system) ListenPacket(addr netip.AddrPort) (net.PacketConn, error) {
	return net.ListenPacket("udp", addr.String())
}

func (system) Listen(addr netip.AddrPort) (net.Listener, error) {
	return net.Listen("tcp", addr.String())
}

func (system) DialFrom(ctx context.Context, local netip.AddrPort, hostPort string) (net.Conn, error) {
	// A fixed port must be usable again at once.
	dialer := net.Dialer{LocalAddr: net.TCPAddrFromAddrPort(local), Control: func(_, _ string, conn syscall.RawConn) error {
		return conn.Control(func(fd uintptr) { _ = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1) })
	}}
	return dialer.DialContext(ctx, "tcp", hostPort)
}

func (system) CheckSCTP() error { return sctp.Check() }

func (system) ListenSCTP(local []netip.AddrPort) (net.Listener, error) { return sctp.Listen(local) }

func (system) DialSCTP(ctx context.Context, local, remote []netip.AddrPort) (sctp.Conn, error) {
	return sctp.Dial(ctx, local, remote)
}

func (system) Resolve(ctx context.Context, host string) ([]netip.Addr, time.Duration, error) {
	return resolve.Lookup(ctx, host)
}
