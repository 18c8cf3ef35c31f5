package transaction

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/tandemgw/tandem/ncs"
)

const rsip = "RSIP 1 aaln/*@gw MGCP 1.0\n"

// restartOnCommand makes the next command set off an RSIP to agent, as it does in an MTA that has just booted.
func (f *fixture) restartOnCommand(agent netip.AddrPort) {
	f.lastID = 0
	handle := f.cfg.Handle
	f.cfg.Handle = func(from netip.AddrPort, c *ncs.Command, reply func(ncs.Response)) {
		f.cfg.Handle = handle
		f.SendAhead(peerAt(agent), command(ncs.RestartInProgress, "aaln/*"), f.done)
		handle(from, c, reply)
	}
}

func TestRestartLeadsAResponse(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		f.restartOnCommand(peer)
		f.receive(peer, crcx)
		f.expect(t, rsip+".\n200 7 run 1\n")
		f.pass(initialRTO)
		f.receive(peer, crcx)
		f.receive(peer, "AUEP 8 aaln/1@other MGCP 1.0\n")
		f.expect(t, rsip, rsip+".\n200 7 run 1\n", "200 8 run 2\n")
		f.receive(peer, "200 1\n.\n"+crcx)
		if f.expect(t, "200 7 run 1\n"); f.code != ncs.CodeOK || len(f.leaders) != 0 {
			t.Errorf("ended with %d, leaving %v", f.code, f.leaders)
		}
	})
}

func TestRestartAlsoGoesToItsOwnAgent(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		f.restartOnCommand(second)
		f.receive(peer, crcx)
		f.pass(0)
		f.receive(peer, "200 1")
		if f.route() != "ab" || f.code != ncs.CodeOK {
			t.Errorf("ended with %d by %s", f.code, f.route())
		}
		f.expect(t, rsip+".\n200 7 run 1\n", rsip)
	})
}

func TestCommandsKeepTheirOrder(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		p := peerAt(peer)
		f.lastID = 0
		f.receive(peer, crcx)
		f.loop.Do(func() { f.SendAhead(p, command(ncs.Notify, "aaln/1"), f.done) })
		f.expect(t, "200 7 run 1\n", notify(1, ""))

		f.receive(peer, crcx+".\nRQNT 8 aaln/1@gw MGCP 1.0\n.\nRQNT 9 aaln/2@gw MGCP 1.0\n")
		f.expect(t, "200 7 run 1\n", notify(1, ".\n200 8 run 2\n"), "200 9 run 3\n")

		var abandon func()
		f.loop.Do(func() {
			abandon = f.SendAhead(p, command(ncs.RestartInProgress, "*"), f.done)
			f.Send(p, command(ncs.Notify, "aaln/1"), f.done)
		})
		const restart = "RSIP 2 *@gw MGCP 1.0\n.\n"
		f.expect(t, restart+notify(1, ".\n")+notify(3, ""))
		f.receive(peer, crcx)
		f.loop.Do(abandon)
		f.receive(peer, crcx)
		f.expect(t, restart+"200 7 run 1\n", "200 7 run 1\n")
	})
}

func TestLargeMessages(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		f.cfg.Handle = func(_ netip.AddrPort, c *ncs.Command, reply func(ncs.Response)) {
			reply(ncs.Response{Code: ncs.CodeOK, Params: c.Params})
		}
		f.restartOnCommand(peer)
		padding := "X-PAD: " + strings.Repeat("p", maxDatagram-len("200 7 OK\r\nX-PAD: \r\n")) + "\n"
		f.receive(peer, crcx+padding)
		f.expect(t, rsip, "200 7 OK\n"+padding) // together they would pass the limit
	})
}
