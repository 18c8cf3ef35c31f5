package mta

import (
	"fmt"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/tandemgw/tandem/ncs"
)

func TestRefusesWhatJ162ForbidsAndChangesNothing(t *testing.T) {
	const create, modify = "CRCX\nC: 2\nM: recvonly\nL: ", "MDCX\nC: 1\nI: 1\n"
	run(t, Config{Lines: 2}, func(b *bench) {
		b.ask(200, "CRCX\nC: 1\nL: a:PCMU\nM: inactive\nX: 9\nS: rg, vmwi")
		state := func() string {
			r := b.ask(200, "AUCX\nI: 1\nF: C,N,L,M,LC,RC")
			return fmt.Sprint(b.status(), b.audit("R,S,D,X,N,I,T,O"), r.Params, string(r.SDP))
		}
		before, refused := state(), 0
		for text, code := range map[string]ncs.Code{
			"RQNT\nX: 1\nR: hu": 402, "RQNT\nX: 1\nR: hf(A)": 402, "RQNT\nX: 1\nS: dl": 402, "RQNT\nX: 1\nS: am/mpb": 402,
			create + "a:PCMU\nX: 2\nR: hu\nN: ca@[127.0.0.3]": 402, modify + "M: recvonly\nX: 2\nS: vmwi(-), wt1": 402,
			"AUEP aaln/3": 500, "AUEP ds/*": 500, "RQNT *\nX: 1\nR: hd": 503,
			create + "a:PCMU\n\nv=0\nm=audio high RTP/AVP 0": 505, create + "a:PCMU\n\nv=0": 534, create + "a:PCMU" + remote(9, "0 8\na=mptime:20"): 505,
			create + "a:PCMU" + remote(9, "0\na=X-pc-csuites-rtp:62/51"): 505,
			"RQNT\nX: 1\nQ: later": 508,
			"RQNT\nR: hd":          510, "RQNT\nX: no": 510, "RQNT\nX: 1\nX: 2": 510, "RQNT\nX: 1\nM: inactive": 510, "RQNT\nX: 1\nN: ca@": 510,
			"RQNT\nX: 1\nR: hd, hd": 510, "RQNT\nX: 1\nR: x, [5#]": 510, "RQNT\nX: 1\nS: rg, rg": 510, "RQNT\nX: 1\nD: (": 510,
			"CRCX\nC: 1\nM: recvonly": 510, "CRCX *\nC: 1\nM: recvonly\nL: p:20": 510, "DLCX\nI: 1": 510, "DLCX aaln/$": 510,
			modify + "S: rg": 510, "AUEP *\nF: I": 510, "AUEP\nZM: 1": 510, "NTFY\nX: 1\nO: hd": 510,
			"RQNT\nX: 1\nR: dl": 512, "RQNT\nX: 1\nR: hd@1": 512,
			"RQNT\nX: 1\nS: hd": 513, "RQNT\nX: 1\nS: rg@1": 513, "RQNT\nX: 1\nS: rg(to=soon)": 513, "RQNT\nX: 1\nS: rg(loud=1)": 513,
			"RQNT\nX: 1\nS: ci(5550100)": 513, "RQNT\nX: 1\nS: ci(13/01/00/00,1,A)": 513,
			"MDCX\nC: 1\nI: 01": 515, "RQNT\nX: 1\nR: ma@$": 515, "RQNT\nX: 1\nR: hd(C(M(inactive(7))))": 515, "DLCX\nX: 1\nR: ld@1": 515,
			"DLCX\nC: 2\nI: 1": 516, modify + "M: loud": 517, "RQNT\nX: 1\nS: G/rt": 518, "RQNT\nX: 1\nR: fxr/t38": 518,
			"RQNT\nX: 1\nR: [0-9](D)": 519, "RQNT\nX: 1\nR: hd(E(R(x(D))))": 519,
			"RQNT\nX: 1\nS: cg": 522, "RQNT\nX: 1\nR: [z]": 522, "RQNT\nX: 1\nR: hu\nS: zz": 522,
			"RQNT\nX: 1\nR: hd(N,A)": 523, "RQNT\nX: 1\nR: hd(N,E(S(dl)))": 523, "RQNT\nX: 1\nR: hd(D)\nD: x": 523,
			"RQNT\nX: 1\nR: hd(E(R(hu(E(S(rg))))))": 523, "RQNT\nX: 1\nT: ft(N)": 523,
			create + "p:10-30": 524, create + "mp:20": 524, create + "dq-rr:snrcresv": 524, create + "dq-gi:1": 524,
			create + "x+flower:daisy": 525, create + "fxr/fx:gw": 525,
			modify + "M: sendrecv": 527, modify + "M: netwloop": 527, "RQNT\nX: 1\nS: rt@1": 527, create + "dq-gi:1, dq-rr:sendcomt": 527,
			create + "sc-rtp:62/51": 532, create + "a:G729": 534, create + "p:25": 534,
			modify + "L: a:PCMU" + remote(9, "8"): 534, modify + "L: p:20" + remote(9, "0\na=ptime:30"): 534,
		} {
			b.ask(code, text)
			if after := state(); after != before {
				b.Fatalf("%q changed\n%s to\n%s", text, before, after)
			}
			if code != ncs.CodeOnHook {
				refused++
			}
		}
		is(b, b.Stats().Refused, refused)
		b.ask(200, create+"a:PCMU, x-flower:daisy\nX-Pot: clay")
		b.ask(200, create+"a:PCMU")
		b.ask(502, create+"a:PCMU")
		b.told()
	})
}

