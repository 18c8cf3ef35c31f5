package biwf

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/h248/cbc"
	"github.com/tandemgw/tandem/internal/handset"
	"github.com/tandemgw/tandem/internal/netaddr"
)

// A phone is a handset on a plain RTP termination.
type phone struct {
	*end
	*handset.Handset
}

func (b *bench) phone(context h248.ContextID, says float64) phone {
	b.Helper()
	h := handset.New(must(handset.ListenUDP(netip.MustParseAddrPort("127.0.0.1:0"))))
	b.Cleanup(h.Close)
	e := b.add(context, "M{%s}", anyRTP)
	r := e.Local[0].RTP
	e.modify("M{O{MO=SR},L{\nv=0\nc=IN IP4 %s\nm=audio %d RTP/AVP 0\n},R{\nv=0\nc=IN IP4 127.0.0.1\nm=audio %d RTP/AVP 0\n}}", r.Addr, r.Port, h.Local().Port())
	h.Connect(handset.Path{Remote: netip.AddrPortFrom(r.Addr, r.Port), Send: true, Receive: true})
	h.Say(says)
	return phone{e, h}
}

// port is the gateway's, for this phone.
func (p phone) port() netip.AddrPort {
	r := p.end.Local[0].RTP
	return netip.AddrPortFrom(r.Addr, r.Port)
}

// hears waits until the phone hears a tone, or with a negative one until it does not.
func (p phone) hears(tones ...float64) {
	p.t.Helper()
	for _, hertz := range tones {
		for deadline := time.Now().Add(5 * time.Second); p.Hears(max(hertz, -hertz)) != (hertz > 0); time.Sleep(10 * time.Millisecond) {
			if time.Now().After(deadline) {
				p.t.Fatalf("%s: still waiting for %v Hz", p.ID, hertz)
			}
		}
	}
}

func TestAudioCrossesBearers(t *testing.T) {
	t.Parallel()
	live(t, func(b *bench) {
		for _, stream := range []string{vsel("PCMU"), vsel("PCMA"), vsel("G722"), framed + vsel("PCMA")} {
			caller := b.phone(newContext, 700)
			a, z := b.prepare(caller.context), b.prepare(newContext)
			callee := b.phone(z.context, 1100)
			join(a, z, stream)
			caller.hears(1100)
			callee.hears(700)
			if s, _ := cbc.Read(a.audit("SA").Actions[0].Commands[0]); s.Statistics.Sent < 5 || s.Statistics.Received < 5 {
				b.Errorf("got %+v", s.Statistics)
			}
			a.modify("SG{GB/RelBNC}")
			callee.hears(-700)
			b.do("C=*{S=*}")
		}
	})
}

func TestModesAndTopology(t *testing.T) {
	t.Parallel()
	live(t, func(b *bench) {
		x := b.phone(newContext, 700)
		y := b.phone(x.context, 1100)
		x.hears(1100)
		y.hears(700)
		x.modify("M{O{MO=SO}}")
		y.hears(-700)
		x.hears(1100)
		x.modify("M{O{MO=RC}}")
		x.hears(-1100)
		y.hears(700)
		x.modify("M{O{MO=LB}}")
		y.hears(-700)
		x.hears(700)
		x.modify("M{O{MO=SR}}")
		b.do("C=%s{TP{%s,%s,OW}}", x.context, y.ID, x.ID)
		x.hears(1100)
		y.hears(-700)

		third := b.phone(newContext, 1500)
		b.do("C=%s{TP{%s,%s,IS},MV=%[2]s}", x.context, third.ID, y.ID)
		third.hears(700, -1100)
		x.hears(1100, 1500)
		b.do("C=${MV=%s}", x.ID)
		third.hears(-700)
	})
}

func TestSoundsAreHeard(t *testing.T) {
	t.Parallel()
	live(t, func(b *bench) {
		x := b.phone(newContext, 700)
		y := b.phone(x.context, 1100)
		x.modify("M{O{MO=IN}},SG{bcg/brt}")
		x.hears(600)
		x.modify("SG{bcg/brt{btd=int}}")
		y.hears(600)
		x.hears(-600)
		x.modify("M{O{MO=SR}},SG")
		y.hears(700)
		announcer := b.add(x.context, "M{O{MO=SO}},E=1{g/sc},SG{an/apf{an=7,noc=2,NC={TO}}}")
		x.hears(recordingHertz)
		y.hears(recordingHertz)
		announcer.reports(cbc.Completed)
		x.hears(1100)
	})
}

