package bridge_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tandemgw/tandem/bicc/exchange"
	"github.com/tandemgw/tandem/internal/rig"
	"github.com/tandemgw/tandem/media"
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
		r.Net.Filter(func(from, _ netip.AddrPort, data []byte) bool { // as if it had died without a word
			return from != controllerAddr || !strings.Contains(string(data), "Subtract = t")
		})
		r.BreakPlugin()
		portsAre(r, 60)
		for range 30 {
			r.Proxy.Want("BYE")
		}
		rig.Pass(10 * time.Second)
		r.Net.Filter(nil)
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

// A wire lets the first BIWF behave as another maker's might.
type wire struct {
	*rig.Rig
	mu     sync.Mutex
	lastID int
	said   string // by the BIWF
	edit   func(fromBIWF bool, text string) string
}

func onAWire(t *testing.T, opts rig.Options, body func(*wire)) {
	rig.Run(t, withGateways(opts), func(r *rig.Rig) {
		w := &wire{Rig: r}
		r.Net.Filter(w.carry)
		startBIWF(r, 0, "")
		body(w)
		w.rewrite(nil)
	})
}

func (w *wire) carry(from, to netip.AddrPort, data []byte) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if from == biwfAddrs[0] {
		w.said += string(data)
	}
	if w.edit == nil || from != biwfAddrs[0] && to != biwfAddrs[0] {
		return true
	}
	text := w.edit(from == biwfAddrs[0], string(data))
	if text != "" && text != string(data) {
		w.Net.DeliverLate(from, to, []byte(text), 0)
	}
	return text == string(data)
}

// rewrite has edit replace each message. It loses one by returning "".
func (w *wire) rewrite(edit func(fromBIWF bool, text string) string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.edit = edit
}

func (w *wire) lose(holding string) {
	w.rewrite(func(_ bool, text string) string {
		if strings.Contains(text, holding) {
			return ""
		}
		return text
	})
}

// say sends the controller a request in the BIWF's name.
func (w *wire) say(format string, args ...any) {
	w.lastID++
	w.Net.DeliverLate(biwfAddrs[0], controllerAddr, fmt.Appendf(nil, "!/2 other T=%d{%s}", w.lastID, fmt.Sprintf(format, args...)), 0)
	rig.Pass(100 * time.Millisecond)
}

var addReply = regexp.MustCompile(`Context = (\d+) \{\s*Add = (\w+)`)

// added returns the context and the termination that the BIWF chose last.
func (w *wire) added() (context, termination string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	all := addReply.FindAllStringSubmatch(w.said, -1)
	return all[len(all)-1][1], all[len(all)-1][2]
}

var emergencyByLondon = rig.Options{Settings: "[emergency]\nnumbers = [\"999\"]\nroutes = \"london\"\n"}

// admitted makes calls one after another, and counts those that reach the exchange.
func (w *wire) admitted(number string, calls int) (n int) {
	for range calls {
		d := w.Proxy.Call(number, rig.SDP("0"))
		if rig.Pass(time.Second); w.Exchanges[0].Busy() == 0 {
			d.Want("503").Has("cause=42")
			continue
		}
		n++
		w.Incoming(0).Answer()
		d.Want("200")
		d.Send("ACK", "").Bye()
		rig.Pass(time.Second)
	}
	return n
}

func TestCongestionSparesAGatewayAllButEmergencyCalls(t *testing.T) {
	onAWire(t, emergencyByLondon, func(w *wire) {
		for _, reduction := range []int{30, 50, 100, 0} {
			w.say("C=-{N=ROOT{OE=1{chp/mgcon{reduction=%d}}}}", reduction)
			if ordinary, urgent := w.admitted(rig.London, 10), w.admitted("999", 3); ordinary != 10-reduction/10 || urgent != 3 {
				w.Errorf("a reduction of %d let through %d of 10 calls, and %d of 3 emergency calls", reduction, ordinary, urgent)
			}
		}
	})
}

