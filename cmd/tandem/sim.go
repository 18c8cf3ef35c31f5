package main

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/tandemgw/tandem/internal/sim"
	"github.com/tandemgw/tandem/ncs/mta"
)

func simCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "sim",
		Short: "Run a simulated peer that you drive from the terminal",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(simMTACommand())
	return cmd
}

func simMTACommand() *cobra.Command {
	var cfg mta.Config
	var listen, agent, dialect string
	cmd := &cobra.Command{
		Use:   "mta",
		Short: "Be a cable subscriber's MTA, for any NCS or MGCP call agent",
		Long: `Be a cable subscriber's MTA (ITU-T J.162), for any NCS or MGCP call agent.

It announces itself with RSIP, and then shows what each line does: ringing and
caller ID, tones, the message lamp and connections. It refuses what J.162
forbids, and shows each refusal with its cause. Calls carry real RTP, in G.711.
It obeys anyone who can reach its address, so keep that on a network you trust.

It reads these commands until its input ends:

` + sim.MTAHelp,
		Example: `  tandem sim mta
  tandem sim mta --domain mta2.example.net --listen 127.0.0.1:2428 --dialect european
  printf 'wait 1s\nlift\nwait 1s\ndial 5550101#\nwait 10s\nhang up\n' | tandem sim mta`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			local, err := netip.ParseAddrPort(listen)
			if err != nil || local.Addr().IsUnspecified() { // it goes into session descriptions
				return fmt.Errorf("--listen %q is not one address of this host and a port, such as 127.0.0.1:2427", listen)
			}
			if cfg.CallAgent, err = netip.ParseAddrPort(agent); err != nil || cfg.CallAgent.Port() == 0 {
				return fmt.Errorf("--call-agent %q is not an IP address and a port, such as 127.0.0.1:2727", agent)
			}
			if cfg.Dialect, err = mta.ParseDialect(dialect); err != nil {
				return err
			}
			family := "ip6"
			if local.Addr().Is4() {
				family = "ip4"
			}
			cfg.Resolve = func(ctx context.Context, name string) ([]netip.Addr, error) {
				return net.DefaultResolver.LookupNetIP(ctx, family, name)
			}
			conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(local))
			if err != nil {
				return err
			}
			ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
			defer stop()
			return sim.RunMTA(ctx, conn, cfg, cmd.InOrStdin(), cmd.OutOrStdout())
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&listen, "listen", "127.0.0.1:2427", "the `address` for signalling; RTP uses the same IP address")
	flags.StringVar(&agent, "call-agent", "127.0.0.1:2727", "the call agent's `address`")
	flags.StringVar(&cfg.Domain, "domain", "mta1.example.net", "the MTA's `name`; its lines are aaln/1@name and so on")
	flags.IntVar(&cfg.Lines, "lines", 2, "the `number` of lines")
	flags.StringVar(&dialect, "dialect", mta.PacketCable.String(), "the `kind` of device: packetcable, mgcp1.0, mgcp0.1, japanese or european")
	flags.BoolVar(&cfg.Fax, "fax", false, "declare T.38 and the FXR package")
	return cmd
}
