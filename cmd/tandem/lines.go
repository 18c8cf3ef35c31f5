package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tandemgw/tandem/internal/admin"
	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/settings"
)

func linesCommand() *cobra.Command {
	lines := asking(request{
		use: "lines", short: "List the lines of a running tandem, and look into one", route: "GET /lines",
		example: "tandem lines --state unreachable\ntandem lines --search '555-01' --json\ntandem lines show 5550100",
		filters: func(flags *pflag.FlagSet) {
			flags.String("search", "", "part of a number, a name or an endpoint")
			flags.String("state", "", "one of "+joined(admin.LineStates))
			paging(flags, 0)
		},
	}, func(t *table, lines []bridge.Line) {
		t.row("NUMBER", "STATE", "ENDPOINT", "NAME")
		for _, l := range lines {
			t.row(l.Number, l.State, l.Endpoint, l.Name)
		}
	})
	var states []string
	for _, state := range admin.LineStates {
		states = append(states, string(state))
	}
	_ = lines.RegisterFlagCompletionFunc("state", cobra.FixedCompletions(states, cobra.ShellCompDirectiveNoFileComp))

	ofLine := func(verb, route, short string) request {
		return request{
			use: verb + " NUMBER", short: short, route: route, example: "tandem lines " + verb + " 5550100",
			complete: completing("/lines?limit=200&search=%s", func(l bridge.Line) string { return l.Number }),
		}
	}
	test := ofLine("test", "POST /lines/%s/test", "Measure loss, jitter and delay to an idle line's MTA, without ringing it")
	test.filters = func(flags *pflag.FlagSet) {
		flags.Uint("seconds", uint(bridge.DefaultTest/time.Second), "how long to send for")
	}
	return with(lines,
		asking(ofLine("show", "GET /lines/%s", "Show a line's state, fault, address and services"), printLine),
		tracing(ofLine("trace", "GET /lines/%s/messages", "Show a line's latest messages outside calls")),
		asking(ofLine("audit", "POST /lines/%s/audit", "Ask a line's MTA about it"), printAudit),
		asking(test, printTest),
		acting(ofLine("reset", "POST /lines/%s/reset", "End a line's calls and set it up afresh"), "line %s is reset"),
		acting(ofLine("clear", "POST /lines/%s/clear", "Clear the forwarding, do-not-disturb and blocked callers that a subscriber has set"), "line %s is cleared"),
		asking(request{
			use: "unprovisioned", short: "List the MTAs that have called in and have no line", route: "GET /unprovisioned", example: "tandem lines unprovisioned",
		}, func(t *table, all []bridge.Stranger) {
			t.row("DOMAIN", "ADDRESS", "FIRST HEARD")
			for _, s := range all {
				t.row(s.Domain, s.Address, s.Heard)
			}
		}),
	)
}

func printLine(t *table, l bridge.LineDetail) {
	t.field("number", l.Number)
	t.field("name", l.Name)
	t.field("state", l.State)
	t.field("node", l.Node)
	t.field("fault", l.Fault)
	t.field("endpoint", l.Endpoint)
	t.row("address", l.Address)
	if l.Heard.IsZero() {
		t.row("last heard", "never")
	} else {
		t.row("last heard", fmt.Sprintf("%s, %s ago", cellText(l.Heard), cellText(time.Since(l.Heard))))
	}
	t.field("protocol", l.Protocol)
	t.field("codecs", joined(l.Codecs))
	t.field("calls", joined(l.Calls))
	forwards := func(by string, f settings.Forwards) {
		t.field("forwarded always"+by, f.Always)
		t.field("forwarded if busy"+by, f.Busy)
		t.field("forwarded on no answer"+by, f.NoAnswer)
		t.field("forwarded if unreachable"+by, f.Unreachable)
	}
	forwards("", l.Forwarding)
	forwards(" (lines.csv)", l.Provisioned)
	t.field("do not disturb", l.DoNotDisturb)
	t.field("rejects anonymous calls", l.RejectAnonymous)
	t.field("blocked callers", joined(l.BlockedCallers))
	t.field("message waiting", l.MessageWaiting)
}

func printAudit(t *table, a bridge.Audit) {
	t.row("answer", fmt.Sprintf("%d %s", a.Code, a.Comment))
	t.row("round trip", cellText(a.RoundTripMS)+" ms")
	t.row("event states", a.EventStates)
	t.row("connections", a.Connections)
	t.row("notified entity", a.NotifiedEntity)
	t.row("requested events", a.Events)
	t.row("signals", a.Signals)
}

func printTest(t *table, r bridge.LineTest) {
	t.row("SENT", "RECEIVED", "LOSS %", "JITTER MS", "DELAY MS", "MAX DELAY MS")
	t.row(r.Sent, r.Received, r.LossPercent, r.JitterMS, r.DelayMS, r.MaxDelayMS)
}
