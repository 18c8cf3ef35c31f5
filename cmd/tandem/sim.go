package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/bicc/exchange"
	"github.com/tandemgw/tandem/internal/bicc/m3ua"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/ncs/mta"
	"github.com/tandemgw/tandem/internal/sim"
)

func simCommand() *cobra.Command {
	return with(&cobra.Command{Use: "sim", Short: "Run a simulated peer that you drive from the terminal"}, simMTACommand(), simExchangeCommand())
}

// listenAddress wants one address, since it goes into session descriptions.
func listenAddress(text, example string) (netip.AddrPort, error) {
	local, err := netip.ParseAddrPort(text)
	if err != nil || local.Addr().IsUnspecified() {
		return local, fmt.Errorf("--listen %q is not one address of this host and a port, such as %s", text, example)
	}
	return local, nil
}

func simMTACommand() *cobra.Command {
	var cfg mta.Config
	var listen, agent, dialect string
	var local netip.AddrPort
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
		PreRunE: func(*cobra.Command, []string) (err error) {
			if local, err = listenAddress(listen, "127.0.0.1:2427"); err != nil {
				return err
			}
			if cfg.CallAgent, err = netip.ParseAddrPort(agent); err != nil || cfg.CallAgent.Port() == 0 {
				return fmt.Errorf("--call-agent %q is not an IP address and a port, such as 127.0.0.1:2727", agent)
			}
			cfg.Dialect, err = mta.ParseDialect(dialect)
			return err
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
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
			ctx, stop := interruptible(cmd)
			defer stop()
			return sim.RunMTA(ctx, conn, cfg, cmd.InOrStdin(), cmd.OutOrStdout())
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&listen, "listen", "127.0.0.1:2427", "the `address` for signalling; RTP uses the same IP address")
	flags.StringVar(&agent, "call-agent", "127.0.0.1:2727", "the call agent's `address`")
	flags.StringVar(&cfg.Domain, "domain", "mta1.example.net", "the MTA's `name`; its lines are aaln/1@name and so on")
	flags.IntVar(&cfg.Lines, "lines", 2, "the `number` of lines")
	flags.StringVar(&dialect, "dialect", mta.PacketCable.String(), "the `kind` of device: packetcable, mgcp-1.0, mgcp-0.1, japanese or european")
	flags.BoolVar(&cfg.Fax, "fax", false, "declare T.38 and the FXR package")
	return cmd
}

