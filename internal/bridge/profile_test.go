package bridge_test

import (
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tandemgw/tandem/internal/ncs/mta"
	"github.com/tandemgw/tandem/internal/test/rig"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/plugin"
)

// A wiretap collects the agent's commands.
type wiretap struct {
	r    *rig.Rig
	mu   sync.Mutex
	sent []string
}

func tapAgent(r *rig.Rig) *wiretap {
	w := &wiretap{r: r}
	cutOff(r, func(from netip.AddrPort, text string) bool {
		w.mu.Lock()
		defer w.mu.Unlock()
		if from == rig.AgentAddr {
			w.sent = append(w.sent, text)
		}
		return false
	})
	return w
}

// saw fails the test unless what was sent since the last call holds each text, in order. One that starts with ! must be absent.
func (w *wiretap) saw(texts ...string) {
	w.r.Helper()
	rig.Pass(0)
	w.mu.Lock()
	defer w.mu.Unlock()
	all := strings.Join(w.sent, "")
	rest := all
	for _, text := range texts {
		var found bool
		if bare, absent := strings.CutPrefix(text, "!"); absent {
			found = !strings.Contains(all, bare)
		} else {
			_, rest, found = strings.Cut(rest, text)
		}
		if !found {
			w.r.Fatalf("want %q in:\n%s", text, all)
		}
	}
	w.sent = nil
}

func speaking(dialect mta.Dialect, profile string, settings ...string) rig.Options {
	opts := subscribe(settings...)
	opts.MTA = func(c *mta.Config) { c.Dialect = dialect }
	if profile != "" {
		opts.NCS = `, profile = "` + profile + `"`
	}
	return opts
}

func TestEveryProfile(t *testing.T) {
	for profile, tc := range map[string]struct {
		dialect mta.Dialect
		want    []string
	}{
		"packetcable": {mta.PacketCable, []string{"MGCP 1.0 NCS 1.0", "S: dl", "sc-rtp:60/50", "a=X-pc-csuites-rtcp:80/70", "S: rg, ci(", "S: wt1", "S: ro", "S: ot"}},
		"mgcp-1.0":    {mta.MGCP10, []string{"MGCP 1.0\r\n", "D/[0-9#*T](D)", "S: L/rg, L/ci(", "S: L/wt,", "S: G/cg", "!NCS", "!sc-rtp", "!mptime", "!K:", "!PCMU;"}},
		"mgcp-0.1":    {mta.MGCP01, []string{"MGCP 0.1\r\n", "S: G/rt", "!MGCP 1.0"}},
		"japanese":    {mta.Japanese, []string{"S: J/dt", "S: J/ir, J/ci(", "S: J/as2", "J/iit", "S: J/bt, J/ds2", "S: J/how2"}},
		"european":    {mta.European, []string{"S: E/cr(0), ci(", "E/ss(lt=rp)", "E/ss(lt=np)", "E/ps(lt=lo)"}},
	} {
		t.Run(profile, func(t *testing.T) {
			rig.Run(t, speaking(tc.dialect, profile, "call_waiting"), func(r *rig.Rig) {
				wire := tapAgent(r)
				phone := r.Pickup(1, rig.Line2)
				lift(r.MTA.Line(2))
				rig.Equal(r, "reversed", func() bool { return phone.Status().Reversed }, profile == "european" || profile == "japanese")
				waiting := r.Pickup(3, rig.Line1)
				flash(phone)
				callsAre(r, "5550100>5550101 answered", "5550102>5550100 answered")
				hangUp(r.MTA.Line(2))
				hangUp(waiting)
				rig.Pass(80 * time.Second)
				wire.saw(tc.want...)
				if s := phone.Status(); r.MTA.Stats().Refused > 0 || s.Reversed || (s.LoopOpens == 1) != (profile == "european") {
					r.Errorf("the MTA refused %d commands, and its line is %+v", r.MTA.Stats().Refused, s)
				}
			})
		})
	}
}

func TestVersionIsLearnt(t *testing.T) {
	rig.Run(t, speaking(mta.MGCP01, ""), func(r *rig.Rig) {
		wire := tapAgent(r)
		r.Answered().Bye()
		wire.saw("MGCP 0.1", "!NCS")
	})
}

func TestMetering(t *testing.T) {
	opts := subscribe("metering", "time_zone=UTC")
	opts.Settings = `
[[tariff]]
prefixes = ["4"]
interval = "1s"
[[tariff]]
prefixes = ["44"]
burst    = 3
interval = ["00:00 10s", "00:01 30s"]
`
	rig.Run(t, opts, func(r *rig.Rig) {
		phone := r.Pickup(1, rig.London)
		pulses := func() int { return phone.Status().Pulses }
		call := r.Incoming(0)
		rig.Pass(4 * time.Second)
		rig.Equal(r, "pulses before the answer", pulses, 0)
		call.Answer() // at 00:00:05, and the burst takes 3 s
		rig.Pass(50 * time.Second)
		rig.Equal(r, "pulses at the first rate", pulses, 3+5)
		rig.Pass(90 * time.Second) // at 58 s, and from 68 s on at the second
		rig.Equal(r, "pulses after the change", pulses, 3+6+3)
		call.Release(16)
		rig.Pass(2 * time.Minute)
		rig.Equal(r, "pulses after the call", pulses, 3+6+3)

		unmetered := r.Pickup(2, rig.London)
		r.Incoming(0).Answer()
		rig.Pass(time.Minute)
		rig.Equal(r, "another line's pulses", func() int { return unmetered.Status().Pulses }, 0)
	})
}

