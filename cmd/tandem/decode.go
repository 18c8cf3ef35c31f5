package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tandemgw/tandem/internal/decode"
)

func decodeCommand() *cobra.Command {
	var opts decode.Options
	cmd := &cobra.Command{
		Use:   "decode FILE",
		Short: "Explain a SIP, NCS, BICC, IPBCP, M3UA or H.248 message, or a capture of them",
		Long: "Decode explains signalling. FILE holds a message as text, as bytes or as a hex dump,\n" +
			"or is a pcap or pcapng capture. - is the standard input. Keys and passwords are masked.",
		Example: "  tandem decode call.pcap\n" +
			"  echo 02 01 00 00 0c 02 00 02 8a 90 | tandem decode -\n" +
			"  tandem decode --as bicc --json message.hex",
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			name, in := "the standard input", cmd.InOrStdin()
			if args[0] != "-" {
				file, err := os.Open(args[0])
				if err != nil {
					return err
				}
				defer file.Close()
				name, in = args[0], file
			}
			if err := decode.Run(cmd.OutOrStdout(), in, opts); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			return nil
		},
	}
	cmd.Flags().Func("as", "the `protocol`, if it is not to be guessed: "+strings.Join(decode.Protocols(), ", "), opts.SetProtocol)
	cmd.Flags().BoolVar(&opts.JSON, "json", false, "print a JSON array")
	_ = cmd.RegisterFlagCompletionFunc("as", cobra.FixedCompletions(decode.Protocols(), cobra.ShellCompDirectiveNoFileComp))
	return cmd
}
