package bridge_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/tandemgw/tandem/internal/ncs/mta"
	"github.com/tandemgw/tandem/internal/test/rig"
	"github.com/tandemgw/tandem/ncs"
)

// spoil loses a fifth of the NCS datagrams, doubles a tenth, and delays a tenth past those that follow.
func spoil(r *rig.Rig, seed uint64) (mend func()) {
	var mu sync.Mutex
	random := rand.New(rand.NewPCG(seed, 1))
	r.Net.Filter(func(from, to netip.AddrPort, data []byte) bool {
		if from != rig.AgentAddr && to != rig.AgentAddr {
			return true
		}
		mu.Lock()
		defer mu.Unlock()
		fate := random.IntN(10)
		if fate == 2 || fate == 3 {
			r.Net.DeliverLate(from, to, data, time.Duration(random.IntN(1500))*time.Millisecond)
		}
		return fate >= 3
	})
	return func() { r.Net.Filter(nil) }
}

func TestThousandCallsOnALossyNetwork(t *testing.T) {
	const calls = 250
	for seed := range seeds(4) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			opts := subscribe()
			opts.NoSIP, opts.NCS = true, fmt.Sprintf(", quarantine = %q", []string{"step", "loop"}[seed%2])
			rig.Run(t, opts, func(r *rig.Rig) {
				mend, random, answered := spoil(r, seed), rand.New(rand.NewPCG(seed, 0)), 0
				soon := func(phone *mta.Line, signal ncs.EventName) bool {
					for i := 0; i < 100 && phone.Status().Signal != signal; i++ {
						rig.Pass(250 * time.Millisecond)
					}
					return phone.Status().Signal == signal
				}
				for range calls {
					order := random.Perm(4)
					caller, callee := r.MTA.Line(order[0]+1), r.MTA.Line(order[1]+1)
					caller.Lift()
					soon(caller, ncs.DialTone)
					caller.Dial(fmt.Sprint(5550100+order[1], "#"))
					if soon(callee, ncs.Ringing) && soon(caller, ncs.RingbackTone) {
						if callee.Lift(); soon(caller, "") && len(r.Bridge().Calls()) == 1 {
							answered++
						}
					}
					hangUp(r.MTA.Line(order[random.IntN(2)] + 1))
					hangUp(caller, callee)
					rig.Pass(8 * time.Second)
				}
				mend()
				if r.Logf("%d of %d calls were answered", answered, calls); answered < calls*9/10 || r.MTA.Stats().RunTwice > 0 {
					r.Errorf("the MTA has %+v", r.MTA.Stats())
				}
				everyLineWorks(r)
			})
		})
	}
}

func everyLineWorks(r *rig.Rig) {
	r.Helper()
	rig.Pass(3 * time.Minute)
	r.CheckIdle()
	for n := range 4 {
		caller := r.Pickup(n+1, fmt.Sprint(5550100+(n+1)%4))
		plays(r, caller, ncs.RingbackTone)
		hangUp(caller)
	}
}

// Four subscribers with every service do anything at any moment.
func TestServicesAtAnyMoment(t *testing.T) {
	var all []string
	for n := range 4 {
		for _, service := range []string{"call_waiting", "three_way", "transfer", "pickup_group=1", "return_call", "metering", fmt.Sprint("forward_no_answer=", 5550100+(n+1)%4)} {
			all = append(all, fmt.Sprint(n+1, ":", service))
		}
	}
	for seed := range seeds(6) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			opts := subscribe(all...)
			opts.NoSIP, opts.Settings = true, "[services]\nno_answer = \"4s\"\n[[tariff]]\nprefixes = [\"\"]\nburst = 1\ninterval = \"5s\"\n"
			rig.Run(t, opts, func(r *rig.Rig) {
				random, mend := rand.New(rand.NewPCG(seed, 0)), func() {}
				if seed%2 == 1 {
					mend = spoil(r, seed)
				}
				for range 4000 {
					phone := r.MTA.Line(random.IntN(4) + 1)
					switch s, choice := phone.Status(), random.IntN(10); {
					case !s.OffHook && (s.Signal != "" && choice < 7 || choice < 3):
						phone.Lift()
					case s.Signal == ncs.DialTone && choice > 0:
						phone.Dial([]string{"5550100", "5550101", "5550102", "5550103", "*8", "*69"}[random.IntN(6)] + "#")
					case choice < 2:
						phone.HangUp()
					case choice < 6:
						phone.Flash()
					}
					rig.Pass([]time.Duration{0, 0, 100 * time.Millisecond, time.Second}[random.IntN(4)])
				}
				mend()
				hangUp(r.MTA.Line(1), r.MTA.Line(2), r.MTA.Line(3), r.MTA.Line(4))
				if seed%2 == 0 && (!r.Logs("call transferred") || !r.Logs("call picked up")) {
					r.Error("no call was transferred, or none picked up")
				}
				everyLineWorks(r)
			})
		})
	}
}
