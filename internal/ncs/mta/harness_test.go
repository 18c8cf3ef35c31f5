package mta

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tandemgw/tandem/internal/handset"
	"github.com/tandemgw/tandem/internal/netaddr"
	"github.com/tandemgw/tandem/internal/sdp"
	"github.com/tandemgw/tandem/internal/test/memnet"
	"github.com/tandemgw/tandem/ncs"
)

var (
	agentAddr = netip.MustParseAddrPort("127.0.0.1:2727")
	otherAddr = netip.MustParseAddrPort("127.0.0.3:2727")
	mtaAddr   = netip.MustParseAddrPort("127.0.0.2:2427")
)

// A bench is an MTA, and a call agent that says only what the test has it say.
type bench struct {
	*testing.T
	*MTA
	phone   *Line
	network memnet.Network
	socket  net.PacketConn
	lastID  int

	mu        sync.Mutex
	verdict   string // the answer to the MTA's commands, with %d for the id; "" for none
	responses map[ncs.TransactionID]*ncs.Response
	seen      map[ncs.TransactionID]bool
	commands  []string
	datagram  string // the latest that held a response
}

func run(t *testing.T, cfg Config, test func(b *bench)) {
	synctest.Test(t, func(t *testing.T) {
		b := &bench{T: t, verdict: "200 %d", responses: map[ncs.TransactionID]*ncs.Response{}, seen: map[ncs.TransactionID]bool{}}
		b.socket = b.listen(agentAddr, "")
		b.listen(otherAddr, "other: ")
		conn, _ := b.network.ListenPacket(mtaAddr)
		cfg.Domain, cfg.Lines, cfg.CallAgent, cfg.ListenRTP = "gw", max(cfg.Lines, 1), agentAddr, b.network.ListenPacket
		var err error
		if b.MTA, err = New(conn, cfg); err != nil {
			t.Fatal(err)
		}
		defer b.Close()
		b.phone = b.Line(1)
		test(b)
	})
}

func (b *bench) listen(addr netip.AddrPort, label string) net.PacketConn {
	socket, _ := b.network.ListenPacket(addr)
	b.Cleanup(func() { _ = socket.Close() })
	go netaddr.ReadDatagrams(socket, func(from netip.AddrPort, datagram []byte) {
		b.mu.Lock()
		defer b.mu.Unlock()
		for text := range ncs.Split(datagram) {
			switch m, err := ncs.Parse(text); m := m.(type) {
			case *ncs.Response:
				b.responses[m.ID], b.datagram = m, string(datagram)
			case *ncs.Command:
				if !b.seen[m.ID] {
					b.seen[m.ID], b.commands = true, append(b.commands, fmt.Sprintf("%s%s %s %s", label, m.Verb, m.Endpoint.Local(), flat(m.Params)))
				}
				if verdict := b.verdict; label != "" {
					_, _ = socket.WriteTo(fmt.Append(nil, "200 ", m.ID), net.UDPAddrFromAddrPort(from))
				} else if verdict != "" {
					_, _ = socket.WriteTo(fmt.Appendf(nil, verdict, m.ID), net.UDPAddrFromAddrPort(from))
				}
			default:
				b.Errorf("the MTA sent %q: %v", text, err)
			}
		}
	})
	return socket
}

func flat(params ncs.Params) string {
	var lines []string
	for _, p := range params {
		lines = append(lines, string(p.Name)+":"+p.Value)
	}
	return strings.Join(lines, " ")
}

func (b *bench) answerWith(verdict string) {
	synctest.Wait()
	b.mu.Lock()
	defer b.mu.Unlock()
	b.verdict = verdict
}

// ask sends a command, written as its verb, perhaps an endpoint other than aaln/1, and its lines.
func (b *bench) ask(code ncs.Code, text string) *ncs.Response {
	b.Helper()
	synctest.Wait()
	head, body, _ := strings.Cut(text, "\n")
	words := append(strings.Fields(head), "aaln/1")
	b.lastID++
	b.write(fmt.Sprintf("%s %d %s@gw %s\n%s\n", words[0], b.lastID, words[1], b.dialect.versions[0], body))
	b.mu.Lock()
	defer b.mu.Unlock()
	r := b.responses[ncs.TransactionID(b.lastID)]
	if r == nil || r.Code != code {
		b.Fatalf("%q got %+v, want %d", text, r, code)
	}
	return r
}

func (b *bench) write(datagram string) {
	_, _ = b.socket.WriteTo([]byte(datagram), net.UDPAddrFromAddrPort(mtaAddr))
	synctest.Wait()
}

// told checks the commands that the MTA has sent since it was last called.
func (b *bench) told(want ...string) {
	b.Helper()
	if got := b.take(); !slices.Equal(got, want) {
		b.Fatalf("the MTA sent %q, want %q", got, want)
	}
}

func (b *bench) take() (commands []string) {
	synctest.Wait()
	b.mu.Lock()
	defer b.mu.Unlock()
	commands, b.commands = b.commands, nil
	return commands
}

func (b *bench) status() Status {
	synctest.Wait()
	return b.phone.Status()
}

func (b *bench) lift() {
	b.phone.Lift()
	b.take()
}

func (b *bench) audit(items string) string { return flat(b.ask(200, "AUEP\nF: "+items).Params) }

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func is[T comparable](b *bench, got, want T) {
	b.Helper()
	if got != want {
		b.Fatalf("got %+v, want %+v", got, want)
	}
}

func remote(port uint16, rest string) string {
	return fmt.Sprintf("\n\nv=0\no=- 1 1 IN IP4 127.0.0.1\ns=-\nc=IN IP4 127.0.0.1\nt=0 0\nm=audio %d RTP/AVP %s", port, rest)
}

// connect creates a connection to a new far end that says a tone.
func (b *bench) connect(mode ncs.Mode, hertz float64) *handset.Handset {
	socket, _ := b.network.ListenPacket(netip.AddrPortFrom(agentAddr.Addr(), 0))
	far := handset.New(socket)
	b.Cleanup(far.Close)
	local, err := sdp.Parse(b.ask(200, "CRCX\nC: 1\nL: a:PCMU\nM: "+string(mode)+remote(far.Local().Port(), "0")).SDP)
	if err != nil {
		b.Fatal(err)
	}
	far.Connect(handset.Path{Remote: local.Media[0].AddrPort(), Send: true, Receive: true})
	far.Say(hertz)
	return far
}
