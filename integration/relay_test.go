package integration

import (
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tandemgw/tandem/internal/handset"
	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/trace"
)

// invite calls a line from a new connection.
func invite(t *testing.T, l *lab.Lab, line *lab.Line, offer string) wire {
	t.Helper()
	w, id := newWire(t, must(net.Dial("tcp", l.SIP.String()))), line.Number()
	w.send(offer, fmt.Sprintf("INVITE sip:%s@%s SIP/2.0", id, l.SIP), "Via: SIP/2.0/TCP 127.0.0.1;rport;branch=z9hG4bK"+id, "Call-ID: "+id, "CSeq: 1 INVITE",
		"From: <sip:ann@example.net>;tag=1", "To: <sip:"+id+"@example.net>", "Contact: <sip:ann@127.0.0.1:9;transport=tcp>", "Max-Forwards: 9")
	return w
}

func TestCallerBehindNATReachesAPrivateCableNetwork(t *testing.T) {
	t.Parallel()
	l := newLab(t)
	l.Set("[media]", "latch = true")
	l.Set("[ncs]", `media = "127.0.0.5"`)
	line := serve(t, l).Lines[0]
	w := invite(t, l, line, audioAt(netip.MustParseAddr("127.0.0.9"))) // where it is not
	check(t, line.Ring(t.Context()))
	line.Lift()
	var port []string
	for media := regexp.MustCompile(`^m=audio (\d+)`); port == nil; {
		port = media.FindStringSubmatch(must(w.in.ReadLine()))
	}
	caller := handset.New(must(handset.ListenUDP(netip.AddrPortFrom(lab.Loopback, 0))))
	defer caller.Close()
	caller.Connect(handset.Path{Remote: netip.MustParseAddrPort("127.0.0.1:" + port[1]), PayloadType: handset.PCMU, Send: true, Receive: true})
	caller.Say(700)
	line.Say(1100)
	await(t, "both to hear", func() bool { return line.Hears(700) && caller.Hears(1100) })
	if !slices.ContainsFunc(l.Trace(), func(r trace.Record) bool { return strings.Contains(string(r.Data), "c=IN IP4 127.0.0.5") }) {
		t.Error("the MTA was not given its own network's address")
	}
	check(t, line.HangUp(t.Context()))
}

func TestCallIsRefusedWhenPortsRunOut(t *testing.T) {
	t.Parallel()
	l := newLab(t)
	l.Settings = strings.NewReplacer(l.Ports, "9100-9105", `address = "127.0.0.1"`, `address = "127.0.0.78"`).Replace(l.Settings)
	serve(t, l)
	check(t, lab.Connect(t.Context(), l.Lines[0], l.Trunks[0]))
	if reason := invite(t, l, l.Lines[1], audioAt(lab.Loopback)).want("SIP/2.0 503").Get("Reason"); !strings.Contains(reason, "cause=42") {
		t.Errorf("refused with %q", reason)
	}
	check(t, lab.Talk(t.Context(), l.Lines[0], l.Trunks[0]))
	check(t, lab.Part(t.Context(), l.Lines[0], l.Trunks[0]))
	check(t, l.AwaitIdle(t.Context()))
}
