//go:build linux

package main

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/test/isolate"
	"github.com/tandemgw/tandem/internal/test/load"
)

const (
	relayedCalls = 500
	// packetsPerCall is in a second, both ways together.
	packetsPerCall = 100
	// tolerableLoss is in per cent.
	tolerableLoss = 0.01
)

// The figures of a turn at relaying.
const (
	cpuPerPacket = iota // in microseconds, the load's and the relay's together
	lossPercent
	delay99 // in microseconds
	sentPerSecond
)

// pinned runs a benchmark with the load on one core and the relay on another.
func pinned(run func(stage) error) error {
	pinSelf(loadCore)
	defer pinSelf(allCores)
	audio, err := load.NewAudio(lab.Loopback)
	if err != nil {
		return err
	}
	defer audio.Close()
	return run(stage{audio: audio, media: loopbackRelay, cores: relayCore})
}

// listen measures the calls that are up.
func (c *contender) listen(ctx context.Context, s stage, lasting time.Duration) (sample, error) {
	_ = pause(ctx, time.Second)
	before := ownCPU() + c.cpu()
	s.audio.Count()
	err := pause(ctx, lasting)
	count := s.audio.Count()
	used := ownCPU() + c.cpu() - before
	// What is on its way is not lost, so the packets are given time to arrive.
	lost := s.audio.Settle()
	return sample{
		micros(used) / float64(count.Sent), 100 * float64(lost) / float64(count.Sent), micros(count.Delay(0.99)), float64(count.Sent) / lasting.Seconds(),
	}, err
}

// relaying returns a trial with 500 calls, each of which must be heard.
func relaying(ctx context.Context, s stage, enter entrant) func() (sample, error) {
	return func() (sample, error) {
		c, err := enter(ctx, s)
		if err != nil {
			return nil, err
		}
		defer c.close()
		defer s.audio.Hush()
		up, err := c.place(ctx, relayedCalls)
		if err != nil {
			return nil, err
		}
		s.talk(up)
		if err := lab.Await(ctx, "the tones", func() bool { return s.audio.Heard() == relayedCalls }); err != nil {
			return nil, err
		}
		// This measures relaying, and not the collection that follows 500 set-ups.
		if err := pause(ctx, 2*time.Second); err != nil {
			return nil, err
		}
		s.audio.Settle()
		return c.listen(ctx, s, *lasting)
	}
}

// direct returns a trial of the same packets with no relay.
func direct(ctx context.Context, s stage) func() (sample, error) {
	return func() (sample, error) {
		defer s.audio.Hush()
		for range relayedCalls {
			s.audio.Bypass()
		}
		return (&contender{}).listen(ctx, s, *lasting)
	}
}

func relay(ctx context.Context) error {
	return pinned(func(s stage) error {
		aLaw, ours := s, &tandem{lines: 1000}
		aLaw.law = load.PCMA
		m, err := alternate(direct(ctx, s), relaying(ctx, s, ours.enter), relaying(ctx, s, rtpengine), relaying(ctx, s, osmoMGW), relaying(ctx, aLaw, ours.enter))
		if err != nil {
			return err
		}
		added := func(i int) float64 { return m[i][cpuPerPacket] - m[0][cpuPerPacket] }
		compare("Relay: CPU added per packet", " µs", added(1), "rtpengine", added(2), atMost(0.9))
		compare("Relay: CPU added per packet", " µs", added(1), "osmo-mgw", added(3), atMost(0.9))
		compare("Relay: p99 delay", " µs", m[1][delay99], "rtpengine", m[2][delay99], atMost(1))
		report("Relay: loss", " %", m[1][lossPercent], atMost(0))
		compare("A-law to mu-law: CPU added per packet", " µs", added(4), "plain relay", added(1), atMost(1.15))
		return nil
	})
}

// climbing returns a trial that adds calls until packets are lost or late, or the load can send no more. Its second figure is 1 in that last case.
func climbing(ctx context.Context, s stage, enter entrant) func() (sample, error) {
	const step = 250
	return func() (sample, error) {
		c, err := enter(ctx, s)
		if err != nil {
			return nil, err
		}
		defer c.close()
		defer s.audio.Hush()
		up, err := c.place(ctx, terminations/2-step)
		if err != nil {
			return nil, err
		}
		calls := 0
		for ; calls+step <= len(up); calls += step {
			if s.talk(up[calls : calls+step]); calls < relayedCalls {
				continue
			}
			// A stall of the machine's own gets two more chances.
			var failed, outlasted bool
			for range 3 {
				m, err := c.listen(ctx, s, time.Second)
				if err != nil {
					return nil, err
				}
				// Sockets can queue seconds of audio, so a relay that is behind is late long before it loses any.
				failed = m[lossPercent] >= tolerableLoss || m[delay99] > micros(60*time.Millisecond)
				if outlasted = m[sentPerSecond] < 0.97*float64((calls+step)*packetsPerCall); !failed && !outlasted {
					break
				}
			}
			if failed {
				return sample{float64(calls), 0}, nil
			} else if outlasted {
				return sample{float64(calls), 1}, nil
			}
		}
		return sample{float64(calls), 1}, nil
	}
}

func most(what string, m []sample) {
	for i, name := range []string{"tandem", "rtpengine"} {
		if m[i][1] == 1 {
			what += fmt.Sprintf(" (%s outlasted the load)", name)
		}
	}
	compare(what, "", m[0][0], "rtpengine", m[1][0], atLeast(1))
}

func capacity(ctx context.Context) error {
	return pinned(func(s stage) error {
		m, err := alternate(climbing(ctx, s, (&tandem{lines: terminations / 2}).enter), climbing(ctx, s, rtpengine))
		if err == nil {
			most("Relay: most calls on one core", m)
		}
		return err
	})
}

func offload(ctx context.Context) error {
	if !isolate.Inside() {
		log.Print("offload needs root, and is left out")
		return nil
	}
	return pinned(func(loopback stage) error {
		audio, err := acrossVeth()
		if err != nil {
			return err
		}
		defer audio.Close()
		for i, s := range []stage{loopback, {audio: audio, media: vethRelay, cores: relayCore}} {
			ours, where := &tandem{lines: terminations / 2, offload: true}, []string{"Offload on loopback", "Offload across veth"}[i]
			m, err := alternate(direct(ctx, s), relaying(ctx, s, ours.enter), relaying(ctx, s, rtpengine))
			if err != nil {
				return err
			}
			compare(where+": CPU added per packet", " µs", m[1][cpuPerPacket]-m[0][cpuPerPacket], "rtpengine", m[2][cpuPerPacket]-m[0][cpuPerPacket], atMost(0.3))
			top, err := climbing(ctx, s, ours.enter)()
			if err != nil {
				return err
			}
			met := map[float64]string{0: "**no**", 1: "yes"}[top[1]]
			fmt.Printf("| %s: most calls with no loss | %.0f | | | all that the load can send | %s |\n", where, top[0], met)
		}
		return nil
	})
}
