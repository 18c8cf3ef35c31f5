package exchange

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/bicc/m3ua"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/test/memnet"
	"github.com/tandemgw/tandem/internal/test/stp"
)

var ipv4, ipv6 = netip.MustParseAddr("127.0.0.1"), netip.IPv6Loopback()

// A trunk is two exchanges, joined through a transfer point.
type trunk struct {
	*testing.T
	a, b *Exchange
}

func withTrunk(t *testing.T, name string, a, b Config, test func(trunk)) {
	t.Run(name, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			var network memnet.Network
			var ends [2]*Exchange
			var listeners [2]net.Listener
			for i, cfg := range []Config{a, b} {
				listeners[i], _ = network.Listen(netip.AddrPortFrom(ipv4, uint16(2905+i)))
				cfg.OPC, cfg.DPC, cfg.FirstCIC, cfg.LastCIC, cfg.ListenRTP = m3ua.PointCode(1+i), m3ua.PointCode(2-i), 1, 30, network.ListenPacket
				ends[i] = New(listeners[i], cfg)
				defer ends[i].Close()
			}
			defer stp.Join(&network, listeners)()
			pass(time.Second)
			test(trunk{t, ends[0], ends[1]})
		})
	})
}

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (t trunk) must(err error) {
	t.Helper()
	if pass(100 * time.Millisecond); err != nil {
		t.Fatal(err)
	}
}

func (t trunk) place(a Attempt) (caller, called *Call) {
	t.Helper()
	caller, err := t.a.Place(a)
	t.must(err)
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	if called, err = t.b.Accept(ctx); err != nil {
		t.Fatalf("no call came; the caller has %+v", caller.Status())
	}
	called.Answer()
	pass(100 * time.Millisecond)
	return caller, called
}

func (t trunk) talk(caller, called *Call, codec media.Codec) {
	t.Helper()
	caller.Say(440)
	called.Say(700)
	if pass(400 * time.Millisecond); !called.Hears(440) || !caller.Hears(700) || caller.Status().Codec != codec || called.Status().Codec != codec {
		t.Errorf("want tones both ways in %s, between %+v and %+v", codec, caller.Status(), called.Status())
	}
}

func TestEverySetUp(t *testing.T) {
	for n := range 4 * 16 {
		cfg := Config{Setup: Setup(n % 4), Notify: n&4 != 0, Negotiate: n&8 != 0, NbUP: n&16 != 0, IPBCP: 1 + n>>5, Media: []netip.Addr{ipv6, ipv4}}
		far := cfg
		far.Codecs, far.Setup = []media.Codec{media.PCMU, media.PCMA}, FastForward
		withTrunk(t, fmt.Sprint(cfg.Setup, n), cfg, far, func(t trunk) {
			caller, called := t.place(Attempt{From: "1", To: "+4420"})
			t.talk(caller, called, media.PCMA)
			for _, got := range []Status{caller.Status(), called.Status()} {
				want := Status{
					From: "1", To: "4420", Setup: cfg.Setup, Codec: media.PCMA, IPBCP: cfg.IPBCP, NbUP: cfg.NbUP, Answered: true,
					Remote:     netip.AddrPortFrom(ipv6, got.Remote.Port()),
					Connected:  cfg.Setup == FastBackward || cfg.Notify && cfg.Setup != DelayedBackward,
					Negotiated: cfg.Negotiate && (cfg.Setup == DelayedForward || cfg.Setup == DelayedBackward),
				}
				if got != want {
					t.Errorf("got %+v, want %+v", got, want)
				}
			}
			called.Release(17)
			if pass(time.Second); caller.Status().Cause != 17 || t.a.Busy()+t.b.Busy() != 0 {
				t.Errorf("after the release: %+v", caller.Status())
			}
		})
	}
}

