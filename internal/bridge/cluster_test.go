package bridge_test

import (
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tandemgw/tandem/internal/cluster"
	"github.com/tandemgw/tandem/internal/test/rig"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/plugin"
)

func TestClusterSharesItsLinesAndTheyCallEachOther(t *testing.T) {
	inDistrict(t, 1, nil, func(d *district) {
		a, b, c := d.three()
		d.allWork()
		for _, n := range []*rig.Node{a, b, c} {
			if d.of(n); len(n.Bridge().Status().Alarms) > 0 {
				d.Errorf("node %s has the alarms %q", n.Name, n.Bridge().Status().Alarms)
			}
		}
		d.hasEachRecordOnce()
		d.isSettled()
	})
}

func TestClusterRegistersALineFromItsOwnerOnly(t *testing.T) {
	inDistrict(t, 1, []string{"sip_password=secret"}, func(d *district) {
		bound := map[string][]string{} // the contacts of each address of record
		registrar := func(lasting time.Duration) {
			for until := time.Now().Add(lasting); time.Now().Before(until); {
				m := d.Proxy.Take(time.Second, func(m *rig.Message) bool { return m.Is("REGISTER") })
				if m == nil {
					continue
				}
				aor, contact := m.Header("To")[len("<sip:"):][:len(rig.Line1)], m.Header("Contact")
				if bound[aor] = slices.DeleteFunc(bound[aor], func(c string) bool { return c == contact }); m.Header("Expires") != "0" {
					bound[aor] = append(bound[aor], contact)
				}
				from := netip.MustParseAddrPort(strings.TrimSuffix(contact[strings.Index(contact, "@")+1:], ">"))
				(&rig.Dialog{Peer: d.via(d.Nodes[from.Addr().As4()[3]-1]), CallID: m.Header("Call-ID"), Local: m.Header("To") + ";tag=1"}).Reply(m, 200, "")
			}
			for _, s := range d.phones {
				if want := fmt.Sprintf("<sip:%s@%s>", s.number, d.agentOf(s).SIP()); !slices.Equal(bound[s.number], []string{want}) {
					d.Fatalf("line %s is registered at %q, and not at %s", s.number, bound[s.number], want)
				}
			}
		}
		a := d.Add("")
		registrar(10 * time.Second)
		d.Add("")
		registrar(10 * time.Second)
		done(d.Rig, a.Bridge().Drain(true))
		registrar(10 * time.Second)
	})
}

func TestClusterRedirectsAnMTAThatCallsTheWrongNode(t *testing.T) {
	inDistrict(t, 1, nil, func(d *district) {
		a, b, _ := d.three()
		s, redirected := d.of(b)[0], 0
		d.lose(func(from, _ netip.AddrPort, data []byte) bool {
			if from == a.NCS() && bytes.HasPrefix(data, []byte("521 ")) && bytes.Contains(data, []byte("N: "+b.Entity())) {
				redirected++
			}
			return false
		})
		s.mta.Restart()
		if rig.Pass(time.Second); redirected != 1 {
			d.Fatalf("the RSIP has had %d 521s", redirected)
		}
		d.isSettled()

		// Somebody points the line at a, and the telephone is lifted.
		stranger := d.NewPeer(netip.MustParseAddrPort("127.0.0.9:2000"))
		addr := netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 1, byte(1 + s.index/2)}), 2427)
		stranger.Write(addr, fmt.Sprintf("RQNT 1 aaln/1@mta%d.example.net MGCP 1.0 NCS 1.0\r\nN: %s\r\nX: 1\r\nR: hd\r\n", s.index/2, a.Entity()))
		rig.Equal(d.Rig, "the line's agent", func() *rig.Node { return d.agentOf(s) }, a)
		plays(d.Rig, lift(s.Line), ncs.DialTone)
		rig.Equal(d.Rig, "the line at its owner", func() plugin.LineState { return viewOf(b, s).State }, plugin.LineOffHook)
		dial(s.Line, "911")
		d.via(b).Called("INVITE").Respond(486, "")
		hangUp(s.Line)
		d.isSettled()
	})
}