func TestGate(t *testing.T) {
	rig.Run(t, rig.Options{NoSIP: true}, func(r *rig.Rig) {
		phone := r.MTA.Line(1)
		gate := func(id uint32, committed bool) {
			r.Helper()
			rig.Pass(0)
			if s := phone.Status(); s.Gate != id || s.Committed != committed {
				r.Errorf("want gate %X committed %v, got %+v", id, committed, s)
			}
		}
		rig.Must(r.Gateway.Dial(r.Context(), plugin.Setup{To: rig.Line1, SDP: []byte(rig.SDP("0")), Gate: 0xA1}))
		gate(0xA1, false)
		lift(phone)
		gate(0xA1, true)
		hangUp(phone)

		wire := tapAgent(r)
		r.Pickup(1, outside)
		call := rig.Must(r.Gateway.Accept(r.Context()))
		wire.saw("CRCX", "!dq-")
		_ = call.SetGate(r.Context(), 0xB2)
		wire.saw("dq-gi:B2, dq-rr:sendresv;recvcomt")
		_ = call.Answer(r.Context(), []byte(rig.SDP("0")))
		gate(0xB2, true)
	})
}

func TestDataTonesSwitchToG711(t *testing.T) {
	opts := subscribe("call_waiting")
	opts.Media = "codecs = [\"G722\", \"PCMA\"]\ntimeout = \"0s\""
	for tone, options := range map[ncs.EventName]string{ncs.FaxTone: "a:PCMA, s:off", ncs.TDDTone: "a:PCMA, s:off", ncs.ModemTone: "a:PCMA, e:off, s:off"} {
		rig.Run(t, opts, func(r *rig.Rig) {
			d := r.Proxy.Call(rig.Line1, rig.SDP("9"))
			phone := lift(r.MTA.Line(1))
			d.Want("200").Has("RTP/AVP 9")
			d.Send("ACK", "")
			wire := tapAgent(r)
			phone.Detect(ncs.Event{Name: tone})
			d.Reply(d.Want("INVITE").Has("RTP/AVP 8 101\r\n"), 200, rig.SDP("8"))
			wire.saw("MDCX", options)
			plays(r, r.Pickup(2, rig.Line1), ncs.BusyTone)
			d.Bye()
		})
	}
}

func TestLineStartsT38(t *testing.T) {
	start, stop := ncs.Event{Package: ncs.PackageFax, Name: ncs.T38Fax, Args: []string{"start"}}, ncs.Event{Package: ncs.PackageFax, Name: ncs.T38Fax, Args: []string{"stop"}}
	rig.Run(t, rig.Options{MTA: withT38}, func(r *rig.Rig) {
		wire, phone := tapAgent(r), r.MTA.Line(1)
		d := r.Answered()
		phone.Detect(start)
		d.Reply(d.Want("INVITE").Has("m=image", "!m=audio"), 200, t38)
		wire.saw("fxr/fx:t38-loose", "FXR/t38", "a:image/t38", "T38MaxBitRate:14400")
		phone.Detect(stop)
		reinvited(d, "m=audio")
		wire.saw("a:PCMU")
		d.Bye()
		hangUp(phone)

		d = r.Answered()
		phone.Detect(start)
		d.Reply(d.Want("INVITE").Has("m=image"), 488, "")
		wire.saw("s:off", "fxr/fx:off", "!image/t38")
		d.Bye()
		hangUp(phone)

		r.Pickup(1, rig.Line2)
		lift(r.MTA.Line(2)).Detect(start)
		wire.saw("aaln/1@", "a:image/t38", "aaln/2@", "a:image/t38")
	})
}

func TestDigitsByNotify(t *testing.T) {
	for _, quarantine := range []string{"step", "loop"} {
		opts := subscribe("digits=signal")
		opts.NCS = `, quarantine = "` + quarantine + `"`
		rig.Run(t, opts, func(r *rig.Rig) {
			phone := r.Pickup(1, rig.London)
			call := r.Incoming(0)
			call.Answer()
			rig.Pass(time.Second)
			wire := tapAgent(r)
			phone.Dial("1*#1")
			if rig.Pass(2 * time.Second); quarantine == "loop" {
				wire.saw("200 ", "!RQNT")
			}
			rig.Equal(r, "the exchange's digits", func() string { return call.Status().Digits }, "1*#1")
			call.Press('7')
			rig.Equal(r, "the telephone's", func() string { return phone.Status().Digits }, "7")
		})
	}
}
