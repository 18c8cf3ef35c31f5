package h248link

import (
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/bicc/linkset"
	"github.com/tandemgw/tandem/internal/bicc/m3ua"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/test/memnet"
	"github.com/tandemgw/tandem/internal/trace"
)

const gatewayHost, controllerHost, standbyHost, strangerHost = 1, 2, 3, 9

func ipOf(host byte) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, host}), 2944)
}

type world struct {
	*testing.T
	net       memnet.Network
	transport settings.H248Transport
	ends      []*end
}

// An end is a gateway or a controller. It answers each request with its actions, after a delay.
type end struct {
	*Link
	addr  Addr
	loop  *loop.Loop
	tap   trace.Tap
	close func()

	delay func() time.Duration
	runs  map[h248.ContextID]int
	lost  []Addr
}

func run(t *testing.T, transports []settings.H248Transport, body func(*world)) {
	for _, transport := range transports {
		t.Run(string(transport), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := &world{T: t, transport: transport}
				defer func() {
					for _, e := range w.ends {
						e.close()
					}
				}()
				body(w)
			})
		})
	}
}

var (
	connected = []settings.H248Transport{settings.OverTCP, settings.OverSCTP, settings.OverM3UA}
	onIP      = []settings.H248Transport{settings.OverUDP, settings.OverTCP, settings.OverSCTP}
	all       = append(onIP[:3:3], settings.OverM3UA)
)

func (w *world) addrOf(host byte) Addr {
	if w.transport == settings.OverM3UA {
		return Addr{PointCode: m3ua.PointCode(host)}
	}
	return Addr{IP: ipOf(host)}
}

func (w *world) start(host byte, encoding h248.Encoding) *end {
	log := slog.New(slog.DiscardHandler)
	e := &end{addr: w.addrOf(host), loop: loop.New(log, 64), runs: map[h248.ContextID]int{}, delay: func() time.Duration { return 0 }}
	cfg := Config{
		H248:    &settings.H248{Transport: w.transport, Listen: ipOf(host), Links: []string{"link"}, OPC: e.addr.PointCode, Encoding: encoding, MID: h248.MIDFrom(ipOf(host))},
		Gateway: host == gatewayHost || host == strangerHost, Network: &w.net, Loop: e.loop, Tap: &e.tap, Log: log,
		Admit: func(from Addr) bool { return from != w.addrOf(strangerHost) },
		Lost:  func(peer Addr) { e.lost = append(e.lost, peer) },
		Handle: func(r *Request, reply func(h248.Transaction)) {
			e.runs[r.Actions[0].Context]++
			e.loop.After(e.delay(), func() { reply(h248.Transaction{Actions: r.Actions}) })
		},
	}
	var links []settings.Link
	if w.transport == settings.OverM3UA {
		link := settings.Link{Name: "link", Listen: []netip.AddrPort{ipOf(host)}, Allow: []settings.Peer{{Network: netip.MustParsePrefix("127.0.0.0/8")}}}
		if cfg.PointCodes = []m3ua.PointCode{gatewayHost}; cfg.Gateway {
			link = settings.Link{Name: "link", Connect: []settings.Address{{IP: ipOf(controllerHost).Addr(), Port: 2944}}}
			cfg.PointCodes[0] = controllerHost
		}
		links = append(links, link)
	}
	cfg.LinkSet = linkset.New(linkset.Config{Links: links, Network: &w.net, Loop: e.loop, Tap: &e.tap, Log: log})
	var err error
	e.loop.Do(func() {
		if e.Link, err = Open(cfg); err == nil {
			err = cfg.LinkSet.Start()
		}
	})
	if err != nil {
		w.Fatal(err)
	}
	e.close = sync.OnceFunc(func() {
		e.loop.Stop()
		<-e.loop.Done()
		e.Close()
		cfg.LinkSet.Close()
	})
	w.ends = append(w.ends, e)
	return e
}

func subtract(context h248.ContextID) []h248.Action {
	return []h248.Action{{Context: context, Commands: []h248.Command{{Verb: h248.Subtract, Termination: "t01"}}}}
}

