// Package line is the leg that faces cable subscribers: an NCS call agent
// (ITU-T J.162, whose clauses the comments cite).
//
// A line does not send commands as things happen. It notes what its MTA should
// be doing, and step sends the one next command that closes the gap. However
// events cross, the MTA ends up in the state that the line wants.
package line

import (
	"context"
	"fmt"
	"iter"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/tandemgw/tandem/bridge/internal/call"
	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/netaddr"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/trace"
	"github.com/tandemgw/tandem/media"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/ncs/transaction"
	"github.com/tandemgw/tandem/plugin"
)

// Config connects an [Agent] to the gateway.
type Config struct {
	Loop     *loop.Loop
	Log      *slog.Logger
	Switch   *call.Switch
	Tap      *trace.Tap
	Conn     net.PacketConn
	Resolve  func(ctx context.Context, host string) ([]netip.Addr, error)
	NCS      *settings.NCS
	Codecs   []media.Codec
	DigitMap string
	// Changed is told each time that a line's state changes.
	Changed func(Status)
}

// An Agent controls every line. But for Serve, its methods run on the loop.
type Agent struct {
	Config
	local    netip.AddrPort
	layer    *transaction.Layer
	lines    []*line
	byNumber map[dialplan.Key]*line
	byDomain map[string][]*line
	pacer    pacer

	lastRequest uint32
	busy        int // lines with a command outstanding that is not an audit
	lookups     int
}

// Status is a line and what it is doing.
type Status struct {
	*settings.Line
	State plugin.LineState
}

// New routes the lines' numbers and starts to audit and arm them.
func New(cfg Config) *Agent {
	a := &Agent{Config: cfg, local: netaddr.Of(cfg.Conn.LocalAddr()), byNumber: map[dialplan.Key]*line{}, byDomain: map[string][]*line{}}
	a.layer = transaction.New(transaction.Config{Send: a.send, After: cfg.Loop.After, Screen: a.screen, Handle: a.handle})
	a.pacer.after = cfg.Loop.After
	for i := range cfg.NCS.Lines {
		l := newLine(a, &cfg.NCS.Lines[i])
		a.lines = append(a.lines, l)
		a.byNumber[cfg.Switch.Plan.Key(l.Number)] = l
		a.byDomain[l.Endpoint.Domain()] = append(a.byDomain[l.Endpoint.Domain()], l)
		cfg.Switch.AddLine(l.Number, l)
		a.pacer.add(l, 0)
	}
	return a
}

// Serve reads the socket until it is closed.
func (a *Agent) Serve() {
	netaddr.ReadDatagrams(a.Conn, func(from netip.AddrPort, datagram []byte) {
		a.Tap.Report(trace.Record{Protocol: trace.NCS, Local: a.local, Remote: from, Data: datagram})
		a.Loop.Post(func() { a.layer.Receive(from, datagram) })
	})
}

func (a *Agent) send(to netip.AddrPort, datagram []byte) {
	a.Tap.Report(trace.Record{Protocol: trace.NCS, Sent: true, Local: a.local, Remote: to, Data: datagram})
	_, _ = a.Conn.WriteTo(datagram, net.UDPAddrFromAddrPort(to)) // as good as lost, and repeated
}

// Lines yields every line, in the order of the file.
func (a *Agent) Lines() iter.Seq[Status] {
	return func(yield func(Status) bool) {
		for _, l := range a.lines {
			if !yield(Status{l.Line, l.published}) {
				return
			}
		}
	}
}

// Stats returns the counters of the NCS port.
func (a *Agent) Stats() transaction.Stats { return a.layer.Stats() }

// Quiet reports whether every MTA has caught up with its line.
func (a *Agent) Quiet() bool { return a.busy == 0 }

// SetMessageWaiting reports false if no line has that number.
func (a *Agent) SetMessageWaiting(number dialplan.Number, waiting bool) bool {
	l := a.byNumber[a.Switch.Plan.Key(number)]
	if l != nil {
		l.messageWaiting, l.lampStale, l.armed = waiting, true, false
		l.changed()
	}
	return l != nil
}

// named yields the lines that a command names and that its sender may speak for.
func (a *Agent) named(from netip.AddrPort, name ncs.Endpoint) iter.Seq[*line] {
	return func(yield func(*line) bool) {
		for _, l := range a.byDomain[name.Domain()] {
			if name.Covers(l.Endpoint) && l.admits(from) && !yield(l) {
				return
			}
		}
	}
}

// screen refuses a command that speaks for no line. A stranger gets the answer
// for an unknown endpoint, and so cannot learn which names exist.
func (a *Agent) screen(from netip.AddrPort, c *ncs.Command) *ncs.Response {
	for range a.named(from, c.Endpoint) {
		return nil
	}
	code := ncs.CodeUnknownEndpoint
	for _, l := range a.byDomain[c.Endpoint.Domain()] {
		if c.Endpoint.Covers(l.Endpoint) && l.mayHaveMoved(from) {
			code = ncs.CodeTransient // a 5xx would silence a restarting MTA (6.4.3.5)
		}
	}
	return &ncs.Response{Code: code}
}

func (a *Agent) handle(from netip.AddrPort, c *ncs.Command, reply func(ncs.Response)) {
	var apply func(*line)
	switch c.Verb {
	case ncs.Notify:
		events, err := ncs.ParseEvents(c.Params.Get(ncs.ObservedEvents))
		if err != nil {
			reply(ncs.Response{Code: ncs.CodeProtocolError, Comment: "Bad event list"})
			return
		}
		apply = func(l *line) {
			// Some gateways keep their association alive with a wildcard, with "ping" or with no event.
			if !c.Endpoint.IsWildcard() && slices.ContainsFunc(events, func(e ncs.Event) bool { return e.Name != "ping" }) {
				l.notified(events)
			}
		}
	case ncs.RestartInProgress:
		apply = func(l *line) { l.restarted(strings.ToLower(c.Params.Get(ncs.RestartMethod))) }
	case ncs.DeleteConnection:
		apply = func(l *line) { l.connectionDeleted(c.Params.Get(ncs.ConnectionID), countersOf(c.Params)) }
	default:
		reply(ncs.Response{Code: ncs.CodeProtocolError, Comment: fmt.Sprintf("A call agent takes no %s", c.Verb)})
		return
	}
	reply(ncs.Response{Code: ncs.CodeOK})
	for l := range a.named(from, c.Endpoint) {
		l.guard()
		l.heardFrom(from)
		apply(l)
		l.changed()
	}
}
