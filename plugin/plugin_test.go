package plugin_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/test/rig"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/plugin"
)

var offer = []byte(rig.SDP("0"))

func run(t *testing.T, body func(*rig.Rig)) {
	t.Helper()
	rig.Run(t, rig.Options{NoSIP: true}, body)
}

func dial(r *rig.Rig, to string) *plugin.Call {
	return rig.Must(r.Gateway.Dial(r.Context(), plugin.Setup{To: to, SDP: offer}))
}

func fails(r *rig.Rig, err error, want ...error) {
	r.Helper()
	for _, target := range want {
		if !errors.Is(err, target) {
			r.Errorf("got %v, want %v", err, target)
		}
	}
}

func TestErrorsCarryTheCause(t *testing.T) {
	run(t, func(r *rig.Rig) {
		ctx := r.Context()
		_, err := r.Gateway.Dial(ctx, plugin.Setup{To: "999"})
		fails(r, err, plugin.CauseUnallocatedNumber)

		call := dial(r, rig.London)
		r.Incoming(0).Release(22)
		_, open := <-call.Events()
		if cause, _ := errors.AsType[plugin.Cause](call.Err()); open || cause != 22 {
			r.Errorf("the call ended with %v", call.Err())
		}
		fails(r, call.Digit(ctx, plugin.Digit{Key: '1'}), plugin.Cause(22))

		call = dial(r, rig.London)
		far := r.Incoming(0)
		_, err = call.Offer(ctx, []byte("junk"))
		fails(r, err, plugin.ErrSDP)
		if call.Digit(ctx, plugin.Digit{Key: 'x'}) == nil || call.Err() != nil {
			r.Errorf("a bad key was taken, or ended the call: %v", call.Err())
		}
		call.Hangup(plugin.CauseRejected)
		call.Hangup(plugin.CauseBusy)
		fails(r, call.Err(), plugin.CauseRejected)
		rig.Equal(r, "the trunk's cause", func() bicc.CauseValue { return far.Status().Cause }, 21)
	})
}

func TestContextsCancelTheRequestAndNotTheCall(t *testing.T) {
	run(t, func(r *rig.Rig) {
		ctx, cancel := context.WithTimeout(r.Context(), time.Second)
		defer cancel()
		call := rig.Must(r.Gateway.Dial(ctx, plugin.Setup{To: rig.Line1, SDP: offer}))
		_, err := r.Gateway.Accept(ctx)
		fails(r, err, context.DeadlineExceeded)
		_, err = r.Gateway.Dial(ctx, plugin.Setup{To: rig.Line2})
		fails(r, err, context.DeadlineExceeded)
		_, err = call.Offer(ctx, offer)
		fails(r, err, context.DeadlineExceeded)
		_, err = r.Gateway.Lines(ctx)
		fails(r, err, context.DeadlineExceeded)
		rig.Equal(r, "calls", func() int { return r.Bridge().Status().Calls }, 1)
		call.Hangup(plugin.CauseNormalClearing)
	})
}

func TestCallThatNobodyAcceptsIsRefused(t *testing.T) {
	run(t, func(r *rig.Rig) {
		phone := r.Pickup(1, "911")
		rig.Pass(6 * time.Second)
		rig.Equal(r, "the tone", func() ncs.EventName { return phone.Status().Signal }, ncs.ReorderTone)
		r.Pickup(2, "112")
		call := rig.Must(r.Gateway.Accept(r.Context()))
		if s := call.Setup(); s.To != "112" || s.From != (plugin.Party{Number: rig.Line2, Name: "Kitchen"}) || call.ID() != r.Bridge().Calls()[0].ID {
			r.Errorf("accepted %s: %+v", call.ID(), s)
		}
	})
}

func TestSlowConsumerHoldsUpNoOtherCall(t *testing.T) {
	run(t, func(r *rig.Rig) {
		slow := dial(r, rig.London)
		babbler := r.Incoming(0)
		babbler.Answer()
		for range 60 {
			babbler.Press('1')
			rig.Pass(0)
		}
		other := dial(r, rig.Line1)
		if event := <-other.Events(); !event.(plugin.Progress).Alerting || slow.Err() != nil {
			r.Errorf("the other call got %+v, and the slow one %v", event, slow.Err())
		}
		for range 10 {
			babbler.Press('1')
			rig.Pass(0)
		}
		fails(r, slow.Err(), plugin.CauseResourceUnavailable)
		other.Hangup(plugin.CauseNormalClearing)
	})
}

