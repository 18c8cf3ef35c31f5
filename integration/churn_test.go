package integration

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/emiago/sipgo"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/handset"
	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/ncs/mta"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/plugin/sipgohost"
)

func TestCallsEndedAtRandomLeaveNothing(t *testing.T) { churn(t, 300) }

// churn has an exchange call lines and another exchange. The host is its own
// proxy, so each call leaves as an INVITE and comes back, and both SIP roles see
// it end: from a random side, at a random moment.
func churn(t *testing.T, calls int) {
	t.Helper()
	const callers = 16
	l, ctx := newLab(t), t.Context()
	l.Settings = strings.Replace(l.Settings, l.Ports, "4000-6699", 1)
	conn := must(handset.ListenUDP(netip.AddrPortFrom(lab.Loopback, 0)))
	phones := must(mta.New(conn, mta.Config{Domain: "churn.example.net", Lines: callers, CallAgent: l.NCS}))
	defer phones.Close()
	for i := 1; i <= callers; i++ {
		l.CSV += fmt.Sprintf("%d,aaln/%d@churn.example.net,%s\n", 6000+i, i, conn.LocalAddr())
	}
	l.Set("[[trunk]]", `route = "host"`)
	gateway, log := hostPlugin(t, l)
	ua, socket := must(sipgo.NewUA()), must(handset.ListenUDP(l.SIP))
	defer socket.Close()
	host := must(sipgohost.New(ua, gateway, sipgohost.Options{Listen: l.SIP, Proxies: []string{l.SIP.String()}, Logger: slog.New(slog.NewTextHandler(log, nil))}))
	server := must(sipgo.NewServer(ua))
	server.OnNoRoute(host.Wrap(nil))
	go func() { _ = server.ServeUDP(socket) }()
	go host.Run(ctx)

	check(t, lab.Connect(ctx, l.Trunks[0], l.Lines[0])) // so that all the lasting goroutines have started
	check(t, lab.Part(ctx, l.Trunks[0], l.Lines[0]))
	check(t, l.AwaitIdle(ctx))
	status := func() bridge.Status { return must(lab.Get[bridge.Status](ctx, l, "/api/v1/status")) }
	inPlugin, inHost := status().Goroutines, runtime.NumGoroutine()

	// play takes some first steps of a call, each after a random pause.
	play := func(random *rand.Rand, steps ...func()) {
		for _, step := range steps {
			if random.IntN(2*len(steps)) == 0 {
				return
			}
			time.Sleep(time.Duration(random.IntN(3)*random.IntN(8000)) * time.Microsecond)
			step()
		}
	}
	answering, stopAnswering := context.WithCancel(ctx)
	var far, near sync.WaitGroup
	far.Go(func() {
		for n := uint64(0); ; n++ {
			call, err := l.Trunks[1].Accept(answering)
			if err != nil {
				return
			}
			far.Go(func() {
				play(rand.New(rand.NewPCG(0, n)), func() { call.Progress(bicc.Progress{Alerting: true}) }, call.Answer, func() {}, func() { call.Release(16) })
			})
		}
	})
	var placed, answered atomic.Int64
	for i := 1; i <= callers; i++ {
		near.Go(func() {
			random, phone := rand.New(rand.NewPCG(1, uint64(i))), phones.Line(i)
			lift := func() {
				if phone.Status().Signal == ncs.Ringing {
					phone.Lift()
				}
			}
			for placed.Add(1) <= int64(calls) {
				call, err := l.Trunks[0].Exchange.Dial("1", []string{l.Trunks[1].Number(), fmt.Sprint(6000 + i)}[random.IntN(2)])
				if err != nil {
					t.Error(err)
					return
				}
				play(random, lift, lift, lift, lift, phone.HangUp, func() {})
				if call.Status().Answered {
					answered.Add(1)
				}
				call.Release(16)
				phone.HangUp()
			}
		})
	}
	near.Wait()
	stopAnswering()
	far.Wait()

	// A lost or reordered datagram can leave a SIP timer of 32 seconds to run out.
	var err error
	for range 3 {
		err = lab.Await(ctx, "everything to end", func() bool {
			return host.Calls() == 0 && status().Goroutines <= inPlugin && runtime.NumGoroutine() <= inHost
		})
		if err == nil {
			break
		}
	}
	if err != nil {
		t.Errorf("%d SIP calls are left, with %d goroutines in the host (from %d) and %+v (from %d)", host.Calls(), runtime.NumGoroutine(), inHost, status(), inPlugin)
	}
	check(t, l.AwaitIdle(ctx))
	for i := 1; i <= callers; i++ {
		if s := phones.Line(i).Status(); s.Connections != 0 || s.Signal != "" || !s.Armed {
			t.Errorf("line %d is left as %+v", i, s)
		}
	}
	if _, text, found := strings.Cut(log.String(), "level=ERROR"); found {
		t.Errorf("an error was logged: %.3000s", text)
	}
	t.Logf("%d calls, of which %d were answered before they ended", calls, answered.Load())
}
