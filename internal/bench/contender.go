//go:build linux

package main

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/test/load"
)

// A stage is what a contender is started for.
type stage struct {
	audio *load.Audio
	// media is where the relay opens its ports.
	media netip.Addr
	cores unix.CPUSet
	// law is the callers'. Called parties have mu-law.
	law load.Law
}

// terminations is as many as 20,000 file descriptors allow, with some to spare.
const terminations = 9000

// loopbackRelay keeps a relay's ports apart from the load's.
var loopbackRelay = netip.MustParseAddr("127.2.0.1")

// A contender is a running relay, with whatever signals for it.
type contender struct {
	processes []load.Process
	// call returns the nth call when it is answered. Only its Audio is sure to be set.
	call    func(ctx context.Context, n int) (*load.Dialog, error)
	closers []func()
}

type entrant func(context.Context, stage) (*contender, error)

func (c *contender) close() {
	for _, closer := range slices.Backward(c.closers) {
		closer()
	}
}

func (c *contender) cpu() (total time.Duration) {
	for _, p := range c.processes {
		total += p.CPU()
	}
	return total
}

// tandem is tandem serve with its journal, traces, statistics and log, as users run it.
type tandem struct {
	lines   int
	offload bool
	// trunk sends the calls there, and not to lines.
	trunk bool

	city    *load.City
	started time.Duration // how long it took
}

func (t *tandem) enter(ctx context.Context, s stage) (c *contender, err error) {
	if t.city, err = load.NewCity(t.lines, terminations, s.audio); err != nil {
		return nil, err
	}
	city := t.city
	if city.Replace(city.Media.String(), s.media.String()); t.offload {
		city.Replace(`offload = "off"`, `offload = "on"`)
	}
	began := time.Now()
	err = startOn(s.cores, func() error { return city.Start(ctx, *binary) })
	t.started = time.Since(began)
	for err == nil && city.Idle() < t.lines {
		err = pause(ctx, 50*time.Millisecond)
	}
	if err != nil {
		city.Close()
		return nil, err
	}
	return &contender{
		processes: []load.Process{load.Process(city.PID())}, closers: []func(){func() { city.Stop(unix.SIGKILL); awaitPlugin(city); city.Close() }},
		call: func(ctx context.Context, n int) (*load.Dialog, error) {
			number := load.Number(t.line(n))
			if t.trunk {
				number = load.TrunkNumber(n)
			}
			return city.Phone.Call(ctx, city.SIP, number, s.law)
		},
	}, nil
}

// line spreads the calls over all the lines.
func (t *tandem) line(n int) int { return n * 7919 % t.lines }

// awaitPlugin waits until a plugin whose host has gone has released its calls.
func awaitPlugin(city *load.City) {
	_ = lab.Await(context.Background(), "the plugin to stop", func() bool {
		_, err := lab.Get[struct{}](context.Background(), city.Lab, "/api/v1/status")
		return err != nil
	})
	time.Sleep(500 * time.Millisecond)
}

// place places that many calls, one after another.
func (c *contender) place(ctx context.Context, calls int) (up []*load.Dialog, err error) {
	for n := range calls {
		d, err := c.call(ctx, n)
		if err != nil {
			return nil, fmt.Errorf("call %d: %w", n, err)
		}
		up = append(up, d)
	}
	return up, nil
}

func (s stage) talk(calls []*load.Dialog) {
	for _, d := range calls {
		s.audio.Talk(d.Audio, s.law)
	}
}