func TestLines(t *testing.T) {
	run(t, func(r *rig.Rig) {
		ctx, cancel := context.WithCancel(r.Context())
		want := plugin.Line{Number: rig.Line2, Name: "Kitchen", Endpoint: "aaln/2@mta1.example.net", State: plugin.LineIdle}
		if lines := rig.Must(r.Gateway.Lines(ctx)); len(lines) != 2 || lines[1] != want {
			r.Errorf("lines: %+v", lines)
		}
		for number, owned := range map[string]bool{"+555-0100": true, "4412": true, "4": false, "555010": false, "ann": false, "": false} {
			if r.Gateway.Owns(number) != owned {
				r.Errorf("Owns(%q) is not %v", number, owned)
			}
		}
		var states []plugin.LineState
		var watching sync.WaitGroup
		watching.Go(func() {
			for line := range r.Gateway.WatchLines(ctx) {
				if line.Number == rig.Line1 && line.State != plugin.LineUnknown {
					states = append(states, line.State)
				}
			}
		})
		phone := r.MTA.Line(1)
		for _, step := range []func(){func() {}, phone.Lift, phone.HangUp, r.BreakPlugin, phone.Lift} {
			step()
			rig.Pass(5 * time.Second)
		}
		cancel()
		if watching.Wait(); !slices.Equal(states, []plugin.LineState{"idle", "off-hook", "idle", "idle", "off-hook"}) {
			r.Errorf("saw %v", states)
		}
	})
}

func TestMessageWaitingOutlivesRestarts(t *testing.T) {
	run(t, func(r *rig.Rig) {
		lamp := func() bool { return r.MTA.Line(1).Status().Lamp }
		fails(r, r.Gateway.SetMessageWaiting(r.Context(), rig.London, true), plugin.CauseUnallocatedNumber)
		r.BreakPlugin()
		fails(r, r.Gateway.SetMessageWaiting(r.Context(), rig.Line1, true), plugin.ErrUnavailable)
		rig.Pass(5 * time.Second)
		rig.Equal(r, "the lamp", lamp, true)
		r.MTA.Restart()
		rig.Equal(r, "the lamp after the MTA's restart", lamp, true)
		fails(r, r.Gateway.SetMessageWaiting(r.Context(), rig.Line1, false), nil)
		rig.Equal(r, "the lamp", lamp, false)
	})
}

func TestAccountHidesItsPassword(t *testing.T) {
	if text := fmt.Sprintf("%v %+v", &plugin.Account{User: "ann", Password: "secret"}, plugin.Line{Account: &plugin.Account{Password: "secret"}}); strings.Contains(text, "secret") {
		t.Error(text)
	}
}

func TestShutdown(t *testing.T) {
	for name, hangsUp := range map[string]bool{"waits for calls to end": true, "releases those that do not": false} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *rig.Rig) {
				call := dial(r, rig.Line1)
				rig.Pass(0)
				r.MTA.Line(1).Lift()
				ctx, cancel := context.WithTimeout(r.Context(), time.Minute)
				defer cancel()
				result := make(chan error)
				go func() { result <- r.Gateway.Shutdown(ctx) }()
				rig.Pass(30 * time.Second)
				_, err := r.Gateway.Dial(ctx, plugin.Setup{To: rig.London})
				fails(r, err, plugin.CauseTemporaryFailure)
				fails(r, r.Gateway.Err(), plugin.ErrClosed)
				fails(r, call.Err(), nil)
				if hangsUp {
					r.MTA.Line(1).HangUp()
					fails(r, <-result, nil)
					fails(r, call.Err(), plugin.CauseNormalClearing)
				} else {
					fails(r, <-result, context.DeadlineExceeded)
					fails(r, call.Err(), plugin.CauseTemporaryFailure)
				}
				_, err = r.Gateway.Accept(r.Context())
				fails(r, err, plugin.ErrClosed)
			})
		})
	}
}