func simExchangeCommand() *cobra.Command {
	var f exchangeFlags
	var local netip.AddrPort
	cmd := &cobra.Command{
		Use:   "exchange",
		Short: "Be the exchange at the far end of a BICC trunk",
		Long: `Be the exchange at the far end of a BICC trunk with IP bearers.

It waits for a gateway to connect with M3UA over TCP. The defaults suit a trunk with
transport = "tcp", connect = "127.0.0.1:2905", opc = 100, dpc = 200 and cics = "1-1000".

It takes calls in every set-up and framing; the flags say how it places its own.
Calls carry real RTP. It speaks and hears G.711, and in plain RTP echoes any codec.

It reads these commands until its input ends, or with --answer until it is stopped:

` + sim.ExchangeHelp,
		Example: `  tandem sim exchange --answer --echo
  tandem sim exchange --setup delayed-backward --negotiate --ipbcp 2 --media ::1,127.0.0.1
  printf 'wait 5s\ndial 5550100\nsay 440\nwait 10s\nhang up\n' | tandem sim exchange`,
		Args: cobra.NoArgs,
		PreRunE: func(*cobra.Command, []string) (err error) {
			local, err = listenAddress(f.listen, "127.0.0.1:2905")
			return errors.Join(err, f.readTrunk(), f.readBearer())
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
			l, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(local))
			if err != nil {
				return err
			}
			ctx, stop := interruptible(cmd)
			defer stop()
			return sim.RunExchange(ctx, l, f.ExchangeConfig, cmd.InOrStdin(), cmd.OutOrStdout())
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&f.listen, "listen", "127.0.0.1:2905", "the `address` for signalling")
	flags.StringSliceVar(&f.allow, "allow", nil, "the `networks` that the gateway may connect from (default: the address of --listen)")
	flags.Uint32Var(&f.opc, "opc", 200, "the exchange's point `code`")
	flags.Uint32Var(&f.dpc, "dpc", 100, "the gateway's point `code`")
	flags.StringVar(&f.cics, "cics", "1-1000", "the trunk's `range` of CICs")
	flags.StringVar(&f.From, "from", "2079460000", "the calling `number` of its calls")
	flags.StringVar(&f.setup, "setup", exchange.FastForward.String(), "the `set-up` of its calls: fast-forward, delayed-forward, delayed-backward or fast-backward")
	flags.BoolVar(&f.Notify, "notify", false, `ask callers for "connected"`)
	flags.BoolVar(&f.Negotiate, "negotiate", false, "negotiate the codec in the delayed set-ups")
	flags.StringSliceVar(&f.codecs, "codecs", []string{"PCMA", "PCMU"}, "the `codecs` that it accepts, best first")
	flags.IntVar(&f.IPBCP, "ipbcp", 1, "the IPBCP `version` that it asks in, and the highest that it knows")
	flags.StringSliceVar(&f.media, "media", nil, "its `address` for RTP, or one of each family (default: that of --listen)")
	flags.BoolVar(&f.NbUP, "nbup", false, "ask for Nb UP framing, as a mobile switch does")
	flags.BoolVar(&f.Answer, "answer", false, "answer every call")
	flags.BoolVar(&f.Echo, "echo", false, "send each call's audio back")
	return cmd
}

type exchangeFlags struct {
	sim.ExchangeConfig
	listen, cics, setup  string
	allow, codecs, media []string
	opc, dpc             uint32
}

func (f *exchangeFlags) readTrunk() (err error) {
	const pointCodes = 1 << 24
	if f.OPC, f.DPC = m3ua.PointCode(f.opc), m3ua.PointCode(f.dpc); f.opc == f.dpc || max(f.opc, f.dpc) >= pointCodes {
		return fmt.Errorf("--opc and --dpc must differ, and be below %d", pointCodes)
	}
	if f.FirstCIC, f.LastCIC, err = sim.ParseCICs(f.cics); err != nil {
		return fmt.Errorf("--cics: %w", err)
	}
	if _, err := (bicc.Number{Digits: strings.TrimPrefix(f.From, "+")}).Param(bicc.CallingNumber); err != nil {
		return fmt.Errorf("--from: %w", err)
	}
	for _, text := range f.allow {
		network, err := netip.ParsePrefix(text)
		if err != nil {
			return fmt.Errorf("--allow %q is not a network, such as 192.0.2.1/32", text)
		}
		f.Allow = append(f.Allow, network)
	}
	f.Setup, err = exchange.ParseSetup(f.setup)
	return err
}

func (f *exchangeFlags) readBearer() error {
	if f.IPBCP != 1 && f.IPBCP != 2 {
		return fmt.Errorf("--ipbcp %d is neither 1 nor 2", f.IPBCP)
	}
	for _, name := range f.codecs {
		codec, ok := media.ParseCodec(name)
		if !ok || !codec.IsVoice() || f.NbUP && codec != media.PCMA && codec != media.PCMU {
			return fmt.Errorf("--codecs: the exchange cannot carry %q; with --nbup, it carries only PCMA and PCMU", name)
		}
		f.Codecs = append(f.Codecs, codec)
	}
	for _, text := range f.media {
		addr, err := netip.ParseAddr(text)
		if addr = addr.Unmap(); err != nil || addr.IsUnspecified() || slices.ContainsFunc(f.Media, func(a netip.Addr) bool { return a.Is4() == addr.Is4() }) {
			return fmt.Errorf("--media %q is not one address of this host, or one of each family", strings.Join(f.media, ","))
		}
		f.Media = append(f.Media, addr)
	}
	return nil
}
