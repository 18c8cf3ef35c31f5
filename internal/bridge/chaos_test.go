package bridge_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/test/rig"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/plugin"
)

// seeds is n, or a quarter of it with -short, which CI gives the race detector.
func seeds(n uint64) uint64 {
	if testing.Short() {
		return (n + 3) / 4
	}
	return n
}

// Everyone calls everyone, and lifts, answers and hangs up at random, while a
// fifth of the NCS datagrams are lost. Run checks that nothing is left.
func TestHangingUpAtAnyMoment(t *testing.T) {
	for seed := range seeds(8) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			rig.Run(t, rig.Options{NoSIP: true}, func(r *rig.Rig) {
				var mu sync.Mutex
				source := rand.New(rand.NewPCG(seed, 0))
				random := func(n int) int {
					mu.Lock()
					defer mu.Unlock()
					return source.IntN(n)
				}
				mend := cutOff(r, func(netip.AddrPort, string) bool { return random(5) == 0 })
				answered := chaos(r, random)
				mend()
				if answered < 10 {
					r.Errorf("only %d calls got as far as an answer", answered)
				}
				r.CheckIdle()
				phone := r.Pickup(1, rig.Line2)
				plays(r, phone, ncs.RingbackTone)
			})
		})
	}
}

func chaos(r *rig.Rig, random func(int) int) (answered int) {
	ctx, stop := context.WithTimeout(r.Context(), 3*time.Minute)
	defer stop()
	pause := func() {
		time.Sleep([]time.Duration{0, 0, time.Millisecond, 150 * time.Millisecond, time.Second}[random(5)])
	}
	number := func() string { return []string{rig.Line1, rig.Line2, rig.London, rig.Paris, "2025550177"}[random(5)] }
	// play does some first part of a call's steps, and then hangs up.
	play := func(hangUp func(), steps ...func()) {
		for _, step := range steps[:random(len(steps)+1)] {
			pause()
			step()
		}
		pause()
		hangUp()
	}
	var actors sync.WaitGroup
	always := func(act func()) {
		actors.Go(func() {
			for ctx.Err() == nil {
				act()
			}
		})
	}
	for i, x := range r.Exchanges {
		phone := r.MTA.Line(i + 1)
		always(func() {
			play(phone.HangUp, phone.Lift, func() { phone.Dial(number() + "#") }, pause, pause)
			time.Sleep(time.Duration(random(3000)) * time.Millisecond)
		})
		always(func() {
			play(func() {}, pause)
			if call, err := x.Dial("1", number()); err == nil {
				play(func() { call.Release(16) }, pause, pause)
			}
		})
		always(func() {
			if call, err := x.Accept(ctx); err == nil {
				actors.Go(func() {
					play(func() { call.Release(17) }, func() { call.Progress(bicc.Progress{Alerting: true}) }, call.Answer)
				})
			}
		})
	}
	always(func() {
		if call, err := r.Gateway.Accept(ctx); err == nil {
			actors.Go(func() {
				play(func() { call.Hangup(plugin.CauseBusy) },
					func() { _ = call.Progress(ctx, plugin.Progress{Alerting: true}) },
					func() { _ = call.Answer(ctx, []byte(rig.SDP("0"))) })
			})
		}
	})
	always(func() {
		call, err := r.Gateway.Dial(ctx, plugin.Setup{To: number(), SDP: []byte(rig.SDP("8"))})
		if err != nil {
			time.Sleep(10 * time.Millisecond)
			return
		}
		play(func() { call.Hangup(plugin.CauseNormalClearing) }, pause, pause, pause)
		for event := range call.Events() {
			if _, ok := event.(plugin.Answer); ok {
				answered++
			}
		}
	})
	actors.Wait()
	return answered
}
