//go:build interop

package integration

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tandemgw/tandem/internal/ncs/mta"
	"github.com/tandemgw/tandem/internal/test/rig"
	"github.com/tandemgw/tandem/internal/trace"
	"github.com/tandemgw/tandem/ncs"
)

const subscribers = `number,endpoint,address,name,digits,call_waiting,three_way,transfer,forwarding,metering,pickup_group
5550100,aaln/1@mta1.example.net,127.0.0.3,Front desk,signal,yes,yes,yes,yes,yes,1
5550101,aaln/2@mta1.example.net,127.0.0.3,"Zoë ""Z"", Großmann",events,,,,,,1
5550102,aaln/3@mta1.example.net,127.0.0.3,Stores
`

// everyService takes the lines through all that makes the agent speak.
func everyService(r *rig.Rig) {
	desk, kitchen, stores := r.MTA.Line(1), r.MTA.Line(2), r.MTA.Line(3)
	do := func(steps ...func()) {
		for _, step := range steps {
			step()
			rig.Pass(time.Second)
		}
	}
	dial := func(l *mta.Line, keys string) func() { return func() { l.Dial(keys) } }
	detect := func(e ncs.Event) func() { return func() { desk.Detect(e) } }

	do(r.MTA.Restart, func() { _ = r.Gateway.SetMessageWaiting(r.Context(), rig.Line1, true) })
	// Call waiting, and the held call that rings back.
	do(kitchen.Lift, dial(kitchen, rig.Line1+"#"), desk.Lift, stores.Lift, dial(stores, "*67"), dial(stores, rig.Line1+"#"))
	do(desk.Flash, desk.HangUp, stores.HangUp, desk.Lift)
	// Three-way and transfer.
	do(desk.Flash, dial(desk, "5550102#"), stores.Lift, desk.Flash, desk.HangUp, kitchen.HangUp, stores.HangUp)
	// Forwarding to a busy line, and pickup.
	do(desk.Lift, dial(desk, "*72"), dial(desk, "5550102#"), desk.HangUp, stores.Lift, kitchen.Lift, dial(kitchen, rig.Line1+"#"))
	do(kitchen.HangUp, stores.HangUp, desk.Lift, dial(desk, "*73"), desk.HangUp)
	do(stores.Lift, dial(stores, rig.Line1+"#"), kitchen.Lift, dial(kitchen, "*8#"), kitchen.HangUp, stores.HangUp)
	// A metered call with keys and a modem, and then the howler.
	do(desk.Lift, dial(desk, rig.London+"#"))
	call := r.Incoming(0)
	do(call.Answer, func() { call.Press('7') }, dial(desk, "1"), detect(ncs.Event{Name: ncs.ModemTone}), func() { call.Release(16) })
	rig.Pass(2 * time.Minute)
	// A fax, and an emergency call that loses its connection.
	do(desk.HangUp, desk.Lift, dial(desk, rig.Line2+"#"), kitchen.Lift)
	do(detect(ncs.Event{Package: ncs.PackageFax, Name: ncs.T38Fax, Args: []string{"start"}}), desk.HangUp, kitchen.HangUp)
	do(desk.Lift, dial(desk, "112"))
	do(r.Incoming(0).Answer, desk.DeleteConnections, desk.HangUp)
}

// It is not parallel, since a rig counts the goroutines of the whole process.
func TestInteropTsharkReadsEveryProfile(t *testing.T) {
	need(t, "tshark", "tshark")
	for profile, tc := range map[string]struct {
		dialect mta.Dialect
		version string
		signals []string
	}{
		"packetcable": {mta.PacketCable, "MGCP 1.0 NCS 1.0", []string{"sl", "rg, ci(", `"Zoe ""Z"", Grossmann"`, "wt1", "P,", "bz", "ot", "vmwi(+)", "AM/mpb", "AM/em(-)"}},
		"mgcp-1.0":    {mta.MGCP10, "MGCP 1.0", []string{"L/sl", "L/rg, L/ci(", "L/wt", "G/rt", "D/7", "L/ot"}},
		"mgcp-0.1":    {mta.MGCP01, "MGCP 0.1", []string{"L/sl", "L/rg, L/ci(", "L/wt", "G/rt", "D/7", "L/ot"}},
		"japanese":    {mta.Japanese, "MGCP 1.0 NCS 1.0", []string{"J/sdt", "J/ir", "J/iit", "J/as2", "J/ds2", "J/how2"}},
		"european":    {mta.European, "MGCP 1.0 NCS 1.0", []string{"E/cr(0)", "E/ss(lt=rp)", "E/ps(lt=lo)", "AM/mpb"}},
	} {
		t.Run(profile, func(t *testing.T) {
			var mu sync.Mutex
			var messages [][]byte
			rig.Run(t, rig.Options{
				Lines: subscribers, NCS: fmt.Sprintf(", profile = %q", profile),
				Settings: "[emergency]\nroutes = [\"london\"]\n[[tariff]]\nprefixes = [\"44\"]\nburst = 2\ninterval = \"10s\"\n",
				MTA:      func(c *mta.Config) { c.Dialect, c.Fax = tc.dialect, true },
			}, func(r *rig.Rig) {
				r.Net.Filter(func(from, _ netip.AddrPort, data []byte) bool {
					mu.Lock()
					defer mu.Unlock()
					if from == rig.AgentAddr {
						messages = append(messages, slices.Clone(data))
					}
					return true
				})
				everyService(r)
			})
			for _, fault := range faults(t, trace.NCS, messages) {
				t.Error("tshark: ", fault)
			}
			var verbs, signals []string
			fields := strings.Fields("-e mgcp.req.verb -e mgcp.version -e mgcp.param.invalid -e mgcp.param.signalreq")
			for i, row := range dissect(t, messages, envelopes[trace.NCS], fields...) {
				f := strings.Split(row, "|")
				if f[0] != "" && f[1] != tc.version || f[2] != "" {
					t.Errorf("tshark read %s in %q", row, messages[i])
				}
				verbs, signals = append(verbs, f[0]), append(signals, f[3])
			}
			read := strings.Join(slices.Concat(verbs, signals), "\n")
			for _, want := range append(tc.signals, "AUEP", "RQNT", "CRCX", "MDCX", "DLCX") {
				if !strings.Contains(read, want) {
					slices.Sort(signals)
					t.Errorf("tshark did not read %s, but %q", want, slices.Compact(signals))
				}
			}
		})
	}
}
