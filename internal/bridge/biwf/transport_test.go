package biwf

import (
	"log/slog"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/bicc/linkset"
	"github.com/tandemgw/tandem/internal/bicc/m3ua"
	"github.com/tandemgw/tandem/internal/h248/cbc"
	"github.com/tandemgw/tandem/internal/h248/h248link"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/trace"
)

// listen starts a controller that agrees to every ServiceChange, and passes on its procedure.
func (b *bench) listen(transport settings.H248Transport, at string) (procedures chan cbc.Procedure, stop func()) {
	addr, log, tap := netip.MustParseAddrPort(at), slog.New(slog.DiscardHandler), &trace.Tap{}
	l, procedures := loop.New(log, 64), make(chan cbc.Procedure, 8)
	var links []settings.Link
	if transport == settings.OverM3UA {
		links = []settings.Link{{Name: "stp", Listen: []netip.AddrPort{addr}, Allow: []settings.Peer{{Network: netip.MustParsePrefix("127.0.0.0/8")}}}}
	}
	set := linkset.New(linkset.Config{Links: links, Network: b.net, Loop: l, Tap: tap, Log: log})
	var link *h248link.Link
	l.Do(func() {
		link = must(h248link.Open(h248link.Config{
			H248:    &settings.H248{Transport: transport, Listen: addr, MID: h248.MIDFrom(addr), Links: []string{"stp"}, OPC: 200},
			LinkSet: set, PointCodes: []m3ua.PointCode{100}, Network: b.net, Loop: l, Tap: tap, Log: log,
			Admit: func(h248link.Addr) bool { return true },
			Handle: func(r *h248link.Request, reply func(h248.Transaction)) {
				procedures <- cbc.ReadService(r.Actions[0].Commands[0]).Procedure
				reply(h248.Transaction{Actions: []h248.Action{cbc.In(h248.NullContext, cbc.Service{}.Command())}})
			},
		}))
		must(0, set.Start())
	})
	return procedures, sync.OnceFunc(func() {
		l.Stop()
		<-l.Done()
		link.Close()
		set.Close()
	})
}

func (b *bench) gets(procedures chan cbc.Procedure, want cbc.Procedure) {
	b.Helper()
	select {
	case got := <-procedures:
		if time.Sleep(time.Second); got != want {
			b.Errorf("got procedure %d, want %d", got, want)
		}
	case <-time.After(8 * time.Second):
		b.Errorf("no procedure %d", want)
	}
}

func TestConnectionsFailOver(t *testing.T) {
	for _, transport := range []settings.H248Transport{settings.OverTCP, settings.OverSCTP} {
		started(t, bothControllers+"\ntransport = \""+string(transport)+"\"", func(b *bench) {
			second, stop := b.listen(transport, secondAddr)
			b.gets(second, cbc.Restart)
			stop()
			second, stop = b.listen(transport, secondAddr)
			b.gets(second, cbc.Reconnect)
			stop()
			first, stop := b.listen(transport, firstAddr)
			defer stop()
			b.gets(first, cbc.Failover)
			b.gateway.Close()
			b.gets(first, cbc.Cancel)
		})
	}
}

func TestM3UA(t *testing.T) {
	const route = "keep_alive = \"0s\"\ntransport = \"m3ua\"\nlinks = \"stp\"\nopc = 100\ndpc = 200\n[[link]]\nname = \"stp\"\nconnect = \"" + secondAddr + "\""
	started(t, route, func(b *bench) {
		for _, want := range []cbc.Procedure{cbc.Restart, cbc.Reconnect} {
			procedures, stop := b.listen(settings.OverM3UA, secondAddr)
			b.gets(procedures, want)
			stop()
		}
	})
}