// ask sends a request about a context, and delivers nil if that context's reply comes.
func (e *end) ask(to Addr, context h248.ContextID) <-chan error {
	outcome := make(chan error, 1)
	e.loop.Do(func() {
		e.Send(e.NewPeer(to), subtract(context), func(r *Reply, err error) {
			if err == nil && (r.Err() != nil || r.Actions[0].Context != context) {
				err = fmt.Errorf("context %d got the reply %+v", context, r)
			}
			outcome <- err
		})
	})
	return outcome
}

func (w *world) promptly(outcome <-chan error) {
	w.Helper()
	began := time.Now()
	if err := <-outcome; err != nil || time.Since(began) > 0 {
		w.Fatalf("after %v: %v", time.Since(began), err)
	}
}

func TestRequestsGoBothWays(t *testing.T) {
	run(t, all, func(w *world) {
		controller, gateway := w.start(controllerHost, h248.BER), w.start(gatewayHost, h248.Compact)
		records, stop := gateway.tap.Read()
		w.promptly(gateway.ask(controller.addr, 1))
		w.promptly(controller.ask(gateway.addr, 2))
		synctest.Wait()
		stop()
		var traced string
		for r := range records {
			if data, ok := m3ua.ParseData(r.Data); ok && r.Protocol == trace.M3UA && data.Service == 14 {
				r.Data = data.Payload
			} else if r.Protocol != trace.H248 || r.Local != gateway.addr.IP || r.Remote != controller.addr.IP {
				continue
			}
			_, err := h248.Parse(r.Data)
			traced += fmt.Sprintln(r.Sent, h248.Detect(r.Data), err)
		}
		if want := "true compact <nil>\nfalse compact <nil>\nfalse ber <nil>\ntrue ber <nil>\n"; traced != want {
			w.Errorf("the trace has\n%s", traced)
		}
	})
}

func TestStrangersGetNothing(t *testing.T) {
	run(t, onIP, func(w *world) {
		controller := w.start(controllerHost, h248.Text)
		err := <-w.start(strangerHost, h248.Text).ask(controller.addr, 1)
		controller.loop.Do(func() {
			if err == nil || len(controller.runs) > 0 || len(controller.lost) > 0 || controller.Stats().Refused == 0 {
				w.Errorf("got %v, runs %v, %+v", err, controller.runs, controller.Stats())
			}
		})
	})
}

func TestARequestOutlivesItsConnection(t *testing.T) {
	run(t, connected, func(w *world) {
		controller, gateway := w.start(controllerHost, h248.Text), w.start(gatewayHost, h248.Text)
		w.promptly(gateway.ask(controller.addr, 1))
		controller.close()
		synctest.Wait()
		outcome := gateway.ask(controller.addr, 2)
		time.Sleep(5 * time.Second)
		controller = w.start(controllerHost, h248.Text)
		if err := <-outcome; err != nil || len(gateway.lost) != 1 || gateway.lost[0] != controller.addr {
			w.Errorf("got %v, and lost %v", err, gateway.lost)
		}
		gateway.close()
		if synctest.Wait(); len(controller.lost) != 1 || controller.lost[0] != gateway.addr {
			w.Errorf("the controller lost %v", controller.lost)
		}
	})
}

func TestAGatewayMovesToAnotherController(t *testing.T) {
	run(t, onIP, func(w *world) {
		first, standby, gateway := w.start(controllerHost, h248.Text), w.start(standbyHost, h248.Text), w.start(gatewayHost, h248.Text)
		w.promptly(gateway.ask(first.addr, 1))
		w.net.SetHost("standby.example.net", netip.IPv6Loopback(), standby.addr.IP.Addr())
		for mid, want := range map[h248.MID]Addr{"<standby.example.net>": standby.addr, "[127.0.0.3]:2944": standby.addr, "<nobody>": {}, "device": {}} {
			gateway.loop.Do(func() {
				gateway.Locate(mid, 2944, func(addr Addr, err error) {
					if addr != want || (err != nil) != (want == Addr{}) {
						w.Errorf("%s is at %v, %v", mid, addr, err)
					}
				})
			})
		}
		w.promptly(gateway.ask(standby.addr, 2))
		w.promptly(standby.ask(gateway.addr, 3))
		if synctest.Wait(); len(gateway.lost) > 0 || (len(first.lost) == 0) != (w.transport == settings.OverUDP) {
			w.Errorf("the gateway lost %v, and its first controller %v", gateway.lost, first.lost)
		}
	})
}

