package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/tandemgw/tandem/internal/child"
	"github.com/tandemgw/tandem/internal/serve"
)

func serveCommand() *cobra.Command {
	var path string
	var debug bool
	cmd := &cobra.Command{
		Use:     "serve",
		Short:   "Run the gateway with its built-in SIP server",
		Example: "  tandem serve -c tandem.toml",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return withSelf(cmd, func(ctx context.Context, binary string) error { return serve.Run(ctx, binary, path, debug) })
		},
	}
	cmd.Flags().StringVarP(&path, "config", "c", "tandem.toml", "the settings `file`")
	cmd.Flags().BoolVar(&debug, "debug", false, "log more")
	return cmd
}

func pluginCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "plugin",
		Short: "What a SIP server starts when it loads tandem",
		Args:  cobra.NoArgs,
		RunE:  func(*cobra.Command, []string) error { return child.Run() },
	}
}