func TestGracefulCancellation(t *testing.T) {
	onAWire(t, emergencyByLondon, func(w *wire) {
		w.say(`C=-{SC=ROOT{SV{MT=GR,RE="905"}}}`)
		if ordinary, urgent := w.admitted(rig.London, 1), w.admitted("999", 1); ordinary != 0 || urgent != 1 {
			w.Errorf("%d ordinary and %d emergency calls got through", ordinary, urgent)
		}
		w.say(`C=-{SC=ROOT{SV{MT=RS,RE="900"}}}`)
		w.say(`C=-{SC=ROOT{SV{MT=GR,RE="905",DL=30}}}`)
		if w.admitted("999", 1) != 0 {
			w.Error("an emergency call went where it is about to be cut off")
		}
		w.say(`C=-{SC=ROOT{SV{MT=RS,RE="900"}}}`)
		d, _ := toLondon(w.Rig, "0")
		w.say(`C=-{SC=ROOT{SV{MT=GR,RE="905",DL=60}}}`)
		w.Proxy.Never("BYE", 59*time.Second)
		rig.Pass(time.Second)
		d.OK("BYE")
		gatewaysAre(w.Rig, "cancelled 0, away 0")
		w.say(`C=-{SC=ROOT{SV{MT=RS,RE="900"}}}`)
	})
}

func TestOnlyAColdBootEndsEveryCall(t *testing.T) {
	onAWire(t, rig.Options{}, func(w *wire) {
		kept, _ := toLondon(w.Rig, "0")
		cancelled, _ := toLondon(w.Rig, "0")
		context, _ := w.added()
		w.say(`C=%s{SC=*{SV{MT=FO,RE="904"}}}`, context)
		cancelled.OK("BYE")
		gatewaysAre(w.Rig, "in-service 1, away 0")

		forgotten, _ := toLondon(w.Rig, "0")
		_, bearer := w.added()
		w.rewrite(func(_ bool, text string) string {
			return strings.ReplaceAll(text, "AuditValue = "+bearer, "AuditValue = t00000001")
		})
		w.say(`C=-{SC=ROOT{SV{MT=RS,RE="902"}}}`)
		forgotten.OK("BYE")
		gatewaysAre(w.Rig, "in-service 1, away 0")

		w.say(`C=-{SC=ROOT{SV{MT=RS,RE="901"}}}`)
		kept.OK("BYE")
	})
}

func TestOrphansGoWhileCallsGoOn(t *testing.T) {
	for name, orphan := range map[string]func(*wire){
		"a lost Subtract": func(w *wire) {
			d, _ := toLondon(w.Rig, "0")
			w.lose("Subtract")
			d.Bye()
			rig.Pass(20*time.Second - time.Millisecond)
		},
		"an unreadable reply": func(w *wire) {
			w.rewrite(func(fromBIWF bool, text string) string {
				if fromBIWF {
					return strings.Replace(text, "Add = ", "Add = = ", 1)
				}
				return text
			})
			w.Proxy.Call(rig.London, rig.SDP("0")).Want("503")
		},
	} {
		t.Run(name, func(t *testing.T) {
			onAWire(t, rig.Options{}, func(w *wire) {
				kept, _ := toLondon(w.Rig, "0")
				rig.Pass(10 * time.Second)
				orphan(w)
				// A context whose id is still on its way to us is no orphan.
				w.rewrite(func(_ bool, text string) string {
					if addReply.MatchString(text) {
						w.Net.DeliverLate(biwfAddrs[0], controllerAddr, []byte(text), 3*time.Second)
						return ""
					}
					return text
				})
				late := w.Proxy.Call(rig.London, rig.SDP("0"))
				rig.Pass(2900 * time.Millisecond)
				w.rewrite(nil)
				w.Incoming(0).Answer()
				late.Want("200")
				late.Send("ACK", "")
				w.Proxy.Never("BYE", 30*time.Second)
				portsAre(w.Rig, 4)
				kept.Bye()
				late.Bye()
			})
		})
	}
}

