// Package probe measures the way to a peer that sends RTP back as it gets it.
package probe

import (
	"bytes"
	"context"
	"encoding/binary"
	"math/rand/v2"
	"net"
	"net/netip"
	"time"

	"github.com/pion/rtp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/tandemgw/tandem/internal/netaddr"
)

const (
	// Packets are those of a call in G.711.
	interval = 20 * time.Millisecond
	samples  = 160
	// patience is how long the last packet is waited for.
	patience = time.Second
)

// Config describes one test.
type Config struct {
	Conn        net.PacketConn
	To          netip.AddrPort
	PayloadType uint8
	DSCP        uint8
	Length      time.Duration
}

// A Result has round trips, and their jitter by RFC 3550 6.4.1.
type Result struct {
	Sent, Received          int
	Delay, MaxDelay, Jitter time.Duration
}

type echo struct {
	serial int
	at     time.Time
}

// Run sends for the test's length. Close the socket afterwards.
func Run(ctx context.Context, cfg Config) (r Result, err error) {
	mark(cfg)
	// A reflector may renumber packets, so each is known by its payload.
	tag, count := binary.BigEndian.AppendUint64(nil, rand.Uint64()), max(int(cfg.Length/interval), 1)
	echoes := make(chan echo, count)
	go netaddr.ReadDatagrams(cfg.Conn, func(from netip.AddrPort, data []byte) {
		var p rtp.Packet
		if from.Addr() == cfg.To.Addr() && p.Unmarshal(data) == nil && len(p.Payload) == samples && bytes.HasPrefix(p.Payload, tag) {
			select {
			case echoes <- echo{int(binary.BigEndian.Uint16(p.Payload[len(tag):])), time.Now()}:
			default:
			}
		}
	})
	next := time.NewTicker(interval)
	defer next.Stop()
	out := rtp.Packet{Header: rtp.Header{Version: 2, PayloadType: cfg.PayloadType, SSRC: rand.Uint32()}, Payload: append(tag, make([]byte, samples-len(tag))...)}
	waiting := map[int]time.Time{}
	var last, sum time.Duration
	for r.Received < count {
		select {
		case <-ctx.Done():
			return r, context.Cause(ctx)
		case <-next.C:
			if r.Sent == count {
				return r, nil
			}
			binary.BigEndian.PutUint16(out.Payload[len(tag):], uint16(r.Sent))
			out.SequenceNumber, out.Timestamp, waiting[r.Sent] = uint16(r.Sent), uint32(r.Sent*samples), time.Now()
			data, _ := out.Marshal()
			_, _ = cfg.Conn.WriteTo(data, net.UDPAddrFromAddrPort(cfg.To)) // it counts as lost
			if r.Sent++; r.Sent == count {
				next.Reset(patience)
			}
		case e := <-echoes:
			sent, ok := waiting[e.serial]
			if !ok {
				continue
			}
			delete(waiting, e.serial)
			trip := e.at.Sub(sent)
			if r.Received++; r.Received > 1 {
				r.Jitter += ((trip - last).Abs() - r.Jitter) / 16
			}
			last, sum = trip, sum+trip
			r.Delay, r.MaxDelay = sum/time.Duration(r.Received), max(r.MaxDelay, trip)
		}
	}
	return r, nil
}

// mark gives the packets the priority of a call's.
func mark(cfg Config) {
	switch conn, isReal := cfg.Conn.(*net.UDPConn); {
	case !isReal:
	case cfg.To.Addr().Is4():
		_ = ipv4.NewConn(conn).SetTOS(int(cfg.DSCP) << 2)
	default:
		_ = ipv6.NewConn(conn).SetTrafficClass(int(cfg.DSCP) << 2)
	}
}
