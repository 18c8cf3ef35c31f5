// Command tandem is a gateway between SIP, cable telephones (NCS) and BICC trunks.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/tandemgw/tandem/internal/child"
	"github.com/tandemgw/tandem/internal/demo"
	"github.com/tandemgw/tandem/internal/serve"
)

func main() {
	root := &cobra.Command{
		Use:           "tandem",
		Short:         "A gateway between SIP, cable telephones (NCS) and BICC trunks",
		Long:          "A gateway between SIP, cable telephones (NCS) and BICC trunks.\n\n" + exitCodes,
		SilenceErrors: true,
	}
	root.AddCommand(serveCommand(), biwfCommand(), demoCommand(), simCommand(), &cobra.Command{
		Use:   "plugin",
		Short: "What a SIP server starts when it loads tandem",
		Args:  cobra.NoArgs,
		RunE:  func(*cobra.Command, []string) error { return child.Run() },
	})
	root.AddCommand(checkCommand(), initCommand(), importCommand())
	root.AddCommand(decodeCommand(), versionCommand())
	root.AddCommand(operatorCommands()...)
	os.Exit(execute(root))
}

func serveCommand() *cobra.Command {
	var path string
	var debug bool
	cmd := &cobra.Command{
		Use:     "serve",
		Short:   "Run the gateway with its built-in SIP server",
		Example: "  tandem serve -c tandem.toml",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return withSelf(func(ctx context.Context, binary string) error { return serve.Run(ctx, binary, path, debug) })
		},
	}
	cmd.Flags().StringVarP(&path, "config", "c", "tandem.toml", "the settings `file`")
	cmd.Flags().BoolVar(&debug, "debug", false, "log more")
	return cmd
}

func demoCommand() *cobra.Command {
	var console bool
	var port uint16
	cmd := &cobra.Command{
		Use:     "demo",
		Short:   "Place real calls between built-in peers on loopback, and show their messages",
		Example: "  tandem demo\n  tandem demo --console",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return withSelf(func(ctx context.Context, binary string) error {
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

// withSelf gives run the path of this binary, and a context that ends on the
// first SIGINT or SIGTERM. A second one ends the process.
func withSelf(run func(ctx context.Context, binary string) error) error {
	binary, err := os.Executable()
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop)
	return run(ctx, binary)
}
