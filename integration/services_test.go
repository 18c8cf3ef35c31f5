package integration

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/ncs"
)

// An office is a subscriber with every service, and three other parties on the three networks. Each speaks at its own pitch.
type office struct {
	*testing.T
	*lab.Lab
	desk, kitchen *lab.Line
	sip, london   lab.Phone
	pitch         map[lab.Phone]float64
}

// inEachOffice runs a test with the trunk's media in the relay, and with it on a gateway.
func inEachOffice(t *testing.T, test func(*testing.T, *office)) {
	t.Parallel()
	t.Run("relay", func(t *testing.T) { test(t, newOffice(t, false)) })
	t.Run("gateway", func(t *testing.T) { test(t, newOffice(t, true)) })
}

func newOffice(t *testing.T, onGateways bool) *office {
	t.Parallel()
	l := newLab(t)
	l.CSV = strings.NewReplacer(
		"name\n", "name,pickup_group,call_waiting,three_way,transfer,forwarding,return_call\n",
		"Front desk\n", "Front desk,1,yes,yes,yes,yes,yes\n", "Kitchen\n", "Kitchen,1\n",
	).Replace(l.CSV)
	l.Settings += "[services]\nno_answer = \"1s\"\necho_test = \"*43\"\n[emergency]\nroutes = [\"london\"]\n"
	o := &office{T: t, Lab: l, desk: l.Lines[0], kitchen: l.Lines[1], london: l.Trunks[0]}
	if onGateways {
		o.sip = fleetIn(t, l, "udp", "text", false).sip
	} else {
		o.sip = must(l.NewSIPPhone())
		serve(t, l)
	}
	o.pitch = map[lab.Phone]float64{o.desk: 500, o.kitchen: 800, o.sip: 1100, o.london: 1900}
	return o
}

func (o *office) do(err error) {
	o.Helper()
	check(o.T, err)
}

// together waits until the parties of each group hear each other, and nobody of another group.
func (o *office) together(groups ...[]lab.Phone) {
	o.Helper()
	group := map[lab.Phone]int{}
	for i, members := range groups {
		for _, p := range members {
			group[p] = i
			p.Say(o.pitch[p])
		}
	}
	// One listener at a time: on a loaded machine each has gaps of its own.
	for listener := range group {
		looks, wrong := 0, map[string]int{}
		err := lab.Await(o.Context(), listener.Name()+" to hear the right parties", func() bool {
			looks++
			right := true
			for speaker := range group {
				if want := listener != speaker && group[listener] == group[speaker]; listener.Hears(o.pitch[speaker]) != want {
					right = false
					wrong[fmt.Sprintf("hears %s: %v", speaker.Name(), !want)]++
				}
			}
			return right
		})
		if err != nil {
			o.Fatalf("%v: in %d looks, %v", err, looks, wrong)
		}
	}
}

func of(phones ...lab.Phone) []lab.Phone { return phones }

// set dials a star code on the desk, with its number if it takes one.
func (o *office) set(keys string) {
	o.Helper()
	o.do(o.desk.Dial(o.Context(), keys))
	o.do(o.desk.Await(o.Context(), ncs.StutterTone))
	o.do(o.desk.HangUp(o.Context()))
	o.do(o.AwaitIdle(o.Context()))
}

// answers has a party take a call that has been placed.
func (o *office) answers(p lab.Phone) {
	o.Helper()
	o.do(p.Ring(o.Context()))
	o.do(p.Answer(o.Context()))
}

func TestCallWaitingIsHeard(t *testing.T) {
	inEachOffice(t, func(t *testing.T, o *office) {
		o.do(lab.Connect(t.Context(), o.sip, o.desk))
		o.do(o.london.Dial(t.Context(), o.desk.Number()))
		o.do(o.desk.Await(t.Context(), ncs.WaitingTone1))
		o.together(of(o.desk, o.sip), of(o.london))
		o.desk.Flash()
		o.together(of(o.desk, o.london), of(o.sip))
		o.desk.Flash()
		o.together(of(o.desk, o.sip), of(o.london))
		o.do(o.desk.HangUp(t.Context()))
		o.answers(o.desk) // the held call rings back
		o.together(of(o.desk, o.london))
	})
}

