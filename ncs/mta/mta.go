// Package mta simulates a cable subscriber's MTA: the gateway side of NCS
// (ITU-T J.162), with telephones that a Go program can lift, dial and hang up,
// and real RTP. It refuses what J.162 forbids, so that it shows up a call
// agent's mistakes.
package mta

import (
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"

	"github.com/tandemgw/tandem/internal/handset"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/netaddr"
	"github.com/tandemgw/tandem/media"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/ncs/transaction"
)

// Config describes an [MTA].
type Config struct {
	// Domain is the MTA's name. Its lines are aaln/1@Domain and so on.
	Domain string
	// Lines is how many lines it has.
	Lines int
	// CallAgent is where it sends its commands.
	CallAgent netip.AddrPort
	// Codecs are those that it supports. The default is both laws of G.711.
	Codecs []media.Codec
	// Fax makes it declare T.38 and agree to it. It sends no pages.
	Fax bool
	// ListenRTP opens a connection's socket. The default opens a UDP one.
	ListenRTP func(netip.AddrPort) (net.PacketConn, error)
}

// An MTA is a running simulator. It and its lines are safe for concurrent use.
type MTA struct {
	cfg     Config
	conn    net.PacketConn
	loop    *loop.Loop
	layer   *transaction.Layer
	agent   transaction.Peer
	all     ncs.Endpoint
	lines   []*Line
	byName  map[ncs.Endpoint]*Line
	reading sync.WaitGroup

	lastConnection uint32
}

// New starts an MTA that owns conn. Like a real one it may stay silent until it
// is spoken to; [MTA.Restart] announces it.
func New(conn net.PacketConn, cfg Config) (*MTA, error) {
	all, err := ncs.ParseEndpoint("aaln/*@" + cfg.Domain)
	if err != nil {
		return nil, fmt.Errorf("mta: %w", err)
	}
	if cfg.Codecs == nil {
		cfg.Codecs = []media.Codec{media.PCMU, media.PCMA}
	}
	if cfg.ListenRTP == nil {
		cfg.ListenRTP = handset.ListenUDP
	}
	m := &MTA{cfg: cfg, conn: conn, all: all, loop: loop.New(slog.Default(), 256), byName: map[ncs.Endpoint]*Line{}}
	m.agent.Addrs = []netip.AddrPort{cfg.CallAgent}
	m.layer = transaction.New(transaction.Config{
		After:  m.loop.After,
		Handle: m.handle,
		Send:   func(to netip.AddrPort, d []byte) { _, _ = conn.WriteTo(d, net.UDPAddrFromAddrPort(to)) },
	})
	for i := range cfg.Lines {
		l := &Line{mta: m, name: ncs.MustParseEndpoint(fmt.Sprintf("aaln/%d@%s", i+1, cfg.Domain))}
		m.lines, m.byName[l.name] = append(m.lines, l), l
	}
	m.reading.Go(func() {
		netaddr.ReadDatagrams(conn, func(from netip.AddrPort, d []byte) {
			m.loop.Post(func() { m.layer.Receive(from, d) })
		})
	})
	return m, nil
}

// Line returns a line by its number, counted from 1.
func (m *MTA) Line(n int) *Line { return m.lines[n-1] }

// Restart drops every connection and request, as a reboot does, and tells the call agent (6.3.9).
func (m *MTA) Restart() {
	m.loop.Do(func() {
		rsip := &ncs.Command{Verb: ncs.RestartInProgress, Endpoint: m.all}
		rsip.Params.Add(ncs.RestartMethod, "restart")
		m.layer.Send(&m.agent, rsip, func(*ncs.Response, error) {})
		for _, l := range m.lines {
			l.reset()
		}
	})
}

// Close stops the MTA without a word to the call agent, as a power cut does.
func (m *MTA) Close() {
	_ = m.conn.Close()
	m.loop.Do(func() {
		for _, l := range m.lines {
			l.reset()
		}
		m.loop.Stop()
	})
	m.reading.Wait()
}

func (m *MTA) handle(_ netip.AddrPort, c *ncs.Command, reply func(ncs.Response)) {
	l := m.byName[c.Endpoint]
	if l == nil {
		reply(ncs.Response{Code: ncs.CodeUnknownEndpoint})
		return
	}
	// A command is all or nothing (6.4.3.3), so its request is checked first and applied last.
	req, code := l.parseRequest(c)
	if code != ncs.CodeOK {
		reply(ncs.Response{Code: code})
		return
	}
	r := l.execute(c)
	reply(r)
	if r.Code.IsSuccess() && req != nil {
		l.apply(req)
	}
}
