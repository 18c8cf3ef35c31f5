package bridge_test

import (
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/bicc/m3ua"
	"github.com/tandemgw/tandem/internal/test/rig"
)

// These tests follow keys from the settings file to what a peer sees.

func TestKeysOfATrunk(t *testing.T) {
	const berlin = "4930123456"
	takes := func(x rawTrunk, want time.Duration, step func()) {
		x.Helper()
		began := time.Now()
		if step(); time.Since(began) != want {
			x.Errorf("it took %v, want %v", time.Since(began), want)
		}
	}
	busy := func(x rawTrunk, d *rig.Dialog) {
		x.say(bicc.REL, bicc.Cause{Value: 17}.Param())
		d.Want("486")
	}
	seizes := func(want bicc.CIC) func(rawTrunk) {
		return func(x rawTrunk) {
			d := x.Proxy.Call(berlin, rig.SDP("8"))
			if cic := x.want(bicc.IAM).CIC; cic != want {
				x.Errorf("CIC %d was taken first, want %d", cic, want)
			}
			busy(x, d)
		}
	}
	for keys, shows := range map[string]func(rawTrunk){
		`controls = "even"`: seizes(259), // the two ends hunt towards each other
		`controls = "odd"`:  seizes(258),
		`codecs = "PCMA", framing = "nbup", ptime = 20`: func(x rawTrunk) {
			d := x.Proxy.Call(berlin, rig.SDP("8"))
			x.want(bicc.IAM, "pcmptime=20")
			busy(x, d)
		},
		`ipbcp_t1 = "2s"`: func(x rawTrunk) {
			d := x.Proxy.Call(berlin, rig.SDP("8"))
			x.want(bicc.IAM)
			takes(x, 2*time.Second, func() { x.released(47) })
			d.Want("503")
		},
		`codecs = ["PCMA", "G729"], ipbcp_t2 = "3s"`: func(x rawTrunk) {
			d := x.answers(berlin)
			reinvite(d, "18")
			x.want(bicc.APM, "Request")
			takes(x, 3*time.Second, func() { x.released(47) })
			d.OK("BYE")
		},
		`grace = "10s"`: func(x rawTrunk) {
			d := x.answers(berlin)
			x.outage(func() { takes(x, 10*time.Second, func() { d.OK("BYE") }) })
			x.want(bicc.RSC)
			x.say(bicc.RLC)
		},
	} {
		t.Run(keys, func(t *testing.T) { withRawTrunk(t, rig.Options{Media: fourCodecs, RawTrunk: ", " + keys}, shows) })
	}
	t.Run("min_digits", func(t *testing.T) {
		rig.Run(t, rig.Options{London: ", overlap = true, min_digits = 5"}, func(r *rig.Rig) {
			call := rig.Must(r.Exchanges[0].Dial(rig.London, "2025"))
			rig.Pass(16 * time.Second)
			rig.Equal(r, "the cause", func() bicc.CauseValue { return call.Status().Cause }, 28)
		})
	})
}

func TestKeysOfALink(t *testing.T) {
	const aspUp, beat = "\x01\x00\x03\x01", "\x01\x00\x03\x03"
	for keys, want := range map[string]string{ // what we send holds this, or with ! does not (RFC 4666 3)
		`asp_id = 7`:                 "\x00\x11\x00\x08\x00\x00\x00\x07",
		`traffic_mode = "broadcast"`: "\x00\x0b\x00\x08\x00\x00\x00\x03",
		`network_appearance = 9`:     "\x02\x00\x00\x08\x00\x00\x00\x09",
		`network = "national-spare"`: "\x00\x00\x00\xca\x0d\x03",
		`heartbeat = "1s"`:           beat,
		`heartbeat = "1m"`:           "!" + beat,
		`role = "asp"`:               aspUp,
		`role = "answer"`:            "!" + aspUp,
	} {
		rig.Run(t, rig.Options{RawTrunk: ", " + keys}, func(r *rig.Rig) {
			var mu sync.Mutex
			var heard string
			peer := m3ua.Start(m3ua.Config{
				Listener: rig.Must(r.Net.Listen(rig.RawTrunkAddr)), Allow: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")},
				Logger: slog.New(slog.DiscardHandler), Active: func(bool) {}, Receive: func(m3ua.Data) {},
				Trace: func(_ net.Conn, sent bool, frame []byte) {
					mu.Lock()
					defer mu.Unlock()
					if !sent {
						heard += string(frame)
					}
				},
			})
			rig.Pass(12 * time.Second)
			peer.Close()
			mu.Lock()
			defer mu.Unlock()
			if bare, absent := strings.CutPrefix(want, "!"); strings.Contains(heard, bare) == absent {
				r.Errorf("%s: want %q in %q", keys, want, heard)
			}
		})
	}
}

