// Command tandem is a gateway between SIP, cable telephones (NCS) and BICC trunks.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

func main() { os.Exit(execute(rootCommand())) }

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "tandem",
		Short:         "A gateway between SIP, cable telephones (NCS) and BICC trunks",
		Long:          "A gateway between SIP, cable telephones (NCS) and BICC trunks.\n\n" + exitCodes,
		SilenceErrors: true,
	}
	root.AddCommand(serveCommand(), pluginCommand(), biwfCommand(), demoCommand(), simCommand())
	root.AddCommand(checkCommand(), initCommand(), importCommand())
	root.AddCommand(decodeCommand(), versionCommand())
	root.AddCommand(operatorCommands()...)
	return root
}

// interruptible returns a context that ends on the first SIGINT or SIGTERM. A second one ends the process.
func interruptible(cmd *cobra.Command) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}

// withSelf gives run such a context, and the path of this binary.
func withSelf(cmd *cobra.Command, run func(ctx context.Context, binary string) error) error {
	binary, err := os.Executable()
	if err != nil {
		return err
	}
	ctx, stop := interruptible(cmd)
	defer stop()
	return run(ctx, binary)
}
