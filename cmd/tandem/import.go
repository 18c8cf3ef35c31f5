package main

import (
	"fmt"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/tandemgw/tandem/internal/asterisk"
)

func importCommand() *cobra.Command {
	return with(&cobra.Command{Use: "import", Short: "Write tandem's settings from another call agent's"}, importAsteriskCommand())
}

func importAsteriskCommand() *cobra.Command {
	var to destination
	var extensions string
	cmd := &cobra.Command{
		Use:   "asterisk FILE",
		Short: "Write tandem.toml and lines.csv from an mgcp.conf",
		Long: "Write tandem.toml and lines.csv from an mgcp.conf, and list what could not be carried over.\n" +
			"It follows #include, and never runs #exec.",
		Example: "  tandem import asterisk /etc/asterisk/mgcp.conf -o /etc/tandem\n" +
			"  tandem import asterisk mgcp.conf --extensions extensions.conf -o new",
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			result, err := asterisk.Import(args[0], extensions)
			if err != nil {
				return err
			}
			if err := to.write(cmd, result.Files); err != nil {
				return err
			}
			for _, note := range result.Notes {
				if _, err := fmt.Fprintln(cmd.OutOrStdout(), note); err != nil {
					return err
				}
			}
			_, err = checkSettings(cmd, filepath.Join(to.dir, result.Files[0].Name))
			return err
		},
	}
	to.addFlags(cmd)
	cmd.Flags().StringVarP(&extensions, "extensions", "e", "", "an extensions.conf `file` to take the lines' numbers from")
	return cmd
}
