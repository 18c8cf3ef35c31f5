package anchor

import (
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tandemgw/tandem/bicc/bctp"
	"github.com/tandemgw/tandem/bicc/ipbcp"
	"github.com/tandemgw/tandem/internal/handset"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/plugin"
)

var ipv4, ipv6 = settings.Interface{Addr: netip.MustParseAddr("127.0.0.1")}, settings.Interface{Addr: netip.IPv6Loopback()}

// A side is a call with a bearer and a telephone. Its fields belong to the loop.
type side struct {
	Bearer
	place  Place
	phone  *handset.Handset
	codecs []media.Codec // as reported, in turn
	cause  plugin.Cause
	err    error
}

// A pair is two sides whose bearers are tunnelled to each other.
type pair struct {
	*testing.T
	Local
	a, b side
}

func newPair(t *testing.T, a, b settings.Bearer) *pair {
	addrs := []netip.Addr{ipv4.Addr}
	if slices.Contains(a.Interfaces, ipv6) {
		addrs = append(addrs, ipv6.Addr)
	}
	engine, err := media.NewEngine(media.Config{Addrs: addrs, FirstPort: 31000, LastPort: 31999})
	if err != nil {
		t.Fatal(err)
	}
	p := &pair{T: t, Local: Local{Engine: engine, Loop: loop.New(slog.Default(), 16)}}
	t.Cleanup(func() {
		p.Loop.Do(p.Loop.Stop)
		engine.Close()
	})
	p.add(&p.a, &p.b, a)
	p.add(&p.b, &p.a, b)
	return p
}

func (p *pair) add(s, peer *side, cfg settings.Bearer) {
	socket, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		p.Fatal(err)
	}
	s.phone = handset.New(socket)
	p.Cleanup(s.phone.Close)
	report := func(f media.Format) { s.codecs = append(s.codecs, f.Codec) }
	p.do(func() {
		context := p.NewContext(func(err error) { p.Error(err) })
		context.NewPlace(nil).AddRTP(ipv4, func(t RTP) {
			formats := []media.Format{media.PCMU.Format()}
			t.Configure(media.Stream{Remote: s.phone.Local(), Send: formats, Receive: formats})
			s.phone.Connect(handset.Path{Remote: t.Local(), Send: true, Receive: true})
		})
		s.place = context.NewPlace(nil)
		s.place.AddBearer(BearerConfig{
			Bearer: &cfg, Calling: s == &p.a, Tunnel: func(pdu []byte) { peer.Deliver(pdu) }, Established: report, Modified: report,
			Failed: func(cause plugin.Cause, err error) { s.cause, s.err = cause, err },
		}, func(b Bearer) { s.Bearer = b })
	})
}

// do runs a step on the loop, and all that follows from it.
func (p *pair) do(step func()) {
	p.Loop.Do(step)
	p.Loop.Do(func() {})
}

func (p *pair) want(a, b []media.Codec) {
	p.Helper()
	if !slices.Equal(p.a.codecs, a) || !slices.Equal(p.b.codecs, b) {
		p.Fatalf("the ends reported %v (%v) and %v (%v), want %v and %v", p.a.codecs, p.a.err, p.b.codecs, p.b.err, a, b)
	}
	p.a.codecs, p.b.codecs = nil, nil
}

// until polls, since the engine's sockets are real.
func (p *pair) until(what string, done func() bool) {
	p.Helper()
	for deadline, tick := time.Now().Add(10*time.Second), time.Tick(20*time.Millisecond); !done(); <-tick {
		if time.Now().After(deadline) {
			p.Fatalf("never heard %s", what)
		}
	}
}

func (p *pair) talk(hertz float64) {
	p.Helper()
	p.a.phone.Say(hertz)
	p.b.phone.Say(hertz + 300)
	p.until("a tone each way", func() bool { return p.b.phone.Hears(hertz) && p.a.phone.Hears(hertz+300) })
}

var (
	alaw, ulaw = []media.Codec{media.PCMA}, []media.Codec{media.PCMU}
	bothLaws   = []media.Codec{media.PCMA, media.PCMU}
)

func TestTheSecondFamilyWins(t *testing.T) {
	p := newPair(t, settings.Bearer{Codecs: alaw, IPBCP: 2, Interfaces: []settings.Interface{ipv4, ipv6}}, settings.Bearer{Codecs: alaw, Interfaces: []settings.Interface{ipv6}})
	tone, _ := media.ParseTone("1000")
	p.do(func() {
		p.a.place.Play(tone, true)
		p.a.Request(media.PCMA.Format())
	})
	p.want(alaw, alaw)
	p.until("what was played before the choice", func() bool { return p.b.phone.Hears(1000) })
	p.do(func() { p.a.place.Play(nil, false) })
	if p.talk(400); p.Engine.Stats().Terminations != 4 {
		t.Errorf("%d terminations are open", p.Engine.Stats().Terminations)
	}
}