func TestClusterRedirectionThatCrossesTheOwnersDialToneDoesNotEndIt(t *testing.T) {
	inDistrict(t, 1, nil, func(d *district) {
		_, b, _ := d.three()
		s := d.of(b)[0]
		lift(s.Line)
		addr := netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 1, byte(1 + s.index/2)}), 2427)
		old := d.NewPeer(netip.MustParseAddrPort("127.0.0.9:2000"))
		for i, signal := range []string{"", "dl(to=200)"} { // a tone that plays already would only go on
			old.Write(addr, fmt.Sprintf("RQNT %d aaln/1@mta%d.example.net MGCP 1.0 NCS 1.0\r\nN: %s\r\nX: 1\r\nR: hu, oc\r\nS: %s\r\n", 1+i, s.index/2, b.Entity(), signal))
			old.Want("200")
		}
		rig.Pass(2 * time.Second)
		plays(d.Rig, s.Line, ncs.DialTone)
		rig.Pass(40 * time.Second) // its own still ends
		plays(d.Rig, s.Line, ncs.ReorderTone)
	})
}

func TestClusterPassesACallWithItsIdentityAndPrivacy(t *testing.T) {
	inDistrict(t, 1, nil, func(d *district) {
		a, b, _ := d.three()
		from, to := d.of(a)[0], d.of(b)[0]
		shows := func() string { return to.Status().CallerNumber + " " + to.Status().CallerName }

		call := d.via(a).Call(to.number, rig.SDP("0"), "Alert-Info: <Bellcore-dr2>")
		call.Want("180")
		plays(d.Rig, to.Line, "r2")
		rig.Equal(d.Rig, "the display", shows, "2025550177 Ann")
		lift(to.Line)
		call.Want("200")
		call.Send("ACK", "").Bye()
		hangUp(to.Line)

		dial(lift(from.Line), "*67", to.number+"#")
		rig.Equal(d.Rig, "the display", shows, "P P")
		hangUp(from.Line)
		if r := b.Records()[0]; r.From != from.number || !r.Private || r.In != "node a" || a.Records()[0].Out != "node b" {
			d.Errorf("the owner's record is %+v", r)
		}

		lift(to.Line)
		d.via(a).Call(to.number, rig.SDP("0")).Want("486").Has("cause=17")
		hangUp(to.Line)
	})
}

func TestClusterLetsNoStrangerInWithoutAPass(t *testing.T) {
	inDistrict(t, 1, nil, func(d *district) {
		a, b, c := d.three()
		to, pass := d.of(b)[0], ""
		d.lose(func(_, _ netip.AddrPort, data []byte) bool {
			if _, rest, found := strings.Cut(string(data), "Tandem-Pass: "); found && pass == "" {
				pass, _, _ = strings.Cut(rest, "\r\n")
			}
			return false
		})
		d.connect(d.of(a)[0], to)
		hangUp(d.of(a)[0].Line, to.Line)

		// Even a node's own address counts for nothing.
		neighbour := d.NewPeer(netip.AddrPortFrom(a.Addr, 5999))
		try := func(n *rig.Node, number, header, status string) *rig.Dialog {
			d.Helper()
			neighbour.Server = n.SIP()
			call := neighbour.Call(number, rig.SDP("0"), header)
			call.Want(status)
			return call
		}
		try(b, to.number, "Subject: no pass", "403")
		try(b, to.number, "Tandem-Pass: "+pass[:len(pass)-4]+"AAAA", "403")
		try(c, to.number, "Tandem-Pass: "+pass, "403")
		// One that has been overheard makes only the call that it was for.
		call := try(b, d.of(b)[1].number, "Tandem-Pass: "+pass, "180")
		plays(d.Rig, to.Line, ncs.Ringing)
		call.Send("CANCEL", "").Want("487")
	})
}

func TestClusterEndsAForwardingLoopBetweenNodes(t *testing.T) {
	inDistrict(t, 1, nil, func(d *district) {
		a, b, c := d.three()
		ring := []*subscriber{d.of(a)[0], d.of(b)[0], d.of(c)[0]}
		for i, s := range ring {
			dial(lift(s.Line), "*72", ring[(i+1)%len(ring)].number+"#")
			hangUp(s.Line)
		}
		d.via(b).Call(ring[0].number, rig.SDP("0")).Want("483")
		if n := len(a.Records()) + len(b.Records()) + len(c.Records()); n > 8 {
			d.Errorf("the call has left %d records", n)
		}
	})
}