func TestChangesOfCodec(t *testing.T) {
	for name, cfg := range map[string]Config{
		"IPBCP alone": {},
		"negotiated":  {Setup: DelayedForward, Negotiate: true},
		"Nb UP":       {Setup: DelayedBackward, Negotiate: true, NbUP: true},
	} {
		withTrunk(t, name, cfg, cfg, func(t trunk) {
			caller, called := t.place(Attempt{From: "1", To: "2"})
			t.must(called.Modify(media.PCMU))
			t.talk(caller, called, media.PCMU)
			want := media.PCMU
			if err := caller.Renegotiate(media.PCMA); (err == nil) != cfg.Negotiate {
				t.Errorf("Renegotiate: %v", err)
			} else if err == nil {
				want = media.PCMA
			}
			t.talk(caller, called, want)
			if !cfg.NbUP {
				t.must(caller.Modify(media.G722))
				if t.talk(caller, called, want); caller.Status().Refusals != 1 {
					t.Errorf("G.722 was not refused: %+v", caller.Status())
				}
			}
			if pass(time.Minute); caller.Status().Released {
				t.Errorf("a timer was left running: %+v", caller.Status())
			}
		})
	}
}

func TestOverlapCOTAndEcho(t *testing.T) {
	withTrunk(t, "version 2 to 1", Config{IPBCP: 2, Media: []netip.Addr{ipv4, ipv6}}, Config{Echo: true}, func(t trunk) {
		caller, called := t.place(Attempt{From: "1", To: "20", COT: true})
		t.must(caller.SendDigits("79", true))
		if s := called.Status(); s.To != "2079" || !s.ExpectsCOT || s.HadCOT || s.IPBCP != 1 || caller.Status().Answered {
			t.Errorf("before the COT: %+v", s)
		}
		caller.SendCOT()
		caller.Say(440)
		if pass(time.Second); !caller.Status().Answered || !called.Status().HadCOT || !caller.Hears(440) {
			t.Errorf("after the COT: %+v", caller.Status())
		}
		called.Suspend()
		called.Press('5')
		if pass(time.Second); !caller.Status().Suspended || caller.Status().Digits != "5" {
			t.Errorf("after SUS and a key: %+v", caller.Status())
		}
		called.Resume()
		if pass(time.Second); caller.Status().Suspended || caller.Status().Released {
			t.Errorf("after RES: %+v", caller.Status())
		}
	})
}

func TestMisbehaviour(t *testing.T) {
	for fault, want := range map[Fault]bicc.CauseValue{StaySilent: 47, IgnoreBearer: 47, AnswerConfused: 47, AnswerRejected: 65} {
		withTrunk(t, fmt.Sprint(fault), Config{}, Config{}, func(t trunk) {
			t.b.Misbehave(fault)
			caller, err := t.a.Dial("1", "2")
			t.must(err)
			atOnce := caller.Status().Released
			if pass(6 * time.Second); caller.Status().Cause != want || atOnce != (fault >= AnswerConfused) || (t.a.Busy() == 1) != (fault == StaySilent) {
				t.Errorf("got %+v, at once: %v, with %d CICs busy", caller.Status(), atOnce, t.a.Busy())
			}
		})
	}
	withTrunk(t, "resets and blocks", Config{}, Config{}, func(t trunk) {
		for _, reset := range []func(*Call){(*Call).Reset, func(*Call) { t.b.ResetGroup() }, func(*Call) { t.b.Block(1, 30, bicc.HardwareFailure) }} {
			caller, called := t.place(Attempt{From: "1", To: "2"})
			reset(called)
			if pass(time.Second); caller.Status().Cause != bicc.CauseTemporaryFailure || t.a.Busy()+t.b.Busy() != 0 {
				t.Errorf("after a reset: %+v", caller.Status())
			}
		}
		if _, err := t.a.Dial("1", "2"); err == nil {
			t.Error("a blocked CIC was used")
		}
		t.b.Unblock(1, 30, bicc.HardwareFailure)
		pass(time.Second)
		t.place(Attempt{From: "1", To: "2"})
	})
}

// tshark finds these frames' CRCs correct.
func TestNbUPFrames(t *testing.T) {
	for want, got := range map[string][]byte{
		"e0100cf302c00140000200":              frame(controlFrame, version2, []byte{0x02, 0xc0, 0x01, 0x40, 0, 2, 0}),
		"e410f400":                            frame(controlFrame|acknowledged, version2, nil),
		"0000008d" + strings.Repeat("d5", 40): frame(0, 0, []byte(strings.Repeat("\xd5", 40))),
	} {
		if fmt.Sprintf("%x", got) != want {
			t.Errorf("got %x, want %s", got, want)
		}
	}
}
