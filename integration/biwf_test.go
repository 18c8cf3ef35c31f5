package integration

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/h248/cbc"
	"github.com/tandemgw/tandem/internal/handset"
	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/netaddr"
	"github.com/tandemgw/tandem/internal/sdp"
)

func biwfSettings(t *testing.T, listen, controller netip.AddrPort, more string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "tandem.toml")
	check(t, os.WriteFile(path, fmt.Appendf(nil, `[media]
address = "127.0.0.7"
ports = "30000-30999"
[tones]
ringback = "600"
[biwf]
listen = %q
controller = %q
%s`, listen, controller, more), 0o600))
	return path
}

// A drivenBIWF is a tandem biwf process, and a controller that agrees to all that it says.
type drivenBIWF struct {
	*testing.T
	process  *exec.Cmd
	conn     net.PacketConn
	addr     netip.AddrPort
	encoding h248.Encoding
	lastID   h248.TransactionID
	replies  chan h248.Transaction
	requests chan h248.Command

	mu   sync.Mutex
	sent [][]byte // by the gateway
}

func driveBIWF(t *testing.T, encoding h248.Encoding) *drivenBIWF {
	t.Helper()
	g := &drivenBIWF{
		T: t, conn: must(handset.ListenUDP(netip.AddrPortFrom(lab.Loopback, 0))), addr: lab.FreePort(), encoding: encoding,
		replies: make(chan h248.Transaction, 64), requests: make(chan h248.Command, 64),
	}
	more := fmt.Sprintf("keep_alive = \"0s\"\ncontexts = 1\nencoding = %q", []string{"text", "compact", "binary"}[encoding])
	log := &output{}
	g.process = exec.Command(binary, "biwf", "-c", biwfSettings(t, g.addr, netaddr.Of(g.conn.LocalAddr()), more))
	g.process.Stderr = log
	check(t, g.process.Start())
	t.Cleanup(func() {
		_, _ = g.process.Process.Kill(), g.conn.Close()
		if _ = g.process.Wait(); t.Failed() {
			t.Log(log)
		}
	})
	seen := map[h248.TransactionID]bool{}
	go netaddr.ReadDatagrams(g.conn, func(_ netip.AddrPort, wire []byte) {
		g.mu.Lock()
		g.sent = append(g.sent, slices.Clone(wire))
		g.mu.Unlock()
		for _, got := range must(h248.Parse(wire)).Transactions {
			if got.Kind == h248.Reply {
				g.replies <- got
			} else if got.Kind == h248.Request && !seen[got.ID] {
				action := got.Actions[0]
				agreed := h248.Command{Verb: action.Commands[0].Verb, Termination: action.Commands[0].Termination}
				g.send(h248.Transaction{Kind: h248.Reply, ID: got.ID, Actions: []h248.Action{cbc.In(action.Context, agreed)}})
				seen[got.ID] = true
				g.requests <- action.Commands[0]
			}
		}
	})
	g.changes(cbc.Restart)
	return g
}

func (g *drivenBIWF) send(t h248.Transaction) {
	m := h248.Message{Version: 2, MID: "<mgc.example.net>", Transactions: []h248.Transaction{t}}
	_, _ = g.conn.WriteTo(must(m.Append(nil, g.encoding)), net.UDPAddrFromAddrPort(g.addr))
}

func fromBIWF[T any](g *drivenBIWF, c chan T) (v T) {
	g.Helper()
	select {
	case v = <-c:
	case <-time.After(20 * time.Second):
		g.Fatal("the gateway is silent")
	}
	return v
}

func (g *drivenBIWF) ask(action h248.Action) h248.Transaction {
	g.Helper()
	g.lastID++
	g.send(h248.Transaction{Kind: h248.Request, ID: g.lastID, Actions: []h248.Action{action}})
	return fromBIWF(g, g.replies)
}