func TestClusterTakesADeadNodesLines(t *testing.T) {
	inDistrict(t, 1, nil, func(d *district) {
		a, b, c := d.three()
		victim := d.agentOf(d.phones[0]) // whose address was learnt
		others := slices.DeleteFunc([]*rig.Node{a, b, c}, func(n *rig.Node) bool { return n == victim })
		forwarded, talking, target := d.phones[0], d.of(victim)[1], d.of(others[0])[0]
		dial(lift(forwarded.Line), "*72", target.number+"#")
		hangUp(forwarded.Line)
		done(d.Rig, victim.Gateway.SetMessageWaiting(d.Context(), forwarded.number, true))
		call := d.via(victim).Call(talking.number, rig.SDP("0"))
		lift(talking.Line)
		call.Want("200")
		call.Send("ACK", "")
		bystanders := d.of(others[1])[:2]
		d.connect(bystanders[0], bystanders[1])

		victim.Kill()
		rig.Pass(2 * time.Second)
		forwarded.Lift() // its Notify goes to the dead
		rig.Pass(4 * time.Second)
		d.hasOneAgent()
		plays(d.Rig, forwarded.Line, ncs.StutterTone)
		plays(d.Rig, talking.Line, ncs.DialTone)
		rig.Equal(d.Rig, "the dead node's connections", func() int { return talking.Status().Connections }, 0)
		d.talk(bystanders...)
		d.wantAlarm(others[0], "node "+victim.Name+" is dead")
		hangUp(forwarded.Line, talking.Line, bystanders[0].Line, bystanders[1].Line)
		d.isSettled()

		call = d.via(others[1]).Call(forwarded.number, rig.SDP("0"))
		plays(d.Rig, target.Line, ncs.Ringing)
		call.Send("CANCEL", "").Want("487")

		victim.Start()
		d.hasEachRecordOnce()
		d.isSettled()
	})
}

func TestClusterMovesOnlyIdleLines(t *testing.T) {
	inDistrict(t, 1, nil, func(d *district) {
		a := d.Add("")
		rig.Pass(5 * time.Second)
		half := len(d.phones) / 2
		for i := range half - 1 {
			d.connect(d.phones[i], d.phones[half+i])
		}
		dialling, busy := d.phones[half-1], slices.Concat(d.phones[:half-1], d.phones[half:len(d.phones)-1])
		dial(lift(dialling.Line), "55")
		b := d.Add("")
		rig.Pass(5 * time.Second)
		done(d.Rig, a.Bridge().Drain(true))
		rig.Pass(5 * time.Second)
		d.hasOneAgent()
		d.talk(busy...)
		if got := len(d.of(a)); got != len(d.phones)-1 || viewOf(b, dialling).Node != "a" {
			d.Fatalf("node a has %d lines, and b sees %+v", got, viewOf(b, dialling))
		}
		plays(d.Rig, dialling.Line, "")

		// A call for a line that has yet to move follows it from its owner.
		done(d.Rig, a.Bridge().Drain(false))
		rig.Pass(2 * time.Second)
		for _, s := range busy {
			call := d.via(b).Call(s.number, rig.SDP("0"))
			call.Want("180")
			rig.Equal(d.Rig, "connections, with the call that waits", func() int { return s.Status().Connections }, 2)
			call.Send("CANCEL", "").Want("487")
		}
		done(d.Rig, a.Bridge().Drain(true))
		for _, s := range d.phones {
			s.HangUp()
		}
		rig.Pass(5 * time.Second)
		d.isSettled()
		a.Stop()
		d.allWork()
	})
}

func TestClusterNodeThatStopsLeavesItsLinesAtOnce(t *testing.T) {
	inDistrict(t, 1, nil, func(d *district) {
		a, b, _ := d.three()
		b.Stop()
		rig.Pass(1500 * time.Millisecond)
		d.isSettled()
		rig.Equal(d.Rig, "alarms", func() int { return len(a.Bridge().Status().Alarms) }, 0)
	})
}

