package biwf

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/h248/cbc"
)

var bothControllers = fmt.Sprintf("controller = [%q, %q]\nkeep_alive = \"0s\"", firstAddr, secondAddr)

const idle = "M{O{MO=IN}}"

func TestRegistration(t *testing.T) {
	started(t, "", func(b *bench) {
		request, s := b.service(cbc.Restart, 2*time.Second)
		if s.Reason != h248.ReasonColdBoot || s.Version != 2 || s.Time == "" || b.messages[0].Version != 1 {
			b.Errorf("got %+v in version %d", s, b.messages[0].Version)
		}
		b.do("C=-{AV=ROOT{AT{}}}")
		b.fails(h248.CodeNotRegistered, "C=${A=$}")
		b.post("C=${A=$}") // which overtakes the reply
		b.answer(request, cbc.Service{Version: 2, Controller: "[127.0.0.1]"}.Command())
		if reply, ok := b.take(h248.Reply, time.Second); !ok || reply.Err() != nil {
			b.Errorf("got %v, %v", ok, reply.Err())
		}
	})
}

func TestRegistrationOutlastsRefusalAndSilence(t *testing.T) {
	started(t, "", func(b *bench) {
		request, _ := b.service(cbc.Restart, 2*time.Second)
		b.refuse(request, h248.CodeVersion)
		request, s := b.service(cbc.Restart, time.Second)
		if s.Version != 1 {
			b.Errorf("offered version %d", s.Version)
		}
		b.refuse(request, h248.CodeNotReady)
		b.quiet(time.Second)
		b.service(cbc.Restart, 2*time.Second)
		request, _ = b.service(cbc.Restart, 21*time.Second)
		b.answer(request, cbc.Service{}.Command())
		b.add(newContext, idle)
	})
}

func TestOnlyControllersAreObeyed(t *testing.T) {
	inService(t, "", func(b *bench) {
		for _, addr := range []string{"127.0.0.1:2999", secondAddr} {
			stranger := b.newScript(addr)
			stranger.post("C=${A=$}")
			if reply, ok := stranger.take(h248.Reply, time.Second); ok {
				b.Errorf("%s got %s", addr, show(reply))
			}
		}
		b.fails(h248.CodeNoWildcardMatch, "C=*{AV=*{AT{}}}")
		b.fails(h248.CodeUnauthorized, `C=-{SC=ROOT{SV{MT=HO,RE="903",MG=[127.0.0.2]:2946}}}`)
		b.quiet(time.Minute)
	})
}

func TestRedirection(t *testing.T) {
	started(t, "", func(b *bench) {
		next, requests, stranger := b.newScript("127.0.0.1:2947"), b.newScript("127.0.0.1:2948"), b.newScript(secondAddr)
		request, _ := b.service(cbc.Restart, 2*time.Second)
		b.answer(request, cbc.Service{Controller: "[127.0.0.2]:2946"}.Command())
		request, _ = b.service(cbc.Restart, 3*time.Second)
		stranger.quiet(0)
		b.answer(request, cbc.Service{Controller: "[127.0.0.1]:2947"}.Command())
		request, _ = next.service(cbc.Restart, time.Second)
		next.answer(request, cbc.Service{Port: 2948}.Command())
		if _, c := requests.next(6 * time.Second); c.Verb != h248.Notify {
			b.Errorf("got %+v", c)
		}
	})
}

