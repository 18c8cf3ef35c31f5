package mta

import (
	"context"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/tandemgw/tandem/ncs"
)

func TestActions(t *testing.T) {
	run(t, Config{}, func(b *bench) {
		b.ask(200, "RQNT\nX: 1\nR: hd(A, E(S(dl), R(oc, [0-9#T](D), mt(A,K), hf(I,K)), D(xxx)))")
		b.phone.Lift()
		b.phone.Flash()
		b.phone.Detect(ncs.Event{Name: ncs.ModemTone})
		b.phone.Detect(ncs.Event{Name: ncs.FaxTone})
		is(b, b.status().Signal, ncs.DialTone)
		b.phone.Dial("12")
		is(b, b.status().Signal, "")
		b.told()
		b.phone.Dial("3")
		b.told("NTFY aaln/1 X:1 O:hd, mt, 1, 2, 3")

		b.ask(200, "RQNT\nX: 2\nQ: loop\nR: hu(E(S(bz), R(of)))")
		b.phone.HangUp()
		b.told("NTFY aaln/1 X:2 O:of(L/bz)")
	})
}

func TestEmbeddedModifyConnection(t *testing.T) {
	run(t, Config{}, func(b *bench) {
		modes := func() string {
			return flat(b.ask(200, "AUCX\nI: 1\nF: M").Params) + flat(b.ask(200, "AUCX\nI: 2\nF: M").Params)
		}
		b.lift()
		b.connect(ncs.SendRecv, 0)
		b.ask(200, "CRCX\nC: 2\nL: p:20\nM: inactive\nX: 1\nR: hf(A, C(M(inactive(1)), M(sendrecv($)))), oc, of")
		b.phone.Flash()
		b.told("NTFY aaln/1 X:1 O:hf, of(B/C(M(sendrecv(2))))") // it has no remote descriptor
		is(b, modes(), "M:sendrecvM:inactive")
		b.ask(200, "RQNT\nX: 2\nR: hf(C(M(inactive(1)), M(recvonly(2)))), B/oc(N, C(M(sendonly(1))))")
		b.phone.Flash()
		b.told("NTFY aaln/1 X:2 O:B/oc(B/C)")
		is(b, modes(), "M:inactiveM:recvonly")
	})
}

func TestQuarantine(t *testing.T) {
	run(t, Config{}, func(b *bench) {
		b.ask(200, "RQNT\nX: 1\nT: [0-9]")
		b.phone.Lift()
		b.phone.Dial("1#23")
		b.told("NTFY aaln/1 X:1 O:hd")
		is(b, b.status().Armed, false)
		b.ask(200, "RQNT\nX: 2\nR: [0-9#]")
		b.told("NTFY aaln/1 X:2 O:1")
		b.ask(200, "RQNT\nX: 3\nR: [0-9#]\nQ: loop")
		b.told("NTFY aaln/1 X:3 O:2", "NTFY aaln/1 X:3 O:3")

		b.ask(200, "RQNT\nX: 4\nR: x(A)")
		b.phone.Dial("45")
		b.ask(200, "RQNT\nX: 5\nR: x") // observed events are processed again
		b.told("NTFY aaln/1 X:5 O:4")
		b.ask(200, "RQNT\nX: 6\nR: x\nQ: discard")
		b.told()

		b.answerWith("")
		b.phone.Dial("67")
		b.told("NTFY aaln/1 X:6 O:6")
		b.ask(200, "RQNT\nX: 7\nR: x") // it ends the notification state, and the Notify goes in front of its response
		is(b, strings.HasPrefix(b.datagram, "NTFY"), true)
		b.told("NTFY aaln/1 X:7 O:7")
	})
}

func TestDigitTimers(t *testing.T) {
	run(t, Config{}, func(b *bench) {
		b.lift()
		for _, tc := range []struct {
			request, keys string
			wait          time.Duration
			want          string
		}{
			{"R: [0-9T](D)\nD: (0T|00|1xx)", "0", 4 * time.Second, "0, t"},
			{"R: [0-9T](D)", "12", 16 * time.Second, "1, 2, t"},
			{"R: [0-9](N), T(N)", "", 4 * time.Second, "t"},
		} {
			b.ask(200, "RQNT\nX: 1\n"+tc.request)
			b.phone.Dial(tc.keys)
			pass(tc.wait - time.Millisecond)
			b.told()
			pass(time.Millisecond)
			b.told("NTFY aaln/1 X:1 O:" + tc.want)
		}
		b.ask(200, "RQNT\nX: 2\nR: [0-9T](D)")
		b.phone.Dial("7")
		b.told("NTFY aaln/1 X:2 O:7")
		b.ask(200, "RQNT\nX: 3\nR: x(D)\nD: x.#")
		b.phone.Dial(strings.Repeat("1", maxHeld))
		is(b, len(b.take()), 1)
	})
}

