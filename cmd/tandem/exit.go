package main

import (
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
	for _, group := range root.Commands() {
		if !group.Runnable() { // or cobra would answer a mistyped subcommand with success
			group.Args, group.RunE = cobra.NoArgs, func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
		}
	}
	understood := false
	beforeRunning(root, func(cmd *cobra.Command) {
		understood, cmd.SilenceUsage = true, true // usage helps with a wrong command line, and not with a failure after it
	})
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

// beforeRunning has every command call note once its arguments and flags have passed all their checks.
func beforeRunning(parent *cobra.Command, note func(*cobra.Command)) {
	if run := parent.RunE; run != nil {
		parent.RunE = func(cmd *cobra.Command, args []string) error {
			note(cmd)
			return run(cmd, args)
		}
	}
	for _, child := range parent.Commands() {
		beforeRunning(child, note)
	}
}
