package bridge_test

import (
	"fmt"
	"net/netip"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tandemgw/tandem/internal/bicc/exchange"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/test/rig"
)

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

func TestAFailedCommandEndsAGatewaysTransaction(t *testing.T) {
	onAWire(t, rig.Options{}, func(w *wire) {
		for _, tc := range []struct {
			prefix   string
			admitted int
		}{{"", 1}, {"O-", 0}} {
			w.say("C=-{%sS=t01,N=ROOT{OE=1{chp/mgcon{reduction=100}}}}", tc.prefix)
			if got := w.admitted(rig.London, 1); got != tc.admitted {
				w.Errorf("after a failed %sSubtract and a report of congestion, %d calls were let through", tc.prefix, got)
			}
		}
	})
}

func TestACallThatAGatewayRefusesGoesToTheNext(t *testing.T) {
	onAWire(t, rig.Options{}, func(w *wire) {
		startBIWF(w.Rig, 1, "")
		w.rewrite(func(_ bool, text string) string { return strings.ReplaceAll(text, "Add = $", "Add = t01") })
		first, _ := toLondon(w.Rig, "0")
		second, _ := toLondon(w.Rig, "0")
		gatewaysAre(w.Rig, "in-service 0, in-service 2")
		first.Bye()
		second.Bye()
	})
}

func TestABearerThatTheGatewayReleasesEndsItsCall(t *testing.T) {
	onAWire(t, rig.Options{}, func(w *wire) {
		for general, cause := range map[string]string{"FT": "cause=47", "IW": "cause=127"} {
			d, _ := toLondon(w.Rig, "0")
			context, termination := w.added()
			w.say("C=%s{N=%s{OE=1{g/cause{Generalcause=%s}}}}", context, termination, general)
			d.OK("BYE").Has(cause)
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

func TestGatewayMayNameAnotherPortButNoOtherMachine(t *testing.T) {
	for named, want := range map[string]string{
		"[127.0.0.21]:2999": "127.0.0.21:2999",
		"[127.0.0.21]":      biwfAddrs[0].String(),
		"[127.0.0.23]:2999": biwfAddrs[0].String(),
	} {
		t.Run(named, func(t *testing.T) {
			rig.Run(t, withGateways(rig.Options{}), func(r *rig.Rig) {
				var asked sync.Map
				r.Net.Filter(func(from, to netip.AddrPort, data []byte) bool {
					if from == controllerAddr && strings.Contains(string(data), "Context = *") { // the first step of joining
						asked.Store(to.String(), true)
					}
					return true
				})
				(&wire{Rig: r}).say(`C=-{SC=ROOT{SV{MT=RS,RE="901",AD=%s}}}`, named)
				if _, ok := asked.LoadAndDelete(want); !ok {
					r.Errorf("no request went to %s", want)
				}
				for to := range asked.Range {
					r.Errorf("a request went to %s", to)
				}
			})
		})
	}
}

// strand makes contexts on the BIWF as an earlier run of the controller might have, and then has it sweep.
func (w *wire) strand(contexts int) {
	adds := strings.Repeat(",C=${A=$}", contexts)[1:]
	w.Net.DeliverLate(controllerAddr, biwfAddrs[0], []byte("!/2 earlier T=1{"+adds+"}"), 0)
	rig.Pass(10 * time.Second)
	portsAre(w.Rig, 2+contexts)
	w.say(`C=-{SC=ROOT{SV{MT=RS,RE="902"}}}`)
}

func TestOrphansGoAFewToARequest(t *testing.T) {
	onAWire(t, rig.Options{}, func(w *wire) {
		kept, _ := toLondon(w.Rig, "0")
		var sizes []int
		w.rewrite(func(fromBIWF bool, text string) string {
			if n := strings.Count(text, "Subtract"); n > 0 && !fromBIWF {
				sizes = append(sizes, n)
			}
			return text
		})
		w.strand(60)
		w.Proxy.Never("BYE", 30*time.Second)
		portsAre(w.Rig, 2)
		if w.rewrite(nil); fmt.Sprint(sizes) != "[25 25 10]" {
			w.Errorf("the requests had %v Subtracts", sizes)
		}
		kept.Bye()
	})
}

func TestGatewayThatCannotListItsContextsIsClearedWhenIdle(t *testing.T) {
	list := regexp.MustCompile(`(?s)(Reply = \d+) \{\s*Context = \d+ \{\s*AuditValue.*Context = .*`)
	onAWire(t, rig.Options{}, func(w *wire) {
		kept, _ := toLondon(w.Rig, "0")
		var refusals atomic.Int32
		w.rewrite(func(fromBIWF bool, text string) string {
			if !fromBIWF || !list.MatchString(text) {
				return text
			}
			refusals.Add(1)
			return list.ReplaceAllString(text, "$1 { Error = 533 {} }")
		})
		w.strand(60)
		w.Proxy.Never("BYE", time.Minute)
		if n := refusals.Load(); n < 2 || n > 7 {
			w.Errorf("it was asked for its list %d times in a minute", n)
		}
		portsAre(w.Rig, 62)
		other, _ := toLondon(w.Rig, "0")
		kept.Bye()
		other.Bye()

		rig.Pass(20 * time.Second)
		portsAre(w.Rig, 0)
		gatewaysAre(w.Rig, "in-service 0, away 0")
		if w.admitted(rig.London, 1) != 1 {
			w.Error("it takes no call afterwards")
		}
	})
}