func TestClusterNodeWithoutNATSKeepsItsLinesAndItsCalls(t *testing.T) {
	inDistrict(t, 1, nil, func(d *district) {
		a, b, c := d.three()
		theirs := d.of(b)
		dial(lift(theirs[0].Line), "911")
		call := d.via(b).Called("INVITE")
		call.Respond(200, rig.SDP("0"))
		d.Storage.Cut("b", true)
		rig.Pass(time.Minute)
		d.talk(theirs[0])
		d.wantAlarm(a, "node b is cut off from NATS")
		d.wantAlarm(b, "this node is cut off from NATS")
		call.Bye()
		hangUp(theirs[0].Line)
		d.allWork()

		c.Kill()
		rig.Pass(10 * time.Second)
		if now := d.of(b); !slices.Equal(now, theirs) {
			d.Fatalf("it had %d lines, and has %d", len(theirs), len(now))
		}
		if b.Bridge().Status().RecordsWaiting == 0 {
			d.Error("no record waits")
		}
		b.BreakPlugin()
		rig.Pass(5 * time.Second)
		theirs[0].mta.Restart()
		dial(lift(theirs[1].Line), "*72", theirs[0].number+"#")
		hangUp(theirs[1].Line)

		d.Storage.Cut("b", false)
		c.Start()
		d.hasEachRecordOnce()
		d.isSettled()
		rig.Equal(d.Rig, "the forwarding, on another node", func() string { return string(rig.Must(c.Bridge().Line(theirs[1].number)).Forwarding.Always) }, theirs[0].number)
	})
}

func TestClusterNodeThatIsUnsureAuditsAndYields(t *testing.T) {
	inDistrict(t, 1, nil, func(d *district) {
		_, b, _ := d.three()
		theirs := d.of(b)
		b.Isolate(true)
		rig.Pass(10 * time.Second)
		b.Isolate(false)
		d.Storage.Cut("b", true) // so it believes that they are still its own
		d.lose(func(from, to netip.AddrPort, data []byte) bool {
			if from == b.NCS() && to.Port() != ncs.CallAgentPort && !bytes.HasPrefix(data, []byte("AUEP")) {
				d.Errorf("it has commanded a line that it has lost:\n%s", data)
			}
			return false
		})
		call := d.via(b).Call(theirs[0].number, rig.SDP("0"))
		call.Want("180")
		plays(d.Rig, theirs[0].Line, ncs.Ringing)
		rig.Equal(d.Rig, "the line, at the old owner", func() plugin.LineState { return viewOf(b, theirs[0]).State }, plugin.LineElsewhere)
		call.Send("CANCEL", "").Want("487")
		rig.Pass(40 * time.Second) // the keep-alive finds the rest
		d.hasOneAgent()

		d.lose(nil)
		d.Storage.Cut("b", false)
		d.hasEachRecordOnce()
		d.isSettled()
	})
}

func TestClusterNodeThatGetsItsGroupsBackAsksAfterTheirLines(t *testing.T) {
	inDistrict(t, 1, nil, func(d *district) {
		a, b := d.Add(""), d.Add("")
		for _, n := range d.Nodes { // so that nothing else finds out
			n.Edit("tandem.toml", `keep_alive = "30s"`, `keep_alive = "1h"`)
			rig.Must(n.Bridge().Reload())
		}
		rig.Pass(5 * time.Second)
		a.Isolate(true)
		rig.Pass(7 * time.Second)
		b.Stop()
		a.Isolate(false)
		rig.Pass(3 * time.Second)
		d.isSettled()
	})
}