func (g *drivenBIWF) do(context h248.ContextID, commands ...h248.Command) (h248.ContextID, cbc.Termination) {
	g.Helper()
	reply := g.ask(cbc.In(context, commands...))
	check(g.T, reply.Err())
	chosen, _ := cbc.Read(reply.Actions[0].Commands[0])
	return reply.Actions[0].Context, chosen
}

func (g *drivenBIWF) changes(want cbc.Procedure) {
	g.Helper()
	if got := cbc.ReadService(fromBIWF(g, g.requests)); got.Procedure != want {
		g.Fatalf("got %+v, want procedure %d", got, want)
	}
}

func (g *drivenBIWF) reports(want cbc.EventKind) cbc.Event {
	g.Helper()
	got := cbc.ReadNotification(fromBIWF(g, g.requests))
	if len(got.Events) != 1 || got.Events[0].Kind != want {
		g.Fatalf("got %+v, want event %#x", got, want)
	}
	return got.Events[0]
}

// A halfCall is a bearer and a telephone in one context.
type halfCall struct {
	*drivenBIWF
	*handset.Handset
	context       h248.ContextID
	bearer, phone cbc.Termination
}

func (g *drivenBIWF) half(bearer cbc.Termination, says float64) *halfCall {
	g.Helper()
	h := &halfCall{drivenBIWF: g, Handset: handset.New(must(handset.ListenUDP(netip.AddrPortFrom(lab.Loopback, 0))))}
	g.Cleanup(h.Close)
	bearer.Events.Kinds |= cbc.Completed | cbc.KeyEvents | cbc.Continuity
	h.context, h.bearer = g.do(h248.ChooseContext, bearer.Command(h248.Add))
	formats := []sdp.Format{{Type: 0, Encoding: "PCMU", Rate: 8000}}
	_, h.phone = g.do(h.context, cbc.Termination{
		ID: h248.ChooseTermination, Mode: h248.SendReceive,
		Local:  []cbc.Description{{RTP: &cbc.RTP{ChoosePort: true, Formats: formats}}},
		Remote: []cbc.Description{{RTP: &cbc.RTP{Addr: lab.Loopback, Port: h.Local().Port(), Formats: formats}}},
	}.Command(h248.Add))
	own := h.phone.Local[0].RTP
	h.Connect(handset.Path{Remote: netip.AddrPortFrom(own.Addr, own.Port), Send: true, Receive: true})
	h.Say(says)
	return h
}

func (h *halfCall) modify(change cbc.Termination) {
	h.Helper()
	change.ID = h.bearer.ID
	h.do(h.context, change.Command(h248.Modify))
}

func (h *halfCall) signal(s cbc.Signal) {
	h.Helper()
	h.modify(cbc.Termination{Signals: []cbc.Signal{s}})
}

func (h *halfCall) tunnel(to *halfCall) {
	h.Helper()
	to.signal(cbc.Signal{Kind: cbc.Transport, PDU: h.reports(cbc.Tunnelled).PDU})
}