func TestCloseFreesTheSpare(t *testing.T) {
	cfg := settings.Bearer{Codecs: alaw, Interfaces: []settings.Interface{ipv4, ipv6}}
	p := newPair(t, cfg, cfg)
	before := p.Engine.Stats().Terminations
	if p.do(p.a.place.Close); before != 6 || p.Engine.Stats().Terminations != 4 {
		t.Errorf("%d terminations became %d", before, p.Engine.Stats().Terminations)
	}
}

func TestModifications(t *testing.T) {
	cfg := settings.Bearer{Codecs: bothLaws, Interfaces: []settings.Interface{ipv4}}
	p := newPair(t, cfg, cfg)
	p.do(func() { p.a.Request(media.PCMA.Format()) })
	p.want(alaw, alaw)
	p.do(func() { p.b.Modify(media.G722.Format()) })
	p.want(nil, alaw)
	p.do(func() {
		p.b.Modify(media.PCMA.Format())
		p.a.Modify(media.PCMU.Format())
	})
	p.want(ulaw, ulaw)
	p.talk(400)
}

func TestNbUP(t *testing.T) {
	for _, ptime := range []int{5, 20} {
		plain := settings.Bearer{Codecs: bothLaws, Interfaces: []settings.Interface{ipv4}}
		framed := plain
		framed.NbUP, framed.PCMPtime = true, ptime
		p := newPair(t, framed, plain)
		p.do(func() {
			p.b.Select(media.PCMU.Format())
			p.a.Request(media.PCMU.Format())
		})
		p.want(ulaw, ulaw)
		p.talk(400)
		p.do(func() { p.a.Select(media.PCMA.Format()) })
		p.do(func() { p.b.Modify(media.PCMA.Format()) })
		p.want(alaw, alaw)
		p.talk(1000)
	}
}

func TestFailures(t *testing.T) {
	p := newPair(t, settings.Bearer{Codecs: bothLaws, Interfaces: []settings.Interface{ipv4}}, settings.Bearer{Codecs: alaw, Interfaces: []settings.Interface{ipv4}})
	if p.do(func() { p.a.Request(media.PCMU.Format()) }); !errors.Is(p.a.err, ipbcp.ErrRejected) {
		t.Fatalf("a codec that the peer lacks gave %v", p.a.err)
	}
	p.add(&p.b, &p.a, settings.Bearer{Codecs: alaw, Interfaces: []settings.Interface{ipv4}})
	p.do(func() { p.a.Request(media.PCMA.Format()) })
	p.want(alaw, alaw)
	if p.do(func() { p.a.Deliver([]byte{0x21, 0x20}) }); p.a.cause != plugin.CauseInterworking || p.b.cause != plugin.CauseInterworking {
		t.Errorf("another version of BCTP gave the causes %d and %d", p.a.cause, p.b.cause)
	}
}

func TestTheSpareLeavesThePortsForEmergencies(t *testing.T) {
	cfg := settings.Bearer{Codecs: alaw, Interfaces: []settings.Interface{ipv4, ipv6}}
	p := newPair(t, cfg, cfg)
	for range 10 {
		if _, err := p.Engine.NewContext().Add(ipv6.Addr); err != nil {
			t.Fatal(err)
		}
	}
	p.Reserve = p.Engine.Free(ipv6.Addr)
	var third side
	if p.add(&third, &p.b, cfg); third.Bearer == nil || p.Engine.Free(ipv6.Addr) != p.Reserve {
		t.Errorf("%d of the %d that are kept are left", p.Engine.Free(ipv6.Addr), p.Reserve)
	}
}

func TestAPDUThatIsTooLongIsNotSent(t *testing.T) {
	cfg := settings.Bearer{Codecs: alaw, Interfaces: []settings.Interface{ipv4}}
	p, f := newPair(t, cfg, cfg), media.PCMA.Format()
	f.Params = strings.Repeat("a", 1900)
	if p.do(func() { p.a.Request(f) }); !errors.Is(p.a.err, bctp.ErrLong) || p.b.codecs != nil {
		t.Errorf("got %v, and the peer has %v", p.a.err, p.b.codecs)
	}
}
