package bridge_test

import (
	"encoding/binary"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/bicc/m3ua"
	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/sctp"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/test/memnet"
	"github.com/tandemgw/tandem/internal/test/rig"
	"github.com/tandemgw/tandem/internal/trace"
)

// withTrunks adds trunks to the rig's list, each given as its keys.
func withTrunks(links string, trunks ...string) rig.Options {
	return rig.Options{Settings: links, RawTrunk: "}, {" + strings.Join(trunks, "}, {")}
}

// stpPair has the gateway be two exchanges, which call each other through two
// STPs. The called one has its CICs in two trunks.
var stpPair = withTrunks(`
[[link]]
name = "stp-a"
connect = "127.0.0.10:2905"
routing_context = 10
[[link]]
name = "stp-b"
connect = "127.0.0.11:2905"
routing_context = 10
`,
	`name = "out", links = ["stp-a", "stp-b"], opc = "0-0-1", dpc = "0-1-1", cics = "1-8", prefixes = ["7"]`,
	`name = "low", links = ["stp-a", "stp-b"], opc = 9, dpc = 1, cics = "1-2", route = "host"`,
	`name = "high", links = ["stp-a", "stp-b"], opc = 9, dpc = 1, cics = "3-8", route = "host"`,
)

// An stp hands every message back, as both point codes are the gateway's.
type stp struct {
	mu   sync.Mutex
	link *m3ua.Link
	conn net.Conn
	cics map[bicc.CIC]bool
	// ucics are the UCIC messages that have passed.
	ucics []string
}

func startSTP(r *rig.Rig, addr string) *stp {
	s := &stp{cics: map[bicc.CIC]bool{}}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.link = m3ua.Start(m3ua.Config{
		Listener: rig.Must(r.Net.ListenSCTP([]netip.AddrPort{netip.MustParseAddrPort(addr)})), Allow: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")},
		Logger: slog.New(slog.DiscardHandler), Active: func(bool) {},
		Trace: func(conn net.Conn, sent bool, _ []byte) {
			if !sent {
				s.mu.Lock()
				defer s.mu.Unlock()
				s.conn = conn
			}
		},
		Receive: func(d m3ua.Data) {
			s.mu.Lock()
			defer s.mu.Unlock()
			m := rig.Must(bicc.Parse(d.Payload))
			if s.cics[m.CIC] = true; m.Type == bicc.UCIC {
				s.ucics = append(s.ucics, fmt.Sprint("CIC ", m.CIC, " from ", d.OPC))
			}
			_ = s.link.Send(d)
		},
	})
	return s
}

// carried returns the CICs that have passed since it was last called.
func (s *stp) carried() map[bicc.CIC]bool {
	rig.Pass(0)
	s.mu.Lock()
	defer s.mu.Unlock()
	defer clear(s.cics)
	return maps.Clone(s.cics)
}

const duna, dava = 1, 2

func (s *stp) announce(kind byte, mask, pc uint32) {
	s.mu.Lock()
	conn := s.conn.(sctp.Conn)
	s.mu.Unlock()
	_ = conn.WriteMessage(binary.BigEndian.AppendUint32([]byte{1, 0, 2, kind, 0, 0, 0, 16, 0, 0x12, 0, 8}, mask<<24|pc), 0, sctp.PPIDM3UA)
	rig.Pass(2 * time.Second)
}

func withSTPs(t *testing.T, body func(r *rig.Rig, a, b *stp)) {
	t.Helper()
	rig.Run(t, stpPair, func(r *rig.Rig) {
		a, b := startSTP(r, "127.0.0.10:2905"), startSTP(r, "127.0.0.11:2905")
		defer a.link.Close()
		defer b.link.Close()
		rig.Pass(10 * time.Second)
		a.carried()
		b.carried()
		body(r, a, b)
	})
}

// callOurselves places calls that leave on one trunk and come back on another, and returns what ends them.
func callOurselves(r *rig.Rig, calls int) (hangUp func()) {
	r.Helper()
	var dialogs [][2]*rig.Dialog
	for i := range calls {
		caller := r.Proxy.Call(fmt.Sprint(7000+i), rig.SDP("0"))
		callee := r.Proxy.Called("INVITE")
		callee.Respond(200, rig.SDP("0"))
		callee.Want("ACK")
		caller.Want("200")
		caller.Send("ACK", "")
		dialogs = append(dialogs, [2]*rig.Dialog{caller, callee})
	}
	return func() {
		r.Helper()
		for _, d := range dialogs {
			d[0].Bye()
			d[1].OK("BYE")
		}
	}
}

func linkState(r *rig.Rig, name string) func() string {
	return func() string {
		for _, l := range r.Bridge().Links() {
			if l.Name == name {
				return fmt.Sprint(l.Up, l.Peer, l.Dropped)
			}
		}
		return "no such link"
	}
}

func TestCallsSpreadOverLinksAndOutliveOne(t *testing.T) {
	withSTPs(t, func(r *rig.Rig, a, b *stp) {
		hangUp := callOurselves(r, 8)
		onA, onB := a.carried(), b.carried()
		all := maps.Clone(onA)
		if maps.Copy(all, onB); len(onA) != 4 || len(onB) != 4 || len(all) != 8 {
			r.Fatalf("the links carried CICs %v and %v", onA, onB)
		}
		rig.Equal(r, "stp-a", linkState(r, "stp-a"), "true 127.0.0.10:2905 0")

		a.link.Close()
		rig.Pass(time.Minute)
		rig.Equal(r, "stp-a", linkState(r, "stp-a"), "false invalid AddrPort 0")
		rig.Equal(r, "busy CICs", func() int { return r.Bridge().Status().BusyCICs }, 16)
		hangUp()
		if onB = b.carried(); len(onB) != 8 {
			r.Fatalf("the link that was left carried CICs %v", onB)
		}

		a = startSTP(r, "127.0.0.10:2905")
		defer a.link.Close()
		rig.Pass(3 * time.Second)
		callOurselves(r, 8)()
		if again := a.carried(); !maps.Equal(again, onA) {
			r.Fatalf("the link that came back carried CICs %v, and at first %v", again, onA)
		}
	})
}

