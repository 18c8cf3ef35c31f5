//go:build soak

package integration

import (
	"context"
	"errors"
	"flag"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/test/load"
)

var soakTime = flag.Duration("soak", 30*time.Minute, "how long mixed calls go on")

func TestSoakTenThousandCallsLeaveNothing(t *testing.T) { churn(t, 10_000) }

func TestSoakFiveHundredCallsOutliveTwoKills(t *testing.T) {
	backWithinASecond(t, outliveTwoKills(t, 500))
}

func TestSoakFiveHundredCallsOutliveAnUpgrade(t *testing.T) {
	backWithinASecond(t, upgradeUnderCalls(t, 500))
}

func backWithinASecond(t *testing.T, silence time.Duration) {
	t.Helper()
	if t.Log("the longest silence was", silence); silence >= time.Second {
		t.Fail()
	}
}

func TestSoakAHundredKills(t *testing.T) { killAtRandom(t, 100) }

// unhurt fails the test if the calls that were up have lost audio.
func (c city) unhurt(calls int) {
	c.t.Helper()
	n := c.Audio.Count()
	c.t.Logf("in %d calls that were up, %d of %d packets arrived; 99 %% within %v; the longest silence was %v", calls, n.Received, n.Sent, n.Delay(0.99), n.LongestSilence)
	if c.awaitAudio(calls); n.Received < n.Sent*999/1000 || n.LongestSilence > 200*time.Millisecond {
		c.t.Fail()
	}
}

func TestSoakACitysPowerComesBack(t *testing.T) {
	const lines, calls, within = 100_000, 100, 10 * time.Second
	c := newCity(t, lines+calls, 1000)
	up, began := c.talk(calls), time.Now()
	var placed sync.WaitGroup
	placed.Go(func() {
		load.Offer(t.Context(), 10, 3*within, func(n int) {
			d, err := c.Call(t.Context(), load.TrunkNumber(calls+n))
			if err == nil {
				err = d.HangUp(t.Context())
			}
			if err != nil {
				t.Errorf("a new call: %v", err)
			}
		})
	})
	load.Offer(t.Context(), 100, within, func(hundred int) {
		for n := range 100 {
			c.Restart(calls + 100*hundred + n)
		}
	})
	for c.Idle() < lines+calls/2 && time.Since(began) < 2*time.Minute {
		time.Sleep(100 * time.Millisecond)
	}
	if t.Log("all were armed", time.Since(began), "after the first RSIP"); time.Since(began) > time.Minute {
		t.Fail()
	}
	placed.Wait()
	c.unhurt(calls)
	c.hangUp(up)
}

func TestSoakThreeTimesTheLoad(t *testing.T) {
	const lines, calls, step = 40_000, 50, 8 * time.Second
	c := newCity(t, lines, 8000, func(c *load.City) { c.Settings += "\n[emergency]\nroutes = [\"london\"]\n" })
	up := c.talk(calls)
	var next atomic.Int64
	// offer returns the calls completed in each second, after the first two, and how long refusals took.
	offer := func(rate int, lasting time.Duration) (completed int, refusals []time.Duration) {
		var mu sync.Mutex
		from := time.Now().Add(2 * time.Second)
		load.Offer(t.Context(), rate, lasting+2*time.Second, func(int) {
			began := time.Now()
			d, err := c.Call(t.Context(), number(calls+int(next.Add(1))%(lines-calls)))
			if err == nil {
				err = d.HangUp(t.Context())
			}
			mu.Lock()
			defer mu.Unlock()
			switch refusal, _ := errors.AsType[load.Refusal](err); {
			case err != nil && refusal != load.Refusal{Status: 503, RetryAfter: "1"}:
				t.Errorf("at %d a second: %v", rate, err)
			case time.Now().Before(from) || time.Since(from) > lasting:
			case err != nil:
				refusals = append(refusals, time.Since(began))
			default:
				completed++
			}
		})
		return completed / int(lasting.Seconds()), refusals
	}
	peak := 0
	for rate, refused := 500, 0; refused < rate; rate += rate / 4 {
		completed, refusals := offer(rate, step/2)
		peak, refused = max(peak, completed), len(refusals)
		t.Logf("offered %d a second, it completed %d", rate, completed)
	}
	c.Audio.Count()

	var emergencies sync.WaitGroup
	emergencies.Go(func() {
		load.Offer(t.Context(), 10, 2*step, func(int) {
			d, err := c.Call(t.Context(), "112")
			if err == nil {
				err = d.HangUp(t.Context())
			}
			if err != nil {
				t.Errorf("an emergency call: %v", err)
			}
		})
	})
	completed, refusals := offer(3*peak, 2*step)
	emergencies.Wait()
	t.Logf("offered %d a second, it completed %d, which is %d %% of its peak; half the refusals took under %v, and 99 %% under %v",
		3*peak, completed, 100*completed/peak, load.Quantile(refusals, 0.5), load.Quantile(refusals, 0.99))
	if completed < peak*8/10 {
		t.Fail()
	}
	c.unhurt(calls)
	c.hangUp(up)
}

