package main

import (
	"github.com/spf13/cobra"

	"github.com/tandemgw/tandem/internal/bridge"
)

func nodesCommand() *cobra.Command {
	return asking(request{
		use: "nodes", short: "List the nodes of a running tandem's cluster", route: "GET /nodes", example: "tandem nodes",
	}, func(t *table, nodes []bridge.Node) {
		t.row("NAME", "SELF", "STATE", "GROUPS", "LINES", "CALLS", "ENTITY", "SIP", "TRUNKS")
		for _, n := range nodes {
			t.row(n.Name, n.Self, n.State, n.Groups, n.Lines, n.Calls, n.Entity, n.SIP, joined(n.Trunks))
		}
	})
}