func TestServiceChangeAddressInFull(t *testing.T) {
	for name, tc := range map[string]struct {
		settings, named string
		followed        bool
	}{
		"the same machine":            {"keep_alive = \"0s\"", "127.0.0.1:2948", true},
		"another that is in the list": {bothControllers, "127.0.0.2:2948", true},
		"another that is not":         {"keep_alive = \"0s\"", "127.0.0.2:2948", false},
	} {
		t.Run(name, func(t *testing.T) {
			started(t, tc.settings, func(b *bench) {
				used, unused := b.newScript(tc.named), b.script
				if !tc.followed {
					used, unused = unused, used
				}
				request, _ := b.service(cbc.Restart, 2*time.Second)
				b.answer(request, cbc.Service{Version: 2, Address: h248.MIDFrom(netip.MustParseAddrPort(tc.named))}.Command())
				time.Sleep(time.Second)
				call := b.prepare(newContext)
				call.script, used.lastID = used, b.lastID
				call.modify("SG{GB/EstBNC}")
				call.reports(cbc.Tunnelled)
				call.reports(cbc.Released, 6*time.Second) // which waits until the reply to the last has been taken
				unused.quiet(time.Second)
			})
		})
	}
}

func TestSeveralControllersAndHandOff(t *testing.T) {
	started(t, bothControllers, func(b *bench) {
		second := b.newScript(secondAddr)
		b.registers(cbc.Restart)
		second.registers(cbc.Restart)
		call := b.prepare(newContext)
		second.fails(h248.CodeUnknownContext, "C=%s{S=*}", call.context)
		second.fails(h248.CodeNoWildcardMatch, "C=*{S=*}")

		b.do(`C=-{SC=ROOT{SV{MT=HO,RE="903",MG=[127.0.0.2]:2946}}}`)
		if s := second.registers(cbc.HandOff); s.Reason != h248.ReasonMGCDirected {
			b.Errorf("got %+v", s)
		}
		call.script = second
		call.modify("SG{GB/EstBNC}")
		call.reports(cbc.Tunnelled)
		b.quiet(time.Second)
	})
}

func TestLostContact(t *testing.T) {
	started(t, "", func(b *bench) {
		b.registers(cbc.Restart)
		call := b.add(newContext, idle)
		probe, _ := b.next(6 * time.Second)
		b.refuse(probe, h248.CodeNotImplemented) // it is there, at least
		b.next(6 * time.Second)
		request, s := b.service(cbc.Reconnect, 21*time.Second)
		if b.answer(request, cbc.Service{}.Command()); s.Reason != h248.ReasonRestored {
			b.Errorf("got %+v", s)
		}
		call.modify(idle)
	})
}

func TestControllerThatKnowsNothing(t *testing.T) {
	started(t, "", func(b *bench) {
		b.registers(cbc.Restart)
		call := b.add(newContext, idle)
		probe, _ := b.next(6 * time.Second)
		b.refuse(probe, h248.CodeUnauthorizedSender)
		request, _ := b.service(cbc.Reconnect, time.Second)
		b.refuse(request, h248.CodeUnauthorizedSender)
		if s := b.registers(cbc.Restart); s.Reason != h248.ReasonWarmBoot {
			b.Errorf("got %+v", s)
		}
		b.holds(b.do("C=*{AV=*{AT{}}}"), string(call.ID))
		b.holds(b.do("C=*{W-S=*{AT{}}}"), "C=*{S=*}")
		b.fails(h248.CodeUnknownContext, "C=%s{S=*}", call.context)
	})
}

func TestControllersOwnService(t *testing.T) {
	inService(t, "", func(b *bench) {
		left := func(want int) {
			b.Helper()
			if b.do("C=-{AV=ROOT{AT{}}}"); b.engine.Stats().Terminations != want {
				b.Errorf("%d terminations, want %d", b.engine.Stats().Terminations, want)
			}
		}
		for services, want := range map[string]int{`MT=RS,RE="902"`: 1, `MT=RS,RE="901"`: 0, `MT=FO,RE="909"`: 0, `MT=GR,RE="909"`: 1} {
			b.add(newContext, idle)
			b.do("C=-{SC=ROOT{SV{%s}}}", services)
			left(want)
			b.ask("C=*{S=*}")
		}
		call := b.add(newContext, idle)
		b.do(`C=%s{SC=%s{SV{MT=FO,RE="905"}}}`, call.context, call.ID)
		b.holds(call.audit("M"), "SI=OS")
		b.do(`C=*{SC=*{SV{MT=RS,RE="902"}}}`)
		b.holds(call.audit("M"), "SI=IV")
		b.do(`C=-{SC=ROOT{SV{MT=GR,RE="909",DL=10}}}`)
		left(1)
		time.Sleep(11 * time.Second)
		left(0)
	})
}