func TestThreeWayAndTransferAreHeard(t *testing.T) {
	inEachOffice(t, func(t *testing.T, o *office) {
		o.do(lab.Connect(t.Context(), o.london, o.desk))
		o.desk.Flash()
		o.do(lab.Connect(t.Context(), o.desk, o.sip))
		o.together(of(o.desk, o.sip), of(o.london))
		o.desk.Flash()
		o.together(of(o.desk, o.sip, o.london))
		o.desk.Flash()
		o.together(of(o.desk, o.london), of(o.sip))

		o.desk.Flash()
		o.do(lab.Connect(t.Context(), o.desk, o.kitchen))
		o.desk.Flash()
		o.together(of(o.desk, o.kitchen, o.london))
		o.do(o.desk.HangUp(t.Context()))
		o.together(of(o.kitchen, o.london), of(o.desk))
		o.do(lab.Part(t.Context(), o.london, o.kitchen))
		o.do(o.AwaitIdle(t.Context()))
	})
}

func TestThirdPartyOutlastsTheFirst(t *testing.T) {
	inEachOffice(t, func(t *testing.T, o *office) {
		o.do(lab.Connect(t.Context(), o.desk, o.kitchen))
		o.desk.Flash()
		o.do(o.desk.Dial(t.Context(), o.london.Number()))
		o.do(o.london.Ring(t.Context()))
		o.do(o.desk.Await(t.Context(), ncs.RingbackTone))
		o.desk.Flash() // before the answer
		o.together(of(o.desk, o.kitchen))
		o.do(o.london.Answer(t.Context()))
		o.together(of(o.desk, o.kitchen, o.london))
		o.do(o.kitchen.HangUp(t.Context()))
		o.together(of(o.desk, o.london), of(o.kitchen))
	})
}

func TestForwardedCallsAreHeard(t *testing.T) {
	inEachOffice(t, func(t *testing.T, o *office) {
		o.set("*92" + o.kitchen.Number())
		for _, target := range of(o.kitchen, o.london) {
			o.do(o.sip.Dial(t.Context(), o.desk.Number()))
			o.answers(target)
			await(t, "the answer", o.sip.Answered)
			o.together(of(o.sip, target), of(o.desk))
			o.do(lab.Part(t.Context(), o.sip, target))
			o.set("*72" + o.london.Number())
		}
	})
}

func TestPickupAndReturnCallAreHeard(t *testing.T) {
	inEachOffice(t, func(t *testing.T, o *office) {
		o.do(o.london.Dial(t.Context(), o.desk.Number()))
		o.do(o.desk.Ring(t.Context()))
		o.do(o.kitchen.Dial(t.Context(), "*8"))
		o.together(of(o.kitchen, o.london), of(o.desk))
		o.do(lab.Part(t.Context(), o.kitchen, o.london))
		o.do(o.desk.Dial(t.Context(), "*69"))
		o.answers(o.london)
		o.together(of(o.desk, o.london))
	})
}

func TestEmergencyCallAndEchoAreHeard(t *testing.T) {
	inEachOffice(t, func(t *testing.T, o *office) {
		o.do(o.kitchen.Dial(t.Context(), "112"))
		o.answers(o.london)
		o.do(o.desk.Dial(t.Context(), "*43"))
		o.together(of(o.kitchen, o.london))
		o.desk.Say(o.pitch[o.desk])
		await(t, "the echo", func() bool { return o.desk.Hears(o.pitch[o.desk]) })
		o.do(o.desk.HangUp(t.Context()))
		o.do(lab.Part(t.Context(), o.kitchen, o.london))
		awaitRecords(t, o.Lab, 2)
		for filter, caller := range map[string]*lab.Line{"true": o.kitchen, "false": o.desk} {
			if records := must(lab.Get[[]bridge.Call](t.Context(), o.Lab, "/api/v1/records?emergency="+filter)); len(records) != 1 || records[0].From != caller.Number() {
				t.Errorf("emergency=%s gave %+v", filter, records)
			}
		}
	})
}
