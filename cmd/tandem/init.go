package main

import (
	"fmt"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/settings/textfile"
)

func initCommand() *cobra.Command {
	var to destination
	cmd := &cobra.Command{
		Use:     "init",
		Short:   "Write a commented tandem.toml and a lines.csv to start from",
		Example: "  tandem init\n  tandem init -o /etc/tandem",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return to.write(cmd, settings.Starter()) },
	}
	to.addFlags(cmd)
	return cmd
}

// A destination is the folder that a command writes settings to.
type destination struct {
	dir   string
	force bool
}

func (d *destination) addFlags(cmd *cobra.Command) {
	cmd.Flags().StringVarP(&d.dir, "output", "o", ".", "the `folder` to write to")
	cmd.Flags().BoolVar(&d.force, "force", false, "replace files that are there already")
	_ = cmd.MarkFlagDirname("output") // the flag is there
}

func (d *destination) write(cmd *cobra.Command, files []textfile.File) error {
	if err := textfile.Write(d.dir, files, d.force); err != nil {
		return err
	}
	for _, f := range files {
		if _, err := fmt.Fprintln(cmd.OutOrStdout(), "wrote", filepath.Join(d.dir, f.Name)); err != nil {
			return err
		}
	}
	return nil
}