func TestTPKT(t *testing.T) {
	run(t, []settings.H248Transport{settings.OverTCP}, func(w *world) {
		controller := w.start(controllerHost, h248.Text)
		conn, err := w.net.DialFrom(w.Context(), ipOf(gatewayHost), controller.addr.String())
		if err != nil {
			w.Fatal(err)
		}
		defer conn.Close()
		for _, octet := range []byte("\x03\x00\x00\x04" + "\x03\x00\x00\x1b!/1 <mg> T=5{C=1{S=t1}}") {
			_, _ = conn.Write([]byte{octet})
		}
		synctest.Wait()
		time.Sleep(time.Millisecond)
		_, _ = conn.Write([]byte("MEGACO/1 with no TPKT"))
		got, _ := io.ReadAll(conn)
		if len(got) < 4 || string(got[:3]) != "\x03\x00\x00" || int(got[3]) != len(got) {
			w.Fatalf("got %q, want one frame and the end", got)
		}
		if m, err := h248.Parse(got[4:]); err != nil || m.Transactions[0].ID != 5 {
			w.Errorf("got %q: %v", got, err)
		}
	})
}

func TestNothingRunsTwiceOnABadNetwork(t *testing.T) {
	for seed := range uint64(4) {
		run(t, []settings.H248Transport{settings.OverUDP}, func(w *world) {
			var mu sync.Mutex
			random := rand.New(rand.NewPCG(seed, 248))
			draw := func(n int) int {
				mu.Lock()
				defer mu.Unlock()
				return random.IntN(n)
			}
			w.net.Filter(func(from, to netip.AddrPort, data []byte) bool {
				for range []int{0, 1, 1, 1, 2}[draw(5)] { // a fifth are lost, and a fifth doubled
					w.net.DeliverLate(from, to, data, time.Duration(draw(900))*time.Millisecond)
				}
				return false
			})
			ends := []*end{w.start(controllerHost, h248.BER), w.start(gatewayHost, h248.Text)}
			for _, e := range ends {
				e.loop.Do(func() { e.delay = func() time.Duration { return time.Duration(draw(3)*draw(1500)) * time.Millisecond } })
			}
			const requests = 400
			var outcomes []<-chan error
			for n := range h248.ContextID(requests) {
				outcomes = append(outcomes, ends[n%2].ask(ends[1-n%2].addr, n+1))
				time.Sleep(10 * time.Millisecond)
			}
			time.Sleep(time.Minute)
			synctest.Wait()
			failed := 0
			for n, outcome := range outcomes {
				err, runs := <-outcome, ends[1-n%2].runs[h248.ContextID(n+1)]
				if err != nil {
					failed++
				}
				if runs > 1 || runs == 0 && err == nil {
					w.Errorf("seed %d: request %d ran %d times: %v", seed, n+1, runs, err)
				}
			}
			if stats := ends[0].Stats(); failed > requests/100 || stats.Duplicates == 0 || stats.Repeated == 0 {
				w.Errorf("seed %d: %d failed, with %+v", seed, failed, stats)
			}
		})
	}
}

func TestAPeerThatHasMovedIsNoLongerObeyed(t *testing.T) {
	run(t, onIP[:1], func(w *world) {
		controller := w.start(controllerHost, h248.Text)
		controller.loop.Do(func() {
			controller.cfg.Admit = func(Addr) bool { return controller.runs[1] == 0 }
			controller.receive(w.addrOf(gatewayHost), []byte("!/2 mg T=1{C=1{S=t01}}T=2{C=2{S=t01}}"))
		})
		if controller.runs[1] != 1 || controller.runs[2] != 0 {
			w.Errorf("ran %v", controller.runs)
		}
	})
}