func TestKeysOfTheDialPlan(t *testing.T) {
	const plan = `[dialplan]
country = "36"
area = "22"
national_prefix = "06"
international_prefix = "00"
local_length = 6
`
	rig.Run(t, rig.Options{Settings: plan}, func(r *rig.Rig) {
		for dialled, want := range map[string]string{"0612345678": "+3612345678", "0012025550177": "+12025550177", "234567": "+3622234567", "23456": "23456"} {
			phone := r.Pickup(1, dialled)
			d := r.Proxy.Called("INVITE")
			d.Request.Has("INVITE sip:" + want + "@")
			d.Respond(486, "")
			hangUp(phone)
		}
		if !r.Gateway.Owns("06"+rig.Line1) || !r.Gateway.Owns("0036"+rig.Line1) {
			r.Error("the host has another plan")
		}
	})
}

func TestLinesTakeTheTimeZoneOfNCS(t *testing.T) {
	rig.Run(t, rig.Options{NCS: `, time_zone = "Asia/Kolkata"`}, func(r *rig.Rig) {
		r.Pickup(2, rig.Line1)
		rig.Equal(r, "the time", func() string { return r.MTA.Line(1).Status().CallerTime }, "01/01/05/30")
	})
}

func TestKeysThatPlaceACallsMedia(t *testing.T) {
	for _, c := range []struct {
		trunk, secondGateway, gateways string
		ports                          int
	}{
		{`, gateways = ["biwf1"]`, "", "in-service 1, in-service 0", 2},
		{`, gateways = ["biwf2"]`, "", "in-service 0, in-service 1", 2},
		{`, gateways = ["biwf2"]`, "direct = false", "in-service 0, in-service 1", 4},
		{`, gateways = []`, "", "in-service 0, in-service 0", 2},
	} {
		opts := withGateways(rig.Options{London: c.trunk})
		opts.Settings += c.secondGateway
		rig.Run(t, opts, func(r *rig.Rig) {
			startBIWF(r, 0, "")
			startBIWF(r, 1, "")
			d, _ := toLondon(r, "0")
			gatewaysAre(r, c.gateways)
			portsAre(r, c.ports)
			d.Bye()
		})
	}
}

func TestKeysOfH248InBothRoles(t *testing.T) {
	const keys = "mid = \"<us.example.net>\"\nencoding = \"compact\"\nretransmit = \"10s\"\nkeep_alive = \"1m\"\n"
	hears := func(r *rig.Rig, peer *rig.Peer) {
		r.Helper()
		m := peer.Want("!/").Has("<us.example.net>")
		rig.Pass(15 * time.Second)
		if times := m.Times(); len(times) < 2 || times[1].Sub(times[0]) < 4*time.Second {
			r.Errorf("it was sent at %v", times)
		}
	}
	controller := fmt.Sprintf("[controller]\nlisten = %q\n%s[[gateway]]\nname = \"a\"\naddress = %q\n", controllerAddr, keys, biwfAddrs[0])
	rig.Run(t, rig.Options{Settings: controller}, func(r *rig.Rig) {
		rig.Pass(30 * time.Second) // the first audit has gone unheard
		hears(r, r.NewPeer(biwfAddrs[0]))
	})
	rig.Run(t, rig.Options{}, func(r *rig.Rig) {
		peer := r.NewPeer(controllerAddr)
		startBIWF(r, 0, keys)
		hears(r, peer)
	})
}
