package transaction

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tandemgw/tandem/ncs"
)

const crcx = "CRCX 7 aaln/1@gw MGCP 1.0\n"

func notify(id int, params string) string {
	return fmt.Sprintf("NTFY %d aaln/1@gw MGCP 1.0\n%s", id, params)
}

// hold makes Handle answer nothing, and returns a way to answer its latest command.
func (f *fixture) hold() (reply func(ncs.Response)) {
	var latest func(ncs.Response)
	f.cfg.Handle = func(_ netip.AddrPort, _ *ncs.Command, reply func(ncs.Response)) {
		f.handled++
		latest = reply
	}
	return func(r ncs.Response) { f.loop.Do(func() { latest(r) }) }
}

func TestFinalResponseIsRepeatedUntilAcknowledged(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		reply := f.hold()
		id := ncs.Params{{Name: ncs.ConnectionID, Value: "A"}}
		f.receive(peer, crcx)
		reply(ncs.Response{Code: ncs.CodePending, Params: id})
		f.receive(peer, crcx+".\n000 7\n.\n"+"AUEP 8 aaln/1@gw MGCP 1.0\nK: x\n")
		f.expect(t, "100 7 Pending\nI: A\n", "100 7 Pending\nI: A\n", "510 8 bad range in K:\n")

		const final = "200 7 OK\nK:\nI: A\n"
		reply(ncs.Response{Code: ncs.CodeOK, Params: id})
		reply(ncs.Response{Code: ncs.CodeTransient})
		f.receive(stranger, "000 7")
		f.pass(initialRTO)
		f.receive(peer, crcx)
		f.expect(t, final, final, final)

		f.receive(peer, "000 7")
		f.pass(tsMax)
		f.receive(peer, crcx)
		if f.expect(t); f.handled != 1 || len(f.unacknowledged) != 0 {
			t.Errorf("ran %d times, and still awaits %v", f.handled, f.unacknowledged)
		}
	})
}

func TestRepeatOfARunningCommand(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		reply := f.hold()
		f.receive(peer, notify(1, ""))
		reply(ncs.Response{Code: ncs.CodePending})
		f.receive(peer, notify(1, ""))
		f.pass(tsMax)
		reply(ncs.Response{Code: ncs.CodeOK})
		f.pass(tHist - time.Second)
		f.receive(peer, notify(1, ""))
		f.expect(t, "200 1 OK\n", "200 1 OK\n")

		f.receive(peer, crcx+".\n"+crcx)
		f.expect(t, "100 7 Pending\n")
		reply(ncs.Response{Code: ncs.CodeOK, Comment: "two\nlines"})
		f.pass(time.Minute)
		f.expect(t, slices.Repeat([]string{"400 7 Try again\nK:\n"}, 1+max2)...)
		if f.handled != 2 || len(f.unacknowledged) != 0 {
			t.Errorf("ran %d commands, and still awaits %v", f.handled, f.unacknowledged)
		}
	})
}

func TestConfirmedCommandsAreIgnored(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		repeatAll := func() {
			f.clear()
			for id := 1; id <= 4; id++ {
				f.receive(peer, notify(id, ""))
			}
		}
		repeatAll()
		f.receive(stranger, notify(10, "K: 1-4\n"))
		f.receive(peer, "NTFY 11 aaln/1@other MGCP 1.0\nK: 1-4\n")
		f.receive(peer, "NTFY 12 aaln/2@gw MGCP 1.0\nK: 1 - 2,04\n")
		for _, bad := range []string{"3, 9-8", "3-", "-3", "3-4-5", "3-1000000000"} {
			f.clear()
			f.receive(peer, notify(13, "K: "+bad))
			f.expect(t, "510 13 bad range in K:\n")
		}
		repeatAll()
		f.expect(t, "200 3 run 3\n")

		f.receive(peer, notify(14, "K: 1-999999999\n"))
		repeatAll()
		f.receive(peer, notify(14, "K: 1-999999999\n")+".\n"+notify(15, ""))
		f.expect(t, "200 14 run 8\n", "200 15 run 9\n")
	})
}

func TestHistoryIsBoundedAndExpires(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		for id := range 2 * maxConfirmable {
			f.receive(peer, notify(1+id, ""))
		}
		if n := len(f.history.confirmable[sender{peer.Addr(), "gw"}]); n != maxConfirmable {
			t.Errorf("a K: would visit %d responses", n)
		}
		f.pass(tHist + time.Second)
		f.history.lookup(historyKey{})
		if h := f.history; len(h.commands)+len(h.order)+len(h.confirmable) != 0 {
			t.Errorf("left %+v", h)
		}
	})
}

func TestScreen(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		admitted := []netip.AddrPort{second}
		f.cfg.Screen = func(from netip.AddrPort, _ *ncs.Command) *ncs.Response {
			if slices.Contains(admitted, from) {
				return nil
			}
			return &ncs.Response{Code: ncs.CodeTransient}
		}
		if f.receive(peer, crcx); len(f.history.commands) != 0 {
			t.Error("a refusal was remembered")
		}
		admitted = append(admitted, peer)
		f.receive(peer, crcx)
		f.receive(second, crcx) // the same sender, by its other address
		admitted = nil
		f.receive(peer, crcx)
		f.receive(stranger, crcx)
		f.expect(t, "400 7 Try again\n", "200 7 run 1\n", "200 7 run 1\n", "200 7 run 1\n", "400 7 Try again\n")
	})
}

func TestReadingOfADatagramStops(t *testing.T) {
	for text, want := range map[string]int{"NTFY %d aaln/1@gw MGCP 1.0\n.\n": 64, "NTFY %d aaln/1@gw MGCP 9.9\n.\n": 4, "NTFY %d aaln/1@unknown MGCP 1.0\n.\n": 4} {
		run(t, func(t *testing.T, f *fixture) {
			f.cfg.Screen = func(_ netip.AddrPort, c *ncs.Command) *ncs.Response {
				if c.Endpoint.Domain() == "gw" {
					return nil
				}
				return &ncs.Response{Code: ncs.CodeUnknownEndpoint}
			}
			var datagram []byte
			for id := range 100 {
				datagram = fmt.Appendf(datagram, text, 1+id)
			}
			if f.receive(peer, string(datagram)); len(f.sent) != want {
				t.Errorf("%q: %d were answered, want %d", text, len(f.sent), want)
			}
		})
	}
}

func TestTheOldestResponseMakesRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const limit = 262_144
		h := newHistory()
		for id := range ncs.TransactionID(limit + 1) {
			h.lookup(historyKey{id: id})
			h.keep(&incoming{historyKey: historyKey{id: id}})
		}
		if len(h.commands) != limit || h.commands[historyKey{}] != nil {
			t.Errorf("it holds %d", len(h.commands))
		}
	})
}

func TestFurtherRangesAreIgnored(t *testing.T) {
	if ranges, ok := parseRanges(strings.Repeat("1,", 63) + "2,3"); !ok || !ranges.contain(2) || ranges.contain(3) {
		t.Errorf("got %v, %v", ranges, ok)
	}
}
