package lab

import (
	"context"
	"fmt"
	"net/netip"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/bicc/exchange"
	"github.com/tandemgw/tandem/internal/ncs/mta"
	"github.com/tandemgw/tandem/ncs"
)

// A Phone is a party to one call at a time, on any of the three networks.
type Phone interface {
	Name() string
	Number() string
	// Addr is where its signalling comes from.
	Addr() netip.AddrPort

	Dial(ctx context.Context, number string) error
	// Ring waits for a call, and lets the caller know that it rings.
	Ring(ctx context.Context) error
	Answer(ctx context.Context) error
	Say(hertz float64)
	Hears(hertz float64) bool
	HangUp(ctx context.Context) error

	// These three say what the far end has done.
	Alerted() bool
	Answered() bool
	Released() bool
}

type identity struct {
	name, number string
	addr         netip.AddrPort
}

func (id identity) Name() string         { return id.name }
func (id identity) Number() string       { return id.number }
func (id identity) Addr() netip.AddrPort { return id.addr }

// The tones that a caller and a called party send, in hertz.
const (
	CallerTone = 700
	CalleeTone = 1100
)

// Connect has one phone call another, which answers.
func Connect(ctx context.Context, caller, callee Phone) error {
	return steps(
		func() error { return caller.Dial(ctx, callee.Number()) },
		func() error { return callee.Ring(ctx) },
		func() error { return Await(ctx, caller.Name()+" to hear that it rings", caller.Alerted) },
		func() error { return callee.Answer(ctx) },
		func() error { return Await(ctx, caller.Name()+" to get the answer", caller.Answered) },
	)
}

// Talk has each party send its tone, and waits until the other has found it.
func Talk(ctx context.Context, caller, callee Phone) error {
	caller.Say(CallerTone)
	callee.Say(CalleeTone)
	return steps(
		func() error {
			return Await(ctx, callee.Name()+" to hear the caller", func() bool { return callee.Hears(CallerTone) })
		},
		func() error {
			return Await(ctx, caller.Name()+" to hear the callee", func() bool { return caller.Hears(CalleeTone) })
		},
	)
}

// Part has one party hang up, and the other when it finds that out.
func Part(ctx context.Context, first, second Phone) error {
	return steps(
		func() error { return first.HangUp(ctx) },
		func() error { return Await(ctx, second.Name()+" to be released", second.Released) },
		func() error { return second.HangUp(ctx) },
	)
}

func steps(all ...func() error) error {
	for _, step := range all {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

// A Line is the telephone of a simulated MTA.
type Line struct {
	*mta.Line
	identity
}

// Await waits for a ringing signal or a tone.
func (l *Line) Await(ctx context.Context, signal ncs.EventName) error {
	return Await(ctx, fmt.Sprintf("%s to play %q", l.name, signal), func() bool { return l.Status().Signal == signal })
}

// Dial implements [Phone].
func (l *Line) Dial(ctx context.Context, number string) error {
	l.Lift()
	err := l.Await(ctx, ncs.DialTone)
	l.Line.Dial(number + "#")
	return err
}

// Ring implements [Phone].
func (l *Line) Ring(ctx context.Context) error { return l.Await(ctx, ncs.Ringing) }

// Answer implements [Phone].
func (l *Line) Answer(context.Context) error {
	l.Lift()
	return nil
}

// HangUp implements [Phone].
func (l *Line) HangUp(context.Context) error {
	l.Line.HangUp()
	return nil
}

// Alerted implements [Phone].
func (l *Line) Alerted() bool { return l.Status().Signal == ncs.RingbackTone }

// Answered implements [Phone].
func (l *Line) Answered() bool {
	s := l.Status()
	return s.Signal == "" && s.Connections > 0
}

// Released implements [Phone].
func (l *Line) Released() bool { return l.Status().Signal == ncs.ReorderTone }

// A Trunk is a subscriber behind a simulated exchange.
type Trunk struct {
	*exchange.Exchange
	*exchange.Call // the latest
	identity
}

// Dial implements [Phone].
func (t *Trunk) Dial(_ context.Context, number string) (err error) {
	t.Call, err = t.Exchange.Dial(t.number, number)
	return err
}

// Ring implements [Phone].
func (t *Trunk) Ring(ctx context.Context) (err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if t.Call, err = t.Accept(ctx); err != nil {
		return fmt.Errorf("waiting for a call at %s: %w", t.name, err)
	}
	t.Progress(bicc.Progress{Alerting: true})
	return nil
}

// Answer implements [Phone].
func (t *Trunk) Answer(context.Context) error {
	t.Call.Answer()
	return nil
}

// HangUp implements [Phone].
func (t *Trunk) HangUp(context.Context) error {
	t.Release(bicc.CauseNormalClearing)
	return nil
}

// Alerted implements [Phone].
func (t *Trunk) Alerted() bool { return t.Status().Progress.Alerting }

// Answered implements [Phone].
func (t *Trunk) Answered() bool { return t.Status().Answered }

// Released implements [Phone].
func (t *Trunk) Released() bool { return t.Status().Released }
