package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/tandemgw/tandem/internal/admin"
	"github.com/tandemgw/tandem/internal/bridge"
)

// operatorCommands are those that ask a running tandem.
func operatorCommands() []*cobra.Command {
	return []*cobra.Command{
		linesCommand(), callsCommand(), trunksCommand(), nodesCommand(), recordsCommand(), upgradeCommand(),
		asking(request{
			use: "status", short: "Show what a running tandem holds, and its alarms", route: "GET /status", example: "tandem status -c /etc/tandem/tandem.toml",
		}, printStatus),
		acting(request{
			use: "drain", short: "Refuse all new calls but emergency ones; those that are up go on", route: "POST /drain", example: "tandem drain\ntandem resume",
		}, `draining: "tandem status" counts the calls that are left, and "tandem resume" takes calls again`),
		acting(request{
			use: "resume", short: "Take calls again after a drain", route: "POST /resume", example: "tandem resume",
		}, "taking calls"),
		asking(request{
			use: "reload", short: "Apply changed lines, routes and trunks, with no call dropped", route: "POST /reload", example: "tandem check && tandem reload",
		}, func(t *table, r bridge.Reloaded) {
			t.row(fmt.Sprintf("reloaded: %s (%d added, %d removed), %s", counted(r.Lines, "line"), r.LinesAdded, r.LinesRemoved, counted(r.Trunks, "trunk")))
			t.field("waiting for a restart:", joined(r.Waiting))
			t.field("links waiting for their calls to end:", joined(r.Postponed))
		}),
	}
}

func printStatus(t *table, s bridge.Status) {
	state := "starting"
	if s.Draining {
		state = "draining"
	} else if s.Ready {
		state = "ready"
	}
	t.row("state", state)
	t.field("node", s.Node)
	t.row("up for", time.Since(s.Started))
	for _, alarm := range s.Alarms {
		t.row("ALARM", alarm)
	}
	var ended uint64
	for _, n := range s.Ended {
		ended += n
	}
	t.row("calls", fmt.Sprintf("%d up; %d ended, of which %d answered", s.Calls, ended, s.Answered))
	var lines []string
	for _, state := range admin.LineStates {
		if n := s.Lines[state]; n > 0 {
			lines = append(lines, fmt.Sprint(n, " ", state))
		}
	}
	t.row("lines", joined(lines))
	t.row("trunks", fmt.Sprintf("%d up, %s busy", s.TrunksUp, counted(s.BusyCICs, "CIC")))
}
