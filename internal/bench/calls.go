//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/test/load"
)

const (
	callRate = 500
	holdTime = time.Second
)

// unpinned runs a benchmark with every core for everyone.
func unpinned(run func(stage) error) error {
	audio, err := load.NewAudio(lab.Loopback)
	if err != nil {
		return err
	}
	defer audio.Close()
	return run(stage{audio: audio, media: loopbackRelay, cores: allCores})
}

// calling returns a trial of silent calls at 500 a second. Its figures are the CPU for each, and the
// 99th percentile of the time to ringing if rang is not nil, in microseconds.
func calling(ctx context.Context, s stage, enter entrant, lasting time.Duration, rang func(n int) time.Time) func() (sample, error) {
	return func() (sample, error) {
		c, err := enter(ctx, s)
		if err != nil {
			return nil, err
		}
		defer c.close()
		var mu sync.Mutex
		var delays []time.Duration
		placed, before := 0, c.cpu()
		load.Offer(ctx, callRate, lasting, func(n int) {
			d, failure := c.call(ctx, n)
			if failure == nil && rang != nil {
				mu.Lock()
				delays = append(delays, rang(n).Sub(d.Began))
				mu.Unlock()
			}
			if failure == nil {
				failure = errors.Join(pause(ctx, holdTime), d.HangUp(ctx))
			}
			mu.Lock()
			defer mu.Unlock()
			if placed++; failure != nil {
				err = fmt.Errorf("call %d: %w", n, failure)
			}
		})
		return sample{micros(c.cpu()-before) / float64(placed), micros(load.Quantile(delays, 0.99))}, err
	}
}

func (t *tandem) rang(n int) time.Time { return t.city.Town.Status(t.line(n)).Rang }

func calls(ctx context.Context) error {
	return unpinned(func(s stage) error {
		lines, trunk := &tandem{lines: 1000}, &tandem{lines: 1000, trunk: true}
		long := 10 * *lasting // so that SIP's transactions, which last 32 s, are paid for in full
		m, err := alternate(calling(ctx, s, lines.enter, long, lines.rang), calling(ctx, s, trunk.enter, long, nil), calling(ctx, s, rtpengine, long, nil))
		if err != nil {
			return err
		}
		compare("CPU per call, SIP to line", " µs", m[0][0], "Kamailio with rtpengine", m[2][0], atMost(1))
		compare("CPU per call, SIP to trunk", " µs", m[1][0], "Kamailio with rtpengine", m[2][0], atMost(1))
		report("INVITE to ringing command, p99", " ms", m[0][1]/1000, atMost(10))
		return nil
	})
}

// peakMemory returns the most that a contender has resident in that time, once its start or its last call's set-up is behind it.
func (c *contender) peakMemory(ctx context.Context, watch time.Duration) (peak int, err error) {
	err = pause(ctx, 3*time.Second)
	for end := time.Now().Add(watch); err == nil && time.Now().Before(end); err = pause(ctx, 250*time.Millisecond) {
		peak = max(peak, c.processes[0].Memory())
	}
	return peak, err
}

func memory(ctx context.Context) error {
	const few, many, calls = 1000, 100_000, 1000
	return unpinned(func(s stage) error {
		trial := func(t *tandem) func() (sample, error) {
			return func() (sample, error) {
				var idle int
				m, err := calling(ctx, s, func(ctx context.Context, s stage) (*contender, error) {
					c, err := t.enter(ctx, s)
					if err == nil {
						// The keep-alive's audits make garbage, of which 100,000 lines collect one lot in about 20 s.
						idle, err = c.peakMemory(ctx, *lasting*time.Duration(1+5*t.lines/many))
					}
					return c, err
				}, 3**lasting, nil)()
				return append(m, float64(idle), t.started.Seconds()), err
			}
		}
		talking := func() (sample, error) {
			c, err := (&tandem{lines: few}).enter(ctx, s)
			if err != nil {
				return nil, err
			}
			defer c.close()
			defer s.audio.Hush()
			idle, interrupted := c.peakMemory(ctx, time.Second)
			up, failed := c.place(ctx, calls)
			s.talk(up)
			busy, err := c.peakMemory(ctx, *lasting)
			return sample{float64(busy-idle) / calls}, errors.Join(interrupted, failed, err)
		}
		m, err := alternate(trial(&tandem{lines: few}), trial(&tandem{lines: many}), talking)
		if err != nil {
			return err
		}
		report("Memory per idle line", " KB", (m[1][2]-m[0][2])/(many-few)/1000, atMost(2))
		report("Memory per relayed call", " KB", m[2][0]/1000, atMost(100))
		report("100,000 lines: loaded and listening", " s", m[1][3], atMost(2))
		compare("100,000 lines: CPU per call", " µs", m[1][0], "1,000 lines", m[0][0], atMost(1.1))
		return nil
	})
}
