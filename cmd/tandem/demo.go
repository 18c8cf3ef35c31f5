package main

import (
	"context"
	"os"

	"github.com/spf13/cobra"

	"github.com/tandemgw/tandem/internal/demo"
)

func demoCommand() *cobra.Command {
	var console bool
	var port uint16
	cmd := &cobra.Command{
		Use:     "demo",
		Short:   "Place real calls between built-in peers on loopback, and show their messages",
		Example: "  tandem demo\n  tandem demo --console",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return withSelf(cmd, func(ctx context.Context, binary string) error {
				if console || port != 0 {
					return demo.Console(ctx, binary, port, os.Stdout)
				}
				return demo.Run(ctx, binary, os.Stdout)
			})
		},
	}
	cmd.Flags().BoolVar(&console, "console", false, "keep running with traffic, and serve the console with telephones to try")
	cmd.Flags().Uint16Var(&port, "port", 0, "the console's `port` on 127.0.0.1 (default any that is free)")
	return cmd
}
