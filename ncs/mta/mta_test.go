package mta

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/tandemgw/tandem/internal/memnet"
)

func TestRefusesWhatJ162Forbids(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var network memnet.Network
		agentAddr, mtaAddr := netip.MustParseAddrPort("127.0.0.1:2727"), netip.MustParseAddrPort("127.0.0.1:2427")
		agent, _ := network.ListenPacket(agentAddr)
		conn, _ := network.ListenPacket(mtaAddr)
		m, err := New(conn, Config{Domain: "gw", Lines: 1, CallAgent: agentAddr, ListenRTP: network.ListenPacket})
		if err != nil {
			t.Fatal(err)
		}
		defer m.Close()
		for i, tc := range []struct{ verb, body, want string }{
			{"RQNT", "R: hd", "510"},
			{"RQNT", "X: 1\nR: hu", "402"},
			{"RQNT", "X: 1\nS: dl", "402"},
			{"RQNT", "X: 1\nS: zz", "522"},
			{"RQNT", "X: 1\nR: [0-9](D)", "519"},
			{"CRCX", "C: 1\nM: recvonly", "510"},
			{"CRCX", "C: 1\nL: a:PCMU\nM: sendrecv", "527"},
			{"CRCX", "C: 1\nL: a:PCMU\nM: loud", "517"},
			{"CRCX", "C: 1\nL: a:G729\nM: recvonly", "534"},
			{"CRCX", "C: 1\nL: a:PCMU\nM: recvonly\nX: 2\nR: hu", "402"},
			{"MDCX", "C: 1\nI: 1\nM: inactive", "515"}, // the refused CRCX left nothing
			{"CRCX", "C: 1\nL: a:PCMU\nM: recvonly", "200"},
			{"DLCX", "C: 2\nI: 1", "516"},
			{"DLCX", "C: 1\nI: 1", "250"},
		} {
			command := fmt.Sprintf("%s %d aaln/1@gw MGCP 1.0 NCS 1.0\n%s\n", tc.verb, i+1, tc.body)
			_, _ = agent.WriteTo([]byte(command), net.UDPAddrFromAddrPort(mtaAddr))
			buf := make([]byte, 1500)
			n, _, _ := agent.ReadFrom(buf)
			if got := string(buf[:n]); !strings.HasPrefix(got, tc.want) {
				t.Errorf("%q got %q, want %s", command, got, tc.want)
			}
		}
	})
}
