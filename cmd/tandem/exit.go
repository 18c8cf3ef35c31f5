package main

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"os"

	"github.com/spf13/cobra"

	"github.com/tandemgw/tandem/internal/admin"
	"github.com/tandemgw/tandem/internal/explain"
)

// The exit codes.
const (
	exitFine = iota
	exitFailed
	exitUsage
	exitNotRunning
)

const exitCodes = "Exit codes: 0 fine, 1 failed, 2 a wrong command line, 3 no running tandem."

// execute runs the command line, and returns the exit code.
func execute(root *cobra.Command) int {
	understood := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := cmp.Or(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
		understood = err == nil
		cmd.SilenceUsage = understood // usage helps with a wrong command line, and not with a failure after it
		return err
	}
	for _, group := range root.Commands() {
		if !group.Runnable() { // or cobra would answer a mistyped subcommand with success
			group.Args, group.RunE = cobra.NoArgs, func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
		}
	}
	err := root.Execute()
	if err == nil {
		return exitFine
	}
	fmt.Fprintln(os.Stderr, explain.Printable(err.Error()))
	switch refusal, refused := errors.AsType[*admin.StatusError](err); {
	case !understood, refused && refusal.Status == http.StatusBadRequest:
		return exitUsage
	case errors.Is(err, admin.ErrNotRunning):
		return exitNotRunning
	}
	return exitFailed
}
