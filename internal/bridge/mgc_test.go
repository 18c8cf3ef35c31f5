package bridge_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/tandemgw/tandem/internal/bicc/exchange"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/test/rig"
)

var (
	controllerAddr = netip.MustParseAddrPort("127.0.0.1:2946")
	biwfAddrs      = [2]netip.AddrPort{netip.MustParseAddrPort("127.0.0.21:2944"), netip.MustParseAddrPort("127.0.0.22:2944")}
)

func withGateways(opts rig.Options) rig.Options {
	opts.Settings += fmt.Sprintf("[controller]\nlisten = %q\n", controllerAddr)
	for i, addr := range biwfAddrs {
		opts.Settings += fmt.Sprintf("[[gateway]]\nname = \"biwf%d\"\naddress = %q\n", i+1, addr)
	}
	return opts
}

func startBIWF(r *rig.Rig, i int, keys string) {
	r.StartBIWF(fmt.Sprintf("[media]\naddress = \"127.0.0.1\"\n%s\n[biwf]\nlisten = %q\ncontroller = %q\n%s", fourCodecs, biwfAddrs[i], controllerAddr, keys))
	rig.Pass(2 * time.Second)
}

// gatewaysAre wants each BIWF's state and its number of contexts.
func gatewaysAre(r *rig.Rig, want string) {
	r.Helper()
	rig.Equal(r, "the gateways", func() string {
		var all []string
		for _, g := range r.Bridge().MediaGateways() {
			all = append(all, fmt.Sprint(g.State, " ", g.Contexts))
		}
		return strings.Join(all, ", ")
	}, want)
}

// portsAre counts the terminations of the relay and the BIWFs together, since they share an engine.
func portsAre(r *rig.Rig, want int) {
	r.Helper()
	rig.Equal(r, "the terminations", func() int { return r.Bridge().Status().Ports }, want)
}

func TestEverySetUpOnAGateway(t *testing.T) {
	for _, setup := range []exchange.Setup{exchange.FastForward, exchange.DelayedForward, exchange.DelayedBackward, exchange.FastBackward} {
		for _, framing := range []string{"rtp", "nbup"} {
			opts := rig.Options{London: fmt.Sprintf(", setup = %q, framing = %q", setup, framing)}
			opts.Exchange = func(c *exchange.Config) { c.Setup, c.NbUP, c.Negotiate = setup, framing == "nbup", true }
			rig.Run(t, withGateways(opts), func(r *rig.Rig) {
				startBIWF(r, 0, "")
				d, call := toLondon(r, "0")
				portsAre(r, 2) // and so none of our own
				if s := call.Status(); s.Setup != setup || s.NbUP != (framing == "nbup") || s.Codec != media.PCMU {
					r.Errorf("%s, %s: the exchange has %+v", setup, framing, s)
				}
				d.Bye()

				call = rig.Must(r.Exchanges[0].Dial(rig.London, rig.Line1))
				rig.Pass(time.Second)
				lift(r.MTA.Line(1))
				rig.Equal(r, "answered", func() bool { return call.Status().Answered }, true)
				portsAre(r, 4) // the line, the bearer, and both ends of a link
				gatewaysAre(r, "in-service 1, away 0")
			})
		}
	}
}

