package sim

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tandemgw/tandem/internal/ncs/mta"
	"github.com/tandemgw/tandem/internal/netaddr"
	"github.com/tandemgw/tandem/internal/test/memnet"
	"github.com/tandemgw/tandem/ncs"
)

// A screen is text that the simulator writes while the test reads.
type screen struct {
	mu   sync.Mutex
	text string
}

func (s *screen) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.text += string(p)
	return len(p), nil
}

func (s *screen) take() (text string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	text, s.text = s.text, ""
	return strings.TrimSpace(text)
}

func TestAPersonDrivesALine(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var network memnet.Network
		agentAddr, mtaAddr := netip.MustParseAddrPort("127.0.0.1:2727"), netip.MustParseAddrPort("127.0.0.1:2427")
		agent, _ := network.ListenPacket(agentAddr)
		defer agent.Close()
		conn, _ := network.ListenPacket(mtaAddr)
		send := func(text string) { _, _ = agent.WriteTo([]byte(text), net.UDPAddrFromAddrPort(mtaAddr)) }
		var shown, told screen
		go netaddr.ReadDatagrams(agent, func(_ netip.AddrPort, datagram []byte) {
			for text := range ncs.Split(datagram) {
				if m, _ := ncs.Parse(text); m != nil {
					if c, ok := m.(*ncs.Command); ok {
						_, _ = fmt.Fprintln(&told, c.Verb, c.Endpoint.Local(), c.Params.Get(ncs.ObservedEvents)+c.Params.Get(ncs.RestartMethod))
						send(fmt.Sprint("200 ", c.ID))
					}
				}
			}
		})
		in, keyboard := io.Pipe()
		defer keyboard.Close()
		done := make(chan error, 1)
		go func() {
			done <- RunMTA(t.Context(), conn, mta.Config{Domain: "gw", Lines: 2, CallAgent: agentAddr, ListenRTP: network.ListenPacket}, in, &shown)
		}()

		echo, _ := network.ListenPacket(netip.AddrPortFrom(mtaAddr.Addr(), 0))
		defer echo.Close()
		go netaddr.ReadDatagrams(echo, func(from netip.AddrPort, packet []byte) { _, _ = echo.WriteTo(packet, net.UDPAddrFromAddrPort(from)) })
		loop := fmt.Sprintf("\n\nv=0\no=- 1 1 IN IP4 127.0.0.1\ns=-\nc=IN IP4 127.0.0.1\nt=0 0\nm=audio %d RTP/AVP 0\n", netaddr.Of(echo.LocalAddr()).Port())
		for i, step := range []struct{ typed, verb, body, shown, told string }{
			{shown: "aaln/1@gw to aaln/2 (packetcable) on 127.0.0.1:2427, with the call agent at 127.0.0.1:2727. Type help for the commands.", told: "RSIP aaln/* restart"},
			{typed: "dial 1", shown: "line 1 is on hook: lift it first"},
			{
				verb: "CRCX", body: "C: 1\nL: a:PCMU\nM: sendrecv\nX: 1\nS: rg, vmwi, ci(01/02/03/04,5550100,\"A\x1b[2Jnn\")" + loop,
				shown: `line 1: ringing (rg), caller "5550100" "A\x1b[2Jnn", lamp on, 1 connection (PCMU)`,
			},
			{typed: "LIFT", shown: "line 1: off hook, quiet", told: "NTFY aaln/1 hd"},
			{typed: "say 700"},
			{typed: "hear 700", shown: "line 1: hears 700 Hz"},
			{typed: "hear 900", shown: "line 1: does not hear 900 Hz"},
			{verb: "RQNT", body: "X: 2\nQ: loop\nR: [0-9](D), ft\nD: xxxx\nS: dl", shown: "line 1: dial tone (dl)"},
			{typed: "dial 01 2-3", shown: "line 1: quiet", told: "NTFY aaln/1 0, 1, 2, 3"},
			{typed: "flash", told: "NTFY aaln/1 hf"},
			{typed: "detect ft", told: "NTFY aaln/1 ft"},
			{verb: "RQNT", body: "X: 3\nS: zz", shown: `refused RQNT 12 aaln/1@gw: 522 package L has no signal "zz"`},
			{typed: "drop", shown: "line 1: no connection", told: "DLCX aaln/1"},
			{typed: "hang up", shown: "line 1: on hook", told: "NTFY aaln/1 hu"},
			{typed: "2 lift", shown: "line 2: off hook", told: "NTFY aaln/2 hd"},
			{typed: "status", shown: `line 1: on hook, caller "5550100" "A\x1b[2Jnn", lamp on, armed` + "\nline 2: off hook, waiting for the call agent\ncommands: 2 run, 1 refused, 0 run twice"},
			{typed: "line 2"},
			{typed: "hang up", shown: "line 2: on hook"},
			{typed: "restart", shown: "line 1: lamp off", told: "RSIP aaln/* restart"},
			{typed: "3 lift", shown: `there is no line "3": choose from 1 to 2`},
			{typed: "say loud", shown: "say takes a number of hertz below 4000"},
			{typed: "sing", shown: `there is no command "sing": type help`},
			{typed: "help", shown: strings.TrimSpace(MTAHelp)},
			{typed: "quit"},
		} {
			if step.verb != "" {
				send(fmt.Sprintf("%s %d aaln/1@gw MGCP 1.0 NCS 1.0\n%s", step.verb, i+1, step.body))
			} else {
				_, _ = fmt.Fprintln(keyboard, step.typed)
			}
			time.Sleep(time.Second)
			synctest.Wait()
			if gotShown, gotTold := shown.take(), told.take(); gotShown != step.shown || gotTold != step.told {
				t.Errorf("%s%s showed %q and sent %q, want %q and %q", step.typed, step.verb, gotShown, gotTold, step.shown, step.told)
			}
		}
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
}

func TestAScriptEndsWithItsInputOrItsContext(t *testing.T) {
	for script, want := range map[string]time.Duration{"wait 2s\n": 2 * time.Second, "wait 1h\n": time.Minute} {
		synctest.Test(t, func(t *testing.T) {
			var network memnet.Network
			conn, _ := network.ListenPacket(netip.MustParseAddrPort("127.0.0.1:2427"))
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			start := time.Now()
			err := RunMTA(ctx, conn, mta.Config{Domain: "gw", Lines: 1, CallAgent: netip.MustParseAddrPort("127.0.0.1:2727")}, strings.NewReader(script), io.Discard)
			if took := time.Since(start); err != nil || took != want {
				t.Errorf("%q took %v, %v", script, took, err)
			}
		})
	}
}