func TestClusterRepeatsNoCommandThatWouldTakeALineBack(t *testing.T) {
	inDistrict(t, 1, nil, func(d *district) {
		_, b, _ := d.three()
		s := d.of(b)[0]
		d.lose(func(from, _ netip.AddrPort, _ []byte) bool { return from == b.NCS() })
		s.Lift() // its dial tone is lost, and is being repeated
		rig.Pass(100 * time.Millisecond)
		b.Isolate(true)
		rig.Pass(7 * time.Second)
		d.lose(nil)
		b.Isolate(false)
		d.Storage.Cut("b", true)
		rig.Pass(6 * time.Second)
		if d.agentOf(s) == b || viewOf(b, s).State != plugin.LineElsewhere {
			d.Fatalf("the line is with %s, and b has it as %s", d.agentOf(s).Name, viewOf(b, s).State)
		}
		plays(d.Rig, s.Line, ncs.DialTone)
	})
}

func TestClusterGivesDialToneWithNoNATSAtAll(t *testing.T) {
	inDistrict(t, 1, nil, func(d *district) {
		d.Storage.Down(true)
		a := d.Add("")
		rig.Pass(5 * time.Second)
		d.allWork() // NATS has never been seen

		d.Storage.Down(false)
		b, c := d.Add(""), d.Add("")
		rig.Pass(10 * time.Second)
		d.isSettled()
		d.Storage.Down(true)
		for _, n := range d.Nodes {
			n.Stop()
			n.Start()
		}
		for _, s := range d.phones[:8] {
			s.mta.Restart()
		}
		rig.Pass(10 * time.Second)
		d.allWork()

		// An MTA whose owner has died is served by the node that it calls.
		orphan := d.of(b)[0]
		b.Kill()
		rig.Pass(5 * time.Second)
		orphan.mta.Restart()
		dial(lift(orphan.Line), "911")
		call := d.via(a).Called("INVITE")
		call.Respond(200, rig.SDP("0"))
		b.Start()
		d.Storage.Down(false)
		rig.Pass(10 * time.Second)
		d.via(c).Call(orphan.number, rig.SDP("0")).Want("486")
		rig.Equal(d.Rig, "the emergency call", func() plugin.LineState { return viewOf(a, orphan).State }, plugin.LineInCall)
		d.via(a)
		call.Bye()
		hangUp(orphan.Line)
		d.hasEachRecordOnce()
		d.isSettled()
	})
}

// An MTA that is provisioned with a name for all the nodes may report only the address that it has found for it.
func TestClusterNodeNamesItselfOnceNATSHasComeUp(t *testing.T) {
	inDistrict(t, 1, nil, func(d *district) {
		d.Storage.Down(true)
		a := d.Add("")
		rig.Pass(5 * time.Second)
		d.Storage.Down(false)
		rig.Pass(5 * time.Second)
		for _, s := range d.phones {
			if status := s.Status(); !status.Armed || status.NotifiedEntity != a.Entity() {
				d.Errorf("line %s is %+v", s.number, status)
			}
		}
	})
}

func TestClusterOutlivesTheLossOfAllThatNATSHeld(t *testing.T) {
	inDistrict(t, 1, nil, func(d *district) {
		a, b, _ := d.three()
		from, to, forwarded := d.of(a)[0], d.of(b)[0], d.of(b)[1]
		dial(lift(forwarded.Line), "*72", from.number+"#")
		hangUp(forwarded.Line)
		d.connect(from, to)
		d.unpoliced.Store(true)
		d.Storage.Wipe()
		rig.Pass(2 * time.Second)
		d.unpoliced.Store(false)
		late := d.Add("")
		rig.Pass(10 * time.Second)
		d.talk(from, to)
		hangUp(from.Line, to.Line)
		rig.Pass(5 * time.Second)
		d.isSettled()
		rig.Equal(d.Rig, "the forwarding", func() string { return string(rig.Must(late.Bridge().Line(forwarded.number)).Forwarding.Always) }, from.number)
	})
}

