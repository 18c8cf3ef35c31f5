package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tandemgw/tandem/internal/admin"
	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/plugin"
)

func callsCommand() *cobra.Command {
	ofCall := func(verb, route, short string) request {
		return request{
			use: verb + " ID", short: short, route: route, example: "tandem calls " + verb + " 18D2C6F0A3B41C07",
			complete: completing("/calls", func(c bridge.Call) string { return c.ID }),
		}
	}
	var output string
	pcap := ofCall("pcap", "GET /calls/%s/pcap", "Save a call's signalling for Wireshark").command(func(cmd *cobra.Command, args []string, body io.Reader) error {
		if info, err := os.Stdout.Stat(); output == "-" && err == nil && info.Mode()&os.ModeCharDevice != 0 {
			return errors.New("a pcap is not for a terminal; pipe it, or name a file")
		}
		return save(cmd, cmp.Or(output, "call-"+args[0]+".pcap"), body)
	})
	pcap.Flags().StringVarP(&output, "output", "o", "", "the `file` to write, or - for standard output (default call-ID.pcap)")
	return with(asking(request{
		use: "calls", short: "List the calls that are up, and look into any call", route: "GET /calls",
		example: "tandem calls\ntandem calls trace 18D2C6F0A3B41C07", filters: func(flags *pflag.FlagSet) { paging(flags, 0) },
	}, func(t *table, calls []bridge.Call) {
		t.row("ID", "FROM", "TO", "IN", "OUT", "STATE", "AGE", "CALLER")
		for _, c := range calls {
			t.row(c.ID, c.From, c.To, c.In, c.Out, c.State, time.Since(c.Started), c.FromName)
		}
	}),
		asking(ofCall("show", "GET /calls/%s", "Show a call or its record, with the quality of each leg"), printCall),
		tracing(ofCall("trace", "GET /calls/%s/messages", "Show a call's messages in every protocol")),
		pcap,
		acting(ofCall("hangup", "POST /calls/%s/hangup", "End a call, even an emergency one"), "call %s is hung up"),
	)
}

func printCall(t *table, c bridge.Call) {
	t.field("id", c.ID)
	t.row("from", strings.TrimSpace(c.From+" "+c.FromName))
	t.field("withheld", c.Private)
	t.row("to", c.To)
	t.field("emergency", c.Emergency)
	t.row("in", c.In)
	t.row("out", c.Out)
	t.field("state", c.State)
	t.field("started", c.Started)
	t.field("answered", c.Answered)
	if t.field("ended", c.Ended); !c.Ended.IsZero() {
		t.row("ended by", fmt.Sprintf("%s, with %v", c.EndedBy, plugin.Cause(c.Cause)))
	}
	t.field("fault", c.Fault)
	t.field("offloaded", offloaded(c))
	t.field("follows", joined(c.Follows))
	t.paragraph("")
	t.row("LEG", "CODEC", "SENT", "RECEIVED", "LOST", "PEER LOST", "JITTER MS", "ROUND TRIP MS", "MOS", "MTA")
	for i, q := range []bridge.Quality{c.Caller, c.Callee} {
		t.row([]string{"caller", "callee"}[i], q.Codec, q.Sent, q.Received, q.Lost, q.PeerLost, q.JitterMS, q.RoundTripMS, q.MOS, q.MTA)
	}
}

// offloaded names the parties whose audio the kernel relays.
func offloaded(c bridge.Call) string {
	switch {
	case c.Caller.Offloaded && c.Callee.Offloaded:
		return "both ways"
	case c.Caller.Offloaded:
		return "from the caller"
	case c.Callee.Offloaded:
		return "from the callee"
	}
	return ""
}

// tracing returns a command that prints messages, one to a line or in full.
func tracing(r request) *cobra.Command {
	var full bool
	cmd := asking(r, func(t *table, ladder admin.Ladder) {
		for _, m := range ladder.Messages {
			t.row(m.Time.Local().Format("15:04:05.000"), m.Protocol, map[bool]string{true: "to", false: "from"}[m.Sent], m.Remote, m.Summary)
			if full {
				t.paragraph("    " + strings.ReplaceAll(m.Text, "\n", "\n    ") + "\n")
			}
		}
		if len(ladder.Messages) == 0 {
			t.paragraph("No messages are kept.")
		} else if ladder.Gap {
			t.paragraph("Some messages were not kept.")
		}
	})
	cmd.Flags().BoolVar(&full, "full", false, "print each message's decoded text")
	return cmd
}

func recordsCommand() *cobra.Command {
	filters := func(flags *pflag.FlagSet, limit uint) {
		flags.String("number", "", "part of either party's number")
		flags.String("since", "", "from this `time`: 2026-03-01T09:00:00Z, a date in UTC, or an age such as 90m")
		flags.String("until", "", "up to this `time`")
		flags.String("via", "", "a trunk's `name`, host or line")
		flags.Uint8("cause", 0, "a Q.850 cause")
		flags.Bool("answered", false, "only answered calls, or with =false only the others")
		flags.Bool("emergency", false, "only emergency calls, or with =false only the others")
		paging(flags, limit)
	}
	var output string
	export := request{
		use: "export", short: "Write every record that the filters pick, as CSV or JSON Lines", route: "GET /records",
		example: "tandem records export --since 2026-03-01 --until 2026-04-01 -o march.csv\ntandem records export --format jsonl | jq .seconds",
		filters: func(flags *pflag.FlagSet) {
			filters(flags, 0)
			flags.String("format", "csv", "csv or jsonl")
		},
	}.command(func(cmd *cobra.Command, _ []string, body io.Reader) error {
		if output == "-" && cmd.Flag("format").Value.String() != "csv" {
			return copyJSON(cmd.OutOrStdout(), body)
		}
		return save(cmd, output, body)
	})
	export.Flags().StringVarP(&output, "output", "o", "-", "the `file` to write, or - for standard output")
	_ = export.RegisterFlagCompletionFunc("format", cobra.FixedCompletions([]string{"csv", "jsonl"}, cobra.ShellCompDirectiveNoFileComp))
	return with(asking(request{
		use: "records", short: "List the calls that have ended, the latest first", route: "GET /records",
		example: "tandem records --number 5550100 --since 24h\ntandem records --answered=false --via london --json",
		filters: func(flags *pflag.FlagSet) { filters(flags, 1000) },
	}, func(t *table, records []bridge.Call) {
		t.row("ID", "STARTED", "FROM", "TO", "IN", "OUT", "SECONDS", "CAUSE", "ENDED BY", "CALLER")
		for _, c := range records {
			t.row(c.ID, c.Started, c.From, c.To, c.In, c.Out, c.Seconds, c.Cause, c.EndedBy, c.FromName)
		}
	}), export)
}

// save writes a file that only its owner can read, as it says who called whom.
func save(cmd *cobra.Command, path string, body io.Reader) error {
	if path == "-" {
		_, err := io.Copy(cmd.OutOrStdout(), body)
		return err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(file, body)
	if err = errors.Join(err, file.Close()); err != nil {
		return fmt.Errorf("%s is incomplete: %w", path, err)
	}
	cmd.PrintErrln("wrote", path)
	return nil
}