func TestDUNATakesALinkOutForItsPointCode(t *testing.T) {
	withSTPs(t, func(r *rig.Rig, a, b *stp) {
		up := func() int { return r.Bridge().Status().TrunksUp }
		before := up()
		a.announce(duna, 4, 0) // 0 to 15, which is both ends
		callOurselves(r, 4)()
		if onA := a.carried(); len(onA) != 0 {
			r.Fatalf("after DUNA the link carried CICs %v", onA)
		}
		b.announce(duna, 0, 8)
		rig.Equal(r, "trunks up after a DUNA for another", up, before)
		b.announce(duna, 0, 9)
		rig.Equal(r, "trunks up with no way to one exchange", up, before-1)
		r.Proxy.Call("7000", rig.SDP("0")).Want("503")
		b.announce(dava, 1, 8)
		rig.Equal(r, "trunks up after DAVA", up, before)

		rig.Pass(30 * time.Second) // an audit finds the other way open again
		callOurselves(r, 8)()
		if onA := a.carried(); len(onA) != 4 {
			r.Fatalf("after the audit the link carried CICs %v", onA)
		}
	})
}

func TestMessagesGoByPointCodeAndService(t *testing.T) {
	withSTPs(t, func(r *rig.Rig, a, _ *stp) {
		rsc := rig.Must((&bicc.Message{CIC: 5, Type: bicc.RSC}).AppendBinary(nil))
		_ = a.link.Send(m3ua.Data{OPC: 1, DPC: 9, Service: m3ua.ServiceH248, Payload: rsc})
		_ = a.link.Send(m3ua.Data{OPC: 2, DPC: 9, Service: m3ua.ServiceBICC, Payload: rsc})
		rig.Equal(r, "stp-a", linkState(r, "stp-a"), "true 127.0.0.10:2905 2")
		rig.Equal(r, "dropped, on a link that three trunks share", func() uint64 { return r.Bridge().Status().TrunkDropped }, 2)
	})
}

func TestACICOfNoTrunkIsUnequipped(t *testing.T) {
	withSTPs(t, func(r *rig.Rig, a, b *stp) {
		_ = a.link.Send(m3ua.Data{OPC: 1, DPC: 9, Service: m3ua.ServiceBICC, Payload: vector("ff-1-iam")})
		rig.Equal(r, "the answers", func() string { return fmt.Sprint(append(a.ucics, b.ucics...)) }, "[CIC 258 from 9]")
	})
}

func TestLinksShareAListenerAndCarryRawBICC(t *testing.T) {
	const listen, connect = `protocol = "bicc", listen = ["127.0.0.20:2905", "127.0.1.20:2905"], route = "host", `, `protocol = "bicc", connect = "127.0.1.20:2905", `
	rig.Run(t, withTrunks("",
		listen+`name = "first", allow = "127.0.0.21:3001", cics = "1-2"`,
		listen+`name = "second", allow = "127.0.0.21:3002", cics = "1-2"`,
		connect+`name = "out", local = "127.0.0.21:3002", cics = "1-2", prefixes = ["7"]`,
	), func(r *rig.Rig) {
		stranger := []netip.AddrPort{netip.MustParseAddrPort("127.0.0.21:3003")}
		conn := rig.Must(r.Net.DialSCTP(r.Context(), stranger, []netip.AddrPort{netip.MustParseAddrPort("127.0.0.20:2905")}))
		if _, _, _, err := conn.ReadMessage(); err == nil {
			r.Error("a stranger was let in")
		}
		rig.Equal(r, "first", linkState(r, "first"), "false invalid AddrPort 1")
		rig.Equal(r, "second", linkState(r, "second"), "true 127.0.0.21:3002 0")

		records, stop := r.Bridge().Trace()
		callOurselves(r, 2)()
		stop()
		iams := 0
		for record := range records {
			if record.Protocol == trace.BICC && rig.Must(bicc.Parse(record.Data)).Type == bicc.IAM {
				iams++
			}
		}
		if iams != 4 {
			r.Errorf("%d IAMs were traced, want two going out and two coming in", iams)
		}
	})
}

type withoutSCTP struct{ *memnet.Network }

func (withoutSCTP) CheckSCTP() error { return sctp.ErrUnsupported }

func TestAKernelWithoutSCTPIsNamed(t *testing.T) {
	path := filepath.Join(t.TempDir(), "tandem.toml")
	if err := os.WriteFile(path, []byte("[media]\naddress = \"127.0.0.1\"\n[[link]]\nname = \"stp\"\nconnect = \"127.0.0.1:2905\"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	_, err := bridge.Start(rig.Must(settings.Load(path)), "", nil, withoutSCTP{&memnet.Network{}}, nil, slog.New(slog.DiscardHandler))
	want := path + `:3: link "stp": this kernel has no SCTP; load it with modprobe sctp, or write transport = "tcp"`
	if err == nil || !strings.HasPrefix(err.Error(), want) {
		t.Errorf("got %v\nwant %s", err, want)
	}
}
