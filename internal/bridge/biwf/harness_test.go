package biwf

import (
	"encoding/binary"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/h248/cbc"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/netaddr"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/test/memnet"
)

const (
	gatewayAddr = "127.0.0.10:2944"
	firstAddr   = "127.0.0.1:2946"
	secondAddr  = "127.0.0.2:2946"
	// recordingHertz is the pitch of announcement 7, which lasts half a second.
	recordingHertz = 1000
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// A bench is a gateway on a network in memory, and a scripted controller. Its relay's sockets are real.
type bench struct {
	*testing.T
	*script
	net     *memnet.Network
	engine  *media.Engine
	gateway *Gateway
}

func loadSettings(t *testing.T, more string) *settings.Settings {
	t.Helper()
	if !strings.Contains(more, "controller =") && !strings.Contains(more, "dpc =") {
		more = fmt.Sprintf("controller = %q\n%s", firstAddr, more)
	}
	if !strings.Contains(more, "opc =") {
		more = fmt.Sprintf("listen = %q\n%s", gatewayAddr, more)
	}
	// 8-bit PCM at 8 kHz.
	wav := []byte("RIFF\x00\x00\x00\x00WAVEfmt \x10\x00\x00\x00\x01\x00\x01\x00\x40\x1f\x00\x00\x40\x1f\x00\x00\x01\x00\x08\x00data")
	samples := slices.Repeat([]byte{128, 156, 168, 156, 128, 100, 88, 100}, 500)
	dir := t.TempDir()
	for name, content := range map[string]string{
		"7.wav": string(append(binary.LittleEndian.AppendUint32(wav, uint32(len(samples))), samples...)),
		"tandem.toml": `[media]
address = "127.0.0.1"
ports = "32000-32699"
codecs = ["PCMA", "PCMU", "G722", "AMR", "opus"]
[tones]
ringback = "600"
[biwf]
announcements.7 = "7.wav"
` + more,
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return must(settings.LoadBIWF(filepath.Join(dir, "tandem.toml")))
}

// withBench runs body with a gateway that has just started, under fake time unless audio is to be heard.
func withBench(t *testing.T, more string, fake bool, body func(*bench)) {
	s := loadSettings(t, more)
	engine := must(media.NewEngine(s.Media.Engine))
	defer engine.Close()
	run := func(t *testing.T) {
		b := &bench{T: t, net: &memnet.Network{}, engine: engine}
		b.script = b.newScript(firstAddr)
		b.encoding = s.BIWF.Encoding
		log := &strings.Builder{}
		b.gateway = must(Start(s, engine, b.net, slog.New(slog.NewTextHandler(log, nil))))
		defer func() {
			b.gateway.Close()
			if n := engine.Stats().Terminations; n != 0 || t.Failed() || strings.Contains(log.String(), "panic") {
				t.Errorf("%d terminations are left; the log:\n%s", n, log)
			}
		}()
		body(b)
	}
	if fake {
		synctest.Test(t, run)
	} else {
		t.Run("live", run)
	}
}

func started(t *testing.T, more string, body func(*bench)) { withBench(t, more, true, body) }

func inService(t *testing.T, more string, body func(*bench)) {
	started(t, "keep_alive = \"0s\"\n"+more, func(b *bench) {
		b.registers(cbc.Restart)
		body(b)
	})
}

// atOnce are the settings for a test in real time.
const atOnce = "register_within = \"0s\"\nkeep_alive = \"0s\"\ndrain = \"0s\"\n"

func live(t *testing.T, body func(*bench)) {
	withBench(t, atOnce, false, func(b *bench) {
		b.registers(cbc.Restart)
		body(b)
	})
}

// A script is a controller that does nothing by itself.
type script struct {
	t        *testing.T
	conn     net.PacketConn
	encoding h248.Encoding
	lastID   h248.TransactionID
	arrived  chan struct{}

	mu       sync.Mutex
	inbox    []h248.Transaction
	seen     map[h248.TransactionID]bool
	messages []*h248.Message
}

func (b *bench) newScript(addr string) *script {
	s := &script{t: b.T, conn: must(b.net.ListenPacket(netip.MustParseAddrPort(addr))), arrived: make(chan struct{}, 1), seen: map[h248.TransactionID]bool{}}
	b.Cleanup(func() { _ = s.conn.Close() })
	go netaddr.ReadDatagrams(s.conn, func(_ netip.AddrPort, wire []byte) {
		m := must(h248.Parse(wire))
		s.mu.Lock()
		defer s.mu.Unlock()
		s.messages = append(s.messages, m)
		for _, t := range m.Transactions {
			if t.Kind == h248.Reply || t.Kind == h248.Request && !s.seen[t.ID] {
				s.inbox = append(s.inbox, t)
			}
			s.seen[t.ID] = s.seen[t.ID] || t.Kind == h248.Request
		}
		select {
		case s.arrived <- struct{}{}:
		default:
		}
	})
	return s
}

func (s *script) take(kind h248.TransactionKind, within time.Duration) (h248.Transaction, bool) {
	for deadline := time.After(within); ; {
		s.mu.Lock()
		if i := slices.IndexFunc(s.inbox, func(t h248.Transaction) bool { return t.Kind == kind }); i >= 0 {
			defer s.mu.Unlock()
			t := s.inbox[i]
			s.inbox = slices.Delete(s.inbox, i, i+1)
			return t, true
		}
		s.mu.Unlock()
		select {
		case <-s.arrived:
		case <-deadline:
			return h248.Transaction{}, false
		}
	}
}

func (s *script) write(wire []byte) {
	must(s.conn.WriteTo(wire, net.UDPAddrFromAddrPort(netip.MustParseAddrPort(gatewayAddr))))
}

func (s *script) send(t h248.Transaction) {
	m := h248.Message{Version: 2, MID: h248.MIDFrom(netaddr.Of(s.conn.LocalAddr())), Transactions: []h248.Transaction{t}}
	s.write(must(m.Append(nil, s.encoding)))
}

// ask runs the actions that are written in text.
func (s *script) ask(format string, args ...any) h248.Transaction {
	s.t.Helper()
	s.post(format, args...)
	reply, ok := s.take(h248.Reply, 5*time.Second)
	if !ok {
		s.t.Fatalf("no reply to "+format, args...)
	}
	return reply
}

func (s *script) post(format string, args ...any) {
	s.lastID++
	t := must(h248.Parse(fmt.Appendf(nil, "!/2 [127.0.0.1] T=%d{%s}", s.lastID, fmt.Sprintf(format, args...)))).Transactions[0]
	s.send(t)
}

func (s *script) do(format string, args ...any) h248.Transaction {
	s.t.Helper()
	reply := s.ask(format, args...)
	if err := reply.Err(); err != nil {
		s.t.Fatalf("%s: %v", fmt.Sprintf(format, args...), err)
	}
	return reply
}

func (s *script) fails(want h248.Code, format string, args ...any) {
	s.t.Helper()
	err := s.ask(format, args...).Err()
	if got, _ := err.(*h248.Error); got == nil || got.Code != want { //nolint:errorlint // Err wraps nothing
		s.t.Errorf("%s: got %v, want %d", fmt.Sprintf(format, args...), err, want)
	}
}

// next returns the gateway's next request, unanswered.
func (s *script) next(within time.Duration) (h248.Transaction, h248.Command) {
	s.t.Helper()
	t, ok := s.take(h248.Request, within)
	if !ok {
		s.t.Fatalf("the gateway sent %s nothing in %v", s.conn.LocalAddr(), within)
	}
	return t, t.Actions[0].Commands[0]
}

func (s *script) quiet(during time.Duration) {
	s.t.Helper()
	if t, ok := s.take(h248.Request, during); ok {
		s.t.Fatalf("unexpected %s", show(t))
	}
}

func (s *script) answer(t h248.Transaction, c h248.Command) {
	s.send(h248.Transaction{Kind: h248.Reply, ID: t.ID, Actions: []h248.Action{cbc.In(t.Actions[0].Context, c)}})
}

func (s *script) refuse(t h248.Transaction, code h248.Code) {
	s.send(h248.Transaction{Kind: h248.Reply, ID: t.ID, Error: &h248.Error{Code: code}})
}

// service waits for a ServiceChange.
func (s *script) service(want cbc.Procedure, within time.Duration) (h248.Transaction, cbc.Service) {
	s.t.Helper()
	t, c := s.next(within)
	got := cbc.ReadService(c)
	if got.Procedure != want {
		s.t.Fatalf("got %s, want procedure %d", show(t), want)
	}
	return t, got
}

func (s *script) registers(want cbc.Procedure) cbc.Service {
	s.t.Helper()
	t, got := s.service(want, 2*time.Second)
	s.answer(t, cbc.Service{Version: 2}.Command())
	return got
}

// show writes a transaction in compact text.
func show(t h248.Transaction) string {
	m := h248.Message{Version: 2, MID: "gw", Transactions: []h248.Transaction{t}}
	return string(must(m.Append(nil, h248.Compact)))
}

func (b *bench) holds(t h248.Transaction, texts ...string) {
	b.Helper()
	for _, text := range texts {
		if wanted := strings.TrimPrefix(text, "!"); strings.Contains(show(t), wanted) != (wanted == text) {
			b.Errorf("want %q of %s", text, show(t))
		}
	}
}

// An end is a termination, as the controller knows it.
type end struct {
	*script
	context h248.ContextID
	cbc.Termination
}

func (s *script) add(context h248.ContextID, descriptors string, args ...any) *end {
	s.t.Helper()
	reply := s.do("C=%s{A=${%s}}", context, fmt.Sprintf(descriptors, args...)).Actions[0]
	chosen, err := cbc.Read(reply.Commands[0])
	if err != nil {
		s.t.Fatal(err)
	}
	return &end{s, reply.Context, chosen}
}

func (e *end) modify(descriptors string, args ...any) {
	e.t.Helper()
	e.do("C=%s{MF=%s{%s}}", e.context, e.ID, fmt.Sprintf(descriptors, args...))
}

func (e *end) audit(what string) h248.Transaction {
	e.t.Helper()
	return e.do("C=%s{AV=%s{AT{%s}}}", e.context, e.ID, what)
}

// reports answers the termination's next Notify, which must be of that kind.
func (e *end) reports(kind cbc.EventKind, within ...time.Duration) cbc.Event {
	e.t.Helper()
	limit := append(within, 3*time.Second)[0]
	var others []h248.Transaction
	t, c := e.next(limit)
	for ; c.Termination != e.ID; t, c = e.next(limit) {
		others = append(others, t)
	}
	e.mu.Lock()
	e.inbox = append(others, e.inbox...)
	e.mu.Unlock()
	e.answer(t, h248.Command{Verb: h248.Notify, Termination: e.ID})
	if events := cbc.ReadNotification(c).Events; len(events) == 1 && events[0].Kind == kind {
		return events[0]
	}
	e.t.Fatalf("got %s, want event %#x", show(t), kind)
	return cbc.Event{}
}

// tunnel carries the termination's next PDU to its peer, and returns it.
func (e *end) tunnel(to *end) string {
	e.t.Helper()
	pdu := e.reports(cbc.Tunnelled).PDU
	to.modify("SG{BT/BIT{BIT=%X}}", pdu)
	return string(pdu)
}

const (
	bearerEvents = "E=1{GB/BNCChange,BT/TIND,g/cause,g/sc}"
	newContext   = h248.ChooseContext
)

func vsel(codec string) string {
	return "L{\nv=0\nc=IN - -\nm=audio - - -\na=vsel:" + codec + " - -\n}"
}

func (s *script) prepare(context h248.ContextID) *end {
	s.t.Helper()
	return s.add(context, "M{O{MO=SR,BCP/BNCChar=IP/RTP,BT/TunOpt=2}},"+bearerEvents)
}

// join sets up a bearer from a to z, and returns the Request.
func join(a, z *end, stream string) string {
	a.t.Helper()
	a.modify("M{%s},SG{GB/EstBNC}", stream)
	request := a.tunnel(z)
	z.tunnel(a)
	z.reports(cbc.Established)
	a.reports(cbc.Established)
	return request
}