func TestSoakMixedCallsOnABadNetwork(t *testing.T) {
	const lines, rate, lasting = 2000, 30, 20
	c := newCity(t, lines, 2000, func(c *load.City) { c.Settings += "\n[trace]\nmegabytes = 4\n" })
	up, process := c.talk(lasting), load.Process(c.PID())
	c.Lose(0.05)
	goroutines := c.status().Goroutines
	ctx, stop := context.WithTimeout(t.Context(), *soakTime)
	defer stop()

	var memory []int64
	var trouble sync.WaitGroup
	trouble.Go(func() {
		load.Offer(ctx, 1, *soakTime, func(second int) {
			if c.Restart(lasting + second*7919%(lines-lasting)); second%45 == 44 {
				c.Flap()
			}
		})
	})
	trouble.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(time.Second) {
			memory = append(memory, int64(process.Memory()))
		}
	})
	load.Offer(ctx, rate, *soakTime, func(n int) {
		random := rand.New(rand.NewPCG(3, uint64(n)))
		line, other := lasting+n%(lines-lasting), lasting+random.IntN(lines-lasting)
		to := []string{load.Number(other), load.TrunkNumber(other), "2025550177"}[random.IntN(3)]
		talk := func() { time.Sleep(time.Duration(random.IntN(6000)) * time.Millisecond) }
		switch random.IntN(3) {
		case 0:
			if d, err := c.Call(t.Context(), to); err == nil {
				talk()
				_ = d.Hold(t.Context(), true) // the far end may have gone
				_ = d.HangUp(t.Context())
			}
		case 1:
			c.Dial(line, to)
			talk()
			c.HangUp(line)
		default:
			if call, err := c.Trunks[0].Exchange.Dial("1", to); err == nil {
				talk()
				call.Release(bicc.CauseNormalClearing)
			}
		}
	})
	trouble.Wait()

	// The first third is for caches to fill.
	third := len(memory) / 3
	middle, last, s := load.Quantile(memory[third:2*third], 0.5), load.Quantile(memory[2*third:], 0.5), c.status()
	t.Logf("%d calls were answered; causes %v; memory was %d MB in the middle third, and %d MB in the last", s.Answered, s.Ended, middle>>20, last>>20)
	if last > middle*11/10 || s.Answered < uint64(rate*soakTime.Seconds()/3) {
		t.Fail()
	}
	c.awaitAudio(lasting)
	c.Lose(0)
	c.hangUp(up)
	await(t, "goroutines to end", func() bool { return c.status().Goroutines <= goroutines-2*lasting })
}

func TestSoakFiveHundredOffloadedCallsLoseNoPacket(t *testing.T) {
	if withOffload(t, "on") {
		loseNoPacket(t, 500)
	}
}