func TestOneOrphanThatHasGoneHidesNoOther(t *testing.T) {
	onAWire(t, rig.Options{}, func(w *wire) {
		d, _ := toLondon(w.Rig, "0")
		w.rewrite(func(fromBIWF bool, text string) string {
			if fromBIWF && strings.Contains(text, "AuditValue = t") {
				return strings.Replace(text, "Context", "Context = 1 { AuditValue = t1 }, Context", 1)
			}
			return text
		})
		w.say(`C=-{SC=ROOT{SV{MT=RS,RE="901"}}}`)
		d.OK("BYE")
		portsAre(w.Rig, 0)
	})
}

func TestGatewayUsesAnIDAgainAtOnce(t *testing.T) {
	opts := rig.Options{Media: fourCodecs, Exchange: func(c *exchange.Config) { c.Codecs = []media.Codec{media.PCMU, media.G729} }}
	onAWire(t, opts, func(w *wire) {
		first, _ := toLondon(w.Rig, "0")
		oldContext, old := w.added()
		var number uint32
		rig.Must(fmt.Sscanf(old, "t%x", &number))
		next, thaw := fmt.Sprintf("t%x", number+2), time.Now().Add(2*time.Second)
		w.rewrite(func(fromBIWF bool, text string) string {
			switch ofOld := strings.Contains(text, "Context = "+oldContext); {
			case ofOld && fromBIWF && strings.Contains(text, "Subtract = "+old) && time.Now().Before(thaw):
				return ""
			case ofOld:
				return text
			case fromBIWF:
				return strings.ReplaceAll(text, next, old)
			}
			return strings.ReplaceAll(text, old, next)
		})
		first.Bye()
		second, call := toLondon(w.Rig, "0")
		rig.Pass(10 * time.Second)
		w.say("C=%s{N=%s{OE=1{g/cause{Generalcause=FT}}}}", oldContext, old) // a late word of the first call
		reinvite(second, "18")
		bearerIs(w.Rig, call, media.G729)
		second.Bye()
		rig.Pass(time.Second)
	})
}

func TestRestartFindsAGatewayAtAnyPort(t *testing.T) {
	opts := withGateways(rig.Options{})
	opts.Settings = strings.Replace(opts.Settings, biwfAddrs[0].String(), biwfAddrs[0].Addr().String(), 1)
	rig.Run(t, opts, func(r *rig.Rig) {
		startBIWF(r, 0, "")
		r.BreakPlugin()
		rig.Pass(10 * time.Second)
		gatewaysAre(r, "in-service 0, away 0")
	})
}

func TestCallGoesOnWhenHalfOfItIsRefused(t *testing.T) {
	for refused, text := range map[string][2]string{"plain RTP": {"RTP/AVP", "RTP/SAVP"}, "a bearer": {"IP/RTP", "Aal2"}} {
		t.Run(refused, func(t *testing.T) {
			onAWire(t, rig.Options{}, func(w *wire) {
				startBIWF(w.Rig, 1, "")
				w.rewrite(func(fromBIWF bool, message string) string {
					if !fromBIWF && (refused == "a bearer" || strings.Contains(message, "Context = $")) {
						return strings.ReplaceAll(message, text[0], text[1])
					}
					return message
				})
				if refused == "plain RTP" {
					w.Net.DeliverLate(biwfAddrs[1], controllerAddr, []byte(`!/2 other T=99{C=-{SC=ROOT{SV{MT=FO,RE="905"}}}}`), 0)
					rig.Pass(time.Second)
				}
				if got := w.admitted(rig.London, 4); got != 4 {
					w.Errorf("%d of 4 calls got through", got)
				}
			})
		})
	}
}

func TestGatewayKeepsThePortThatItAskedFor(t *testing.T) {
	rig.Run(t, withGateways(rig.Options{}), func(r *rig.Rig) {
		w := &wire{Rig: r}
		w.say(`C=-{SC=ROOT{SV{MT=RS,RE="901",AD=2999}}}`)
		var astray atomic.Bool
		r.Net.Filter(func(_, to netip.AddrPort, data []byte) bool {
			if to == biwfAddrs[0] && strings.Contains(string(data), "Transaction =") {
				astray.Store(true)
			}
			return true
		})
		if w.say(`C=-{SC=ROOT{SV{MT=DC,RE="900"}}}`); astray.Load() {
			r.Error("a request went to the port that it sends from")
		}
	})
}