func TestClusterSaysWhenNodesDifferOrClash(t *testing.T) {
	inDistrict(t, 1, nil, func(d *district) {
		a, b, c := d.three()
		b.Edit("lines.csv", "Line 3", "Kitchen")
		rig.Must(b.Bridge().Reload())
		rig.Pass(2 * time.Second)
		d.wantAlarm(a, "the lines of node b differ")
		d.wantAlarm(b, "the lines of node c differ")
		for _, n := range []*rig.Node{a, c} {
			n.Edit("lines.csv", "Line 3", "Kitchen")
			rig.Must(n.Bridge().Reload())
		}
		if rig.Pass(2 * time.Second); alarms(a, "differ") || alarms(b, "differ") {
			d.Error("the alarm has not gone")
		}
		d.isSettled()

		c.Stop()
		c.Edit("tandem.toml", `node = "c"`, `node = "a"`)
		c.Start()
		rig.Pass(10 * time.Second)
		d.wantAlarm(c, "a node at another address is named a too")
		d.hasOneAgent()
		d.allWork()
	})
}

// A pickup group moves all lines into one group, on one node only: each of two nodes then holds a lease on the same lines.
func TestClusterNodesThatGroupLinesOtherwiseDoNotFight(t *testing.T) {
	inDistrict(t, 1, []string{"pickup_group="}, func(d *district) {
		d.three()
		d.unpoliced.Store(true)
		grouped, calls := strings.ReplaceAll(d.Lines, ",\n", ",office\n"), 0
		for _, n := range d.Nodes {
			n.WriteFile("lines.csv", grouped)
			rig.Must(n.Bridge().Reload())
			rig.Pass(40 * time.Second)
			for _, s := range d.phones {
				s.mta.Restart()
			}
			rig.Pass(40 * time.Second)
			for one := range slices.Chunk(d.phones, 2) { // of each MTA
				s := one[0]
				entity := s.Status().NotifiedEntity
				for range 3 {
					call := d.via(d.Nodes[calls%3]).Call(s.number, rig.SDP("0"))
					call.Want("180")
					call.Send("CANCEL", "").Want("487")
					if calls++; entity != "" && s.Status().NotifiedEntity != entity {
						d.Fatalf("line %s has gone from %s to %s", s.number, entity, s.Status().NotifiedEntity)
					}
				}
			}
			for _, s := range d.phones {
				s.Lift()
			}
			rig.Pass(time.Second)
			for _, s := range d.phones {
				plays(d.Rig, s.Line, ncs.DialTone)
				s.HangUp()
			}
		}
		rig.Pass(time.Second)
		d.isSettled()
		rig.Equal(d.Rig, "the pickup group's lines on one node", func() int { return len(d.of(d.agentOf(d.phones[0]))) }, len(d.phones))
	})
}

func TestClusterNodesShareNoTransactionID(t *testing.T) {
	inDistrict(t, 1, nil, func(d *district) {
		d.three()
		const each = ncs.MaxTransactionID / cluster.MaxNodes
		users := map[ncs.TransactionID]netip.AddrPort{} // of each range
		d.lose(func(from, _ netip.AddrPort, data []byte) bool {
			m, _ := ncs.Parse(data)
			if c, ok := m.(*ncs.Command); ok && from.Port() == ncs.CallAgentPort {
				if user, used := users[(c.ID-1)/each]; used && user != from {
					d.Errorf("%s has used %d, in the range of %s", from, c.ID, user)
				}
				users[(c.ID-1)/each] = from
			}
			return false
		})
		if rig.Pass(40 * time.Second); len(users) != len(d.Nodes) {
			d.Errorf("the ranges in use: %v", users)
		}
	})
}

func TestClusterOfSixteenNodesIsCalm(t *testing.T) {
	inDistrict(t, 1, nil, func(d *district) {
		for range 16 {
			d.Add("")
		}
		rig.Pass(10 * time.Second)
		if d.isSettled(); d.Logs("cluster alarm") {
			d.Error("their writes conflict so often that there is an alarm")
		}
	})
}

func TestClusterLoadDoesNotGrowWithItsLines(t *testing.T) {
	var requests []int
	for _, more := range []int{0, 1000} {
		inDistrict(t, 1, nil, func(d *district) {
			for i := range more {
				d.Lines += fmt.Sprintf("%d,aaln/1@more%d.example.net,dynamic\n", 6000000+i, i)
			}
			d.three()
			before := d.Storage.Requests()
			rig.Pass(10 * time.Second)
			requests = append(requests, d.Storage.Requests()-before)
		})
	}
	if requests[1] > requests[0]*11/10 {
		t.Errorf("the requests in ten seconds: %v", requests)
	}
}