func TestDrainAndStop(t *testing.T) {
	inService(t, "", func(b *bench) {
		b.gateway.Drain(true)
		b.registers(cbc.Drain)
		b.fails(h248.CodeUnavailable, "C=${A=$}")
		b.do("C=${EG,A=$}")
		b.gateway.Drain(false)
		b.registers(cbc.Restore)
		b.add(newContext, idle)
		go b.gateway.Close()
		if s := b.registers(cbc.Drain); s.Delay != 5*time.Second {
			b.Errorf("got %+v", s)
		}
		b.quiet(4 * time.Second)
		b.registers(cbc.Cancel)
		time.Sleep(time.Second)
	})
}

func TestCongestionAndEmergency(t *testing.T) {
	inService(t, "contexts = 11\nemergency_reserve = 1", func(b *bench) {
		root := &end{b.script, h248.NullContext, cbc.Termination{ID: h248.Root}}
		root.modify("E=9{chp/mgcon}")
		for i, want := range []int{0, 0, 0, 0, 0, 0, 0, 0, 50, 100} {
			if b.add(newContext, idle); want == 0 {
				b.quiet(time.Second)
			} else if got := root.reports(cbc.Congestion).Reduction; got != want {
				b.Errorf("with %d contexts the reduction is %d", i+1, got)
			}
		}
		b.fails(h248.CodeNoResources, "C=${A=$}")
		emergency := b.do("C=${EG,A=$}").Actions[0].Context
		b.holds(b.do("C=%s{CA{EG}}", emergency), "EG")
		b.add(emergency, idle)
		b.fails(h248.CodeNoContexts, "C=${EG,A=$}")
		b.do("C=*{S=*}")
		if got := root.reports(cbc.Congestion).Reduction; got != 0 {
			b.Errorf("with no context the reduction is %d", got)
		}
	})
}

// copies counts the gateway's messages that hold a transaction.
func (s *script) copies(of h248.Transaction) (n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, m := range s.messages {
		if m.Transactions[0].ID == of.ID {
			n++
		}
	}
	return n
}

func TestOldNewsIsNotRepeatedAfterNew(t *testing.T) {
	inService(t, "contexts = 1", func(b *bench) {
		b.gateway.Drain(true)
		lost, _ := b.service(cbc.Drain, time.Second)
		b.gateway.Drain(false)
		b.registers(cbc.Restore)
		if time.Sleep(5 * time.Second); b.copies(lost) != 1 {
			b.Error("the cancellation was repeated after the restoration")
		}

		root := &end{b.script, h248.NullContext, cbc.Termination{ID: h248.Root}}
		root.modify("E=9{chp/mgcon}")
		b.add(newContext, idle)
		full, _ := b.next(time.Second)
		b.do("C=*{S=*}")
		b.quiet(5 * time.Second)
		b.answer(full, h248.Command{Verb: h248.Notify, Termination: h248.Root})
		if got := root.reports(cbc.Congestion).Reduction; got != 0 {
			b.Errorf("with no context the reduction is %d", got)
		}
	})
}

func TestAControllerTakesOverFromOneThatIsOutOfContact(t *testing.T) {
	started(t, bothControllers, func(b *bench) {
		second := b.newScript(secondAddr)
		b.registers(cbc.Restart)
		second.registers(cbc.Restart)
		call := b.prepare(newContext)
		call.modify("SG{GB/EstBNC}") // whose Notify the first never answers
		time.Sleep(time.Minute)
		second.do("C=%s{S=%s}", call.context, call.ID)
	})
}