// callAcrossBIWFs takes two gateways through every kind of message that they send, and returns those.
func callAcrossBIWFs(t *testing.T, encoding h248.Encoding) [][]byte {
	t.Helper()
	alaw, mulaw := cbc.Description{Codec: bicc.Codec{Type: bicc.G711A}}, cbc.Description{Codec: bicc.Codec{Type: bicc.G711Mu}}
	z := driveBIWF(t, encoding).half(cbc.Prepare(1, alaw), lab.CalleeTone)
	establish := cbc.Prepare(2, alaw)
	establish.Local, establish.Remote, establish.Signals = []cbc.Description{alaw}, z.bearer.Local[:1], []cbc.Signal{{Kind: cbc.EstablishBNC}}
	establish.Mode, establish.Tunnel = h248.SendReceive, cbc.TunnelInReply
	a := driveBIWF(t, encoding).half(establish, lab.CallerTone)
	a.tunnel(z)
	z.tunnel(a)
	a.reports(cbc.Established)
	z.reports(cbc.Established)

	z.signal(cbc.Signal{Kind: cbc.AnswerContinuity})
	if a.signal(cbc.Signal{Kind: cbc.CheckContinuity}); !a.reports(cbc.Continuity).Passed {
		t.Error("the continuity check failed")
	}
	z.signal(cbc.Signal{Kind: cbc.PlayTone, Tone: h248.SignalRingingTone, Notify: h248.OnNewSignals})
	await(t, "the ringing tone", func() bool { return a.Hears(600) })
	if z.Hears(lab.CallerTone) {
		t.Error("the called party hears the caller before cut-through")
	}
	z.modify(cbc.Termination{Mode: h248.SendReceive, Signals: []cbc.Signal{}})
	z.reports(cbc.Completed)
	await(t, "both tones", func() bool { return a.Hears(lab.CalleeTone) && z.Hears(lab.CallerTone) })

	a.modify(cbc.Termination{Local: []cbc.Description{mulaw}, Signals: []cbc.Signal{{Kind: cbc.ModifyBNC}}})
	a.tunnel(z)
	z.tunnel(a)
	a.reports(cbc.Modified)
	z.reports(cbc.Modified)
	a.Say(1500)
	await(t, "a tone in the new codec", func() bool { return z.Hears(1500) })
	a.signal(cbc.Signal{Kind: cbc.PlayKeys, Keys: "#"})
	for _, kind := range []cbc.EventKind{cbc.KeyDown, cbc.KeyUp, cbc.Key} {
		if got := z.reports(kind); got.Key != '#' {
			t.Errorf("got %+v", got)
		}
	}

	const possible = h248.MediaDescriptor | h248.EventsDescriptor | h248.SignalsDescriptor | h248.StatisticsDescriptor
	a.do(h248.AllContexts, cbc.Audit(h248.Root, h248.MediaDescriptor|h248.PackagesDescriptor))
	a.do(h248.AllContexts, cbc.Audit(h248.AllTerminations, 0))
	a.do(a.context, cbc.Audit(h248.AllTerminations, possible|h248.PackagesDescriptor))
	a.do(h248.NullContext, h248.Command{Verb: h248.AuditCapability, Termination: h248.Root, Audit: &h248.Audit{Descriptors: possible}})
	a.do(h248.NullContext, cbc.Termination{ID: h248.Root, Events: &cbc.Events{ID: 3, Kinds: cbc.Congestion}}.Command(h248.Modify))
	a.reports(cbc.Congestion)
	for _, refused := range []h248.Action{cbc.In(h248.ChooseContext, cbc.Prepare(1, alaw).Command(h248.Add)), cbc.In(a.context+1, cbc.Audit(a.bearer.ID, 0))} {
		if a.ask(refused).Err() == nil {
			t.Errorf("the gateway took %+v", refused)
		}
	}

	z.signal(cbc.Signal{Kind: cbc.Transport, PDU: []byte{0x60, 0x20}}) // BCTP's version error
	z.reports(cbc.Released)
	z.do(z.context, cbc.Release(z.bearer.ID, cbc.Normal)...)
	z.do(h248.AllContexts, h248.Command{Verb: h248.Subtract, Termination: h248.AllTerminations, WildcardReply: true})
	check(t, z.process.Process.Signal(syscall.SIGUSR1))
	z.changes(cbc.Drain)
	check(t, z.process.Process.Signal(syscall.SIGUSR2))
	z.changes(cbc.Restore)
	check(t, z.process.Process.Signal(syscall.SIGTERM))
	z.changes(cbc.Cancel)
	check(t, z.process.Wait())
	check(t, a.process.Process.Signal(syscall.SIGTERM))
	a.changes(cbc.Drain)

	a.mu.Lock()
	defer a.mu.Unlock()
	z.mu.Lock()
	defer z.mu.Unlock()
	return slices.Concat(a.sent, z.sent)
}

func TestBIWFsCarryACall(t *testing.T) {
	t.Parallel()
	for _, encoding := range []h248.Encoding{h248.Text, h248.BER} {
		t.Run(encoding.String(), func(t *testing.T) { callAcrossBIWFs(t, encoding) })
	}
}
