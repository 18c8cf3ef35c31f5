package main

import (
	"context"
	"log/slog"
	"net/netip"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/bridge/biwf"
	"github.com/tandemgw/tandem/internal/osnet"
	"github.com/tandemgw/tandem/internal/settings"
)

func biwfCommand() *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use:     "biwf",
		Short:   "Be a Q.1950 media gateway for someone else's call server",
		Long:    "Be a Q.1950 media gateway for someone else's call server.\nSIGUSR1 takes it out of service gracefully, and SIGUSR2 puts it back.",
		Example: "  tandem biwf -c tandem.toml",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, stop := interruptible(cmd)
			defer stop()
			return runBIWF(ctx, path)
		},
	}
	cmd.Flags().StringVarP(&path, "config", "c", "tandem.toml", "the settings `file`")
	return cmd
}

func runBIWF(ctx context.Context, path string) error {
	service := make(chan os.Signal, 3)
	signal.Notify(service, syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGHUP)
	s, err := settings.LoadBIWF(path)
	if err != nil {
		return err
	}
	s.Media.Engine.WebRTC = netip.AddrPort{} // that port is for tandem serve
	log := slog.New(s.Log.Handler(os.Stderr))
	engine, err := bridge.NewEngine(s, nil, log)
	if err != nil {
		return err
	}
	defer engine.Close()
	g, err := biwf.Start(s, engine, osnet.Network{}, log)
	if err != nil {
		return err
	}
	defer g.Close()
	for {
		select {
		case received := <-service:
			if received == syscall.SIGHUP { // which by default would end the process, and every call
				log.Warn("tandem biwf does not reload; restart it to change its settings")
			} else {
				g.Drain(received == syscall.SIGUSR1)
			}
		case <-ctx.Done():
			return nil
		}
	}
}
