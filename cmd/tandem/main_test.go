package main

import (
	"fmt"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tandemgw/tandem/internal/test/promise"
)

func TestPromisedCommands(t *testing.T) {
	var lines []string
	var list func(*cobra.Command)
	list = func(c *cobra.Command) {
		lines = append(lines, c.CommandPath())
		for _, flags := range []*pflag.FlagSet{c.LocalFlags(), c.InheritedFlags()} {
			flags.VisitAll(func(f *pflag.Flag) {
				if lines = append(lines, fmt.Sprintf("%s --%s %s", c.CommandPath(), f.Name, f.Value.Type())); f.Shorthand != "" {
					lines = append(lines, fmt.Sprintf("%s -%s is --%s", c.CommandPath(), f.Shorthand, f.Name))
				}
			})
		}
		for _, sub := range c.Commands() {
			list(sub)
		}
	}
	list(rootCommand())
	promise.Keep(t, "commands.txt", lines)
}
