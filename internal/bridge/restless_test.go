package bridge_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tandemgw/tandem/internal/ncs/mta"
	"github.com/tandemgw/tandem/internal/test/rig"
	"github.com/tandemgw/tandem/ncs"
)

// In each profile, subscribers act at random while the MTA restarts, loses connections and hears faxes, on a lossy link.
func TestRestlessSubscribersLeaveNothingStuck(t *testing.T) {
	settings := []string{"2:forward_no_answer=" + line3, "3:forward_busy=" + rig.Line1}
	for n := range 4 {
		for column := range strings.FieldsSeq("call_waiting three_way transfer return_call pickup_group metering") {
			settings = append(settings, fmt.Sprint(n+1, ":", column))
		}
	}
	for profile, dialect := range map[string]mta.Dialect{
		"packetcable": mta.PacketCable, "mgcp-1.0": mta.MGCP10, "mgcp-0.1": mta.MGCP01, "japanese": mta.Japanese, "european": mta.European,
	} {
		t.Run(profile, func(t *testing.T) {
			opts := speaking(dialect, profile, settings...)
			opts.MTA = func(c *mta.Config) { c.Dialect, c.Fax, c.Reconnect = dialect, true, true }
			opts.Settings = `
[services]
no_answer = "3s"
echo_test = "*43"
[emergency]
numbers   = ["5550103"]
call_back = "5s"
[[tariff]]
prefixes = ["555"]
burst    = 1
interval = "2s"
`
			rig.Run(t, opts, func(r *rig.Rig) {
				var mu sync.Mutex
				whim, loss := rand.New(rand.NewPCG(uint64(dialect), 1)), rand.New(rand.NewPCG(uint64(dialect), 2))
				mend := cutOff(r, func(netip.AddrPort, string) bool {
					mu.Lock()
					defer mu.Unlock()
					return loss.IntN(5) == 0
				})
				for range 1000 {
					fidget(r, whim)
				}
				mend()
				hangUp(r.MTA.Line(1), r.MTA.Line(2), r.MTA.Line(3), r.MTA.Line(4))
				rig.Pass(5 * time.Minute)
				callsAre(r)
				for n := range 4 {
					if phone := lift(r.MTA.Line(n + 1)); !invitesDialling(phone) {
						r.Errorf("line %d has no dial tone: %+v", n+1, phone.Status())
					}
				}
			})
		})
	}
}

func invitesDialling(phone *mta.Line) bool {
	signal := phone.Status().Signal
	return signal == ncs.DialTone || signal == "dt" || signal == "sdt"
}

func fidget(r *rig.Rig, whim *rand.Rand) {
	keys := []string{"5550100#", "5550101#", "5550102#", "5550103#", "*8#", "*43", "*69", "*70"}
	switch phone, n := r.MTA.Line(1+whim.IntN(4)), whim.IntN(100); {
	case invitesDialling(phone) && n < 85:
		phone.Dial(keys[whim.IntN(len(keys))])
	case n < 45:
		phone.Lift()
	case n < 75:
		phone.Flash()
	case n < 93:
		phone.HangUp()
	case n < 95:
		phone.DeleteConnections()
	case n < 99:
		phone.Detect(ncs.Event{Package: ncs.PackageFax, Name: ncs.T38Fax, Args: []string{"start"}})
	default:
		r.MTA.Restart()
	}
	rig.Pass(time.Duration(whim.IntN(4)) * 150 * time.Millisecond)
}