func TestDigits(t *testing.T) {
	t.Parallel()
	live(t, func(b *bench) {
		// One end's keys are what the other detects: in band on a bearer, and then as events.
		a, z := b.prepare(newContext), b.prepare(newContext)
		join(a, z, vsel("PCMA"))
		x, y := b.add(newContext, "M{%s}", anyRTP), b.add(newContext, "M{%s}", anyRTP)
		for from, to := range map[*end]*end{x: y, y: x} {
			from.modify("M{R{\nv=0\nc=IN IP4 127.0.0.1\nm=audio %d RTP/AVP 8 101\na=rtpmap:101 telephone-event/8000\n}}", to.Local[0].RTP.Port)
		}
		for from, to := range map[*end]*end{a: z, x: y} {
			to.modify("E=2{dd/etd{tl=*}}")
			from.modify("SG{dg/pt{tl=[d1,do]}}")
			for _, key := range []byte("1#") {
				if got := to.reports(cbc.KeyUp); got.Key != key {
					b.Errorf("got %+v, want %c", got, key)
				}
			}
			// A stall of the machine can cut a key short, but cannot make it longer than the usual 100 ms.
			for tries := 1; ; tries++ {
				from.modify("SG{dg/d9{DR=20}}")
				if got := to.reports(cbc.KeyUp); got.Key == '9' && got.Duration >= 150*time.Millisecond {
					break
				} else if tries == 5 {
					b.Fatalf("got %+v, want a 9 of 200 ms", got)
				}
			}
		}
		p := b.phone(newContext, 700)
		p.modify("E=3{dd/d5,g/sc},SG{bcg/brt{NC={IBE}}}")
		p.Press('4')
		p.Press('5')
		if got := p.reports(cbc.Key); got.Key != '5' || p.reports(cbc.Completed).End != h248.OnEvent {
			b.Errorf("got %+v", got)
		}
	})
}

func TestContinuity(t *testing.T) {
	t.Parallel()
	live(t, func(b *bench) {
		a, z := b.prepare(newContext), b.prepare(newContext)
		join(a, z, vsel("PCMA"))
		a.modify("E=2{ct/cmp},SG{ct/ct{DR=60}}")
		if a.reports(cbc.Continuity).Passed {
			b.Error("it passed with no loop")
		}
		z.modify("SG{ct/rsp}")
		a.modify("SG{ct/ct}")
		if !a.reports(cbc.Continuity).Passed {
			b.Error("it failed with a loop")
		}
	})
}

func TestFaxIsRelayed(t *testing.T) {
	t.Parallel()
	live(t, func(b *bench) {
		x := b.phone(newContext, 700)
		y := b.phone(x.context, 1100)
		y.hears(700)
		var machines [2]net.PacketConn
		for i, p := range []phone{x, y} {
			p.Connect(handset.Path{})
			machines[i] = must(handset.ListenUDP(netip.MustParseAddrPort("127.0.0.1:0")))
			defer machines[i].Close()
			const fax = "{\nv=0\nc=IN IP4 127.0.0.1\nm=image %d udptl t38\n}"
			p.modify("M{L"+fax+",R"+fax+"}", p.port().Port(), netaddr.Of(machines[i].LocalAddr()).Port())
			b.holds(p.audit("M"), fmt.Sprintf("m=image %d udptl t38", p.port().Port()))
		}
		for i, p := range []phone{x, y} {
			sent, got := []byte{0, byte(i), 1, 2, 0, 0}, make([]byte, 1500) // the indicator CNG, with no redundancy
			must(machines[i].WriteTo(sent, net.UDPAddrFromAddrPort(p.port())))
			_ = machines[1-i].SetReadDeadline(time.Now().Add(5 * time.Second))
			if n, _, err := machines[1-i].ReadFrom(got); !bytes.Equal(got[:n], sent) {
				b.Errorf("sent % x, got % x, %v", sent, got[:n], err)
			}
		}
	})
}

func TestDualStackBearers(t *testing.T) {
	t.Parallel()
	const groups = `ipbcp = 2
groups.01.address = ["127.0.0.1", "::1"]
groups.04.address = "127.0.0.1"
groups.06.address = "::1"
`
	withBench(t, atOnce+groups, false, func(b *bench) {
		b.registers(cbc.Restart)
		in := func(context h248.ContextID, group string) *end {
			return b.add(context, "M{O{MO=SR,BT/TunOpt=2,XG/ID=%s}},"+bearerEvents, group)
		}
		for _, pair := range [][2]string{{"01", "04"}, {"01", "06"}, {"06", "01"}, {"01", "01"}} {
			caller := b.phone(newContext, 700)
			a, z := in(caller.context, pair[0]), in(newContext, pair[1])
			callee := b.phone(z.context, 1100)
			if request := join(a, z, vsel("PCMA")); !strings.Contains(request, "IP6 ::1") || strings.Contains(request, "ANAT") != (pair[0] == "01") {
				b.Errorf("group %s sent %s", pair[0], request)
			}
			caller.hears(1100)
			callee.hears(700)
			if n := b.engine.Stats().Terminations; n != 4 {
				b.Errorf("%v: %d ports are open", pair, n)
			}
			b.do("C=*{S=*}")
		}
	})
}
