// Package mta simulates a cable subscriber's MTA: the gateway side of NCS
// (ITU-T J.162), with telephones that a Go program can lift, dial and hang up,
// and real RTP. It works with any call agent. An idle line has no goroutine and
// no timer, so one process runs many thousands.
//
// It refuses what J.162 forbids, with the code that J.162 gives and a comment
// that names the fault, and a refused command changes nothing. [MTA.Stats]
// counts the refusals, so a test can require that a call agent caused none.
//
// It differs from a real MTA in these ways:
//
//   - Audio is G.711. Other codecs, telephone events and T.38 are negotiated but
//     not sent. There is no RTCP, and no RTP while the telephone is silent.
//   - Tones and ringing are shown in [Status], and are not sound. Ringback on a
//     connection is sent, as a steady 440 Hz.
//   - Fax, modem and TDD tones are not found in audio: [Line.Detect] reports them.
//   - Only the null cipher suites are offered, and there is no IPsec.
//   - D-QoS keeps the states of Annex B, and reserves nothing.
//   - Commands run at once, so there are no provisional responses.
//   - The message lamp changes at once, even during a call.
package mta

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/tandemgw/tandem/internal/handset"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/ncs/transaction"
	"github.com/tandemgw/tandem/internal/netaddr"
	"github.com/tandemgw/tandem/ncs"
)

// MaxLines is the most lines that one MTA has.
const MaxLines = 100_000

// Config describes an [MTA].
type Config struct {
	// Domain is the MTA's name. Its lines are aaln/1@Domain and so on.
	Domain string
	// Lines is how many lines it has.
	Lines int
	// CallAgent is where it sends its commands until it is given a notified entity.
	CallAgent netip.AddrPort
	// Dialect is the kind of device that it is.
	Dialect Dialect
	// Codecs are those that it supports. The default is both laws of G.711.
	Codecs []media.Codec
	// Fax gives it the FXR package, and makes it declare T.38 and agree to it. It sends no pages.
	Fax bool
	// LongDuration is the age at which a connection raises ld. The default is an hour.
	LongDuration time.Duration
	// MaxWaitingDelay, if it is not zero, makes the MTA start as a real one does
	// (6.4.3.5): it sends RSIP after a random part of this time, or as soon as it
	// gets a command or a telephone is lifted.
	MaxWaitingDelay time.Duration
	// Reconnect makes a line whose command is never answered run the disconnected
	// procedure (6.4.3.6). An MTA that has sent any RSIP does so anyway.
	Reconnect bool
	// Resolve looks up the name of a notified entity, and the MTA waits for it. By
	// default, and if it fails, a name stands for the host that gave it.
	Resolve func(ctx context.Context, name string) ([]netip.Addr, error)
	// ListenRTP opens a connection's socket. The default opens a UDP one.
	ListenRTP func(netip.AddrPort) (net.PacketConn, error)
	// Changed, if not nil, is told each new status of a line, and Refused each new
	// [Stats.LastRefusal]. They must not call the MTA or its lines.
	Changed func(line int, s Status)
	Refused func(refusal string)
}

// An MTA is a running simulator. It and its lines are safe for concurrent use.
type MTA struct {
	cfg     Config
	dialect *dialect
	conn    net.PacketConn
	loop    *loop.Loop
	layer   *transaction.Layer
	all     ncs.Endpoint
	lines   []*Line
	byName  map[ncs.Endpoint]*Line
	reading sync.WaitGroup

	provisioned *agent
	agents      map[agentKey]*agent

	restart      *procedure // not nil until restart or disconnected has been announced for all lines
	notice       *procedure // the same for the other methods
	unavailable  ncs.Code   // the answer to commands while out of service
	serviceTimer loop.Timer

	lastConnection, lastResource uint32
	stats                        Stats
	seen                         recentIDs
}

// New starts an MTA that owns conn. Like a real one it may stay silent until it
// is spoken to; [MTA.Restart] announces it.
func New(conn net.PacketConn, cfg Config) (*MTA, error) {
	all, err := ncs.ParseEndpoint("aaln/*@" + cfg.Domain)
	switch {
	case err != nil:
		return nil, fmt.Errorf("mta: %q is not a domain name such as mta1.example.net", cfg.Domain)
	case cfg.Lines < 1 || cfg.Lines > MaxLines:
		return nil, fmt.Errorf("mta: the number of lines must be from 1 to %d, and not %d", MaxLines, cfg.Lines)
	case int(cfg.Dialect) >= len(dialectNames):
		return nil, fmt.Errorf("mta: there is no dialect %d", cfg.Dialect)
	}
	if cfg.Codecs = slices.Clone(cfg.Codecs); len(cfg.Codecs) == 0 {
		cfg.Codecs = []media.Codec{media.PCMU, media.PCMA}
	}
	if cfg.ListenRTP == nil {
		cfg.ListenRTP = handset.ListenUDP
	}
	cfg.LongDuration = cmp.Or(cfg.LongDuration, time.Hour)
	m := &MTA{
		cfg: cfg, dialect: newDialect(cfg.Dialect, cfg.Fax), conn: conn, all: all, loop: loop.New(slog.Default(), 256),
		byName: map[ncs.Endpoint]*Line{}, provisioned: agentAt(cfg.CallAgent), agents: map[agentKey]*agent{},
	}
	m.layer = transaction.New(transaction.Config{
		After:  m.loop.After,
		Handle: m.handle,
		Send:   func(to netip.AddrPort, d []byte) { _, _ = conn.WriteTo(d, net.UDPAddrFromAddrPort(to)) },
	})
	for i := range cfg.Lines {
		l := &Line{mta: m, number: i + 1, name: ncs.MustParseEndpoint(fmt.Sprintf("aaln/%d@%s", i+1, cfg.Domain))}
		l.agent = m.provisioned
		m.lines, m.byName[l.name] = append(m.lines, l), l
	}
	if cfg.MaxWaitingDelay > 0 {
		m.loop.Do(m.boot)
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

// Close stops the MTA without a word to the call agent, as a power cut does.
func (m *MTA) Close() {
	_ = m.conn.Close()
	m.loop.Do(func() {
		m.reset()
		m.loop.Stop()
	})
	m.reading.Wait()
}

func (m *MTA) reset() {
	m.restart.stop()
	m.notice.stop()
	m.serviceTimer.Stop()
	m.restart, m.notice, m.unavailable = nil, nil, 0
	for _, l := range m.lines {
		l.reset()
	}
}