func TestCodecsOnAGateway(t *testing.T) {
	opts := rig.Options{Media: fourCodecs, Exchange: func(c *exchange.Config) { c.Codecs = []media.Codec{media.PCMA, media.G729} }}
	rig.Run(t, withGateways(opts), func(r *rig.Rig) {
		startBIWF(r, 0, "")
		d, call := toLondon(r, "0 8") // the first is Rejected
		bearerIs(r, call, media.PCMA)
		portsAre(r, 2)
		reinvite(d, "18")
		bearerIs(r, call, media.G729)
		_ = call.Modify(media.PCMA)
		d.Reply(d.Want("INVITE").Has("RTP/AVP 8 "), 200, rig.SDP("8"))
		d.Ask("INVITE", "200", rig.SDP("8", "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:MDEyMzQ1Njc4OTAxMjM0NTY3ODkwMTIzNDU2Nzg5")).Has("!crypto")
		d.Send("ACK", "")
		d.Ask("INFO", "200", "Signal=5\r\nDuration=100\r\n", "Content-Type: application/dtmf-relay")
		rig.Equal(r, "the exchange's digits", func() string { return call.Status().Digits }, "5")
		d.Bye()

		r.Exchanges[1].Close() // a trunk that has only A-law takes no G.729, whatever the BIWF has
		refused := r.NewExchange(2906, exchange.Config{OPC: 201, FirstCIC: 1, LastCIC: 1000, Codecs: []media.Codec{media.G729}})
		rig.Pass(5 * time.Second)
		call = rig.Must(refused.Dial(rig.Paris, outside))
		r.Proxy.Never("INVITE", time.Second)
		rig.Equal(r, "released", func() bool { return call.Status().Released }, true)
	})
}

func TestCallsAvoidAGatewayThatIsLostOrFull(t *testing.T) {
	rig.Run(t, withGateways(rig.Options{}), func(r *rig.Rig) {
		r.Proxy.Call(rig.London, rig.SDP("0")).Want("503").Has("cause=42")
		startBIWF(r, 0, "")
		doomed, _ := toLondon(r, "0")
		startBIWF(r, 1, "contexts = 3\nemergency_reserve = 0")
		calls := make([]*rig.Dialog, 8)
		for i := range calls {
			if calls[i], _ = toLondon(r, "0"); i == 2 {
				gatewaysAre(r, "in-service 2, in-service 2")
			}
		}
		if second := r.Bridge().MediaGateways()[1]; second.Contexts > 3 {
			r.Errorf("the small one has %+v", second)
		}
		for _, d := range calls {
			d.Bye()
		}
		rig.Pass(10 * time.Second)

		r.Net.Filter(func(from, to netip.AddrPort, _ []byte) bool { return from != biwfAddrs[0] && to != biwfAddrs[0] })
		rig.Pass(4 * time.Second)
		for i := range 2 {
			calls[i], _ = toLondon(r, "0")
		}
		doomed.OK("BYE").Has("Q.850;cause=4")
		gatewaysAre(r, "away 0, in-service 2")
		r.Net.Filter(nil)
		rig.Pass(time.Minute)
		gatewaysAre(r, "in-service 0, in-service 2")
		portsAre(r, 4)
		calls[0].Bye()
		calls[1].Bye()
	})
}

func TestRestartLeavesNoOrphans(t *testing.T) {
	rig.Run(t, withGateways(rig.Options{}), func(r *rig.Rig) {
		startBIWF(r, 0, "")
		for range 30 {
			toLondon(r, "0")
		}
		r.BreakBoth()
		portsAre(r, 60)
		for range 30 {
			r.Proxy.Want("BYE")
		}
		rig.Pass(10 * time.Second)
		portsAre(r, 0)
		gatewaysAre(r, "in-service 0, away 0")
		d, _ := toLondon(r, "0")
		d.Bye()
	})
}

func TestGatewaysOnALossyNetwork(t *testing.T) {
	rig.Run(t, withGateways(rig.Options{NoSIP: true}), func(r *rig.Rig) {
		startBIWF(r, 0, "")
		startBIWF(r, 1, `encoding = "binary"`)
		d := &dice{source: rand.New(rand.NewPCG(1, 0))}
		r.Net.Filter(func(from, to netip.AddrPort, _ []byte) bool {
			return from != controllerAddr && to != controllerAddr || d.roll(10) > 0
		})
		if answered := chaos(r, d.roll); answered < 20 {
			r.Errorf("only %d calls got as far as an answer", answered)
		}
		hangUp(r.MTA.Line(1), r.MTA.Line(2))
		rig.Pass(time.Minute)
		gatewaysAre(r, "in-service 0, in-service 0")
	})
}
