package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tandemgw/tandem/internal/settings"
)

func checkCommand() *cobra.Command {
	var path string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Find every fault in the settings and the lines",
		Long: "Find every fault in the settings and the lines, without opening a socket.\n" +
			"Faults and warnings go to standard error. Only a fault makes the exit code 1.",
		Example: "  tandem check -c tandem.toml\n  tandem check -c tandem.toml --json | jq '.lines[].number'",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			s, err := checkSettings(cmd, path)
			if err != nil {
				return err
			}
			if asJSON {
				out := json.NewEncoder(cmd.OutOrStdout())
				out.SetIndent("", "  ")
				return out.Encode(s)
			}
			lines := 0
			if s.NCS != nil {
				lines = len(s.NCS.Lines)
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s has no faults: %s, %s, %s\n",
				path, counted(lines, "line"), counted(len(s.Trunks), "trunk"), counted(len(s.Warnings), "warning"))
			return err
		},
	}
	cmd.Flags().StringVarP(&path, "config", "c", "tandem.toml", "the settings `file`")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the settings as they were understood, less the secrets")
	return cmd
}

// checkSettings prints the warnings. Its error has every fault, however many.
func checkSettings(cmd *cobra.Command, path string) (*settings.Settings, error) {
	s, err := settings.Load(path)
	if faults, ok := errors.AsType[settings.Faults](err); ok {
		var all strings.Builder
		for _, f := range faults {
			fmt.Fprintln(&all, f)
		}
		return nil, errors.New(all.String() + counted(len(faults), "fault"))
	} else if err != nil {
		return nil, err
	}
	for _, w := range s.Warnings {
		cmd.PrintErrf("%s:%d: warning: %s\n", w.File, w.Line, w.Text)
	}
	return s, nil
}

func counted(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}
