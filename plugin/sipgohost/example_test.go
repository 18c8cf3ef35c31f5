package sipgohost_test

import (
	"context"
	"log"
	"net/netip"

	"github.com/emiago/sipgo"

	"github.com/tandemgw/tandem/plugin"
	"github.com/tandemgw/tandem/plugin/sipgohost"
)

func Example() {
	ctx, listen := context.Background(), netip.MustParseAddrPort("127.0.0.1:5060")
	ua, _ := sipgo.NewUA()
	server, _ := sipgo.NewServer(ua)

	gateway, err := plugin.Load(ctx, plugin.Options{Settings: "tandem.toml"})
	if err != nil {
		log.Fatal(err)
	}
	defer gateway.Close()
	host, err := sipgohost.New(ua, gateway, sipgohost.Options{Listen: listen, Proxies: []string{"127.0.0.1:5080"}})
	if err != nil {
		log.Print(err)
		return
	}
	server.OnNoRoute(host.Wrap(nil))
	go host.Run(ctx)
	log.Print(server.ListenAndServe(ctx, "udp", listen.String()))
}