func TestClusterComesToRestAfterSeededFaults(t *testing.T) {
	for seed := range *clusterSeeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			inDistrict(t, seed, nil, func(d *district) {
				d.three()
				d.Add("")
				random, loss := rand.New(rand.NewPCG(seed, 2)), rand.New(rand.NewPCG(seed, 3))
				d.lose(func(_, _ netip.AddrPort, _ []byte) bool { return loss.IntN(50) == 0 })
				for range 150 {
					d.misbehave(random)
					rig.Pass(time.Duration(random.IntN(1200)) * time.Millisecond)
				}
				d.lose(nil)
				d.Storage.Down(false)
				d.Storage.Flaky(0)
				for _, n := range d.Nodes {
					if n.Isolate(false); !n.Running {
						n.Start()
					}
					rig.Pass(time.Second)
					done(d.Rig, n.Bridge().Drain(false))
				}
				for range 2 { // a call that waited rings the line
					for _, s := range d.phones {
						s.HangUp()
					}
					rig.Pass(45 * time.Second)
				}
				d.isSettled()
				d.allWork()
				d.hasEachRecordOnce()
			})
		})
	}
}

var clusterSeeds = flag.Uint64("cluster-seeds", 1, "how many runs of seeded faults a cluster gets")

// misbehave does one thing, of which most are a subscriber's.
func (d *district) misbehave(random *rand.Rand) {
	n, s, often := d.Nodes[random.IntN(len(d.Nodes))], d.phones[random.IntN(len(d.phones))], random.IntN(3) > 0
	switch random.IntN(20) {
	case 0:
		n.Isolate(!often)
	case 1:
		d.Storage.Cut(n.Name, !often)
	case 2:
		d.Storage.Down(!often)
	case 3:
		d.Storage.Flaky(float64(random.IntN(3)) / 10)
	case 4:
		switch {
		case !n.Running:
			n.Start()
		case often:
			n.Kill()
		default:
			n.Stop()
		}
	case 5:
		if n.Running {
			_ = n.Bridge().Drain(!often) // its plugin may be restarting
		}
	case 6:
		if n.Running {
			n.BreakPlugin()
		}
	case 7:
		s.mta.Restart()
	case 8, 9, 10, 11:
		s.HangUp()
	case 12, 13:
		for _, called := range d.phones {
			if called.Status().Signal == ncs.Ringing {
				called.Lift()
			}
		}
	default:
		s.Lift()
		dial(s.Line, d.phones[random.IntN(len(d.phones))].number+"#")
	}
}

// A node with no lines has no NCS port to probe from, and so cannot tell one that has lost NATS from one that has died.
func TestClusterNodeWithNoLinesLeavesTheJudgingToThoseThatCanProbe(t *testing.T) {
	inDistrict(t, 1, nil, func(d *district) {
		a, b, c := d.three()
		c.Stop()
		c.WriteFile("tandem.toml", fmt.Sprintf(`media.address = "127.0.0.1"`+"\n"+`cluster = {nats = "127.0.0.1", node = "c", sip = "%s"}`, c.SIP()))
		c.Start()
		rig.Pass(5 * time.Second)
		pair := d.of(b)[:2]
		d.connect(pair[0], pair[1])
		d.Storage.Cut("b", true)
		if rig.Pass(20 * time.Second); d.agentOf(pair[0]) != b {
			d.Fatal("the node that has only lost NATS has lost its lines")
		}
		d.talk(pair...)
		b.Kill()
		if rig.Pass(10 * time.Second); d.agentOf(pair[0]) != a {
			d.Fatal("the dead node's lines are not taken")
		}
	})
}

func TestClusterSaysWhenNoCallCanBePassedToANode(t *testing.T) {
	inDistrict(t, 1, nil, func(d *district) {
		a, b := d.Add(""), d.Add("")
		b.Stop()
		b.Edit("tandem.toml", "sip = ", "# sip = ")
		b.Start()
		rig.Pass(2 * time.Second)
		d.wantAlarm(a, "node b has no SIP address")
	})
}