func TestStatsShowAReusedTransactionID(t *testing.T) {
	run(t, Config{}, func(b *bench) {
		const audit = "AUEP 7 aaln/1@gw MGCP 1.0\n"
		b.write(audit)
		b.write(audit) // answered from the history
		is(b, b.Stats(), Stats{Executed: 1})
		pass(2 * time.Minute)
		b.write(audit)
		pass(4 * time.Minute)
		b.write(audit)
		b.write("AUEP 8 aaln/1@gw MGCP 0.1\n")
		b.Close()
		is(b, b.Stats(), Stats{Executed: 3, RunTwice: 1, Refused: 1, LastRefusal: "AUEP 8 aaln/1@gw: 528 this is MGCP 1.0 NCS 1.0"})
	})
}

func TestAuditEndpoint(t *testing.T) {
	run(t, Config{}, func(b *bench) {
		is(b, b.audit("R,D,S,X,N,I,T,O,ES,VS,E,MD,XYZ"),
			"R:hd, hf, hu D: S: X:0 N:ca@[127.0.0.1]:2727 I: T:hd, hf, hu O: ES:hu VS:MGCP 1.0, MGCP 1.0 NCS 1.0 E:000 MD:65507")
		b.lift()
		b.ask(200, "CRCX\nC: 1\nL: a:PCMU\nM: inactive\nX: 5\nR: L/hu(N), x(D,K)\nD: xxx\nT: ft\nS: dl(to=9000), vmwi, cf")
		b.phone.Dial("12")
		is(b, b.audit("R,D,S,X,I,T,O,ES"), "R:hu(N), x(D,K), hd, hf D:xxx S:dl(to=9000), vmwi(+) X:5 I:1 T:ft, hd, hf, hu O:1, 2 ES:hd")
		is(b, b.audit("A"), "A:p:10-30, a:PCMU;PCMA, e:on, s:on, sc-rtp:60/50, sc-rtcp:80/70, v:L;B;AM, "+
			"m:sendonly;recvonly;sendrecv;inactive;netwloop;netwtest;confrnce;replcate, dq-gi")
	})
}

func TestWildcards(t *testing.T) {
	run(t, Config{Lines: 3}, func(b *bench) {
		is(b, flat(b.ask(200, "AUEP *\nZM: 2").Params), "Z:aaln/1@gw Z:aaln/2@gw ZN:3")
		is(b, flat(b.ask(200, "AUEP aaln/*\nZM: 2\nZ: aaln/2@gw").Params), "Z:aaln/3@gw")
		for n := 1; n <= 3; n++ {
			is(b, flat(b.ask(200, fmt.Sprintf("CRCX aaln/$\nC: %d\nL: p:20\nM: inactive", n)).Params), fmt.Sprintf("I:%d Z:aaln/%d@gw", n, n))
		}
		b.ask(502, "CRCX aaln/$\nC: 1\nL: p:20\nM: inactive")
		b.ask(250, "DLCX *\nC: 2")
		is(b, [2]int{b.Line(2).Status().Connections, b.Line(3).Status().Connections}, [2]int{0, 1})
		b.ask(250, "DLCX aaln/*")
		b.ask(200, "RQNT *\nX: 1\nN: ca@[127.0.0.3]")
		is(b, b.Line(3).Status(), Status{Armed: true, NotifiedEntity: "ca@[127.0.0.3]"})
	})
}