func TestSignals(t *testing.T) {
	run(t, Config{}, func(b *bench) {
		b.ask(200, `RQNT`+"\nX: 1\nR: oc\n"+`S: r2(rep=2), vmwi(+), ci(02/29/17/05,"555 0100","Lee, ""Al""")`)
		is(b, b.status(), Status{Signal: "r2", Lamp: true, CallerTime: "02/29/17/05", CallerNumber: "555 0100", CallerName: `Lee, "Al"`, Armed: true})
		pass(12 * time.Second)
		b.told("NTFY aaln/1 X:1 O:oc(L/r2)")
		b.phone.Lift()
		b.ask(200, "RQNT\nX: 2\nQ: discard\nR: oc(K)\nS: ot, dl")
		pass(10 * time.Second)
		b.ask(200, "RQNT\nX: 3\nR: oc(K)\nS: ot, dl(to=60000)") // it keeps its first time-out
		pass(6 * time.Second)
		b.told("NTFY aaln/1 X:3 O:oc(L/dl)")
		pass(time.Hour)
		if s := b.status(); s.Signal != ncs.HowlerTone || !s.Lamp {
			b.Errorf("an hour later: %+v", s)
		}
	})
}

func TestRestartProcedure(t *testing.T) {
	const rsip = "RSIP aaln/* RM:restart"
	run(t, Config{}, func(b *bench) {
		b.answerWith("400 %d")
		b.Restart()
		b.told(rsip)
		b.answerWith("500 %d")
		pass(time.Second)
		b.told(rsip)
		b.phone.Lift()
		pass(time.Hour)
		b.told()

		b.answerWith("200 %d")
		b.ask(200, "AUEP")
		is(b, strings.HasPrefix(b.datagram, "RSIP"), true)
		b.told(rsip, "NTFY aaln/1 X:0 O:hd")
		b.phone.HangUp()

		b.answerWith("521 %d\nN: ca@[127.0.0.3]")
		b.Restart()
		b.told(rsip, "other: "+rsip)
		b.phone.Lift()
		b.told("other: NTFY aaln/1 X:0 O:hd")

		b.phone.HangUp()
		b.answerWith("521 %d\nN: ca@[127.0.0.1]")
		b.Restart()
		is(b, len(b.take()), 1+maxRedirections)
	})
	for _, hurry := range []func(*bench){func(*bench) { pass(time.Hour) }, func(b *bench) { b.ask(200, "AUEP") }, func(b *bench) { b.phone.Lift() }} {
		run(t, Config{MaxWaitingDelay: time.Hour}, func(b *bench) {
			b.told()
			hurry(b)
			is(b, append(b.take(), "nothing")[0], rsip)
		})
	}
}

func TestDisconnectedProcedure(t *testing.T) {
	run(t, Config{}, func(b *bench) {
		b.answerWith("")
		b.lift()
		pass(time.Hour)
		b.told()
	})
	run(t, Config{Reconnect: true}, func(b *bench) {
		b.connect(ncs.SendRecv, 0)
		b.answerWith("")
		b.lift()
		pass(time.Hour)
		tries := b.take()
		if len(tries) < 5 || len(tries) > 40 || !strings.HasPrefix(tries[0], "RSIP aaln/1 RM:disconnected RD:") {
			b.Errorf("in an hour it sent %q", tries)
		}
		b.ask(200, "RQNT\nX: 1\nN: ca@[127.0.0.3]")
		is(b, strings.HasPrefix(b.datagram, "RSIP"), true)
		pass(time.Second)
		b.take()
		pass(time.Hour)
		b.phone.HangUp()
		b.told("other: NTFY aaln/1 N:ca@[127.0.0.3] X:1 O:hu")
		is(b, b.status().Connections, 1)
	})
}

func TestLeavingService(t *testing.T) {
	run(t, Config{}, func(b *bench) {
		b.connect(ncs.SendRecv, 0)
		b.Announce(ncs.Graceful, time.Minute)
		b.told("RSIP aaln/* RM:graceful RD:60")
		b.Announce(ncs.CancelGraceful, 0)
		pass(time.Hour)
		b.told("RSIP aaln/* RM:cancel-graceful")
		is(b, b.status().Connections, 1)
		b.Announce(ncs.Graceful, time.Minute)
		pass(time.Minute)
		b.phone.Lift()
		b.told("RSIP aaln/* RM:graceful RD:60", "RSIP aaln/* RM:forced")
		b.ask(501, "RQNT\nX: 1")
		is(b, b.audit("I,E"), "I: E:901 Endpoint out of service")
		b.Announce(ncs.Restart, 5*time.Second)
		b.ask(520, "RQNT\nX: 1")
		pass(5 * time.Second)
		b.told("RSIP aaln/* RM:restart RD:5", "NTFY aaln/1 X:0 O:hd")
	})
}

func TestNotifiedEntityByName(t *testing.T) {
	resolve := func(context.Context, string) ([]netip.Addr, error) { return []netip.Addr{otherAddr.Addr()}, nil }
	for want, cfg := range map[string]Config{"NTFY aaln/1 X:2 O:hd": {}, "other: NTFY aaln/1 X:2 O:hd": {Resolve: resolve}} {
		run(t, cfg, func(b *bench) {
			b.ask(200, "RQNT\nX: 1\nN: ca@ca.example.net")
			b.ask(200, "RQNT\nX: 2")
			b.phone.Lift()
			b.told(want)
		})
	}
}
