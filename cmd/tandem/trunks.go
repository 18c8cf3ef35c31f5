package main

import (
	"fmt"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tandemgw/tandem/internal/bridge"
)

func trunksCommand() *cobra.Command {
	names := completing("/trunks", func(t bridge.Trunk) string { return t.Name })
	return with(asking(request{
		use: "trunks", short: "List the trunks of a running tandem, and block their CICs", route: "GET /trunks",
		example: "tandem trunks\ntandem trunks block london 1-30", filters: func(flags *pflag.FlagSet) { paging(flags, 0) },
	}, func(t *table, trunks []bridge.Trunk) {
		t.row("NAME", "UP", "CICS", "BUSY", "BLOCKED", "RESETTING", "DROPPED", "LINKS")
		for _, k := range trunks {
			t.row(k.Name, k.Up, fmt.Sprintf("%d-%d", k.FirstCIC, k.LastCIC), k.Busy, k.Blocked, k.Resetting, k.Dropped, joined(k.Links))
		}
	}),
		asking(request{
			use: "circuits TRUNK", short: "Show the state of every CIC", route: "GET /trunks/%s/circuits", example: "tandem trunks circuits london", complete: names,
		}, func(t *table, runs []bridge.Circuits) {
			t.row("FIRST", "LAST", "STATE")
			for _, run := range runs {
				t.row(run.First, run.Last, run.State)
			}
		}),
		acting(request{
			use: "block TRUNK CICS", short: "Take CICs out of use; their calls go on", route: "POST /trunks/%s/block?cics=%s",
			example: "tandem trunks block london 1-30", complete: names,
		}, "trunk %s: blocked %s"),
		acting(request{
			use: "unblock TRUNK CICS", short: "Put CICs back in use", route: "POST /trunks/%s/unblock?cics=%s",
			example: "tandem trunks unblock london 7", complete: names,
		}, "trunk %s: unblocked %s"),
		asking(request{
			use: "links", short: "List the signalling links", route: "GET /links", example: "tandem trunks links",
		}, func(t *table, links []bridge.Link) {
			t.row("NAME", "UP", "PEER", "DROPPED")
			for _, l := range links {
				t.row(l.Name, l.Up, l.Peer, l.Dropped)
			}
		}),
		asking(request{
			use: "gateways", short: "List the media gateways", route: "GET /gateways", example: "tandem trunks gateways",
		}, func(t *table, gateways []bridge.MediaGateway) {
			t.row("NAME", "STATE", "CONTEXTS", "REDUCTION %")
			for _, g := range gateways {
				t.row(g.Name, g.State, g.Contexts, g.Reduction)
			}
		}),
	)
}