func TestTenThousandLines(t *testing.T) {
	const lines = 10_000
	run(t, Config{Lines: lines}, func(b *bench) {
		b.ask(533, "AUEP *")
		before := runtime.NumGoroutine()
		for n := 1; n <= lines; n++ {
			b.Line(n).Lift()
			b.ask(200, fmt.Sprintf("RQNT aaln/%d\nX: 1\nR: hu\nS: dl", n))
			b.Line(n).HangUp()
			b.ask(200, fmt.Sprintf("RQNT aaln/%d\nX: 2\nR: hd", n))
		}
		is(b, len(b.take()), 2*lines)
		timers := 0
		b.loop.Do(func() {
			for _, l := range b.lines {
				if timers += len(l.playing) + len(l.commands); l.digitTimer.Running() || l.meter.timer.Running() {
					timers++
				}
			}
		})
		if more := runtime.NumGoroutine() - before; more > 0 || timers > 0 {
			b.Errorf("idle lines have %d goroutines and %d timers", more, timers)
		}
	})
}

func TestVectorFromACallAgent(t *testing.T) {
	datagram, err := os.ReadFile("../../../ncs/testdata/15-response-and-rqnt.mgcp")
	if err != nil {
		t.Fatal(err)
	}
	run(t, Config{}, func(b *bench) {
		b.lift()
		b.ask(200, "RQNT\nX: 1\nS: dl")
		b.write(strings.Replace(string(datagram), "[192.0.2.21]", "gw", 1))
		is(b, b.status().Signal, "")
		b.phone.Flash()
		b.told("NTFY aaln/1 X:7b21d O:hf")
	})
}

func TestPlainMGCP(t *testing.T) {
	for _, dialect := range []Dialect{MGCP10, MGCP01} {
		run(t, Config{Dialect: dialect}, func(b *bench) {
			b.phone.Lift()
			b.told("NTFY aaln/1 X:0 O:L/hd")
			b.write("AUEP 900 aaln/1@gw MGCP 1.0 NCS 1.0\n")
			is(b, b.responses[900].Code, 528)
			for text, code := range map[string]ncs.Code{
				"R: L/[0-9]": 522, "S: L/rt": 522, "S: 5": 522, "R: L/ft": 522, "R: B/oc": 518, "S: am/em": 518, "R: L/hf(C(M(inactive(1))))": 523,
			} {
				b.ask(code, "RQNT\nX: 1\n"+text)
			}
			b.ask(525, "CRCX\nC: 1\nM: inactive\nL: a:PCMU, mp:20")
			b.ask(517, "CRCX\nC: 1\nM: replcate")
			if text := string(b.ask(200, "CRCX\nC: 1\nM: inactive").SDP); !strings.HasSuffix(text, "RTP/AVP 0 8\r\na=ptime:20\r\n") {
				b.Errorf("the descriptor is %q", text)
			}
			b.ask(200, "RQNT\nX: 1\nQ: loop\nR: D/[0-9#*](K), G/oc, G/ft\nS: G/rt(to=1000), D/7")
			b.phone.Dial("5")
			pass(time.Second)
			b.phone.Detect(ncs.Event{Name: ncs.FaxTone})
			b.told("NTFY aaln/1 X:1 O:D/5", "NTFY aaln/1 X:1 O:G/oc(G/rt)", "NTFY aaln/1 X:1 O:G/ft")
			is(b, b.status().Digits, "7")

			audit := b.ask(200, "AUEP\nF: A").Params
			is(b, fmt.Sprint(ncs.ParseCapabilities(audit)[0].Packages), "[l d g]")
			is(b, audit[0].Name == ncs.LocalConnectionOptions, dialect == MGCP01)
			b.ask(map[Dialect]ncs.Code{MGCP10: 200, MGCP01: 510}[dialect], "RQNT *\nX: 2")
		})
	}
}

