package bridge_test

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/bicc/exchange"
	"github.com/tandemgw/tandem/internal/bicc/m3ua"
	"github.com/tandemgw/tandem/internal/test/rig"
	"github.com/tandemgw/tandem/internal/trace"
	"github.com/tandemgw/tandem/ncs"
)

// londonAt is a node's trunk for +44, to an exchange of its own.
func londonAt(d *district, port uint16) (*exchange.Exchange, string) {
	x := d.NewExchange(port, exchange.Config{OPC: m3ua.PointCode(port), FirstCIC: 1, LastCIC: 30})
	return x, fmt.Sprintf(`trunk = [{name = "london", transport = "tcp", connect = "127.0.0.1:%d", opc = 100, dpc = %[1]d, cics = "1-30", prefixes = ["44"]}]`+"\n", port)
}

func reaches(d *district, x *exchange.Exchange, within time.Duration) *exchange.Call {
	d.Helper()
	ctx, cancel := context.WithTimeout(d.Context(), within)
	defer cancel()
	call, err := x.Accept(ctx)
	if err != nil {
		d.Fatal("the call has not reached the exchange")
	}
	return call
}

func TestClusterTrunkOnAnotherNodeIsTheFailOver(t *testing.T) {
	inDistrict(t, 1, nil, func(d *district) {
		first, onB := londonAt(d, 2905)
		second, onC := londonAt(d, 2906)
		a, b, c := d.three("", onB, onC)
		if !a.Gateway.Owns(rig.London) {
			d.Error("a host would keep the number for itself")
		}
		s := d.of(a)[0]
		dial(lift(s.Line), "*67", rig.London+"#")
		call := reaches(d, first, time.Second)
		if status := call.Status(); status.From != s.number || !b.Bridge().Calls()[0].Private {
			d.Errorf("the exchange has %+v", status)
		}
		call.Release(bicc.CauseValue(34))
		reaches(d, second, time.Second).Release(bicc.CauseValue(34))
		plays(d.Rig, s.Line, ncs.ReorderTone)
		d.Proxy.Never("INVITE", time.Second)
		hangUp(s.Line)

		// A node tries its own first, and a trunk's calls reach the lines of any node.
		d.via(c).Call(rig.London, rig.SDP("0"))
		reaches(d, second, time.Second).Release(bicc.CauseValue(17))
		in := rig.Must(first.Dial(rig.London, s.number))
		plays(d.Rig, s.Line, ncs.Ringing)
		in.Release(bicc.CauseNormalClearing)
		plays(d.Rig, s.Line, "")

		// A call from one of the two does not go back by the other.
		rig.Must(first.Dial(s.number, rig.London))
		d.via(b).Called("INVITE").Respond(404, "")

		b.Kill() // and it is not yet known to be dead
		dial(lift(s.Line), rig.London+"#")
		reaches(d, second, 3*time.Second).Answer()
		rig.Pass(time.Second)
		d.talk(s)
	})
}

func TestClusterEmergencyCallLeavesByAnotherNodeWithoutNATS(t *testing.T) {
	inDistrict(t, 1, []string{"location=2025550000"}, func(d *district) {
		x, onB := londonAt(d, 2905)
		const routes = `emergency.routes = ["london", "host"]` + "\n"
		a := d.Add(routes)
		rig.Pass(2 * time.Second)
		if !alarms(a, "no node has the emergency route london") {
			d.Error("a route that is nowhere raises no alarm")
		}
		b := d.Add(onB + routes)
		rig.Pass(5 * time.Second)
		d.Storage.Down(true)
		a.Stop()
		a.Start()
		done(d.Rig, b.Bridge().Drain(true))
		rig.Pass(5 * time.Second)

		s := d.of(a)[0]
		dial(lift(s.Line), "*67911")
		call := reaches(d, x, time.Second)
		passed := b.Bridge().Calls()[0]
		messages, _ := b.Bridge().CallTrace(passed.ID)
		located := slices.ContainsFunc(messages, func(m trace.Record) bool { return bytes.Contains(m.Data, []byte{0x02, 0x52, 0x55, 0x00, 0x00}) }) // in BCD
		if status := call.Status(); status.From != s.number || passed.Private || !passed.Emergency || !located || alarms(a, "emergency") {
			d.Errorf("the exchange has %+v, with its location %v, from %+v", status, located, passed)
		}
		call.Release(bicc.CauseValue(17))
		d.via(a).Called("INVITE").Request.Has("Priority: emergency", "!Tandem-Pass")
	})
}

func TestClusterSaysWhenTwoNodesHaveOneTrunk(t *testing.T) {
	inDistrict(t, 1, nil, func(d *district) {
		_, trunk := londonAt(d, 2905)
		a, _, c := d.three(trunk, trunk, strings.Replace(trunk, "1-30", "31-60", 1))
		if d.wantAlarm(a, "trunk london has the same CICs as trunk london of node b"); alarms(c, "same CICs") {
			d.Error("other CICs raise the alarm too")
		}
	})
}
