package main

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tandemgw/tandem/internal/admin"
)

// A request is a command that is one route of the admin API.
type request struct {
	// use names the arguments, in capitals. Each takes the place of a %s in the route.
	use, short, example string
	// route is a method and a path under /api/v1.
	route string
	// filters adds flags, each of which is sent as the parameter of its name.
	filters func(*pflag.FlagSet)
	// complete offers values for the first argument.
	complete cobra.CompletionFunc
}

// command returns one that hands the body of the answer to show.
func (r request) command(show func(cmd *cobra.Command, args []string, body io.Reader) error) *cobra.Command {
	cmd := &cobra.Command{Use: r.use, Short: r.short, Example: "  " + strings.ReplaceAll(r.example, "\n", "\n  "), Args: cobra.NoArgs}
	if n := strings.Count(r.route, "%s"); n > 0 {
		cmd.Args = cobra.ExactArgs(n)
	}
	cmd.ValidArgsFunction = func(cmd *cobra.Command, args []string, start string) ([]string, cobra.ShellCompDirective) {
		if r.complete == nil || len(args) > 0 {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return r.complete(cmd, args, start)
	}
	cmd.Flags().StringP("config", "c", "tandem.toml", "the settings `file` of the running tandem")
	filters := pflag.NewFlagSet("", pflag.ContinueOnError)
	if r.filters != nil {
		r.filters(filters)
		cmd.Flags().AddFlagSet(filters)
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		client, err := findTandem(cmd)
		if err != nil {
			return err
		}
		method, path := r.resolve(args, filters)
		body, err := client.Open(cmd.Context(), method, path)
		if err != nil {
			return err
		}
		defer body.Close()
		return show(cmd, args, body)
	}
	return cmd
}

func (r request) resolve(args []string, filters *pflag.FlagSet) (method, path string) {
	method, path, _ = strings.Cut(r.route, " ")
	for _, arg := range args {
		path = strings.Replace(path, "%s", strings.ReplaceAll(url.QueryEscape(arg), "+", "%20"), 1)
	}
	query := url.Values{}
	filters.VisitAll(func(f *pflag.Flag) {
		if value := f.Value.String(); f.Changed || value != "" && value != "0" && value != "false" {
			query.Set(f.Name, value)
		}
	})
	if len(query) > 0 {
		path += "?" + query.Encode()
	}
	return method, path
}

// findTandem returns a client for the tandem that the command's -c names.
func findTandem(cmd *cobra.Command) (*admin.Client, error) {
	return admin.Find(cmd.Flag("config").Value.String())
}

// asking returns a command that prints its answer as a table, or with --json as it came.
func asking[T any](r request, print func(*table, T)) *cobra.Command {
	var asJSON bool
	cmd := r.command(func(cmd *cobra.Command, _ []string, body io.Reader) error {
		if asJSON {
			return copyJSON(cmd.OutOrStdout(), body)
		}
		var answer T
		if err := json.NewDecoder(body).Decode(&answer); err != nil {
			return fmt.Errorf("reading tandem's answer: %w", err)
		}
		t := newTable(cmd.OutOrStdout())
		print(t, answer)
		return t.Flush()
	})
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

// acting returns a command that has no answer. Each %s in done is an argument.
func acting(r request, done string) *cobra.Command {
	return r.command(func(cmd *cobra.Command, args []string, _ io.Reader) error {
		text := done
		for _, arg := range args {
			text = strings.Replace(text, "%s", arg, 1)
		}
		_, err := fmt.Fprintln(cmd.OutOrStdout(), text)
		return err
	})
}

// completing offers the names of what a route lists. A %s in the path is what has been typed.
func completing[T any](path string, name func(T) string) cobra.CompletionFunc {
	return func(cmd *cobra.Command, _ []string, start string) (names []string, _ cobra.ShellCompDirective) {
		if client, err := findTandem(cmd); err == nil {
			items, _ := admin.Ask[[]T](cmd.Context(), client, http.MethodGet, strings.Replace(path, "%s", url.QueryEscape(start), 1))
			for _, item := range items {
				if strings.HasPrefix(name(item), start) {
					names = append(names, name(item))
				}
			}
		}
		return names, cobra.ShellCompDirectiveNoFileComp
	}
}

func paging(flags *pflag.FlagSet, limit uint) {
	flags.Uint("limit", limit, "show at most this many")
	flags.Uint("offset", 0, "skip this many")
}

func with(parent *cobra.Command, children ...*cobra.Command) *cobra.Command {
	parent.AddCommand(children...)
	return parent
}