func TestJapanese(t *testing.T) {
	run(t, Config{Dialect: Japanese}, func(b *bench) {
		b.ask(518, "RQNT\nX: 1\nR: L/hd")
		b.ask(522, "RQNT\nX: 1\nS: rg")
		b.ask(402, "RQNT\nX: 1\nR: cbs")
		for _, call := range [][3]string{{"", "cs", "ds1"}, {"J/ir(rep=6), JS/adsi(hello)", "as1", "cbs"}, {"car", "pas", "iss"}} {
			b.ask(200, "RQNT\nX: 1\nQ: loop\nS: "+call[0])
			b.phone.Lift()
			b.phone.Flash()
			b.phone.HangUp()
			b.told("NTFY aaln/1 X:1 O:"+call[1], "NTFY aaln/1 X:1 O:hs", "NTFY aaln/1 X:1 O:"+call[2])
		}
		b.lift()
		b.ask(200, "RQNT\nX: 2\nR: ssn\nS: as2, iit, cpt")
		is(b, b.status(), Status{OffHook: true, Signal: "iit", Reversed: true, Confirmations: 1, Armed: true})
		b.phone.Dial("#")
		b.told("NTFY aaln/1 X:2 O:#")
	})
}

func TestEuropean(t *testing.T) {
	run(t, Config{Dialect: European}, func(b *bench) {
		for _, bad := range []string{"E/cr", "E/cr(128)", "E/ps", "E/ps(lt=zz)", "E/ss(lt=em)", "E/ps(lt=em(+), rep=2)", "E/ps(lt=lo, rpc=1)"} {
			b.ask(513, "RQNT\nX: 1\nS: "+bad)
		}
		b.ask(200, "RQNT\nX: 1\nS: E/cr(3)")
		is(b, b.status(), Status{Signal: "cr", Cadence: 3, Armed: true})
		b.lift()
		b.ask(200, "RQNT\nX: 2\nS: E/ss(lt=rp)")
		b.ask(200, "RQNT\nX: 3\nQ: loop\nR: oc, E/pc\nS: E/ps(lt=lo, pd=200, pr=1000, rep=2)")
		pass(2 * time.Second)
		b.told("NTFY aaln/1 X:3 O:E/pc(lo)", "NTFY aaln/1 X:3 O:E/pc(lo)", "NTFY aaln/1 X:3 O:oc(E/ps(lo))")
		is(b, b.status(), Status{OffHook: true, Reversed: true, LoopOpens: 2, Armed: true})

		b.ask(200, "RQNT\nX: 4\nS: E/ss(lt=np), E/ps(lt=em(+), pr=500, rpc=3)")
		pass(time.Second)
		b.told("NTFY aaln/1 X:4 O:E/mpr(3)")
		b.ask(200, "RQNT\nX: 5\nS: E/ps(em(-))")
		pass(time.Minute)
		is(b, b.status(), Status{OffHook: true, LoopOpens: 2, Pulses: 3, Armed: true})
	})
}

func TestMetering(t *testing.T) {
	run(t, Config{}, func(b *bench) {
		after := func(d time.Duration, want int) {
			b.Helper()
			pass(d)
			is(b, b.status().Pulses, want)
		}
		b.ask(200, "RQNT\nX: 1\nS: am/em(-)")
		b.lift()
		b.ask(200, "RQNT\nX: 1\nS: am/em(pr=10000), am/mpb(rep=3)")
		after(2*time.Second, 3) // the burst comes first
		after(time.Second, 4)
		b.ask(200, "RQNT\nX: 2") // an on/off signal goes on
		after(20*time.Second, 6)
		b.ask(200, "RQNT\nX: 3\nS: am/em(pr=2000)")
		after(4*time.Second, 9)
		b.ask(200, "RQNT\nX: 4\nS: am/mpb(rep=5)")
		b.phone.HangUp()
		after(time.Hour, 14)
	})
}
