// Package line is the leg that faces cable subscribers: an NCS call agent
// (ITU-T J.162, whose clauses the comments cite), and the subscribers' services.
//
// A line does not send commands as things happen. It notes what its MTA should
// be doing, and step sends the one next command that closes the gap. However
// events cross, the MTA ends up in the state that the line wants.
package line

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"time"

	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/ncs/transaction"
	"github.com/tandemgw/tandem/internal/netaddr"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/shed"
	"github.com/tandemgw/tandem/internal/store"
	"github.com/tandemgw/tandem/internal/trace"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/plugin"
)

// Config connects an [Agent] to the gateway.
type Config struct {
	Loop    *loop.Loop
	Log     *slog.Logger
	Switch  *call.Switch
	Tap     *trace.Tap
	Store   *store.Store
	Conn    net.PacketConn
	Resolve func(ctx context.Context, host string) (addrs []netip.Addr, ttl time.Duration, err error)
	// Changed is told each time that a line's state changes.
	Changed func(Status)
}

// An Agent controls every line. But for Serve, its methods run on the loop.
type Agent struct {
	Config
	NCS       *settings.NCS
	Emergency *settings.Emergency
	Codecs    []media.Codec

	local        netip.AddrPort
	epoch        time.Time // that of its instants
	layer        *transaction.Layer
	lines        []*line
	byNumber     map[dialplan.Key]*line
	byEndpoint   map[ncs.Endpoint]*line
	byDomain     map[string]*domain // which the floodgate reads too, so only a load makes a new one
	byGroup      map[string][]*line
	states       map[plugin.LineState]int
	capabilities []*capabilities // each kind that has been met

	choices   *store.Table[*choices]
	addresses *store.Table[[]netip.AddrPort]
	chosen    map[string]*choices
	learnt    map[string][]netip.AddrPort // at start-up
	cluster   *membership                 // nil with no cluster
	strangers strangers
	flood     floodgate
	restarts  shed.Bucket
	places    trace.Recent[exchange, trace.Place]

	waking, retrying pacer
	auditing         loop.Timer
	lastRequest      uint32
	busy             int // lines with a command outstanding that is not an audit
	lookups          int
}

// Status is a line and what it is doing.
type Status struct {
	*settings.Line
	State plugin.LineState
	// Node is the one that serves it, in a cluster.
	Node string
}

func (l *line) status() Status { return Status{l.Line, l.published, l.node()} }

// New returns an agent with no lines. [Agent.Load] gives it some.
func New(cfg Config) (a *Agent, err error) {
	a = &Agent{
		Config: cfg, epoch: time.Now().Add(-24 * time.Hour), local: netaddr.Of(cfg.Conn.LocalAddr()), states: map[plugin.LineState]int{},
		choices: store.NewTable[*choices](cfg.Store, "subscribers"), addresses: store.NewTable[[]netip.AddrPort](cfg.Store, "addresses"),
		waking: pacer{loop: cfg.Loop}, retrying: pacer{loop: cfg.Loop, delay: retryDelay},
	}
	a.layer = transaction.New(transaction.Config{Send: a.send, After: cfg.Loop.After, Screen: a.screen, Handle: a.handle})
	var badChoices, badAddresses error
	a.chosen, badChoices = a.choices.All()
	a.learnt, badAddresses = a.addresses.All()
	return a, errors.Join(badChoices, badAddresses, a.strangers.load(cfg.Store))
}

// An instant is a time in a third of the room of a [time.Time]. The zero instant is long ago.
type instant time.Duration

func (a *Agent) now() instant { return instant(time.Since(a.epoch)) }

func (a *Agent) since(i instant) time.Duration { return time.Duration(a.now() - i) }

// Serve reads the socket until it is closed.
func (a *Agent) Serve() {
	netaddr.ReadDatagrams(a.Conn, func(from netip.AddrPort, datagram []byte) {
		if !a.flood.admits(from, datagram, a.Loop.Backlog()) {
			return
		}
		r := trace.Record{Time: time.Now(), Protocol: trace.NCS, Local: a.local, Remote: from, Data: datagram}
		a.Tap.Report(r)
		a.Loop.Run(func() {
			a.keep(r)
			a.receive(from, datagram)
		})
	})
}

func (a *Agent) send(to netip.AddrPort, datagram []byte) {
	r := trace.Record{Time: time.Now(), Protocol: trace.NCS, Sent: true, Local: a.local, Remote: to, Data: datagram}
	a.Tap.Report(r)
	a.keep(r)
	_, _ = a.Conn.WriteTo(datagram, net.UDPAddrFromAddrPort(to)) // as good as lost, and repeated
}

// Lines returns every line, in the order of the file.
func (a *Agent) Lines() []Status {
	all := make([]Status, len(a.lines))
	for i, l := range a.lines {
		all[i] = l.status()
	}
	return all
}

// States counts the lines in each state.
func (a *Agent) States() map[plugin.LineState]int { return maps.Clone(a.states) }

// Stats returns the counters of the NCS port.
func (a *Agent) Stats() transaction.Stats {
	stats := a.layer.Stats()
	if a.cluster != nil { // the screen answers those too
		stats.Refused -= a.cluster.probed
	}
	return stats
}

// Quiet reports whether every MTA has caught up with its line.
func (a *Agent) Quiet() bool { return a.busy == 0 }

// SetMessageWaiting reports false if no line has that number.
func (a *Agent) SetMessageWaiting(number dialplan.Number, waiting bool) bool {
	l := a.byNumber[a.Switch.Plan.Key(number)]
	if l != nil {
		l.messageWaiting = waiting
		l.signalLamp()
		share(a, lampTopic, string(l.key()), waiting)
	}
	return l != nil
}
