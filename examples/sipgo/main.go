// Command sipgo is an ordinary sipgo server that has gained lines and trunks.
// What tandem adds stands between the two marks.
//
//	go run ./examples/sipgo -tandem bin/tandem -c examples/tandem.toml
package main

import (
	"context"
	"flag"
	"log"
	"net/netip"
	"os"
	"os/signal"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"

	"github.com/tandemgw/tandem/plugin"
	"github.com/tandemgw/tandem/plugin/sipgohost"
)

var (
	binary   = flag.String("tandem", "tandem", "the tandem binary")
	settings = flag.String("c", "tandem.toml", "its settings")
	proxy    = flag.String("proxy", "127.0.0.1:5080", "where calls from lines and trunks go")
	listen   netip.AddrPort
)

func main() {
	flag.TextVar(&listen, "listen", netip.MustParseAddrPort("127.0.0.1:5060"), "our SIP address")
	flag.Parse()
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	ua, err := sipgo.NewUA()
	if err != nil {
		return err
	}
	defer ua.Close()
	server, err := sipgo.NewServer(ua)
	if err != nil {
		return err
	}

	// tandem: from here
	sip.UDPMTUSize = 1 << 16 // or sipgo sends no response of over 1,300 bytes
	gateway, err := plugin.Load(ctx, plugin.Options{Path: *binary, Settings: *settings})
	if err != nil {
		return err
	}
	defer gateway.Close()
	host, err := sipgohost.New(ua, gateway, sipgohost.Options{Listen: listen, Proxies: []string{*proxy}})
	if err != nil {
		return err
	}
	server.OnInvite(host.Wrap(onInvite))
	server.OnNoRoute(host.Wrap(nil))
	serving, stopServing := context.WithCancel(context.Background())
	go func() {
		host.Run(ctx) // the server must outlast it, for its last BYEs
		stopServing()
	}()
	// tandem: to here

	return server.ListenAndServe(serving, "udp", listen.String())
}

// onInvite is the server's own business. It sees only the numbers that are not tandem's.
func onInvite(req *sip.Request, tx sip.ServerTransaction) {
	res := sip.NewResponseFromRequest(req, sip.StatusMovedTemporarily, "Moved Temporarily", nil)
	res.AppendHeader(&sip.ContactHeader{Address: sip.Uri{User: req.Recipient.User, Host: "pbx.example.net"}})
	if err := tx.Respond(res); err != nil {
		log.Print(err)
	}
}
