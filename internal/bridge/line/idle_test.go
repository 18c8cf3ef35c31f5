package line

import (
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/netaddr"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/trace"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/plugin"
)

// willingMTAs is the socket of an agent whose every command succeeds. It remembers nothing, so the heap is the agent's.
type willingMTAs struct {
	net.PacketConn
	agent *Agent
}

func (*willingMTAs) LocalAddr() net.Addr {
	return net.UDPAddrFromAddrPort(netip.MustParseAddrPort("127.0.0.1:2727"))
}

func (m *willingMTAs) WriteTo(datagram []byte, to net.Addr) (int, error) {
	message, err := ncs.Parse(datagram)
	if c, ok := message.(*ncs.Command); ok {
		response := fmt.Appendf(nil, "200 %d OK\r\nA: a:PCMU;PCMA, v:L;B\r\n", c.ID)
		m.agent.Loop.Later(func() { m.agent.receive(netaddr.Of(to), response) })
	}
	return len(datagram), err
}

// BenchmarkIdleLine reports the heap that an armed line keeps, with an MTA of its own, and what loading it allocates.
func BenchmarkIdleLine(b *testing.B) {
	const lines = 12_500 // which fills the maps as far as 100,000 do
	rows := []byte("number,endpoint,address,name,three_way\n")
	for n := range lines {
		rows = fmt.Appendf(rows, "%d,aaln/1@mta%d.example.net,127.1.%d.%d,Subscriber %[2]d,yes\n", 2025500000+n, n, n/250, 1+n%250)
	}
	dir := b.TempDir()
	for name, text := range map[string][]byte{
		"lines.csv":   rows,
		"tandem.toml": []byte(`media.address = "127.0.0.1"` + "\n" + `ncs = {listen = "127.0.0.1:2727", lines = "lines.csv"}`),
	} {
		if err := os.WriteFile(filepath.Join(dir, name), text, 0o600); err != nil {
			b.Fatal(err)
		}
	}
	heap := func() (m runtime.MemStats) {
		runtime.GC()
		runtime.ReadMemStats(&m)
		return m
	}
	for b.Loop() {
		log, mtas := slog.New(slog.DiscardHandler), &willingMTAs{}
		l := loop.New(log, 1)
		a, err := New(Config{Loop: l, Log: log, Switch: call.NewSwitch(l, log, dialplan.Plan{}, nil), Tap: &trace.Tap{}, Conn: mtas, Changed: func(Status) {}})
		if mtas.agent = a; err != nil {
			b.Fatal(err)
		}
		before := heap()
		s, err := settings.Load(filepath.Join(dir, "tandem.toml"))
		if err != nil {
			b.Fatal(err)
		}
		_ = s.KeepAccepted() // with no state folder, it only lets the text go
		var loaded runtime.MemStats
		l.Do(func() {
			a.Load(s)
			loaded = heap()
		})
		for armed := 0; armed < lines; time.Sleep(100 * time.Millisecond) {
			l.Do(func() { armed = a.states[plugin.LineIdle] })
		}
		l.Do(func() { a.places = trace.Recent[exchange, trace.Place]{} }) // which has a bound of its own
		b.ReportMetric(float64(heap().HeapAlloc-before.HeapAlloc)/lines, "B/line")
		b.ReportMetric(float64(loaded.TotalAlloc-before.TotalAlloc)/lines, "B-to-load/line")
		l.Stop()
		runtime.KeepAlive(a)
	}
}
